//! What a way of sampling rare blocking must provide.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::batches::{Batches, Tally};
use super::targets::Targets;
use crate::calls::engine::State;
use crate::random::Stream;
use crate::run::Stop;
use crate::stats::Doubt;
use crate::{Network, Result};

/// A diagnostic's name, and its value for a target.
pub type Diagnostic<L> = (&'static str, fn(&L) -> f64);

/// The undisturbed run of a task. Each of the task's targets takes it over from the one before.
pub struct MainTrial {
    pub state: State,
    pub stream: Stream,
}

pub trait Sampler: Send + Sync + 'static {
    /// What sampling teaches about a target, beside its blocking.
    type Learnt: Clone + Serialize + DeserializeOwned + Send + Sync + 'static;

    /// Whether one target may fail while others succeed. A class is then judged by its own work.
    const SUCCEEDS_BY_TARGET: bool;
    const DIAGNOSTICS: &[Diagnostic<Self::Learnt>];

    fn targets(&self, network: &Network, wanted: &[bool]) -> Targets;

    /// The main trial's arrivals in the shortest batch, and in a usual one.
    fn batch_arrivals(warm_up: u64) -> [u64; 2];

    /// Records `batches` until they are done. Gives their tally, and only what they have newly taught.
    fn sample(
        &self,
        batches: Batches<Self::Learnt>,
        main: &mut MainTrial,
        stop: &Stop,
    ) -> Result<(Tally, Self::Learnt)>;

    fn merge(learnt: &mut Self::Learnt, more: &Self::Learnt);

    /// Any doubt about a target's samples. Some doubts apply only if the target `matters` to the sum.
    fn doubt(&self, learnt: &Self::Learnt, matters: bool) -> Option<Doubt>;

    /// A guess at the log probability of states beyond all that were reached. It widens an error
    /// and guides the work, but is no bound.
    fn ln_unseen(_: &Self::Learnt) -> f64 {
        0.0
    }

    /// An upper limit on the log share of time for which a part is blocked, from a reliable
    /// measurement of states that include all of its blocked ones.
    fn ln_measured_bound(_: &Self::Learnt, _part: usize) -> f64 {
        0.0
    }

    /// Completes "Followed so many spells of high occupancy, ...".
    fn explanation(&self) -> &'static str;
}
