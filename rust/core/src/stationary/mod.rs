//! Estimators that sample the product form.

mod alias;
mod annealed;
mod annealing;
mod chains;
mod convolution;
mod filter;
mod gibbs;
mod hits;
mod hybrid;
mod mixing;
mod model;
mod modes;
mod order;
mod overlap;
mod pair;
mod sample;
mod strata;
mod strips;
mod table;
pub mod walks;
pub mod weighted;

pub use annealed::Annealed;
pub use convolution::InverseConvolution;
pub use gibbs::Gibbs;
pub use hybrid::Hybrid;
pub use modes::most_likely_blocking_state;
pub use sample::sample;
