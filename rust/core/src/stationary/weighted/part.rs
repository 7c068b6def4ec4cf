//! The error of a sum of independent means.

use crate::stats::Ratio;

/// One sampler's part in an estimate, relative to the whole.
#[derive(Default)]
pub struct Part {
    pub variance: f64,
    pub third_moment: f64,
    pub observations: f64,
    /// What one more draw of the largest weight would add.
    pub unseen: f64,
}

impl Part {
    /// For a `mean` whose unit is `exp(ln_unit)` times the whole.
    pub fn new(mean: &Ratio, ln_unit: f64) -> Self {
        let unseen = (ln_unit - mean.size().ln()).min(100.0).exp();
        let share = (ln_unit + mean.ln_value()).exp();
        let (variance, skewness) = if share > 0.0 { mean.spread() } else { (0.0, 0.0) };
        let variance = variance * share * share;
        let third_moment = skewness * variance.powf(1.5);
        Self { variance, third_moment, observations: mean.observations(), unseen }
    }

    pub fn whole_variance(&self) -> f64 {
        self.variance + self.unseen * self.unseen
    }

    pub fn sum<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        let (mut sum, mut noise) = (Self::default(), f64::MIN_POSITIVE);
        for part in parts {
            sum.variance += part.variance;
            sum.third_moment += part.third_moment;
            sum.unseen = sum.unseen.hypot(part.unseen);
            noise += part.variance * part.variance / part.observations;
        }
        // Satterthwaite's count.
        Self { observations: sum.whole_variance().powi(2) / noise, ..sum }
    }

    pub fn skewness(&self) -> f64 {
        self.third_moment / self.whole_variance().powf(1.5)
    }
}
