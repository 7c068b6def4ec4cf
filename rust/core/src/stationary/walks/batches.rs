//! Warm-up, thinning and batch means, for any kind of sweep.

use serde::{Deserialize, Serialize};

use crate::ProductForm;
use crate::lanes::{LANES, Lanes, Sums};
use crate::random::Stream;
use crate::run::{Estimator, Findings, Measure, Need, Setup, Stop};
use crate::stationary::chains::Chains;
use crate::stationary::hits::{ENOUGH_HITS, allow_for_unseen};
use crate::stationary::mixing::{Mixing, NOT_MIXING, Pool, Saved, Start};
use crate::stationary::model::Model;
use crate::stationary::strips::Strips;
use crate::stats::{Doubt, Estimate, Ratio};
use crate::{Error, Result};

/// The relative error that single-precision tables leave.
const ROUNDING: f64 = 1e-5;
/// Sweeps of all lanes in the first round.
const FIRST_SWEEPS: u64 = 512;
/// Nominal seconds of the longest task, unless warm-up calls for more.
const TASK_SECONDS: f64 = 0.03;
/// Nominal seconds of the longest batch that a caller may ask for.
const LONGEST_BATCH: f64 = 600.0;
/// The most observations that one unseen visit to rare states is taken to last.
const LONGEST_RUN: f64 = 8.0;
/// Blame looks at one observation in so many.
const BLAME_STRIDE: u64 = 16;

const SHORT_BATCHES: Doubt = Doubt::permanent("the batches are shorter than the chains' memory");

pub struct Observed {
    /// For each wanted class its blocking and then, if weighted, the weights. No term of either
    /// passes about 1.
    pub sums: Vec<[Sums; 2]>,
    /// The walk's own, kept from one observation to the next.
    pub scratch: Vec<[Lanes; 2]>,
}

pub trait Walk: Send + Sync + 'static {
    /// Whether its states need weights to stand for the stationary distribution.
    const IS_WEIGHTED: bool;

    fn model(&self) -> &Model;
    fn name(&self) -> String;
    /// The nominal seconds of one sweep of all lanes.
    fn cost(&self) -> f64;
    fn sweep(&self, chains: &mut Chains, sweeps: usize);
    /// Adds the present states to the sums of the classes at these places.
    fn observe(&self, chains: &Chains, places: &[usize], observed: &mut Observed);
    /// The log of the unit of the class's blocking.
    fn ln_unit(&self, class: usize) -> f64;
}

/// Lengths in sweeps, which a pilot chooses unless the caller has.
#[derive(Debug, Clone, Copy)]
pub struct Lengths {
    pub warm_up: Option<u32>,
    /// Sweeps from one observation to the next.
    pub thinning: u32,
    /// Observations in a batch. By default, all that a chain makes in one task.
    pub batch: Option<u32>,
}

#[derive(Serialize, Deserialize)]
pub enum Task {
    Pilot,
    /// So many batches of so many observations.
    Batches(Start, u64, u64),
}

#[derive(Serialize, Deserialize)]
pub enum Tally {
    Pilot(Mixing),
    /// Blocking by wanted class and then overall; refusals by strip; the chains.
    Batches(Vec<Ratio>, Vec<u32>, Option<Saved>),
}

pub struct Batches<W> {
    walk: W,
    lengths: Lengths,
    strips: Strips,
    /// The places of the wanted classes, and what a unit of each adds to the overall blocking.
    wanted: Vec<usize>,
    shares: Vec<f64>,
    mixing: Option<Mixing>,
    pool: Pool,
    blocking: Vec<Ratio>,
    refusals: Vec<f64>,
    /// Sweeps of all lanes in batches, and the others.
    measured: u64,
    unmeasured: u64,
}

