//! One law for every class: the same draws give each numerator and the normalising constant.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::block::{Block, Health, Mean};
use super::exposure::{Evidence, Exposure};
use crate::lanes::{LANES, Lanes, Vector, math, vectorised};
use crate::random::Stream;
use crate::run::{Estimator, Figure, Figures, Findings, Measure, Need, Setup, Stop, TaskSizes};
use crate::stationary::congestion::Congestion;
use crate::stationary::draws::{Draws, Proposal, draw_cost};
use crate::stationary::filter::Filters;
use crate::stationary::model::Model;
use crate::stationary::table::Table;
use crate::stats::guards::SUM_ROUNDING;
use crate::stats::{Doubt, Estimate, Ratio, Reason};
use crate::{ProductForm, Result};

/// The sizes of rounds and tasks, which count draws in all lanes. Times are in nominal seconds.
#[derive(Debug, Clone, Copy)]
struct Tuning {
    /// The first round, which may be all that a small network needs,
    first_seconds: f64,
    /// unless that is too few draws to judge an error.
    first_draws: u64,
    /// A shorter task would be mostly the cost of its tally.
    least_draws: u64,
    /// The longest task.
    task_seconds: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { first_seconds: 2e-4, first_draws: 64, least_draws: 32, task_seconds: 0.02 }
    }
}

/// Classes in the tallies of one round, which bounds their memory.
const MOST_TALLIED: usize = 2_000_000;
/// A task's work in units of a draw of all classes: for a draw that is weighed, for the bookkeeping
/// of any draw, and at most.
const WEIGHING_COST: f64 = 0.5;
const BOOKKEEPING_COST: f64 = 0.2;
const MOST_COST: f64 = 2.0;
/// A doubt is put down to a lack of allowed states if there were fewer than this many, and they were
/// under half of the draws.
const FEW_ALLOWED: u64 = 100;

/// Loads other than the network's own to draw from.
pub struct Twist {
    /// By place in the model.
    pub tables: Vec<Arc<Table>>,
    /// By place, what one call adds to the log weight, and the calls at which it adds nothing.
    pub slopes: Vec<(f32, f32)>,
    /// By blocking set, for those of wanted classes that hold any state.
    pub exposures: Vec<Option<Exposure>>,
    /// That of all allowed states.
    pub centre: Exposure,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    /// For each wanted class, and then for all allowed states.
    means: Vec<Mean>,
    /// For each wanted class, and then overall.
    blocking: Vec<Ratio>,
    refusals: Vec<f64>,
    work: f64,
}

pub struct Shared {
    model: Arc<Model>,
    twist: Option<Twist>,
    filters: Filters,
    /// Places in the model, ascending.
    wanted: Vec<usize>,
    /// What a unit of each wanted class's weight adds to the overall blocking.
    shares: Vec<f64>,
    explanation: String,
    sums: Tally,
}

/// Fills a block. Returns the number of rounds in which some draw was allowed.
#[inline(always)]
fn weigh_on<V: Vector>(
    shared: &Shared,
    proposals: &[Proposal],
    draws: &mut Draws,
    block: &mut Block,
    refusals: &mut [Lanes],
) -> u64 {
    let (mut generator, mut weighed) = (draws.generator.load::<V>(), 0);
    for _ in 0..block.rounds {
        let allowed = V::splat(-1).less(draws.draw(proposals, &mut generator));
        if !V::any(allowed) {
            continue;
        }
        let mut weight = V::splat_f(1.0);
        if let Some(twist) = &shared.twist {
            let mut ln_weight = V::splat(0);
            for (calls, &(slope, centre)) in draws.calls.iter().zip(&twist.slopes) {
                let excess = V::load(calls).to_f().sub_f(V::splat_f(centre));
                ln_weight = ln_weight.add_f(excess.mul_f(V::splat_f(slope)));
            }
            weight = math::exp(ln_weight);
        }
        weight = weight.only(allowed);
        for (index, &place) in shared.wanted.iter().enumerate() {
            let calls = V::load(&draws.calls[place]);
            let room = proposals[place].class.vacancies::<V>(&draws.spare).add(calls);
            block.add(index, shared.filters.blocking(place, room, calls).mul_f(weight));
        }
        block.add(shared.wanted.len(), weight);
        for (set, sum) in shared.model.sets.iter().zip(&mut *refusals) {
            *sum = V::load(sum).add_f(weight.only(set.holds::<V>(&draws.spare))).store();
        }
        weighed += 1;
    }
    draws.generator = generator.store();
    weighed
}

