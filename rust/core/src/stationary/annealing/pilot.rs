//! The pilot run on a link: adaptive annealing, which fixes the schedule of all later runs.
//!
//! Nothing here can bias a result: any schedule gives unbiased runs. A poor one gives noisy runs.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::super::table::Table;
use super::neighbours::Region;
use super::particles::Particles;
use super::schedule::{Context, STRIDE, Schedule, Stage, Step, Target};
use super::survey::{Entry, Survey, moments};
use super::tilts::{HALF_NORMAL, Optimum, can_fill, optimum};
use crate::Result;
use crate::lanes::LANES;
use crate::logs::ln_sum;

#[derive(Debug, Serialize, Deserialize)]
pub struct Exploration {
    pub schedule: Schedule,
    /// Blocking sets that the schedule does not reach, each with a bound on its log probability.
    pub unreached: Vec<(usize, f64)>,
    pub seconds: f64,
}

/// Steps after which a blocking set counts as out of reach.
const MOST_STEPS: usize = 600;
/// The longest step, in standard deviations of the offered traffic.
const LONGEST_STEP: f64 = 3.0;
/// Passes that settle the particles after a step, and that check an arrival.
const SETTLING: usize = 2;
const CHECKING: usize = 6;
/// Allowance, as a log, for the noise in a bound that the pilot measured.
const LN_MARGIN: f64 = 7.0;
/// Estimands share a stage only if their typical weights lie this close, in logs.
const LN_SHARED: f64 = 15.0;

/// What some passes at one step showed of a blocking set.
struct Visit {
    mean_spare: f64,
    deviation: f64,
    /// The log likelihood ratio of each state that lay in the blocking set.
    hits: Vec<f64>,
}

struct Pilot<'a, 'b> {
    context: &'a Context<'a>,
    particles: &'a mut Particles<'b>,
    region: Region,
    /// For each neighbour, the widest member on it.
    widest: Vec<f64>,
    /// Each member's chance of room at the true loads.
    entries: Vec<Entry>,
    steps: Vec<Step>,
    tables: Vec<Arc<Table>>,
    /// The length of the next step.
    pace: f64,
    /// It ignores the optimum, and tilts every width alike.
    is_plain: bool,
    passes: usize,
}

impl Pilot<'_, '_> {
    fn step(&self) -> usize {
        self.steps.len() - 1
    }

    fn capacity(&self) -> u32 {
        self.particles.model.network.capacities()[self.region.link]
    }

    /// Marks the neighbours whose links are near full, from this step on.
    fn mark_neighbours(&mut self) {
        let step = self.step();
        for (neighbour, widest) in self.region.neighbours.iter_mut().zip(&self.widest) {
            let (mean, variance) = moments(&self.particles.chains.spare[neighbour.link]);
            let gap = (mean + 1.0 - widest) / (variance + 0.3 * widest * widest).sqrt();
            if gap < 3.2 {
                neighbour.seldom_from = neighbour.seldom_from.min(step);
            }
            if gap < 1.8 {
                neighbour.often_from = neighbour.often_from.min(step);
            }
        }
    }

