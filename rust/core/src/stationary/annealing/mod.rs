//! Rare blocking at any load, by annealed importance sampling with resampling.
//!
//! A class's blocking is a sum over its links. A run for a link starts from Gibbs chains and raises
//! the link's loads step by step until it is often full; weights undo that. See Neal, "Annealed
//! Importance Sampling", Del Moral and others, "Sequential Monte Carlo Samplers", docs/sampling.md.

mod explore;
mod neighbours;
mod particles;
mod pilot;
mod rounds;
mod schedule;
mod survey;
mod tables;
mod tilts;
mod totals;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::explore::explore;
use self::particles::Particles;
use self::pilot::Exploration;
use self::schedule::{Context, Schedule, Target};
use self::tables::TableCache;
use super::blocking_sets::BlockingSets;
use super::gibbs::chains::Record;
use super::gibbs::mixing::{Mixing, Pool, Saved, Start};
use super::groups::{Deal, GroupSums};
use super::model::Model;
use crate::Result;
use crate::lanes::LANES;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Measure, Need, Stop};
use crate::stats::Estimate;
use crate::stats::strata::{GROUPS, Total};

/// Runs take this many times the work of the Gibbs sweeps between them.
const RUNS_PER_SWEEP: f64 = 16.0;

/// The runs of one link, which are a stratum.
struct LinkRuns {
    schedule: Arc<Schedule>,
    sums: GroupSums,
    /// Of one run.
    passes: usize,
    cost: f64,
    /// The variance of the log weights before the effort was last raised.
    noise_before: f64,
}

/// What is known of a blocking set.
#[derive(Debug, Clone, Copy)]
enum Status {
    /// With a bound on its log probability.
    Unexplored(f64),
    Unreached(f64),
    /// With its target, whose rarity is here that of a whole run, and its first column.
    Measured(Target, usize),
}

#[derive(Serialize, Deserialize)]
pub enum Work {
    Explore(Vec<usize>),
    /// The group's share of the round.
    Anneal(Arc<Vec<(Arc<Schedule>, Deal)>>, usize),
}

#[derive(Serialize, Deserialize)]
pub struct Task {
    start: Start,
    /// By blocking set, the classes to estimate.
    classes: Arc<Vec<Vec<usize>>>,
    work: Work,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    explorations: Vec<Exploration>,
    sums: Vec<f64>,
    saved: Option<Saved>,
}

pub struct Annealing {
    model: Arc<Model>,
    sets: Arc<BlockingSets>,
    cache: TableCache,
    rtol: f64,
    mixing: Mixing,
    pool: Pool,
    wanted: Vec<usize>,
    classes: Arc<Vec<Vec<usize>>>,
    statuses: Vec<Status>,
    /// By link.
    strata: Vec<Option<Box<LinkRuns>>>,
    is_exploring: bool,
    samples: u64,
    work: f64,
}

impl LinkRuns {
    fn noise(&self) -> f64 {
        let runs = self.sums.batches as f64;
        (self.sums.mean(1).value - self.sums.mean(0).value.powi(2)) * runs / (runs - 1.0).max(1.0)
    }
}

impl Annealing {
    /// It has nothing to do until it is given classes.
    pub fn new(model: &Arc<Model>, sets: &Arc<BlockingSets>, rtol: f64) -> Self {
        Self {
            model: model.clone(),
            sets: sets.clone(),
            cache: TableCache::default(),
            rtol: rtol.min(0.05),
            mixing: Mixing { warm_up: 0, has_mixed: false, sweeps: 0 },
            pool: Pool::new(model),
            wanted: Vec::new(),
            classes: Arc::default(),
            statuses: sets.iter().map(|set| Status::Unexplored(set.ln_bound)).collect(),
            strata: (0..model.network.links()).map(|_| None).collect(),
            is_exploring: true,
            samples: 0,
            work: 0.0,
        }
    }

    pub fn take_on(&mut self, wanted: &[bool], mixing: Mixing, warm_chains: Option<Saved>) {
        self.pool.ancestor = warm_chains;
        self.classes = Arc::new(self.sets.classes(&self.model.network, wanted));
        self.wanted = (0..wanted.len()).filter(|&class| wanted[class]).collect();
        self.mixing = mixing;
    }

