//! The way from the true loads to a link's strips, and one rib along it.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::super::model::{Model, ensure};
use super::super::strips::Strips;
use super::super::table::Table;
use super::ladder::Ladder;
use super::site::{Bath, Site};
use super::swarm::{Gauge, Swarm};
use crate::Result;
use crate::lanes::{LANES, Sums};
use crate::run::Stop;

/// The standard deviation of the log weights that one step should add, at an effort of 1.
pub const STRIDE: f64 = 0.35;
/// Lanes are resampled once their log weights have this variance.
const UNEVEN: f64 = 0.4;

/// A point of the course.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Knot {
    /// The log factor on the load of each width.
    pub tilts: Vec<f64>,
    /// The distance from the start, in standard deviations of the log weights.
    pub distance: f64,
}

/// A strip that is measured at a station.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Goal {
    pub strip: usize,
    /// The pilot's rough log probability, which is also the unit of the strip's sums.
    pub ln_rough: f64,
    /// A guess at the log probability of its states that ribs will not find.
    pub ln_missed: f64,
    /// The relative variance of one look, at the least.
    pub rarity: f64,
}

/// A knot at which ribs stay and measure.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Station {
    pub knot: usize,
    /// The log of the factor by which the tilts favour a typical state of the strips.
    pub ln_typical: f64,
    pub goals: Vec<Goal>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Course {
    pub link: usize,
    pub knots: Vec<Knot>,
    pub stations: Vec<Station>,
    pub baths: Vec<Bath>,
    pub members: usize,
    /// Nominal seconds for one pass, and for saving or resampling the site.
    pub seconds: (f64, f64),
    /// Steps are this many times shorter than the pilot advised.
    pub effort: f64,
    #[serde(skip)]
    pub laid_out: OnceLock<Layout>,
}

/// A course with its tables looked up.
#[derive(Debug, Clone)]
pub struct Layout {
    site: Arc<Site>,
    /// The knot and the members' tables at the start, and after each step.
    steps: Vec<(usize, Vec<Arc<Table>>)>,
}

impl Course {
    /// For each station, its first and last knot, and the passes that climb to it and stay there.
    fn legs(&self) -> impl Iterator<Item = (usize, &Station, usize, usize)> {
        let starts = [0].into_iter().chain(self.stations.iter().map(|station| station.knot));
        starts.zip(&self.stations).map(|(start, station)| {
            let reach = |knot: usize| self.knots[knot].distance / STRIDE;
            let steps = ((reach(station.knot) - reach(start)) * self.effort).ceil() as usize;
            // The stay whose variance is in balance with that of the whole climb.
            let rarity = station.goals.iter().map(|goal| goal.rarity).fold(0.0, f64::max);
            let variance = rarity / self.members.clamp(1, 4) as f64 + 0.7;
            let overhead = 1.0 + 2.0 / reach(station.knot).max(1.0);
            let stay = ((variance * overhead).sqrt() / STRIDE).min(500.0) * self.effort;
            (start, station, steps, stay.ceil() as usize)
        })
    }

    /// The passes in one rib.
    pub fn passes(&self) -> usize {
        1 + self.legs().map(|(.., steps, stay)| steps + stay).sum::<usize>()
    }

    /// The nominal seconds of one rib.
    pub fn cost(&self) -> f64 {
        let copies = 2.0 + self.knots.last().map_or(0.0, |knot| knot.distance) * STRIDE / UNEVEN;
        self.passes() as f64 * self.seconds.0 + copies * self.seconds.1
    }

    /// Each goal, with the looks that one rib takes for it.
    pub fn goals(&self) -> impl Iterator<Item = (&Goal, usize)> {
        let looks = move |stay: usize| stay * self.members * LANES;
        self.legs().flat_map(move |(_, station, _, stay)| {
            station.goals.iter().map(move |goal| (goal, looks(stay)))
        })
    }

