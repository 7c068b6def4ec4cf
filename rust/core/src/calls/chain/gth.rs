//! Gaussian elimination without subtraction, within the band of the matrix. See Grassmann, Taksar
//! and Heyman, "Regenerative Analysis and Steady State Distributions for Markov Chains".
//!
//! States are taken out from the last to the first, and each one's inflows are passed on to where
//! they would go next. Every probability comes out with a small relative error, whatever the rates.

use super::budget::{Attempt, Budget};
use super::rates::{Rates, Sparse};
use crate::exact::{Cost, Mass, add_scaled, dot, sum};

/// Nominal seconds for a pair of entries that is updated, and for one that is stored.
const UPDATE_SECONDS: f64 = 4e-10;
const ENTRY_SECONDS: f64 = 1e-8;

/// Per state, the number of states just before it that it is joined to, once all later states are
/// taken out.
pub struct Band(Vec<u32>);

impl Band {
    pub fn of<T: Copy>(matrix: &Sparse<T>) -> Self {
        let mut widths = vec![0u32; matrix.rows()];
        for row in 0..matrix.rows() {
            for (column, _) in matrix.row(row) {
                let width = &mut widths[row.max(column)];
                *width = (*width).max(row.abs_diff(column) as u32);
            }
        }
        for state in (1..widths.len()).rev() {
            widths[state - 1] = widths[state - 1].max(widths[state].saturating_sub(1));
        }
        Self(widths)
    }

    pub fn cost<M: Mass>(&self) -> Cost {
        let widths = self.0.iter().map(|&width| f64::from(width));
        let seconds: f64 = widths.clone().map(row_seconds).sum();
        let numbers: f64 = widths.map(|width| 2.0 * width + 3.0).sum();
        Cost { seconds: seconds * M::SLOWNESS, bytes: numbers * size_of::<M>() as f64 }
    }

    /// Stationary weights, that of state 0 being 1.
    pub fn solve<M: Mass>(&self, rates: &Rates<M>, budget: &mut Budget) -> Attempt<Vec<M>> {
        let width = |state: usize| self.0[state] as usize;
        let mut ends = vec![0; rates.states()];
        (1..ends.len()).for_each(|state| ends[state] = ends[state - 1] + width(state));
        // Each state's rates to the states before it, and from them. Its row ends at `ends`.
        let mut down = vec![M::ZERO; ends[ends.len() - 1]];
        let mut up = down.clone();
        for to in 0..rates.states() {
            for (from, rate) in rates.incoming.row(to) {
                let entry = match from > to {
                    true => &mut down[ends[from] - (from - to)],
                    false => &mut up[ends[to] - (to - from)],
                };
                *entry = *entry + rate;
            }
        }

        let mut leaving = vec![M::ONE; rates.states()];
        for state in (1..rates.states()).rev() {
            budget.spend(row_seconds(width(state) as f64) * M::SLOWNESS)?;
            let (earlier_down, exits) = down[..ends[state]].split_at_mut(ends[state - 1]);
            let (earlier_up, inflows) = up[..ends[state]].split_at_mut(ends[state - 1]);
            leaving[state] = sum(exits).tidy();
            exits.iter_mut().for_each(|exit| *exit = (*exit / leaving[state]).tidy());
            inflows.iter_mut().for_each(|inflow| *inflow = inflow.tidy());
            for (index, &end) in ends[state - width(state)..state].iter().enumerate() {
                add_scaled(&mut earlier_down[end - index..end], inflows[index], exits);
                add_scaled(&mut earlier_up[end - index..end], exits[index], inflows);
            }
        }

        let mut weights = vec![M::ONE; rates.states()];
        for state in 1..rates.states() {
            let inflow = dot(&up[ends[state - 1]..ends[state]], &weights[state - width(state)..]);
            weights[state] = (inflow / leaving[state]).tidy();
        }
        Ok(weights)
    }
}

fn row_seconds(width: f64) -> f64 {
    (width + 1.0) * (ENTRY_SECONDS + UPDATE_SECONDS * width / 2.0)
}