    fn survey(&self) -> Survey<'_> {
        Survey { particles: self.particles, region: &self.region, tables: &self.tables }
    }

    fn advance(&mut self, changes: impl Iterator<Item = f64>, length: f64) -> Result<()> {
        self.context.stop.check()?;
        let (from, last) = (self.step(), &self.steps[self.step()]);
        let tilts: Vec<f64> =
            last.tilts.iter().zip(changes).map(|(tilt, change)| tilt + change).collect();
        let tables = self.region.tables(self.particles.model, self.context.cache, &tilts)?;
        let deviation = self.particles.anneal(&self.region, from, &self.tables, &tables).sqrt();
        // Even a step that showed no variance is given some length.
        let distance = last.distance + deviation.min(10.0) + 0.02 * length + 1e-6;
        self.steps.push(Step { tilts, distance });
        self.tables = tables;
        self.pace = (length * (STRIDE / deviation).clamp(0.3, 2.5)).clamp(0.02, LONGEST_STEP);
        self.particles.resample(&self.region);
        self.mark_neighbours();
        (0..SETTLING).for_each(|_| self.particles.mix(&self.region, from + 1, &self.tables));
        self.passes += 1 + SETTLING;
        Ok(())
    }

    fn visit(&mut self, width: u32) -> Visit {
        let (mut mean, mut second, mut hits) = (0.0, 0.0, Vec::new());
        for _ in 0..CHECKING {
            self.particles.mix(&self.region, self.steps.len() - 1, &self.tables);
            let spare = &self.particles.chains.spare[self.region.link];
            let (now, variance) = moments(spare);
            (mean, second) =
                (mean + now / CHECKING as f64, second + (variance + now * now) / CHECKING as f64);
            let lanes =
                self.particles.ln_ratio(&self.region, &self.tables).into_iter().zip(spare.0);
            hits.extend(
                lanes.filter(|&(_, spare)| spare < width as i32).map(|(ln_ratio, _)| ln_ratio),
            );
        }
        self.passes += CHECKING;
        self.mark_neighbours();
        Visit { mean_spare: mean, deviation: (second - mean * mean).max(0.0).sqrt(), hits }
    }

    /// Anneals until the blocking set is in sight. Gives its target and typical log likelihood ratio,
    /// or else a bound on its log probability.
    fn approach(
        &mut self,
        set: usize,
        is_at_stage: bool,
    ) -> Result<std::result::Result<(Target, f64), f64>> {
        let (width, capacity) = (self.context.sets[set].width, self.capacity());
        if !can_fill(&self.particles.model.network, self.region.link, width) {
            return Ok(Err(f64::NEG_INFINITY));
        }
        let widths: Vec<f64> = self.region.widths.iter().map(|&width| f64::from(width)).collect();
        let (mut ln_bound, mut is_composed) = (self.context.sets[set].ln_bound, self.is_plain);
        let mut last_optimum = None;
        for taken in 0..MOST_STEPS {
            let (ln_passing, tilts) =
                (self.survey().ln_passing(), self.steps[self.step()].tilts.clone());
            let untilted = self.region.widths.iter().zip(&ln_passing).zip(&tilts);
            let traffic: Vec<(u32, f64)> =
                untilted.map(|((&width, ln), tilt)| (width, ln - tilt)).collect();
            if !is_composed || last_optimum.is_none() {
                last_optimum = optimum(&traffic, capacity, width, self.context.stop)?;
            }
            let Some(optimum) = &last_optimum else { return Ok(Err(f64::NEG_INFINITY)) };
            let least_tilt = tilts
                .iter()
                .zip(&widths)
                .map(|(tilt, width)| tilt / width)
                .fold(f64::MAX, f64::min);
            if least_tilt > 0.0 {
                ln_bound =
                    ln_bound.min(self.particles.ln_gain() - least_tilt * optimum.edge + LN_MARGIN);
            }

            // On the scale of twice the root of the load, a Poisson count has a deviation of 1.
            let root = |ln_load: &f64| 2.0 * (ln_load / 2.0).exp();
            let ways: Vec<f64> = optimum
                .ln_loads
                .iter()
                .zip(&ln_passing)
                .map(|(to, at)| root(to) - root(at))
                .collect();
            let distance = ways.iter().map(|way| way * way).sum::<f64>().sqrt();
            // A stage that is already there is worth a little inefficiency.
            let slack = if is_at_stage && taken == 0 { 0.4 } else { 0.0 };
            is_composed |= distance < 0.5 + slack + 0.01 * taken as f64;

            let (mut spare, variance) = moments(&self.particles.chains.spare[self.region.link]);
            let mut deviation = variance.sqrt();
            let gap = |spare: f64, deviation: f64| {
                (optimum.edge + spare - f64::from(capacity)) / deviation.max(1e-3)
            };
            let near = optimum.gap.max(HALF_NORMAL) + 0.25 + slack;
            if is_composed && gap(spare, deviation) < near + 0.5 {
                let visit = self.visit(width);
                (spare, deviation) = (visit.mean_spare, visit.deviation);
                let is_seen = !visit.hits.is_empty() || (optimum.rarity > 30.0 && !self.is_plain);
                if is_seen && gap(spare, deviation) < near {
                    return Ok(Ok(self.arrival(set, optimum, &visit, &tilts)));
                }
            }

            if is_composed {
                // The other links hold the occupancy closer than Poisson's law: push all alike.
                let length = (gap(spare, deviation) / 2.0 - 0.4).max(0.2).min(self.pace);
                let within_length = |(width, ln_load): (&f64, &f64)| {
                    let calls = ln_load.min((f64::from(capacity) / width).ln());
                    2.0 * (length / root(&calls).max(1e-9)).ln_1p() / width
                };
                let narrowest = 2.0 * length / widths[0];
                let by_width =
                    widths.iter().zip(&ln_passing).map(within_length).fold(narrowest, f64::min);
                let per_unit =
                    (length / deviation).min(if widths.len() > 1 { by_width } else { narrowest });
                self.advance(widths.iter().map(|width| per_unit * width), length)?;
            } else {
                // The stiffer the occupancy, the further past the optimum it takes to get there.
                let poisson: f64 = widths
                    .iter()
                    .zip(&ln_passing)
                    .map(|(width, ln)| width * width * ln.exp())
                    .sum();
                let floor = 0.3 * widths[widths.len() - 1].powi(2);
                let give = ((variance + floor) / (0.3 * poisson + floor)).clamp(0.05, 1.0);
                let part = (self.pace / distance).min((0.6 + 0.4 / distance).min(1.0) / give);
                let change = |((way, at), to): ((&f64, &f64), &f64)| {
                    let reached = 2.0 * ((root(at) + part * way) / 2.0).max(1e-150).ln();
                    if *way < 0.0 { reached.max(*to) - at } else { (reached - at).max(0.0) }
                };
                self.advance(
                    ways.iter().zip(&ln_passing).zip(&optimum.ln_loads).map(change),
                    part * distance,
                )?;
            }
        }
        Ok(Err(ln_bound))
    }

    fn arrival(
        &self,
        set: usize,
        optimum: &Optimum,
        visit: &Visit,
        tilts: &[f64],
    ) -> (Target, f64) {
        let looks = (CHECKING * LANES) as f64;
        let (ln_typical, ln_share) = if visit.hits.is_empty() {
            (
                tilts.iter().zip(&optimum.ln_loads).map(|(tilt, ln)| tilt * ln.exp()).sum(),
                -optimum.rarity.ln(),
            )
        } else {
            let ln_mean = ln_sum(visit.hits.iter().map(|ln_ratio| -ln_ratio))
                - (visit.hits.len() as f64).ln();
            (-ln_mean, (visit.hits.len() as f64 / looks).ln())
        };
        // The optimum counts looks at overfull states too, which the chain never takes.
        let rarity = (0.35 * optimum.rarity - 1.0).max(0.0).min(3.0 * (-ln_share).exp());
        let (ln_rough, bounds) =
            (self.particles.ln_gain() - ln_typical + ln_share, self.context.sets[set]);
        let ln_missed = self.survey().ln_missed(tilts, bounds.width, ln_rough, &self.entries);
        let ln_missed = ln_missed.min(bounds.ln_bound);
        (Target { set, ln_rough, ln_missed, rarity }, ln_typical)
    }

    /// Starts a run, and follows the steps so far.
    fn set_out(&mut self) -> Result<()> {
        let tables =
            |step: &Step| self.region.tables(self.particles.model, self.context.cache, &step.tilts);
        let along: Vec<Vec<Arc<Table>>> = self.steps.iter().map(tables).collect::<Result<_>>()?;
        self.particles.start(&self.region, &along[0]);
        for (step, pair) in along.windows(2).enumerate() {
            self.particles.anneal(&self.region, step, &pair[0], &pair[1]);
            self.particles.resample(&self.region);
        }
        self.tables = along.into_iter().next_back().unwrap_or_default();
        Ok(())
    }
}

