//! How many equal samples a set of likelihood ratios is worth.

use serde::{Deserialize, Serialize};

use crate::logs::ln_add;
use crate::stats::Doubt;
use crate::stats::guards::{ENOUGH_WEIGHTS, LARGEST_WEIGHT};

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Weights {
    ln_sum: f64,
    ln_squares: f64,
    ln_largest_square: f64,
}

impl Default for Weights {
    fn default() -> Self {
        let nothing = f64::NEG_INFINITY;
        Self { ln_sum: nothing, ln_squares: nothing, ln_largest_square: nothing }
    }
}

impl Weights {
    pub fn add(&mut self, ln_weight: f64) {
        self.add_random(ln_weight, 2.0 * ln_weight);
    }

    /// Adds a weight by its mean and its mean square.
    pub fn add_random(&mut self, ln_mean: f64, ln_square: f64) {
        self.merge(&Self { ln_sum: ln_mean, ln_squares: ln_square, ln_largest_square: ln_square });
    }

    pub fn merge(&mut self, other: &Self) {
        self.ln_sum = ln_add(self.ln_sum, other.ln_sum);
        self.ln_squares = ln_add(self.ln_squares, other.ln_squares);
        self.ln_largest_square = self.ln_largest_square.max(other.ln_largest_square);
    }

    pub fn effective_samples(&self) -> f64 {
        (2.0 * self.ln_sum - self.ln_squares).exp().max(0.0)
    }

    /// With infinite variance the largest weight keeps a good share of it, however many are drawn.
    pub fn tail_doubt(&self) -> Option<Doubt> {
        let excess = (self.ln_largest_square - self.ln_squares).exp() / LARGEST_WEIGHT;
        self.doubt().or((excess > 1.0).then_some(Doubt::heavy_tails(excess)))
    }

    pub fn doubt(&self) -> Option<Doubt> {
        let scarcity = ENOUGH_WEIGHTS / self.effective_samples();
        (scarcity > 1.0).then_some(Doubt::heavy_tails(scarcity))
    }
}
