//! The cheapest way to solve one connected part, and what it will cost.

use super::cost::{Answer, Cost};
use super::elimination::{self, Plan};
use super::link::offered_moment;
use super::mass::{Mass, Wide};
use super::recursion;
use crate::lanes::at_full_width;
use crate::run::Stop;
use crate::{ProductForm, Result};

/// Plain floats are tried unless some probability is expected to be rarer than `exp(-this)`.
const PLAIN_RARITY: f64 = 560.0;
/// Nominal seconds that no search for a plan would win back.
const NO_TIME: f64 = 3e-5;

pub struct Solver {
    network: ProductForm,
    wanted: Vec<bool>,
    /// Without one, the recursion is used.
    plan: Option<Plan>,
    is_wide: bool,
    pub cost: Cost,
}

/// Minus the log of roughly the smallest probability that the answer rests on.
fn rarity(network: &ProductForm, wanted: &[bool]) -> f64 {
    let mut overload: f64 = 0.0;
    let link_rarity = |link: usize| {
        let moment = |power| offered_moment(network, link, power);
        // The large-deviation rate of a Poisson law with the same mean and variance.
        let (mean, capacity) = (moment(1), f64::from(network.capacities()[link]));
        let rate = (capacity * (capacity / mean).ln() - capacity + mean) * mean / moment(2);
        if mean > capacity {
            overload = overload.max(rate.min(capacity * (1.0 + (mean / capacity).ln())));
        }
        if mean > capacity { 0.0 } else { rate }
    };
    let links: Vec<f64> = (0..network.links()).map(link_rarity).collect();
    let of_class = |k| network.route(k).iter().map(|h| links[h.link]).fold(f64::MAX, f64::min);
    (0..network.classes()).filter(|&k| wanted[k]).map(of_class).fold(0.0, f64::max) + overload
}

impl Solver {
    /// The cheapest way found. If its cost is past the `limit`, it must not be run.
    pub fn new(network: ProductForm, wanted: &[bool], limit: Cost, stop: &Stop) -> Result<Self> {
        let is_rare = rarity(&network, wanted) > PLAIN_RARITY;
        let is_wide = is_rare || recursion::may_overflow(&network);
        let cost = recursion::cost(&network, is_wide);
        let by_recursion = Self { network, wanted: wanted.to_vec(), plan: None, is_wide, cost };
        let is_possible = cost.is_within(limit);
        let is_one_link = by_recursion.network.links() == 1 && by_recursion.network.is_poisson();
        if is_one_link || (is_possible && cost.seconds < NO_TIME) {
            return Ok(by_recursion);
        }
        let bound = if is_possible { Cost { seconds: cost.seconds, ..limit } } else { limit };
        let (plan, cost) = elimination::find_plan(&by_recursion.network, is_rare, bound, stop)?;
        if plan.is_none() && is_possible {
            return Ok(by_recursion);
        }
        Ok(Self { plan, is_wide: is_rare, cost, ..by_recursion })
    }

    pub fn solve(&self, stop: &Stop) -> Result<Answer> {
        let is_sound = |answer: &Answer| {
            let is_trusted = |k: usize| {
                answer.ln_blocking[k].min(answer.ln_time_congestion[k]) >= answer.ln_trusted
                    && !answer.ln_blocking[k].is_nan()
            };
            (0..self.wanted.len()).all(|class| !self.wanted[class] || is_trusted(class))
        };
        if !self.is_wide
            && let Some(answer) = self.solve_in::<f64>(stop)?.filter(is_sound)
        {
            return Ok(answer);
        }
        Ok(self.solve_in::<Wide>(stop)?.expect("wide floats have range for anything"))
    }

    fn solve_in<M: Mass>(&self, stop: &Stop) -> Result<Option<Answer>> {
        match &self.plan {
            Some(plan) => elimination::solve::<M>(&self.network, plan, stop).map(Some),
            None => at_full_width!(recursion::solve::<M>(&self.network, stop)),
        }
    }
}
