//! A ratio of sums over independent observations.

use serde::{Deserialize, Serialize};

use super::estimate::Estimate;
use super::guards::UNSEEN_EVENTS;

/// Sums over independent pairs `(total, size)` that estimate `E[total] / E[size]`.
///
/// A pair may be a weighted draw (of size 1), a chain and its length, or a cycle and its
/// arrivals. Totals are kept relative to a scale, so they may lie far below the smallest float.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Ratio {
    ln_scale: f64,
    count: u64,
    /// Sums of `size`, `size^2` and `size^3`.
    sizes: [f64; 3],
    /// Sums of `total`, `total * size` and `total * size^2`.
    totals: [f64; 3],
    /// Sums of `total^2` and `total^2 * size`.
    squares: [f64; 2],
    cubes: f64,
}

impl Ratio {
    /// An empty tally, whose [`Self::add`] takes totals in units of `exp(ln_scale)`.
    pub fn scaled(ln_scale: f64) -> Self {
        Self { ln_scale, ..Self::default() }
    }

    /// The tally of observations that all have one size.
    pub fn of_equals(totals: &[f64], size: f64) -> Self {
        let mut powers = [0.0; 3];
        for total in totals {
            let square = total * total;
            powers = [powers[0] + total, powers[1] + square, powers[2] + square * total];
        }
        let by_size = |sum: f64| [sum, sum * size, sum * size * size];
        Self {
            ln_scale: 0.0,
            count: totals.len() as u64,
            sizes: by_size(totals.len() as f64 * size),
            totals: by_size(powers[0]),
            squares: [powers[1], powers[1] * size],
            cubes: powers[2],
        }
    }

    /// Adds a total between about 1e-100 and 1e100 of the scale, or zero.
    #[inline]
    pub fn add(&mut self, total: f64, size: f64) {
        self.count += 1;
        let square = total * total;
        let add = |sums: &mut [f64], mut term: f64| {
            for sum in sums {
                *sum += term;
                term *= size;
            }
        };
        add(&mut self.sizes, size);
        add(&mut self.totals, total);
        add(&mut self.squares, square);
        self.cubes += square * total;
    }

    /// Adds a total of any magnitude by its logarithm. This moves the scale.
    pub fn add_ln(&mut self, ln_total: f64, size: f64) {
        if ln_total.is_finite() && (self.totals[0] == 0.0 || ln_total > self.ln_scale + 50.0) {
            self.rescale(ln_total);
        }
        self.add((ln_total - self.ln_scale).exp(), size);
    }

    fn rescale(&mut self, ln_scale: f64) {
        if self.totals[0] != 0.0 {
            let factor = (self.ln_scale - ln_scale).exp();
            self.totals = self.totals.map(|sum| sum * factor);
            self.squares = self.squares.map(|sum| sum * factor * factor);
            self.cubes *= factor.powi(3);
        }
        self.ln_scale = ln_scale;
    }

    pub fn merge(&mut self, other: &Self) {
        let mut other = *other;
        if self.totals[0] == 0.0 || (other.totals[0] != 0.0 && other.ln_scale > self.ln_scale) {
            self.rescale(other.ln_scale);
        } else if other.ln_scale != self.ln_scale {
            other.rescale(self.ln_scale);
        }
        let add = |a: &mut [f64], b: &[f64]| a.iter_mut().zip(b).for_each(|(a, b)| *a += b);
        add(&mut self.sizes, &other.sizes);
        add(&mut self.totals, &other.totals);
        add(&mut self.squares, &other.squares);
        self.cubes += other.cubes;
        self.count += other.count;
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    /// The sum of the sizes.
    pub fn size(&self) -> f64 {
        self.sizes[0]
    }

    pub fn ln_value(&self) -> f64 {
        self.ln_scale + (self.totals[0] / self.sizes[0]).ln()
    }

    /// The count, less what unequal sizes take from it.
    pub fn observations(&self) -> f64 {
        self.sizes[0] * self.sizes[0] / self.sizes[1]
    }

    /// The relative variance and the skewness of the ratio.
    pub fn spread(&self) -> (f64, f64) {
        let (total, ratio) = (self.totals[0], self.totals[0] / self.sizes[0]);
        let second = self.squares[0] - ratio * (2.0 * self.totals[1] - ratio * self.sizes[1]);
        let inner = 3.0 * self.totals[2] - ratio * self.sizes[2];
        let third = self.cubes - ratio * (3.0 * self.squares[1] - ratio * inner);
        // Nearly equal observations leave only rounding in these differences.
        let skewness = if second > 1e-8 * self.squares[0] { third / second.powf(1.5) } else { 0.0 };
        let observations = self.observations();
        let unbiased = observations / (observations - 1.0).max(1e-3);
        (second.max(0.0) / total / total * unbiased, skewness)
    }

    pub fn estimate(&self) -> Estimate {
        if self.sizes[0] == 0.0 {
            return Estimate::UNKNOWN;
        }
        let (variance, skewness) = self.spread();
        Estimate::sampled(self.ln_value(), variance, skewness, self.observations())
    }

    /// The estimate from counts of blocked calls among offered ones. When nearly every call is
    /// blocked, or none, the counts may all agree by chance.
    pub fn share(&self) -> Estimate {
        self.estimate().at_least(UNSEEN_EVENTS / self.size().max(UNSEEN_EVENTS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_tallies_far_below_the_smallest_float_give_the_textbook_moments() {
        let values = [1.0, 4.0, 0.0, 9.0, 2.0, 2.0];
        let (mut first, mut second) = (Ratio::default(), Ratio::default());
        for (i, value) in values.into_iter().enumerate() {
            let tally = if i < 2 { &mut first } else { &mut second };
            tally.add_ln(f64::ln(value) - 2000.0, 1.0);
        }
        first.merge(&second);
        let moment = |power| values.iter().map(|v| (v - 3.0f64).powi(power)).sum::<f64>();
        let (variance, skewness) = first.spread();
        assert!((first.ln_value() + 2000.0 - 3f64.ln()).abs() < 1e-10);
        assert!((variance - moment(2) / 5.0 / 6.0 / 9.0).abs() < 1e-10);
        assert!((skewness - moment(3) / moment(2).powf(1.5)).abs() < 1e-10);
    }

    #[test]
    fn no_hits_and_single_outliers_are_doubted() {
        let mut tally = Ratio::default();
        (0..1000).for_each(|_| tally.add(0.0, 1.0));
        assert!(tally.estimate().doubt.is_some());
        (0..1000).for_each(|_| tally.add(1.0, 1.0));
        assert!(tally.estimate().doubt.is_none());
        tally.add(60.0, 1.0);
        assert!(tally.estimate().doubt.is_some());
    }
}
