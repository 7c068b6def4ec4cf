//! The inner loops: one sum over a variable for each entry of a new factor, and its reverse.

use std::ops::Range;

use rayon::prelude::*;

use super::lines::{Lines, advance, strides};
use super::{Factor, Plan};
use crate::Result;
use crate::exact::mass::{Mass, add_scaled, dot, sum_by};
use crate::run::Stop;

/// Terms in a block of work.
const BLOCK: usize = 1 << 16;
/// The backward pass of a large sum is cut into this many shares, whatever the threads.
const SHARES: usize = 8;
/// Each share has its own copy of the results, so they must be no longer than this.
const MOST_COPIED: usize = 1 << 17;
/// Inputs that may be multiplied before their product is tidied.
const TIDY_AFTER: usize = 32;

/// The sum over a variable with these `weights`, that makes `factor` from `inputs`.
pub struct Sum<'a, M> {
    pub plan: &'a Plan,
    pub factor: &'a Factor,
    pub weights: &'a [M],
    pub inputs: Vec<&'a Lines<M>>,
    pub stop: &'a Stop,
}

/// `target = first * second`.
#[inline(always)]
fn set_product<M: Mass>(target: &mut [M], first: &[M], second: &[M]) {
    target.iter_mut().zip(first).zip(second).for_each(|((t, &a), &b)| *t = a * b);
}

#[inline(always)]
fn multiply<M: Mass>(target: &mut [M], by: &[M]) {
    target.iter_mut().zip(by).for_each(|(target, &by)| *target = *target * by);
}

/// Extends the `refused` share of a `product` by one more input: refused so far and admitted
/// here, or refused here. The difference can lose only what is negligible beside the total.
#[inline(always)]
fn refuse_too<M: Mass>(refused: &mut [M], product: &[M], weights: &[M], channel: &[M]) {
    for (((refused, &product), &weight), &here) in
        refused.iter_mut().zip(product).zip(weights).zip(channel)
    {
        *refused = *refused * (weight - here) + product * here;
    }
}

pub fn tidy<M: Mass>(values: &mut [M]) {
    values.iter_mut().for_each(|value| *value = value.tidy());
}

