//! Estimates with errors, and the tallies that give them.

mod estimate;
mod ratio;

pub use estimate::{Doubt, Estimate, Z95};
pub use ratio::Ratio;
