//! Warm-up, thinning and batch means, for any Markov chain that runs in lanes.

use std::mem::take;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::chains::{Chains, blame};
use super::mixing::{Mixing, NOT_MIXING, Pool, Saved, Start};
use crate::lanes::{LANES, Lanes, Sums, math};
use crate::random::Stream;
use crate::run::{Estimator, Figure, Figures, Findings, Measure, Need, Setup, Stop, TaskSizes};
use crate::stationary::blocking_sets::columns_per_class;
use crate::stationary::congestion::{Congestion, both};
use crate::stationary::filter::Filters;
use crate::stationary::model::Model;
use crate::stationary::overload::{most_admitted, settled};
use crate::stats::guards::{ENOUGH_HITS, LOG_ROUNDING};
use crate::stats::{Doubt, Estimate, Overall, Ratio, Reason, Weighting};
use crate::{Error, ProductForm, Result};

/// The sizes of rounds and tasks. Sweeps are of all lanes, and times are in nominal seconds.
#[derive(Debug, Clone, Copy)]
struct Tuning {
    /// The first round: enough for `auto` to forecast the cost of each class that is often blocked.
    first_sweeps: u64,
    /// The longest task, unless the warm-up calls for more.
    task_seconds: f64,
    /// A shorter task would be mostly the cost of starting.
    fewest_sweeps: u64,
    /// A task makes this multiple of the warm-up's sweeps where the round allows, so that warming
    /// up is a small part of it.
    usual_warm_ups: u64,
    /// It then also makes at least so many, since each task starts its chains and finds blame.
    usual_sweeps: u64,
    /// A task may be this multiple of that usual length, however long that takes.
    most_stretch: u64,
    /// Blame looks at the chains after every sweep of a task this short. A longer task looks less
    /// often, since a look costs more than a sweep,
    blame_seconds: f64,
    /// down to once in this many sweeps.
    most_blame_stride: usize,
    /// Tasks that are longer still take only one in up to this many of those looks.
    most_blame_thinning: usize,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            first_sweeps: 512,
            task_seconds: 0.05,
            fewest_sweeps: 32,
            usual_warm_ups: 2,
            usual_sweeps: 128,
            most_stretch: 4,
            blame_seconds: 1e-4,
            most_blame_stride: 16,
            most_blame_thinning: 8,
        }
    }
}

/// Nominal seconds of the longest batch that a caller may ask for.
const LONGEST_BATCH: f64 = 600.0;
/// A look at every class costs about this share of a sweep.
const LOOK_COST: f64 = 1.0 / 3.0;
/// A pilot's warm-up is this many times the sweeps in which the chains forget.
const MEMORIES_PER_WARM_UP: f64 = 4.0;

const SHORT_BATCHES: Doubt = Doubt::permanent(Reason::ShortBatches);

/// The numbers of calls that Metropolis's chain proposes.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Neighbourhood {
    /// One call more or fewer.
    Adjacent,
    /// A few deviations either way.
    Scaled,
    /// Any number that fits.
    Column,
}

/// The options of all the chains.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub filtered: bool,
    /// Sweeps before each chain is measured. By default a pilot decides.
    pub warm_up: Option<u32>,
    /// Sweeps from one observation to the next.
    pub thinning: u32,
    /// Observations in a batch. By default, all that a chain makes in one task.
    pub batch: Option<u32>,
    /// For the Gibbs samplers: observe every class after every update, and not once a sweep.
    pub every_update: bool,
    pub neighbourhood: Neighbourhood,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            filtered: true,
            warm_up: None,
            thinning: 1,
            batch: None,
            every_update: false,
            neighbourhood: Neighbourhood::Scaled,
        }
    }
}

pub struct Observed<'a> {
    /// The places in the model of the wanted classes.
    pub places: &'a [usize],
    /// By place, sums of the class's blocking and, if weighted, of the weights. No term of either
    /// passes about 1. Unless every class is Poisson, `blocked` goes on with the time congestion.
    pub blocked: Vec<Sums>,
    pub weights: Vec<Sums>,
    /// The walk's own, kept from one observation to the next.
    pub scratch: Vec<[Lanes; 2]>,
    pub stop: &'a Stop,
}

