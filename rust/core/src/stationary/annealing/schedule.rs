//! An annealing schedule from the true loads to some blocking sets, and one run along it (Neal).

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::super::blocking_sets::{BlockingSets, columns_per_class};
use super::super::model::{Model, ensure};
use super::super::table::Table;
use super::neighbours::{Neighbour, Order, Pass, Region};
use super::particles::{Particles, Scores};
use super::prices::Constraint;
use super::tables::TableCache;
use crate::Result;
use crate::lanes::LANES;
use crate::run::Stop;

/// The standard deviation of the log weights that one step should add, at an effort of 1.
pub const STRIDE: f64 = 0.15;
/// Lanes are resampled once their log weights have this variance.
const UNEVEN: f64 = 0.15;
/// A long stay repeats so many passes.
const CYCLE: usize = 64;
/// The relative variance of a pass's score, beside that of the weights: for each miss per hit, and in
/// any case. Both are large because successive passes are much alike.
const PASS_VARIANCE: (f64, f64) = (0.8, 0.6);
/// The share of its bound that is assumed for a set which the pilot never hit.
pub const LEAST_SHARE: f64 = 1e-4;

/// The columns of a run's sums: its log weight and the square of that, and then for each target
/// the following.
pub const FIRST_COLUMN: usize = 2;
/// The bound on the target's probability, which it would have if every state lay in it.
pub const BOUND: usize = 0;
/// Its probability, from the states after all updates, and after each pass.
pub const OFTEN: usize = 1;
pub const SELDOM: usize = 2;
/// For each class, the part of the latter that counts for its other full links. Then, unless
/// every class is Poisson, the weighted part that each keeps.
pub const CEDED: usize = 3;

/// A step of the pilot's schedule. Later runs interpolate between these.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Step {
    /// The log factor on each member's load.
    pub tilts: Vec<f64>,
    /// The distance from the start, in standard deviations of the log weights.
    pub distance: f64,
}

/// The states of a blocking set that meet the schedule's cuts.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Target {
    pub set: usize,
    /// The log of the least factor by which the stage's tilts favour one of them.
    pub ln_favour: f64,
    /// The pilot's value of the [`BOUND`], which is also the unit of the target's sums.
    pub ln_bound: f64,
    /// The pilot's value of the probability, as a share of that.
    pub share: f64,
}

/// A step at which runs stay and measure.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Stage {
    pub step: usize,
    /// The pilot's log weight there.
    pub ln_gain: f64,
    pub targets: Vec<Target>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Schedule {
    pub link: usize,
    /// The members of the region.
    pub tilted: Vec<usize>,
    pub neighbours: Vec<Neighbour>,
    pub cuts: Vec<Constraint>,
    pub steps: Vec<Step>,
    pub stages: Vec<Stage>,
    /// Nominal seconds for one pass, and for saving or resampling the region.
    pub seconds: (f64, f64),
    /// Steps are this many times shorter than the pilot advised.
    pub effort: f64,
    #[serde(skip)]
    pub laid_out: OnceLock<Layout>,
}

/// A schedule with its updates in order and its tables looked up.
#[derive(Debug, Clone)]
pub struct Layout {
    region: Arc<Region>,
    /// The pass and the members' tables: of a first pass at the true loads, and of each step.
    steps: Vec<(Pass, Vec<Arc<Table>>)>,
    /// The passes of each stage's stay.
    stays: Vec<Vec<Pass>>,
}

pub fn pass_seconds(model: &Model, Pass { moves, exchanges }: &Pass) -> f64 {
    let updates =
        moves.iter().map(|own| model.update_cost(model.classes[own.place as usize].index));
    1.3 * updates.sum::<f64>() + model.exchange_cost(exchanges) + 100e-9
}

impl Schedule {
    fn region(&self, model: &Model) -> Region {
        Region::new(model, self.link, &self.tilted, self.neighbours.clone())
    }

    /// Sets the nominal seconds.
    pub fn time(&mut self, model: &Model) {
        let region = self.region(model);
        let pass = Order::new(&region).next(model, &region, self.steps.len() - 1);
        let copied = region.places.len() + region.links.len();
        self.seconds = (pass_seconds(model, &pass), 12e-9 * copied as f64);
    }

    /// For each stage, the step before it, and the passes that lead to it and stay there.
    fn legs(&self) -> impl Iterator<Item = (usize, &Stage, usize, usize)> {
        let starts = [0].into_iter().chain(self.stages.iter().map(|stage| stage.step));
        starts.zip(&self.stages).map(|(start, stage)| {
            let reach = |step: usize| self.steps[step].distance / STRIDE;
            let count = ((reach(stage.step) - reach(start)) * self.effort).ceil() as usize;
            // The stay whose variance is in balance with that of all the steps.
            let share = stage.targets.iter().map(|target| target.share).fold(1.0, f64::min);
            let rarity = (0.5 / share.max(LEAST_SHARE) - 1.0).max(0.0);
            let variance =
                PASS_VARIANCE.0 * rarity / self.tilted.len().clamp(1, 4) as f64 + PASS_VARIANCE.1;
            let overhead = 1.0 + 2.0 / reach(stage.step).max(1.0);
            let stay = (variance * overhead).sqrt() / STRIDE * self.effort;
            (start, stage, count, stay.ceil() as usize)
        })
    }

    /// The passes in one run.
    pub fn passes(&self) -> usize {
        1 + self.legs().map(|(.., count, stay)| count + stay).sum::<usize>()
    }

