//! Carrying out a plan: one pass forward to make the factors, and one back for every class.
//!
//! Each array is scaled on its own. No scale is recorded, since every probability is a ratio of
//! two sums at one step.

use std::iter::repeat;
use std::mem::take;

use rayon::prelude::*;

use super::lines::Lines;
use super::plan::{Plan, Step, Taken, is_local};
use super::rows::{Outsides, Sum};
use crate::exact::cost::Answer;
use crate::exact::link::occupancy_weights;
use crate::exact::mass::{Mass, Wide, accumulate, ln_share, reciprocal};
use crate::exact::pack::{add_scaled, dot, padded, sum};
use crate::lanes::at_full_width;
use crate::run::Stop;
use crate::{ProductForm, Result};

struct Passes<'a, M> {
    network: &'a ProductForm,
    plan: &'a Plan,
    stop: &'a Stop,
    /// Per link, the weight of its own classes by the units that they leave spare.
    spare: Vec<Vec<M>>,
    /// Per variable, the weight of each value; and the same times its own factors.
    weights: Vec<Vec<M>>,
    folded: Vec<Vec<M>>,
    tables: Vec<Option<Lines<M>>>,
    /// The weight of everything else, per factor and per variable.
    factor_outside: Vec<Vec<M>>,
    variable_outside: Vec<Option<Lines<M>>>,
    /// The log of the smallest total that a probability was drawn from.
    ln_least_total: f64,
    answer: Answer,
}

fn scale<M: Mass>(values: &mut [M], by: M) {
    values.iter_mut().for_each(|value| *value = (*value * by).tidy());
}

fn normalised<M: Mass>(mut values: Vec<M>) -> Vec<M> {
    let by = reciprocal(sum(&values));
    scale(&mut values, by);
    values
}

fn normalised_from<M: Mass>(weights: Vec<Wide>) -> Vec<M> {
    let by = reciprocal(sum(&weights));
    weights.into_iter().map(|weight| M::from_wide(weight * by)).collect()
}

/// The weight of each number of the class's calls.
fn count_weights(network: &ProductForm, class: usize, most: u32) -> Vec<Wide> {
    let (law, mut weights) = (network.law(class), vec![Wide::ONE]);
    let rate = Wide::from(network.loads()[class] / network.peakedness(class));
    for calls in (0..most).map(f64::from) {
        let step = rate * Wide::from(law.factor(calls) / (calls + 1.0));
        weights.push((weights[calls as usize] * step).tidy());
    }
    weights
}

/// The sum of `width` values from each position on, with no subtraction.
fn windows<M: Mass>(values: &[M], width: u32) -> Vec<M> {
    let (mut sums, width) = (values.to_vec(), width as usize);
    if width > 1 {
        for (index, block) in sums.chunks_mut(width).enumerate() {
            accumulate(block.iter_mut().rev());
            let mut beyond = M::ZERO;
            for (sum, &value) in block[1..].iter_mut().zip(values.iter().skip((index + 1) * width))
            {
                beyond = beyond + value;
                *sum = *sum + beyond;
            }
            // Where the values end early, later windows reach no further.
            let reached = values.len().saturating_sub((index + 1) * width);
            block.iter_mut().skip(reached + 1).for_each(|sum| *sum = *sum + beyond);
        }
    }
    sums
}

/// Per value of a member of a merged variable, the sum over the `other` member's values.
fn correlate<M: Mass>(
    merged: &[M],
    member: (usize, u32),
    other: (&[M], u32),
    stop: &Stop,
) -> Result<Vec<M>> {
    let at = |value: usize| {
        stop.check()?;
        let merged = merged.get(value * member.1 as usize..).unwrap_or_default();
        if other.1 == 1 {
            return Ok(at_full_width!(dot(other.0, merged)));
        }
        let terms = other.0.iter().zip(merged.iter().step_by(other.1 as usize));
        Ok(terms.fold(M::ZERO, |sum, (&a, &b)| sum + a * b))
    };
    (0..member.0).into_par_iter().with_min_len(1 + (1 << 16) / other.0.len()).map(at).collect()
}