/// A Markov chain on the allowed states.
pub trait Walk: Send + Sync + 'static {
    const NAME: &'static str;
    /// Whether its states need weights to stand for the stationary distribution.
    const IS_WEIGHTED: bool = false;
    /// The most observations that one unseen visit to rare states is taken to last.
    const LONGEST_VISIT: f64 = 1.0;
    const ROUNDING: f64 = LOG_ROUNDING;
    /// Whether the findings describe the batches.
    const TELLS_BATCHES: bool = true;

    /// The nominal seconds of one sweep of all lanes.
    fn cost(&self) -> f64;
    fn sweep(&self, chains: &mut Chains, sweeps: usize, stop: &Stop) -> Result<()>;
    /// Makes `count` sweeps, and observes each.
    fn observe(&self, chains: &mut Chains, count: usize, observed: &mut Observed) -> Result<()>;
    /// The filters of time congestion, unless the states are weighted and so cannot be counted for blame.
    fn filters(&self) -> Option<&Filters> {
        None
    }
    /// The log of the unit of the blocking of the class at this place.
    fn ln_unit(&self, place: usize) -> f64;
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
    /// What to add to the fields of [`Batches`] with these names, and the chains.
    Batches {
        blocking: Vec<Ratio>,
        overall: Box<Overall<Ratio>>,
        refusals: Vec<f32>,
        saved: Option<Saved>,
    },
}

pub struct Batches<W> {
    walk: W,
    model: Arc<Model>,
    options: Options,
    /// The places of the wanted classes, and what a unit of each adds to the overall figures.
    wanted: Vec<usize>,
    shares: Vec<Overall<f64>>,
    /// By class, a bound that stands in for a doubted estimate if it meets `rtol`.
    most_admitted: Vec<f64>,
    rtol: f64,
    mixing: Option<Mixing>,
    pool: Pool,
    /// As in [`Observed::blocked`].
    blocking: Vec<Ratio>,
    overall: Overall<Ratio>,
    /// By hop, for blame.
    refusals: Vec<f64>,
    /// Sweeps of all lanes in batches, and the others.
    measured: u64,
    unmeasured: u64,
}

impl<W: Walk> Batches<W> {
    pub fn of(
        walk: W,
        model: &Arc<Model>,
        setup: Setup<ProductForm>,
        options: Options,
    ) -> Result<Self> {
        let Options { warm_up, thinning, batch, .. } = options;
        let lengths = [("warm_up", warm_up), ("thinning", Some(thinning)), ("batch", batch)];
        if let Some((name, _)) = lengths.iter().find(|length| length.1 == Some(0)) {
            return Err(Error::Input(format!("{name} must be at least 1").into()));
        }
        let seconds = f64::from(thinning) * f64::from(batch.unwrap_or(1)) * walk.cost();
        if seconds > LONGEST_BATCH {
            return Err(Error::Input(
                format!("one batch would take about {seconds:.0} s; lower thinning or batch")
                    .into(),
            ));
        }
        let (wanted, shares) = model.wanted(setup.wanted, |place| walk.ln_unit(place));
        Ok(Self {
            model: model.clone(),
            blocking: vec![
                Ratio::default();
                model.classes.len() * columns_per_class(&model.network)
            ],
            overall: Overall::default(),
            refusals: vec![0.0; model.network.hops().len()],
            most_admitted: most_admitted(setup.network),
            rtol: setup.rtol,
            pool: Pool::new(model),
            mixing: None,
            measured: 0,
            unmeasured: 0,
            walk,
            options,
            wanted,
            shares,
        })
    }

    /// What the pilot learnt, and warm chains, once there are any.
    pub fn warm_chains(&self) -> Option<(Mixing, Option<Saved>)> {
        Some((self.mixing?, self.pool.ancestor.clone()))
    }

