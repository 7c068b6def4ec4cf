//! A class's blocking as a sum of independent terms, and which of them most needs work.

use crate::logs::ln_sum;
use crate::stats::{Estimate, Ratio};

/// What is known of one term.
pub struct Term<'a> {
    /// The target that estimates it.
    pub target: usize,
    /// None until it has been seen to block.
    pub batches: Option<&'a Ratio>,
    /// Until then, a bound on its logarithm.
    pub ln_bound: f64,
    /// The work spent on the target; 0 if it has not been started.
    pub work: f64,
}

impl Term<'_> {
    fn ln_error(&self) -> f64 {
        let Some(batches) = self.batches else { return self.ln_bound };
        let variance = batches.spread().0;
        // A term that rests on a handful of hits may well be several times too low.
        batches.ln_value() + 0.5 * variance.ln() + (4.0 * variance).ln_1p()
    }
}

pub fn sum(terms: &[Term]) -> Estimate {
    let seen = || terms.iter().filter_map(|term| Some((term, term.batches?)));
    let ln_value = ln_sum(seen().map(|(_, batches)| batches.ln_value()));
    let relative = |term: &Term| (term.ln_error() - ln_value).exp();
    let unseen: f64 = terms.iter().filter(|term| term.batches.is_none()).map(relative).sum();
    let variance = seen().map(|(term, _)| relative(term).powi(2)).sum::<f64>() + unseen * unseen;
    let third: f64 =
        seen().map(|(term, batches)| batches.spread().1 * relative(term).powi(3)).sum();
    let observations = seen().map(|(_, batches)| batches.observations()).fold(1e18, f64::min);
    Estimate::sampled(ln_value, variance, third / variance.powf(1.5), observations)
}

/// Per term, the factor by which its work should grow for the variance to fall by `shortfall`
/// at the least cost. A term that has not been started gets more than 1 if it should be.
pub fn growth(terms: &[Term], shortfall: f64) -> Vec<f64> {
    let largest = terms.iter().map(Term::ln_error).fold(f64::NEG_INFINITY, f64::max);
    let error = |term: &Term| (term.ln_error() - largest).exp().max(1e-100);
    let started = || terms.iter().filter(|term| term.work > 0.0);
    let variance: f64 = started().map(|term| error(term).powi(2)).sum();
    let effort: f64 = started().map(|term| error(term) * term.work.sqrt()).sum();
    let negligible = (0.1 * (variance / shortfall).sqrt()).max(0.01);
    // What is not yet started may dwarf the rest, so it comes first.
    let is_early = terms.iter().any(|term| term.work == 0.0 && error(term) > variance.sqrt());
    let factor = |term: &Term| match term.work {
        0.0 => 1.0 + f64::from(error(term) > negligible),
        _ if is_early => 1.0,
        work => error(term) / work.sqrt() * effort / variance * shortfall,
    };
    terms.iter().map(factor).collect()
}
