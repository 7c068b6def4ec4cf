//! Rare blocking at any load, by annealed importance sampling with resampling.
//!
//! A class's blocking is a sum over its links. A run for a link starts from Gibbs chains and
//! changes loads step by step until the link is often full; weights undo that. Where wide calls are
//! kept out by other links, the link's states are stratified by their numbers. See Neal, "Annealed
//! Importance Sampling", Del Moral and others, "Sequential Monte Carlo Samplers", docs/sampling.md.

mod explore;
mod neighbours;
mod particles;
mod pilot;
mod prices;
mod rounds;
mod schedule;
mod strata;
mod tables;
mod totals;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::explore::{Exploration, explore};
use self::particles::Particles;
use self::schedule::{CEDED, Context, FIRST_COLUMN, Schedule, Target};
use self::tables::TableCache;
use super::blocking_sets::{BlockingSets, columns_per_class};
use super::congestion::{Congestion, both, loss_shares};
use super::gibbs::chains::Record;
use super::gibbs::mixing::{Mixing, Pool, Saved, Start};
use super::groups::{Allotment, GroupSums};
use super::model::Model;
use crate::Result;
use crate::lanes::LANES;
use crate::random::Stream;
use crate::run::{Estimator, Figure, Figures, Findings, Measure, Need, Stop};
use crate::stats::Estimate;
use crate::stats::strata::{GROUPS, Total};

/// Runs take this many times the work of the Gibbs sweeps between them.
const RUNS_PER_SWEEP: f64 = 16.0;

/// The runs along one schedule.
struct Stratum {
    schedule: Arc<Schedule>,
    sums: GroupSums,
    /// Of one run.
    passes: usize,
    cost: f64,
    /// The variance of the log weights before the effort was last raised.
    noise_before: f64,
}

/// The part of a blocking set that one stratum measures.
#[derive(Debug, Clone, Copy)]
struct Piece {
    stratum: usize,
    target: Target,
    /// The first of its columns in the stratum's sums.
    column: usize,
    /// The passes for which a run measures it.
    stay: usize,
}

/// What is known of a blocking set.
struct Coverage {
    is_explored: bool,
    pieces: Vec<Piece>,
    /// Chernoff's bound on the log probability of the set, unless its pieces make it up.
    ln_unsampled: f64,
}

/// A stratum's number, and its runs in a round.
type Share = (usize, Arc<Schedule>, Allotment);

#[derive(Serialize, Deserialize)]
pub enum Work {
    Explore(Vec<usize>),
    /// The group's share of the round.
    Anneal(Arc<Vec<Share>>, usize),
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
    statuses: Vec<Coverage>,
    strata: Vec<Stratum>,
    is_exploring: bool,
    samples: u64,
    work: f64,
}

impl Stratum {
    /// The variance of the runs' log weights.
    fn noise(&self) -> f64 {
        let runs = self.sums.batches as f64;
        (self.sums.mean(1).value - self.sums.mean(0).value.powi(2)) * runs / (runs - 1.0).max(1.0)
    }
}

impl Annealing {
    /// It has nothing to do until it is given classes.
    pub fn new(model: &Arc<Model>, sets: &Arc<BlockingSets>, rtol: f64) -> Self {
        let unexplored =
            |ln_unsampled| Coverage { is_explored: false, pieces: Vec::new(), ln_unsampled };
        Self {
            model: model.clone(),
            sets: sets.clone(),
            cache: TableCache::default(),
            rtol: rtol.min(0.05),
            mixing: Mixing { warm_up: 0, has_mixed: false, sweeps: 0 },
            pool: Pool::new(model),
            wanted: Vec::new(),
            classes: Arc::default(),
            statuses: sets.iter().map(|set| unexplored(set.ln_bound)).collect(),
            strata: Vec::new(),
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

    /// The nominal seconds of starting every group's chains, if new chains need this warm-up.
    pub fn starting_seconds(&self, warm_up: usize) -> f64 {
        (GROUPS * (4 + warm_up / 3)) as f64 * self.model.sweep_cost()
    }

    fn context<'a>(&'a self, classes: &'a [Vec<usize>], stop: &'a Stop) -> Context<'a> {
        Context { sets: &self.sets, cache: &self.cache, classes, stop }
    }

    /// Fresh sums for the stratum of this number, on this schedule.
    fn adopt(&mut self, stratum: usize, schedule: Schedule, noise_before: f64) -> Stratum {
        let mut column = FIRST_COLUMN;
        for (&target, stay) in schedule.targets() {
            let pieces = &mut self.statuses[target.set].pieces;
            pieces.retain(|piece| piece.stratum != stratum);
            pieces.push(Piece { stratum, target, column, stay });
            column +=
                CEDED + columns_per_class(&self.model.network) * self.classes[target.set].len();
        }
        let (passes, cost, sums) = (schedule.passes(), schedule.cost(), GroupSums::new(column));
        Stratum { schedule: Arc::new(schedule), sums, passes, cost, noise_before }
    }

