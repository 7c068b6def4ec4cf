//! Estimates with errors, and the tallies that give them.

mod doubt;
mod estimate;
pub mod guards;
mod overall;
mod ratio;
pub mod strata;
mod tolerance;

pub use doubt::{Doubt, Reason};
pub use estimate::Estimate;
pub use guards::Z95;
pub use overall::{Overall, Weighting};
pub use ratio::Ratio;
pub use tolerance::Tolerance;
