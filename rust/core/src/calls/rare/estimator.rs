//! Rounds of turns: each task is one backbone, on which several targets take theirs.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::batches::{Batches, Kind, Options, PILOT, Tally, Tuning, Turn};
use super::for_overall::ForOverall;
use super::progress::Targets;
use super::{for_classes, report};
use crate::calls::cycles::distance::headroom;
use crate::calls::cycles::importance::Importance;
use crate::calls::cycles::targets::Level;
use crate::calls::engine::Engine;
use crate::random::Stream;
use crate::run::{
    Aim, Estimator, Figure, Figures, Findings, Goal, Measure, Need, Setup, Stop, Work,
};
use crate::stats::guards::ENOUGH_BATCHES;
use crate::stats::{Estimate, Overall, Z95};
use crate::{Error, Result};

/// Each bandwidth has its own rates at every level.
const MOST_WIDTHS: usize = 512;
/// Nominal seconds: of a long task, and of the longest first round that is attempted.
const LONG_TASK: f64 = 0.05;
const LONGEST_START: f64 = 120.0;
/// Nominal seconds that a round for the classes may take, or this share of the work so far. The
/// worst classes come first, so that they are done if the run is stopped.
const ROUND: (f64, f64) = (2.0, 0.25);
/// Nominal seconds after which fixed work gives up on a backbone that begins next to no cycles.
const SEARCH: f64 = 3.0;
/// Splitting reaches a relative variance of 1 in about one step for each squared e-fold of rarity.
/// A step is one holding time of the network, and at least so many events.
const EVENTS_PER_STEP: f64 = 5.0;

#[derive(Debug, Serialize, Deserialize)]
pub struct Task {
    warm_up: u64,
    turns: Vec<Turn>,
}

pub struct Rare {
    engine: Arc<Engine>,
    options: Options,
    goal: Goal,
    targets: Targets,
    for_overall: ForOverall,
    headroom: Vec<f32>,
    /// Per link, the arrival rate of the classes whose first path it is on.
    link_rates: Vec<f64>,
    /// False if there are too many different bandwidths.
    pub is_possible: bool,
    pub warm_up: u64,
    /// Per class, the log of what is known of its blocking from elsewhere.
    pub ln_rough: Vec<f64>,
    /// Arrivals and departures so far, warm-ups included.
    pub events: f64,
}

impl Rare {
    pub fn new(setup: Setup, kind: Kind, options: Options) -> Result<Self> {
        if options.subsample.is_some_and(|cycles| !(1e-3..=1e6).contains(&cycles)) {
            return Err(Error::Input("subsample must be between 0.001 and 1,000,000".into()));
        }
        let rare = Self::on(Arc::new(Engine::new(setup.network)?), setup, kind, options)?;
        if !rare.is_possible {
            return Err(Error::Method(format!(
                "this method takes at most {MOST_WIDTHS} different bandwidths. Use 'auto' or 'direct'"
            ).into()));
        }
        let seconds = rare.starting_cost() * rare.targets.all.len() as f64;
        let is_aimed = setup.goal.aim == Aim::Overall;
        if seconds > LONGEST_START && rare.targets.all.len() > 1 && !is_aimed {
            return Err(Error::Method(format!(
                "this method follows the whole network once for each class or link, and a first \
                 answer would take about {seconds:.0} s of CPU time. Ask for a few with classes=, \
                 or use 'auto'"
            ).into()));
        }
        Ok(rare)
    }

    pub fn on(engine: Arc<Engine>, setup: Setup, kind: Kind, options: Options) -> Result<Self> {
        let (network, wanted) = (setup.network, setup.wanted);
        let widths: BTreeSet<_> = network.hops().iter().map(|hop| hop.units).collect();
        let is_possible = widths.len() <= MOST_WIDTHS;
        let link_rate = |link: usize| {
            let first =
                network.users(link).iter().filter(|u| u.path == network.paths(u.class).start);
            first.map(|user| engine.arrival_rate(user.class)).sum()
        };
        let wanted: Vec<_> = wanted.iter().map(|&wanted| wanted && is_possible).collect();
        let targets = Targets::new(kind, network, &wanted);
        Ok(Self {
            warm_up: if targets.all.is_empty() { 0 } else { engine.warm_up()? },
            link_rates: (0..network.links()).map(link_rate).collect(),
            for_overall: ForOverall::new(&targets),
            headroom: headroom(network),
            ln_rough: vec![f64::NEG_INFINITY; network.classes()],
            goal: setup.goal.clone(),
            events: 0.0,
            engine,
            options,
            is_possible,
            targets,
        })
    }

