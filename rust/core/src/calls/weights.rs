//! How many equal samples a set of likelihood ratios is worth.

use serde::{Deserialize, Serialize};

use crate::poisson::ln_add;
use crate::stats::Doubt;

/// Weights with heavy tails look tame until many have been seen, so the bar is set high.
const ENOUGH: f64 = 300.0;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Weights {
    ln_sum: f64,
    ln_squares: f64,
}

impl Default for Weights {
    fn default() -> Self {
        Self { ln_sum: f64::NEG_INFINITY, ln_squares: f64::NEG_INFINITY }
    }
}

impl Weights {
    pub fn add(&mut self, ln_weight: f64) {
        self.add_random(ln_weight, 2.0 * ln_weight);
    }

    /// Adds a weight by its mean and its mean square.
    pub fn add_random(&mut self, ln_mean: f64, ln_square: f64) {
        self.merge(&Self { ln_sum: ln_mean, ln_squares: ln_square });
    }

    pub fn merge(&mut self, other: &Self) {
        self.ln_sum = ln_add(self.ln_sum, other.ln_sum);
        self.ln_squares = ln_add(self.ln_squares, other.ln_squares);
    }

    pub fn effective_samples(&self) -> f64 {
        (2.0 * self.ln_sum - self.ln_squares).exp().max(0.0)
    }

    pub fn doubt(&self) -> Option<Doubt> {
        let scarcity = ENOUGH / self.effective_samples();
        (scarcity > 1.0).then_some(Doubt::heavy_tails(scarcity))
    }
}