    /// The nominal seconds of the sweeps that were measured.
    pub fn measured_seconds(&self) -> f64 {
        self.measured as f64 * self.cost()
    }

    fn looks_per_sweep(&self) -> f64 {
        if self.options.every_update { self.model.classes.len() as f64 } else { 1.0 }
    }

    /// The nominal seconds of a sweep that is measured.
    fn cost(&self) -> f64 {
        self.walk.cost() * (1.0 + (self.looks_per_sweep() - 1.0) * LOOK_COST)
    }

    fn measure(&self, task: (&Start, u64, u64), mut stream: Stream, stop: &Stop) -> Result<Tally> {
        let (start, batches, length) = task;
        let (classes, thinning) = (self.model.classes.len(), self.options.thinning as usize);
        let sweep = |chains: &mut Chains, sweeps| self.walk.sweep(chains, sweeps, stop);
        let mut chains = start.chains_by(&self.model, &mut stream, &sweep)?;
        let mut blocking = vec![Ratio::default(); self.blocking.len()];
        let mut refusals = vec![Lanes::default(); self.model.network.hops().len()];
        let blocked = vec![Sums::default(); blocking.len()];
        let weights = vec![Sums::default(); classes * usize::from(W::IS_WEIGHTED)];
        let mut observed =
            Observed { places: &self.wanted, blocked, weights, scratch: Vec::new(), stop };
        let tuning = Tuning::default();
        let spans = ((batches * length) as f64 * self.walk.cost() / tuning.blame_seconds) as usize;
        let run = spans.clamp(1, tuning.most_blame_stride);
        let every = (spans / (2 * run)).clamp(1, tuning.most_blame_thinning);
        let mut turns = (0..every).cycle();
        let run = if thinning > 1 { 1 } else { run };
        let looks = self.looks_per_sweep();
        let mean = |sums: &mut Sums| take(sums).0.map(|sum| sum / looks);
        let mut overall = Box::<Overall<Ratio>>::default();
        for _ in 0..batches {
            for done in (0..length as usize).step_by(run) {
                sweep(&mut chains, thinning - 1)?;
                let count = run.min(length as usize - done);
                self.walk.observe(&mut chains, count, &mut observed)?;
                if let Some(filters) = self.walk.filters().filter(|_| turns.next() == Some(0)) {
                    blame(&self.model, filters, &chains, &mut refusals);
                }
            }
            let mut lost = Overall::from_fn(|_| [0.0; LANES]);
            for (&place, shares) in self.wanted.iter().zip(&self.shares) {
                let (totals, ratio) = (mean(&mut observed.blocked[place]), &mut blocking[place]);
                match observed.weights.get_mut(place).map(mean) {
                    Some(sizes) => totals.iter().zip(sizes).for_each(|(&x, y)| ratio.add(x, y)),
                    None => ratio.merge(&Ratio::of_equals(&totals, length as f64)),
                }
                if let Some(time) = observed.blocked.get_mut(classes + place).map(mean) {
                    blocking[classes + place].merge(&Ratio::of_equals(&time, length as f64));
                }
                for (sums, share) in lost.iter_mut().zip(shares.iter()) {
                    sums.iter_mut().zip(totals).for_each(|(sum, total)| *sum += share * total);
                }
            }
            for (ratio, sums) in overall.iter_mut().zip(lost.iter()) {
                ratio.merge(&Ratio::of_equals(sums, length as f64));
            }
        }
        let refusals = refusals.iter().map(math::total).collect();
        Ok(Tally::Batches { blocking, overall, refusals, saved: start.save(chains) })
    }

    fn has_short_batches(&self) -> bool {
        let sweeps =
            self.options.batch.map(|batch| batch as usize * self.options.thinning as usize);
        sweeps.zip(self.mixing).is_some_and(|(sweeps, mixing)| sweeps < mixing.warm_up)
    }