    /// Nominal seconds per event, with the level kept and copies made.
    fn event_cost(&self) -> f64 {
        let network = &self.engine.network;
        (1.5 + 0.3 * (network.path_count() / network.classes()) as f64) * self.engine.event_cost
    }

    /// The arrivals of the shortest batch and of a usual one. Those as long as the warm-up are all
    /// but independent, and shorter ones of one target never follow each other.
    fn batch_lengths(&self) -> (u64, u64) {
        match self.targets.kind {
            Kind::Splitting => ((self.warm_up / 6).max(self.warm_up.min(200)), self.warm_up),
            Kind::Cluster(_) | Kind::Link => (2 * self.warm_up, 2 * self.warm_up),
        }
    }

    /// Nominal seconds for the pilot and the first round of one target.
    fn starting_cost(&self) -> f64 {
        let backbone = 2 * ENOUGH_BATCHES * self.batch_lengths().1;
        0.005 + (6 * backbone + 10 * self.ln_rough.len() as u64) as f64 * self.event_cost()
    }

    /// Whether so many classes can be started in reasonable time.
    pub fn can_start(&self, classes: usize) -> bool {
        self.is_possible
            && self.starting_cost() * classes.min(self.targets.all.len()) as f64 <= LONGEST_START
    }

    /// A rough forecast of the nominal seconds that take blocking of this size to this relative
    /// error, where the level is that of this class.
    fn cost(&self, class: usize, ln_blocking: f64, rtol: f64) -> f64 {
        let network = &self.engine.network;
        let local: f64 = network.first_path(class).iter().map(|h| self.link_rates[h.link]).sum();
        let (rate, depth) = (self.engine.arrivals.rate, 4.0 - ln_blocking);
        let events = match self.main_target(class).map(|target| self.targets.all[target].function) {
            // Each event on a full link moves its level, but places open and close more slowly.
            Some(Level::Link(_)) => {
                EVENTS_PER_STEP * (rate / local).clamp(1.0, network.links() as f64)
            }
            _ => 2.0 * rate.max(EVENTS_PER_STEP),
        };
        events * depth * depth * self.event_cost() * (Z95 / rtol.max(1e-4)).powi(2)
    }

    /// The same for a class's own tolerance. `ln_blocking` is a guess.
    pub fn class_cost(&self, class: usize, ln_blocking: f64) -> f64 {
        let tolerance = self.goal.tolerances[class];
        let (atol, rtol) = (tolerance.atol, tolerance.rtol_at(ln_blocking).min(0.3));
        self.starting_cost() + self.cost(class, ln_blocking.max(atol.ln()), rtol)
    }

    /// The same for the overall figures: a pilot for every target, and then about one class's work.
    pub fn overall_cost(&self, ln_blocking: f64, rtol: f64) -> f64 {
        let (targets, depth) = (&self.targets.all, 2.0 - ln_blocking);
        let pilot = 15.0 * self.batch_lengths().0 as f64 * depth * self.event_cost();
        let costs =
            targets.iter().map(|target| self.cost(target.parts[0].class, ln_blocking, rtol));
        targets.len() as f64 * pilot + 1.5 * costs.sum::<f64>() / targets.len().max(1) as f64
    }

    /// The target that is likely to hold most of the class's blocking. Classes with the same one
    /// share their work.
    pub fn main_target(&self, class: usize) -> Option<usize> {
        let bound =
            |&&(target, part): &&(usize, usize)| self.targets.all[target].parts[part].ln_bound;
        self.targets.terms[class]
            .iter()
            .max_by(|a, b| bound(a).total_cmp(&bound(b)))
            .map(|term| term.0)
    }

