//! Plain simulation: independent runs from an empty network, each after its own warm-up.

mod lanes;
mod tally;

use std::sync::Arc;

use serde::Deserialize;

use self::lanes::Uniformised;
use self::tally::{Counter, Counts, Tally, Task};
use crate::calls::engine::Engine;
use crate::lanes::LANES;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Measure, Need, Setup, Stop};
use crate::stats::guards::DRIFT;
use crate::stats::{Doubt, Ratio};
use crate::{Error, Result};

/// The fewest runs in a round.
const RUNS: u64 = 32;
/// Nominal seconds in the first round, and in a long task.
const FIRST_ROUND: f64 = 0.004;
const LONG_TASK: f64 = 0.1;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// Arrivals to discard at the start of each run.
    pub warm_up: Option<u64>,
}

#[derive(Debug, Clone, Default)]
struct Sums {
    classes: Vec<Ratio>,
    overall: Ratio,
    blame: Vec<f64>,
    /// The sum and the sum of squares of the second half's losses less the first's.
    drift: (f64, f64),
}

pub struct Direct {
    engine: Arc<Engine>,
    /// The quicker engine, if the network suits it.
    lanes: Option<Uniformised>,
    /// Classes with too few calls of their own, tested whenever certain other calls arrive.
    probed: Vec<usize>,
    warm_up: u64,
    /// The warm-up that the holding times call for.
    needed: u64,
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
        let classes = setup.network.classes();
        let needed = if setup.wanted.contains(&true) { engine.warm_up()? } else { 0 };
        if options.warm_up.is_some_and(|arrivals| !engine.can_afford_warm_up(arrivals / 10)) {
            return Err(Error::Input("warm_up is too long: every run would take minutes".into()));
        }
        let seldom = 0.5 * engine.arrivals.rate / classes as f64;
        let is_seldom = |&class: &usize| setup.wanted[class] && engine.arrival_rate(class) < seldom;
        Ok(Self {
            lanes: Uniformised::new(&engine),
            probed: (0..classes).filter(is_seldom).collect(),
            warm_up: options.warm_up.unwrap_or(needed),
            is_automatic: options.warm_up.is_none(),
            sums: Sums::default(),
            work: 0.0,
            events: 0.0,
            needed,
            engine,
        })
    }

    pub fn warm_up(&self) -> u64 {
        self.warm_up
    }

    fn arrival_cost(&self) -> f64 {
        self.lanes.as_ref().map_or(2.0 * self.engine.event_cost, |lanes| lanes.arrival_cost)
    }

    /// Whether the runs still remember their empty start.
    fn drifts(&self) -> bool {
        let (runs, (sum, squares)) = (self.sums.overall.count() as f64, self.sums.drift);
        runs >= RUNS as f64 && sum * sum > DRIFT * DRIFT * (squares - sum * sum / runs)
    }

    fn can_restart(&self) -> bool {
        self.is_automatic && self.engine.can_afford_warm_up(4 * self.warm_up)
    }

    /// Any doubt about the warm-up.
    pub fn unsettled(&self) -> Option<Doubt> {
        if self.warm_up < self.needed / 2 {
            Some(Doubt::permanent("the warm-up is too short for the holding times"))
        } else if self.drifts() {
            let reason = "blocking was still drifting after the warm-up";
            Some(Doubt { reason, more: self.can_restart().then_some(1.0) })
        } else {
            None
        }
    }

    fn follow(&self, task: &Task, stream: &mut Stream, stop: &Stop) -> Result<Tally> {
        let (engine, network) = (&*self.engine, &self.engine.network);
        let mut state = engine.warmed(task.warm_up, stream, stop)?;
        let (tests, blame) = (vec![[0; 2]; network.classes()], vec![0.0; network.hops().len()]);
        let mut counter =
            Counter { engine, probed: &self.probed, until_probe: 0, tests, lost: 0.0, blame };
        let mut lost = [0.0; 2];
        for half in &mut lost {
            engine.follow(&mut state, task.arrivals / 2, &mut counter, stream, stop)?;
            *half = std::mem::take(&mut counter.lost);
        }
        let Counter { tests, blame, .. } = counter;
        Ok(Tally::new(vec![Counts { tests, lost, arrivals: task.arrivals }], blame))
    }
}

impl Estimator for Direct {
    type Task = Task;
    type Tally = Tally;

    fn plan(&mut self, need: &Need) -> Result<Vec<Task>> {
        if self.drifts() && self.can_restart() {
            (self.warm_up, self.sums) = (4 * self.warm_up, Sums::default());
        }
        let shortest = 2 * self.warm_up.max(self.engine.network.classes() as u64);
        let first = ((FIRST_ROUND / self.arrival_cost()) as u64).max(RUNS * shortest);
        let total = need.samples(self.sums.overall.size() as u64, first);
        let width = if self.lanes.is_some() { LANES as u64 } else { 1 };
        let longest = ((LONG_TASK / self.arrival_cost()) as u64 / width).max(2 * shortest);
        let least =
            if need.target.is_some() && self.sums.overall.count() == 0 { 2 } else { shortest };
        let arrivals =
            total.div_ceil(RUNS.max(4 * width)).clamp(least, longest).next_multiple_of(2);
        // Longer runs can spare a longer warm-up, which guards against slow drifts.
        let warm_up =
            if self.is_automatic { self.warm_up.max(arrivals / 32) } else { self.warm_up };
        Ok(vec![Task { warm_up, arrivals }; total.div_ceil(arrivals * width).min(1 << 14) as usize])
    }

    fn run(&self, task: &Task, mut stream: Stream, stop: &Stop) -> Result<Tally> {
        match &self.lanes {
            Some(lanes) => lanes.follow(task, &mut stream, stop),
            None => self.follow(task, &mut stream, stop),
        }
    }

    fn merge(&mut self, task: &Task, tally: Tally) {
        let cost = self.arrival_cost();
        let sums = &mut self.sums;
        sums.blame.resize(self.engine.network.hops().len(), 0.0);
        tally.blame.into_iter().for_each(|(hop, times)| sums.blame[hop] += times);
        for run in tally.runs {
            sums.classes.resize(run.tests.len(), Ratio::default());
            for (ratio, [blocked, tested]) in sums.classes.iter_mut().zip(run.tests) {
                ratio.add(f64::from(blocked), f64::from(tested));
            }
            sums.overall.add(run.lost[0] + run.lost[1], run.arrivals as f64);
            let rise = (run.lost[1] - run.lost[0]) / (run.arrivals.max(1) as f64).sqrt();
            sums.drift = (sums.drift.0 + rise, sums.drift.1 + rise * rise);
            self.work += (task.warm_up + run.arrivals) as f64 * cost;
            self.events += 2.0 * (task.warm_up + run.arrivals) as f64 - run.lost[0] - run.lost[1];
        }
    }

    fn finish(&self) -> Findings {
        let doubt = self.unsettled();
        let judge = |ratio: &Ratio| ratio.share().doubted(doubt);
        let (runs, arrivals) = (self.sums.overall.count(), self.sums.overall.size() as u64);
        Findings {
            blocking: self.sums.classes.iter().map(judge).collect(),
            ln_overall_stderr: Some(self.sums.overall.share().ln_stderr),
            ln_refusal: (runs > 0).then(|| self.sums.blame.iter().map(|sum| sum.ln()).collect()),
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
        }
    }
}