    /// The observations in which the chains forget: twice the pilot's longest correlation time.
    fn memory(&self) -> f64 {
        let sweeps = self.mixing.map_or(0.0, |mixing| mixing.warm_up as f64 / MEMORIES_PER_WARM_UP);
        (sweeps / f64::from(self.options.thinning)).max(1.0)
    }

    /// The observations that one visit to rare states is taken to last.
    fn visit(&self) -> f64 {
        self.memory().min(W::LONGEST_VISIT)
    }

    /// The class's blocking so far.
    pub fn estimate(&self, class: usize) -> Estimate {
        settled(self.congestion(class).0, self.most_admitted[class], self.rtol)
    }

    fn congestion(&self, class: usize) -> (Estimate, f64) {
        let (network, place) = (&self.model.network, self.model.places[class]);
        both(network, class, |kind| match self.walk.filters() {
            Some(time) if kind == Congestion::Time && !network.is_poisson() => {
                self.mean(&self.blocking[network.classes() + place], time.ln_unit(place))
            }
            _ => self.mean(&self.blocking[place], self.walk.ln_unit(place)),
        })
    }

    fn mean(&self, tally: &Ratio, ln_unit: f64) -> Estimate {
        let Some(mixing) = self.mixing.filter(|_| tally.count() > 0) else {
            return Estimate::UNKNOWN;
        };
        let (estimate, weight) = (tally.estimate(), tally.size());
        let hits = weight * estimate.value().min(1.0) / self.visit();
        let mut estimate = estimate.with_unseen(hits, W::ROUNDING);
        if !W::IS_WEIGHTED {
            estimate = estimate.or_as_share(weight / self.memory(), self.rtol);
        }
        estimate = estimate.scaled(ln_unit);
        if W::IS_WEIGHTED && weight < ENOUGH_HITS {
            let reason = Reason::FarFromLikelyStates;
            estimate.doubt = Some(Doubt { reason, more: Some(ENOUGH_HITS / weight) });
        }
        estimate
            .doubted(self.has_short_batches().then_some(SHORT_BATCHES))
            .doubted((!mixing.has_mixed).then_some(NOT_MIXING))
    }

    /// An overall figure. One unseen state could block every class.
    fn overall(&self, by: Weighting) -> Estimate {
        let overall = &self.overall[by];
        let largest: f64 = self.shares.iter().map(|both| both[by]).sum();
        overall.estimate().with_unseen(
            overall.ln_value().exp() * overall.size() / largest / self.visit(),
            W::ROUNDING,
        )
    }

    fn warm_up(&self) -> Option<usize> {
        Some(self.options.warm_up.map_or(self.mixing?.warm_up, |sweeps| sweeps as usize))
    }
}

impl<W: Walk> Estimator for Batches<W> {
    type Task = Task;
    type Tally = Tally;

    fn plan(&mut self, need: &Need) -> Result<Vec<Task>> {
        let Some(warm_up) = self.warm_up() else { return Ok(vec![Task::Pilot]) };
        let (lanes, thinning) = (LANES as u64, u64::from(self.options.thinning));
        let batch = self.options.batch.map(u64::from);
        let (tuning, warm_up_sweeps) = (Tuning::default(), warm_up as u64);
        let first = tuning.first_sweeps.max(warm_up_sweeps) * lanes;
        let sweeps = need.samples(self.measured * lanes, first).div_ceil(lanes);
        let usual = (tuning.usual_warm_ups * warm_up_sweeps).max(tuning.usual_sweeps);
        // A small round is still cut in two, for two threads.
        let least =
            usual.min(sweeps / 2).max(tuning.fewest_sweeps).max(thinning * batch.unwrap_or(1));
        let most = ((tuning.task_seconds / self.cost()) as u64).max(tuning.most_stretch * usual);
        let sizes = TaskSizes { least, most }.cut(sweeps);
        let task = |(slot, sweeps): (usize, u64)| {
            let observations = sweeps.div_ceil(thinning);
            let length = batch.unwrap_or(observations);
            Task::Batches(self.pool.start(slot, warm_up), observations.div_ceil(length), length)
        };
        Ok(sizes.into_iter().enumerate().map(task).collect())
    }

