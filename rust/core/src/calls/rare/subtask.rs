//! What a sampler is asked to do.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::stats::Weighting;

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
    /// See [`crate::calls::targets::Importance::new`].
    pub aimed_parts: usize,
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

#[derive(Debug, Serialize, Deserialize)]
pub struct Task<L> {
    pub warm_up: u64,
    pub subtasks: Vec<Subtask<L>>,
}
