//! From the targets' tallies to the estimates of the classes and of the overall figures.

use super::estimator::Rare;
use super::sampler::Sampler;
use super::targets::Term;
use crate::calls::targets::{Level, Moved};
use crate::logs::ln_sum;
use crate::stats::guards::{CANTELLI, RAREST};
use crate::stats::strata::Total;
use crate::stats::{Doubt, Estimate, Overall, Ratio, Reason, Weighting, Z95};

const TOO_RARE: Doubt = Doubt::permanent(Reason::TooRare);
/// A term matters to a sum if its log is within so much of the log of the sum's error: about a fifth.
const LN_MATTERS: f64 = 1.5;

impl<S: Sampler> Rare<S> {
    fn batches(&self, term: Term) -> Option<&Ratio> {
        self.progress(term.target).tally().parts.get(term.part)
    }

    /// NaN before any batch has counted.
    pub(super) fn ln_term(&self, term: Term) -> f64 {
        self.batches(term).map_or(f64::NAN, Ratio::ln_value)
    }

    /// The log of what a term that was never seen blocked may be. Beside the term's bounds, this
    /// rests on the sampler's guess, so it only widens an error.
    fn ln_allowance(&self, term: Term) -> f64 {
        let effort = self.progress(term.target).effort();
        let ln_unseen = if effort.tally.batches() > 0 { effort.ln_unseen() } else { 0.0 };
        // A rare state may refuse moves at far more than their mean rate.
        let moved = Moved::new(&self.engine, self.targets().part(term).class);
        let crowding = moved.map_or(1.0, |own| own.crowding(&self.engine));
        self.ln_bound(term).min(ln_unseen + crowding.ln())
    }

    /// The log of an upper limit on a term: a proven one, or one from a reliable measurement of
    /// states that are proven to include all of the term's.
    fn ln_bound(&self, term: Term) -> f64 {
        let (network, target) = (&self.engine.network, &self.targets().all[term.target]);
        let (part, effort) = (&target.parts[term.part], self.progress(term.target).effort());
        let Some(learnt) = effort.learnt.as_deref() else { return part.ln_bound };
        // The level then says nothing of the states in which a call may be refused.
        if network.may_refuse_places() {
            return part.ln_bound;
        }
        // A part is blocked only while the parts before it are.
        let is_nested = target.level == Level::Places && self.sampler.doubt(learnt, true).is_none();
        let earlier = target.parts[..term.part].iter().zip(&effort.tally.parts);
        let earlier = earlier.filter(|(own, _)| is_nested && network.peakedness(own.class) == 1.0);
        let ln_time = earlier.fold(S::ln_measured_bound(learnt, term.part), |least, (_, ratio)| {
            least.min(ratio.estimate().ln_reliable_bound())
        });
        let requests = effort.tally.requests.estimate();
        let ln_requests = match requests.doubt {
            _ if !network.is_moved_into(part.class) => 0.0,
            None => (requests.value() - CANTELLI * requests.stderr()).clamp(0.0, 1.0).ln(),
            Some(_) => return part.ln_bound,
        };
        part.ln_bound.min(ln_time + network.ln_most_crowding(part.class) - ln_requests)
    }

    /// The class's lost calls, as a sum with a term for each of its targets.
    pub(super) fn total(&self, class: usize) -> Total {
        let mut total = Total::default();
        for &term in &self.targets().terms[class] {
            match self.batches(term).filter(|batches| batches.ln_value().is_finite()) {
                Some(batches) => total.add_ratio(term.target, batches, 0.0, false),
                None => total.add_bound(Some(term.target), self.ln_allowance(term)),
            }
        }
        total
    }

    /// The sampler's doubt about a target that adds `ln_term` to the `sum`.
    pub(super) fn doubt(&self, target: usize, ln_term: f64, sum: &Estimate) -> Option<Doubt> {
        let learnt = self.progress(target).effort().learnt.as_deref()?;
        self.sampler.doubt(learnt, ln_term > sum.ln_stderr - LN_MATTERS)
    }

