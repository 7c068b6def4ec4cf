//! Annealed ribs: rare blocking at any load.
//!
//! A class's blocking is a sum over the links of its route. For each link, a rib leaves a Gibbs
//! backbone and raises the loads on that link step by step until it is often full. The weights of
//! annealed importance sampling (Neal) undo that, with no normalising constant left over.

mod course;
mod explore;
mod guide;
mod ladder;
mod pilot;
mod site;
mod survey;
mod swarm;

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use self::course::{Context, Course, Goal};
use self::explore::{Exploration, explore};
use self::ladder::Ladder;
use self::swarm::Swarm;
use super::chains::Measure;
use super::mixing::{Mixing, NOT_MIXING, Pool, Saved, Start};
use super::model::Model;
use super::strata::{Account, Deal, ENOUGH_BATCHES, GROUPS, Stratum, Term, Total, allocate};
use super::strips::Strips;
use crate::Result;
use crate::lanes::LANES;
use crate::poisson::{ln_add, ln_sum};
use crate::random::Stream;
use crate::run::{Estimator, Findings, Need, Stop};
use crate::stats::{Doubt, Estimate};

/// Ribs take this many times the work of the backbone's sweeps between them.
const RIBS_PER_SWEEP: f64 = 16.0;
/// A link is skipped while the bound on it is below this share of a class's standard error.
const NEGLIGIBLE: f64 = 0.1;
/// A link this small beside another of the same class starts with two ribs.
const MINOR: f64 = 3e-3;
/// Past this variance of their log weights, a link's ribs start afresh with shorter steps.
const TOO_NOISY: f64 = 0.22;
const MOST_EFFORT: f64 = 300.0;

const UNREACHED: Doubt =
    Doubt::permanent("a link of the route could not be driven into all its ways of blocking");

/// The ribs of one link, which are a stratum.
struct Ribcage {
    course: Arc<Course>,
    sums: Stratum,
    /// Of one rib.
    passes: usize,
    cost: f64,
    /// The variance of the log weights before the effort was last raised.
    noise_before: f64,
}

/// What is known of a strip.
#[derive(Debug, Clone, Copy)]
enum Status {
    /// With a bound on its log probability.
    Unexplored(f64),
    Unreached(f64),
    /// With its goal, whose rarity is here that of a whole rib, and its first column.
    Measured(Goal, usize),
}

#[derive(Serialize, Deserialize)]
pub enum Work {
    Explore(Vec<usize>),
    /// The group's share of the round.
    Climb(Arc<Vec<(Arc<Course>, Deal)>>, usize),
}

#[derive(Serialize, Deserialize)]
pub struct Task {
    start: Start,
    /// By strip, the classes to estimate.
    classes: Arc<Vec<Vec<usize>>>,
    work: Work,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    explorations: Vec<Exploration>,
    sums: Vec<f64>,
    saved: Option<Saved>,
}

pub struct Ribs {
    model: Arc<Model>,
    strips: Arc<Strips>,
    ladder: Ladder,
    rtol: f64,
    mixing: Mixing,
    pool: Pool,
    wanted: Vec<usize>,
    classes: Arc<Vec<Vec<usize>>>,
    statuses: Vec<Status>,
    /// By link.
    cages: Vec<Option<Box<Ribcage>>>,
    is_exploring: bool,
    samples: u64,
    work: f64,
}

impl Ribcage {
    fn noise(&self) -> f64 {
        let ribs = self.sums.batches as f64;
        (self.sums.mean(1).value - self.sums.mean(0).value.powi(2)) * ribs / (ribs - 1.0).max(1.0)
    }
}

