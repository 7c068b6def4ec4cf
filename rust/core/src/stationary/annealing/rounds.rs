//! Which links a round explores, and how many runs it gives each, by Neyman's rule.

use std::sync::OnceLock;

use super::super::groups::{Account, allocate};
use super::schedule::Schedule;
use super::{Annealing, LinkRuns, Status};
use crate::lanes::LANES;
use crate::logs::ln_sum;
use crate::run::Need;
use crate::stats::guards::ENOUGH_BATCHES;

/// A link is skipped while the bound on it is below this share of a class's standard error.
const NEGLIGIBLE: f64 = 0.1;
/// A link this small beside another of the same class starts with two runs.
const MINOR: f64 = 3e-3;
/// Past this variance of their log weights, a link's runs start afresh with shorter steps.
const TOO_NOISY: f64 = 0.22;
const MOST_EFFORT: f64 = 300.0;

impl Annealing {
    /// The links that no pilot has been to, though they may matter.
    pub(super) fn links_to_explore(&self, need: &Need) -> Vec<usize> {
        let mut links = Vec::new();
        for &class in self.wanted.iter().filter(|&&class| need.shortfall[class] > 0.0) {
            let bounds = self.sets_of(class).filter_map(|set| match self.statuses[set] {
                Status::Unexplored(ln_bound) if ln_bound.is_finite() => Some((set, ln_bound)),
                _ => None,
            });
            let ln_top = bounds.clone().map(|pair| pair.1).fold(f64::NEG_INFINITY, f64::max);
            if ln_top == f64::NEG_INFINITY {
                continue;
            }
            let ln_known = ln_sum(self.sets_of(class).map(|set| self.ln_guess(set)));
            let mut error = self.rtol / 2.0;
            if need.target.is_some() && self.samples > 0 {
                error = error.min(self.total(class).0.estimate().relative_error() / 4.0);
            }
            // The likeliest links go first, since what they show may rule out the rest.
            let ln_allowed = ln_known + (NEGLIGIBLE * error / bounds.clone().count() as f64).ln();
            let chosen = bounds.filter(|&(_, ln_bound)| ln_bound > ln_allowed.max(ln_top - 7.0));
            links.extend(chosen.map(|(set, _)| self.sets[set].link));
        }
        links.sort_unstable();
        links.dedup();
        links
    }

    /// The runs to add on each link.
    pub(super) fn runs_needed(&mut self, need: &Need) -> Vec<u64> {
        let mut runs = vec![0; self.strata.len()];
        let is_fresh =
            |own: &Option<Box<LinkRuns>>| own.as_ref().is_some_and(|own| own.sums.batches == 0);
        if self.strata.iter().any(is_fresh) {
            for &class in &self.wanted {
                let ln_total = ln_sum(self.sets_of(class).map(|set| self.ln_guess(set)));
                for set in
                    self.sets_of(class).filter(|&set| is_fresh(&self.strata[self.sets[set].link]))
                {
                    let first =
                        if self.ln_guess(set) > ln_total + MINOR.ln() { ENOUGH_BATCHES } else { 2 };
                    let runs = &mut runs[self.sets[set].link];
                    *runs = first.max(*runs);
                }
            }
            return runs;
        }
        let account = |own: &LinkRuns| Account {
            batches: own.sums.batches,
            seconds: own.cost,
            samples: (own.passes * LANES) as f64,
        };
        let accounts: Vec<Account> =
            self.strata.iter().map(|own| own.as_deref().map(account).unwrap_or_default()).collect();
        runs = allocate(&accounts, need, self.samples, |class| self.total(class).0.parts);
        for (link, runs) in runs.iter_mut().enumerate().filter(|(_, runs)| **runs > 0) {
            let Some(own) =
                self.strata[link].as_ref().filter(|own| own.sums.batches >= ENOUGH_BATCHES)
            else {
                continue;
            };
            // Noise that shorter steps did not lower comes from the Gibbs chains, and stays.
            let noise = own.noise();
            let is_worth_it = *runs >= own.sums.batches || noise > 4.0 * TOO_NOISY;
            if is_worth_it
                && noise > TOO_NOISY
                && noise < 0.85 * own.noise_before
                && own.schedule.effort < MOST_EFFORT
            {
                let factor = (noise / 0.1).clamp(2.0, 6.0);
                let effort = own.schedule.effort * factor;
                *runs = ENOUGH_BATCHES
                    .max(((own.sums.batches + *runs) as f64 / factor / factor) as u64);
                self.adopt(
                    Schedule { effort, laid_out: OnceLock::new(), ..(*own.schedule).clone() },
                    noise,
                );
            }
        }
        runs
    }
}