vectorised!(fn weigh(
    shared: &Shared,
    proposals: &[Proposal],
    draws: &mut Draws,
    block: &mut Block,
    refusals: &mut [Lanes],
) -> u64 = weigh_on);

impl Shared {
    /// Filters go only with the network's own loads.
    pub fn new(
        setup: Setup<ProductForm>,
        model: Arc<Model>,
        twist: Option<Twist>,
        is_filtered: bool,
        explanation: String,
    ) -> Result<Self> {
        let (filters, sums) =
            (Filters::new(&model, is_filtered, Congestion::Time, setup.stop)?, Tally::default());
        let (wanted, shares) = model.wanted(setup.wanted, |place| filters.ln_unit(place));
        let shares = shares.into_iter().map(|both| both.calls).collect();
        let shared = Self { model, twist, filters, wanted, shares, explanation, sums };
        Ok(Self { sums: shared.empty_tally(), ..shared })
    }

    fn empty_tally(&self) -> Tally {
        Tally {
            means: vec![Mean::default(); self.wanted.len() + 1],
            blocking: vec![Ratio::default(); self.wanted.len() + 1],
            refusals: vec![0.0; self.model.sets.len()],
            work: 0.0,
        }
    }

    fn allowed(&self) -> &Mean {
        &self.sums.means[self.wanted.len()]
    }

    /// The estimate for the wanted class of this number, and its share in unsampled tails.
    fn estimate(&self, index: usize) -> (Estimate, f64) {
        let class = self.model.classes[self.wanted[index]].index;
        let (mut estimate, total) =
            (self.sums.blocking[index].estimate(), self.sums.means[index].total());
        let Some(twist) = &self.twist else {
            let ln_unit = self.filters.ln_unit(self.wanted[index]);
            return (estimate.with_unseen(total, SUM_ROUNDING).scaled(ln_unit), 0.0);
        };
        let sets = &self.model.sets.of_hop[self.model.network.hop_range(class)];
        let exposures: Vec<Exposure> = sets.iter().filter_map(|&s| twist.exposures[s]).collect();
        let Some(main) = exposures.iter().max_by(|a, b| a.ln_forecast.total_cmp(&b.ln_forecast))
        else {
            return (Estimate::exact(f64::NEG_INFINITY), 0.0);
        };
        let ln_safe = main.mean + main.deviation;
        estimate = estimate.with_unseen((total.ln() - ln_safe).exp(), SUM_ROUNDING);
        if total == 0.0 {
            return (estimate, f64::NAN);
        }
        let relative_error = estimate.relative_error();
        let blocked = Evidence { ln_blocking: estimate.ln_value, relative_error, total, ln_safe };
        let total = self.allowed().total();
        let allowed = Evidence { ln_blocking: 0.0, relative_error, total, ln_safe: 0.0 };
        let (estimate, above) = blocked.judge(estimate, &exposures);
        let (estimate, below) = allowed.judge(estimate, &[twist.centre]);
        (estimate, above.max(below))
    }
}

impl Estimator for Shared {
    /// Rounds of all lanes.
    type Task = u64;
    type Tally = Tally;