impl Ribs {
    /// Ribs with nothing to do until they are given classes.
    pub fn new(model: &Arc<Model>, strips: &Arc<Strips>, rtol: f64) -> Self {
        Self {
            model: model.clone(),
            strips: strips.clone(),
            ladder: Ladder::default(),
            rtol: rtol.min(0.05),
            mixing: Mixing { warm_up: 0, has_mixed: false, sweeps: 0 },
            pool: Pool::new(model),
            wanted: Vec::new(),
            classes: Arc::default(),
            statuses: strips.iter().map(|strip| Status::Unexplored(strip.ln_bound)).collect(),
            cages: (0..model.network.links()).map(|_| None).collect(),
            is_exploring: true,
            samples: 0,
            work: 0.0,
        }
    }

    pub fn take_on(&mut self, wanted: &[bool], mixing: Mixing, warm_chains: Option<Saved>) {
        self.pool.ancestor = warm_chains;
        self.classes = Arc::new(self.strips.classes(&self.model.network, wanted));
        self.wanted = (0..wanted.len()).filter(|&class| wanted[class]).collect();
        self.mixing = mixing;
    }

    fn context<'a>(&'a self, classes: &'a [Vec<usize>], stop: &'a Stop) -> Context<'a> {
        Context { strips: &self.strips, ladder: &self.ladder, classes, stop }
    }

    /// Starts a link's sums afresh on this course.
    fn adopt(&mut self, course: Course, noise_before: f64) {
        let mut column = 2;
        for (goal, looks) in course.goals() {
            self.statuses[goal.strip] =
                Status::Measured(Goal { rarity: goal.rarity / looks as f64, ..*goal }, column);
            column += 2 + self.classes[goal.strip].len();
        }
        let (link, is_useful) = (course.link, !course.stations.is_empty());
        let (passes, cost, sums) = (course.passes(), course.cost(), Stratum::new(column));
        let cage =
            || Box::new(Ribcage { course: Arc::new(course), sums, passes, cost, noise_before });
        self.cages[link] = is_useful.then(cage);
    }

    fn strips_of(&self, class: usize) -> impl Iterator<Item = usize> + Clone {
        self.strips.of_class(&self.model.network, class)
    }

    /// The best guess at a measured strip's log probability.
    fn ln_guess(&self, strip: usize) -> f64 {
        match (self.statuses[strip], &self.cages[self.strips[strip].link]) {
            (Status::Measured(Goal { ln_rough: ln_unit, .. }, column), Some(cage)) => {
                match cage.sums.total(column) {
                    0.0 => ln_unit,
                    sum => ln_unit + (sum / cage.sums.batches as f64).ln(),
                }
            }
            _ => f64::NEG_INFINITY,
        }
    }

    /// The links that no pilot has been to, though they may matter.
    fn links_to_explore(&self, need: &Need) -> Vec<usize> {
        let mut links = Vec::new();
        for &class in self.wanted.iter().filter(|&&class| need.shortfall[class] > 0.0) {
            let bounds = self.strips_of(class).filter_map(|strip| match self.statuses[strip] {
                Status::Unexplored(ln_bound) if ln_bound.is_finite() => Some((strip, ln_bound)),
                _ => None,
            });
            let ln_top = bounds.clone().map(|pair| pair.1).fold(f64::NEG_INFINITY, f64::max);
            if ln_top == f64::NEG_INFINITY {
                continue;
            }
            let ln_known = ln_sum(self.strips_of(class).map(|strip| self.ln_guess(strip)));
            let mut error = self.rtol / 2.0;
            if need.target.is_some() && self.samples > 0 {
                error = error.min(self.total(class).0.estimate().relative_error() / 4.0);
            }
            // The likeliest links go first, since what they show may rule out the rest.
            let ln_allowed = ln_known + (NEGLIGIBLE * error / bounds.clone().count() as f64).ln();
            let chosen = bounds.filter(|&(_, ln_bound)| ln_bound > ln_allowed.max(ln_top - 7.0));
            links.extend(chosen.map(|(strip, _)| self.strips[strip].link));
        }
        links.sort_unstable();
        links.dedup();
        links
    }

    fn term(&self, class: usize, strip: usize) -> Option<Term> {
        let stratum = self.strips[strip].link;
        let (
            Status::Measured(Goal { ln_rough: ln_scale, rarity: least, watch, .. }, column),
            Some(cage),
        ) = (self.statuses[strip], &self.cages[stratum])
        else {
            return None;
        };
        let (sums, ribs) = (&cage.sums, cage.sums.batches.max(1) as f64);
        let ceded = column + 2 + self.classes[strip].binary_search(&class).ok()?;
        let mut mean = sums.mean(column);
        if sums.total(ceded) > 0.0 {
            let seen = sums.mean(column + 1);
            mean = mean.times_ratio(&seen.plus(-1.0, &sums.mean(ceded)), &seen);
        }
        // Few ribs, or none that hit, say little: then the pilot's guess of 1 counts as well.
        let is_known = sums.batches >= ENOUGH_BATCHES && mean.value > 0.0 && least < ribs / 10.0;
        let (size, spread) = match is_known {
            true => (mean.value, 0.5 * (0.8 * cage.noise()).min(50.0).exp_m1()),
            false => (mean.value.max(1.0), 2.0 + (cage.noise() + 1.0).min(50.0).exp_m1()),
        };
        let hidden = size * size * (spread + least) / ribs - mean.variance();
        // Other links may share a few more of the states than were seen.
        let unseen = (mean.value * (1.0 + least * cage.course.members as f64 * 100.0)
            / (ribs * LANES as f64))
            .powi(2);
        // With fewer ribs than groups, the variance is less well known than the total assumes.
        let vague = mean.variance() * 8.0 * (1.0 / ribs - 1.0 / GROUPS as f64).max(0.0);
        // A wide call that seldom finds room counts as an error until it would have been seen.
        let updates = ribs * (cage.passes * LANES) as f64;
        let awaited = (size * watch.share).powi(2) * (1.0 - updates / watch.updates).max(0.0);
        Some(Term { stratum, ln_scale, mean, hidden: hidden.max(0.0) + unseen + vague + awaited })
    }

    /// The class's blocking, and the log of the bound on its strips that proved out of reach.
    fn total(&self, class: usize) -> (Total, f64) {
        let mut total = Total::default();
        let (mut ln_skipped, mut ln_unreached) = (f64::NEG_INFINITY, f64::NEG_INFINITY);
        for strip in self.strips_of(class) {
            match self.statuses[strip] {
                Status::Unexplored(ln_bound) => ln_skipped = ln_add(ln_skipped, ln_bound),
                Status::Unreached(ln_bound) => ln_unreached = ln_add(ln_unreached, ln_bound),
                Status::Measured(goal, _) => {
                    self.term(class, strip).iter().for_each(|term| total.add(term));
                    ln_unreached = ln_add(ln_unreached, goal.ln_missed);
                }
            }
        }
        total.allow_for(ln_add(ln_skipped, ln_unreached));
        (total, ln_unreached)
    }

    fn estimate(&self, (total, ln_unreached): &(Total, f64)) -> Estimate {
        if total.ln_scale == f64::NEG_INFINITY {
            // No mix of calls reaches any of its strips.
            return Estimate::exact(f64::NEG_INFINITY);
        }
        let estimate = total.estimate();
        let is_lost = *ln_unreached > estimate.ln_stderr - 0.7
            || total.parts.is_empty() && !self.is_exploring;
        estimate
            .doubted(is_lost.then_some(UNREACHED))
            .doubted((!self.mixing.has_mixed).then_some(NOT_MIXING))
    }

    /// The ribs to add on each link.
    fn ribs_needed(&mut self, need: &Need) -> Vec<u64> {
        let mut ribs = vec![0; self.cages.len()];
        let is_fresh =
            |cage: &Option<Box<Ribcage>>| cage.as_ref().is_some_and(|cage| cage.sums.batches == 0);
        if self.cages.iter().any(is_fresh) {
            for &class in &self.wanted {
                let ln_total = ln_sum(self.strips_of(class).map(|strip| self.ln_guess(strip)));
                for strip in self
                    .strips_of(class)
                    .filter(|&strip| is_fresh(&self.cages[self.strips[strip].link]))
                {
                    let first = if self.ln_guess(strip) > ln_total + MINOR.ln() {
                        ENOUGH_BATCHES
                    } else {
                        2
                    };
                    let ribs = &mut ribs[self.strips[strip].link];
                    *ribs = first.max(*ribs);
                }
            }
            return ribs;
        }
        let account = |cage: &Ribcage| Account {
            batches: cage.sums.batches,
            seconds: cage.cost,
            samples: (cage.passes * LANES) as f64,
        };
        let accounts: Vec<Account> = self
            .cages
            .iter()
            .map(|cage| cage.as_deref().map(account).unwrap_or_default())
            .collect();
        ribs = allocate(&accounts, need, self.samples, |class| self.total(class).0.parts);
        for (link, ribs) in ribs.iter_mut().enumerate().filter(|(_, ribs)| **ribs > 0) {
            let Some(cage) =
                self.cages[link].as_ref().filter(|cage| cage.sums.batches >= ENOUGH_BATCHES)
            else {
                continue;
            };
            // Noise that shorter steps did not lower comes from the backbone, and is there to stay.
            let noise = cage.noise();
            let is_worth_it = *ribs >= cage.sums.batches || noise > 4.0 * TOO_NOISY;
            if is_worth_it
                && noise > TOO_NOISY
                && noise < 0.85 * cage.noise_before
                && cage.course.effort < MOST_EFFORT
            {
                let factor = (noise / 0.1).clamp(2.0, 6.0);
                let effort = cage.course.effort * factor;
                *ribs = ENOUGH_BATCHES
                    .max(((cage.sums.batches + *ribs) as f64 / factor / factor) as u64);
                self.adopt(
                    Course { effort, laid_out: OnceLock::new(), ..(*cage.course).clone() },
                    noise,
                );
            }
        }
        ribs
    }

    fn climb(
        &self,
        context: &Context,
        swarm: &mut Swarm,
        round: &[(Arc<Course>, Deal)],
        group: usize,
    ) -> Result<Vec<f64>> {
        let (mut queue, mut columns) = (Vec::new(), 0);
        for (course, deal) in round.iter().filter(|(_, deal)| deal.to(group) > 0) {
            let own =
                2 + course.goals().map(|(goal, _)| context.columns(goal.strip)).sum::<usize>();
            queue.push((&**course, course.cost(), deal.to(group), columns..columns + own));
            columns += own;
        }
        let (mut sums, mut credit) = (vec![0.0; columns], 0.0);
        // Links take turns, so that the backbone has moved on before a link's next rib.
        while !queue.is_empty() {
            for (course, cost, left, columns) in &mut queue {
                context.rib(course, swarm, &mut sums[columns.clone()])?;
                (*left, credit) =
                    (*left - 1, credit + *cost / RIBS_PER_SWEEP / self.model.sweep_cost());
                if credit >= self.model.repeats as f64 {
                    swarm.chains.sweep(
                        &self.model,
                        credit as usize,
                        Measure::Nothing,
                        context.stop,
                    )?;
                    credit = credit.fract();
                }
            }
            queue.retain(|(_, _, left, _)| *left > 0);
        }
        Ok(sums)
    }
}

