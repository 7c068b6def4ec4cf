//! The shape of every estimator.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Aim, Findings, Goal, Growth, Status, Stop};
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
    pub aim: Aim,
    /// Unless the work is fixed, the work to add as a multiple of the work so far.
    pub growth: f64,
    /// Per class. If only the overall figures are wanted, the open classes are those that the
    /// overall figures wait for.
    pub classes: &'a [Status],
    /// The status of the neediest overall figure.
    pub overall: Status,
    /// For the log, and for planning that takes long.
    pub stop: &'a Stop,
}

impl Need<'_> {
    /// Fixed work grows by at most this factor in a round, so that later rounds can be spread by
    /// what earlier ones found.
    pub(super) const MOST_FIXED_GROWTH: u64 = 16;

    /// The samples to add to those `done`, with `first` as the size of a first round.
    pub fn samples(&self, done: u64, first: u64) -> u64 {
        let most = first.max(done.saturating_mul(Self::MOST_FIXED_GROWTH - 1));
        match self.aim.samples() {
            Some(count) => count.saturating_sub(done).min(most),
            None if done == 0 => first,
            None => (done as f64 * self.growth).ceil() as u64,
        }
    }

    /// Per class, its [`Status::shortfall`].
    pub fn shortfalls(&self) -> Vec<f64> {
        self.classes.iter().map(|status| status.shortfall()).collect()
    }

    /// The status of the neediest class.
    pub fn worst(&self) -> Status {
        self.classes.iter().copied().fold(Status::Unwanted, Status::neediest)
    }

    /// The need of an estimator that has only some classes, with the growth that those call for.
    pub fn of<'b>(&'b self, classes: &'b [Status]) -> Need<'b> {
        let need = Need { classes, ..*self };
        Need { growth: Growth::default().added(need.worst().shortfall()), ..need }
    }

    /// The same need, with this fixed work or with none.
    #[must_use]
    pub fn with_samples(self, samples: Option<u64>) -> Self {
        Self { aim: self.aim.with_samples(samples), ..self }
    }
}
