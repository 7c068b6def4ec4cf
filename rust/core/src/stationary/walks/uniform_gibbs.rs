//! Gibbs sampling of the uniform law on the allowed states, each weighted by the product form.

use std::sync::Arc;

use serde::Deserialize;

use super::batches::{Batches, Lengths, Observed, Walk};
use super::{below, ln_weights_about};
use crate::ProductForm;
use crate::Result;
use crate::lanes::{Lanes, Lookup, Sums, Vector, math, vectorised};
use crate::logs::ln_add;
use crate::model::sources::ln_weight;
use crate::run::{Estimator, Setup};
use crate::stationary::chains::Chains;
use crate::stationary::model::{Model, share};
use crate::stationary::modes::Centre;
use crate::stationary::strips::Strips;

/// Stands for the log of zero, and stays finite in sums.
const LN_NOTHING: f32 = -1e25;

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub filtered: bool,
    pub warm_up: Option<u32>,
    pub thinning: u32,
    pub batch: Option<u32>,
}

impl Default for Options {
    fn default() -> Self {
        Self { filtered: true, warm_up: None, thinning: 1, batch: None }
    }
}

/// One class's log weights. A column with room for `L` calls holds `L + 1` states.
struct Column {
    /// The most calls: none if the class has no load.
    top: i32,
    /// By calls.
    ln_weights: Lookup,
    /// By room, the mean weight over the column, and the part of it from the blocking state.
    ln_means: Lookup,
    ln_blocked: Lookup,
}

impl Column {
    fn new(load: f64, centre: u32, top: u32) -> Self {
        let ln_weights = ln_weights_about(load.ln(), centre, top);
        let ln_states = |room: usize| (room as f64 + 1.0).ln();
        let mut ln_sum = f64::NEG_INFINITY;
        let mean = |(room, &ln_weight): (usize, &f64)| {
            ln_sum = ln_add(ln_sum, ln_weight);
            (ln_sum - ln_states(room)) as f32
        };
        let blocked = |(room, ln_weight): (usize, &f64)| (ln_weight - ln_states(room)) as f32;
        let by_room = ln_weights.iter().enumerate();
        Self {
            top: top as i32,
            ln_weights: Lookup::of_floats(ln_weights.iter().map(|&ln_weight| ln_weight as f32)),
            ln_means: Lookup::of_floats(by_room.clone().map(mean)),
            ln_blocked: Lookup::of_floats(by_room.map(blocked).chain([LN_NOTHING])),
        }
    }
}

struct UniformGibbs {
    model: Model,
    is_filtered: bool,
    /// By place in the model.
    columns: Vec<Arc<Column>>,
    /// The bound on the sum of a state's log weights.
    ln_peak: f32,
    /// By class, the log of about the largest term of its blocking, relative to that bound.
    ln_units: Vec<f32>,
}

pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<impl Estimator + use<>> {
    let (network, stop) = (setup.network, setup.stop);
    let (model, strips) = (Model::new(network, stop)?, Strips::new(network));
    let centre = Centre::new(network, stop)?;
    let modes = centre.modes(network, &strips, setup.wanted, stop)?;
    let key = |class: usize| {
        let top = if network.is_carried(class) { network.most_calls(class) } else { 0 };
        (network.loads()[class].to_bits(), top.min(centre.calls()[class] as u32), top)
    };
    let keys = model.classes.iter().map(|class| key(class.index));
    let ln_origin: f64 = keys.clone().map(|key| ln_weight(f64::from_bits(key.0), key.1)).sum();
    let build =
        |&(load, centre, top): &(u64, u32, u32)| Column::new(f64::from_bits(load), centre, top);
    let ln_unit = |class: usize| {
        let strips = strips.of_hop[network.hop_range(class)].iter();
        let peaks = strips.filter_map(|&strip| modes[strip].as_ref()).map(|mode| mode.ln_peak);
        // The filter spreads a blocking state over its column, which is seldom this short.
        let states = if options.filtered { 1.0 + 0.5 * centre.calls()[class] } else { 1.0 };
        (peaks.reduce(f64::max).unwrap_or(0.0).min(0.0) - states.ln()) as f32
    };
    let walk = UniformGibbs {
        is_filtered: options.filtered,
        columns: share(keys, |key| 3 * key.2, build, stop)?,
        ln_peak: (centre.ln_peak() - ln_origin) as f32,
        ln_units: (0..network.classes()).map(ln_unit).collect(),
        model,
    };
    let Options { warm_up, thinning, batch, .. } = options;
    Batches::new(setup, walk, strips, Lengths { warm_up, thinning, batch })
}