    fn plan(&mut self, need: &Need) -> Result<Vec<u64>> {
        let (lanes, cost) = (LANES as u64, MOST_COST * draw_cost(&self.model.network));
        let tuning = Tuning::default();
        let first = ((tuning.first_seconds / cost) as u64).max(tuning.first_draws) * lanes;
        let rounds = need.samples(self.allowed().draws() as u64, first).div_ceil(lanes);
        let least = tuning.least_draws;
        let most = ((tuning.task_seconds / cost) as u64).max(least);
        let tasks =
            (MOST_TALLIED as u64 / (self.wanted.len() + 1) as u64).max(TaskSizes::USUAL_COUNT);
        Ok(TaskSizes { least, most }.cut(rounds.min(tasks * most)))
    }

    fn run(&self, &rounds: &u64, mut stream: Stream, stop: &Stop) -> Result<Tally> {
        let proposals = Proposal::all(&self.model, self.twist.as_ref().map_or(&[], |t| &t.tables));
        let mut draws = Draws::new(&self.model, &mut stream);
        let (mut tally, mut weighed) = (self.empty_tally(), 0);
        let mut refusals = vec![Lanes::default(); self.model.sets.len()];
        let (cost, last) = (draw_cost(&self.model.network), self.wanted.len());
        Block::each(last + 1, rounds, MOST_COST * cost, stop, |block| {
            weighed += weigh(self, &proposals, &mut draws, block, &mut refusals);
            block.record(&mut tally.means);
            let sizes = block.totals(last);
            for (index, ratio) in tally.blocking.iter_mut().enumerate() {
                let totals =
                    if index < last { block.totals(index) } else { block.blend(&self.shares) };
                totals.into_iter().zip(sizes).for_each(|(total, size)| ratio.add(total, size));
            }
        })?;
        let total = |sums: &Lanes| sums.floats().into_iter().map(f64::from).sum();
        tally.refusals = refusals.iter().map(total).collect();
        let whole_draws = draws.drawn as f64 / proposals.len() as f64;
        tally.work = cost
            * (whole_draws + WEIGHING_COST * weighed as f64 + BOOKKEEPING_COST * rounds as f64);
        Ok(tally)
    }

    fn merge(&mut self, _: &u64, tally: Tally) {
        let sums = &mut self.sums;
        sums.means.iter_mut().zip(&tally.means).for_each(|(sum, part)| sum.merge(part));
        sums.blocking.iter_mut().zip(&tally.blocking).for_each(|(sum, part)| sum.merge(part));
        sums.refusals.iter_mut().zip(&tally.refusals).for_each(|(sum, part)| *sum += part);
        sums.work += tally.work;
    }

    fn finish(&self) -> Findings {
        let (classes, allowed) = (self.model.classes.len(), self.allowed());
        let mut blocking = vec![Estimate::UNKNOWN; classes];
        let mut health = vec![Health::UNKNOWN; classes];
        let draws = allowed.draws();
        for (index, &place) in self.wanted.iter().enumerate().filter(|_| draws > 0.0) {
            let (class, mean) = (self.model.classes[place].index, &self.sums.means[index]);
            let (mut estimate, tail_share) = self.estimate(index);
            if let Some(doubt) =
                estimate.doubt.filter(|_| allowed.hits < FEW_ALLOWED.min(draws as u64 / 2))
            {
                estimate.doubt = Some(Doubt { reason: Reason::SeldomAllowed, ..doubt });
            }
            blocking[class] = estimate;
            let (hits, spread) = (mean.hits as f64, mean.ratio.spread());
            health[class] = Health { draws, hits, spread, tail_share };
        }
        let mut measures = vec![("acceptance_rate", Measure::Single(allowed.hits as f64 / draws))];
        measures.extend(Health::measures(&health));
        Findings {
            blocking,
            ln_overall_stderr: Some(self.sums.blocking[self.wanted.len()].estimate().ln_stderr),
            figures: Figures::default()
                .with(Figure::LN_REFUSAL, self.model.sets.ln_refusal(&self.sums.refusals)),
            samples: draws as u64,
            work: self.sums.work,
            explanation: self.explanation.clone(),
            measures,
            ..Findings::default()
        }
    }
}
