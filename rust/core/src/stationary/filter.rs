//! The Gibbs filter: a class's blocking, given the calls of all the others.

use std::sync::Arc;

use super::congestion::Congestion;
use super::model::{Model, share};
use crate::Result;
use crate::lanes::{Lookup, Vector};
use crate::logs::ln_add;
use crate::model::CountLaw;
use crate::run::Stop;

/// Values below this log share of the largest are dropped. It would take 1e16 samples to trust a
/// mean that small.
const LN_NEGLIGIBLE: f64 = -34.5;

/// Erlang's formula, or its like for other sources, for every room that a class can have.
#[derive(Debug)]
pub struct Filter {
    ln_largest: f64,
    /// Relative to the largest.
    values: Lookup,
}

/// The filters by place in the model. If blocking states are only counted they hold only weights,
/// and there are none if every class is Poisson.
pub struct Filters {
    filters: Vec<Arc<Filter>>,
    is_filtered: bool,
}

impl Filters {
    pub fn new(model: &Model, is_filtered: bool, kind: Congestion, stop: &Stop) -> Result<Self> {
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
            let (law, least) = (network.law(class), least_room.min().unwrap_or(0));
            let reach = law.reach() + (f64::from(least) - law.mean()).max(0.0);
            let top =
                network.most_calls(class).min(if is_filtered { reach as u32 } else { u32::MAX });
            (law.key(), least.min(top + 1), top)
        };
        let build = |&(law, least, top): &(_, u32, u32)| {
            Filter::new(CountLaw::of_key(law), least, top, is_filtered, kind)
        };
        let is_needed = is_filtered || !network.is_poisson();
        let keys = model.classes.iter().filter(|_| is_needed).map(|class| key(class.index));
        Ok(Self { filters: share(keys, |key| key.2, build, stop)?, is_filtered })
    }

    /// The log of the unit of [`Self::blocking`].
    pub fn ln_unit(&self, place: usize) -> f64 {
        self.filters.get(place).map_or(0.0, |filter| filter.ln_largest)
    }

    /// The table of each class's blocking by its room, if that is all that it depends on.
    pub fn by_room(&self) -> Option<&[Arc<Filter>]> {
        self.is_filtered.then_some(&self.filters)
    }

    /// The blocking of a class that has so many `calls`, and `room` for so many in all.
    #[inline(always)]
    pub fn blocking<V: Vector>(&self, place: usize, room: V, calls: V) -> V {
        let value = match self.filters.get(place) {
            Some(filter) => filter.value(room),
            None => V::splat_f(1.0),
        };
        if self.is_filtered { value } else { V::select(calls.less(room), V::splat(0), value) }
    }
}

impl Filter {
    #[inline(always)]
    pub fn value<V: Vector>(&self, room: V) -> V {
        room.min(V::splat(self.values.len() as i32 - 1)).lookup(&self.values)
    }

    /// For rooms from `least` to `top`. Any more room never blocks.
    fn new(law: CountLaw, least: u32, top: u32, is_filtered: bool, kind: Congestion) -> Self {
        let (mut ln_values, mut ln_full) = (Vec::new(), 0.0);
        let mut ln_largest = f64::NEG_INFINITY;
        for room in 0..=top {
            let ln_value =
                ln_full + if kind.is_weighted(law) { law.factor(room.into()).ln() } else { 0.0 };
            if room >= least {
                if is_filtered && ln_value < ln_largest + LN_NEGLIGIBLE {
                    break;
                }
                ln_largest = ln_largest.max(ln_value);
            }
            ln_values.push(ln_value);
            if is_filtered {
                // Erlang's recursion, from the odds of one more call.
                ln_full = -ln_add(0.0, -(ln_full + law.ln_step(room)));
            }
        }
        let relative =
            |ln: f64| if ln_largest.is_finite() { (ln - ln_largest).min(0.0).exp() } else { 0.0 };
        let values = ln_values.into_iter().map(|ln| relative(ln) as f32);
        Self { ln_largest, values: Lookup::of_floats(values.chain([0.0])) }
    }
}