    fn lay_out(&self, model: &Model, ladder: &Ladder, stop: &Stop) -> Result<Layout> {
        let site = Site::new(model, self.link, self.baths.clone());
        let mut steps = vec![(0, site.tables(model, ladder, &self.knots[0].tilts)?)];
        for (start, station, count, _) in self.legs() {
            let (from, to) = (self.knots[start].distance, self.knots[station.knot].distance);
            for step in 1..=count {
                stop.check()?;
                let distance = to - (to - from) * (count - step) as f64 / count as f64;
                let knot = self
                    .knots
                    .partition_point(|knot| knot.distance < distance)
                    .clamp(1, station.knot);
                let (before, after) = (&self.knots[knot - 1], &self.knots[knot]);
                let back = (after.distance - distance) / (after.distance - before.distance);
                let tilts: Vec<f64> = after
                    .tilts
                    .iter()
                    .zip(&before.tilts)
                    .map(|(a, b)| a + back * (b - a))
                    .collect();
                steps.push((knot, site.tables(model, ladder, &tilts)?));
            }
        }
        Ok(Layout { site: Arc::new(site), steps })
    }
}

/// What ribs read, beside their course.
pub struct Context<'a> {
    pub strips: &'a Strips,
    pub ladder: &'a Ladder,
    /// By strip, the classes to estimate.
    pub classes: &'a [Vec<usize>],
    pub stop: &'a Stop,
}

impl Context<'_> {
    /// The sums of a strip: its probability from all looks, then from those that end a pass, then
    /// the part of the latter that each class cedes to other links.
    pub fn columns(&self, strip: usize) -> usize {
        2 + self.classes[strip].len()
    }

    /// Runs one rib, and adds to `sums` its log gain, the square of that, and each goal's columns.
    pub fn rib(&self, course: &Course, swarm: &mut Swarm, sums: &mut [f64]) -> Result<()> {
        let layout =
            ensure(&course.laid_out, || course.lay_out(swarm.model, self.ladder, self.stop))?;
        let (site, steps) = (&*layout.site, &layout.steps);
        swarm.leave(site, &steps[0].1);
        let (mut step, mut column) = (0, 2);
        for (_, station, count, stay) in course.legs() {
            for _ in 0..count {
                self.stop.check()?;
                step += 1;
                if swarm.climb(site, steps[step].0, &steps[step - 1].1, &steps[step].1) > UNEVEN {
                    swarm.resample(site);
                }
            }
            let mut fresh =
                vec![0.0; station.goals.iter().map(|goal| self.columns(goal.strip)).sum()];
            let (mut gauges, mut rest) = (Vec::new(), &mut fresh[..]);
            for goal in &station.goals {
                let own;
                (own, rest) = rest.split_at_mut(self.columns(goal.strip));
                let (width, classes) = (self.strips[goal.strip].width, &self.classes[goal.strip]);
                gauges.push(Gauge { width, classes, often: Sums::default(), sums: &mut own[1..] });
            }
            let ln_unit = swarm.dwell(
                site,
                (station.knot, stay),
                &steps[step].1,
                station.ln_typical,
                &mut gauges,
                self.stop,
            )?;
            for (goal, gauge) in station.goals.iter().zip(gauges) {
                let unit = (ln_unit - goal.ln_rough).exp() / (stay * LANES) as f64;
                for sum in [gauge.often.total() / course.members as f64].iter().chain(&*gauge.sums)
                {
                    sums[column] += unit * sum;
                    column += 1;
                }
            }
        }
        // Near the pilot's own, so that the variance is not lost in rounding.
        let last = course
            .stations
            .last()
            .map_or(0.0, |station| station.ln_typical + station.goals[0].ln_rough);
        let ln_gain = swarm.ln_gain() - last;
        (sums[0], sums[1]) = (sums[0] + ln_gain, sums[1] + ln_gain * ln_gain);
        swarm.come_back(site);
        Ok(())
    }
}