impl<M: Mass> Sum<'_, M> {
    fn block(&self) -> usize {
        BLOCK.div_ceil(self.weights.len() + 8)
    }

    /// Calls `row(entry, starts, length)` for those of the `entries` that are within capacity,
    /// with the place in each input at which the variable is 0.
    #[inline(always)]
    fn visit(&self, entries: Range<usize>, mut row: impl FnMut(usize, &[usize], usize)) {
        let extents = &self.factor.extents;
        let place =
            |(stride, &extent): (usize, &u32)| entries.start / stride % (extent as usize + 1);
        let mut point: Vec<u32> =
            strides(extents).into_iter().zip(extents).map(|axis| place(axis) as u32).collect();
        let mut along = vec![0; extents.len()];
        along[0] = 1;
        // Per input: its axes, their strides, and what a step along the first new axis adds.
        let geometry = self.factor.inputs.iter().map(|input| {
            let extents = &self.plan.factors[input.factor].extents;
            let (strides, mut step) = (strides(extents), vec![0; extents.len()]);
            input.locate(&along, &mut step);
            let jump: usize = strides.iter().zip(&step).map(|(s, &units)| s * units as usize).sum();
            (input, extents, strides, step, jump)
        });
        let geometry: Vec<_> = geometry.collect();
        let mut located = vec![0; geometry.iter().map(|input| input.1.len()).max().unwrap_or(0)];
        let (mut firsts, mut starts) = (vec![0; geometry.len()], vec![0; geometry.len()]);
        let mut entry = entries.start;
        while entry < entries.end {
            let run = ((extents[0] - point[0]) as usize + 1).min(entries.end - entry);
            let mut within = run;
            for ((input, extents, strides, step, _), first) in geometry.iter().zip(&mut firsts) {
                input.locate(&point, &mut located);
                *first = 0;
                for (axis, &extent) in extents.iter().enumerate() {
                    *first += strides[axis] * located[axis].min(extent.into()) as usize;
                    match u64::from(extent).checked_sub(located[axis]) {
                        None => within = 0,
                        Some(room) if room < step[axis] * within.saturating_sub(1) as u64 => {
                            within = (room / step[axis]) as usize + 1;
                        }
                        Some(_) => {}
                    }
                }
            }
            for offset in 0..within {
                let mut length = self.weights.len();
                for (index, input) in self.inputs.iter().enumerate() {
                    let [place, left] = input.spans[firsts[index] + offset * geometry[index].4];
                    (starts[index], length) = (place as usize, length.min(left as usize));
                }
                if length == 0 {
                    break;
                }
                row(entry + offset, &starts, length);
            }
            (entry, point[0]) = (entry + run, extents[0]);
            advance(&mut point, extents);
        }
    }

    /// The new factor as a full table, with each entry's weight and then its channels.
    pub fn forward(&self) -> Result<Vec<M>> {
        let width = self.factor.channels.len() + 1;
        let mut table = vec![M::ZERO; self.factor.entries() as usize * width];
        let blocks = table.par_chunks_mut(self.block() * width).enumerate();
        blocks.try_for_each(|(index, block)| {
            self.stop.check().map(|()| self.forward_block(index * self.block(), block))
        })?;
        Ok(table)
    }

    #[inline(always)]
    fn forward_block(&self, first: usize, block: &mut [M]) {
        let (channels, last) = (self.factor.channels.len(), self.inputs.len() - 1);
        let reading = |channel: usize| self.factor.inputs.iter().map(move |i| i.channels[channel]);
        let opened: Vec<usize> =
            (0..channels).map(|c| reading(c).position(|c| c.is_some()).unwrap_or(last)).collect();
        let mut scratch = vec![M::ZERO; self.weights.len() * (channels + 1)];
        let (product, refused) = scratch.split_at_mut(self.weights.len());
        self.visit(first..first + block.len() / (channels + 1), |entry, starts, length| {
            let (product, mut so_far) = (&mut product[..length], None);
            let sums = &mut block[(entry - first) * (channels + 1)..][..=channels];
            for (index, (input, &start)) in self.inputs.iter().zip(starts).enumerate() {
                let weights = &input.weights[start..][..length];
                let before = so_far.map_or(&self.weights[..length], |()| &product[..length]);
                for (channel, read) in self.factor.inputs[index].channels.iter().enumerate() {
                    let here = read.map(|read| &input.channels[read][start..][..length]);
                    let refused = &mut refused[channel * length..][..length];
                    match (opened[channel] < index, here, index == last) {
                        (false, None, _) => {}
                        (false, Some(here), false) => set_product(refused, before, here),
                        (true, None, false) => multiply(refused, weights),
                        (true, Some(here), false) => refuse_too(refused, before, weights, here),
                        (false, Some(here), true) => sums[channel + 1] = dot(before, here),
                        (true, None, true) => sums[channel + 1] = dot(refused, weights),
                        (true, Some(here), true) => {
                            sums[channel + 1] = sum_by([refused, before, weights, here], |x| {
                                x[0] * (x[2] - x[3]) + x[1] * x[3]
                            });
                        }
                    }
                }
                if index == last {
                    sums[0] = dot(before, weights);
                } else if so_far.replace(()).is_none() {
                    set_product(product, self.weights, weights);
                } else {
                    multiply(product, weights);
                }
                if (index + 1) % TIDY_AFTER == 0 {
                    tidy(product);
                    tidy(&mut refused[..channels * length]);
                }
            }
        });
    }

    /// Passes the weight of everything outside the new factor, per entry, back to the inputs.
    pub fn backward(&self, outside: &[M]) -> Result<Outsides<M>> {
        let copied: usize = self.inputs.iter().map(|input| input.weights.len()).sum();
        let blocks = outside.len().div_ceil(self.block());
        let is_shared = blocks >= SHARES && copied < MOST_COPIED.min(blocks * BLOCK / 64);
        let shares = if is_shared { SHARES } else { 1 };
        let share = |share: usize| {
            let mut sums = Outsides::new(self.weights.len(), &self.inputs);
            for first in (share..blocks).step_by(shares).map(|block| block * self.block()) {
                self.stop.check()?;
                let entries = first..outside.len().min(first + self.block());
                self.visit(entries, |entry, starts, length| {
                    if !outside[entry].is_zero() {
                        sums.add(outside[entry], &self.weights[..length], &self.inputs, starts);
                    }
                });
            }
            Ok(sums)
        };
        let shares: Vec<_> = (0..shares).into_par_iter().map(share).collect::<Result<_>>()?;
        Ok(shares.into_iter().reduce(Outsides::joined).expect("there is a share"))
    }
}