impl<W: Walk> Batches<W> {
    pub fn new(
        setup: Setup<ProductForm>,
        walk: W,
        strips: Strips,
        lengths: Lengths,
    ) -> Result<Self> {
        let Lengths { warm_up, thinning, batch } = lengths;
        for (name, value) in [("warm_up", warm_up), ("thinning", Some(thinning)), ("batch", batch)]
        {
            if value == Some(0) {
                return Err(Error::Input(format!("{name} must be at least 1")));
            }
        }
        let seconds = f64::from(thinning) * f64::from(batch.unwrap_or(1)) * walk.cost();
        if seconds > LONGEST_BATCH {
            return Err(Error::Input(format!(
                "one batch would take about {seconds:.0} s; lower thinning or batch"
            )));
        }
        let (classes, arrivals) = (&walk.model().classes, setup.network.arrival_shares());
        let wanted: Vec<usize> =
            (0..classes.len()).filter(|&place| setup.wanted[classes[place].index]).collect();
        let share = |class: usize| arrivals[class] * walk.ln_unit(class).exp();
        Ok(Self {
            shares: wanted.iter().map(|&place| share(classes[place].index)).collect(),
            blocking: vec![Ratio::default(); wanted.len() + 1],
            refusals: vec![0.0; strips.len()],
            pool: Pool::new(walk.model()),
            mixing: None,
            measured: 0,
            unmeasured: 0,
            walk,
            lengths,
            strips,
            wanted,
        })
    }

    fn sweep(&self, chains: &mut Chains, mut sweeps: usize, stop: &Stop) -> Result<()> {
        while sweeps > 0 {
            stop.check()?;
            let run = sweeps.min(16);
            self.walk.sweep(chains, run);
            sweeps -= run;
        }
        Ok(())
    }

    fn measure(&self, task: (&Start, u64, u64), mut stream: Stream, stop: &Stop) -> Result<Tally> {
        let (start, batches, length) = task;
        let sweep = |chains: &mut Chains, sweeps| self.sweep(chains, sweeps, stop);
        let mut chains = start.chains_by(self.walk.model(), &mut stream, &sweep)?;
        let mut blocking = vec![Ratio::default(); self.wanted.len() + 1];
        let mut refusals = vec![0; self.strips.len()];
        let sums = vec![[Sums::default(); 2]; self.wanted.len()];
        let mut observed = Observed { sums, scratch: Vec::new() };
        let counted = Sums([length as f64; LANES]);
        for _ in 0..batches {
            for observation in 0..length {
                sweep(&mut chains, self.lengths.thinning as usize)?;
                self.walk.observe(&chains, &self.wanted, &mut observed);
                if !W::IS_WEIGHTED && observation % BLAME_STRIDE == 0 {
                    self.strips.count(&chains.spare, &mut refusals);
                }
            }
            let mut overall = [0.0; LANES];
            let classes = observed.sums.iter_mut().zip(&mut blocking);
            for ((sums, ratio), share) in classes.zip(&self.shares) {
                let [totals, weights] = std::mem::take(sums);
                let sizes = if W::IS_WEIGHTED { weights } else { counted };
                totals.0.iter().zip(sizes.0).for_each(|(&total, size)| ratio.add(total, size));
                overall.iter_mut().zip(totals.0).for_each(|(sum, total)| *sum += share * total);
            }
            blocking[self.wanted.len()].merge(&Ratio::of_equals(&overall, length as f64));
        }
        Ok(Tally::Batches(blocking, refusals, start.save(chains)))
    }

    fn estimate(&self, class: usize, tally: &Ratio) -> Estimate {
        let Some(mixing) = self.mixing.filter(|_| tally.count() > 0) else {
            return Estimate::UNKNOWN;
        };
        let mut estimate = tally.estimate();
        let weight = tally.size();
        // A chain that proposes small steps meets rare states in runs, not one at a time.
        let run = mixing.warm_up as f64 / 4.0 / f64::from(self.lengths.thinning);
        let run = if W::IS_WEIGHTED { 1.0 } else { run.clamp(1.0, LONGEST_RUN) };
        estimate = allow_for_unseen(estimate, weight * estimate.value().min(1.0) / run, ROUNDING);
        estimate.ln_value += self.walk.ln_unit(class);
        estimate.ln_stderr += self.walk.ln_unit(class);
        let sweeps =
            self.lengths.batch.map(|batch| batch as usize * self.lengths.thinning as usize);
        let strayed = Doubt {
            reason: "the chains seldom came near the likely states",
            more: Some(ENOUGH_HITS / weight),
        };
        if W::IS_WEIGHTED && weight < ENOUGH_HITS {
            estimate.doubt = Some(strayed);
        }
        estimate
            .doubted(sweeps.filter(|&sweeps| sweeps < mixing.warm_up).map(|_| SHORT_BATCHES))
            .doubted((!mixing.has_mixed).then_some(NOT_MIXING))
    }

