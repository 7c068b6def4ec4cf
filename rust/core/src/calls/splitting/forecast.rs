//! Rough forecasts of what splitting costs, in nominal seconds, for `auto` to choose by.

use super::sampler::Splitting;
use crate::calls::rare::Rare;
use crate::calls::targets::Level;
use crate::stats::{Estimate, Z95};

/// Splitting reaches a relative variance of 1 in about one step for each squared e-fold of rarity.
/// A step is one holding time of the network, and at least so many events.
const EVENTS_PER_STEP: f64 = 5.0;
/// Even common blocking costs as much as so many e-folds.
const LEAST_DEPTH: f64 = 4.0;
/// A looser tolerance saves nothing, as an estimate must be about this tight to be reliable.
const LOOSEST_RTOL: f64 = 0.3;
/// A tolerance of 0 is costed as this one.
const TIGHTEST_RTOL: f64 = 1e-4;
/// A pilot for the overall blocking takes so many events for each e-fold and arrival of a batch.
const PILOT_EVENTS: f64 = 15.0;
/// The overall blocking then takes this multiple of the work of one class.
const OVERALL_CLASSES: f64 = 1.5;
/// Blocking that has not been seen is costed as 1e-7 or less.
pub const LN_UNSEEN: f64 = -16.0;

impl Rare<Splitting> {
    /// To take blocking of this size to this relative error, with the level of this class.
    fn cost(&self, class: usize, ln_blocking: f64, rtol: f64) -> f64 {
        let (engine, network, targets) = (&self.engine, &self.engine.network, self.targets());
        let (rate, depth) = (engine.arrivals.rate, LEAST_DEPTH - ln_blocking);
        let events = match targets.main_target(class).map(|target| targets.all[target].level) {
            // Each event on a full link moves its level, but places open and close more slowly.
            Some(Level::Link(link)) => {
                let local: f64 =
                    network.users(link).iter().map(|u| engine.arrival_rate(u.class)).sum();
                EVENTS_PER_STEP * (rate / local).clamp(1.0, network.links() as f64)
            }
            _ => 2.0 * rate.max(EVENTS_PER_STEP),
        };
        events * depth * depth * self.event_cost() * (Z95 / rtol.max(TIGHTEST_RTOL)).powi(2)
    }

    /// To meet the class's tolerance, if its blocking is about `exp(ln_blocking)`.
    pub fn class_cost(&self, class: usize, ln_blocking: f64) -> f64 {
        let ln_blocking = if ln_blocking.is_finite() { ln_blocking } else { LN_UNSEEN };
        let tolerance = self.goal.tolerances[class];
        let rtol = tolerance.rtol_at(ln_blocking).min(LOOSEST_RTOL);
        self.starting_cost() + self.cost(class, ln_blocking.max(tolerance.atol.ln()), rtol)
    }

    /// To meet the overall tolerance: a pilot for every target, and then about one class's work.
    pub fn overall_cost(&self, ln_blocking: f64) -> f64 {
        let (targets, ln_blocking) = (&self.targets().all, ln_blocking.max(LN_UNSEEN));
        let rtol = self.goal.of_overall().rtol_at(ln_blocking).min(LOOSEST_RTOL);
        let depth = LEAST_DEPTH / 2.0 - ln_blocking;
        let pilot = PILOT_EVENTS * self.shortest_batch() as f64 * depth * self.event_cost();
        let costs = targets.iter().map(|own| self.cost(own.parts[0].class, ln_blocking, rtol));
        let count = targets.len() as f64;
        count * pilot + OVERALL_CLASSES * costs.sum::<f64>() / count.max(1.0)
    }

    /// What these classes still need, given what is known of each.
    pub fn work_ahead(&self, classes: impl Iterator<Item = usize>, blocking: &[Estimate]) -> f64 {
        let targets = self.targets();
        let mut ahead = vec![0.0f64; targets.all.len()];
        for class in classes.filter(|&class| !targets.is_too_rare(class)) {
            let Some(target) = targets.main_target(class) else { continue };
            let (estimate, tolerance) = (&blocking[class], self.goal.tolerances[class]);
            let (excess, spent) = (tolerance.excess(estimate), self.spent_on(target));
            let seconds = match estimate.doubt {
                _ if estimate.ln_bound < tolerance.atol.ln() => 0.0,
                None if excess <= 1.0 || spent > 0.0 => spent * (excess - 1.0),
                // An unseen class is costed at the square of the blocking that could have been seen.
                _ if !estimate.ln_value.is_finite() => {
                    self.class_cost(class, (2.0 * estimate.ln_stderr).min(LN_UNSEEN)) - spent
                }
                _ => self.class_cost(class, estimate.ln_value) - spent,
            };
            ahead[target] = ahead[target].max(seconds);
        }
        ahead.iter().sum()
    }
}
