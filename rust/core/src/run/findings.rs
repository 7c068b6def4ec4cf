//! What an estimator reports.

use std::sync::Arc;

use super::Figures;
use crate::Network;
use crate::stats::{Estimate, Overall};

/// What an estimator has found.
#[derive(Debug, Clone, Default)]
pub struct Findings {
    /// Per class. Entries of unwanted classes are ignored.
    pub blocking: Vec<Estimate>,
    /// The log standard error of the wanted classes' lost calls, as a share of all calls that would
    /// arrive if none were refused. Without it the classes' errors are added, an upper bound.
    pub ln_overall_stderr: Option<f64>,
    /// The overall blocking by calls and by bandwidth, from an estimator that can judge them as wholes,
    /// whatever the doubts about single classes. See [`Network::overall_shares`].
    ///
    /// Where calls move, the classes' blocking does not give these figures, so the values count
    /// too. They cover all requests but the new calls of classes that never fit.
    pub overall: Option<Overall<Estimate>>,
    /// The figures of a result beside blocking.
    pub figures: Figures,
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
    pub notes: Vec<Note>,
    /// What was done and why, for a planner to read.
    pub explanation: String,
    /// The method's diagnostics by name. Unlike `figures`, they may change between releases.
    pub measures: Vec<(&'static str, Measure)>,
}

/// A warning about the network as a whole.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum Note {
    /// Holds the overall blocking of runs that start empty, and of runs that start congested.
    #[error(
        "The network is bistable: runs that start empty lose {:.3}% of their calls, and runs that \
         start congested lose {:.3}%, and neither settles to the other. Reserve a few units \
         against overflow, as with Policy(alternate_reserve=5).",
        100.0 * empty,
        100.0 * congested
    )]
    Bistable { empty: f64, congested: f64 },
}

/// A diagnostic, which says what it has values for.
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
    /// Its overall blocking, or its dropping, over that of the first policy.
    pub ratio: Estimate,
}