    /// The nominal seconds of one run.
    pub fn cost(&self) -> f64 {
        let copies = 2.0 + self.steps.last().map_or(0.0, |step| step.distance) * STRIDE / UNEVEN;
        self.passes() as f64 * self.seconds.0 + copies * self.seconds.1
    }

    /// Each target, with the passes for which a run measures it.
    pub fn targets(&self) -> impl Iterator<Item = (&Target, usize)> {
        self.legs().flat_map(|(_, stage, _, stay)| stage.targets.iter().map(move |own| (own, stay)))
    }

    /// The number of sums that a run has, given each set's classes.
    pub fn columns(&self, model: &Model, classes: &[Vec<usize>]) -> usize {
        let each = columns_per_class(&model.network);
        FIRST_COLUMN
            + self.targets().map(|(own, _)| CEDED + each * classes[own.set].len()).sum::<usize>()
    }

    /// The class's tilt at the last stage, which is the furthest.
    pub fn last_tilt(&self, class: usize) -> f64 {
        let member = self.tilted.binary_search(&class).ok();
        member.zip(self.steps.last()).map_or(0.0, |(member, step)| step.tilts[member])
    }

    /// The pilot's next step at this distance, up to the `last`, and the tilts there.
    fn interpolate(&self, distance: f64, last: usize) -> (usize, Vec<f64>) {
        let step = self.steps.partition_point(|step| step.distance < distance).clamp(1, last);
        let (before, after) = (&self.steps[step - 1], &self.steps[step]);
        let back = (after.distance - distance) / (after.distance - before.distance);
        (step, after.tilts.iter().zip(&before.tilts).map(|(a, b)| a + back * (b - a)).collect())
    }

    fn lay_out(&self, model: &Model, cache: &TableCache, stop: &Stop) -> Result<Layout> {
        let region = self.region(model);
        let mut order = Order::new(&region);
        let first = region.tables(model, cache, &self.steps[0].tilts)?;
        let (mut steps, mut stays) = (vec![(order.next(model, &region, 0), first)], Vec::new());
        for (start, stage, count, stay) in self.legs() {
            let (from, to) = (self.steps[start].distance, self.steps[stage.step].distance);
            for left in (0..count).rev() {
                stop.check()?;
                let distance = to - (to - from) * left as f64 / count as f64;
                let (step, tilts) = self.interpolate(distance, stage.step);
                steps
                    .push((order.next(model, &region, step), region.tables(model, cache, &tilts)?));
            }
            stays.push(
                (0..stay.min(CYCLE))
                    .map(|_| order.next_of_stay(model, &region, stage.step))
                    .collect(),
            );
        }
        Ok(Layout { region: Arc::new(region), steps, stays })
    }
}

/// What runs read, beside their schedule.
pub struct Context<'a> {
    pub sets: &'a BlockingSets,
    pub cache: &'a TableCache,
    /// By blocking set, the classes to estimate.
    pub classes: &'a [Vec<usize>],
    pub stop: &'a Stop,
}

impl Context<'_> {
    /// Makes a run, and adds its columns to `sums`.
    pub fn run(
        &self,
        schedule: &Schedule,
        particles: &mut Particles,
        sums: &mut [f64],
    ) -> Result<()> {
        let lay_out = || schedule.lay_out(particles.model, self.cache, self.stop);
        let Layout { region, steps, stays } = ensure(&schedule.laid_out, lay_out)?;
        // The chains move on in the region first, and keep that when the run ends.
        particles.mix(&steps[0].0, &steps[0].1);
        particles.start(region);
        let (mut step, mut column, mut surprise) = (0, FIRST_COLUMN, 0.0);
        for ((_, stage, count, stay), passes) in schedule.legs().zip(stays) {
            for pair in steps[step..=step + count].windows(2) {
                self.stop.check()?;
                if particles.anneal(&pair[1].0, &pair[0].1, &pair[1].1) > UNEVEN {
                    particles.resample(region);
                }
            }
            step += count;
            let (tables, ln_favour) = (&steps[step].1, stage.targets[0].ln_favour);
            let sets = stage
                .targets
                .iter()
                .map(|own| (self.sets[own.set].width, &self.classes[own.set][..]));
            let mut scores =
                Scores::new(particles, region, tables, ln_favour, sets, &schedule.cuts);
            for pass in passes.iter().cycle().take(stay) {
                self.stop.check()?;
                particles.measure(pass, tables, &mut scores);
            }
            let ln_gain = particles.ln_gain();
            for (number, target) in stage.targets.iter().enumerate() {
                let (own, seen) = (&mut sums[column..], &scores.sets[number].sums);
                let unit = (ln_gain - ln_favour - target.ln_bound).exp();
                own[BOUND] += (ln_gain - target.ln_favour - target.ln_bound).exp();
                own[OFTEN] += unit * scores.mean(number);
                let unit = unit / (stay * LANES) as f64;
                own[SELDOM..].iter_mut().zip(seen).for_each(|(sum, seen)| *sum += unit * seen);
                column += SELDOM + seen.len();
            }
            // Beside the pilot's own, so that the variance is not lost in rounding.
            surprise = ln_gain - stage.ln_gain;
        }
        (sums[0], sums[1]) = (sums[0] + surprise, sums[1] + surprise * surprise);
        particles.restore(region);
        Ok(())
    }
}
