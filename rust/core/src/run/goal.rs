//! When to stop, and when to give up.

use crate::stats::{Estimate, Z95};

/// Nominal CPU seconds spent on a doubted class before its prospects are weighed.
const PATIENCE: f64 = 2.5;
/// The same as a multiple of the first round, for large networks.
const PATIENT_ROUNDS: f64 = 6.0;
/// A doubted class is pursued if it is forecast to arrive within this multiple of the patience.
const DOUBTED_HORIZON: f64 = 24.0;
/// And likewise a reliable one, whose forecast can be believed.
const RELIABLE_HORIZON: f64 = 1500.0;

/// Once this share of the classes is given up, the method has failed, and the others get only
/// this multiple of the patience.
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
            samples: None,
            is_timed: false,
        }
    }

    /// Fixed work on so many classes.
    pub fn fixed(classes: usize, samples: u64) -> Self {
        Self { samples: Some(samples), ..Self::tolerance(classes, 0.05) }
    }

    /// The factor by which the variance must fall to meet the class's tolerance.
    pub(super) fn excess(&self, class: usize, estimate: &Estimate) -> f64 {
        if estimate.is_exact {
            return 0.0;
        }
        let ln_allowed = self.atol[class].ln().max(self.rtol[class].ln() + estimate.ln_value);
        let excess = (2.0 * (Z95.ln() + estimate.ln_stderr - ln_allowed)).exp();
        if excess.is_nan() { f64::INFINITY } else { excess }
    }

    /// For each of these classes, the factor by which its work should grow, or `None` to give up.
    pub(super) fn shortfalls(
        &self,
        classes: &[usize],
        blocking: &[Estimate],
        work: f64,
        first_round: f64,
    ) -> Vec<Option<f64>> {
        let patience = PATIENCE.max(PATIENT_ROUNDS * first_round);
        let mut shortfalls: Vec<_> =
            classes.iter().map(|&k| self.shortfall(k, &blocking[k], work, patience)).collect();
        let given_up = shortfalls.iter().filter(|shortfall| shortfall.is_none()).count();
        if !self.is_timed && given_up as f64 >= FAILED.0 * classes.len() as f64 {
            for shortfall in &mut shortfalls {
                *shortfall = shortfall
                    .filter(|&factor| factor <= 1.0 || work * factor < FAILED.1 * patience);
            }
        }
        shortfalls
    }

    fn shortfall(
        &self,
        class: usize,
        estimate: &Estimate,
        work: f64,
        patience: f64,
    ) -> Option<f64> {
        let excess = self.excess(class, estimate);
        let Some(doubt) = estimate.doubt else {
            if excess <= 1.0 || self.is_timed || work * excess < RELIABLE_HORIZON * patience {
                return Some(excess.min(1e12));
            }
            return (work < 3.0 * patience).then(|| excess.min(3.3 * patience / work));
        };
        let more = doubt.more?;
        // A doubted variance forecasts nothing, so work grows by small steps.
        let step = more.max(excess).clamp(1.5, 4.0);
        if work * more < DOUBTED_HORIZON * patience {
            return Some(step);
        }
        (work < patience).then(|| step.min(1.1 * patience / work))
    }
}