impl Estimator for Ribs {
    type Task = Task;
    type Tally = Tally;

    fn plan(&mut self, need: &Need) -> Result<Vec<Task>> {
        let links = self.links_to_explore(need);
        self.is_exploring = !links.is_empty();
        let works: Vec<(usize, Work)> = if self.is_exploring {
            let parts = links.len().div_ceil(4).clamp(links.len().min(2), GROUPS);
            let part =
                |slot| Work::Explore(links.iter().copied().skip(slot).step_by(parts).collect());
            (0..parts).map(|slot| (slot, part(slot))).collect()
        } else {
            let ribs = self.ribs_needed(need);
            let cages = self.cages.iter().flatten().filter(|cage| ribs[cage.course.link] > 0);
            let deal = |link: usize, done| Deal::new(link, done, ribs[link]);
            let round: Vec<_> = cages
                .map(|cage| (cage.course.clone(), deal(cage.course.link, cage.sums.batches)))
                .collect();
            let round = Arc::new(round);
            let busy =
                (0..GROUPS).filter(|&group| round.iter().any(|(_, deal)| deal.to(group) > 0));
            busy.map(|group| (group, Work::Climb(round.clone(), group))).collect()
        };
        let task = |(slot, work)| Task {
            start: self.pool.start(slot, self.mixing.warm_up / 2),
            classes: self.classes.clone(),
            work,
        };
        Ok(works.into_iter().map(task).collect())
    }