    fn warm_up(&self) -> Option<usize> {
        Some(self.lengths.warm_up.map_or(self.mixing?.warm_up, |sweeps| sweeps as usize))
    }
}

impl<W: Walk> Estimator for Batches<W> {
    type Task = Task;
    type Tally = Tally;

    fn plan(&mut self, need: &Need) -> Result<Vec<Task>> {
        let Some(warm_up) = self.warm_up() else { return Ok(vec![Task::Pilot]) };
        let (lanes, thinning) = (LANES as u64, u64::from(self.lengths.thinning));
        let batch = self.lengths.batch.map(u64::from);
        let least = (warm_up as u64).max(32);
        let first = FIRST_SWEEPS.max(least) * lanes;
        let sweeps = need.samples(self.measured * lanes, first).div_ceil(lanes);
        let most = ((TASK_SECONDS / self.walk.cost()) as u64).max(8 * least);
        let ample = (2 * least).min(sweeps / 2).max(least.min(sweeps));
        let sizes = Need::split(sweeps, ample.max(thinning * batch.unwrap_or(1)), most);
        let task = |(slot, sweeps): (usize, u64)| {
            let observations = sweeps.div_ceil(thinning);
            let length = batch.unwrap_or(observations);
            Task::Batches(self.pool.start(slot, warm_up), observations.div_ceil(length), length)
        };
        Ok(sizes.into_iter().enumerate().map(task).collect())
    }

    fn run(&self, task: &Task, stream: Stream, stop: &Stop) -> Result<Tally> {
        let sweep = |chains: &mut Chains, sweeps| self.sweep(chains, sweeps, stop);
        match task {
            Task::Pilot => {
                Mixing::of(self.walk.model(), self.walk.cost(), stream, &sweep).map(Tally::Pilot)
            }
            Task::Batches(start, batches, length) => {
                self.measure((start, *batches, *length), stream, stop)
            }
        }
    }

    fn merge(&mut self, task: &Task, tally: Tally) {
        match (task, tally) {
            (_, Tally::Pilot(mixing)) => {
                let is_warm = |sweeps: u32| 2 * sweeps as usize >= mixing.warm_up;
                let has_mixed = mixing.has_mixed && self.lengths.warm_up.is_none_or(is_warm);
                self.mixing = Some(Mixing { has_mixed, ..mixing });
                self.unmeasured += mixing.sweeps as u64;
            }
            (Task::Batches(start, batches, length), Tally::Batches(blocking, refusals, saved)) => {
                self.blocking.iter_mut().zip(&blocking).for_each(|(sum, part)| sum.merge(part));
                self.refusals.iter_mut().zip(refusals).for_each(|(sum, n)| *sum += f64::from(n));
                self.measured += batches * length * u64::from(self.lengths.thinning);
                self.unmeasured += start.sweeps as u64;
                self.pool.put(start, saved);
            }
            (Task::Pilot, Tally::Batches(..)) => {}
        }
    }

    fn is_piloting(&self) -> bool {
        self.measured == 0
    }

    fn finish(&self) -> Findings {
        let classes = &self.walk.model().classes;
        let mut blocking = vec![Estimate::UNKNOWN; classes.len()];
        let mut effective = vec![0.0; classes.len()];
        for (&place, tally) in self.wanted.iter().zip(&self.blocking) {
            let class = classes[place].index;
            blocking[class] = self.estimate(class, tally);
            effective[class] = tally.spread().0.recip().max(0.0);
        }
        let (warm_up, overall) = (self.warm_up().unwrap_or(0), &self.blocking[self.wanted.len()]);
        Findings {
            blocking,
            ln_overall_stderr: (!W::IS_WEIGHTED).then(|| overall.estimate().ln_stderr),
            ln_refusal: (!W::IS_WEIGHTED).then(|| self.strips.ln_refusal(&self.refusals)),
            samples: self.measured * LANES as u64,
            work: (self.measured + self.unmeasured) as f64 * self.walk.cost(),
            explanation: format!(
                "{}, with a warm-up of {warm_up} sweeps for each chain.",
                self.walk.name()
            ),
            measures: vec![
                ("warm_up", Measure::Single(warm_up as f64)),
                ("batches", Measure::Single(overall.count() as f64)),
                ("effective_sample_size", Measure::PerClass(effective)),
            ],
        }
    }
}