    fn anneal(
        &self,
        context: &Context,
        particles: &mut Particles,
        round: &[Share],
        group: usize,
    ) -> Result<Vec<f64>> {
        let (mut queue, mut columns) = (Vec::new(), 0);
        for (_, schedule, allotment) in round.iter().filter(|share| share.2.to(group) > 0) {
            let own = schedule.columns(&self.model, context.classes);
            queue.push((&**schedule, schedule.cost(), allotment.to(group), columns..columns + own));
            columns += own;
        }
        // Tasks that run together start at different strata, or each would lay out the same one.
        let first = (group as u8).reverse_bits() as usize * queue.len() / 256;
        queue.rotate_left(first);
        let (mut sums, mut credit) = (vec![0.0; columns], 0.0);
        // Strata take turns, so that the chains have moved on before a stratum's next run.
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
        if self.is_exploring {
            need.stop.debug(|| format!("Annealing makes pilot runs on {} links.", links.len()));
        }
        let works: Vec<(usize, Work)> = if self.is_exploring {
            let parts = links.len().div_ceil(4).clamp(links.len().min(2), GROUPS);
            let part =
                |slot| Work::Explore(links.iter().copied().skip(slot).step_by(parts).collect());
            (0..parts).map(|slot| (slot, part(slot))).collect()
        } else {
            let runs = self.runs_needed(need);
            let share = |(stratum, own): (usize, &Stratum)| {
                (
                    stratum,
                    own.schedule.clone(),
                    Allotment::new(stratum, own.sums.batches, runs[stratum]),
                )
            };
            let strata = self.strata.iter().enumerate().filter(|pair| runs[pair.0] > 0);
            let round = Arc::new(strata.map(share).collect::<Vec<Share>>());
            let busy = (0..GROUPS).filter(|&group| round.iter().any(|own| own.2.to(group) > 0));
            busy.map(|group| (group, Work::Anneal(round.clone(), group))).collect()
        };
        let task = |(slot, work)| {
            let mut start = self.pool.start(slot, self.mixing.warm_up / 2);
            // Errors are measured between groups, so a group need not part from its own past.
            if start.is_own && self.samples > 0 {
                start.sweeps = start.sweeps.min(1);
            }
            Task { start, classes: self.classes.clone(), work }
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
        for Exploration { link, schedules, unreached, seconds } in tally.explorations {
            for set in self.sets.on_link(link) {
                self.statuses[set].is_explored = true;
                if !unreached.contains(&set) {
                    self.statuses[set].ln_unsampled = f64::NEG_INFINITY;
                }
            }
            for schedule in schedules {
                let stratum = self.adopt(self.strata.len(), schedule, f64::INFINITY);
                self.strata.push(stratum);
            }
            self.work += seconds;
        }
        let Work::Anneal(round, group) = &task.work else { return };
        let mut sums = &tally.sums[..];
        for (stratum, _, allotment) in round.iter().filter(|share| share.2.to(*group) > 0) {
            let (own, runs) = (&mut self.strata[*stratum], allotment.to(*group));
            sums = own.sums.add(*group, runs, sums);
            self.samples += runs * (own.passes * LANES) as u64;
            self.work += runs as f64 * own.cost;
        }
    }

    fn is_piloting(&self) -> bool {
        self.is_exploring
    }

    fn finish(&self) -> Findings {
        let network = &self.model.network;
        let (mut blocking, mut overall) =
            (vec![Estimate::UNKNOWN; network.classes()], Total::default());
        let (shares, mut ln_time) = (loss_shares(network).calls, vec![f64::NAN; network.classes()]);
        for &class in self.wanted.iter().filter(|_| self.samples > 0 || !self.is_exploring) {
            let total = self.total(class, Congestion::Calls);
            (blocking[class], ln_time[class]) =
                both(network, class, |kind| match network.is_poisson() {
                    true => self.estimate(&total),
                    false => self.estimate(&self.total(class, kind)),
                });
            overall.add_share(shares[class], &total.0);
        }
        let ln_refusals: Vec<f64> = (0..self.sets.len()).map(|set| self.ln_guess(set)).collect();
        let mut runs = vec![0.0; network.links()];
        self.strata.iter().for_each(|own| runs[own.schedule.link] += own.sums.batches as f64);
        Findings {
            blocking,

            ln_overall_stderr: Some(overall.estimate().ln_stderr),
            figures: Figures::default()
                .with(Figure::LN_TIME_CONGESTION, ln_time)
                .with(Figure::LN_REFUSAL, self.sets.by_hop(&ln_refusals)),
            samples: self.samples,
            work: self.work,
            explanation: String::new(),
            measures: vec![("ribs_per_link", Measure::PerLink(runs))],
            ..Findings::default()
        }
    }
}
