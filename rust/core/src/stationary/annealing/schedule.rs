//! The annealing schedule from the true loads to a link's blocking sets, and one run along it (Neal).

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::super::blocking_sets::BlockingSets;
use super::super::model::{Model, ensure};
use super::super::table::Table;
use super::neighbours::{Neighbour, Region};
use super::particles::{Particles, Score};
use super::tables::TableCache;
use crate::Result;
use crate::lanes::{LANES, Sums};
use crate::run::Stop;

/// The standard deviation of the log weights that one step should add, at an effort of 1.
pub const STRIDE: f64 = 0.35;
/// Lanes are resampled once their log weights have this variance.
const UNEVEN: f64 = 0.4;

/// A step of the pilot's schedule. Later runs interpolate between these.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Step {
    /// The log factor on the load of each width.
    pub tilts: Vec<f64>,
    /// The distance from the start, in standard deviations of the log weights.
    pub distance: f64,
}

/// A blocking set that is measured at a stage.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Target {
    pub set: usize,
    /// The pilot's rough log probability, which is also the unit of the blocking set's sums.
    pub ln_rough: f64,
    /// A guess at the log probability of its states that runs will not find.
    pub ln_missed: f64,
    /// The relative variance of one observation, at the least.
    pub rarity: f64,
}

/// A step at which runs stay and measure.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Stage {
    pub step: usize,
    /// The log of the factor by which the tilts favour a typical state of the blocking sets.
    pub ln_typical: f64,
    pub targets: Vec<Target>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Schedule {
    pub link: usize,
    pub steps: Vec<Step>,
    pub stages: Vec<Stage>,
    pub neighbours: Vec<Neighbour>,
    pub members: usize,
    /// Nominal seconds for one pass, and for saving or resampling the region.
    pub seconds: (f64, f64),
    /// Steps are this many times shorter than the pilot advised.
    pub effort: f64,
    #[serde(skip)]
    pub laid_out: OnceLock<Layout>,
}

/// A schedule with its tables looked up.
#[derive(Debug, Clone)]
pub struct Layout {
    region: Arc<Region>,
    /// The step and the members' tables at the start, and after each step.
    passes: Vec<(usize, Vec<Arc<Table>>)>,
}

impl Schedule {
    /// For each stage, its first and last step, and the passes that lead to it and stay there.
    fn legs(&self) -> impl Iterator<Item = (usize, &Stage, usize, usize)> {
        let starts = [0].into_iter().chain(self.stages.iter().map(|stage| stage.step));
        starts.zip(&self.stages).map(|(start, stage)| {
            let reach = |step: usize| self.steps[step].distance / STRIDE;
            let count = ((reach(stage.step) - reach(start)) * self.effort).ceil() as usize;
            // The stay whose variance is in balance with that of all the steps.
            let rarity = stage.targets.iter().map(|target| target.rarity).fold(0.0, f64::max);
            let variance = rarity / self.members.clamp(1, 4) as f64 + 0.7;
            let overhead = 1.0 + 2.0 / reach(stage.step).max(1.0);
            let stay = ((variance * overhead).sqrt() / STRIDE).min(500.0) * self.effort;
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

    /// Each target, with the observations that one run takes for it.
    pub fn targets(&self) -> impl Iterator<Item = (&Target, usize)> {
        let looks = move |stay: usize| stay * self.members * LANES;
        self.legs().flat_map(move |(_, stage, _, stay)| {
            stage.targets.iter().map(move |target| (target, looks(stay)))
        })
    }

    fn lay_out(&self, model: &Model, cache: &TableCache, stop: &Stop) -> Result<Layout> {
        let region = Region::new(model, self.link, self.neighbours.clone());
        let mut passes = vec![(0, region.tables(model, cache, &self.steps[0].tilts)?)];
        for (start, stage, count, _) in self.legs() {
            let (from, to) = (self.steps[start].distance, self.steps[stage.step].distance);
            for pass in 1..=count {
                stop.check()?;
                let distance = to - (to - from) * (count - pass) as f64 / count as f64;
                let step = self
                    .steps
                    .partition_point(|step| step.distance < distance)
                    .clamp(1, stage.step);
                let (before, after) = (&self.steps[step - 1], &self.steps[step]);
                let back = (after.distance - distance) / (after.distance - before.distance);
                let tilts: Vec<f64> = after
                    .tilts
                    .iter()
                    .zip(&before.tilts)
                    .map(|(a, b)| a + back * (b - a))
                    .collect();
                passes.push((step, region.tables(model, cache, &tilts)?));
            }
        }
        Ok(Layout { region: Arc::new(region), passes })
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
    /// The sums of a blocking set: its probability from all updates, then from the end of each pass, then
    /// the part of the latter that counts for other full links of each class.
    pub fn columns(&self, set: usize) -> usize {
        2 + self.classes[set].len()
    }

    /// Makes a run, and adds to `sums` its log weight, the square of that, and the blocking sets' columns.
    pub fn run(
        &self,
        schedule: &Schedule,
        particles: &mut Particles,
        sums: &mut [f64],
    ) -> Result<()> {
        let layout = ensure(&schedule.laid_out, || {
            schedule.lay_out(particles.model, self.cache, self.stop)
        })?;
        let (region, passes) = (&*layout.region, &layout.passes);
        particles.start(region, &passes[0].1);
        let (mut pass, mut column) = (0, 2);
        for (_, stage, count, stay) in schedule.legs() {
            for _ in 0..count {
                self.stop.check()?;
                pass += 1;
                if particles.anneal(region, passes[pass].0, &passes[pass - 1].1, &passes[pass].1)
                    > UNEVEN
                {
                    particles.resample(region);
                }
            }
            let mut fresh =
                vec![0.0; stage.targets.iter().map(|target| self.columns(target.set)).sum()];
            let (mut scores, mut rest) = (Vec::new(), &mut fresh[..]);
            for target in &stage.targets {
                let own;
                (own, rest) = rest.split_at_mut(self.columns(target.set));
                let (width, classes) = (self.sets[target.set].width, &self.classes[target.set]);
                scores.push(Score { width, classes, often: Sums::default(), sums: &mut own[1..] });
            }
            let ln_unit = particles.measure(
                region,
                (stage.step, stay),
                &passes[pass].1,
                stage.ln_typical,
                &mut scores,
                self.stop,
            )?;
            for (target, score) in stage.targets.iter().zip(scores) {
                let unit = (ln_unit - target.ln_rough).exp() / (stay * LANES) as f64;
                for sum in
                    [score.often.total() / schedule.members as f64].iter().chain(&*score.sums)
                {
                    sums[column] += unit * sum;
                    column += 1;
                }
            }
        }
        // Near the pilot's own, so that the variance is not lost in rounding.
        let last = schedule
            .stages
            .last()
            .map_or(0.0, |stage| stage.ln_typical + stage.targets[0].ln_rough);
        let ln_gain = particles.ln_gain() - last;
        (sums[0], sums[1]) = (sums[0] + ln_gain, sums[1] + ln_gain * ln_gain);
        particles.restore(region);
        Ok(())
    }
}
