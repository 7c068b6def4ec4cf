//! The work that has been done on each target.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::batches::Tally;
use super::sampler::Sampler;
use super::subtask::{Purpose, Size, Subtask};
use crate::stats::guards::ENOUGH_BATCHES;
use crate::stats::{Overall, Ratio};

/// The work on one target for one purpose.
pub struct Effort<S: Sampler> {
    pub learnt: Option<Arc<S::Learnt>>,
    /// The batches that count.
    pub tally: Tally,
    /// The pilots' events included.
    pub events: u64,
    /// All events for each arrival of the main trial.
    pub events_per_arrival: f64,
    /// `None` while the level is as the purpose would have it.
    aimed_parts: Option<usize>,
}

impl<S: Sampler> Default for Effort<S> {
    fn default() -> Self {
        Self {
            learnt: None,
            tally: Tally::default(),
            events: 0,
            events_per_arrival: 1.0,
            aimed_parts: None,
        }
    }
}

impl<S: Sampler> Effort<S> {
    pub fn subtask(
        &self,
        target: usize,
        purpose: Purpose,
        size: Size,
        arrivals: u64,
    ) -> Subtask<S::Learnt> {
        let (learnt, events_per_arrival) = (self.learnt.clone(), self.events_per_arrival);
        let aimed_parts = self.aimed_parts.unwrap_or(match &purpose {
            Purpose::Classes { atols } => atols.len(),
            // The overall blocking is mostly the widest class's.
            Purpose::Overall { .. } => 1,
        });
        Subtask { target, purpose, size, aimed_parts, arrivals, learnt, events_per_arrival }
    }

    pub fn pilot_events(&self) -> u64 {
        self.events - self.tally.events
    }

    /// See [`Sampler::ln_unseen`].
    pub fn ln_unseen(&self) -> f64 {
        self.learnt.as_deref().map_or(0.0, S::ln_unseen)
    }
}

pub struct Progress<S: Sampler> {
    /// Batches for the overall blocking spend little on rare classes, and would add heavy tails to
    /// the batches for the classes. So the two are kept apart, and have levels of their own.
    pub for_classes: Effort<S>,
    pub for_overall: Effort<S>,
    /// The target's part of the overall figures, from pilots too. It only guides the work.
    pub rough: Overall<Ratio>,
}

impl<S: Sampler> Default for Progress<S> {
    fn default() -> Self {
        let (for_classes, for_overall) = (Effort::default(), Effort::default());
        Self { for_classes, for_overall, rough: Overall::default() }
    }
}

impl<S: Sampler> Progress<S> {
    pub fn merge(&mut self, subtask: &Subtask<S::Learnt>, tally: &Tally, learnt: S::Learnt) {
        let arrivals = (tally.batches() * subtask.arrivals) as f64;
        for (rough, own) in self.rough.iter_mut().zip(tally.overall.iter()) {
            match own.ln_value() {
                f64::NEG_INFINITY => rough.add(0.0, arrivals),
                ln_value => rough.add_ln(ln_value + arrivals.ln(), arrivals),
            }
        }
        let effort = match subtask.purpose {
            Purpose::Classes { .. } => &mut self.for_classes,
            Purpose::Overall { .. } => &mut self.for_overall,
        };
        // The cost of an arrival is a mean over the batches that count, or else the latest pilot's.
        let share = tally.events as f64 / (tally.events + effort.tally.events) as f64;
        effort.events_per_arrival +=
            share * (tally.events as f64 / arrivals - effort.events_per_arrival);
        effort.events += tally.events;
        if !subtask.is_pilot() {
            effort.tally.merge(tally);
        }
        match &mut effort.learnt {
            Some(known) => S::merge(Arc::make_mut(known), &learnt),
            None => effort.learnt = Some(Arc::new(learnt)),
        }
    }

    /// If a pilot has found narrow classes to be under `atol`, the level stops aiming at them. What was
    /// learnt of the old level is dropped, so the target gets another pilot.
    pub fn aim_above_atol(&mut self, subtask: &Subtask<S::Learnt>, tally: &Tally) {
        let Purpose::Classes { atols } = &subtask.purpose else { return };
        let ln_unseen = self.for_classes.ln_unseen();
        let is_above = |(own, atol): (&Ratio, &Option<f64>)| {
            let ln_size = if own.ln_value().is_finite() { own.ln_value() } else { ln_unseen };
            atol.is_some_and(|atol| ln_size > atol.ln())
        };
        let parts = 1 + tally.parts.iter().zip(atols).rposition(is_above).unwrap_or(0);
        if subtask.is_pilot() && parts < subtask.aimed_parts {
            (self.for_classes.aimed_parts, self.for_classes.learnt) = (Some(parts), None);
        }
    }

    /// The work that the estimates come from.
    pub fn effort(&self) -> &Effort<S> {
        let (classes, overall) = (&self.for_classes, &self.for_overall);
        let is_enough = classes.tally.batches() >= ENOUGH_BATCHES;
        if is_enough || overall.tally.batches() == 0 { classes } else { overall }
    }

    pub fn tally(&self) -> &Tally {
        &self.effort().tally
    }
}

#[derive(Default)]
pub struct OverallPilots {
    pub are_running: bool,
    /// The size that the pilots look for while they have seen no blocking.
    pub depths: Overall<Option<f64>>,
    /// The size that the latest round was planned for.
    pub sought: Overall<Option<f64>>,
    /// By target, the floor of its latest pilot.
    pub floors: BTreeMap<usize, f64>,
}
