//! Pilot runs: adaptive annealing, which fixes the schedule of all later runs.
//!
//! Any schedule gives unbiased runs, but on some the particles lag so far behind their loads that
//! much of the weight lies in runs too rare to see. A pilot tests for both causes: a class that
//! keeps its calls too long, and classes held still although their room has changed.

use std::sync::{Arc, OnceLock};

use super::super::table::Table;
use super::neighbours::{Neighbour, Order, Pass, Region, moments};
use super::particles::{Particles, Scores};
use super::prices::Constraint;
use super::schedule::{Context, STRIDE, Schedule, Stage, Step, Target, pass_seconds};
use super::strata::Proposal;
use crate::Result;
use crate::lanes::LANES;
use crate::logs::ln_add;
use crate::stats::guards::{LONGEST_TURNOVER, MOST_SHIFT, SLIGHT_RISE};

/// Steps after which a blocking set counts as out of reach.
const MOST_STEPS: usize = 2000;
/// The longest step, in standard deviations of the offered traffic.
const LONGEST_STEP: f64 = 3.0;
/// The standard deviation of the log weights that a pilot's step aims to add.
const PILOT_STRIDE: f64 = 0.4;
/// Passes that settle the particles after a step.
const SETTLING: usize = 2;
/// A set is measured in batches of so many passes, until its samples sum to so many times the
/// largest, or for at most so many batches.
const MEASURING: (usize, f64, usize) = (6, 3.0, 20);
/// A set that has this share of its bound is sampled well enough as it is.
pub const TYPICAL: f64 = 0.01;
/// Raised loads serve a set that has this share. Under that, strata are likely to be quicker.
const RAREST: f64 = 5e-4;
/// Loads rise until the set is within so many deviations of the mean occupancy. A link that is
/// offered just its capacity is at 1.32, the mean of a half-normal law, and one that is
/// overloaded tends to 1.
const NEAR: f64 = 1.15;
/// A stage that is already there serves a set that is this much further.
const SLACK: f64 = 0.5;
/// Sets share a stage only if their weights lie this close, in logs.
const LN_SHARED: f64 = 15.0;
/// How often a pilot starts again with more neighbours.
const MOST_RINGS: usize = 4;

/// Makes the pilots of one link.
pub struct Pilots<'a, 'b> {
    pub context: &'a Context<'a>,
    pub particles: &'a mut Particles<'b>,
    pub link: usize,
    /// The nominal seconds so far.
    pub seconds: f64,
}

/// What a step showed.
struct Probe {
    length: f64,
    /// Of the log weights that it added.
    deviation: f64,
    /// The least distance that it may be given.
    least: f64,
}

struct Pilot<'a, 'b> {
    context: &'a Context<'a>,
    particles: &'a mut Particles<'b>,
    region: Region,
    order: Order,
    steps: Vec<Step>,
    stages: Vec<Stage>,
    /// The steps since the last stage.
    probes: Vec<Probe>,
    /// The members' tables now, and before the last step.
    tables: Vec<Arc<Table>>,
    before: Vec<Arc<Table>>,
    /// The length of the next step.
    pace: f64,
    /// The mean and variance of the link's spare units since the last step.
    spare: (f64, f64),
    seconds: f64,
}

/// On this scale of its load, a Poisson count has a deviation of 1.
fn root(ln_load: f64) -> f64 {
    2.0 * (ln_load / 2.0).exp()
}

impl Pilot<'_, '_> {
    fn step(&self) -> usize {
        self.steps.len() - 1
    }

    fn next_pass(&mut self) -> Pass {
        let pass = self.order.next(self.particles.model, &self.region, self.steps.len() - 1);
        self.seconds += 2.0 * pass_seconds(self.particles.model, &pass);
        pass
    }

    fn settle(&mut self) {
        let (mut mean, mut second) = (0.0, 0.0);
        for _ in 0..SETTLING {
            let pass = self.next_pass();
            self.particles.mix(&pass, &self.tables);
            let (now, variance) = moments(&self.particles.chains.spare[self.region.link]);
            mean += now / SETTLING as f64;
            second += (variance + now * now) / SETTLING as f64;
        }
        self.spare = (mean, (second - mean * mean).max(0.0));
        self.region.mark_full(&self.particles.chains.spare, self.steps.len() - 1);
    }

