//! Loads under which a stratum of a blocking set is typical, from Chernoff's bound with a price on
//! each of its linear constraints.
//!
//! The best prices solve the dual of the search for the stratum's most likely state (Kelly, "Loss
//! Networks", section 2), here by Newton's method. At any prices the likelihood ratio is bounded
//! on the stratum, so poor ones cost time but no accuracy.

use serde::{Deserialize, Serialize};

use crate::model::CountLaw;

/// The most constraints that have a price at once, which bounds the work of a Newton step.
const MOST_PRICED: usize = 48;
const MOST_STEPS: usize = 100;
/// A gain in the log of the bound that is too small to pursue.
const CLOSE_ENOUGH: f64 = 1e-3;

/// The calls of these classes, each times its factor, add up to at most `most`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Constraint {
    pub factors: Vec<(usize, i32)>,
    pub most: i32,
}

impl Constraint {
    /// The constraint that holds just where this one does not.
    pub fn opposite(&self) -> Self {
        let factors = self.factors.iter().map(|&(class, factor)| (class, -factor)).collect();
        Self { factors, most: -self.most - 1 }
    }

    pub fn value(&self, calls: &[f64]) -> f64 {
        self.factors.iter().map(|&(class, factor)| f64::from(factor) * calls[class]).sum()
    }
}

/// Classes, numbered from 0.
pub struct Offered {
    pub laws: Vec<CountLaw>,
    /// No state weighs less, so a bound below this shows that there is none.
    pub ln_lightest: f64,
}

/// Prices, and what follows from them.
#[derive(Debug, Clone)]
pub struct Priced {
    pub prices: Vec<f64>,
    /// Each class's mean calls at those prices.
    pub calls: Vec<f64>,
    /// A bound on the log of the summed weights of the states that meet the constraints.
    pub ln_bound: f64,
}

/// Per class, the log factor that these prices put on its load.
pub fn tilts(classes: usize, constraints: &[&Constraint], prices: &[f64]) -> Vec<f64> {
    let mut tilts = vec![0.0; classes];
    for (constraint, price) in constraints.iter().zip(prices).filter(|pair| *pair.1 != 0.0) {
        constraint.factors.iter().for_each(|&(k, factor)| tilts[k] -= price * f64::from(factor));
    }
    tilts
}

/// The constraints' limits at these prices: the log of the largest likelihood ratio.
pub fn worth(constraints: &[&Constraint], prices: &[f64]) -> f64 {
    constraints.iter().zip(prices).map(|(own, price)| price * f64::from(own.most)).sum()
}

/// Solves a positive definite system in place, by Gaussian elimination.
fn solve(mut matrix: Vec<Vec<f64>>, mut right: Vec<f64>) -> Vec<f64> {
    for pivot in 0..right.len() {
        let (above, below) = matrix.split_at_mut(pivot + 1);
        for (offset, row) in below.iter_mut().enumerate() {
            let factor = row[pivot] / above[pivot][pivot];
            row.iter_mut().zip(&above[pivot]).for_each(|(own, other)| *own -= factor * other);
            right[pivot + 1 + offset] -= factor * right[pivot];
        }
    }
    for row in (0..right.len()).rev() {
        let known: f64 = (row + 1..right.len()).map(|at| matrix[row][at] * right[at]).sum();
        right[row] = (right[row] - known) / matrix[row][row];
    }
    right
}

impl Offered {
    fn at(&self, constraints: &[&Constraint], prices: Vec<f64>) -> Priced {
        let tilts = tilts(self.laws.len(), constraints, &prices);
        let laws = || self.laws.iter().zip(&tilts).map(|(law, &tilt)| law.tilted(tilt));
        let calls: Vec<f64> = laws().map(CountLaw::mean).collect();
        let ln_total =
            |(law, &mean): (CountLaw, &f64)| if law.shape == 0.0 { mean } else { law.ln_total() };
        let ln_bound = laws().zip(&calls).map(ln_total).sum::<f64>() + worth(constraints, &prices);
        Priced { ln_bound, prices, calls }
    }

