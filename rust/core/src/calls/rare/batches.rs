//! One task of a backbone and its ribs: a pilot, or batches that count.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::calls::cycles::backbone::{Backbone, Retrials};
use crate::calls::cycles::importance::{Importance, Walker};
use crate::calls::published::issc::{Issc, Rates, RibTally};
use crate::calls::splitting::{Splitting, Visits};
use crate::random::Stream;
use crate::run::Stop;
use crate::stats::Ratio;

/// The least and the most that a pilot takes, in nominal seconds.
const PILOT: (f64, f64) = (0.001, 0.12);
/// Retrials get at most this multiple of the backbone's events, unless the user says otherwise.
const MOST_RIB_WORK: f64 = 20.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Splitting,
    /// On the cluster of each class.
    Cluster(Rates),
    /// Dynamic rates, on one link at a time.
    Link,
}

/// The user's choices, where a pilot or a formula would otherwise decide.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub threshold: Option<u32>,
    pub subsample: Option<f64>,
}

/// What a pilot settles.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tuning {
    pub threshold: u32,
    pub subsample: f64,
    pub visits: Visits,
    pub events_per_batch: f64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Task {
    pub target: usize,
    pub warm_up: u64,
    /// None for a pilot.
    pub tuning: Option<Tuning>,
    pub batches: u64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    /// Per part, blocked time against time, batch by batch.
    pub parts: Vec<Ratio>,
    pub blame: Vec<f64>,
    /// Cycles begun, batch by batch.
    pub cycles: Ratio,
    pub cycle_count: u64,
    pub events: u64,
    pub ribs: RibTally,
    /// From a pilot, everything. Otherwise the visits that this task added.
    pub tuning: Tuning,
}

/// Batches last twice the warm-up, which leaves them all but independent.
pub fn batch_arrivals(warm_up: u64) -> u64 {
    2 * warm_up
}

struct Batches<'a> {
    backbone: Backbone<'a>,
    walker: Walker,
    arrivals: u64,
    /// The fewest and the most events of a pilot.
    pilot: (u64, u64),
    tally: Tally,
}

pub fn run(
    importance: &Importance,
    (kind, options): (Kind, Options),
    task: &Task,
    mut stream: Stream,
    stop: &Stop,
) -> Result<Tally> {
    let walker = importance.walker(importance.engine.warmed(task.warm_up, &mut stream, stop)?);
    let backbone =
        Backbone { importance, threshold: 0, stream, scores: importance.scores(), events: 0, stop };
    let parts = vec![Ratio::default(); importance.target.parts.len()];
    let tally = Tally { parts, ..Tally::default() };
    let events = |seconds: f64| (seconds / importance.engine.event_cost) as u64;
    let (arrivals, pilot) = (batch_arrivals(task.warm_up), (events(PILOT.0), events(PILOT.1)));
    let mut batches = Batches { backbone, walker, arrivals, pilot, tally };
    match kind {
        Kind::Splitting => batches.split(task, options)?,
        Kind::Cluster(rates) => batches.change_measure(task, options, rates)?,
        Kind::Link => batches.change_measure(task, options, Rates::Dynamic)?,
    }
    let Batches { backbone, mut tally, .. } = batches;
    tally.tuning.threshold = backbone.threshold;
    tally.tuning.events_per_batch = backbone.events as f64 / tally.cycles.count() as f64;
    Ok(Tally { blame: backbone.scores.blame, events: backbone.events + 2 * task.warm_up, ..tally })
}

