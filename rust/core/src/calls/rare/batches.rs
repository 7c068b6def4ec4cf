//! One target's turn on a backbone: a pilot, or batches that count.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::calls::cycles::backbone::Backbone;
use crate::calls::cycles::importance::{Importance, Walker};
use crate::calls::cycles::scores::Scores;
use crate::calls::engine::{Ahead, State};
use crate::calls::published::issc::{Issc, Rates, RibTally};
use crate::calls::splitting::{Splitting, Visits, Windows};
use crate::random::Stream;
use crate::run::Stop;
use crate::stats::Ratio;

/// The least and the most that a pilot takes, in nominal seconds.
pub const PILOT: (f64, f64) = (0.001, 0.12);
/// The least at light load, where one easy way to block can look like the whole answer. The first
/// round is as long as the pilot.
const LIGHT_PILOT: f64 = 0.005;
/// The batches and the relative variance at which a pilot has a rough answer: for its classes, and
/// for its share of the overall blocking.
const ROUGH: [(u64, f64); 2] = [(8, 0.05), (4, 0.4)];
/// See [`Windows::thrift`]. The overall blocking is a sum over many targets, so it gains more from
/// fresh cycles than from more retrials of one.
const OVERALL_THRIFT: f64 = 1.5;
/// Ribs get at most this multiple of the backbone's events, unless the user says otherwise.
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
    /// All events for each arrival of the backbone.
    pub events_per_arrival: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Turn {
    pub target: usize,
    pub is_for_overall: bool,
    pub tuning: Option<Tuning>,
    /// 0 for a pilot.
    pub batches: u64,
    /// Of the backbone, in each batch.
    pub arrivals: u64,
    /// Of each batch, among all of the target's.
    pub weight: f64,
    /// Blocking rarer than this need not be resolved.
    pub floor: f64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    /// Per part, the share of its calls that are lost, batch by batch.
    pub parts: Vec<Ratio>,
    /// The parts summed with their shares of the calls, and of the bandwidth.
    pub overall: [Ratio; 2],
    /// As in [`Scores`], as shares of time times the batches' weights.
    pub blame: Vec<Vec<f64>>,
    pub times: Vec<f64>,
    /// Cycles begun, batch by batch.
    pub cycles: Ratio,
    pub cycle_count: u64,
    pub events: u64,
    pub ribs: RibTally,
}

impl Tally {
    pub fn merge(&mut self, more: &Self) {
        self.parts.resize(more.parts.len(), Ratio::default());
        let ratios = self.parts.iter_mut().chain(&mut self.overall).chain([&mut self.cycles]);
        ratios
            .zip(more.parts.iter().chain(&more.overall).chain([&more.cycles]))
            .for_each(|(sum, more)| sum.merge(more));
        if self.blame.is_empty() {
            self.blame.clone_from(&more.blame);
        } else {
            let pairs = self.blame.iter_mut().flatten().zip(more.blame.iter().flatten());
            pairs.for_each(|(sum, more)| *sum += more);
        }
        self.times.resize(more.times.len(), 0.0);
        self.times.iter_mut().zip(&more.times).for_each(|(sum, more)| *sum += more);
        self.cycle_count += more.cycle_count;
        self.events += more.events;
        self.ribs.merge(&more.ribs);
    }

    pub fn batches(&self) -> u64 {
        self.cycles.count()
    }
}

pub struct Batches<'a> {
    backbone: Backbone<'a>,
    walker: Walker,
    turn: &'a Turn,
    shares: &'a [Vec<f64>; 2],
    /// The fewest and the most events of a pilot.
    pilot: (u64, u64),
    tally: Tally,
    /// Of the backbone, in all batches.
    arrivals: u64,
    /// With only the visits of this turn.
    learnt: Tuning,
}

impl<'a> Batches<'a> {
    pub fn new(
        importance: &'a Importance,
        turn: &'a Turn,
        shares: &'a [Vec<f64>; 2],
        (state, stream): (State, Stream),
        stop: &'a Stop,
    ) -> Self {
        let scores = Scores::new(importance);
        let least = match (importance.is_light, turn.is_for_overall) {
            (true, _) => LIGHT_PILOT,
            (false, true) => 0.0,
            (false, false) => PILOT.0,
        };
        let events = |seconds: f64| (seconds / importance.engine.event_cost) as u64;
        Self {
            backbone: Backbone {
                importance,
                threshold: 0,
                stream,
                last_step: 1,
                ahead: Ahead::default(),
                scores,
                events: 0,
                stop,
            },
            walker: importance.walker(state),
            pilot: (events(least), events(PILOT.1)),
            tally: Tally {
                parts: vec![Ratio::default(); importance.target.parts.len()],
                ..Tally::default()
            },
            arrivals: 0,
            learnt: Tuning::default(),
            turn,
            shares,
        }
    }

    /// Gives what was counted and learnt, and where the backbone has got to.
    pub fn run(
        mut self,
        kind: Kind,
        options: Options,
    ) -> Result<((Tally, Tuning), (State, Stream))> {
        match kind {
            Kind::Splitting => self.split()?,
            Kind::Cluster(rates) => self.change_measure(options, rates)?,
            Kind::Link => self.change_measure(options, Rates::Dynamic)?,
        }
        let scale = self.turn.weight * self.tally.batches() as f64 / self.time(self.arrivals);
        let Self { backbone, walker, turn, tally, learnt, .. } = self;
        let Backbone { threshold, stream, events, scores, importance, stop, .. } = backbone;
        importance.engine.check(stop)?;
        let Scores { mut blame, mut times, .. } = scores;
        blame.iter_mut().flatten().chain(&mut times).for_each(|time| *time *= scale);
        let events_per_arrival = events as f64 / (tally.batches() * turn.arrivals) as f64;
        let learnt = Tuning { threshold, events_per_arrival, ..learnt };
        Ok(((Tally { blame, times, events, ..tally }, learnt), (walker.state, stream)))
    }

