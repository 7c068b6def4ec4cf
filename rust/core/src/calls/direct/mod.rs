//! Plain simulation: independent runs, each after its own warm-up.
//!
//! Overflow can give a network two stable regimes (Gibbens, Hunt and Kelly, "Bistability in
//! Communication Networks"), so where it can, every other run starts from congestion.

mod counter;
mod lanes;
mod options;
mod ordered;
mod sums;
mod tally;
mod unseen;

use std::sync::Arc;

pub use self::counter::is_counted;
use self::counter::{Counter, Probes};
use self::lanes::Uniformised;
pub use self::options::{Options, Tuning};
pub use self::ordered::OrderedRun;
use self::sums::{Regimes, Sums};
pub use self::tally::{Counts, Tally, Task};
use crate::calls::engine::{Engine, Fragmentation};
use crate::lanes::LANES;
use crate::random::Stream;
use crate::run::{Estimator, Figure, Figures, Findings, Measure, Need, Note, Setup, Stop};
use crate::stats::{Doubt, Estimate, Reason, Weighting};
use crate::{Error, Result};

pub struct Direct {
    engine: Arc<Engine>,
    /// The quicker engine, if the network suits it.
    lanes: Option<Uniformised>,
    /// Whether runs are on the ordered clock.
    is_ordered: bool,
    probes: Probes,
    tuning: Tuning,
    warm_up: u64,
    /// The warm-up that the holding times call for.
    needed: u64,
    /// Whether the warm-up may be lengthened, as the user has not set it.
    is_automatic: bool,
    sums: Sums,
    work: f64,
    /// Arrivals and departures so far, warm-ups included.
    pub events: f64,
}

impl Direct {
    pub fn new(setup: Setup, options: Options) -> Result<Self> {
        Self::on(Arc::new(Engine::new(setup.network)?), setup, &options)
    }

    pub fn on(engine: Arc<Engine>, setup: Setup, options: &Options) -> Result<Self> {
        let needed = engine.warm_up_for(setup.wanted)?;
        // A user may ask for ten times the longest warm-up that would be chosen here.
        if options.warm_up.is_some_and(|arrivals| !engine.can_afford_warm_up(arrivals / 10)) {
            return Err(Error::Input("warm_up is too long: every run would take minutes".into()));
        }
        Ok(Self {
            lanes: Uniformised::new(&engine),
            is_ordered: engine.paths.parameters.needs_history(),
            probes: Probes::new(&engine, setup.wanted, &options.tuning),
            tuning: options.tuning,
            warm_up: options.warm_up.unwrap_or(needed),
            is_automatic: options.warm_up.is_none(),
            sums: Sums::default(),
            work: 0.0,
            events: 0.0,
            needed,
            engine,
        })
    }

    /// Follows one run at a time, whose events depend on its stream and its clock alone.
    pub fn for_race(self, is_ordered: bool) -> Self {
        Self { lanes: None, is_ordered, ..self }
    }

    pub fn warm_up(&self) -> u64 {
        self.warm_up
    }

    pub fn fragmentation(&self) -> &Fragmentation {
        &self.sums.fragmentation
    }

    pub fn arrival_cost(&self) -> f64 {
        self.lanes.as_ref().map_or(self.engine.call_cost(), |lanes| lanes.arrival_cost)
    }

    /// Whether the runs remember their start, and a longer warm-up is worth trying.
    pub fn should_restart(&self) -> bool {
        let is_stable = self.sums.two_regimes().is_some()
            && self.warm_up > self.needed
            && self.work > self.tuning.stable_after;
        let longer = self.tuning.restart_growth * self.warm_up;
        let can_restart = self.is_automatic && self.engine.can_afford_warm_up(longer);
        (self.sums.drifts() || self.sums.sides_differ()) && can_restart && !is_stable
    }

    /// Throws the counts away, to start again with a longer warm-up.
    pub fn restart(&mut self) {
        (self.warm_up, self.sums) = (self.tuning.restart_growth * self.warm_up, Sums::default());
    }

    /// Any doubt about the warm-up.
    pub fn unsettled(&self) -> Option<Doubt> {
        let reason = if self.warm_up < self.needed / 2 {
            return Some(Doubt::permanent(Reason::ShortWarmUp));
        } else if self.sums.sides_differ() {
            Reason::StartsDisagree
        } else if self.sums.drifts() {
            Reason::Drifting
        } else {
            return None;
        };
        Some(Doubt { reason, more: self.should_restart().then_some(1.0) })
    }

    fn figures(&self) -> Figures {
        let sums = &self.sums;
        let ln_refusal = (sums.runs() > 0).then(|| sums.blame.iter().map(|sum| sum.ln()).collect());
        let mut figures = Figures::default()
            .with(Figure::LN_TIME_CONGESTION, sums.ln_time_congestion())
            .with(Figure::PATH_SHARES, sums.path_shares(&self.engine.network))
            .with(Figure::LN_REFUSAL, ln_refusal)
            .with(Figure::FRAGMENTATION, sums.fragmentation.means());
        self.engine.add_causes(&mut figures, |class| sums.causes(class));
        figures
    }

