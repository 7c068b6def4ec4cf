//! The Gibbs filter: a class's blocking, given the calls of all the others.

use std::sync::Arc;

use super::model::{Model, share};
use super::table::reach;
use crate::Result;
use crate::lanes::{Lookup, Vector};
use crate::run::Stop;

/// Values below this share of the largest are dropped. It would take 1e16 samples to trust a
/// mean that small.
const NEGLIGIBLE: f64 = 1e-15;

/// Erlang's formula for every room that a class can have, relative to its largest value.
#[derive(Debug)]
struct Filter {
    /// The log of the value at the least room.
    ln_largest: f64,
    values: Lookup,
}

/// The filters by place in the model, or none if blocking states are only counted.
pub struct Filters(Vec<Arc<Filter>>);

impl Filters {
    pub fn new(model: &Model, is_filtered: bool, stop: &Stop) -> Result<Self> {
        let network = &model.network;
        let carried = |class| if network.is_carried(class) { network.most_calls(class) } else { 0 };
        let calls: Vec<u32> = (0..network.classes()).map(carried).collect();
        let mut demand = vec![0u64; network.links()];
        for (class, &calls) in calls.iter().enumerate() {
            network
                .route(class)
                .iter()
                .for_each(|hop| demand[hop.link] += u64::from(calls * hop.units));
        }
        let key = |class: usize| {
            let least_room = network.route(class).iter().map(|hop| {
                let others = demand[hop.link] - u64::from(calls[class] * hop.units);
                u64::from(network.capacities()[hop.link]).saturating_sub(others) as u32 / hop.units
            });
            let (load, least) = (network.loads()[class], least_room.min().unwrap_or(0));
            let top = (reach(load) + (f64::from(least) - load).max(0.0)) as u32;
            (load.to_bits(), least, network.most_calls(class).min(top))
        };
        let build =
            |&(load, least, top): &(u64, u32, u32)| Filter::new(f64::from_bits(load), least, top);
        let keys = model.classes.iter().filter(|_| is_filtered).map(|class| key(class.index));
        share(keys, |key| key.2, build, stop).map(Self)
    }

    /// The log of the unit of [`Self::blocking`].
    pub fn ln_unit(&self, place: usize) -> f64 {
        self.0.get(place).map_or(0.0, |filter| filter.ln_largest)
    }

    /// The blocking of a class that has so many `calls`, and `room` for so many in all.
    #[inline(always)]
    pub fn blocking<V: Vector>(&self, place: usize, room: V, calls: V) -> V {
        match self.0.get(place).map(|filter| &filter.values) {
            Some(values) => room.min(V::splat(values.len() as i32 - 1)).lookup(values),
            None => V::select(calls.less(room), V::splat(0), V::splat_f(1.0)),
        }
    }
}

impl Filter {
    fn new(load: f64, least: u32, top: u32) -> Self {
        // Erlang's recursion, as the ratio of each value to the one before.
        let step = |blocking: f64, room: u32| load / (f64::from(room) + load * blocking);
        let ln_largest = (1..=least).fold(0.0, |ln: f64, room| ln + step(ln.exp(), room).ln());
        let (mut values, mut value) = (vec![1.0; least as usize + 1], 1.0);
        for room in least + 1..=top {
            value *= step(value * ln_largest.exp(), room);
            if value < NEGLIGIBLE {
                values.push(0.0);
                break;
            }
            values.push(value as f32);
        }
        Self { ln_largest, values: Lookup::of_floats(values) }
    }
}
