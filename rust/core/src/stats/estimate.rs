//! One estimated probability, and the rule that says whether its error can be trusted.

use super::doubt::{Doubt, Reason};
use super::guards::{
    CANTELLI, ENOUGH_HITS, ENOUGH_OBSERVATIONS, ENOUGH_SAMPLES, MOST_SKEW, UNSEEN_EVENTS, Z95,
    widening,
};
use crate::logs::{ln_add, ln_hypot};

/// A value and its standard error, as natural logarithms so that neither underflows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub ln_value: f64,
    pub ln_stderr: f64,
    pub doubt: Option<Doubt>,
    /// No sampling went into it. Any other estimate is given an interval of some width.
    pub is_exact: bool,
    /// An upper limit that the estimator vouches for even while the estimate is in doubt.
    pub ln_bound: f64,
}

impl Estimate {
    /// Nothing is known yet.
    pub const UNKNOWN: Self = Self {
        ln_value: f64::NAN,
        ln_stderr: f64::NAN,
        doubt: Some(Doubt { reason: Reason::NoSamples, more: Some(f64::INFINITY) }),
        is_exact: false,
        ln_bound: 0.0,
    };

    pub fn exact(ln_value: f64) -> Self {
        Self { ln_value, ln_stderr: f64::NEG_INFINITY, doubt: None, is_exact: true, ln_bound: 0.0 }
    }

    /// A sampled value, judged by its `relative_variance`, the `skewness` of the estimate
    /// itself, and the number of independent `observations` behind both.
    ///
    /// The error is widened so that normal quantiles give the intervals of Student's law, with
    /// an allowance for skew.
    pub fn sampled(
        ln_value: f64,
        relative_variance: f64,
        skewness: f64,
        observations: f64,
    ) -> Self {
        if ln_value == f64::NEG_INFINITY {
            let doubt = Some(Doubt::too_few(f64::INFINITY));
            return Self { ln_value, doubt, ..Self::UNKNOWN };
        }
        let skew = if skewness.is_finite() { skewness * skewness } else { 0.0 };
        let widening = widening(observations, skew);
        let scarcity = (relative_variance * ENOUGH_SAMPLES).max(ENOUGH_OBSERVATIONS / observations);
        let doubt = if !(ln_value + relative_variance).is_finite() {
            Self::UNKNOWN.doubt
        } else if scarcity > 1.0 {
            Some(Doubt::too_few(scarcity))
        } else {
            (skew > MOST_SKEW * MOST_SKEW).then(|| Doubt::heavy_tails(skew / MOST_SKEW.powi(2)))
        };
        let ln_stderr = ln_value + 0.5 * relative_variance.ln() + widening.ln();
        Self { ln_value, ln_stderr, doubt, ..Self::UNKNOWN }
    }

    pub fn value(&self) -> f64 {
        self.ln_value.exp()
    }

    pub fn stderr(&self) -> f64 {
        self.ln_stderr.exp()
    }

    pub fn relative_error(&self) -> f64 {
        (self.ln_stderr - self.ln_value).exp()
    }

    /// Allows for unseen events, given samples that sum to `hits` times the largest that one can
    /// be, and for a relative error of `rounding`.
    #[must_use]
    pub fn with_unseen(self, hits: f64, rounding: f64) -> Self {
        let relative = self.relative_error().hypot((UNSEEN_EVENTS / hits).max(rounding));
        Self { ln_stderr: self.ln_value + relative.ln(), ..self }
            .doubted((hits < ENOUGH_HITS).then(|| Doubt::too_few(ENOUGH_HITS / hits)))
    }

    /// For the mean of samples between 0 and 1 that are worth so many independent `trials`. If it
    /// is doubted for its skew, it takes the largest error that such a mean can have, provided
    /// that meets `rtol`.
    ///
    /// The variance is at most the binomial one (Bhatia and Davis). Adding the unseen events to its
    /// root, as in Bernstein's inequality, covers the exact limits of a count however small.
    #[must_use]
    pub fn or_as_share(self, trials: f64, rtol: f64) -> Self {
        let is_skewed = |doubt: &Doubt| doubt.reason == Reason::HeavyTails;
        let Some(more) = self.doubt.filter(is_skewed).and_then(|doubt| doubt.more) else {
            return self;
        };
        let share = self.value().min(1.0);
        let stderr = (share * (1.0 - share) / trials).sqrt() + UNSEEN_EVENTS / trials;
        let allowed = (rtol / Z95).min(ENOUGH_SAMPLES.sqrt().recip());
        match (stderr / share / allowed).powi(2) {
            excess if excess <= 1.0 => Self { doubt: None, ..self.at_least(stderr) },
            excess => Self { doubt: Some(Doubt::heavy_tails(more.min(excess))), ..self },
        }
    }

    /// The estimate times `exp(ln_factor)`.
    #[must_use]
    pub fn scaled(self, ln_factor: f64) -> Self {
        Self {
            ln_value: self.ln_value + ln_factor,
            ln_stderr: self.ln_stderr + ln_factor,
            ln_bound: (self.ln_bound + ln_factor).min(0.0),
            ..self
        }
    }

    /// With at least this standard error.
    #[must_use]
    pub fn at_least(self, stderr: f64) -> Self {
        Self { ln_stderr: self.ln_stderr.max(stderr.ln()), ..self }
    }

    /// With the upper limit that holds whatever the law of the error, and `unseen` on top of it.
    #[must_use]
    pub fn bounded(self, unseen: f64) -> Self {
        let seen =
            if self.ln_value.is_finite() { self.value() + CANTELLI * self.stderr() } else { 0.0 };
        Self { ln_bound: (seen + unseen).ln().min(0.0), ..self }
    }

    /// The log of that upper limit if the estimate is reliable, or else of 1.
    pub fn ln_reliable_bound(self) -> f64 {
        let ln_bound = ln_add(self.ln_value, self.ln_stderr + CANTELLI.ln());
        if self.doubt.is_none() { ln_bound.min(0.0) } else { 0.0 }
    }

    /// The sum with an independent estimate. It is in doubt if its error is mostly in doubt, unless
    /// that is only for want of samples and the sum has enough.
    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        let [small, large] =
            if self.ln_stderr < other.ln_stderr { [self, other] } else { [other, self] };
        let sum = Self {
            ln_value: ln_add(self.ln_value, other.ln_value),
            ln_stderr: ln_hypot(self.ln_stderr, other.ln_stderr),
            ln_bound: ln_add(self.ln_bound, other.ln_bound).min(0.0),
            ..large
        };
        let has_enough = sum.relative_error().powi(2) * ENOUGH_SAMPLES <= 1.0;
        let stands = |doubt: &Doubt| !(has_enough && doubt.reason == Reason::TooFew);
        Self { doubt: sum.doubt.filter(stands), ..sum }
            .doubted(small.doubt.filter(|d| d.more.is_none()))
    }

    /// Adds a doubt, keeping whichever is harder to lift.
    #[must_use]
    pub fn doubted(self, doubt: Option<Doubt>) -> Self {
        let key = |doubt: Option<Doubt>| doubt.map(|d| (d.more.is_none(), d.more));
        if key(doubt) >= key(self.doubt) { Self { doubt, ..self } } else { self }
    }
}