    /// How long a call of the member lasts, in updates: by Little's law, its load over its calls.
    /// With no call to be seen, it is how long one would. Exchanges take calls away at a rate that
    /// does not fall as the load rises, so a class that they trade counts as quick.
    fn turnover(&self, member: usize, table: &Table) -> f64 {
        let member = &self.region.members[member];
        if self.particles.model.exchanges.trades(member.class) {
            return 1.0;
        }
        let calls = &self.particles.chains.calls[member.place];
        let calls = moments(calls).0.max(1.0);
        table.law.ln_rate.exp() * table.law.factor(calls - 1.0) / calls
    }

    /// Takes a step of this `length` to these tilts, and sizes the next by the variance it added.
    ///
    /// Particles show no variance from a call that none of them holds yet. If its odds grew more
    /// than e-fold in its lifetime, its weights would have infinite variance. So the step takes at
    /// least the passes that rule that out. Log odds rise with the call's own load, and as others'
    /// loads are eased: by no more than `swing`, nor than the load that they lose.
    fn advance(
        &mut self,
        tilts: Vec<f64>,
        length: f64,
        (swing, lifetime): (f64, f64),
    ) -> Result<()> {
        self.context.stop.check()?;
        let tables = self.region.tables(self.particles.model, self.context.cache, &tilts)?;
        let pass = self.next_pass();
        let deviation = self.particles.anneal(&pass, &self.tables, &tables).sqrt();
        self.steps.push(Step { tilts, distance: 0.0 });
        self.before = std::mem::replace(&mut self.tables, tables);
        self.pace = (length * (PILOT_STRIDE / deviation).clamp(0.3, 2.5)).clamp(0.02, LONGEST_STEP);
        self.particles.resample(&self.region);
        self.settle();
        let rise = |k: usize| self.turnover(k, &self.tables[k]) - self.turnover(k, &self.before[k]);
        let loss = |(now, before): (&Arc<Table>, &Arc<Table>)| {
            (before.law.ln_rate.exp() - now.law.ln_rate.exp()).max(0.0)
        };
        let eased = swing.min(self.tables.iter().zip(&self.before).map(loss).sum());
        let passes = (0..self.tables.len()).map(rise).fold(eased * lifetime, f64::max);
        let least = STRIDE * passes + 0.02 * length + 1e-6;
        self.probes.push(Probe { length, deviation: deviation.min(10.0), least });
        Ok(())
    }

    /// Sets the distances of the steps since the last stage, from the variance at both ends of
    /// each. That at the very end is found by a step back.
    fn set_distances(&mut self) {
        let probes = std::mem::take(&mut self.probes);
        let Some(last) = probes.last() else { return };
        let pass = self.next_pass();
        let back = self.particles.variance_of(&self.region, &pass, &self.tables, &self.before);
        let ends = probes.iter().skip(1).map(|next| next.deviation / next.length);
        let ends = ends.chain([back.sqrt().min(10.0) / last.length]);
        for ((probe, end), step) in probes.iter().zip(ends).zip(self.steps.len() - probes.len()..) {
            let deviation = probe.deviation.hypot(end * probe.length) / 2f64.sqrt();
            self.steps[step].distance = self.steps[step - 1].distance + deviation.max(probe.least);
        }
    }

    /// Whether every class whose load was much raised gives its calls up in good time.
    fn turns_over(&self) -> bool {
        let tilts = self.steps[self.step()].tilts.iter().zip(&self.tables).enumerate();
        let mut raised = tilts.filter(|(_, (tilt, _))| **tilt > SLIGHT_RISE.ln());
        raised.all(|(member, (_, table))| self.turnover(member, table) < LONGEST_TURNOVER)
    }

    /// Measures the states of a set that meet the cuts, which the tilts favour by at least
    /// `exp(ln_favour)`.
    fn measure(&mut self, set: usize, cuts: &[Constraint], ln_favour: f64) -> Result<Target> {
        let width = self.context.sets[set].width;
        let sets = [(width, &[][..])];
        let mut scores =
            Scores::new(self.particles, &self.region, &self.tables, ln_favour, sets, cuts);
        let (ln_bound, mut batches) = (self.particles.ln_gain() - ln_favour, 0);
        while batches < MEASURING.2
            && scores.mean(0) * (scores.passes * LANES) as f64 <= MEASURING.1
        {
            self.context.stop.check()?;
            for _ in 0..MEASURING.0 {
                let pass = self.next_pass();
                self.particles.measure(&pass, &self.tables, &mut scores);
            }
            batches += 1;
        }
        let share = scores.mean(0);
        Ok(Target { set, ln_favour, ln_bound, share: if share > 1e-6 { share } else { 0.0 } })
    }

