//! Estimators that sample the product form.

mod alias;
mod chains;
mod filter;
mod gibbs;
mod mixing;
mod model;
mod strips;
mod table;

pub use gibbs::Gibbs;
