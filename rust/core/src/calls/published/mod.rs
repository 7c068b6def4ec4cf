//! The papers' call-by-call estimators.

mod backbone;
mod combined;
mod groups;
mod issc;
mod regenerative;
mod ribs;
mod samples;
mod twist;
mod weights;

pub use combined::Combined;
pub use issc::{Cycles, Issc};
pub use regenerative::Regenerative;
pub use ribs::Rates;
