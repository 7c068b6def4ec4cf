//! Which links a round explores, and how many runs it gives each stratum, by Neyman's rule.

use std::sync::OnceLock;

use super::super::congestion::{Congestion, worse};
use super::super::groups::{Account, STRATA, allocate};
use super::schedule::{LEAST_SHARE, Schedule};
use super::{Annealing, Stratum};
use crate::lanes::LANES;
use crate::logs::ln_sum;
use crate::run::{Growth, Need};
use crate::stats::guards::ENOUGH_BATCHES;
use crate::stats::strata::GROUPS;

/// A link is skipped while the bound on it is below this share of a class's standard error.
const NEGLIGIBLE: f64 = 0.1;
/// A stratum this small beside another of the same class starts with two runs.
const MINOR: f64 = 3e-3;
/// Past this variance of their log weights, a stratum's runs start afresh with shorter steps.
const TOO_NOISY: f64 = 0.22;
/// The power of a class's shortfall that a round makes up.
const CAUTION: f64 = 0.55;
const MOST_EFFORT: f64 = 300.0;

impl Annealing {
    /// The links that no pilot has been to, though they may matter.
    pub(super) fn links_to_explore(&self, need: &Need) -> Vec<usize> {
        let mut links = Vec::new();
        for &class in self.wanted.iter().filter(|&&class| need.classes[class].is_pursued()) {
            let unexplored = self.sets_of(class).filter(|&set| !self.statuses[set].is_explored);
            let bounds = unexplored.map(|set| (set, self.statuses[set].ln_unsampled));
            let ln_top = bounds.clone().map(|pair| pair.1).fold(f64::NEG_INFINITY, f64::max);
            if ln_top == f64::NEG_INFINITY {
                continue;
            }
            let mut ln_known = ln_sum(self.sets_of(class).map(|set| self.ln_guess(set)));
            // The bounds are on time. They count at the largest weight, and finite sources may lose
            // far fewer calls than time.
            if self.model.class(class).weights.is_some() {
                let ln_lost = self.total(class, Congestion::Calls).0.ln_value();
                let ln_lost = if ln_lost.is_finite() { ln_lost } else { ln_known };
                ln_known = ln_known.min(ln_lost - self.model.network.ln_most_factor(class));
            }
            let mut error = self.rtol / 2.0;
            if need.aim.is_fixed() && self.samples > 0 {
                error = error
                    .min(self.total(class, Congestion::Calls).0.estimate().relative_error() / 4.0);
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

    /// The first runs of the strata that have had none.
    fn first_runs(&self) -> Vec<u64> {
        let mut runs = vec![0; self.strata.len()];
        for &class in &self.wanted {
            let ln_total = ln_sum(self.sets_of(class).map(|set| self.ln_guess(set)));
            let pieces = self.sets_of(class).flat_map(|set| &self.statuses[set].pieces);
            for piece in pieces.filter(|piece| self.strata[piece.stratum].sums.batches == 0) {
                let ln_size = piece.target.ln_bound + piece.target.share.max(LEAST_SHARE).ln();
                let first = if ln_size > ln_total + MINOR.ln() { ENOUGH_BATCHES } else { 2 };
                runs[piece.stratum] = first.max(runs[piece.stratum]);
            }
        }
        runs
    }

    /// The runs to add to each stratum.
    pub(super) fn runs_needed(&mut self, need: &Need) -> Vec<u64> {
        if self.strata.iter().any(|own| own.sums.batches == 0) {
            return self.first_runs();
        }
        let account = |own: &Stratum| Account {
            batches: own.sums.batches,
            seconds: own.cost,
            samples: (own.passes * LANES) as f64,
        };
        let accounts: Vec<Account> = self.strata.iter().map(account).collect();
        // Variances from few runs are rough, and the worst of a link's classes is likely
        // overstated. So a round falls short on purpose, unless starting the chains for another
        // costs more.
        let warming = (2 * GROUPS) as f64 * self.model.sweep_cost();
        let is_tempered = !need.aim.is_fixed() && warming < 0.1 * self.work;
        let growth = Growth { caution: if is_tempered { CAUTION } else { 1.0 }, ..STRATA };
        let mut runs = allocate(&accounts, need, growth, self.samples, |class| {
            worse(&self.model.network, class, |kind| self.total(class, kind).0).parts
        });
        for (stratum, runs) in runs.iter_mut().enumerate().filter(|(_, runs)| **runs > 0) {
            let own = &self.strata[stratum];
            let (noise, done) = (own.noise(), own.sums.batches);
            let is_worth_it = *runs >= done || noise > 4.0 * TOO_NOISY;
            // Noise that shorter steps did not lower comes from the Gibbs chains, and stays.
            let may_fall = noise < 0.85 * own.noise_before && own.schedule.effort < MOST_EFFORT;
            if done >= ENOUGH_BATCHES && noise > TOO_NOISY && is_worth_it && may_fall {
                let factor = (noise / 0.1).clamp(2.0, 6.0);
                let effort = own.schedule.effort * factor;
                *runs = ENOUGH_BATCHES.max(((done + *runs) as f64 / factor / factor) as u64);
                let schedule =
                    Schedule { effort, laid_out: OnceLock::new(), ..(*own.schedule).clone() };
                self.strata[stratum] = self.adopt(stratum, schedule, noise);
            }
        }
        runs
    }
}