#[inline(always)]
fn sweep_on<V: Vector>(walk: &UniformGibbs, chains: &mut Chains, sweeps: usize) {
    let (calls, spare) = (&mut chains.calls[..], &mut chains.spare[..]);
    let mut generator = chains.generator.load::<V>();
    for _ in 0..sweeps {
        let classes = walk.model.classes.iter().zip(&walk.columns);
        for ((class, column), calls) in classes.zip(&mut *calls) {
            let old = V::load(calls);
            let room = class.vacancies::<V>(spare).add(old).min(V::splat(column.top));
            let new = below(room.add(V::splat(1)), &mut generator);
            class.occupy(new.sub(old), spare);
            *calls = new.store();
        }
    }
    chains.generator = generator.store();
}

vectorised!(fn sweep(walk: &UniformGibbs, chains: &mut Chains, sweeps: usize) = sweep_on);

/// The exponential, or zero where it would be clamped.
#[inline(always)]
fn weight<V: Vector>(ln_weight: V) -> V {
    let is_felt = V::splat(0).less(ln_weight.add_f(V::splat_f(math::EXP_RANGE)));
    math::exp(ln_weight).only(is_felt)
}

#[inline(always)]
fn observe_on<V: Vector>(
    walk: &UniformGibbs,
    chains: &Chains,
    places: &[usize],
    sums: &mut [[Sums; 2]],
    others: &mut [[Lanes; 2]],
) {
    // A class's own log weight may be huge, so the sum of the others is never had by subtracting.
    let mut before = V::splat_f(-walk.ln_peak);
    for ((column, calls), others) in walk.columns.iter().zip(&chains.calls).zip(&mut *others) {
        let own = V::load(calls).lookup(&column.ln_weights);
        *others = [before.store(), own.store()];
        before = before.add_f(own);
    }
    let (ln_whole, mut after) = (before, V::splat(0));
    let whole = weight(ln_whole);
    if walk.is_filtered {
        for [rest, own] in others.iter_mut().rev() {
            *rest = V::load(rest).add_f(after).store();
            after = after.add_f(V::load(own));
        }
    }
    for (&place, [blocked, weights]) in places.iter().zip(sums) {
        let (class, column) = (&walk.model.classes[place], &walk.columns[place]);
        let vacancies = class.vacancies::<V>(&chains.spare);
        let ln_unit = V::splat_f(walk.ln_units[class.index]);
        if walk.is_filtered {
            let room = vacancies.add(V::load(&chains.calls[place]));
            let (rest, top) = (V::load(&others[place][0]), V::splat(column.top));
            let ln_blocked = room.min(top.add(V::splat(1))).lookup(&column.ln_blocked);
            weight(rest.add_f(ln_blocked).sub_f(ln_unit)).accumulate(blocked);
            weight(rest.add_f(room.min(top).lookup(&column.ln_means))).accumulate(weights);
        } else {
            weight(ln_whole.sub_f(ln_unit)).only(vacancies.less(V::splat(1))).accumulate(blocked);
            whole.accumulate(weights);
        }
    }
}

vectorised!(fn observe(
    walk: &UniformGibbs,
    chains: &Chains,
    places: &[usize],
    sums: &mut [[Sums; 2]],
    others: &mut [[Lanes; 2]],
) = observe_on);

impl Walk for UniformGibbs {
    const IS_WEIGHTED: bool = true;

    fn model(&self) -> &Model {
        &self.model
    }

    fn name(&self) -> String {
        format!("{} uniform Gibbs sampling", if self.is_filtered { "Filtered" } else { "Plain" })
    }

    fn cost(&self) -> f64 {
        1e-9 * (50 + 120 * self.columns.len() + 8 * self.model.network.hops().len()) as f64
    }

    fn sweep(&self, chains: &mut Chains, sweeps: usize) {
        sweep(self, chains, sweeps);
    }

    fn observe(&self, chains: &Chains, places: &[usize], observed: &mut Observed) {
        observed.scratch.resize(self.columns.len(), [Lanes::default(); 2]);
        observe(self, chains, places, &mut observed.sums, &mut observed.scratch);
    }

    fn ln_unit(&self, class: usize) -> f64 {
        f64::from(self.ln_units[class])
    }
}
