//! From an estimator's findings to the answer for every class.

use super::{Ending, Findings, Goal};
use crate::Network;
use crate::logs::ln_sum;
use crate::stats::Estimate;
use crate::stats::guards::UNSEEN_EVENTS;

/// Rounding leaves at least this relative error in a sampled value, whatever its variance.
const ROUNDING: f64 = 1e-12;

#[derive(Debug, Clone)]
pub struct Outcome {
    /// With every class's entry settled: certain ones exact, and those not asked for unknown.
    pub findings: Findings,
    /// Logs of the blocking weighted by arrival rate, and of its standard error.
    pub ln_overall: (f64, f64),
    /// Per hop, the link's share of the class's blocking.
    pub blame: Option<Vec<f64>>,
    pub converged: bool,
    pub ending: Ending,
}

/// Fills in the certain classes, and gives every sampled one an interval of some width.
pub(super) fn settle(findings: &mut Findings, certain: &[Option<f64>], asked: &[bool]) {
    findings.blocking.resize(certain.len(), Estimate::UNKNOWN);
    let ln_no_hits = (UNSEEN_EVENTS / findings.samples.max(3) as f64).ln();
    for (class, estimate) in findings.blocking.iter_mut().enumerate() {
        match certain[class] {
            _ if !asked[class] => *estimate = Estimate::UNKNOWN,
            Some(blocking) => *estimate = Estimate::exact(blocking.ln()),
            None if estimate.ln_value.is_nan() => {
                estimate.doubt = estimate.doubt.or(Estimate::UNKNOWN.doubt);
            }
            None if estimate.is_exact => {}
            None if estimate.ln_value == f64::NEG_INFINITY => {
                let unseen = Estimate::sampled(estimate.ln_value, 0.0, 0.0, 0.0);
                *estimate = Estimate { ln_stderr: ln_no_hits, ..unseen.doubted(estimate.doubt) };
            }
            None if estimate.ln_stderr < estimate.ln_value + ROUNDING.ln() => {
                estimate.ln_stderr = estimate.ln_value + ROUNDING.ln();
            }
            None => {}
        }
        if estimate.ln_value > 0.0 {
            estimate.ln_value = 0.0;
        }
    }
}

impl Outcome {
    pub(super) fn new(network: &Network, goal: &Goal, findings: Findings, ending: Ending) -> Self {
        let is_met = |(class, estimate): (usize, &Estimate)| {
            !goal.asked[class] || (estimate.doubt.is_none() && goal.excess(class, estimate) <= 1.0)
        };
        Self {
            converged: findings.blocking.iter().enumerate().all(is_met),
            ln_overall: overall(network, &findings),
            blame: blame(network, &findings),
            findings,
            ending,
        }
    }
}

fn overall(network: &Network, findings: &Findings) -> (f64, f64) {
    let shares = network.arrival_shares();
    let weighted = |part: fn(&Estimate) -> f64| {
        let offered = shares.iter().zip(&findings.blocking).filter(|(share, _)| **share > 0.0);
        let terms = offered.map(|(share, estimate)| share.ln() + part(estimate));
        if terms.clone().any(f64::is_nan) { f64::NAN } else { ln_sum(terms) }
    };
    let (ln_value, ln_bound) = (weighted(|e| e.ln_value), weighted(|e| e.ln_stderr));
    let measured = findings.ln_overall_stderr.filter(|ln| ln.is_finite() && *ln < ln_bound);
    (if ln_value > 0.0 { 0.0 } else { ln_value }, measured.unwrap_or(ln_bound))
}

fn blame(network: &Network, findings: &Findings) -> Option<Vec<f64>> {
    let mut shares = findings.ln_refusal.clone()?;
    for (class, estimate) in findings.blocking.iter().enumerate() {
        let shares = &mut shares[network.hop_range(class)];
        if network.most_calls(class) == 0 {
            for (share, hop) in shares.iter_mut().zip(network.first_path(class)) {
                let room = network.capacities()[hop.link].saturating_sub(network.reserve(class));
                *share = if hop.units > room { 0.0 } else { f64::NEG_INFINITY };
            }
        }
        let ln_total = ln_sum(shares.iter().copied());
        let is_known = ln_total.is_finite() && estimate.ln_value.is_finite();
        for share in shares {
            *share = if is_known { (*share - ln_total).exp() } else { 0.0 };
        }
    }
    Some(shares)
}