    fn add(&mut self, target: Target) {
        self.set_distances();
        let step = self.step();
        let is_near =
            |stage: &Stage| (stage.targets[0].ln_favour - target.ln_favour).abs() < LN_SHARED;
        match self.stages.last_mut().filter(|last| last.step == step && is_near(last)) {
            Some(last) => last.targets.push(target),
            None => self.stages.push(Stage {
                step,
                ln_gain: self.particles.ln_gain(),
                targets: vec![target],
            }),
        }
    }

    /// Raises each load by one factor for each unit that it takes on the link, as far as each of
    /// these sets in turn. Stops at the first that this does not reach.
    fn raise(&mut self, sets: &[usize]) -> Result<()> {
        let network = &self.particles.model.network;
        let (link, mut tilt) = (self.region.link, 0.0);
        let (capacity, traffic) = (f64::from(network.capacities()[link]), network.traffic(link));
        for &set in sets {
            let width = f64::from(self.context.sets[set].width);
            let mut near = NEAR + if self.stages.is_empty() { 0.0 } else { SLACK };
            loop {
                let deviation = self.spare.1.sqrt().max(1e-3);
                let gap = (self.spare.0 + 1.0 - width) / deviation;
                if gap < near {
                    break;
                }
                let length = (gap / 2.0 - 0.4).max(0.2).min(self.pace);
                // No width's calls may move further than that either, however few they are now.
                let within_length = |&(width, ln_load): &(u32, f64)| {
                    let width = f64::from(width);
                    let ln_calls = (ln_load + tilt * width).min((capacity / width).ln());
                    2.0 * (length / root(ln_calls).max(1e-9)).ln_1p() / width
                };
                let rise = traffic.iter().map(within_length).fold(f64::MAX, f64::min);
                tilt += rise.min(length / deviation);
                let tilts = self.region.members.iter().map(|own| tilt * f64::from(own.units));
                self.advance(tilts.collect(), length, (0.0, 0.0))?;
                if !self.turns_over() || self.steps.len() > MOST_STEPS {
                    return Ok(());
                }
                near = NEAR;
            }
            let target = self.measure(set, &[], tilt * (capacity + 1.0 - width).max(0.0))?;
            if target.share < RAREST {
                return Ok(());
            }
            self.add(target);
        }
        Ok(())
    }

    /// Goes straight to the proposal's loads, on the scale of their roots. No link is then offered
    /// more on the way than at one of the ends.
    ///
    /// The steps are sized for calls that last as long as they do at the end. So an overloaded
    /// class that others keep off the link has its load lowered first, while that changes little.
    fn towards(&mut self, set: usize, proposal: &Proposal) -> Result<()> {
        let is_early = |member: usize| {
            let own = &self.region.members[member];
            let is_absent = moments(&self.particles.chains.calls[own.place]).0 < 0.5;
            let lingers = self.turnover(member, &self.tables[member]) > proposal.turnover;
            own.units > 0 && is_absent && lingers && proposal.tilts[member].1 < 0.0
        };
        let start = |member: usize| if is_early(member) { proposal.tilts[member].1 } else { 0.0 };
        let starts: Vec<f64> = (0..self.tables.len()).map(start).collect();
        // Over the way, a call's mean lifetime is about half of that at the end.
        let mut lifetime = (proposal.turnover / 2.0).max(2.0);
        if starts.iter().any(|&tilt| tilt < 0.0) {
            // These calls last their full time all the way. Odds that grew e-fold in each lifetime
            // would leave the weights' variance on the edge of infinite, so they get twice that.
            lifetime = 2.0 * proposal.turnover;
            self.advance(starts.clone(), 1.0, (0.0, 0.0))?;
        }
        // Each member's first tilt, and what is left of its way.
        let ends: Vec<(f64, f64)> = starts
            .iter()
            .zip(&proposal.tilts)
            .map(|(&start, end)| (start, end.1 - start))
            .collect();
        let ways = self
            .tables
            .iter()
            .zip(&ends)
            .map(|(own, end)| root(own.law.ln_rate + end.1) - root(own.law.ln_rate));
        let (distance, mut part) = (ways.map(|way| way * way).sum::<f64>().sqrt().max(1e-9), 0.0);
        while part < 1.0 {
            let fewest = self.step() as f64 + (1.0 - part) * distance / LONGEST_STEP;
            if fewest > MOST_STEPS as f64 || !distance.is_finite() {
                return Ok(());
            }
            let length = self.pace.min(distance);
            part = f64::min(part + length / distance, 1.0);
            let tilt = |&(start, tilt): &(f64, f64)| {
                start + 2.0 * ln_add((1.0 - part).ln(), part.ln() + tilt / 2.0)
            };
            let easing = (proposal.swing * length / distance, lifetime);
            self.advance(ends.iter().map(tilt).collect(), length, easing)?;
        }
        let target = self.measure(set, &proposal.cuts, proposal.ln_favour)?;
        if self.turns_over() {
            self.add(target);
        }
        Ok(())
    }
}