impl Batches<'_> {
    fn add(&mut self, ribs: &mut impl Retrials) -> Result<()> {
        let cycles = self.backbone.follow(&mut self.walker, self.arrivals, ribs)?;
        let time = self.arrivals as f64 / self.backbone.importance.engine.arrivals.rate;
        for (ratio, score) in self.tally.parts.iter_mut().zip(&mut self.backbone.scores.parts) {
            match std::mem::take(score) {
                0.0 => ratio.add(0.0, 1.0),
                score => ratio.add_ln(score.ln() - time.ln(), 1.0),
            }
        }
        self.tally.cycles.add(cycles as f64, 1.0);
        self.tally.cycle_count += cycles;
        Ok(())
    }

    /// Adds the task's batches, or for a pilot as many as give a rough answer.
    fn add_all(&mut self, task: &Task, ribs: &mut impl Retrials) -> Result<()> {
        if task.tuning.is_some() {
            return (0..task.batches).try_for_each(|_| self.add(ribs));
        }
        loop {
            self.add(ribs)?;
            let is_rough = |rarest: &Ratio| rarest.count() >= 8 && rarest.spread().0 < 0.05;
            let is_done = self.backbone.events > self.pilot.0
                && self.tally.parts.last().is_some_and(is_rough);
            if is_done || self.backbone.events > self.pilot.1 {
                return Ok(());
            }
        }
    }

    /// The mean and the standard deviation of the level.
    fn usual_level(&mut self) -> Result<(f64, f64)> {
        let (events, mut sum, mut squares) = (2 * self.arrivals + 1000, 0.0, 0.0);
        for _ in 0..events {
            let rate = self.backbone.rate(&self.walker);
            self.backbone.step(&mut self.walker, rate)?;
            let level = f64::from(self.walker.level);
            (sum, squares) = (sum + level, squares + level * level);
        }
        let mean = sum / events as f64;
        Ok((mean, (squares / events as f64 - mean * mean).max(0.0).sqrt()))
    }

    fn split(&mut self, task: &Task, options: Options) -> Result<()> {
        let importance = self.backbone.importance;
        let (visits, allowance) = if let Some(tuning) = &task.tuning {
            self.backbone.threshold = tuning.threshold;
            let expected = (tuning.events_per_batch * task.batches as f64) as u64;
            (tuning.visits.clone(), 20 * expected + self.pilot.1)
        } else {
            let (mean, spread) = self.usual_level()?;
            self.backbone.threshold = options.threshold.unwrap_or(mean as u32).min(importance.top);
            (
                Visits::new(importance, self.backbone.threshold, spread),
                4 * self.pilot.1 + 40 * self.arrivals,
            )
        };
        // Large networks have long batches, and fewer ribs keep the first answer quick.
        let thrift = (self.arrivals as f64 / 2e3).clamp(1.0, 5.0);
        let mut ribs = Splitting::new(&self.backbone, &self.walker, visits, thrift, allowance);
        self.add_all(task, &mut ribs)?;
        self.tally.tuning.visits = ribs.seen;
        Ok(())
    }

    fn change_measure(&mut self, task: &Task, options: Options, rates: Rates) -> Result<()> {
        let importance = self.backbone.importance;
        let offered: f64 = importance.groups.iter().map(|g| g.load * f64::from(g.units)).sum();
        let usual = if rates == Rates::Static { 0 } else { offered as u32 };
        self.backbone.threshold = options.threshold.unwrap_or(usual).min(importance.bottom - 1);
        let subsample = task.tuning.as_ref().map_or(1.0, |tuning| tuning.subsample);
        let mut ribs =
            Issc::new(importance, rates, subsample, 100 * self.arrivals + self.pilot.1 / 4);
        if task.tuning.is_none() {
            ribs.budget = self.pilot.1;
        }
        self.add_all(task, &mut ribs)?;
        self.tally.ribs = ribs.tally;
        if task.tuning.is_none() {
            self.tally.tuning.subsample = options.subsample.unwrap_or(self.best_subsample());
        }
        Ok(())
    }

    /// Balances the variance and the cost of the ribs against those of the backbone.
    fn best_subsample(&self) -> f64 {
        let (tally, ribs) = (&self.tally, self.tally.ribs.reach.count() as f64);
        if ribs == 0.0 {
            return 1.0;
        }
        let cycles = tally.cycle_count as f64;
        let rib_length = tally.ribs.events as f64 / ribs;
        let cycle_length = (self.backbone.events - tally.ribs.events) as f64 / cycles;
        let rib_variance = ribs / tally.ribs.drawn.effective_samples().max(1.0) - 1.0;
        let cycle_variance = tally.cycles.spread().0 * cycles;
        let best = (cycle_variance * rib_length / (rib_variance.max(0.01) * cycle_length)).sqrt();
        best.max(rib_length / cycle_length / MOST_RIB_WORK).clamp(0.125, 1000.0)
    }
}
