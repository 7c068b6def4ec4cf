//! From an estimator's findings to the answer for every class.

use std::sync::{Arc, OnceLock};

use super::overall::{overall, with_moves};
use super::{Ending, Figure, Figures, Findings, Goal, Rival};
use crate::Network;
use crate::logs::ln_sum;
use crate::stats::guards::UNSEEN_EVENTS;
use crate::stats::{Doubt, Estimate, Overall, Reason, Weighting, Z95};

/// Rounding leaves at least this relative error in a sampled value, whatever its variance.
const ROUNDING: f64 = 1e-12;

#[derive(Debug, Clone)]
pub struct Outcome {
    /// With every class's entry settled: certain ones exact, and those not asked for unknown.
    pub findings: Findings,
    /// Where calls move, the figure by moves is the dropping.
    pub overall: Overall<Estimate>,
    /// The other policies of a race, each with the ratio of its overall blocking to this one's.
    pub rivals: Vec<(Outcome, Estimate)>,
    pub converged: bool,
    pub ending: Ending,
}

/// What is known of a network without sampling it.
pub(super) struct Known {
    pub network: Arc<Network>,
    pub certain: Vec<Option<f64>>,
    pub shares: Overall<Vec<f64>>,
    /// Worked out once some class is in doubt.
    ln_bounds: OnceLock<Vec<f64>>,
}

impl Known {
    pub fn new(network: Arc<Network>) -> Self {
        let (certain, shares) = (network.certain_blocking(), network.overall_shares());
        Self { network, certain, shares, ln_bounds: OnceLock::new() }
    }

    /// Gives a sampled class an interval of some width, within what is proven.
    fn settle(&self, class: usize, estimate: &mut Estimate, samples: u64) {
        if estimate.is_exact && !estimate.ln_value.is_nan() {
            estimate.ln_value = estimate.ln_value.min(0.0);
            return;
        }
        let is_unseen = estimate.ln_value == f64::NEG_INFINITY;
        if is_unseen && self.network.has_room_for_every_source(class) {
            *estimate = Estimate::exact(f64::NEG_INFINITY);
        } else if is_unseen {
            let ln_stderr = estimate.ln_stderr;
            let ln_no_hits = (UNSEEN_EVENTS / samples.max(4) as f64).ln();
            estimate.ln_stderr = if ln_stderr.is_finite() { ln_stderr } else { ln_no_hits };
            *estimate = estimate.doubted(estimate.doubt.or(Some(Doubt::too_few(f64::INFINITY))));
        } else if estimate.ln_value.is_nan() {
            estimate.doubt = estimate.doubt.or(Estimate::UNKNOWN.doubt);
        } else {
            if estimate.ln_stderr < estimate.ln_value + ROUNDING.ln() {
                estimate.ln_stderr = estimate.ln_value + ROUNDING.ln();
            }
            estimate.ln_value = estimate.ln_value.min(0.0);
        }
        // A run that was stopped before its first sample should not be kept waiting for bounds.
        if estimate.doubt.is_some() && (samples > 0 || !estimate.ln_value.is_nan()) {
            let ln_proven = self.ln_bounds.get_or_init(|| self.network.ln_blocking_bounds())[class];
            estimate.ln_bound = estimate.ln_bound.min(ln_proven);
            if is_unseen && ln_proven.is_finite() {
                estimate.ln_stderr = estimate.ln_stderr.min(ln_proven - Z95.ln());
            }
        }
    }

    /// Unless all requests are Poisson, completes the time congestion, and gives the classes' shares
    /// of the calls that really arrive.
    fn allow_for_sources(&self, goal: &Goal, findings: &mut Findings) -> Option<Overall<Vec<f64>>> {
        let (network, blocking) = (&self.network, &findings.blocking);
        let measured = findings.figures.take(Figure::LN_TIME_CONGESTION);
        if network.is_poisson() && !network.has_moves() {
            return None;
        }
        let sees_time_average = |k: usize| match network.is_moved_into(k) {
            true => network.most_calls(k) == 0,
            false => self.certain[k].is_some() || network.law(k).shape == 0.0,
        };
        let ln_time = |k: usize| match &measured {
            _ if !goal.asked[k] || sees_time_average(k) => blocking[k].ln_value,
            Some(measured) if measured[k] > 0.0 => 0.0,
            Some(measured) => measured[k],
            None => f64::NAN,
        };
        findings
            .figures
            .set(Figure::LN_TIME_CONGESTION, (0..blocking.len()).map(ln_time).collect());
        if network.has_moves() {
            return None;
        }
        // `max` takes a class with no estimate as 0.
        let value = |k: usize| blocking[k].value().max(0.0);
        let shares = network.overall_shares_at(value);
        let ln_error_factor = network.ln_overall_error_factors(value).calls;
        findings.ln_overall_stderr = findings.ln_overall_stderr.map(|ln| ln + ln_error_factor);
        Some(shares)
    }

