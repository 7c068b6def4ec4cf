//! The Gibbs sampler, filtered or plain, with a chain in every lane.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::chains::Record;
use super::filter::Filter;
use super::hits::allow_for_unseen;
use super::mixing::{Mixing, NOT_MIXING, Pool, Saved, Start};
use super::model::Model;
use super::strips::Strips;
use crate::ProductForm;
use crate::lanes::{LANES, Sums};
use crate::random::Stream;
use crate::run::{Estimator, Findings, Measure, Need, Setup, Stop};
use crate::stats::{Estimate, Ratio};
use crate::{Error, Result};

/// The relative error that single-precision tables leave.
const TABLE_ROUNDING: f64 = 1e-7;
/// Sweeps of all lanes in the first round.
const FIRST_SWEEPS: u64 = 512;
/// Nominal seconds of the longest task, unless warm-up calls for more.
const TASK_SECONDS: f64 = 0.05;

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub filtered: bool,
    /// Sweeps before each chain is measured. By default a pilot decides.
    pub warm_up: Option<u32>,
}

impl Default for Options {
    fn default() -> Self {
        Self { filtered: true, warm_up: None }
    }
}

#[derive(Serialize, Deserialize)]
pub enum Task {
    Pilot,
    Sweep(Start, usize),
}

#[derive(Serialize, Deserialize)]
pub enum Tally {
    Pilot(Mixing),
    /// Blocking by place in the model and then overall; refusals by strip; the chains.
    Sweep(Vec<Ratio>, Vec<u32>, Option<Saved>),
}

pub struct Gibbs {
    model: Arc<Model>,
    options: Options,
    /// By place in the model, if filtered.
    filters: Vec<Arc<Filter>>,
    /// By place, what a unit of the class's sum adds to the overall blocking.
    shares: Vec<f64>,
    strips: Arc<Strips>,
    mixing: Option<Mixing>,
    pool: Pool,
    blocking: Vec<Ratio>,
    refusals: Vec<f64>,
    /// Sweeps of all lanes: those measured, and all.
    sweeps: (u64, u64),
}

impl Gibbs {
    pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<Self> {
        let model = Arc::new(Model::new(setup.network, setup.stop)?);
        Self::on(&model, &Arc::new(Strips::new(setup.network)), setup, options)
    }

    pub fn on(
        model: &Arc<Model>,
        strips: &Arc<Strips>,
        setup: Setup<ProductForm>,
        options: Options,
    ) -> Result<Self> {
        if options.warm_up == Some(0) {
            return Err(Error::Input("warm_up must be at least 1 sweep".into()));
        }
        let mut filters = Vec::new();
        if options.filtered {
            let by_class = Filter::of_classes(setup.network, setup.stop)?;
            filters.extend(model.classes.iter().map(|class| by_class[class.index].clone()));
        }
        let shares = setup.network.arrival_shares();
        let share = |(place, class): (usize, &super::model::Class)| {
            let scale = filters.get(place).map_or(1.0, |filter| filter.ln_largest.exp());
            if setup.wanted[class.index] { shares[class.index] * scale } else { 0.0 }
        };
        Ok(Self {
            model: model.clone(),
            options,
            shares: model.classes.iter().enumerate().map(share).collect(),
            filters,
            strips: strips.clone(),
            mixing: None,
            pool: Pool::new(model),
            blocking: vec![Ratio::default(); model.classes.len() + 1],
            refusals: vec![0.0; strips.len()],
            sweeps: (0, 0),
        })
    }

    pub fn mixing(&self) -> Option<Mixing> {
        self.mixing
    }

    /// Warm chains, once there are any.
    pub fn warm_chains(&self) -> Option<Saved> {
        self.pool.ancestor.clone()
    }

    /// The nominal seconds of the sweeps that were measured.
    pub fn measured_seconds(&self) -> f64 {
        self.sweeps.0 as f64 * self.model.sweep_cost()
    }

    /// The class's blocking so far.
    pub fn estimate(&self, class: usize) -> Estimate {
        let place = self.model.places[class];
        let tally = &self.blocking[place];
        let mut estimate = tally.estimate();
        if tally.count() == 0 {
            return estimate;
        }
        estimate = allow_for_unseen(estimate, estimate.value() * tally.size(), TABLE_ROUNDING);
        let ln_largest = self.filters.get(place).map_or(0.0, |filter| filter.ln_largest);
        estimate.ln_value += ln_largest;
        estimate.ln_stderr += ln_largest;
        let has_mixed = self.mixing.is_some_and(|mixing| mixing.has_mixed);
        estimate.doubted((!has_mixed).then_some(NOT_MIXING))
    }

