//! Estimators that sample the product form: one family in each folder, beside what they share.

mod alias;
pub(crate) mod annealing;
mod blocking_sets;
mod congestion;
pub mod convolution;
mod draws;
mod exchanges;
mod filter;
pub mod gibbs;
mod groups;
pub(crate) mod model;
mod modes;
mod order;
mod overload;
pub mod published;
mod sample;
mod table;

pub use modes::most_likely_blocking_state;
pub use sample::sample;