    /// The answer that these findings give, as if the run had been stopped.
    pub fn outcome(&self, goal: &Goal, mut findings: Findings) -> Outcome {
        findings.blocking.resize(self.certain.len(), Estimate::UNKNOWN);
        for (class, estimate) in findings.blocking.iter_mut().enumerate() {
            match self.certain[class] {
                _ if !goal.asked[class] => *estimate = Estimate::UNKNOWN,
                Some(blocking) => *estimate = Estimate::exact(blocking.ln()),
                None => self.settle(class, estimate, findings.samples),
            }
        }
        let reweighed = self.allow_for_sources(goal, &mut findings);
        let shares = reweighed.as_ref().unwrap_or(&self.shares);
        let is_whole = (0..goal.asked.len())
            .all(|k| goal.asked[k] || self.shares.iter().all(|own| own[k] == 0.0));
        let partial =
            Estimate { doubt: Some(Doubt::permanent(Reason::NotAllAsked)), ..Estimate::UNKNOWN };
        let mut overall = match (is_whole, self.network.has_moves()) {
            (false, _) => Overall::from_fn(|_| partial),
            (true, true) => with_moves(&self.network, shares, &self.certain, &findings),
            (true, false) => {
                let calls = overall(shares, Weighting::Calls, &findings);
                let bandwidth = overall(shares, Weighting::Bandwidth, &findings);
                Overall { calls, bandwidth, moves: calls }
            }
        };
        let tolerance = goal.of_overall();
        overall
            .iter_mut()
            .chain(findings.figures.estimates_mut())
            .for_each(|sum| tolerance.accept_bound(sum));
        let mut converged = true;
        for (class, estimate) in
            findings.blocking.iter_mut().enumerate().filter(|(k, _)| goal.asked[*k])
        {
            goal.tolerances[class].accept_bound(estimate);
            converged &= goal.tolerances[class].is_met(estimate);
        }
        let judge = |rival: Rival| {
            let outcome = Self::new(rival.network).outcome(goal, rival.findings);
            // The ratio is that of the figures that are reported.
            let ln_ratio =
                outcome.overall[goal.compared].ln_value - overall[goal.compared].ln_value;
            let shift = Some(ln_ratio - rival.ratio.ln_value).filter(|shift| shift.is_finite());
            let ln_stderr = rival.ratio.ln_stderr + shift.unwrap_or(0.0);
            (outcome, Estimate { ln_value: ln_ratio, ln_stderr, ..rival.ratio })
        };
        let rivals = std::mem::take(&mut findings.rivals).into_iter().map(judge).collect();
        let mut outcome = Outcome { findings, overall, rivals, converged, ending: Ending::Stopped };
        if goal.aim.is_for_overall() {
            let converged = outcome.headline().all(|sum| tolerance.is_met(sum));
            outcome.converged = converged;
        }
        outcome
    }
}

impl Outcome {
    /// What a run for the overall figures waits for: the overall blocking and any further
    /// estimates, or else the ratios of a race.
    pub(super) fn headline(&self) -> impl Iterator<Item = &Estimate> {
        let ratios = self.rivals.iter().map(|(_, ratio)| ratio);
        let further = self.findings.figures.estimates().map(|(_, estimate)| estimate);
        ratios.chain(self.overall.iter().chain(further).filter(|_| self.rivals.is_empty()))
    }

    /// The figures to report. They include blame, which no round needs.
    pub fn figures(&self, network: &Network) -> Figures {
        let mut figures = self.findings.figures.clone();
        if network.has_moves() {
            figures = figures.with_estimate(Figure::DROPPING, self.overall.moves);
        }
        let blame = figures.take(Figure::LN_REFUSAL).map(|logs| self.blame(network, logs));
        figures.with(Figure::BLAME, blame)
    }

    /// Turns each class's log probabilities of refusal into `shares` that sum to 1.
    fn blame(&self, network: &Network, mut shares: Vec<f64>) -> Vec<f64> {
        for (class, estimate) in self.findings.blocking.iter().enumerate() {
            if network.most_calls(class) == 0 {
                for hop in network.hop_range(class) {
                    let fits =
                        network.need(class, hop) <= network.capacities()[network.hops()[hop].link];
                    shares[hop] = if fits { f64::NEG_INFINITY } else { 0.0 };
                }
            }
            let shares = &mut shares[network.hop_range(class)];
            let ln_total = ln_sum(shares.iter().copied());
            let is_known = ln_total.is_finite() && estimate.ln_value.is_finite();
            for share in shares {
                *share = if is_known { (*share - ln_total).exp() } else { 0.0 };
            }
        }
        shares
    }
}
