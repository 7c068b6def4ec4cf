//! Gibbs sampling of the uniform law on the allowed states, each weighted by the product form.

use std::ops::Range;
use std::sync::Arc;

use super::steps::below;
use crate::lanes::{Lanes, Lookup, Vector, math, vectorised};
use crate::logs::ln_add;
use crate::model::CountLaw;
use crate::model::sources::ln_weight;
use crate::run::{Estimator, Setup, Stop};
use crate::stationary::gibbs::batches::{Batches, Observed, Options, Walk};
use crate::stationary::gibbs::chains::Chains;
use crate::stationary::model::{Model, share};
use crate::stationary::modes::Centre;
use crate::{ProductForm, Result};

/// Stands for the log of zero, and stays finite in sums.
const LN_NOTHING: f32 = -1e25;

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
        let ln_weights = CountLaw::from(load.ln()).ln_weights_about(centre, top);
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
    model: Arc<Model>,
    is_filtered: bool,
    every_update: bool,
    /// By place in the model.
    columns: Vec<Arc<Column>>,
    /// The bound on the sum of a state's log weights.
    ln_peak: f32,
    /// By class, the log of about the largest term of its blocking, relative to that bound.
    ln_units: Vec<f32>,
}

pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<impl Estimator + use<>> {
    let (network, stop) = (setup.network, setup.stop);
    let (model, centre) = (Model::new(network, stop)?, Centre::new(network, stop)?);
    let modes = centre.modes(network, &model.sets, setup.wanted, stop)?;
    let key = |class: usize| {
        let top = if network.is_carried(class) { network.most_calls(class) } else { 0 };
        (network.loads()[class].to_bits(), top.min(centre.calls[class] as u32), top)
    };
    let keys = model.classes.iter().map(|class| key(class.index));
    let ln_origin: f64 = keys.clone().map(|key| ln_weight(f64::from_bits(key.0), key.1)).sum();
    let build =
        |&(load, centre, top): &(u64, u32, u32)| Column::new(f64::from_bits(load), centre, top);
    let ln_unit = |class: usize| {
        let sets = model.sets.of_hop[network.hop_range(class)].iter();
        let peaks = sets.filter_map(|&set| modes[set].as_ref()).map(|mode| mode.ln_peak);
        // The filter spreads a blocking state over its column, which is seldom this short.
        let states = if options.filtered { 1.0 + 0.5 * centre.calls[class] } else { 1.0 };
        (peaks.reduce(f64::max).unwrap_or(0.0).min(0.0) - states.ln()) as f32
    };
    let walk = UniformGibbs {
        is_filtered: options.filtered,
        every_update: options.every_update,
        columns: share(keys, |key| 3 * key.2, build, stop)?,
        ln_peak: (centre.ln_peak() - ln_origin) as f32,
        ln_units: (0..network.classes()).map(ln_unit).collect(),
        model: model.clone(),
    };
    Batches::of(walk, &model, setup, options)
}

#[inline(always)]
fn sweep_on<V: Vector>(walk: &UniformGibbs, chains: &mut Chains, places: Range<usize>) {
    let (calls, spare) = (&mut chains.calls[places.clone()], &mut chains.spare[..]);
    let mut generator = chains.generator.load::<V>();
    let classes = walk.model.classes[places.clone()].iter().zip(&walk.columns[places]);
    for ((class, column), calls) in classes.zip(&mut *calls) {
        let old = V::load(calls);
        let room = class.vacancies::<V>(spare).add(old).min(V::splat(column.top));
        let new = below(room.add(V::splat(1)), &mut generator);
        class.occupy(new.sub(old), spare);
        *calls = new.store();
    }
    chains.generator = generator.store();
}

vectorised!(fn sweep(walk: &UniformGibbs, chains: &mut Chains, places: Range<usize>) = sweep_on);

/// The exponential, or zero where it would be clamped.
#[inline(always)]
fn weight<V: Vector>(ln_weight: V) -> V {
    let is_felt = V::splat(0).less(ln_weight.add_f(V::splat_f(math::EXP_RANGE)));
    math::exp(ln_weight).only(is_felt)
}

#[inline(always)]
fn observe_on<V: Vector>(walk: &UniformGibbs, chains: &Chains, observed: &mut Observed) {
    let others = &mut observed.scratch;
    others.resize(walk.columns.len(), [Lanes::default(); 2]);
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
    for &place in observed.places {
        let (blocked, weights) = (&mut observed.blocked[place], &mut observed.weights[place]);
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

vectorised!(fn observe(walk: &UniformGibbs, chains: &Chains, observed: &mut Observed) = observe_on);

impl Walk for UniformGibbs {
    const NAME: &'static str = "uniform Gibbs";
    const IS_WEIGHTED: bool = true;

    fn cost(&self) -> f64 {
        1e-9 * (50 + 120 * self.columns.len() + 8 * self.model.network.hops().len()) as f64
    }

    fn sweep(&self, chains: &mut Chains, sweeps: usize, stop: &Stop) -> Result<()> {
        (0..sweeps)
            .try_for_each(|_| stop.check().map(|()| sweep(self, chains, 0..self.columns.len())))
    }

    fn observe(&self, chains: &mut Chains, count: usize, observed: &mut Observed) -> Result<()> {
        let classes = self.columns.len();
        let run = if self.every_update { 1 } else { classes };
        for first in (0..count * classes).step_by(run).map(|update| update % classes) {
            observed.stop.check()?;
            sweep(self, chains, first..first + run);
            observe(self, chains, observed);
        }
        Ok(())
    }

    fn ln_unit(&self, place: usize) -> f64 {
        f64::from(self.ln_units[self.model.classes[place].index])
    }
}