/// Finds a schedule to every blocking set of the link that has classes to estimate.
pub fn run_pilot(
    context: &Context,
    particles: &mut Particles,
    link: usize,
    is_plain: bool,
) -> Result<Exploration> {
    let model = particles.model;
    let region = Region::unexplored(model, link);
    let mut widest = vec![1.0; region.neighbours.len()];
    for hop in region.members.iter().flat_map(|member| model.network.route(member.class)) {
        if let Ok(neighbour) =
            region.neighbours.binary_search_by_key(&hop.link, |neighbour| neighbour.link)
        {
            widest[neighbour] = f64::max(widest[neighbour], f64::from(hop.units));
        }
    }
    let steps = vec![Step { tilts: vec![0.0; region.widths.len()], distance: 0.0 }];
    let tables = region.tables(model, context.cache, &steps[0].tilts)?;
    let entries = Survey { particles, region: &region, tables: &tables }.entries();
    let mut pilot = Pilot {
        context,
        particles,
        region,
        widest,
        entries,
        steps,
        tables,
        pace: 1.5,
        is_plain,
        passes: 0,
    };
    pilot.mark_neighbours();

    let (mut stages, mut unreached) = (Vec::<Stage>::new(), Vec::new());
    let mut is_out = false;
    for set in context.sets.on_link(link).rev().filter(|&set| !context.classes[set].is_empty()) {
        if !is_out {
            pilot.set_out()?;
            is_out = true;
        }
        match pilot.approach(set, !stages.is_empty())? {
            Ok((target, ln_typical)) => match stages.last_mut() {
                Some(last)
                    if last.step == pilot.step()
                        && (last.ln_typical - ln_typical).abs() < LN_SHARED =>
                {
                    last.targets.push(target);
                }
                _ => stages.push(Stage { step: pilot.step(), ln_typical, targets: vec![target] }),
            },
            Err(ln_bound) => {
                unreached.push((set, ln_bound));
                // The way there is no use to anything else.
                pilot.steps.truncate(stages.last().map_or(0, |stage| stage.step) + 1);
                pilot.particles.restore(&pilot.region);
                is_out = false;
            }
        }
    }
    let Pilot { region, steps, passes, particles, .. } = pilot;
    if is_out {
        particles.restore(&region);
    }

    let used: Vec<_> = region
        .neighbours
        .iter()
        .copied()
        .filter(|neighbour| neighbour.seldom_from < steps.len())
        .collect();
    let copying = |region: &Region| 12e-9 * (region.places.len() + region.links.len()) as f64;
    let updates = particles
        .moves()
        .iter()
        .map(|next| model.update_cost(model.classes[next.place as usize].index));
    let pass = 1.3 * updates.sum::<f64>() + 100e-9;
    let seconds = passes as f64 * (2.0 * pass + copying(&region) / 3.0);
    let schedule = Schedule {
        link,
        seconds: (pass, copying(&Region::new(model, link, used.clone()))),
        steps,
        stages,
        neighbours: used,
        members: region.members.len(),
        effort: 1.0,
        laid_out: OnceLock::new(),
    };
    Ok(Exploration { schedule, unreached, seconds })
}
