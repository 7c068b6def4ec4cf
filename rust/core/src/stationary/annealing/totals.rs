//! From the runs' sums to each class's blocking, with all that its error must allow for.

use super::super::congestion::{Congestion, burst_weight};
use super::super::gibbs::mixing::NOT_MIXING;
use super::schedule::{BOUND, CEDED, OFTEN, SELDOM};
use super::{Annealing, Piece};
use crate::lanes::LANES;
use crate::logs::{ln_add, ln_sum};
use crate::stats::guards::{ENOUGH_BATCHES, UNREACHED_SHARE, UNSEEN_EVENTS, least_run_variance};
use crate::stats::strata::{GROUPS, Term, Total};
use crate::stats::{Doubt, Estimate, Reason};

const UNREACHED: Doubt = Doubt::permanent(Reason::UnreachedStates);

impl Annealing {
    pub(super) fn sets_of(&self, class: usize) -> impl Iterator<Item = usize> + Clone {
        self.sets.of_class(&self.model.network, class)
    }

    /// The best guess at a blocking set's log probability, from its runs or else their pilots.
    pub(super) fn ln_guess(&self, set: usize) -> f64 {
        ln_sum(self.statuses[set].pieces.iter().map(|piece| {
            let share = match &self.strata[piece.stratum].sums {
                sums if sums.batches == 0 => piece.target.share,
                sums => sums.total(piece.column + OFTEN) / sums.batches as f64,
            };
            piece.target.ln_bound + share.ln()
        }))
    }

    /// What a piece adds to the blocking of the class at this position among its set's classes.
    /// If it is `weighted`, that is the class.
    fn term(&self, piece: &Piece, position: usize, weighted: Option<usize>) -> Term {
        let (&Piece { stratum, column, target, stay }, network) = (piece, &self.model.network);
        let own = &self.strata[stratum];
        let (sums, runs) = (&own.sums, own.sums.batches.max(1) as f64);
        let mut mean = sums.mean(column + OFTEN);
        let (mut ln_scale, mut event) = (target.ln_bound, 1.0);
        if let Some(class) = weighted {
            ln_scale += network.ln_most_factor(class);
            event = burst_weight(network, class, own.schedule.last_tilt(class));
            let kept = sums.mean(column + CEDED + self.classes[target.set].len() + position);
            let seen = sums.mean(column + SELDOM);
            mean = if seen.value > 0.0 { mean.times_ratio(&kept, &seen) } else { kept };
        } else if sums.total(column + CEDED + position) > 0.0 {
            let (seen, ceded) = (sums.mean(column + SELDOM), sums.mean(column + CEDED + position));
            mean = mean.times_ratio(&seen.plus(-1.0, &ceded), &seen);
        }
        // Few runs say little: then the pilot's values count as well.
        let (mut size, mut bound) = (mean.value, event * sums.total(column + BOUND) / runs);
        if sums.batches < ENOUGH_BATCHES {
            (size, bound) = (size.max(event * target.share), bound.max(event));
        }
        let spread = least_run_variance(sums.batches, own.noise());
        // No state weighs more than the bound, so hits are a count with the variance of one.
        let states = runs * (stay * LANES) as f64;
        let counting =
            size * (0.5 * bound - size).max(0.0) / (states * own.schedule.tilted.len() as f64);
        let hidden = (size * size * spread / runs + counting - mean.variance()).max(0.0);
        // A few states were not seen: in the set, or among those that other links share.
        let unseen = UNSEEN_EVENTS * bound / states + mean.value / (runs * LANES as f64);
        // With fewer runs than groups, the variance is less well known than the total assumes.
        let vague = mean.variance() * 8.0 * (1.0 / runs - 1.0 / GROUPS as f64).max(0.0);
        Term { stratum, ln_scale, mean, hidden: hidden + unseen * unseen + vague }
    }

    /// The class's blocking, and the log of the bound on its sets that proved out of reach.
    pub(super) fn total(&self, class: usize, kind: Congestion) -> (Total, f64) {
        let (mut total, mut ln_unreached) = (Total::default(), f64::NEG_INFINITY);
        let weighted = kind.is_weighted(self.model.network.law(class)).then_some(class);
        let ln_weight = weighted.map_or(0.0, |class| self.model.network.ln_most_factor(class));
        for set in self.sets_of(class) {
            let status = &self.statuses[set];
            if let Ok(position) = self.classes[set].binary_search(&class) {
                status
                    .pieces
                    .iter()
                    .for_each(|piece| total.add(&self.term(piece, position, weighted)));
            }
            total.add_bound(None, status.ln_unsampled + ln_weight);
            if status.is_explored {
                ln_unreached = ln_add(ln_unreached, status.ln_unsampled + ln_weight);
            }
        }
        (total, ln_unreached)
    }

    pub(super) fn estimate(&self, (total, ln_unreached): &(Total, f64)) -> Estimate {
        if total.ln_scale == f64::NEG_INFINITY {
            // No mix of calls reaches any of its blocking sets.
            return Estimate::exact(f64::NEG_INFINITY);
        }
        let estimate = total.estimate();
        let is_lost = *ln_unreached > estimate.ln_stderr + UNREACHED_SHARE.ln()
            || total.parts.is_empty() && !self.is_exploring;
        estimate
            .doubted(is_lost.then_some(UNREACHED))
            .doubted((!self.mixing.has_mixed).then_some(NOT_MIXING))
    }
}
