//! Axes for a new factor: link occupancies, call counts, or a mixture, whichever is smallest.

use super::plan::entries;
use crate::exact::reduction::gcd;

/// Divides by the common factor, and returns it: 0 if every value is.
pub fn lowest_terms(values: &mut [u32]) -> u32 {
    let factor = values.iter().fold(0, |factor, &value| gcd(value.into(), factor)) as u32;
    if factor > 1 {
        values.iter_mut().for_each(|value| *value /= factor);
    }
    factor
}

/// Variables whose effects on the inputs are proportional, so that they act as one count.
pub struct Count {
    /// What one step adds on each axis of the inputs.
    pub column: Vec<u32>,
    /// Variables and their multiples.
    pub members: Vec<(usize, u32)>,
    pub extent: u32,
}

pub struct Axes {
    pub extents: Vec<u32>,
    /// Axis by axis, the multiple of each count.
    pub multiples: Vec<u32>,
    /// `(input axis, new axis, multiple)`.
    pub terms: Vec<(usize, usize, u32)>,
}

impl Axes {
    /// An axis for each count that is set `apart`, and one for what is left of each input axis.
    fn with(bounds: &[u32], counts: &[Count], apart: &[bool]) -> Self {
        let mut axes = Self {
            extents: Vec::with_capacity(bounds.len() + counts.len()),
            multiples: Vec::with_capacity((bounds.len() + 1) * counts.len()),
            terms: Vec::with_capacity(2 * bounds.len()),
        };
        for (index, count) in counts.iter().enumerate().filter(|(index, _)| apart[*index]) {
            let used = count.column.iter().enumerate().filter(|(_, units)| **units > 0);
            axes.terms.extend(used.map(|(input, &units)| (input, axes.extents.len(), units)));
            axes.multiples.extend((0..counts.len()).map(|other| u32::from(other == index)));
            axes.extents.push(count.extent);
        }
        for (input, bound) in bounds.iter().enumerate() {
            let start = axes.multiples.len();
            let left = counts.iter().zip(apart).map(|(c, &a)| if a { 0 } else { c.column[input] });
            axes.multiples.extend(left);
            let (known, new) = axes.multiples.split_at_mut(start);
            let factor = lowest_terms(new);
            if factor == 0 {
                axes.multiples.truncate(start);
                continue;
            }
            let reach = new.iter().zip(counts).map(|(&m, c)| u64::from(m) * u64::from(c.extent));
            let extent = reach.sum::<u64>().min((bound / factor).into()) as u32;
            let same = known.chunks(counts.len()).position(|known| known == new);
            axes.terms.push((input, same.unwrap_or(axes.extents.len()), factor));
            if let Some(axis) = same {
                axes.multiples.truncate(start);
                axes.extents[axis] = axes.extents[axis].min(extent);
            } else {
                axes.extents.push(extent);
            }
        }
        axes
    }

    /// The smallest table found for inputs whose axes have these `bounds`, and the number tried.
    pub fn choose(bounds: &[u32], counts: &[Count]) -> (Self, usize) {
        let mut apart = vec![false; counts.len()];
        let (mut best, mut tried) = (Self::with(bounds, counts, &apart), 1);
        let is_mixed = best.multiples.iter().filter(|&&m| m > 0).count() > best.extents.len();
        if !is_mixed || best.extents.len() < 2 {
            return (best, tried);
        }
        // Counts win ties: every point of their table can be reached.
        let by_count: f64 = counts.iter().map(|count| f64::from(count.extent) + 1.0).product();
        if counts.len() <= 2 * best.extents.len() && entries(&best.extents) < 1e15 {
            for index in 0..counts.len() {
                apart[index] = true;
                let other = Self::with(bounds, counts, &apart);
                apart[index] = entries(&other.extents) <= entries(&best.extents);
                if apart[index] {
                    best = other;
                }
            }
            tried += counts.len();
        }
        if by_count <= entries(&best.extents) {
            best = Self::with(bounds, counts, &vec![true; counts.len()]);
        }
        (best, tried)
    }
}
