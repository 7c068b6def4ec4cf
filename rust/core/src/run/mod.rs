//! The one driver: rounds, threads, streams, stopping and remote work.

mod driver;
mod estimator;
mod findings;
mod goal;
mod job;
mod outcome;
mod overall;
mod stop;

pub use driver::Run;
pub use estimator::{Either, Estimator, Need, Setup};
pub use findings::{Findings, Measure, Rival, Work};
pub use goal::{Ending, Goal};
pub use job::{Job, job};
pub use outcome::Outcome;
pub use stop::Stop;
