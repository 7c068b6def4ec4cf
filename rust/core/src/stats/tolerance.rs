//! How narrow an interval must be.

use super::estimate::Estimate;
use super::guards::Z95;

/// A 95% half-width of at most `max(atol, rtol * value)`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tolerance {
    pub rtol: f64,
    pub atol: f64,
}

impl Tolerance {
    /// The default of `solve`.
    pub const USUAL: Self = Self::relative(0.05);

    pub const fn relative(rtol: f64) -> Self {
        Self { rtol, atol: 0.0 }
    }

    /// The tolerance that is at least as tight as both.
    #[must_use]
    pub fn tightest(self, other: Self) -> Self {
        Self { rtol: self.rtol.min(other.rtol), atol: self.atol.min(other.atol) }
    }

    /// `rtol` loosened by `atol`: the relative half-width that a value of this size may have.
    pub fn rtol_at(self, ln_value: f64) -> f64 {
        self.rtol.max((self.atol.ln() - ln_value).exp())
    }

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn atol_loosens_rtol_only_for_small_values() {
        let tolerance = Tolerance { rtol: 0.05, atol: 1e-6 };
        assert_eq!(tolerance.rtol_at(0.01f64.ln()), 0.05);
        assert!((tolerance.rtol_at(2e-6f64.ln()) - 0.5).abs() < 1e-12);
        assert_eq!(tolerance.rtol_at(f64::NAN), 0.05);
        assert_eq!(Tolerance::relative(0.05).rtol_at(f64::NEG_INFINITY), 0.05);
    }
}