    fn context<'a>(&'a self, classes: &'a [Vec<usize>], stop: &'a Stop) -> Context<'a> {
        Context { sets: &self.sets, cache: &self.cache, classes, stop }
    }

    /// Starts a link's sums afresh on this schedule.
    fn adopt(&mut self, schedule: Schedule, noise_before: f64) {
        let mut column = 2;
        for (target, looks) in schedule.targets() {
            self.statuses[target.set] = Status::Measured(
                Target { rarity: target.rarity / looks as f64, ..*target },
                column,
            );
            column += 2 + self.classes[target.set].len();
        }
        let (link, is_useful) = (schedule.link, !schedule.stages.is_empty());
        let (passes, cost, sums) = (schedule.passes(), schedule.cost(), GroupSums::new(column));
        let own = || {
            Box::new(LinkRuns { schedule: Arc::new(schedule), sums, passes, cost, noise_before })
        };
        self.strata[link] = is_useful.then(own);
    }

    fn anneal(
        &self,
        context: &Context,
        particles: &mut Particles,
        round: &[(Arc<Schedule>, Deal)],
        group: usize,
    ) -> Result<Vec<f64>> {
        let (mut queue, mut columns) = (Vec::new(), 0);
        for (schedule, deal) in round.iter().filter(|(_, deal)| deal.to(group) > 0) {
            let own = 2 + schedule
                .targets()
                .map(|(target, _)| context.columns(target.set))
                .sum::<usize>();
            queue.push((&**schedule, schedule.cost(), deal.to(group), columns..columns + own));
            columns += own;
        }
        let (mut sums, mut credit) = (vec![0.0; columns], 0.0);
        // Links take turns, so that the chains have moved on before a link's next run.
        while !queue.is_empty() {
            for (schedule, cost, left, columns) in &mut queue {
                context.run(schedule, particles, &mut sums[columns.clone()])?;
                (*left, credit) =
                    (*left - 1, credit + *cost / RUNS_PER_SWEEP / self.model.sweep_cost());
                if credit >= self.model.repeats as f64 {
                    particles.chains.sweep(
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

impl Estimator for Annealing {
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
            let runs = self.runs_needed(need);
            let strata = self.strata.iter().flatten().filter(|own| runs[own.schedule.link] > 0);
            let deal = |link: usize, done| Deal::new(link, done, runs[link]);
            let round: Vec<_> = strata
                .map(|own| (own.schedule.clone(), deal(own.schedule.link, own.sums.batches)))
                .collect();
            let round = Arc::new(round);
            let busy =
                (0..GROUPS).filter(|&group| round.iter().any(|(_, deal)| deal.to(group) > 0));
            busy.map(|group| (group, Work::Anneal(round.clone(), group))).collect()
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
        let (context, mut particles) =
            (self.context(&task.classes, stop), Particles::new(&self.model, chains, stream));
        let mut tally = Tally::default();
        match &task.work {
            Work::Explore(links) => {
                tally.explorations = links
                    .iter()
                    .map(|&link| explore(&context, &mut particles, link))
                    .collect::<Result<_>>()?;
            }
            Work::Anneal(round, group) => {
                tally.sums = self.anneal(&context, &mut particles, round, *group)?
            }
        }
        Ok(Tally { saved: task.start.save(particles.chains), ..tally })
    }

    fn merge(&mut self, task: &Task, tally: Tally) {
        self.pool.put(&task.start, tally.saved);
        self.work += (task.start.sweeps + 1) as f64 * self.model.sweep_cost();
        for Exploration { schedule, unreached, seconds } in tally.explorations {
            for (set, ln_bound) in unreached {
                self.statuses[set] = Status::Unreached(ln_bound);
            }
            self.adopt(schedule, f64::INFINITY);
            self.work += seconds;
        }
        let Work::Anneal(round, group) = &task.work else { return };
        let mut sums = &tally.sums[..];
        for (schedule, deal) in round.iter().filter(|(_, deal)| deal.to(*group) > 0) {
            if let Some(own) = &mut self.strata[schedule.link] {
                let runs = deal.to(*group);
                sums = own.sums.add(*group, runs, sums);
                self.samples += runs * (own.passes * LANES) as u64;
                self.work += runs as f64 * own.cost;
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
        let ln_refusals: Vec<f64> = (0..self.sets.len()).map(|set| self.ln_guess(set)).collect();
        let runs =
            self.strata.iter().map(|own| own.as_ref().map_or(0.0, |own| own.sums.batches as f64));
        Findings {
            blocking,
            ln_overall_stderr: Some(overall.estimate().ln_stderr),
            ln_refusal: Some(self.sets.of_hop.iter().map(|&set| ln_refusals[set]).collect()),
            samples: self.samples,
            work: self.work,
            explanation: String::new(),
            measures: vec![("ribs_per_link", Measure::PerLink(runs.collect()))],
            ..Findings::default()
        }
    }
}
