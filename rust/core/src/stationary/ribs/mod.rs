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
mod rounds;
mod site;
mod survey;
mod swarm;
mod totals;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::course::{Context, Course, Goal};
use self::explore::{Exploration, explore};
use self::ladder::Ladder;
use self::swarm::Swarm;
use super::chains::Record;
use super::mixing::{Mixing, Pool, Saved, Start};
use super::model::Model;
use super::strata::{Deal, GROUPS, Stratum, Total};
use super::strips::Strips;
use crate::Result;
use crate::lanes::LANES;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Measure, Need, Stop};
use crate::stats::Estimate;

/// Ribs take this many times the work of the backbone's sweeps between them.
const RIBS_PER_SWEEP: f64 = 16.0;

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
                        Record::Nothing,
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
            measures: vec![("ribs_per_link", Measure::PerLink(ribs.collect()))],
        }
    }
}
