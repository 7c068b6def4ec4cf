//! From counts of allowed draws to each class's blocking.

use super::sampler::InverseConvolution;
use crate::lanes::LANES;
use crate::run::{Findings, Measure};
use crate::stats::guards::{ENOUGH_BATCHES, UNSEEN_EVENTS};
use crate::stats::strata::{Linear, Term, Total};
use crate::stats::{Doubt, Estimate};

const FEW_ALLOWED: &str =
    "the network is so busy that hardly any independent draw is an allowed state";

impl InverseConvolution {
    /// The share of a stratum's draws that were allowed, less a column of those that are `ceded`.
    fn term(&self, stratum: usize, ceded: Option<usize>) -> Term {
        let sums = &self.strata[stratum];
        let mut mean = Linear::ZERO.plus(1.0 / LANES as f64, &sums.mean(0));
        if let Some(column) = ceded {
            mean = mean.plus(-1.0 / LANES as f64, &sums.mean(column));
        }
        let draws = (sums.batches * LANES as u64).max(1) as f64;
        // Too few batches cannot measure the variance, but it is at most binomial.
        let most = mean.value * (1.0 - mean.value) / draws;
        let unmeasured =
            if sums.batches < ENOUGH_BATCHES { (most - mean.variance()).max(0.0) } else { 0.0 };
        let ln_scale = self.ln_masses.get(stratum).copied().unwrap_or(0.0);
        Term { stratum, ln_scale, mean, hidden: unmeasured + (UNSEEN_EVENTS / draws).powi(2) }
    }

    /// The class's blocking, given the share of allowed states.
    pub(super) fn total(&self, class: usize, allowed: &Total) -> Total {
        let mut total = Total::default();
        for set in self.model.sets.of_class(&self.model.network, class) {
            if let Ok(position) = self.classes[set].binary_search(&class) {
                total.add(&self.term(set, Some(1 + position)));
            }
        }
        total.over(allowed)
    }

    /// The share of allowed states, if any were seen.
    pub(super) fn allowed(&self) -> Option<Total> {
        let mut total = Total::default();
        total.add(&self.term(self.strata.len().checked_sub(1)?, None));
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
        let scarce = |more| Some(Doubt { reason: FEW_ALLOWED, more: Some(more) });
        let Some(allowed) = self.allowed() else {
            let doubt =
                if findings.samples > 0 { scarce(f64::INFINITY) } else { Estimate::UNKNOWN.doubt };
            findings.blocking = vec![Estimate { doubt, ..Estimate::UNKNOWN }; network.classes()];
            return findings;
        };
        let mut overall = Total::default();
        for (class, share) in network.arrival_shares().into_iter().enumerate() {
            let total = self.total(class, &allowed);
            let mut estimate = total.estimate();
            if allowed.sum.value < 0.01 {
                estimate.doubt = estimate.doubt.and_then(|doubt| scarce(doubt.more?));
            }
            findings.blocking.push(estimate);
            overall.add_share(share, &total);
        }
        let ln_refusal = |s: usize| self.ln_masses[s] + self.term(s, None).mean.value.ln();
        let ln_refusals: Vec<f64> = (0..self.model.sets.len()).map(ln_refusal).collect();
        let ln_unlimited: f64 = self.model.classes.iter().map(|class| class.table.ln_total).sum();
        let stored = self.prices.iter().filter(|prices| prices.is_stored).count();
        findings.ln_overall_stderr = Some(overall.estimate().ln_stderr);
        findings.ln_refusal =
            Some(self.model.sets.of_hop.iter().map(|&set| ln_refusals[set]).collect());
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
