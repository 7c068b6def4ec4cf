//! The shape of every estimator.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Findings, Goal, Stop};
use crate::random::Stream;
use crate::{Network, Result};

/// What an estimator is prepared from, beside its options.
pub struct Setup<'a, N = Network> {
    pub network: &'a Arc<N>,
    /// The classes to estimate: those asked for whose blocking is not certain.
    pub wanted: &'a [bool],
    /// The tightest relative tolerance, for choices between methods.
    pub rtol: f64,
    /// The whole request, whose classes are those of the caller's network.
    pub goal: &'a Goal,
    pub stop: &'a Stop,
}

impl<N> Clone for Setup<'_, N> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<N> Copy for Setup<'_, N> {}

impl<'a, N> Setup<'a, N> {
    /// The same for another view of the network.
    pub fn on<M>(self, network: &'a Arc<M>) -> Setup<'a, M> {
        Setup { network, wanted: self.wanted, rtol: self.rtol, goal: self.goal, stop: self.stop }
    }
}

/// A method, as plans, units of work and tallies. It knows nothing of threads, seeds or clocks.
///
/// Each round the driver asks for tasks, runs them anywhere, merges their tallies in order, and
/// reads the findings. A stop can end a round after any task.
pub trait Estimator: Send + Sync + 'static {
    /// One unit of work, best between 1 and 100 ms. It carries whatever earlier rounds learnt.
    type Task: Serialize + DeserializeOwned + Send + Sync;
    /// Merging is serial, so a tally should be quick to merge beside the time that it took.
    type Tally: Serialize + DeserializeOwned + Send;

    /// The next round's tasks, or none if there is nothing left to do.
    fn plan(&mut self, need: &Need) -> Result<Vec<Self::Task>>;

    /// Depends only on the task, the stream and what was prepared, never on merged tallies:
    /// a remote worker has none.
    fn run(&self, task: &Self::Task, stream: Stream, stop: &Stop) -> Result<Self::Tally>;

    fn merge(&mut self, task: &Self::Task, tally: Self::Tally);

    /// While true, the driver asks for the next round without judging the findings.
    fn is_piloting(&self) -> bool {
        false
    }

    /// What the tallies so far say. It may be called at any point, even before the first.
    fn finish(&self) -> Findings;
}

/// A task or a tally of an estimator that is made of two others.
#[derive(Serialize, Deserialize)]
pub enum Either<A, B> {
    First(A),
    Second(B),
}

/// What the driver wants of a round.
#[derive(Debug, Clone, Copy)]
pub struct Need<'a> {
    /// Under fixed work, the total of samples to reach.
    pub target: Option<u64>,
    /// Otherwise, the work to add as a multiple of the work so far.
    pub growth: f64,
    /// Per class, the factor by which its variance must still fall: at most 1 once its tolerance
    /// is met, and 0 if it is unwanted or beyond reach.
    pub shortfall: &'a [f64],
    /// The same for the worse of the two overall figures.
    pub overall: f64,
    /// Whether only those are wanted. `shortfall` then tells which classes they wait for.
    pub is_for_overall: bool,
}

/// A round adds between these multiples of the work so far.
const GROWTH: (f64, f64) = (0.15, 7.0);
/// A round aims this far past the tolerance, since falling short costs another.
const OVERSHOOT: f64 = 1.08;

impl Need<'_> {
    /// The growth of a round whose worst class has this shortfall.
    pub fn growth_for(shortfall: f64) -> f64 {
        (shortfall * OVERSHOOT - 1.0).clamp(GROWTH.0, GROWTH.1)
    }

    /// The samples to add to those `done`, with `first` as the size of a first round.
    pub fn samples(&self, done: u64, first: u64) -> u64 {
        match self.target {
            Some(target) => target.saturating_sub(done).min(first.max(done.saturating_mul(15))),
            None if done == 0 => first,
            None => (done as f64 * self.growth).ceil() as u64,
        }
    }

    /// Cuts samples into equal tasks of `least` to `most` each: sixteen where that is possible,
    /// so that threads share them evenly. Gives the size of each task.
    pub fn split(samples: u64, least: u64, most: u64) -> Vec<u64> {
        let least = least.max(1);
        let tasks = (samples / least).clamp(1, 16).max(samples.div_ceil(most.max(least)));
        let tasks = if tasks > 2 { tasks & !1 } else { tasks };
        vec![samples.div_ceil(tasks).max(least); if samples > 0 { tasks as usize } else { 0 }]
    }
}