    /// The part of this `overall` blocking's error that allows for calls which were hardly seen.
    pub fn unseen_error(&self, by: Weighting, overall: &Estimate) -> f64 {
        let unseen = self.sums.unseen(&self.engine);
        unseen.map_or(0.0, |unseen| unseen.of_overall(by, overall))
    }

    fn follow(&self, task: &Task, stream: &mut Stream, stop: &Stop) -> Result<Tally> {
        let engine = &*self.engine;
        let mut state =
            engine.congested(u64::from(task.is_congested) * self.needed / 2, stream, stop)?;
        engine.follow(&mut state, task.warm_up, &mut (), stream, stop)?;
        let choices = Stream::new(stream.bits(), 0);
        let mut counter = Counter::new(engine, &self.probes, &self.tuning, task, choices);
        engine.follow(&mut state, task.arrivals / 2, &mut counter, stream, stop)?;
        counter.end_first_half();
        engine.follow(&mut state, task.arrivals / 2, &mut counter, stream, stop)?;
        Ok(counter.tally())
    }
}

impl Estimator for Direct {
    type Task = Task;
    type Tally = Tally;

    fn plan(&mut self, need: &Need) -> Result<Vec<Task>> {
        if self.should_restart() {
            self.restart();
        }
        let tuning = &self.tuning;
        // A tally takes time for each class, so a run must outweigh that too.
        let shortest =
            tuning.warm_ups_per_run * self.warm_up.max(self.engine.network.classes() as u64);
        let first = ((tuning.first_round / self.arrival_cost()) as u64).max(tuning.runs * shortest);
        let total = need.samples(self.sums.arrivals() as u64, first);
        let runs_per_task = if self.lanes.is_some() { LANES as u64 } else { 1 };
        let longest =
            ((tuning.long_task / self.arrival_cost()) as u64 / runs_per_task).max(2 * shortest);
        let least = if need.aim.is_fixed() && self.sums.runs() == 0 { 2 } else { shortest };
        let arrivals = total
            .div_ceil(tuning.runs.max(tuning.fewest_tasks * runs_per_task))
            .clamp(least, longest)
            .next_multiple_of(2);
        let warm_up = if self.is_automatic {
            self.warm_up.max(arrivals / tuning.run_per_warm_up)
        } else {
            self.warm_up
        };
        let (done, has_sides) = (self.sums.runs(), self.engine.network.can_be_bistable());
        let task =
            |run: u64| Task { warm_up, arrivals, is_congested: has_sides && (done + run) % 2 == 1 };
        Ok((0..total.div_ceil(arrivals * runs_per_task).min(tuning.most_tasks)).map(task).collect())
    }

    fn run(&self, task: &Task, mut stream: Stream, stop: &Stop) -> Result<Tally> {
        match &self.lanes {
            Some(lanes) => lanes.follow(task, &mut stream, stop),
            None if self.is_ordered => ordered::follow(self, task, &mut stream, stop),
            None => self.follow(task, &mut stream, stop),
        }
    }

    fn merge(&mut self, task: &Task, tally: Tally) {
        for run in &tally.runs {
            self.work +=
                (task.warm_up + run.arrivals.max(task.arrivals)) as f64 * self.arrival_cost();
            self.events += 2.0 * (task.warm_up + run.arrivals) as f64 - run.lost();
            // A dropped call's last move is its departure.
            let with_warm_up = 1.0 + task.warm_up as f64 / task.arrivals as f64;
            self.events += (run.moves as f64 - run.dropped) * with_warm_up;
        }
        self.sums.add(&self.engine.network, task, tally);
    }

    fn finish(&self) -> Findings {
        let (sums, doubt) = (&self.sums, self.unsettled());
        // Runs that have not settled bound nothing.
        let judge =
            |own: Estimate| doubt.map_or(own, |_| Estimate { ln_bound: 0.0, ..own }.doubted(doubt));
        let (runs, arrivals) = (sums.runs(), sums.arrivals() as u64);
        let unseen = sums.unseen(&self.engine);
        let classes = unseen.iter().flat_map(|unseen| sums.classes(&self.engine, unseen));
        let classes = classes.map(judge).enumerate();
        let bistable = |Regimes { empty, congested }| Note::Bistable { empty, congested };
        Findings {
            blocking: classes.map(|(class, own)| self.engine.zero_if_proven(class, own)).collect(),
            overall: unseen.as_ref().map(|unseen| sums.overall(&self.engine, unseen).map(judge)),
            figures: self.figures(),
            notes: sums.two_regimes().map(bistable).into_iter().collect(),
            samples: arrivals,
            work: self.work,
            explanation: format!(
                "Followed {arrivals} calls in {runs} independent runs, each after a warm-up of at \
                 least {} calls.",
                self.warm_up
            ),
            measures: vec![
                ("warm_up", Measure::Single(self.warm_up as f64)),
                ("runs", Measure::Single(runs as f64)),
                ("events", Measure::Single(self.events)),
            ],
            ..Findings::default()
        }
    }
}
