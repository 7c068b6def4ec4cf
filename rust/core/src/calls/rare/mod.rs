//! The estimators of rare blocking, which sum it over targets that are each sampled in cycles.

mod batches;
mod estimator;
mod for_classes;
mod for_overall;
mod progress;
mod report;

pub use batches::{Kind, Options};
pub use estimator::Rare;