impl<'a, 'b> Pilots<'a, 'b> {
    pub fn new(context: &'a Context<'a>, particles: &'a mut Particles<'b>, link: usize) -> Self {
        Self { context, particles, link, seconds: 0.0 }
    }

    /// The schedule that `anneal` finds by tilting these classes, if it reaches any set.
    fn run(
        &mut self,
        tilted: Vec<usize>,
        cuts: &[Constraint],
        anneal: impl Fn(&mut Pilot) -> Result<()>,
    ) -> Result<Option<Schedule>> {
        let (model, mut shifted) = (self.particles.model, Vec::new());
        for ring in 0.. {
            let region = Region::unexplored(model, self.link, &tilted, &shifted);
            let steps = vec![Step { tilts: vec![0.0; tilted.len()], distance: 0.0 }];
            let mut pilot = Pilot {
                context: self.context,
                particles: self.particles,
                order: Order::new(&region),
                tables: region.tables(model, self.context.cache, &steps[0].tilts)?,
                region,
                steps,
                stages: Vec::new(),
                probes: Vec::new(),
                before: Vec::new(),
                pace: 1.5,
                spare: (0.0, 0.0),
                seconds: 0.0,
            };
            pilot.settle();
            pilot.particles.start(&pilot.region);
            let before = pilot.region.occupancies(model, &pilot.particles.chains);
            anneal(&mut pilot)?;
            let Pilot { region, mut steps, stages, seconds, particles, .. } = pilot;
            let after = region.occupancies(model, &particles.chains);
            particles.restore(&region);
            self.seconds += seconds;
            let Some(last) = stages.last() else { break };
            steps.truncate(last.step + 1);
            let more = region.shifted(model, &before, &after, MOST_SHIFT);
            if !more.is_empty() && ring < MOST_RINGS {
                shifted.extend(more);
                continue;
            }
            let is_used = |neighbour: &Neighbour| neighbour.seldom_from < steps.len();
            let mut schedule = Schedule {
                link: self.link,
                neighbours: region.neighbours.into_iter().filter(is_used).collect(),
                tilted,
                cuts: cuts.to_vec(),
                steps,
                stages,
                seconds: (0.0, 0.0),
                effort: 1.0,
                laid_out: OnceLock::new(),
            };
            schedule.time(model);
            return Ok(Some(schedule));
        }
        Ok(None)
    }

    /// A schedule for as many of these sets as raising the link's loads reaches, from the first.
    pub fn raise(&mut self, sets: &[usize]) -> Result<Option<Schedule>> {
        let network = &self.particles.model.network;
        let classes = network.users(self.link).iter().map(|user| user.class);
        self.run(classes.filter(|&k| network.is_carried(k)).collect(), &[], |pilot| {
            pilot.raise(sets)
        })
    }

    /// A schedule for one stratum of a set, unless its calls would turn over too slowly.
    pub fn towards(&mut self, set: usize, proposal: &Proposal) -> Result<Option<Schedule>> {
        let tilted = proposal.tilts.iter().map(|pair| pair.0).collect();
        self.run(tilted, &proposal.cuts, |pilot| pilot.towards(set, proposal))
    }
}
