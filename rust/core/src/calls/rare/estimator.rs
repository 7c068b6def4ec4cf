//! The estimator: rounds of pilots and of batches, for the classes or for the overall figures.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use super::batches::{Batches, Tally};
use super::progress::{OverallPilots, Progress};
use super::sampler::{MainTrial, Sampler};
use super::subtask::Task;
use super::targets::Targets;
use crate::calls::engine::{Engine, Fragmentation};
use crate::calls::targets::{Importance, Level};
use crate::random::Stream;
use crate::run::{Aim, Estimator, Findings, Goal, Measure, Need, Setup, Stop, Work};
use crate::stats::guards::ENOUGH_BATCHES;
use crate::{Error, Result};

/// Each bandwidth has its own rates at every level.
const MOST_WIDTHS: usize = 512;
/// Nominal seconds of the longest first round that is attempted.
const LONGEST_START: f64 = 120.0;
/// Nominal seconds after which fixed work gives up on a main trial that begins next to no cycles.
const LONGEST_SEARCH: f64 = 3.0;
/// A target's start takes so many nominal seconds however small the network, and so many events
/// for each arrival of its first batches.
const LEAST_START: f64 = 0.005;
const STARTING_EVENTS: u64 = 12;
/// An event costs this multiple of a plain one with its copies made, and more for each path that
/// the level must look at. With more than so many paths the level is measured less often.
const EVENT_COST: f64 = 2.0;
const PATH_COST: f64 = 0.3;
const COSTED_PATHS: usize = 5;
/// A task ends with a plain run that measures fragmentation. That run has one arrival for so many of
/// the task's events, and so takes about a hundredth of the time.
const EVENTS_PER_PLAIN_ARRIVAL: u64 = 400;

pub struct Rare<S: Sampler> {
    pub(in crate::calls) engine: Arc<Engine>,
    pub(in crate::calls) goal: Goal,
    pub(super) sampler: S,
    wanted: Vec<bool>,
    /// Made when first needed. `auto` often needs none, and on a large network they take a while.
    targets: OnceLock<Targets>,
    /// By target, for those that have been started.
    progress: BTreeMap<usize, Progress<S>>,
    unstarted: Progress<S>,
    pub(super) pilots: OverallPilots,
    /// False if there are too many different bandwidths.
    pub is_possible: bool,
    pub warm_up: u64,
    /// Per class, the log of what is known of its blocking from elsewhere.
    pub ln_rough: Vec<f64>,
    /// Arrivals and departures so far, warm-ups included.
    pub events: f64,
    pub fragmentation: Fragmentation,
}

impl<S: Sampler> Rare<S> {
    pub fn new(engine: Arc<Engine>, setup: Setup, sampler: S) -> Result<Self> {
        let widths: BTreeSet<_> = setup.network.hops().iter().map(|hop| hop.units).collect();
        let is_possible = widths.len() <= MOST_WIDTHS;
        let wanted: Vec<_> = setup.wanted.iter().map(|&wanted| wanted && is_possible).collect();
        Ok(Self {
            warm_up: engine.warm_up_for(&wanted)?,
            ln_rough: vec![f64::NEG_INFINITY; wanted.len()],
            goal: setup.goal.clone(),
            targets: OnceLock::new(),
            progress: BTreeMap::new(),
            unstarted: Progress::default(),
            pilots: OverallPilots::default(),
            events: 0.0,
            fragmentation: Fragmentation::default(),
            engine,
            sampler,
            wanted,
            is_possible,
        })
    }

    /// Fails unless every wanted class can be sampled in reasonable time.
    pub fn checked(self) -> Result<Self> {
        if !self.is_possible {
            let message = format!(
                "this method takes at most {MOST_WIDTHS} different bandwidths. Use 'auto' or 'direct'"
            );
            return Err(Error::Method(message.into()));
        }
        let count = self.targets().all.len();
        if count > 1 && !self.can_start(count) && self.goal.aim != Aim::Overall {
            let message = format!(
                "this method follows the whole network once for each class or link, and a first \
                 answer would take about {:.0} s of CPU time. Ask for a few with classes=, or use \
                 'auto'",
                self.starting_cost() * count as f64
            );
            return Err(Error::Method(message.into()));
        }
        Ok(self)
    }

    pub fn targets(&self) -> &Targets {
        self.targets.get_or_init(|| self.sampler.targets(&self.engine.network, &self.wanted))
    }

    /// Whether anything has needed the targets yet.
    pub fn has_targets(&self) -> bool {
        self.targets.get().is_some()
    }

    pub(super) fn progress(&self, target: usize) -> &Progress<S> {
        self.progress.get(&target).unwrap_or(&self.unstarted)
    }

    pub(super) fn started(&self) -> impl Iterator<Item = (usize, &Progress<S>)> + Clone {
        self.progress.iter().map(|(&target, progress)| (target, progress))
    }

    /// Nominal seconds per event.
    pub(in crate::calls) fn event_cost(&self) -> f64 {
        let network = &self.engine.network;
        let paths = (network.path_count() / network.classes()).min(COSTED_PATHS) as f64;
        (EVENT_COST + PATH_COST * paths) * self.engine.event_cost
    }

    /// The main trial's arrivals in a batch.
    pub(in crate::calls) fn shortest_batch(&self) -> u64 {
        S::batch_arrivals(self.warm_up)[0]
    }

