//! Estimators that sample the product form.

mod alias;
mod annealed;
mod chains;
mod convolution;
mod filter;
mod gibbs;
mod hybrid;
mod mixing;
mod model;
mod order;
mod overlap;
mod pair;
mod ribs;
mod strata;
mod strips;
mod table;

pub use annealed::Annealed;
pub use convolution::InverseConvolution;
pub use gibbs::Gibbs;
pub use hybrid::Hybrid;
