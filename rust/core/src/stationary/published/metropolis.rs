//! Metropolis and Hastings's chain: a uniform proposal among the allowed neighbours.
//!
//! A sweep proposes a move for each class in turn. The neighbourhood holds the state itself and
//! those that differ from it only in that class, by at most a radius.

use std::sync::Arc;

use super::steps::below;
use crate::lanes::{Lookup, Vector, math, vectorised};
use crate::model::{CountLaw, MAX_UNITS};
use crate::run::{Estimator, Setup, Stop};
use crate::stationary::congestion::Congestion;
use crate::stationary::filter::Filters;
use crate::stationary::gibbs::batches::{Batches, Neighbourhood, Observed, Options, Walk};
use crate::stationary::gibbs::chains::{Chains, observe};
use crate::stationary::model::{Model, share};
use crate::stationary::modes::Centre;
use crate::stationary::table::top;
use crate::{ProductForm, Result};

/// The scaled radius, in deviations of a class's calls. A random walk on a normal law mixes
/// fastest near here.
const DEVIATIONS: f64 = 3.5;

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
    model: Arc<Model>,
    /// By place in the model.
    moves: Vec<Moves>,
    filters: Filters,
}

pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<impl Estimator + use<>> {
    let (network, stop) = (setup.network, setup.stop);
    let (model, centre) = (Model::new(network, stop)?, Centre::new(network, stop)?);
    let top = |class: usize| match network.is_carried(class) {
        true => top(network, class, network.loads()[class].ln()),
        false => 0,
    };
    let placed = model.classes.iter().map(|class| class.index);
    let build = |&(ln_calls, top): &(u64, u32)| {
        let ln_calls = f64::from_bits(ln_calls);
        let ln_weights =
            CountLaw::from(ln_calls).ln_weights_about(top.min(ln_calls.exp() as u32), top);
        Lookup::of_floats(ln_weights.into_iter().map(|ln_weight| ln_weight as f32))
    };
    let keys = placed.clone().map(|class| (centre.ln_calls[class].to_bits(), top(class)));
    let moves = |(class, ln_weights): (usize, _)| {
        let slope = network.loads()[class].ln() - centre.ln_calls[class];
        let slope = if top(class) > 0 && slope > 0.0 { slope } else { 0.0 };
        let deviation = centre.calls[class].sqrt().min(slope.recip());
        let radius = match options.neighbourhood {
            Neighbourhood::Adjacent => 1,
            Neighbourhood::Scaled => ((DEVIATIONS * deviation).round() as u32).clamp(1, MAX_UNITS),
            Neighbourhood::Column => MAX_UNITS,
        };
        Moves { radius: radius as i32, top: top(class) as i32, slope: slope as f32, ln_weights }
    };
    let moves = placed.zip(share(keys, |key| key.1, build, stop)?).map(moves).collect();
    let filters = Filters::new(&model, options.filtered, Congestion::Time, stop)?;
    Batches::of(Metropolis { model: model.clone(), moves, filters }, &model, setup, options)
}

/// The fewest calls in the neighbourhood, and its size.
#[inline(always)]
fn neighbours<V: Vector>(calls: V, radius: V, room: V) -> (V, V) {
    let fewest = calls.sub(radius).max(V::splat(0));
    (fewest, calls.add(radius).min(room).sub(fewest).add(V::splat(1)))
}

#[inline(always)]
fn sweep_on<V: Vector>(walk: &Metropolis, chains: &mut Chains) {
    let (calls, spare) = (&mut chains.calls[..], &mut chains.spare[..]);
    let mut generator = chains.generator.load::<V>();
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
    chains.generator = generator.store();
}

vectorised!(fn sweep(walk: &Metropolis, chains: &mut Chains) = sweep_on);

impl Walk for Metropolis {
    const NAME: &'static str = "Metropolis";
    /// A chain that proposes small steps meets rare states in runs, not one at a time.
    const LONGEST_VISIT: f64 = 8.0;

    fn cost(&self) -> f64 {
        1e-9 * (40 + 80 * self.moves.len() + 8 * self.model.network.hops().len()) as f64
    }

    fn sweep(&self, chains: &mut Chains, sweeps: usize, stop: &Stop) -> Result<()> {
        (0..sweeps).try_for_each(|_| stop.check().map(|()| sweep(self, chains)))
    }

    fn observe(&self, chains: &mut Chains, count: usize, observed: &mut Observed) -> Result<()> {
        (0..count).try_for_each(|_| {
            self.sweep(chains, 1, observed.stop).map(|()| {
                observe(&self.model, &self.filters, chains, observed.places, &mut observed.blocked)
            })
        })
    }

    fn filters(&self) -> Option<&Filters> {
        Some(&self.filters)
    }

    fn ln_unit(&self, place: usize) -> f64 {
        self.filters.ln_unit(place)
    }
}