    /// Nominal seconds that these classes still need, given what is known of each.
    pub fn work_ahead(&self, classes: impl Iterator<Item = usize>, blocking: &[Estimate]) -> f64 {
        let mut ahead = vec![0.0f64; self.targets.all.len()];
        for class in classes.filter(|&class| !self.targets.is_too_rare(class)) {
            let (Some(target), estimate) = (self.main_target(class), &blocking[class]) else {
                continue;
            };
            let excess = self.goal.tolerances[class].excess(estimate);
            let spent = self.targets.progress[target].for_classes.events as f64 * self.event_cost();
            let seconds = match estimate.doubt {
                _ if estimate.ln_bound < self.goal.tolerances[class].atol.ln() => 0.0,
                None if excess <= 1.0 || spent > 0.0 => spent * (excess - 1.0),
                // What has not been seen is taken to lie as far again beyond what could have been.
                _ if !estimate.ln_value.is_finite() => {
                    self.class_cost(class, (2.0 * estimate.ln_stderr).min(-16.0)) - spent
                }
                _ => self.class_cost(class, estimate.ln_value) - spent,
            };
            ahead[target] = ahead[target].max(seconds);
        }
        ahead.iter().sum()
    }

    /// Whether a bound puts the class's blocking beyond the reach of simulation.
    pub fn is_too_rare(&self, class: usize) -> bool {
        self.targets.is_too_rare(class)
    }

    /// See [`Targets::overall`].
    pub fn overall(&self, with_bounds: bool) -> Option<Overall<Estimate>> {
        self.targets.overall(with_bounds)
    }

    fn seconds(&self, turn: &Turn) -> f64 {
        match &turn.tuning {
            Some(tuning) if turn.batches > 0 => {
                tuning.events_per_arrival
                    * (turn.batches * turn.arrivals) as f64
                    * self.event_cost()
            }
            _ if turn.is_for_overall => 200.0 * turn.arrivals as f64 * self.event_cost(),
            _ => PILOT.1 / 4.0,
        }
    }

    /// Cuts long turns and joins short ones, into tasks that share their threads evenly and spend
    /// little on warm-ups.
    fn pack(&self, turns: Vec<Turn>) -> Vec<Task> {
        let seconds: f64 = turns.iter().map(|turn| self.seconds(turn)).sum();
        let warm_up = 2.0 * self.warm_up as f64 * self.engine.event_cost;
        let size = (seconds / 16.0).min(LONG_TASK).max(20.0 * warm_up).max(5e-4).max(seconds / 1e4);
        let mut pieces = Vec::new();
        for turn in turns {
            let is_short = turn.arrivals < self.batch_lengths().1;
            let count =
                if is_short { turn.batches } else { (self.seconds(&turn) / size).ceil() as u64 };
            let count = count.min(turn.batches).max(1);
            let piece = |index: u64| {
                (index, Turn { batches: (turn.batches + index) / count, ..turn.clone() })
            };
            pieces.extend((0..count).map(piece));
        }
        // Targets take turns, so that a stop leaves something for each.
        pieces.sort_by_key(|(index, _)| *index);
        let (mut tasks, mut filled) = (Vec::<Task>::new(), f64::INFINITY);
        for (_, turn) in pieces {
            let seconds = self.seconds(&turn);
            match tasks.last_mut().filter(|task| {
                filled + 0.5 * seconds < size
                    && task.turns.iter().all(|own| own.target != turn.target)
            }) {
                Some(task) => task.turns.push(turn),
                None => {
                    tasks.push(Task { warm_up: self.warm_up, turns: vec![turn] });
                    filled = 0.0;
                }
            }
            filled += seconds;
        }
        tasks
    }

    fn cycles(&self) -> u64 {
        let progress = self.targets.progress.iter();
        progress
            .map(|own| own.for_classes.tally.cycle_count + own.for_overall.tally.cycle_count)
            .sum()
    }

