//! The one driver: rounds, threads, streams, stopping and remote work.

mod driver;
mod estimator;
mod goal;
mod job;
mod outcome;
mod stop;

pub use driver::Run;
pub use estimator::{Either, Estimator, Findings, Measure, Need, Setup};
pub use goal::{Ending, Goal};
pub use job::{Job, job};
pub use outcome::Outcome;
pub use stop::Stop;
