//! The papers' call-by-call estimators.

mod combined;
pub(super) mod issc;
mod regenerative;
mod samples;
mod twist;
mod weights;

pub use combined::Combined;
pub use issc::Rates;
pub use regenerative::Regenerative;
