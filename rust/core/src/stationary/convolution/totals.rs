//! From counts of allowed draws to each class's blocking.

use super::sampler::InverseConvolution;
use crate::lanes::LANES;
use crate::run::{Figure, Findings, Measure};
use crate::stationary::congestion::{Congestion, both, burst_weight, loss_shares};
use crate::stats::guards::{ENOUGH_BATCHES, UNSEEN_EVENTS};
use crate::stats::strata::{Linear, Term, Total};
use crate::stats::{Doubt, Estimate, Reason};

impl InverseConvolution {
    /// The mean for a draw of one of a stratum's columns.
    fn share(&self, stratum: usize, column: usize) -> Linear {
        Linear::ZERO.plus(1.0 / LANES as f64, &self.strata[stratum].mean(column))
    }

    /// The term for a `mean` to which one event adds about `event`.
    fn term(&self, stratum: usize, mean: Linear, event: f64) -> Term {
        let batches = self.strata[stratum].batches;
        let draws = (batches * LANES as u64).max(1) as f64;
        // Too few batches cannot measure the variance, but it is about binomial at most.
        let most = mean.value * (event - mean.value) / draws;
        let unmeasured =
            if batches < ENOUGH_BATCHES { (most - mean.variance()).max(0.0) } else { 0.0 };
        let ln_scale = self.ln_masses.get(stratum).copied().unwrap_or(0.0);
        Term {
            stratum,
            ln_scale,
            mean,
            hidden: unmeasured + (UNSEEN_EVENTS * event / draws).powi(2),
        }
    }

    /// The class's blocking, given the share of allowed states.
    pub(super) fn total(&self, class: usize, kind: Congestion, allowed: &Total) -> Total {
        let (network, mut total) = (&self.model.network, Total::default());
        let is_weighted = kind.is_weighted(network.law(class));
        for set in self.model.sets.of_class(network, class) {
            let Ok(position) = self.classes[set].binary_search(&class) else { continue };
            total.add(&if is_weighted {
                let (own, column) = (self.model.sets[set], 1 + self.classes[set].len() + position);
                let tilt = self.prices[own.link].tilt * f64::from(own.width);
                self.term(set, self.share(set, column), burst_weight(network, class, tilt))
            } else {
                self.term(set, self.share(set, 0).plus(-1.0, &self.share(set, 1 + position)), 1.0)
            });
        }
        total.ln_scale += if is_weighted { network.ln_most_factor(class) } else { 0.0 };
        total.over(allowed)
    }

    /// The share of allowed states, if any were seen.
    pub(super) fn allowed(&self) -> Option<Total> {
        let mut total = Total::default();
        let bases = self.strata.len().checked_sub(1)?;
        total.add(&self.term(bases, self.share(bases, 0), 1.0));
        (total.sum.value > 0.0).then_some(total)
    }

    pub(super) fn findings(&self) -> Findings {
        let network = &self.model.network;
        let mut findings = Findings {
            samples: self.samples(),
            work: self.work,
            explanation:
                "Inverse convolution: independent draws straight into each link's blocking states."
                    .into(),
            ..Findings::default()
        };
        let scarce = |more| Some(Doubt { reason: Reason::TooBusy, more: Some(more) });
        let Some(allowed) = self.allowed() else {
            let doubt =
                if findings.samples > 0 { scarce(f64::INFINITY) } else { Estimate::UNKNOWN.doubt };
            findings.blocking = vec![Estimate { doubt, ..Estimate::UNKNOWN }; network.classes()];
            return findings;
        };
        let (mut overall, mut ln_times) = (Total::default(), Vec::new());
        for (class, &share) in loss_shares(network).calls.iter().enumerate() {
            let total = self.total(class, Congestion::Calls, &allowed);
            let (mut estimate, ln_time) = both(network, class, |kind| match network.is_poisson() {
                true => total.estimate(),
                false => self.total(class, kind, &allowed).estimate(),
            });
            ln_times.push(ln_time);
            if allowed.sum.value < 0.01 {
                estimate.doubt = estimate.doubt.and_then(|doubt| scarce(doubt.more?));
            }
            findings.blocking.push(estimate);
            overall.add_share(share, &total);
        }
        let ln_refusal = |s: usize| self.ln_masses[s] + self.share(s, 0).value.ln();
        let ln_refusals: Vec<f64> = (0..self.model.sets.len()).map(ln_refusal).collect();
        let ln_unlimited: f64 = self.model.classes.iter().map(|class| class.table.ln_total).sum();
        let stored = self.prices.iter().filter(|prices| prices.is_stored).count();
        findings.ln_overall_stderr = Some(overall.estimate().ln_stderr);
        findings.figures.set(Figure::LN_TIME_CONGESTION, ln_times);
        findings.figures.set(Figure::LN_REFUSAL, self.model.sets.by_hop(&ln_refusals));
        findings.measures = vec![
            ("allowed_share", Measure::Single(allowed.sum.value)),
            ("log_normalising_constant", Measure::Single(ln_unlimited + allowed.sum.value.ln())),
            (
                "normalising_constant_relative_error",
                Measure::Single(
                    (allowed.sum.variance() + allowed.hidden).sqrt() / allowed.sum.value,
                ),
            ),
            ("links_with_stored_tables", Measure::Single(stored as f64)),
        ];
        findings
    }
}
