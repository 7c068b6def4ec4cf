//! The one driver: rounds, threads, streams, stopping and remote work.

mod driver;
mod estimator;
mod figures;
mod findings;
mod goal;
mod job;
mod outcome;
mod overall;
mod rounds;
mod status;
mod stop;

pub use driver::Run;
pub use estimator::{Either, Estimator, Need, Setup};
pub use figures::{Figure, Figures, Per};
pub use findings::{Findings, Measure, Note, Rival, Work};
pub use goal::{Aim, Ending, Goal};
pub use job::{Job, job};
pub use outcome::Outcome;
pub use rounds::{Growth, TaskSizes};
pub use status::Status;
pub use stop::{Level, Stop};
