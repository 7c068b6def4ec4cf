//! The inner loops: one sum over a variable for each entry of a new factor, and its reverse.

use std::ops::Range;

use rayon::prelude::*;

use super::lines::{Lines, advance, strides};
use super::plan::{Factor, Plan, entries};
use crate::Result;
use crate::exact::mass::Mass;
use crate::exact::pack::{PACK, Pack, add_scaled};
use crate::lanes::at_full_width;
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
    /// Padded.
    pub weights: Vec<M>,
    pub inputs: Vec<&'a Lines<M>>,
    pub stop: &'a Stop,
}

/// The product of some inputs, and the share of it in which one of them refuses a step.
#[derive(Clone, Copy)]
struct Product<M> {
    weight: Pack<M>,
    refused: Pack<M>,
}

impl<M: Mass> Product<M> {
    /// Refused so far and admitted by the input numbered `index`, or refused by it. The
    /// difference can lose only what is negligible beside the total.
    #[inline(always)]
    fn include(&mut self, index: usize, weights: &[M], channel: Option<&[M]>, at: usize) {
        let weight = Pack::load(weights, at);
        match channel {
            None => self.refused = self.refused * weight,
            Some(channel) if index == 0 => self.refused = self.weight * Pack::load(channel, at),
            Some(channel) => {
                let here = Pack::load(channel, at);
                self.refused = self.refused * (weight - here) + self.weight * here;
            }
        }
        self.weight = self.weight * weight;
        if index % TIDY_AFTER == TIDY_AFTER - 1 {
            (self.weight, self.refused) = (self.weight.tidy(), self.refused.tidy());
        }
    }
}

impl<M: Mass> Sum<'_, M> {
    fn block(&self) -> usize {
        BLOCK.div_ceil(self.weights.len())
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
                let mut length = self.weights.len() - PACK;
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
        let mut table = vec![M::ZERO; entries(&self.factor.extents) as usize * width];
        let blocks = table.par_chunks_mut(self.block() * width).enumerate();
        blocks.try_for_each(|(index, block)| {
            self.stop.check()?;
            at_full_width!(self.forward_block(index * self.block(), block));
            Ok(())
        })?;
        Ok(table)
    }

    #[inline(always)]
    fn forward_block(&self, first: usize, block: &mut [M]) {
        let (width, inputs) = (self.factor.channels.len() + 1, self.inputs.len());
        let read = |channel: usize| {
            self.inputs.iter().zip(&self.factor.inputs).map(move |(lines, input)| {
                (&lines.weights[..], input.channels[channel].map(|read| &lines.channels[read][..]))
            })
        };
        let reads: Vec<_> = (0..width - 1).flat_map(read).collect();
        let weights = &self.weights[..];
        self.visit(
            first..first + block.len() / width,
            #[inline(always)]
            |entry, starts, length| {
                let sums = &mut block[(entry - first) * width..][..width];
                for channel in 0..width - 1 {
                    let reads = &reads[channel * inputs..][..starts.len()];
                    let (mut total, mut refused, mut at) = (Pack::ZERO, Pack::ZERO, 0);
                    while at < length {
                        let weight = Pack::load(weights, at) * Pack::mask(length - at);
                        let mut product = Product { weight, refused: Pack::ZERO };
                        for (index, read) in reads.iter().enumerate() {
                            product.include(index, read.0, read.1, starts[index] + at);
                        }
                        (total, refused) = (total + product.weight, refused + product.refused);
                        at += PACK;
                    }
                    if channel == 0 {
                        sums[0] = total.total();
                    }
                    sums[channel + 1] = refused.total();
                }
            },
        );
    }

    /// Passes the weight of everything outside the new factor, per entry, back to the inputs.
    pub fn backward(&self, outside: &[M]) -> Result<Outsides<M>> {
        let copied: usize = self.inputs.iter().map(|input| input.weights.len()).sum();
        let blocks = outside.len().div_ceil(self.block());
        let is_shared = blocks >= SHARES && copied < MOST_COPIED.min(blocks * BLOCK / 64);
        let shares = if is_shared { SHARES } else { 1 };
        let share = |share: usize| {
            let mut sums = Outsides::new(self.weights.len() - PACK, &self.inputs);
            for first in (share..blocks).step_by(shares).map(|block| block * self.block()) {
                self.stop.check()?;
                let entries = first..outside.len().min(first + self.block());
                at_full_width!(self.visit(
                    entries,
                    #[inline(always)]
                    |entry, starts, length| {
                        if !outside[entry].is_zero() {
                            sums.add(outside[entry], &self.weights, &self.inputs, starts, length);
                        }
                    },
                ));
            }
            Ok(sums)
        };
        let shares: Vec<_> = (0..shares).into_par_iter().map(share).collect::<Result<_>>()?;
        Ok(shares.into_iter().reduce(Outsides::joined).expect("there is a share").trimmed())
    }
}

/// The weight of everything but one variable, and of everything but each of its inputs.
pub struct Outsides<M> {
    /// By value of the variable; and that share of it in which one more step is refused.
    pub weights: Vec<M>,
    pub refused: Vec<M>,
    /// Laid out as each input is.
    pub inputs: Vec<Vec<M>>,
    /// Per input, the product of those before it.
    before: Vec<Pack<M>>,
}

impl<M: Mass> Outsides<M> {
    pub fn new(values: usize, inputs: &[&Lines<M>]) -> Self {
        Self {
            weights: vec![M::ZERO; values + PACK],
            refused: vec![M::ZERO; values + PACK],
            inputs: inputs.iter().map(|input| vec![M::ZERO; input.weights.len()]).collect(),
            before: vec![Pack::ZERO; inputs.len()],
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

    /// Without the padding of the variable's values.
    pub fn trimmed(mut self) -> Self {
        self.weights.truncate(self.weights.len() - PACK);
        self.refused.truncate(self.weights.len());
        self
    }

    /// Adds one row of this `length`, whose weight from `outside` is given.
    #[inline(always)]
    pub fn add(
        &mut self,
        outside: M,
        weights: &[M],
        inputs: &[&Lines<M>],
        starts: &[usize],
        length: usize,
    ) {
        let (starts, before) = (&starts[..inputs.len()], &mut self.before[..inputs.len()]);
        let (sums, mut at) = (&mut self.inputs[..inputs.len()], 0);
        while at < length {
            let weight = Pack::all(outside) * Pack::mask(length - at);
            let mut product = Product { weight, refused: Pack::ZERO };
            for (index, input) in inputs.iter().enumerate() {
                before[index] = product.weight;
                let channel = Some(&input.channels[0][..]);
                product.include(index, &input.weights, channel, starts[index] + at);
            }
            product.weight.add_to(&mut self.weights, at);
            product.refused.add_to(&mut self.refused, at);
            let mut after = Pack::load(weights, at);
            for index in (0..inputs.len()).rev() {
                (before[index] * after).add_to(&mut sums[index], starts[index] + at);
                after = after * Pack::load(&inputs[index].weights, starts[index] + at);
                if index % TIDY_AFTER == TIDY_AFTER - 1 {
                    after = after.tidy();
                }
            }
            at += PACK;
        }
    }
}