    fn run(&self, task: &Task, mut stream: Stream, stop: &Stop) -> Result<Tally> {
        let chains = task.start.chains(&self.model, &mut stream, stop)?;
        let (context, mut swarm) =
            (self.context(&task.classes, stop), Swarm::new(&self.model, chains, stream));
        let mut tally = Tally::default();
        match &task.work {
            Work::Explore(links) => {
                tally.explorations = links
                    .iter()
                    .map(|&link| explore(&context, &mut swarm, link))
                    .collect::<Result<_>>()?;
            }
            Work::Climb(round, group) => {
                tally.sums = self.climb(&context, &mut swarm, round, *group)?
            }
        }
        Ok(Tally { saved: task.start.save(swarm.chains), ..tally })
    }

    fn merge(&mut self, task: &Task, tally: Tally) {
        self.pool.put(&task.start, tally.saved);
        self.work += (task.start.sweeps + 1) as f64 * self.model.sweep_cost();
        for Exploration { course, unreached, seconds } in tally.explorations {
            for (strip, ln_bound) in unreached {
                self.statuses[strip] = Status::Unreached(ln_bound);
            }
            self.adopt(course, f64::INFINITY);
            self.work += seconds;
        }
        let Work::Climb(round, group) = &task.work else { return };
        let mut sums = &tally.sums[..];
        for (course, deal) in round.iter().filter(|(_, deal)| deal.to(*group) > 0) {
            if let Some(cage) = &mut self.cages[course.link] {
                let ribs = deal.to(*group);
                sums = cage.sums.add(*group, ribs, sums);
                self.samples += ribs * (cage.passes * LANES) as u64;
                self.work += ribs as f64 * cage.cost;
            }
        }
    }

    fn is_piloting(&self) -> bool {
        self.is_exploring
    }

    fn finish(&self) -> Findings {
        let network = &self.model.network;
        let (mut blocking, mut overall) =
            (vec![Estimate::UNKNOWN; network.classes()], Total::default());
        let shares = network.arrival_shares();
        for &class in self.wanted.iter().filter(|_| self.samples > 0 || !self.is_exploring) {
            let total = self.total(class);
            blocking[class] = self.estimate(&total);
            overall.add_share(shares[class], &total.0);
        }
        let ln_refusals: Vec<f64> =
            (0..self.strips.len()).map(|strip| self.ln_guess(strip)).collect();
        let ribs = self
            .cages
            .iter()
            .map(|cage| cage.as_ref().map_or(0.0, |cage| cage.sums.batches as f64));
        Findings {
            blocking,
            ln_overall_stderr: Some(overall.estimate().ln_stderr),
            ln_refusal: Some(self.strips.of_hop.iter().map(|&strip| ln_refusals[strip]).collect()),
            samples: self.samples,
            work: self.work,
            explanation: String::new(),
            diagnostics: vec![("ribs_per_link", ribs.collect())],
        }
    }
}
