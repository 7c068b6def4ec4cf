//! One estimated probability, and the rule that says whether its error can be trusted.

use super::guards::{
    ENOUGH_HITS, ENOUGH_OBSERVATIONS, ENOUGH_SAMPLES, MOST_SKEW, UNSEEN_EVENTS, widening,
};

/// Why an error bar cannot be trusted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Doubt {
    /// Completes "These classes are not reliable: ...".
    pub reason: &'static str,
    /// The multiple of the work so far that should lift the doubt: infinite if there is no
    /// telling, and `None` if no amount will.
    pub more: Option<f64>,
}

impl Doubt {
    pub const fn too_few(more: f64) -> Self {
        Self { reason: "too few samples came near blocking", more: Some(more) }
    }

    pub const fn heavy_tails(more: f64) -> Self {
        Self { reason: "a few samples carry most of the weight", more: Some(more) }
    }

    pub const fn permanent(reason: &'static str) -> Self {
        Self { reason, more: None }
    }
}

/// A value and its standard error, as natural logarithms so that neither underflows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub ln_value: f64,
    pub ln_stderr: f64,
    pub doubt: Option<Doubt>,
    /// No sampling went into it. Any other estimate is given an interval of some width.
    pub is_exact: bool,
}

impl Estimate {
    /// Nothing is known yet.
    pub const UNKNOWN: Self = Self {
        ln_value: f64::NAN,
        ln_stderr: f64::NAN,
        doubt: Some(Doubt { reason: "no samples were completed", more: Some(f64::INFINITY) }),
        is_exact: false,
    };

    pub fn exact(ln_value: f64) -> Self {
        Self { ln_value, ln_stderr: f64::NEG_INFINITY, doubt: None, is_exact: true }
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
        Self { ln_value, ln_stderr, doubt, is_exact: false }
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

    /// The estimate times `exp(ln_factor)`.
    #[must_use]
    pub fn scaled(self, ln_factor: f64) -> Self {
        Self { ln_value: self.ln_value + ln_factor, ln_stderr: self.ln_stderr + ln_factor, ..self }
    }

    /// With at least this standard error.
    #[must_use]
    pub fn at_least(self, stderr: f64) -> Self {
        if self.ln_stderr < stderr.ln() { Self { ln_stderr: stderr.ln(), ..self } } else { self }
    }

    /// Adds a doubt, keeping whichever is harder to lift.
    #[must_use]
    pub fn doubted(self, doubt: Option<Doubt>) -> Self {
        let key = |doubt: Option<Doubt>| doubt.map(|d| (d.more.is_none(), d.more));
        if key(doubt) >= key(self.doubt) { Self { doubt, ..self } } else { self }
    }
}
