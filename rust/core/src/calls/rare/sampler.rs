//! What a way of sampling rare blocking must provide, and what it is asked to do.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::batches::{Batches, Tally};
use super::targets::Targets;
use crate::calls::engine::State;
use crate::random::Stream;
use crate::run::Stop;
use crate::stats::{Doubt, Weighting};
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

/// What a target is sampled for.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Purpose {
    /// Per part, the `atol` of its class, or `None` if the class needs no work.
    Classes { atols: Vec<Option<f64>> },
    /// Blocking rarer than the `floor` need not be resolved.
    Overall { by: Weighting, floor: f64, has_atol: bool },
}

impl Purpose {
    pub fn is_overall(&self) -> bool {
        matches!(self, Self::Overall { .. })
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Size {
    /// Batches that only teach, until there is a rough answer. So many `targets` are being pursued.
    Pilot { targets: usize },
    /// Batches that count, each with this weight among all of the target's batches.
    Counted { batches: u64, weight: f64 },
}

/// One target's part of a task.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Subtask<L> {
    pub target: usize,
    pub purpose: Purpose,
    pub size: Size,
    /// Of the main trial, in each batch.
    pub arrivals: u64,
    /// `None` before the first pilot.
    pub learnt: Option<Arc<L>>,
    /// All events for each arrival of the main trial, so far.
    pub events_per_arrival: f64,
}

impl<L> Subtask<L> {
    pub fn is_pilot(&self) -> bool {
        matches!(self.size, Size::Pilot { .. })
    }

    /// The events that batches which count are expected to take.
    pub fn expected_events(&self) -> Option<f64> {
        match self.size {
            Size::Pilot { .. } => None,
            Size::Counted { batches, .. } => {
                Some(self.events_per_arrival * (batches * self.arrivals) as f64)
            }
        }
    }
}
