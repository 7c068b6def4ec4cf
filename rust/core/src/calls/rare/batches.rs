//! Counts one target's batches, and says when a pilot has seen enough.

use serde::{Deserialize, Serialize};

use super::subtask::{Purpose, Size, Subtask};
use crate::calls::policy::ByCause;
use crate::calls::targets::{Importance, Scores};
use crate::stats::{Overall, Ratio, Weighting};

/// When a pilot has a rough answer.
struct Pilot {
    /// The fewest batches whose variance means anything.
    batches: u64,
    relative_variance: f64,
    /// Nominal seconds. Less would save nothing beside the cost of a round.
    least_seconds: f64,
}

const PILOT_FOR_CLASSES: Pilot = Pilot { batches: 8, relative_variance: 0.05, least_seconds: 1e-3 };
/// The overall blocking is a sum over many targets, and needs only the rough size of each.
const PILOT_FOR_OVERALL: Pilot = Pilot { batches: 4, relative_variance: 0.4, least_seconds: 0.0 };
/// Nominal seconds after which a pilot ends with no rough answer. Batches that count go on learning.
pub const LONGEST_PILOT: f64 = 0.12;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    /// Per part, batch by batch: its lost calls over those that would arrive if none were lost.
    pub parts: Vec<Ratio>,
    /// Where calls move into the class, `parts` is over the requests that did come. This is their
    /// share of those that would have come.
    pub requests: Ratio,
    /// The parts summed with their classes' shares.
    pub overall: Overall<Ratio>,
    /// As in [`Scores`], as shares of time times the batches' weights.
    pub blame: Vec<Vec<f64>>,
    pub times: Vec<f64>,
    pub causes: Vec<ByCause<f64>>,
    /// Cycles begun, batch by batch.
    pub cycles: Ratio,
    pub cycle_count: u64,
    pub events: u64,
}

impl Tally {
    pub fn merge(&mut self, more: &Self) {
        self.parts.resize(more.parts.len(), Ratio::default());
        let ratios = self.parts.iter_mut().chain(self.overall.iter_mut()).chain([&mut self.cycles]);
        ratios
            .zip(more.parts.iter().chain(more.overall.iter()).chain([&more.cycles]))
            .for_each(|(sum, more)| sum.merge(more));
        self.requests.merge(&more.requests);
        if self.blame.is_empty() {
            self.blame.clone_from(&more.blame);
        } else {
            let pairs = self.blame.iter_mut().flatten().zip(more.blame.iter().flatten());
            pairs.for_each(|(sum, more)| *sum += more);
        }
        self.times.resize(more.times.len(), 0.0);
        self.times.iter_mut().zip(&more.times).for_each(|(sum, more)| *sum += more);
        self.causes.resize(more.causes.len(), ByCause::default());
        let pairs = self.causes.iter_mut().flatten().zip(more.causes.iter().flatten());
        pairs.for_each(|(sum, more)| *sum += more);
        self.cycle_count += more.cycle_count;
        self.events += more.events;
    }

    pub fn batches(&self) -> u64 {
        self.cycles.count()
    }

    /// The sum of the batches' weights.
    pub fn weight(&self) -> f64 {
        self.overall.calls.size()
    }
}

pub struct Batches<'a, L> {
    pub importance: &'a Importance<'a>,
    pub subtask: &'a Subtask<L>,
    /// Every link's usual spare units.
    pub headroom: &'a [f32],
    shares: &'a Overall<Vec<f64>>,
    tally: Tally,
    /// Of the main trial, in all batches.
    arrivals: u64,
}

impl<'a, L> Batches<'a, L> {
    pub(super) fn new(
        importance: &'a Importance,
        subtask: &'a Subtask<L>,
        headroom: &'a [f32],
        shares: &'a Overall<Vec<f64>>,
    ) -> Self {
        let parts = vec![Ratio::default(); importance.target.parts.len()];
        let tally = Tally { parts, ..Tally::default() };
        Self { importance, subtask, headroom, shares, tally, arrivals: 0 }
    }

    fn weight(&self) -> f64 {
        match self.subtask.size {
            Size::Pilot { .. } => 1.0,
            Size::Counted { weight, .. } => weight,
        }
    }

    /// The mean time that so many arrivals take.
    pub fn time(&self, arrivals: u64) -> f64 {
        arrivals as f64 / self.importance.engine.arrivals.rate
    }

