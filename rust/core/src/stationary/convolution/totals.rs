//! From counts of allowed draws to each class's blocking.

use super::super::strata::{ENOUGH_BATCHES, Linear, Term, Total};
use super::InverseConvolution;
use crate::lanes::LANES;

/// A count of draws is taken to vary at least as if it had this many exceptions.
const EXCEPTIONS: f64 = 3.0;

impl InverseConvolution {
    /// A column of counts as a share of the draws, with the variance that it may be hiding.
    pub(super) fn share(&self, stratum: usize, ceded: Option<usize>) -> (Linear, f64) {
        let sums = &self.strata[stratum];
        let mut share = Linear::ZERO.plus(1.0 / LANES as f64, &sums.mean(0));
        if let Some(column) = ceded {
            share = share.plus(-1.0 / LANES as f64, &sums.mean(column));
        }
        let draws = (sums.batches * LANES as u64).max(1) as f64;
        // Too few batches cannot measure the variance, but it is at most binomial.
        let most = share.value * (1.0 - share.value) / draws;
        let unmeasured =
            if sums.batches < ENOUGH_BATCHES { (most - share.variance()).max(0.0) } else { 0.0 };
        (share, unmeasured + EXCEPTIONS / draws / draws)
    }

    /// The class's blocking, given the share of allowed states.
    pub(super) fn total(&self, class: usize, (allowed, hidden): &(Linear, f64)) -> Total {
        let mut total = Total::default();
        for stratum in self.strips.of_class(&self.model.network, class) {
            if let Ok(position) = self.classes[stratum].binary_search(&class) {
                let (mean, hidden) = self.share(stratum, Some(1 + position));
                total.add(&Term { stratum, ln_scale: self.ln_masses[stratum], mean, hidden });
            }
        }
        let (lever, ln_scale) = (total.sum.value / allowed.value, total.ln_scale);
        let mean = Linear { value: 0.0, ..Linear::ZERO.plus(-lever, allowed) };
        total.add(&Term {
            stratum: self.strips.len(),
            ln_scale,
            mean,
            hidden: lever * lever * hidden,
        });
        total.ln_scale -= allowed.value.ln();
        total
    }

    /// The share of allowed states, if any were seen.
    pub(super) fn allowed(&self) -> Option<(Linear, f64)> {
        (!self.strata.is_empty())
            .then(|| self.share(self.strips.len(), None))
            .filter(|share| share.0.value > 0.0)
    }
}
