//! A factor's table, laid out so that the variable to be summed runs through adjacent memory.

use super::plan::Factor;
use crate::Result;
use crate::exact::mass::{Mass, reciprocal};
use crate::exact::pack::{PACK, padded};
use crate::run::Stop;

pub struct Lines<M> {
    /// Per entry of the full table, its place here and how many places are left on its line.
    /// Entries past capacity have none.
    pub spans: Vec<[u32; 2]>,
    /// Padded, as each channel is.
    pub weights: Vec<M>,
    pub channels: Vec<Vec<M>>,
}

/// Per axis, the distance between neighbours in the full table. The first axis is the fastest.
pub fn strides(extents: &[u32]) -> Vec<usize> {
    let next = |stride: &mut usize, &extent: &u32| {
        Some(std::mem::replace(stride, *stride * (extent as usize + 1)))
    };
    extents.iter().scan(1, next).collect()
}

/// Moves to the next entry of the full table.
pub fn advance(point: &mut [u32], extents: &[u32]) {
    for (at, &extent) in point.iter_mut().zip(extents) {
        *at = if *at < extent { *at + 1 } else { 0 };
        if *at > 0 {
            break;
        }
    }
}

impl<M: Mass> Lines<M> {
    /// From a full table that holds each entry's weight and then its channels. The largest
    /// weight, which is the first, becomes 1.
    pub fn new(factor: &Factor, table: &[M], stop: &Stop) -> Result<Self> {
        let (direction, width) = (&factor.channels[0], factor.channels.len() + 1);
        let moving: Vec<usize> = (0..direction.len()).filter(|&axis| direction[axis] > 0).collect();
        let strides = strides(&factor.extents);
        let jump: usize = moving.iter().map(|&axis| strides[axis] * direction[axis] as usize).sum();
        let scale = reciprocal(table[0]);
        let filled = table.iter().step_by(width).filter(|weight| !weight.is_zero()).count();
        let mut spans = vec![[0; 2]; table.len() / width];
        let mut columns: Vec<Vec<M>> =
            (0..width).map(|_| Vec::with_capacity(filled + PACK)).collect();
        let mut point = vec![0; direction.len()];
        for first in 0..spans.len() {
            let is_filled = |entry: &usize| !table[entry * width].is_zero();
            if is_filled(&first) && moving.iter().any(|&axis| point[axis] < direction[axis]) {
                stop.check()?;
                let steps = moving.iter().map(|&a| (factor.extents[a] - point[a]) / direction[a]);
                let line = (0..=steps.min().unwrap_or(0) as usize).map(|step| first + step * jump);
                let (start, length) =
                    (columns[0].len(), line.clone().take_while(is_filled).count());
                for (step, entry) in line.take(length).enumerate() {
                    spans[entry] = [(start + step) as u32, (length - step) as u32];
                    for (column, &value) in columns.iter_mut().zip(&table[entry * width..]) {
                        column.push((value * scale).tidy());
                    }
                }
            }
            advance(&mut point, &factor.extents);
        }
        let mut channels: Vec<_> = columns.into_iter().map(padded).collect();
        Ok(Self { spans, weights: channels.remove(0), channels })
    }

    /// Values that are laid out as the weights are, as a full table.
    pub fn spread(&self, values: &[M]) -> Vec<M> {
        let value =
            |&[place, left]: &[u32; 2]| if left > 0 { values[place as usize] } else { M::ZERO };
        self.spans.iter().map(value).collect()
    }
}