    /// The events of so many nominal seconds.
    pub fn events_in(&self, seconds: f64) -> u64 {
        (seconds / self.importance.engine.event_cost) as u64
    }

    pub fn most_pilot_events(&self) -> u64 {
        self.events_in(LONGEST_PILOT)
    }

    /// For a pilot, the number of targets that are being pursued.
    pub fn pursued_targets(&self) -> Option<usize> {
        match self.subtask.size {
            Size::Pilot { targets } => Some(targets),
            Size::Counted { .. } => None,
        }
    }

    /// Adds the share of one batch, of so many `arrivals`, that this weighted `time` makes up.
    pub fn add_share(&self, ratio: &mut Ratio, time: f64, arrivals: u64) {
        self.add_ratio(ratio, time, self.time(arrivals), arrivals);
    }

    /// The same as a share of this `whole`, which is a weighted time too.
    fn add_ratio(&self, ratio: &mut Ratio, time: f64, whole: f64, arrivals: u64) {
        let (weight, length) = (self.weight(), self.time(arrivals));
        let size = weight * (whole / length);
        match time {
            0.0 => ratio.add(0.0, size),
            time => ratio.add_ln((time / length).ln() + weight.ln(), size),
        }
    }

    /// Counts the batch that has just ended, and gives each part's time in it.
    pub fn record(&mut self, scores: &mut Scores, cycles: u64, arrivals: u64) -> Vec<f64> {
        let (times, parts) = (scores.take().collect::<Vec<_>>(), &self.importance.target.parts);
        let mut tally = std::mem::take(&mut self.tally);
        let moved = scores.moved.as_mut().map(|moved| std::mem::take(&mut moved.times));
        let requests = moved.map_or(self.time(arrivals), |moved| moved.requests);
        for (ratio, &time) in tally.parts.iter_mut().zip(&times) {
            self.add_ratio(ratio, time, requests, arrivals);
        }
        self.add_share(&mut tally.requests, requests, arrivals);
        let can_drop = self.importance.engine.network.can_drop();
        for by in [Weighting::Calls, Weighting::Bandwidth, Weighting::Moves] {
            let lost = |time: f64| match moved {
                Some(moved) if by == Weighting::Moves && can_drop => moved.lost_moves,
                Some(moved) => moved.lost_new,
                None => time,
            };
            let terms = parts
                .iter()
                .zip(&times)
                .map(|(own, &time)| self.shares[by][own.class] * lost(time));
            self.add_share(&mut tally.overall[by], terms.sum(), arrivals);
        }
        tally.cycles.add(cycles as f64, 1.0);
        tally.cycle_count += cycles;
        (self.tally, self.arrivals) = (tally, self.arrivals + arrivals);
        times
    }

    /// Whether the subtask is over after so many `events`. A pilot needs a rough answer for every
    /// part that matters, unless the part `is_negligible`.
    pub fn is_done(&self, events: u64, is_negligible: impl Fn(usize) -> bool) -> bool {
        let (tally, purpose) = (&self.tally, &self.subtask.purpose);
        if let Size::Counted { batches, .. } = self.subtask.size {
            return tally.batches() >= batches;
        }
        let pilot = if purpose.is_overall() { PILOT_FOR_OVERALL } else { PILOT_FOR_CLASSES };
        let is_rough = |ratio: &Ratio| ratio.spread().0 < pilot.relative_variance;
        let has_answer = || match purpose {
            Purpose::Overall { by, .. } => is_rough(&tally.overall[*by]) || is_negligible(0),
            Purpose::Classes { atols } => (0..atols.len()).all(|part| {
                atols[part].is_none() || is_rough(&tally.parts[part]) || is_negligible(part)
            }),
        };
        let has_begun =
            tally.batches() >= pilot.batches && events > self.events_in(pilot.least_seconds);
        (tally.batches() > 0 && events > self.most_pilot_events()) || (has_begun && has_answer())
    }

    pub fn tally(self, scores: Scores, events: u64) -> Tally {
        let Scores { mut blame, mut times, mut causes, .. } = scores;
        let scale = self.tally.weight() / self.time(self.arrivals);
        let all = blame.iter_mut().flatten().chain(&mut times).chain(causes.iter_mut().flatten());
        all.for_each(|time| *time *= scale);
        Tally { blame, times, causes, events, ..self.tally }
    }
}