    fn run(&self, task: &Task, stream: Stream, stop: &Stop) -> Result<Tally> {
        let sweep = |chains: &mut Chains, sweeps| self.walk.sweep(chains, sweeps, stop);
        match task {
            Task::Pilot => {
                Mixing::of(&self.model, self.walk.cost(), stream, &sweep).map(Tally::Pilot)
            }
            Task::Batches(start, batches, length) => {
                self.measure((start, *batches, *length), stream, stop)
            }
        }
    }

    fn merge(&mut self, task: &Task, tally: Tally) {
        match (task, tally) {
            (_, Tally::Pilot(mixing)) => {
                // A warm-up that the caller sets too short leaves the start in the estimate.
                let is_warm = |sweeps: u32| 2 * sweeps as usize >= mixing.warm_up;
                let has_mixed = mixing.has_mixed && self.options.warm_up.is_none_or(is_warm);
                self.mixing = Some(Mixing { has_mixed, ..mixing });
                self.unmeasured += mixing.sweeps as u64;
            }
            (
                Task::Batches(start, batches, length),
                Tally::Batches { blocking, overall, refusals, saved },
            ) => {
                self.overall.iter_mut().zip(overall.iter()).for_each(|(sum, part)| sum.merge(part));
                self.blocking.iter_mut().zip(&blocking).for_each(|(sum, part)| sum.merge(part));
                self.refusals.iter_mut().zip(refusals).for_each(|(sum, n)| *sum += f64::from(n));
                self.measured += batches * length * u64::from(self.options.thinning);
                self.unmeasured += start.sweeps as u64;
                self.pool.put(start, saved);
            }
            (Task::Pilot, Tally::Batches { .. }) => {}
        }
    }

    fn is_piloting(&self) -> bool {
        self.measured == 0
    }

    fn finish(&self) -> Findings {
        let (places, warm_up) = (&self.model.places, self.warm_up().unwrap_or(0));

        let is_sound = !W::IS_WEIGHTED
            && !self.has_short_batches()
            && self.mixing.is_some_and(|mixing| mixing.has_mixed);
        let is_poisson = self.model.network.is_poisson();
        let mut measures = vec![("warm_up", Measure::Single(warm_up as f64))];
        if W::TELLS_BATCHES {
            let effective = |&place: &usize| self.blocking[place].spread().0.recip().max(0.0);
            let effective = Measure::PerClass(places.iter().map(effective).collect());
            measures.push(("batches", Measure::Single(self.overall.calls.count() as f64)));
            measures.push(("effective_sample_size", effective));
        }
        let blocking: Vec<_> = (0..places.len()).map(|class| self.estimate(class)).collect();
        // `max` takes a class with no estimate as 0.
        let ln_error_factor =
            self.model.network.ln_overall_error_factor(|k| blocking[k].value().max(0.0));
        let ln_times = || (0..places.len()).map(|class| self.congestion(class).1).collect();
        let ln_refusals = |_| self.refusals.iter().map(|sum| sum.ln()).collect();
        Findings {
            blocking,
            ln_overall_stderr: is_sound.then(|| self.overall(Weighting::Calls).ln_stderr),
            overall: is_sound
                .then(|| Overall::from_fn(|by| self.overall(by).scaled(ln_error_factor))),
            figures: Figures::default()
                .with(Figure::LN_TIME_CONGESTION, (!is_poisson).then(ln_times))
                .with(Figure::LN_REFUSAL, self.walk.filters().map(ln_refusals)),
            samples: self.measured * LANES as u64,
            work: self.measured_seconds() + self.unmeasured as f64 * self.walk.cost(),
            explanation: format!(
                "{} {} sampling, with a warm-up of {warm_up} sweeps for each chain.",
                if self.options.filtered { "Filtered" } else { "Plain" },
                W::NAME
            ),
            measures,
            ..Findings::default()
        }
    }
}