    pub(super) fn usual_batch(&self) -> u64 {
        S::batch_arrivals(self.warm_up)[1]
    }

    /// Nominal seconds for the pilot and the first round of one target.
    pub fn starting_cost(&self) -> f64 {
        let arrivals = ENOUGH_BATCHES * self.usual_batch() + self.wanted.len() as u64;
        LEAST_START + (STARTING_EVENTS * arrivals) as f64 * self.event_cost()
    }

    /// Whether so many classes can be started in reasonable time.
    pub fn can_start(&self, classes: usize) -> bool {
        let count = classes.min(self.targets().all.len());
        self.is_possible && self.starting_cost() * count as f64 <= LONGEST_START
    }

    /// Nominal seconds spent on the target for its classes.
    pub(in crate::calls) fn spent_on(&self, target: usize) -> f64 {
        self.progress(target).for_classes.events as f64 * self.event_cost()
    }

    /// The cycles of all batches that count.
    fn cycles(&self) -> u64 {
        let efforts = self.progress.values().flat_map(|own| [&own.for_classes, &own.for_overall]);
        efforts.map(|effort| effort.tally.cycle_count).sum()
    }

    /// Per class and then for the overall figures, the work on their own targets.
    fn own_work(&self) -> Vec<Work> {
        let (cost, starting_cost) = (self.event_cost(), self.starting_cost());
        let mut works = vec![Work::default(); self.wanted.len() + 1];
        for (work, terms) in works.iter_mut().zip(&self.targets().terms) {
            for effort in terms.iter().map(|term| &self.progress(term.target).for_classes) {
                work.spent += effort.events as f64 * cost;
                work.first_round += starting_cost.max(effort.pilot_events() as f64 * cost);
            }
        }
        for effort in self.progress.values().map(|own| &own.for_overall) {
            works[self.wanted.len()].spent += effort.events as f64 * cost;
            works[self.wanted.len()].first_round += effort.pilot_events() as f64 * cost;
        }
        works
    }
}

impl<S: Sampler> Estimator for Rare<S> {
    type Task = Task<S::Learnt>;
    type Tally = (Vec<(Tally, S::Learnt)>, Fragmentation);

    fn plan(&mut self, need: &Need) -> Result<Vec<Self::Task>> {
        let work = self.events * self.event_cost();
        // Under one cycle a second, fixed work would never end.
        let is_stalled = (self.cycles() as f64) < work && work > LONGEST_SEARCH;
        let subtasks = match need.aim {
            Aim::Samples { .. } if is_stalled && !self.is_piloting() => Vec::new(),
            Aim::Samples { .. } => self.plan_for_classes(need, work),
            Aim::Classes if !self.pilots.are_running => self.plan_for_classes(need, work),
            Aim::Classes | Aim::Overall => self.plan_for_overall(need),
        };
        Ok(self.pack(subtasks))
    }

    fn run(&self, task: &Self::Task, mut stream: Stream, stop: &Stop) -> Result<Self::Tally> {
        let (engine, Targets { all, headroom, shares, .. }) = (&*self.engine, self.targets());
        let mut main = MainTrial { state: engine.warmed(task.warm_up, &mut stream, stop)?, stream };
        let mut tallies = Vec::new();
        for subtask in &task.subtasks {
            let target = &all[subtask.target];
            let importance = Importance::new(engine, target, headroom, subtask.aimed_parts);
            let batches = Batches::new(&importance, subtask, headroom, shares);
            tallies.push(self.sampler.sample(batches, &mut main, stop)?);
            engine.check(stop)?;
        }
        let events: u64 = tallies.iter().map(|(tally, _)| tally.events).sum();
        let arrivals = events / EVENTS_PER_PLAIN_ARRIVAL;
        Ok((tallies, engine.fragmentation_from(main.state, arrivals, main.stream, stop)?))
    }

    fn merge(&mut self, task: &Self::Task, (tallies, fragmentation): Self::Tally) {
        self.fragmentation.merge(&fragmentation);
        self.events += 2.0 * task.warm_up as f64;
        for (subtask, (tally, learnt)) in task.subtasks.iter().zip(tallies) {
            self.events += tally.events as f64;
            let is_by_places = self.targets().all[subtask.target].level == Level::Places;
            let progress = self.progress.entry(subtask.target).or_default();
            progress.merge(subtask, &tally, learnt);
            if is_by_places {
                progress.aim_above_atol(subtask, &tally);
            }
        }
    }

    fn is_piloting(&self) -> bool {
        self.pilots.are_running || self.awaits_first_batches()
    }

    fn finish(&self) -> Findings {
        let estimate = |class| self.engine.zero_if_proven(class, self.estimate(class));
        let blocking: Vec<_> = (0..self.wanted.len()).map(estimate).collect();
        let (mut measures, cycles) = (self.diagnostics(), self.cycles());
        measures.push(("events", Measure::Single(self.events)));
        Findings {
            overall: self.overall(&blocking, true),
            figures: self.figures(),
            explanation: format!(
                "Followed {cycles} spells of high occupancy, {}.",
                self.sampler.explanation()
            ),
            samples: cycles,
            work: self.events * self.event_cost(),
            own_work: if S::SUCCEEDS_BY_TARGET { self.own_work() } else { Vec::new() },
            blocking,
            measures,
            ..Findings::default()
        }
    }
}