pub fn solve<M: Mass>(network: &ProductForm, plan: &Plan, stop: &Stop) -> Result<Answer> {
    let (variables, factors) = (plan.most.len(), plan.factors.len());
    let mut passes = Passes::<M> {
        network,
        plan,
        stop,
        spare: Vec::new(),
        weights: vec![Vec::new(); variables],
        folded: vec![Vec::new(); variables],
        tables: (0..factors).map(|_| None).collect(),
        factor_outside: vec![Vec::new(); factors],
        variable_outside: (0..variables).map(|_| None).collect(),
        ln_least_total: 0.0,
        answer: Answer {
            ln_blocking: vec![f64::NAN; network.classes()],
            ln_time_congestion: vec![f64::NAN; network.classes()],
            ln_refusal: vec![f64::NAN; network.hops().len()],
            ln_trusted: 0.0,
        },
    };
    (0..network.links()).try_for_each(|link| passes.start_link(link))?;
    for (variable, bundle) in plan.bundles.iter().enumerate() {
        let classes: Vec<_> = bundle.iter().map(|m| (network.loads()[m.0], m.1)).collect();
        passes.weights[variable] = match network.law(bundle[0].0).shape {
            0.0 => passes.distribution(plan.most[variable], &classes)?,
            _ => normalised_from(count_weights(network, bundle[0].0, plan.most[variable])),
        };
    }
    plan.steps.iter().try_for_each(|step| passes.forward(step))?;
    plan.steps.iter().rev().try_for_each(|step| passes.backward(step))?;
    (0..network.links()).try_for_each(|link| passes.finish_link(link))?;
    Ok(Answer { ln_trusted: M::LN_TRUSTED - passes.ln_least_total, ..passes.answer })
}

