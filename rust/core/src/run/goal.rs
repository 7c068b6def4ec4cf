//! When to stop, and when to give up.

use super::Work;
use crate::stats::{Estimate, Z95};

/// Nominal CPU seconds spent on a doubted class before its prospects are weighed.
const PATIENCE: f64 = 2.5;
/// The same as a multiple of the first round, for large networks.
const PATIENT_ROUNDS: f64 = 6.0;
/// A doubted class is pursued if it is forecast to arrive within this multiple of the patience.
const DOUBTED_HORIZON: f64 = 24.0;
/// And likewise a reliable one, whose forecast can be believed.
const RELIABLE_HORIZON: f64 = 1500.0;

/// Once this share of the classes is given up, and more than one, a method whose work serves all
/// classes has failed, and the others get only this multiple of the patience.
const FAILED: (f64, f64) = (0.25, 2.0);

/// What the caller asked for.
#[derive(Debug, Clone)]
pub struct Goal {
    /// Per class, the 95% half-width to reach, relative to the estimate.
    pub rtol: Vec<f64>,
    /// Per class, a half-width that is enough in any case.
    pub atol: Vec<f64>,
    /// The classes asked for.
    pub asked: Vec<bool>,
    /// Only the overall figures need meet a tolerance: the tightest that any class has.
    pub is_for_overall: bool,
    /// Fixed work, in place of the tolerance.
    pub samples: Option<u64>,
    /// The caller keeps a time limit, so slow progress is no reason to stop.
    pub is_timed: bool,
}

/// Why a run ended.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    /// The tolerance was met, the samples were drawn, or the method has no more to do.
    Finished,
    /// Some class is beyond reach. Holds the forecast CPU seconds for the reliable ones among
    /// them, or 0 if all are doubted.
    OutOfReach(f64),
    Stopped,
}

impl Goal {
    /// Every one of so many classes to within `rtol`.
    pub fn tolerance(classes: usize, rtol: f64) -> Self {
        Self {
            rtol: vec![rtol; classes],
            atol: vec![0.0; classes],
            asked: vec![true; classes],
            is_for_overall: false,
            samples: None,
            is_timed: false,
        }
    }

    /// Fixed work on so many classes.
    pub fn fixed(classes: usize, samples: u64) -> Self {
        Self { samples: Some(samples), ..Self::tolerance(classes, 0.05) }
    }

    pub(super) fn of_class(&self, class: usize) -> Tolerance {
        Tolerance { rtol: self.rtol[class], atol: self.atol[class] }
    }

    pub(crate) fn of_overall(&self) -> Tolerance {
        let least = |values: &[f64]| values.iter().copied().fold(f64::INFINITY, f64::min);
        Tolerance { rtol: least(&self.rtol), atol: least(&self.atol) }
    }

    /// Gives up on the slow classes too if many already are, when all share this work.
    pub(super) fn check_for_failure(&self, shortfalls: &mut [Option<f64>], work: Work) {
        let given_up = shortfalls.iter().filter(|shortfall| shortfall.is_none()).count();
        if !self.is_timed && given_up > 1 && given_up as f64 >= FAILED.0 * shortfalls.len() as f64 {
            for shortfall in shortfalls {
                *shortfall =
                    shortfall.filter(|&by| by <= 1.0 || patience_spent(work) * by < FAILED.1);
            }
        }
    }

    /// Whether to stop before the classes are done, because they need so many more seconds. The
    /// worst of them still get the time that a doubted class would.
    pub(super) fn is_endless(&self, work: f64, ahead: f64) -> bool {
        !self.is_timed && ahead > RELIABLE_HORIZON * PATIENCE && work > DOUBTED_HORIZON * PATIENCE
    }

    /// The factor by which the work on an estimate should grow, or `None` to give up.
    pub(super) fn shortfall(
        &self,
        tolerance: Tolerance,
        estimate: &Estimate,
        work: Work,
    ) -> Option<f64> {
        // Fixed work is spread by need, but never cut short.
        let spent = if self.samples.is_some() { 0.0 } else { patience_spent(work) };
        let excess = tolerance.excess(estimate);
        let Some(doubt) = estimate.doubt else {
            if excess <= 1.0 || self.is_timed || spent * excess < RELIABLE_HORIZON {
                return Some(excess.min(1e12));
            }
            return (spent < 3.0).then(|| excess.min(3.3 / spent));
        };
        let more = doubt.more?;
        // A doubted variance forecasts nothing, so work grows by small steps.
        let step = more.max(excess).clamp(1.5, 4.0);
        if spent * more < DOUBTED_HORIZON {
            return Some(step);
        }
        (spent < 1.0).then(|| step.min(1.1 / spent))
    }
}

/// The work as a multiple of the patience.
fn patience_spent(work: Work) -> f64 {
    work.spent / PATIENCE.max(PATIENT_ROUNDS * work.first_round)
}

/// The 95% half-width to reach: relative to the estimate, and one that is enough in any case.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tolerance {
    pub rtol: f64,
    pub atol: f64,
}

impl Tolerance {
    /// The log of the standard error that is allowed.
    pub fn ln_allowed(self, estimate: &Estimate) -> f64 {
        self.atol.ln().max(self.rtol.ln() + estimate.ln_value) - Z95.ln()
    }

    /// The factor by which the variance must fall.
    pub fn excess(self, estimate: &Estimate) -> f64 {
        if estimate.is_exact {
            return 0.0;
        }
        let excess = (2.0 * (estimate.ln_stderr - self.ln_allowed(estimate))).exp();
        if excess.is_nan() { f64::INFINITY } else { excess }
    }

    pub fn is_met(self, estimate: &Estimate) -> bool {
        estimate.doubt.is_none() && self.excess(estimate) <= 1.0
    }

    /// A doubted estimate whose upper bound is under `atol` is done. Its interval is then all
    /// from 0 to that bound.
    pub fn accept_bound(self, estimate: &mut Estimate) {
        if estimate.doubt.is_some() && estimate.ln_bound < self.atol.ln() {
            let ln_value = estimate.ln_value.max(f64::NEG_INFINITY).min(estimate.ln_bound);
            let ln_stderr = estimate.ln_bound - Z95.ln();
            *estimate = Estimate { ln_value, ln_stderr, doubt: None, ..*estimate };
        }
    }
}
