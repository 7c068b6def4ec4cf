//! A network laid out for the vector kernels.

use std::collections::HashMap;
use std::hash::Hash;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::blocking_sets::BlockingSets;
use super::congestion::{Weights, loss_shares};
use super::exchanges::{self, Exchanges};
use super::order;
use super::table::{Table, top};
use crate::exact::offered_moment;
use crate::lanes::math::Divisor;
use crate::lanes::{Lanes, Vector};
use crate::model::CountLaw;
use crate::run::Stop;
use crate::stats::Overall;
use crate::{Error, ProductForm, Result};

/// The most table entries over all classes, about 2 GB.
const MOST_ENTRIES: f64 = 1e8;

/// The most entries in alias tables for every room, which must stay in the cache.
const MOST_ROW_ENTRIES: usize = 1 << 15;

/// A class as the kernels see it.
#[derive(Debug)]
pub struct Class {
    /// Its number in the network.
    pub index: usize,
    /// The links on which it takes `width` units: usually all.
    links: Box<[u32]>,
    width: Divisor,
    other_hops: Box<[(u32, Divisor)]>,
    pub table: Arc<Table>,
    /// For call congestion, unless it is Poisson.
    pub weights: Option<Weights>,
    /// A proposal would usually fail to fit in some lane.
    pub is_hemmed_in: bool,
}

impl Class {
    /// The further calls that fit, given each link's spare units.
    #[inline(always)]
    pub fn vacancies<V: Vector>(&self, spare: &[Lanes]) -> V {
        let mut least = V::splat(i32::MAX);
        for &link in &self.links {
            least = least.min(V::load(&spare[link as usize]));
        }
        least = self.width.quotient(least);
        for &(link, width) in &self.other_hops {
            least = least.min(width.quotient(V::load(&spare[link as usize])));
        }
        least
    }

    /// Takes the units of so many more `calls` from each link of the route. Returns the least
    /// that is left on any of them, which is negative where the calls did not fit.
    #[inline(always)]
    pub fn occupy<V: Vector>(&self, calls: V, spare: &mut [Lanes]) -> V {
        let (units, mut least) = (self.width.product(calls), V::splat(i32::MAX));
        for &link in &self.links {
            let spare = &mut spare[link as usize];
            let left = V::load(spare).sub(units);
            (*spare, least) = (left.store(), least.min(left));
        }
        for &(link, width) in &self.other_hops {
            let spare = &mut spare[link as usize];
            let left = V::load(spare).sub(width.product(calls));
            (*spare, least) = (left.store(), least.min(left));
        }
        least
    }
}

#[derive(Debug)]
pub struct Model {
    pub network: Arc<ProductForm>,
    pub sets: Arc<BlockingSets>,
    /// In sweep order, which keeps like classes together so that branches are predictable.
    pub classes: Vec<Class>,
    /// Each class's place in `classes`.
    pub places: Vec<usize>,
    /// Runs of places that are swept `repeats` times in a row, while they are cached.
    pub blocks: Vec<Range<usize>>,
    pub repeats: usize,
    pub exchanges: Exchanges,
    sweep_cost: f64,
}

/// Whether the traffic offered to the link comes within two standard deviations of filling it.
fn is_busy(network: &ProductForm, link: usize) -> bool {
    let moment = |power| offered_moment(network, link, power);
    moment(1) + 1.7 * moment(2).sqrt() > f64::from(network.capacities()[link])
}

impl Model {
    pub fn new(network: &Arc<ProductForm>, stop: &Stop) -> Result<Arc<Self>> {
        let tables = tables(network, 0..network.classes(), |k| network.law(k).ln_rate, stop)?;
        let is_busy: Vec<bool> = (0..network.links()).map(|link| is_busy(network, link)).collect();
        let is_hemmed_in = |class: usize| network.route(class).iter().any(|hop| is_busy[hop.link]);
        let lay_out = |index: usize| {
            let route = network.route(index);
            let (like, unlike): (Vec<_>, Vec<_>) =
                route.iter().partition(|h| h.units == route[0].units);
            let hop = |hop: &crate::model::Hop| (hop.link as u32, Divisor::new(hop.units));
            Class {
                index,
                links: like.into_iter().map(|h| hop(h).0).collect(),
                width: Divisor::new(route[0].units),
                other_hops: unlike.into_iter().map(hop).collect(),
                table: tables[index].clone(),
                weights: Weights::of(network, index),
                is_hemmed_in: is_hemmed_in(index),
            }
        };
        let mut classes: Vec<Class> = Vec::with_capacity(network.classes());
        let (members, repeats) = order::blocks(network);
        let mut blocks = Vec::new();
        for mut members in members {
            members.sort_by_key(|&class| {
                let route = network.route(class);
                // Scattered within a kind, since an update must wait for its neighbour's.
                let scatter = (class as u32).wrapping_mul(0x9E37_79B9);
                (
                    route[0].units > 1,
                    is_hemmed_in(class),
                    tables[class].shape(),
                    route.len(),
                    scatter,
                )
            });
            blocks.push(classes.len()..classes.len() + members.len());
            classes.extend(members.into_iter().map(lay_out));
        }
        let mut hemmed_in: Vec<&Arc<Table>> =
            classes.iter().filter(|c| c.is_hemmed_in).map(|c| &c.table).collect();
        hemmed_in.sort_unstable_by_key(|table| Arc::as_ptr(table));
        hemmed_in.dedup_by_key(|table| Arc::as_ptr(table));
        if hemmed_in.iter().map(|table| table.shape().1.pow(2)).sum::<usize>() <= MOST_ROW_ENTRIES {
            // A search of a short table is quicker than a gather.
            hemmed_in
                .iter()
                .filter(|table| table.shape().1 > 32)
                .for_each(|table| table.store_rows());
        }
        let mut places = vec![0; classes.len()];
        for (place, class) in classes.iter().enumerate() {
            places[class.index] = place;
        }
        let order: Vec<usize> = classes.iter().map(|class| class.index).collect();
        let exchanges = exchanges::choose(network, &order, stop)?;
        let (network, sets) = (network.clone(), Arc::new(BlockingSets::new(network)));
        let mut model =
            Self { network, sets, classes, places, blocks, repeats, exchanges, sweep_cost: 0.0 };
        model.sweep_cost = (0..model.classes.len()).map(|class| model.update_cost(class)).sum();
        model.sweep_cost += model.exchange_cost(&model.exchanges.after_sweep);
        Ok(Arc::new(model))
    }

