//! Which links a round explores, and how many runs it gives each stratum, by Neyman's rule.

use std::sync::OnceLock;

use super::super::congestion::{Congestion, worse};
use super::super::groups::{Account, allocate};
use super::schedule::{LEAST_SHARE, Schedule};
use super::{Annealing, Stratum};
use crate::lanes::LANES;
use crate::logs::ln_sum;
use crate::run::{Growth, Need};
use crate::stats::Z95;
use crate::stats::guards::ENOUGH_BATCHES;
use crate::stats::strata::GROUPS;

/// Which links are explored, and how runs are spread.
#[derive(Debug, Clone, Copy)]
struct Tuning {
    /// A link is skipped while the bound on it is below this share of a class's standard error.
    negligible: f64,
    /// Under fixed work the error is expected to fall by this factor still.
    fixed_work_margin: f64,
    /// Links are explored together if their log bounds lie this close to the class's largest. What
    /// the pilots show may rule out the other links.
    ln_explored_together: f64,
    /// A stratum this small beside the whole of each of its classes starts with only `MINOR_RUNS`.
    minor: f64,
    /// Short rounds, which overshoot little. Variances from few runs are rough, and the worst of a
    /// link's classes is likely overstated.
    tempered: Growth,
    /// That growth applies once a sweep of every group, which each further round costs, is under
    /// this share of the work.
    cheap_round: f64,
    /// Past this variance of their log weights, a stratum's runs start afresh with shorter steps,
    /// if the round would double them anyway.
    too_noisy: f64,
    /// The variance that the shorter steps aim for.
    aimed_noise: f64,
    /// Steps shorten by at most this factor at a time, as a variance from few runs is rough.
    most_shortening: f64,
    /// If shorter steps did not lower the variance to this share, it comes from the Gibbs chains,
    /// and stays.
    least_gain: f64,
    /// Steps are never more than this many times shorter than the pilot's.
    most_effort: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            negligible: 0.1,
            fixed_work_margin: 4.0,
            ln_explored_together: 7.0,
            minor: 3e-3,
            tempered: Growth { overshoot: 1.05, caution: 0.55, least: 1.1, ..Growth::default() },
            cheap_round: 0.05,
            too_noisy: 0.22,
            aimed_noise: 0.1,
            most_shortening: 6.0,
            least_gain: 0.85,
            most_effort: 300.0,
        }
    }
}

/// The fewest runs that give a variance.
const MINOR_RUNS: u64 = 2;

impl Annealing {
    /// The links that no pilot has been to, though they may matter.
    pub(super) fn links_to_explore(&self, need: &Need) -> Vec<usize> {
        let (mut links, tuning) = (Vec::new(), Tuning::default());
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
            let mut error = self.rtol / Z95;
            if need.aim.is_fixed() && self.samples > 0 {
                error = error.min(
                    self.total(class, Congestion::Calls).0.estimate().relative_error()
                        / tuning.fixed_work_margin,
                );
            }

            let ln_allowed =
                ln_known + (tuning.negligible * error / bounds.clone().count() as f64).ln();
            let chosen = bounds.filter(|&(_, ln_bound)| {
                ln_bound > ln_allowed.max(ln_top - tuning.ln_explored_together)
            });
            links.extend(chosen.map(|(set, _)| self.sets[set].link));
        }
        links.sort_unstable();
        links.dedup();
        links
    }

    /// The first runs of the strata that have had none.
    fn first_runs(&self) -> Vec<u64> {
        let (mut runs, tuning) = (vec![0; self.strata.len()], Tuning::default());
        for &class in &self.wanted {
            let ln_total = ln_sum(self.sets_of(class).map(|set| self.ln_guess(set)));
            let pieces = self.sets_of(class).flat_map(|set| &self.statuses[set].pieces);
            for piece in pieces.filter(|piece| self.strata[piece.stratum].sums.batches == 0) {
                let ln_size = piece.target.ln_bound + piece.target.share.max(LEAST_SHARE).ln();
                let first = if ln_size > ln_total + tuning.minor.ln() {
                    ENOUGH_BATCHES
                } else {
                    MINOR_RUNS
                };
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
        let (tuning, warming) = (Tuning::default(), GROUPS as f64 * self.model.sweep_cost());
        let is_tempered = !need.aim.is_fixed() && warming < tuning.cheap_round * self.work;
        let growth = if is_tempered { tuning.tempered } else { Growth::of_strata() };
        let mut runs = allocate(&accounts, need, growth, self.samples, |class| {
            worse(&self.model.network, class, |kind| self.total(class, kind).0).parts
        });
        for (stratum, runs) in runs.iter_mut().enumerate().filter(|(_, runs)| **runs > 0) {
            let own = &self.strata[stratum];
            let (noise, done) = (own.noise(), own.sums.batches);
            let may_fall = noise < tuning.least_gain * own.noise_before
                && own.schedule.effort < tuning.most_effort;
            if done >= ENOUGH_BATCHES && noise > tuning.too_noisy && *runs >= done && may_fall {
                let factor = (noise / tuning.aimed_noise).min(tuning.most_shortening);
                let effort = own.schedule.effort * factor;
                let link = own.schedule.link;
                need.stop.debug(|| format!("Annealing of link {link} starts afresh with steps {factor:.1} times shorter."));
                *runs = ENOUGH_BATCHES.max(((done + *runs) as f64 / factor / factor) as u64);
                let schedule =
                    Schedule { effort, laid_out: OnceLock::new(), ..(*own.schedule).clone() };
                self.strata[stratum] = self.adopt(stratum, schedule, noise);
            }
        }
        runs
    }
}
