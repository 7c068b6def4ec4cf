//! A-cycles and ISSC as a sampler of rare blocking: each target's backbone, with its ribs.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::backbone::Backbone;
use super::groups::Groups;
use super::ribs::{Rates, RibTally, Ribs};
use crate::calls::engine::Engine;
use crate::calls::rare::{Batches, Diagnostic, MainTrial, Rare, Sampler, Tally, Targets};
use crate::calls::targets::{Scores, cluster_targets, link_targets};
use crate::run::{Setup, Stop};
use crate::stats::{Doubt, Reason};
use crate::{Error, Network, Result};

/// Ribs get at most this multiple of the backbone's events, unless the user says otherwise.
const MOST_RIB_WORK: f64 = 20.0;
/// The least and the most cycles for each rib that a pilot may choose.
const FEWEST_CYCLES: f64 = 0.125;
const MOST_CYCLES: f64 = 1000.0;
/// Ribs count as having at least this relative variance. With none, hardly any would be drawn.
const LEAST_RIB_VARIANCE: f64 = 0.01;
/// A rib is abandoned once it is as long as so many batches, and a quarter of a pilot.
const LONGEST_RIB: u64 = 100;

/// What a cycle is a spell of high occupancy of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cycles {
    /// All classes that share a link with the class.
    OfCluster(Rates),
    /// One link at a time, with dynamic rates.
    OfLink,
}

/// The user's choices, where a pilot or a formula would otherwise decide.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    threshold: Option<u32>,
    subsample: Option<f64>,
}

pub struct Issc {
    cycles: Cycles,
    options: Options,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Learnt {
    threshold: u32,
    /// Cycles of the backbone for each rib, as the pilot chose.
    subsample: f64,
    /// Of the batches that count.
    ribs: RibTally,
}

impl Issc {
    pub fn estimator(setup: Setup, cycles: Cycles, options: Options) -> Result<Rare<Self>> {
        if options.subsample.is_some_and(|cycles| !(1e-3..=1e6).contains(&cycles)) {
            return Err(Error::Input("subsample must be between 0.001 and 1,000,000".into()));
        }
        Rare::new(Arc::new(Engine::new(setup.network)?), setup, Self { cycles, options })?.checked()
    }

    fn rates(&self) -> Rates {
        match self.cycles {
            Cycles::OfCluster(rates) => rates,
            Cycles::OfLink => Rates::Dynamic,
        }
    }
}

/// The paper's equation (31), which balances the variance and the cost of the ribs against those of
/// the backbone.
fn best_subsample(tally: &Tally, ribs: &RibTally) -> f64 {
    let (cycles, count) = (tally.cycle_count as f64, ribs.reach.count() as f64);
    if count == 0.0 {
        return 1.0;
    }
    let rib_length = ribs.events as f64 / count;
    let cycle_length = (tally.events - ribs.events) as f64 / cycles;
    let rib_variance =
        (count / ribs.drawn.effective_samples().max(1.0) - 1.0).max(LEAST_RIB_VARIANCE);
    let cycle_variance = tally.cycles.spread().0 * cycles;
    let best = (cycle_variance * rib_length / (rib_variance * cycle_length)).sqrt();
    best.max(rib_length / cycle_length / MOST_RIB_WORK).clamp(FEWEST_CYCLES, MOST_CYCLES)
}

impl Sampler for Issc {
    type Learnt = Learnt;

    /// Heavy tails come of the network, and spoil all of its classes alike.
    const SUCCEEDS_BY_TARGET: bool = false;
    const DIAGNOSTICS: &[Diagnostic<Learnt>] = &[
        ("threshold", |own| own.threshold.into()),
        ("subsample", |own| own.subsample),
        ("reach_probability", |own| own.ribs.reach.ln_value().exp()),
        ("reach_relative_variance", |own| {
            own.ribs.reach.spread().0 * own.ribs.reach.count() as f64
        }),
        ("effective_ribs", |own| own.ribs.drawn.effective_samples()),
    ];

    fn targets(&self, network: &Network, wanted: &[bool]) -> Targets {
        Targets::new(network, wanted, None, |sampled| match self.cycles {
            Cycles::OfCluster(_) => cluster_targets(network, sampled),
            Cycles::OfLink => link_targets(network, sampled, true),
        })
    }

    /// Ribs make batches uneven, so a batch is twice as long as independence needs.
    fn batch_arrivals(warm_up: u64) -> [u64; 2] {
        [2 * warm_up; 2]
    }

    fn sample(
        &self,
        mut batches: Batches<Learnt>,
        main: &mut MainTrial,
        stop: &Stop,
    ) -> Result<(Tally, Learnt)> {
        let (importance, subtask) = (batches.importance, batches.subtask);
        let groups = Groups::new(importance);
        let offered: f64 = groups.all.iter().map(|own| own.load * f64::from(own.units)).sum();
        let usual = if self.rates() == Rates::Static { 0 } else { offered as u32 };
        let threshold =
            self.options.threshold.unwrap_or(usual).min(importance.lowest_blocked(0) - 1);
        let (scores, stream) = (Scores::new(importance), main.stream.clone());
        let mut backbone = Backbone { importance, threshold, stream, scores, events: 0, stop };
        let mut walker = importance.walker(std::mem::take(&mut main.state));

        let subsample = subtask.learnt.as_ref().map_or(1.0, |learnt| learnt.subsample);
        let longest = LONGEST_RIB * subtask.arrivals + batches.most_pilot_events() / 4;
        let mut ribs = Ribs::new(&groups, self.rates(), subsample, longest);
        if subtask.is_pilot() {
            ribs.budget = batches.most_pilot_events();
        }
        while !batches.is_done(backbone.events, |_| false) {
            let cycles = ribs.follow_backbone(&mut backbone, &mut walker, subtask.arrivals)?;
            batches.record(&mut backbone.scores, cycles, subtask.arrivals);
        }
        *main = MainTrial { state: walker.state, stream: backbone.stream };
        let tally = batches.tally(backbone.scores, backbone.events);
        let subsample = self.options.subsample.unwrap_or(best_subsample(&tally, &ribs.tally));
        let ribs = if subtask.is_pilot() { RibTally::default() } else { ribs.tally };
        Ok((tally, Learnt { threshold, subsample, ribs }))
    }

    fn merge(learnt: &mut Learnt, more: &Learnt) {
        learnt.ribs.merge(&more.ribs);
    }

    fn doubt(&self, Learnt { ribs, .. }: &Learnt, matters: bool) -> Option<Doubt> {
        if ribs.is_cut {
            return Some(Doubt::permanent(Reason::LongCycles));
        }
        let is_weighted = self.rates() != Rates::True;
        ribs.expected.doubt().or(ribs.drawn.tail_doubt()).filter(|_| is_weighted && matters)
    }

    fn explanation(&self) -> &'static str {
        match self.cycles {
            Cycles::OfCluster(Rates::True) => "at the true rates",
            Cycles::OfCluster(_) => {
                "with more calls offered around each class until it was blocked"
            }
            Cycles::OfLink => "with more calls offered to one link at a time until it was full",
        }
    }
}