impl<M: Mass> Passes<'_, M> {
    fn distribution(&self, most: u32, classes: &[(f64, u32)]) -> Result<Vec<M>> {
        self.stop.check()?;
        Ok(normalised_from(occupancy_weights(most as usize, classes, self.stop)?))
    }

    fn start_link(&mut self, link: usize) -> Result<()> {
        let (network, factor) = (self.network, &self.plan.factors[link]);
        let local = network.users(link).iter().filter(|user| is_local(network, user.class));
        let local: Vec<_> = local.map(|user| (network.loads()[user.class], user.units)).collect();
        let mut spare = self.distribution(network.capacities()[link], &local)?;
        spare.reverse();
        let width = factor.channels.len() + 1;
        let mut table = vec![M::ZERO; (factor.extents[0] as usize + 1) * width];
        let steps = factor.channels.iter().map(|direction| direction[0]);
        for (column, step) in [spare.len() as u32].into_iter().chain(steps).enumerate() {
            self.stop.check()?;
            let cells = table[column..].iter_mut().step_by(width);
            cells.zip(windows(&spare, step)).for_each(|(cell, sum)| *cell = sum);
        }
        self.tables[link] = Some(Lines::new(factor, &table, self.stop)?);
        self.spare.push(spare);
        Ok(())
    }

    fn finish_link(&mut self, link: usize) -> Result<()> {
        let (spare, outside) = (take(&mut self.spare[link]), take(&mut self.factor_outside[link]));
        let total = dot(&outside, &windows(&spare, spare.len() as u32));
        let mut users = self.network.users(link).to_vec();
        users.sort_by_key(|user| user.units);
        for users in users.chunk_by(|a, b| a.units == b.units) {
            self.stop.check()?;
            let ln_refusal = ln_share(dot(&outside, &windows(&spare, users[0].units)), total);
            for user in users {
                self.answer.ln_refusal[user.hop] = ln_refusal;
                if is_local(self.network, user.class) {
                    self.answer.ln_blocking[user.class] = ln_refusal;
                    self.answer.ln_time_congestion[user.class] = ln_refusal;
                }
            }
        }
        Ok(())
    }

    fn table(&self, factor: usize) -> &Lines<M> {
        self.tables[factor].as_ref().expect("a factor is made before it is used")
    }

    fn fold(&mut self, taken: &Taken) {
        let mut folded = self.weights[taken.variable].clone();
        for &factor in &taken.own {
            let table = self.table(factor);
            let line =
                table.weights[..table.spans[0][1] as usize].iter().copied().chain(repeat(M::ZERO));
            folded.iter_mut().zip(line).for_each(|(weight, by)| *weight = (*weight * by).tidy());
        }
        self.folded[taken.variable] = normalised(folded);
    }

    fn sum(&self, taken: &Taken, into: usize) -> Sum<'_, M> {
        let factor = &self.plan.factors[into];
        let inputs = factor.inputs.iter().map(|input| self.table(input.factor)).collect();
        let weights = padded(self.folded[taken.variable].clone());
        Sum { plan: self.plan, factor, weights, inputs, stop: self.stop }
    }

    fn forward(&mut self, step: &Step) -> Result<()> {
        match *step {
            Step::Merge { ref members, into } => {
                members.iter().for_each(|member| self.fold(&member.0));
                let mut pair =
                    members.each_ref().map(|m| (&self.folded[m.0.variable], m.1 as usize));
                pair.sort_by_key(|member| member.1);
                let [(inner, stride), (outer, jump)] = pair;
                let mut merged = vec![M::ZERO; self.plan.most[into] as usize + 1];
                for (start, &weight) in (0..merged.len()).step_by(jump).zip(outer) {
                    self.stop.check()?;
                    if stride == 1 {
                        at_full_width!(add_scaled(&mut merged[start..], weight, inner));
                    } else {
                        let sums = merged[start..].iter_mut().step_by(stride);
                        sums.zip(inner).for_each(|(sum, &other)| *sum = *sum + weight * other);
                    }
                }
                self.weights[into] = normalised(merged);
            }
            Step::Sum { ref taken, into } => {
                self.fold(taken);
                let (factor, table) = (&self.plan.factors[into], self.sum(taken, into).forward()?);
                for input in &factor.inputs {
                    self.tables[input.factor].iter_mut().for_each(|t| t.channels.truncate(1));
                }
                self.tables[into] = Some(Lines::new(factor, &table, self.stop)?);
            }
            Step::Close(ref taken) => self.fold(taken),
        }
        Ok(())
    }

    fn backward(&mut self, step: &Step) -> Result<()> {
        match *step {
            Step::Merge { ref members, into } => {
                let merged = self.variable_outside[into].take().expect("later steps come first");
                for (index, (taken, multiple)) in members.iter().enumerate() {
                    let other = &members[1 - index];
                    let other = (&self.folded[other.0.variable][..], other.1);
                    let member = (self.weights[taken.variable].len(), *multiple);
                    let refused = windows(&merged.channels[0], *multiple);
                    let weights = correlate(&merged.weights, member, other, self.stop)?;
                    self.release(taken, weights, correlate(&refused, member, other, self.stop)?)?;
                }
            }
            Step::Sum { ref taken, into } => {
                let outside = take(&mut self.factor_outside[into]);
                let outsides = self.sum(taken, into).backward(&outside)?;
                let inputs = self.plan.factors[into].inputs.iter().map(|input| input.factor);
                self.hand_down(inputs, outsides.inputs);
                self.release(taken, outsides.weights, outsides.refused)?;
            }
            Step::Close(ref taken) => {
                let values = self.weights[taken.variable].len();
                self.release(taken, vec![M::ONE; values], vec![M::ZERO; values])?;
            }
        }
        Ok(())
    }

    fn hand_down(&mut self, factors: impl Iterator<Item = usize>, outsides: Vec<Vec<M>>) {
        for (factor, outside) in factors.zip(outsides) {
            self.factor_outside[factor] = self.table(factor).spread(&normalised(outside));
            self.tables[factor] = None;
        }
    }

    /// Notes the total at one step, and scales what is outside a variable to start at 1.
    fn rescaled(&mut self, total: M, mut weights: Vec<M>, mut refused: Vec<M>) -> Lines<M> {
        self.ln_least_total = self.ln_least_total.min(total.wide().ln());
        let by = reciprocal(weights[0]);
        scale(&mut weights, by);
        scale(&mut refused, by);
        // No variable can step beyond its largest value.
        refused[weights.len() - 1] = weights[weights.len() - 1];
        let spans = vec![[0, weights.len() as u32]];
        Lines { spans, weights: padded(weights), channels: vec![padded(refused)] }
    }

    /// From the weight of what the variable shares, finishes its own factors and its classes.
    fn release(&mut self, taken: &Taken, weights: Vec<M>, refused: Vec<M>) -> Result<()> {
        let variable = taken.variable;
        let mut outside = self.rescaled(dot(&self.folded[variable], &weights), weights, refused);
        let weights = take(&mut self.weights[variable]);
        if !taken.own.is_empty() {
            let inputs: Vec<_> =
                taken.own.iter().map(|&f| self.table(f)).chain([&outside]).collect();
            let length = inputs.iter().map(|input| input.spans[0][1] as usize).min().unwrap_or(0);
            let mut sums = Outsides::new(weights.len(), &inputs);
            sums.add(M::ONE, &padded(weights.clone()), &inputs, &vec![0; inputs.len()], length);
            let sums = sums.trimmed();
            self.hand_down(taken.own.iter().copied(), sums.inputs);
            outside = self.rescaled(dot(&weights, &sums.weights), sums.weights, sums.refused);
        }
        let total = dot(&weights, &outside.weights);
        match self.plan.bundles.get(variable) {
            None => self.variable_outside[variable] = Some(outside),
            Some(bundle) => {
                for &(class, width) in bundle {
                    self.stop.check()?;
                    let (refused, law) =
                        (windows(&outside.channels[0], width), self.network.law(class));
                    let ln_time = ln_share(dot(&weights, &refused), total);
                    self.answer.ln_time_congestion[class] = ln_time;
                    self.answer.ln_blocking[class] = if law.shape == 0.0 {
                        ln_time
                    } else {
                        // The law that an arriving call sees.
                        let by_rate = weights
                            .iter()
                            .zip(0..)
                            .map(|(&w, n)| w * M::from(law.factor(f64::from(n))));
                        let seen: Vec<M> = by_rate.map(M::tidy).collect();
                        ln_share(dot(&seen, &refused), dot(&seen, &outside.weights))
                    };
                }
            }
        }
        Ok(())
    }
}
