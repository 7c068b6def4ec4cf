//! From the runs' sums to each class's blocking, with all that its error must allow for.

use super::super::gibbs::mixing::NOT_MIXING;
use super::schedule::Target;
use super::{Annealing, Status};
use crate::lanes::LANES;
use crate::logs::ln_add;
use crate::stats::guards::ENOUGH_BATCHES;
use crate::stats::strata::{GROUPS, Term, Total};
use crate::stats::{Doubt, Estimate};

const UNREACHED: Doubt =
    Doubt::permanent("a link of the route could not be driven into all its ways of blocking");

impl Annealing {
    pub(super) fn sets_of(&self, class: usize) -> impl Iterator<Item = usize> + Clone {
        self.sets.of_class(&self.model.network, class)
    }

    /// The best guess at a measured blocking set's log probability.
    pub(super) fn ln_guess(&self, set: usize) -> f64 {
        match (self.statuses[set], &self.strata[self.sets[set].link]) {
            (Status::Measured(Target { ln_rough: ln_unit, .. }, column), Some(own)) => {
                match own.sums.total(column) {
                    0.0 => ln_unit,
                    sum => ln_unit + (sum / own.sums.batches as f64).ln(),
                }
            }
            _ => f64::NEG_INFINITY,
        }
    }

    fn term(&self, class: usize, set: usize) -> Option<Term> {
        let stratum = self.sets[set].link;
        let (Status::Measured(Target { ln_rough: ln_scale, rarity: least, .. }, column), Some(own)) =
            (self.statuses[set], &self.strata[stratum])
        else {
            return None;
        };
        let (sums, runs) = (&own.sums, own.sums.batches.max(1) as f64);
        let ceded = column + 2 + self.classes[set].binary_search(&class).ok()?;
        let mut mean = sums.mean(column);
        if sums.total(ceded) > 0.0 {
            let seen = sums.mean(column + 1);
            mean = mean.times_ratio(&seen.plus(-1.0, &sums.mean(ceded)), &seen);
        }
        // Few runs, or none that hit, say little: then the pilot's guess of 1 counts as well.
        let is_known = sums.batches >= ENOUGH_BATCHES && mean.value > 0.0 && least < runs / 10.0;
        let (size, spread) = match is_known {
            true => (mean.value, 0.5 * (0.8 * own.noise()).min(50.0).exp_m1()),
            false => (mean.value.max(1.0), 2.0 + (own.noise() + 1.0).min(50.0).exp_m1()),
        };
        let hidden = size * size * (spread + least) / runs - mean.variance();
        // Other links may share a few more of the states than were seen.
        let unseen = (mean.value * (1.0 + least * own.schedule.members as f64 * 100.0)
            / (runs * LANES as f64))
            .powi(2);
        // With fewer runs than groups, the variance is less well known than the total assumes.
        let vague = mean.variance() * 8.0 * (1.0 / runs - 1.0 / GROUPS as f64).max(0.0);
        Some(Term { stratum, ln_scale, mean, hidden: hidden.max(0.0) + unseen + vague })
    }

    /// The class's blocking, and the log of the bound on its blocking sets that proved out of reach.
    pub(super) fn total(&self, class: usize) -> (Total, f64) {
        let mut total = Total::default();
        let (mut ln_skipped, mut ln_unreached) = (f64::NEG_INFINITY, f64::NEG_INFINITY);
        for set in self.sets_of(class) {
            match self.statuses[set] {
                Status::Unexplored(ln_bound) => ln_skipped = ln_add(ln_skipped, ln_bound),
                Status::Unreached(ln_bound) => ln_unreached = ln_add(ln_unreached, ln_bound),
                Status::Measured(target, _) => {
                    self.term(class, set).iter().for_each(|term| total.add(term));
                    ln_unreached = ln_add(ln_unreached, target.ln_missed);
                }
            }
        }
        total.add_bound(None, ln_add(ln_skipped, ln_unreached));
        (total, ln_unreached)
    }

    pub(super) fn estimate(&self, (total, ln_unreached): &(Total, f64)) -> Estimate {
        if total.ln_scale == f64::NEG_INFINITY {
            // No mix of calls reaches any of its blocking sets.
            return Estimate::exact(f64::NEG_INFINITY);
        }
        let estimate = total.estimate();
        let is_lost = *ln_unreached > estimate.ln_stderr - 0.7
            || total.parts.is_empty() && !self.is_exploring;
        estimate
            .doubted(is_lost.then_some(UNREACHED))
            .doubted((!self.mixing.has_mixed).then_some(NOT_MIXING))
    }
}
