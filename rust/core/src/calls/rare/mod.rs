//! The rounds of an estimator of rare blocking.
//!
//! Blocking is a sum over targets. A [`Sampler`], such as splitting, samples one target at a time in
//! batches. [`Rare`] shares the work among the targets, and adds up what they show.

mod batches;
mod estimator;
mod for_classes;
mod for_overall;
mod progress;
mod report;
mod sampler;
mod subtask;
mod sums;
mod targets;
mod tasks;

pub use batches::{Batches, Tally};
pub use estimator::Rare;
pub use sampler::{Diagnostic, MainTrial, Sampler};
pub use subtask::Purpose;
pub use targets::Targets;