    /// Per class and then for the overall figures, the work on their own targets.
    fn own_work(&self) -> Vec<Work> {
        let (progress, first_round) = (&self.targets.progress, self.starting_cost());
        let seconds = |events: u64| events as f64 * self.event_cost();
        let of_class = |terms: &Vec<(usize, usize)>| {
            let spent = seconds(terms.iter().map(|term| progress[term.0].for_classes.events).sum());
            Work { spent, first_round: first_round * terms.len() as f64 }
        };
        let overall = progress.iter().map(|own| &own.for_overall);
        let spent = seconds(overall.clone().map(|effort| effort.events).sum());
        let first_round = seconds(overall.map(|effort| effort.events - effort.tally.events).sum());
        self.targets.terms.iter().map(of_class).chain([Work { spent, first_round }]).collect()
    }
}

impl Estimator for Rare {
    type Task = Task;
    type Tally = Vec<(Tally, Tuning)>;

    fn plan(&mut self, need: &Need) -> Result<Vec<Task>> {
        let (lengths, work) = (self.batch_lengths(), self.events * self.event_cost());
        if !need.aim.is_fixed() && (need.aim.is_for_overall() || self.for_overall.is_piloting) {
            let turns = self.for_overall.plan(&self.targets, need.overall.shortfall(), lengths);
            return Ok(self.pack(turns));
        }
        if need.aim.is_fixed()
            && (self.cycles() as f64) < work
            && work > SEARCH
            && !self.is_piloting()
        {
            return Ok(Vec::new());
        }
        let mut turns =
            for_classes::plan(&self.targets, need, &self.goal, lengths.1, &self.ln_rough);
        if !need.aim.is_fixed() && self.targets.kind == Kind::Splitting && !self.is_piloting() {
            let mut left = ROUND.0.max(ROUND.1 * work);
            turns.retain(|turn| {
                // A pilot commits its target to a first round too.
                let seconds =
                    self.seconds(turn) + if turn.batches == 0 { self.starting_cost() } else { 0.0 };
                left -= seconds;
                left + seconds > 0.0
            });
        }
        Ok(self.pack(turns))
    }

    fn run(&self, task: &Task, mut stream: Stream, stop: &Stop) -> Result<Self::Tally> {
        let mut backbone = (self.engine.warmed(task.warm_up, &mut stream, stop)?, stream);
        let mut tallies = Vec::new();
        for turn in &task.turns {
            let importance = Importance::new(
                &self.engine,
                &self.targets.all[turn.target],
                &self.headroom,
                turn.is_for_overall,
            );
            let batches = Batches::new(&importance, turn, &self.targets.shares, backbone, stop);
            let tally;
            (tally, backbone) = batches.run(self.targets.kind, self.options)?;
            tallies.push(tally);
        }
        Ok(tallies)
    }

    fn merge(&mut self, task: &Task, tallies: Self::Tally) {
        self.events += 2.0 * task.warm_up as f64;
        for (turn, (tally, learnt)) in task.turns.iter().zip(tallies) {
            self.events += tally.events as f64;
            Arc::make_mut(&mut self.targets.progress[turn.target]).merge(turn, &tally, learnt);
        }
    }

    fn is_piloting(&self) -> bool {
        self.for_overall.is_piloting || for_classes::is_piloting(&self.targets)
    }

    fn finish(&self) -> Findings {
        let targets = &self.targets;
        let estimate = |class| self.engine.zero_if_proven(class, targets.estimate(class));
        let mut measures = report::measures(targets);
        measures.push(("events", Measure::Single(self.events)));
        Findings {
            blocking: (0..targets.terms.len()).map(estimate).collect(),
            overall: targets.overall(true),
            figures: Figures::default()
                .with(Figure::LN_TIME_CONGESTION, report::ln_time_congestion(targets))
                .with(Figure::LN_REFUSAL, report::ln_refusal(targets, &self.engine.network)),
            explanation: report::explanation(targets.kind, self.cycles()),
            samples: self.cycles(),
            work: self.events * self.event_cost(),
            // ISSC fails for all classes alike, so it is judged by all its work.
            own_work: if targets.kind == Kind::Splitting { self.own_work() } else { Vec::new() },
            measures,
            ..Findings::default()
        }
    }
}
