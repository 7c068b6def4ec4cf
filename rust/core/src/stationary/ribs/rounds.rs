//! Which links a round explores, and how many ribs it gives each.

use std::sync::OnceLock;

use super::super::strata::{Account, ENOUGH_BATCHES, allocate};
use super::course::Course;
use super::{Ribcage, Ribs, Status};
use crate::lanes::LANES;
use crate::logs::ln_sum;
use crate::run::Need;

/// A link is skipped while the bound on it is below this share of a class's standard error.
const NEGLIGIBLE: f64 = 0.1;
/// A link this small beside another of the same class starts with two ribs.
const MINOR: f64 = 3e-3;
/// Past this variance of their log weights, a link's ribs start afresh with shorter steps.
const TOO_NOISY: f64 = 0.22;
const MOST_EFFORT: f64 = 300.0;

impl Ribs {
    /// The links that no pilot has been to, though they may matter.
    pub(super) fn links_to_explore(&self, need: &Need) -> Vec<usize> {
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

    /// The ribs to add on each link.
    pub(super) fn ribs_needed(&mut self, need: &Need) -> Vec<u64> {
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
}