    fn measure(
        &self,
        start: &Start,
        sweeps: usize,
        mut stream: Stream,
        stop: &Stop,
    ) -> Result<Tally> {
        let mut chains = start.chains(&self.model, &mut stream, stop)?;
        let mut sums = vec![Sums::default(); self.model.classes.len()];
        let mut refusals = vec![0; self.strips.len()];
        // Links are looked at, for blame, seldom enough to cost little.
        let run = (200 / self.model.classes.len()).max(8);
        for done in (0..sweeps).step_by(run) {
            let measure = match self.options.filtered {
                true => Record::Filtered(&self.filters, &mut sums),
                false => Record::Blocked(&mut sums),
            };
            chains.sweep(&self.model, run.min(sweeps - done), measure, stop)?;
            self.strips.count(&chains.spare, &mut refusals);
        }
        let mut overall = Sums::default();
        for (sums, share) in sums.iter().zip(&self.shares) {
            overall.0.iter_mut().zip(&sums.0).for_each(|(overall, sum)| *overall += share * sum);
        }
        let tally = |sums: &Sums| Ratio::of_equals(&sums.0, sweeps as f64);
        let blocking = sums.iter().chain([&overall]).map(tally).collect();
        Ok(Tally::Sweep(blocking, refusals, start.save(chains)))
    }
}

impl Estimator for Gibbs {
    type Task = Task;
    type Tally = Tally;

    fn plan(&mut self, need: &Need) -> Result<Vec<Task>> {
        let Some(Mixing { warm_up, .. }) = self.mixing else { return Ok(vec![Task::Pilot]) };
        let lanes = LANES as u64;
        // A chain shorter than half its warm-up would be mostly waste.
        let least = (warm_up as u64 / 2).max(32);
        let first = FIRST_SWEEPS.max(2 * least);
        let sweeps = need.samples(self.sweeps.0 * lanes, first * lanes).div_ceil(lanes);
        let most = ((TASK_SECONDS / self.model.sweep_cost()) as u64).max(16 * least);
        let ample = (4 * least).min(sweeps / 2).max(least.min(sweeps));
        let sizes = Need::split(sweeps, ample, most).into_iter().enumerate();
        Ok(sizes
            .map(|(slot, size)| Task::Sweep(self.pool.start(slot, warm_up), size as usize))
            .collect())
    }

    fn run(&self, task: &Task, stream: Stream, stop: &Stop) -> Result<Tally> {
        match task {
            Task::Pilot => Mixing::measure(&self.model, stream, stop).map(Tally::Pilot),
            Task::Sweep(start, sweeps) => self.measure(start, *sweeps, stream, stop),
        }
    }

    fn merge(&mut self, task: &Task, tally: Tally) {
        match (task, tally) {
            (_, Tally::Pilot(mixing)) => {
                let warm_up = self.options.warm_up.map_or(mixing.warm_up, |sweeps| sweeps as usize);
                // A warm-up that the caller sets too short leaves the start in the estimate.
                let has_mixed = mixing.has_mixed && 2 * warm_up >= mixing.warm_up;
                self.mixing = Some(Mixing { warm_up, has_mixed, ..mixing });
                self.sweeps.1 += mixing.sweeps as u64;
            }
            (Task::Sweep(start, sweeps), Tally::Sweep(blocking, refusals, saved)) => {
                self.blocking.iter_mut().zip(&blocking).for_each(|(sum, part)| sum.merge(part));
                self.refusals.iter_mut().zip(refusals).for_each(|(sum, n)| *sum += f64::from(n));
                self.sweeps.0 += *sweeps as u64;
                self.sweeps.1 += (start.sweeps + sweeps) as u64;
                self.pool.put(start, saved);
            }
            (Task::Pilot, Tally::Sweep(..)) => {}
        }
    }

    fn is_piloting(&self) -> bool {
        self.sweeps.0 == 0
    }

    fn finish(&self) -> Findings {
        let network = &self.model.network;
        let warm_up = self.mixing.map_or(0, |mixing| mixing.warm_up);
        let kind = if self.options.filtered { "Filtered" } else { "Plain" };
        Findings {
            blocking: (0..network.classes()).map(|class| self.estimate(class)).collect(),
            ln_overall_stderr: Some(self.blocking[network.classes()].estimate().ln_stderr),
            ln_refusal: Some(self.strips.ln_refusal(&self.refusals)),
            samples: self.sweeps.0 * LANES as u64,
            work: self.sweeps.1 as f64 * self.model.sweep_cost(),
            explanation: format!(
                "{kind} Gibbs sampling, with a warm-up of {warm_up} sweeps for each chain."
            ),
            measures: vec![("warm_up", Measure::Single(warm_up as f64))],
        }
    }
}