    /// The class of this number in the network.
    pub fn class(&self, index: usize) -> &Class {
        &self.classes[self.places[index]]
    }

    /// The places of the wanted classes, ascending, and what `exp(ln_unit(place))` of the blocking
    /// of each adds to the overall figures by calls and by bandwidth.
    pub fn wanted(
        &self,
        wanted: &[bool],
        ln_unit: impl Fn(usize) -> f64,
    ) -> (Vec<usize>, Vec<Overall<f64>>) {
        let shares = loss_shares(&self.network);
        let places = self.classes.iter().enumerate().filter(|(_, class)| wanted[class.index]);
        places
            .map(|(place, class)| {
                (place, Overall::from_fn(|by| shares[by][class.index] * ln_unit(place).exp()))
            })
            .unzip()
    }

    /// The spare units of the empty network.
    pub fn capacities(&self) -> Vec<Lanes> {
        self.network.capacities().iter().map(|&units| Lanes::splat(units as i32)).collect()
    }

    /// The nominal seconds of one update of the class in all lanes.
    pub fn update_cost(&self, index: usize) -> f64 {
        let depth = self.class(index).table.shape().1.ilog2().saturating_sub(7);
        1e-9 * (50.0 + 5.0 * self.network.route(index).len() as f64 + 40.0 * f64::from(depth))
    }

    /// The nominal seconds of the exchanges of these numbers, in all lanes.
    pub fn exchange_cost(&self, numbers: &[u32]) -> f64 {
        let cost = |&number: &u32| {
            let exchange = &self.exchanges.all[number as usize];
            let rivals: f64 = exchange.rivals.iter().map(|&rival| self.update_cost(rival)).sum();
            1e-9 * (30 + 20 * exchange.shifts.len() + 4 * exchange.units.len()) as f64
                + 1.5 * rivals
        };
        numbers.iter().map(cost).sum()
    }

    /// The nominal seconds of one sweep of all lanes.
    pub fn sweep_cost(&self) -> f64 {
        self.sweep_cost
    }
}

/// The table of each of these classes, at the rate that `ln_load` gives it.
pub fn tables(
    network: &ProductForm,
    classes: impl Iterator<Item = usize>,
    ln_load: impl Fn(usize) -> f64,
    stop: &Stop,
) -> Result<Vec<Arc<Table>>> {
    let law = |class| CountLaw { ln_rate: ln_load(class), ..network.law(class) };
    let keys = classes.map(|class| (law(class).key(), top(network, class, ln_load(class))));
    share(keys, |key| key.1, |&(law, top)| Table::new(CountLaw::of_key(law), top), stop)
}

/// A table for each key, built once for equal keys. `entries` gives a table's size.
pub fn share<K: Copy + Eq + Hash + Sync, T: Send + Sync>(
    keys: impl Iterator<Item = K>,
    entries: impl Fn(&K) -> u32,
    build: impl Fn(&K) -> T + Sync,
    stop: &Stop,
) -> Result<Vec<Arc<T>>> {
    let (mut numbers, mut distinct) = (HashMap::new(), Vec::new());
    let mut number = |key| {
        *numbers.entry(key).or_insert_with(|| {
            distinct.push(key);
            distinct.len() - 1
        })
    };
    let numbered: Vec<usize> = keys.map(&mut number).collect();
    let total: f64 = distinct.iter().map(|key| f64::from(entries(key))).sum();
    if total > MOST_ENTRIES {
        return Err(Error::Method(
            format!(
                "sampling this network needs tables of {total:.1e} call counts, past the limit of \
             {MOST_ENTRIES:.0e}. With so many calls per class, 'reduced-load' is close to exact"
            )
            .into(),
        ));
    }
    let built =
        distinct.par_iter().with_min_len(8).map(|key| stop.check().map(|()| Arc::new(build(key))));
    let tables: Vec<Arc<T>> = built.collect::<Result<_>>()?;
    Ok(numbered.into_iter().map(|number| tables[number].clone()).collect())
}

/// The table in the cell, made first if need be. Two threads may both make it.
pub fn ensure<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    if let Some(value) = cell.get() {
        return Ok(value);
    }
    let value = make()?;
    Ok(cell.get_or_init(|| value))
}