/// The weight of everything but one variable, and of everything but each of its inputs.
pub struct Outsides<M> {
    /// By value of the variable; and that share of it in which one more step is refused.
    pub weights: Vec<M>,
    pub refused: Vec<M>,
    /// Laid out as each input is.
    pub inputs: Vec<Vec<M>>,
    scratch: Vec<M>,
}

impl<M: Mass> Outsides<M> {
    pub fn new(values: usize, inputs: &[&Lines<M>]) -> Self {
        Self {
            weights: vec![M::ZERO; values],
            refused: vec![M::ZERO; values],
            inputs: inputs.iter().map(|input| vec![M::ZERO; input.weights.len()]).collect(),
            scratch: vec![M::ZERO; values * (inputs.len() + 2)],
        }
    }

    fn joined(mut self, other: Self) -> Self {
        add_scaled(&mut self.weights, M::ONE, &other.weights);
        add_scaled(&mut self.refused, M::ONE, &other.refused);
        for (ours, theirs) in self.inputs.iter_mut().zip(&other.inputs) {
            add_scaled(ours, M::ONE, theirs);
        }
        self
    }

    /// Adds one row, whose weight from `outside` is given.
    #[inline(always)]
    pub fn add(&mut self, outside: M, weights: &[M], inputs: &[&Lines<M>], starts: &[usize]) {
        let length = weights.len();
        let row = |index: usize| &inputs[index].weights[starts[index]..][..length];
        let channel = |index: usize| &inputs[index].channels[0][starts[index]..][..length];
        let (refused, scratch) = self.scratch.split_at_mut(length);
        let (after, products) = scratch.split_at_mut(length);

        // Products of the inputs up to each one.
        products[..length].copy_from_slice(row(0));
        refused.copy_from_slice(channel(0));
        for index in 1..inputs.len() {
            let (before, next) = products[(index - 1) * length..].split_at_mut(length);
            refuse_too(refused, before, row(index), channel(index));
            set_product(next, before, row(index));
            if index % TIDY_AFTER == 0 {
                tidy(&mut next[..length]);
                tidy(refused);
            }
        }
        add_scaled(&mut self.weights, outside, &products[(inputs.len() - 1) * length..][..length]);
        add_scaled(&mut self.refused, outside, refused);

        after.iter_mut().zip(weights).for_each(|(after, &weight)| *after = outside * weight);
        for index in (1..inputs.len()).rev() {
            let sums = self.inputs[index][starts[index]..].iter_mut();
            let before = &products[(index - 1) * length..];
            for (((sum, after), &before), &weight) in
                sums.zip(&mut *after).zip(before).zip(row(index))
            {
                (*sum, *after) = (*sum + before * *after, *after * weight);
            }
            if index % TIDY_AFTER == 0 {
                tidy(after);
            }
        }
        let sums = self.inputs[0][starts[0]..].iter_mut();
        sums.zip(&*after).for_each(|(sum, &after)| *sum = *sum + after);
    }
}