    /// Judges a sum of terms, each given by its target and its log. `ln_bound` is for a doubted sum.
    fn judge(
        &self,
        total: &Total,
        terms: impl Iterator<Item = (usize, f64)>,
        ln_bound: impl FnOnce() -> f64,
    ) -> Estimate {
        let mut sum = total.estimate();
        if sum.ln_value == f64::NEG_INFINITY {
            sum.ln_stderr = total.ln_bound() - Z95.ln();
        } else if sum.ln_value < RAREST.ln() {
            sum = sum.doubted(Some(TOO_RARE));
        }
        let sum = terms
            .fold(sum, |sum, (target, ln_term)| sum.doubted(self.doubt(target, ln_term, &sum)));
        let ln_bound = if sum.doubt.is_some() { ln_bound() } else { sum.ln_reliable_bound() };
        Estimate { ln_bound: ln_bound.min(0.0), ..sum }
    }

    /// An upper limit on a term, which may rest on the term's own samples if those are reliable.
    fn ln_best_bound(&self, term: Term) -> f64 {
        let is_sound = |learnt| self.sampler.doubt(learnt, true).is_none();
        let learnt = self.progress(term.target).effort().learnt.as_deref();
        let own = self.batches(term).filter(|_| learnt.is_some_and(is_sound));
        own.map_or(0.0, |batches| batches.estimate().ln_reliable_bound()).min(self.ln_bound(term))
    }

    pub(super) fn estimate(&self, class: usize) -> Estimate {
        let terms = self.targets().terms[class].iter().copied();
        if self.targets().is_too_rare(class) {
            let (ln_value, doubt) = (f64::NEG_INFINITY, Some(TOO_RARE));
            return Estimate { ln_value, doubt, ..Estimate::UNKNOWN };
        }
        if terms.clone().all(|term| self.batches(term).is_none()) {
            return Estimate::UNKNOWN;
        }
        let lost = self.judge(
            &self.total(class),
            terms.clone().map(|term| (term.target, self.ln_term(term))),
            || ln_sum(terms.clone().map(|term| self.ln_best_bound(term)).collect::<Vec<_>>()),
        );
        // That is the lost calls over those that would arrive if none were lost. Each lost call
        // takes `peakedness - 1` arrivals away.
        let excess = self.engine.network.peakedness(class) - 1.0;
        let ln_arriving = |ln_lost: f64| (1.0 - excess * ln_lost.exp()).max(ln_lost.exp()).ln();
        Estimate {
            ln_value: lost.ln_value - ln_arriving(lost.ln_value),
            ln_stderr: lost.ln_stderr - 2.0 * ln_arriving(lost.ln_value),
            ln_bound: (lost.ln_bound - ln_arriving(lost.ln_bound)).min(0.0),
            ..lost
        }
    }

    /// The overall figures, once any batch has counted. `blocking` has the classes' estimates. Only
    /// the targets that have been started add to them, unless the figures are to be `whole`.
    pub fn overall(&self, blocking: &[Estimate], whole: bool) -> Option<Overall<Estimate>> {
        self.started().any(|(_, progress)| progress.tally().batches() > 0).then_some(())?;
        let (targets, network) = (self.targets(), &self.engine.network);
        let is_counted = |&target: &usize| whole || self.progress(target).tally().batches() > 0;
        let counted = (0..targets.all.len()).filter(is_counted);
        let known = |class: usize| match network.most_calls(class) {
            0 => 1.0,
            _ => blocking[class].value().max(0.0),
        };
        let ln_factors = network.ln_overall_error_factors(known);
        let of = |by: Weighting| {
            let batches = |target: usize| &self.progress(target).tally().overall[by];
            let mut total = Total::default();
            for target in counted.clone() {
                if batches(target).ln_value().is_finite() {
                    total.add_ratio(target, batches(target), 0.0, false);
                } else {
                    let ln_most = |part| self.ln_allowance(Term { target, part });
                    total.add_bound(None, targets.ln_overall_bound(target, by, ln_most));
                }
            }
            let ln_bound = |target: usize| {
                // A class's blocking mixes its new calls and its moves, and either may be all of it.
                let class = targets.all[target].parts[0].class;
                let rate = match by {
                    Weighting::Moves if network.can_drop() => network.move_rate(class),
                    _ => network.arrival_rate(class),
                };
                let ln_mixed = (network.request_rate(class) / rate).ln().max(0.0);
                let ln_most = |part| self.ln_best_bound(Term { target, part }) + ln_mixed;
                targets.ln_overall_bound(target, by, ln_most)
            };
            let terms = counted.clone().map(|target| (target, batches(target).ln_value()));
            let ln_bound = || ln_sum(counted.clone().map(ln_bound).collect::<Vec<_>>());
            self.judge(&total, terms, ln_bound).scaled(ln_factors[by])
        };
        Some(Overall::from_fn(of))
    }
}
