//! Estimates with errors, and the tallies that give them.

mod estimate;
pub mod guards;
mod ratio;
pub mod strata;

pub use estimate::{Doubt, Estimate};
pub use guards::Z95;
pub use ratio::Ratio;
