//! Metropolis and Hastings's chain: a uniform proposal among the allowed neighbours.
//!
//! A sweep proposes a move for each class in turn. The neighbourhood holds the state itself and
//! those that differ from it only in that class, by at most a radius.

use std::sync::Arc;

use serde::Deserialize;

use super::batches::{Batches, Lengths, Observed, Walk};
use super::{below, ln_weights_about};
use crate::ProductForm;
use crate::Result;
use crate::lanes::{Lookup, Sums, Vector, math, vectorised};
use crate::model::MAX_UNITS;
use crate::run::{Estimator, Setup};
use crate::stationary::chains::Chains;
use crate::stationary::filter::Filter;
use crate::stationary::model::{Model, share};
use crate::stationary::modes::Centre;
use crate::stationary::strips::Strips;
use crate::stationary::table::reach;

/// The scaled radius, in deviations of a class's calls. A random walk on a normal law mixes
/// fastest near here.
const DEVIATIONS: f64 = 3.5;

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Neighbourhood {
    /// One call more or fewer.
    Adjacent,
    /// A few deviations either way.
    Scaled,
    /// Any number that fits.
    Column,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub neighbourhood: Neighbourhood,
    pub filtered: bool,
    pub warm_up: Option<u32>,
    pub thinning: u32,
    pub batch: Option<u32>,
}

impl Default for Options {
    fn default() -> Self {
        let neighbourhood = Neighbourhood::Scaled;
        Self { neighbourhood, filtered: false, warm_up: None, thinning: 1, batch: None }
    }
}

/// One class's moves. Its log weight is `ln_weights[calls] + slope * calls`: in an overloaded
/// network the slope is steep, and apart it costs the table no precision.
struct Moves {
    radius: i32,
    /// The most calls that have any weight to speak of.
    top: i32,
    slope: f32,
    ln_weights: Arc<Lookup>,
}

struct Metropolis {
    model: Model,
    /// By place in the model.
    moves: Vec<Moves>,
    /// By class, if filtered.
    filters: Vec<Arc<Filter>>,
}

pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<impl Estimator + use<>> {
    let (network, stop) = (setup.network, setup.stop);
    let (model, centre) = (Model::new(network, stop)?, Centre::new(network, stop)?);
    let top = |class: usize| match network.is_carried(class) {
        true => network.most_calls(class).min(reach(network.loads()[class]) as u32),
        false => 0,
    };
    let placed = model.classes.iter().map(|class| class.index);
    let build = |&(ln_calls, top): &(u64, u32)| {
        let ln_calls = f64::from_bits(ln_calls);
        let ln_weights = ln_weights_about(ln_calls, top.min(ln_calls.exp() as u32), top);
        Lookup::of_floats(ln_weights.into_iter().map(|ln_weight| ln_weight as f32))
    };
    let keys = placed.clone().map(|class| (centre.ln_calls[class].to_bits(), top(class)));
    let moves = |(class, ln_weights): (usize, _)| {
        let slope = network.loads()[class].ln() - centre.ln_calls[class];
        let slope = if top(class) > 0 && slope > 0.0 { slope } else { 0.0 };
        let deviation = centre.calls()[class].sqrt().min(slope.recip());
        let radius = match options.neighbourhood {
            Neighbourhood::Adjacent => 1,
            Neighbourhood::Scaled => ((DEVIATIONS * deviation).round() as u32).clamp(1, MAX_UNITS),
            Neighbourhood::Column => MAX_UNITS,
        };
        Moves { radius: radius as i32, top: top(class) as i32, slope: slope as f32, ln_weights }
    };
    let moves = placed.zip(share(keys, |key| key.1, build, stop)?).map(moves).collect();
    let filters = if options.filtered { Filter::of_classes(network, stop)? } else { Vec::new() };
    let Options { warm_up, thinning, batch, .. } = options;
    let (walk, strips) = (Metropolis { model, moves, filters }, Strips::new(network));
    Batches::new(setup, walk, strips, Lengths { warm_up, thinning, batch })
}

/// The fewest calls in the neighbourhood, and its size.
#[inline(always)]
fn neighbours<V: Vector>(calls: V, radius: V, room: V) -> (V, V) {
    let fewest = calls.sub(radius).max(V::splat(0));
    (fewest, calls.add(radius).min(room).sub(fewest).add(V::splat(1)))
}

#[inline(always)]
fn sweep_on<V: Vector>(walk: &Metropolis, chains: &mut Chains, sweeps: usize) {
    let (calls, spare) = (&mut chains.calls[..], &mut chains.spare[..]);
    let mut generator = chains.generator.load::<V>();
    for _ in 0..sweeps {
        for ((class, moves), calls) in walk.model.classes.iter().zip(&walk.moves).zip(&mut *calls) {
            let (old, radius) = (V::load(calls), V::splat(moves.radius));
            let room = class.vacancies::<V>(spare).add(old).min(V::splat(moves.top));
            let (fewest, choices) = neighbours(old, radius, room);
            let new = fewest.add(below(choices, &mut generator));
            let step = new.sub(old);
            let gain = new.lookup(&moves.ln_weights).sub_f(old.lookup(&moves.ln_weights));
            let odds = math::exp(gain.add_f(step.to_f().mul_f(V::splat_f(moves.slope))));
            let ways_back = neighbours(new, radius, room).1.to_f();
            let accepts = generator.uniform().mul_f(ways_back).less(odds.mul_f(choices.to_f()));
            class.occupy(step.only(accepts), spare);
            *calls = V::select(accepts, new, old).store();
        }
    }
    chains.generator = generator.store();
}

vectorised!(fn sweep(walk: &Metropolis, chains: &mut Chains, sweeps: usize) = sweep_on);

#[inline(always)]
fn observe_on<V: Vector>(
    walk: &Metropolis,
    chains: &Chains,
    places: &[usize],
    sums: &mut [[Sums; 2]],
) {
    for (&place, [blocked, _]) in places.iter().zip(sums) {
        let class = &walk.model.classes[place];
        let vacancies = class.vacancies::<V>(&chains.spare);
        let value = match walk.filters.get(class.index) {
            Some(filter) => filter.value(vacancies.add(V::load(&chains.calls[place]))),
            None => V::splat_f(1.0).only(vacancies.less(V::splat(1))),
        };
        value.accumulate(blocked);
    }
}

vectorised!(
    fn observe(walk: &Metropolis, chains: &Chains, places: &[usize], sums: &mut [[Sums; 2]])
        = observe_on
);

impl Walk for Metropolis {
    const IS_WEIGHTED: bool = false;

    fn model(&self) -> &Model {
        &self.model
    }

    fn name(&self) -> String {
        format!(
            "{} Metropolis sampling",
            if self.filters.is_empty() { "Plain" } else { "Filtered" }
        )
    }

    fn cost(&self) -> f64 {
        1e-9 * (40 + 80 * self.moves.len() + 8 * self.model.network.hops().len()) as f64
    }

    fn sweep(&self, chains: &mut Chains, sweeps: usize) {
        sweep(self, chains, sweeps);
    }

    fn observe(&self, chains: &Chains, places: &[usize], observed: &mut Observed) {
        observe(self, chains, places, &mut observed.sums);
    }

    fn ln_unit(&self, class: usize) -> f64 {
        self.filters.get(class).map_or(0.0, |filter| filter.ln_largest)
    }
}
