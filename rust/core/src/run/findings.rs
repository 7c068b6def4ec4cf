//! What an estimator reports.

use std::sync::Arc;

use crate::Network;
use crate::stats::Estimate;

/// What an estimator has found.
#[derive(Debug, Clone, Default)]
pub struct Findings {
    /// Per class. Entries of unwanted classes are ignored.
    pub blocking: Vec<Estimate>,
    /// Per class, the log share of the time in which it would be refused. It is needed only for
    /// classes that are not Poisson: for the others it is their blocking.
    pub ln_time_congestion: Option<Vec<f64>>,
    /// The log standard error of the wanted classes' lost calls, as a share of all calls that would
    /// arrive if none were refused. Without it the classes' errors are added, an upper bound.
    pub ln_overall_stderr: Option<f64>,
    /// Those sums by calls and by bandwidth, from an estimator that can judge them as wholes,
    /// whatever the doubts about single classes. See [`Network::overall_shares`].
    pub overall: Option<[Estimate; 2]>,
    /// Per path, its share of the class's carried calls, if any class has several.
    pub path_shares: Option<Vec<f64>>,
    /// Per hop, the log probability that the link lacks room for the class, up to a factor
    /// per class.
    pub ln_refusal: Option<Vec<f64>>,
    /// Draws, sweeps, cycles, paths or arrivals.
    pub samples: u64,
    /// The work so far in nominal CPU seconds: counted, never timed.
    pub work: f64,
    /// Per class and then for the overall figures, the work done for that alone. Empty if all
    /// work serves all.
    pub own_work: Vec<Work>,
    /// Nominal seconds that the goal still needs, if the estimator can tell.
    pub work_ahead: Option<f64>,
    /// The other policies of a race.
    pub rivals: Vec<Rival>,
    /// Warnings about the network as a whole.
    pub notes: Vec<String>,
    /// What was done and why, for a planner to read.
    pub explanation: String,
    /// Further figures by name.
    pub measures: Vec<(&'static str, Measure)>,
}

/// A figure beside blocking, which says what it is a figure of.
#[derive(Debug, Clone)]
pub enum Measure {
    Single(f64),
    PerClass(Vec<f64>),
    PerLink(Vec<f64>),
}

/// Nominal seconds: so far, and for a first answer.
#[derive(Debug, Clone, Copy, Default)]
pub struct Work {
    pub spent: f64,
    pub first_round: f64,
}

#[derive(Debug, Clone)]
pub struct Rival {
    pub network: Arc<Network>,
    pub findings: Findings,
    /// Its overall blocking over that of the first policy.
    pub ratio: Estimate,
}