    /// The mean time that so many arrivals take.
    fn time(&self, arrivals: u64) -> f64 {
        arrivals as f64 / self.backbone.importance.engine.arrivals.rate
    }

    /// Counts the batch that has just ended.
    fn record(&mut self, (cycles, arrivals): (u64, u64)) {
        let (weight, parts) = (self.turn.weight, &self.backbone.importance.target.parts);
        let ln_scale = (weight / self.time(arrivals)).ln();
        self.arrivals += arrivals;
        let add = |ratio: &mut Ratio, time: f64| match time {
            0.0 => ratio.add(0.0, weight),
            time => ratio.add_ln(time.ln() + ln_scale, weight),
        };
        let mut overall = [0.0; 2];
        for ((ratio, time), part) in
            self.tally.parts.iter_mut().zip(self.backbone.scores.take()).zip(parts)
        {
            add(ratio, time);
            overall = [0, 1].map(|which| overall[which] + self.shares[which][part.class] * time);
        }
        self.tally.overall.iter_mut().zip(overall).for_each(|(ratio, time)| add(ratio, time));
        self.tally.cycles.add(cycles as f64, 1.0);
        self.tally.cycle_count += cycles;
    }

    /// Whether the turn is over. A pilot's is once it has a rough answer, or `is_below_floor`.
    fn is_done(&self, is_below_floor: impl FnOnce() -> bool) -> bool {
        let (batches, events) = (self.tally.batches(), self.backbone.events);
        if self.turn.batches > 0 {
            return batches >= self.turn.batches;
        }
        let (enough, variance) = ROUGH[usize::from(self.turn.is_for_overall)];
        let is_settled = |part: &Ratio| part.spread().0 < variance;
        let is_rough = match self.turn.is_for_overall {
            true => is_settled(&self.tally.overall[0]),
            false => self.tally.parts.last().is_some_and(is_settled),
        };
        events > self.pilot.1
            || (batches >= enough && events > self.pilot.0 && (is_rough || is_below_floor()))
    }

    /// The mean and the standard deviation of the level.
    fn usual_level(&mut self) -> Result<(f64, f64)> {
        let (start, mut sum, mut squares) = (self.backbone.events, 0.0, 0.0);
        while self.backbone.events < start + 2 * self.turn.arrivals + 1000 {
            let (level, before) = (f64::from(self.walker.level), self.backbone.events);
            self.backbone.any_step(&mut self.walker, 0.0)?;
            let events = (self.backbone.events - before) as f64;
            (sum, squares) = (sum + events * level, squares + events * level * level);
        }
        let events = (self.backbone.events - start) as f64;
        let mean = sum / events;
        Ok((mean, (squares / events - mean * mean).max(0.0).sqrt()))
    }

    fn split(&mut self) -> Result<()> {
        let (importance, turn) = (self.backbone.importance, self.turn);
        let visits = if let Some(tuning) = &turn.tuning {
            self.backbone.threshold = tuning.threshold;
            tuning.visits.clone()
        } else {
            let (mean, spread) = self.usual_level()?;
            // Blocking is scored on the backbone too, so the threshold need only suit the retrials.
            self.backbone.threshold =
                if importance.is_light { 0 } else { (mean as u32).min(importance.top) };
            Visits::new(importance, self.backbone.threshold, spread)
        };
        let allowance = match &turn.tuning {
            Some(tuning) if turn.batches > 0 => {
                20 * (tuning.events_per_arrival * (turn.batches * turn.arrivals) as f64) as u64
                    + self.pilot.1
            }
            _ => 2 * self.pilot.1 + 40 * turn.arrivals,
        };
        // Large networks have long batches, and fewer retrials keep the first answer quick.
        let thrift = if turn.is_for_overall {
            OVERALL_THRIFT
        } else {
            (turn.arrivals as f64 / 2e3).clamp(1.0, 5.0)
        };
        let windows = Windows::new(importance, self.backbone.threshold, visits, thrift, turn.floor);
        let mut retrials = Splitting::new(&self.backbone, &self.walker, windows, allowance);
        loop {
            let batch = self.backbone.follow(&mut self.walker, turn.arrivals, &mut retrials)?;
            self.record(batch);
            if self.is_done(|| retrials.windows.visits().ln_unseen() < (0.1 * turn.floor).ln()) {
                self.learnt.visits = retrials.windows.seen;
                return Ok(());
            }
        }
    }

    fn change_measure(&mut self, options: Options, rates: Rates) -> Result<()> {
        let (importance, turn) = (self.backbone.importance, self.turn);
        let offered: f64 = importance.groups.iter().map(|g| g.load * f64::from(g.units)).sum();
        let usual = if rates == Rates::Static { 0 } else { offered as u32 };
        self.backbone.threshold = options.threshold.unwrap_or(usual).min(importance.bottom - 1);
        let subsample = turn.tuning.as_ref().map_or(1.0, |tuning| tuning.subsample);
        let mut ribs =
            Issc::new(importance, rates, subsample, 100 * turn.arrivals + self.pilot.1 / 4);
        if turn.batches == 0 {
            ribs.budget = self.pilot.1;
        }
        while self.tally.batches() == 0 || !self.is_done(|| false) {
            let batch = self.backbone.follow(&mut self.walker, turn.arrivals, &mut ribs)?;
            self.record(batch);
        }
        self.tally.ribs = ribs.tally;
        self.learnt.subsample = options.subsample.unwrap_or(self.best_subsample());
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
