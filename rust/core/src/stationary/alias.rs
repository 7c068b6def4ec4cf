//! Walker's alias method, with a whole column in one word.

use crate::lanes::Vector;
use crate::random::aliases;

/// Fills `columns`, whose length is a power of two, to draw positions in proportion to
/// `weights`. Every probability is met to within 2^-32 for each column that it borrows.
pub fn fill(columns: &mut [i32], weights: &[f64]) {
    let length = columns.len();
    let scale = length as f64 / weights.iter().sum::<f64>();
    let mut mass: Vec<f64> = weights.iter().map(|weight| weight * scale).collect();
    mass.resize(length, 0.0);
    let levels = (1u64 << 32) as f64 / length as f64;
    for (column, alias) in aliases(&mut mass).into_iter().enumerate() {
        let own = if alias == column { 0.0 } else { mass[column] };
        let threshold = (own * levels + 0.5).min(levels - 1.0) as usize;
        // With its top bit flipped, the word compares as a signed integer.
        columns[column] = (threshold * length + alias) as i32 ^ i32::MIN;
    }
}

/// The draw from `bits`, given the `column` that their lowest bits name in a table of `length`.
#[inline(always)]
pub fn resolve<V: Vector>(bits: V, column: V, length: usize) -> V {
    let low = V::splat(length as i32 - 1);
    V::select(bits.or(low).less(column), bits, column).and(low)
}