    /// Newton's step for the prices that are positive, and for that of the constraint most broken.
    fn direction(&self, constraints: &[&Constraint], now: &Priced) -> Vec<f64> {
        let excess =
            |row: usize| constraints[row].value(&now.calls) - f64::from(constraints[row].most);
        let mut rows: Vec<usize> =
            (0..constraints.len()).filter(|&r| now.prices[r] > 0.0).collect();
        let unpriced = (0..constraints.len()).filter(|&row| now.prices[row] == 0.0);
        let broken = unpriced.map(|row| (row, excess(row))).filter(|pair| pair.1 > 1e-3);
        let newcomer =
            broken.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| rows.len() < MOST_PRICED);
        rows.extend(newcomer.map(|pair| pair.0));
        let variance = |k: usize| now.calls[k] * (1.0 + self.laws[k].shape * now.calls[k]).max(0.0);
        loop {
            let mut weighted = vec![0.0; now.calls.len()];
            let curvatures = |(number, &row): (usize, &usize)| {
                let factors = &constraints[row].factors;
                factors.iter().for_each(|&(k, c)| weighted[k] = f64::from(c) * variance(k));
                let mut line: Vec<f64> =
                    rows.iter().map(|&r| constraints[r].value(&weighted)).collect();
                factors.iter().for_each(|&(k, _)| weighted[k] = 0.0);
                // Constraints may depend on each other, or have next to no calls.
                line[number] += 1e-10 * line[number] + 1e-9;
                line
            };
            let matrix = rows.iter().enumerate().map(curvatures).collect();
            let changes = solve(matrix, rows.iter().map(|&row| excess(row)).collect());
            if rows.last().is_some_and(|&r| now.prices[r] == 0.0 && changes[rows.len() - 1] < 0.0) {
                rows.pop();
                continue;
            }
            let mut direction = vec![0.0; constraints.len()];
            rows.iter().zip(changes).for_each(|(&row, change)| direction[row] = change);
            return direction;
        }
    }

    /// About the best point along the direction at which no price is negative, and whether it is
    /// the last such point.
    fn search(
        &self,
        constraints: &[&Constraint],
        now: &Priced,
        direction: &[f64],
    ) -> (Priced, bool) {
        let ends = || now.prices.iter().zip(direction);
        let last = ends().filter(|end| *end.1 < 0.0).map(|(p, d)| -p / d).fold(f64::MAX, f64::min);
        let at = |length: f64| {
            let moved = |(&p, &d): (&f64, &f64)| {
                if d < 0.0 && length >= -p / d { 0.0 } else { p + length * d }
            };
            self.at(constraints, ends().map(moved).collect())
        };
        // Far from the optimum Newton's own length is no guide to exponentials.
        let steepest = tilts(now.calls.len(), constraints, direction).into_iter().map(f64::abs);
        let mut length = (4.0 / steepest.fold(4.0, f64::max)).min(last);
        let mut best = at(length);
        for _ in 0..30 {
            if best.ln_bound <= now.ln_bound + 1e-9 {
                break;
            }
            length /= 2.0;
            best = at(length);
        }
        while length < last && best.ln_bound >= self.ln_lightest {
            let next = at(last.min(2.0 * length));
            if next.ln_bound.is_nan() || next.ln_bound > best.ln_bound - CLOSE_ENOUGH / 10.0 {
                break;
            }
            (best, length) = (next, last.min(2.0 * length));
        }
        (best, length == last)
    }

    /// The prices of the least bound, from a start at `prices`, or `None` if no state meets the
    /// constraints.
    pub fn price(&self, constraints: &[&Constraint], mut prices: Vec<f64>) -> Option<Priced> {
        prices.resize(constraints.len(), 0.0);
        let mut now = self.at(constraints, prices);
        let mut idle_steps = 0;
        for _ in 0..MOST_STEPS {
            let (next, is_last) =
                self.search(constraints, &now, &self.direction(constraints, &now));
            if next.ln_bound < self.ln_lightest {
                return None;
            }
            let is_gain = next.ln_bound < now.ln_bound - CLOSE_ENOUGH;
            idle_steps = if is_gain || is_last { 0 } else { idle_steps + 1 };
            if next.ln_bound <= now.ln_bound + 1e-9 {
                now = next;
            }
            if idle_steps == 2 {
                break;
            }
        }
        Some(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wide_call_is_given_room_or_shown_to_have_none() {
        // At least 58 units of classes 0 and 1, where class 1 shares 42 units with class 2.
        let offered =
            Offered { laws: [2.0, -2.0, 2.0].map(CountLaw::from).to_vec(), ln_lightest: -300.0 };
        let full = Constraint { factors: vec![(0, -1), (1, -40)], most: -58 };
        let other = Constraint { factors: vec![(1, 40), (2, 1)], most: 42 };
        let none = Constraint { factors: vec![(1, 1)], most: 0 };
        let calls = |cut| offered.price(&[&full, &other, cut], Vec::new()).map(|own| own.calls);
        let (some, two) = (none.opposite(), Constraint { most: 1, ..none.clone() }.opposite());
        for (cut, due) in [(&none, [58.0, 0.0, 2f64.exp()]), (&some, [18.0, 1.0, 2.0])] {
            let calls = calls(cut).unwrap();
            assert!(calls.iter().zip(due).all(|(own, due)| (own - due).abs() < 0.1), "{calls:?}");
        }
        assert!(calls(&two).is_none());
    }
}
