//! The most likely state of a network, and the most likely state in each blocking set.
//!
//! Each maximises Stirling's form of the product form under linear constraints. Its dual gives
//! every link a price, and the state is the loads twisted by `exp(-price * units)` on each hop.
//! The bounds that follow hold at any prices, however early the search stopped.

use std::collections::VecDeque;

use itertools::Itertools;
use rayon::prelude::*;

use super::blocking_sets::{BlockingSet, BlockingSets};
use crate::exact::gcd;
use crate::model::sources::saddle;
use crate::run::Stop;
use crate::{Error, Message, ProductForm, Result};

/// For a twist, a mean occupancy within this many deviations of its aim is as good as on it.
const CLOSE_ENOUGH: f64 = 0.02;
/// Hops to visit in all searches together, and the most passes over the network in one.
const ALLOWANCE: (usize, usize) = (100_000_000, 400);
/// The most pairs of a blocking set and a class on its link.
const MOST_PAIRS: usize = 20_000_000;

/// `price * (spare - slack)` is the link's part in the log of how far a state's likelihood ratio
/// lies below the bound.
#[derive(Debug, Clone, Copy)]
pub struct Price {
    pub link: usize,
    pub price: f64,
    /// The spare units at which the ratio is largest.
    pub slack: u32,
}

/// A most likely state, as its difference from another.
#[derive(Debug, Default)]
pub struct Mode {
    /// The classes that differ and their log calls, by ascending class.
    pub ln_calls: Vec<(usize, f64)>,
    /// The new prices, and the negatives of those that they replace.
    pub prices: Vec<Price>,
    /// The gain in the bound on the log of the summed weights of the states.
    pub ln_bound: f64,
    /// The gain in the bound on the log weight of any one state.
    pub ln_peak: f64,
    /// The price of the blocking set's own link: negative if its occupancy had to be raised.
    pub own: Option<Price>,
}

/// The most likely state of all.
#[derive(Debug, Clone)]
pub struct Centre {
    pub ln_calls: Vec<f64>,
    pub calls: Vec<f64>,
    prices: Vec<f64>,
    /// Per link, the highest occupancy there can be, and a divisor of every occupancy.
    tops: Vec<(u32, u32)>,
}

/// The log of the largest Poisson weight `load^n / n!`.
fn ln_peak(ln_load: f64) -> f64 {
    let calls = ln_load.exp().floor();
    if calls == 0.0 { 0.0 } else { calls * ln_load - libm::lgamma(calls + 1.0) }
}

impl Centre {
    pub fn new(network: &ProductForm, stop: &Stop) -> Result<Self> {
        Self::within(network, CLOSE_ENOUGH, stop)
    }

    fn within(network: &ProductForm, tolerance: f64, stop: &Stop) -> Result<Self> {
        let load = |class| if network.is_carried(class) { network.loads()[class] } else { 0.0 };
        let calls: Vec<f64> = (0..network.classes()).map(load).collect();
        let top = |(link, most): (usize, u32)| {
            let carried = network.users(link).iter().filter(|user| calls[user.class] > 0.0);
            let step = carried.fold(0, |step, user| gcd(user.units.into(), step)).max(1) as u32;
            (most - most % step, step)
        };
        let offered = Self {
            tops: network.occupancy_bounds().into_iter().enumerate().map(top).collect(),
            ln_calls: calls.iter().map(|calls| calls.ln()).collect(),
            prices: vec![0.0; network.links()],
            calls,
        };
        let mut search = Search::new(network, &offered, tolerance, 1);
        (0..network.links()).for_each(|link| search.enqueue(link));
        search.settle(stop)?;
        Ok(search.state)
    }

    /// The links that have a price.
    pub fn prices(&self, network: &ProductForm) -> Vec<Price> {
        let priced = (0..network.links()).filter(|&link| self.prices[link] != 0.0);
        priced.map(|link| self.price(network, link, 0)).collect()
    }

    fn price(&self, network: &ProductForm, link: usize, least: u32) -> Price {
        let anchor = if self.prices[link] < 0.0 { least } else { self.tops[link].0 };
        Price { link, price: self.prices[link], slack: network.capacities()[link] - anchor }
    }

    /// An upper bound on the log weight of any state.
    pub fn ln_peak(&self) -> f64 {
        let paid = self.prices.iter().zip(&self.tops).map(|(price, top)| price * f64::from(top.0));
        self.ln_calls.iter().copied().map(ln_peak).chain(paid).sum()
    }

    /// The mode of each blocking set that a wanted class has, unless no state lies in the blocking set.
    pub fn modes(
        &self,
        network: &ProductForm,
        sets: &BlockingSets,
        wanted: &[bool],
        stop: &Stop,
    ) -> Result<Vec<Option<Mode>>> {
        let mut needed = vec![None; sets.len()];
        for class in (0..network.classes()).filter(|&class| wanted[class]) {
            for &set in &sets.of_hop[network.hop_range(class)] {
                needed[set] = Some(sets[set]);
            }
        }
        let users = needed.iter().flatten().map(|set| network.users(set.link).len());
        if users.clone().sum::<usize>() > MOST_PAIRS {
            return Err(Error::Method(
                "this network has too many different bandwidths on busy links to find the most \
                 likely blocking state of each. Ask for fewer classes, or use 'auto'"
                    .into(),
            ));
        }
        let searches = users.count();
        let find = |search: &mut Search, set: &Option<BlockingSet>| match set {
            Some(set) => search.mode(set, stop),
            None => Ok(None),
        };
        let start = || Search::new(network, self, CLOSE_ENOUGH, searches);
        needed.par_iter().with_min_len(8).map_init(start, find).collect()
    }
}

/// Coordinate descent on the dual, which looks only at links whose traffic has changed.
struct Search<'a> {
    network: &'a ProductForm,
    origin: &'a Centre,
    state: Centre,
    /// The blocking set's link, and its least occupancy in the blocking set.
    pinned: Option<(usize, u32)>,
    queue: VecDeque<usize>,
    is_queued: Vec<bool>,
    moved: Vec<usize>,
    tolerance: f64,
    allowance: usize,
}

impl<'a> Search<'a> {
    fn new(network: &'a ProductForm, origin: &'a Centre, tolerance: f64, searches: usize) -> Self {
        let passes = ALLOWANCE.1 * network.hops().len().max(1000);
        Self {
            network,
            origin,
            state: origin.clone(),
            pinned: None,
            queue: VecDeque::new(),
            is_queued: vec![false; network.links()],
            moved: Vec::new(),
            tolerance,
            allowance: passes.min(ALLOWANCE.0 / searches.max(1)),
        }
    }

    fn enqueue(&mut self, link: usize) {
        if !std::mem::replace(&mut self.is_queued[link], true) {
            self.queue.push_back(link);
        }
    }

    fn least(&self, link: usize) -> u32 {
        self.pinned.filter(|pinned| pinned.0 == link).map_or(0, |pinned| pinned.1)
    }

    /// Gives the link its best price at the others' prices. Returns the hops visited.
    fn update(&mut self, link: usize) -> usize {
        let (network, old) = (self.network, self.state.prices[link]);
        let users = network.users(link);
        let (least, top) = (f64::from(self.least(link)), f64::from(self.state.tops[link].0));
        let (mut mean, mut variance) = (0.0, 0.0);
        for user in users {
            let units = self.state.calls[user.class] * f64::from(user.units);
            (mean, variance) = (mean + units, variance + units * f64::from(user.units));
        }
        let free = if old < 0.0 { least } else { mean.clamp(least, top) };
        let aim = if old > 0.0 { top } else { free };
        if (mean - aim).abs() <= self.tolerance * variance.sqrt() + 2e-6 * aim {
            return users.len();
        }
        let carried = users.iter().filter(|user| network.is_carried(user.class));
        let traffic: Vec<(u32, f64)> =
            carried.map(|user| (user.units, self.state.ln_calls[user.class])).collect();
        let price_for = |occupancy: f64| old - saddle(&traffic, occupancy);
        let new = match price_for(top) {
            price if price >= 0.0 => price,
            _ if least > 0.0 => price_for(least).min(0.0),
            _ => 0.0,
        };
        self.state.prices[link] = new;
        self.moved.push(link);
        let mut visited = 8 * users.len();
        for user in users {
            self.state.ln_calls[user.class] -= (new - old) * f64::from(user.units);
            self.state.calls[user.class] = self.state.ln_calls[user.class].exp();
            for hop in network.route(user.class).iter().filter(|hop| hop.link != link) {
                self.enqueue(hop.link);
                visited += 1;
            }
        }
        visited
    }

    fn settle(&mut self, stop: &Stop) -> Result<()> {
        // Whatever the allowance, the links that were queued at the start get their turn.
        let (mut owed, mut visited) = (self.queue.len(), 0);
        while let Some(link) = self.queue.pop_front() {
            self.is_queued[link] = false;
            if owed > 0 || visited < self.allowance {
                stop.check()?;
                visited += self.update(link);
                owed = owed.saturating_sub(1);
            }
        }
        Ok(())
    }

    /// Finds the blocking set's mode, and goes back to the origin.
    fn mode(&mut self, set: &BlockingSet, stop: &Stop) -> Result<Option<Mode>> {
        let (network, origin) = (self.network, self.origin);
        let (top, step) = origin.tops[set.link];
        let least = (network.capacities()[set.link] + 1).saturating_sub(set.width);
        if least.next_multiple_of(step) > top {
            return Ok(None);
        }
        self.pinned = Some((set.link, least.next_multiple_of(step)));
        self.moved = vec![set.link];
        self.enqueue(set.link);
        self.settle(stop)?;

        let mut mode = Mode::default();
        let mut classes = Vec::new();
        for link in self.moved.iter().copied().sorted_unstable().dedup() {
            let new = self.state.price(network, link, self.least(link));
            let old = origin.price(network, link, 0);
            let both = [new, Price { price: -old.price, ..old }];
            mode.prices.extend(both.into_iter().filter(|price| price.price != 0.0));
            mode.own = mode.own.or((link == set.link).then_some(new));
            classes.extend(network.users(link).iter().map(|user| user.class));
            self.state.prices[link] = old.price;
        }
        let paid =
            |price: &Price| price.price * f64::from(network.capacities()[price.link] - price.slack);
        mode.ln_bound = mode.prices.iter().map(paid).sum();
        mode.ln_peak = mode.ln_bound;
        for class in
            classes.into_iter().filter(|&k| network.is_carried(k)).sorted_unstable().dedup()
        {
            let (new, old) = (self.state.ln_calls[class], origin.ln_calls[class]);
            mode.ln_calls.push((class, new));
            mode.ln_bound += self.state.calls[class] - origin.calls[class];
            mode.ln_peak += ln_peak(new) - ln_peak(old);
            (self.state.ln_calls[class], self.state.calls[class]) = (old, origin.calls[class]);
        }
        Ok(Some(mode))
    }
}

/// The calls of each class in the most likely state that blocks `class`, as real numbers.
pub fn most_likely_blocking_state(
    network: &ProductForm,
    class: usize,
    stop: &Stop,
) -> Result<Vec<f64>> {
    if !network.is_poisson() {
        let reason = "the most likely blocking state is found for Poisson arrivals only, with no sources or peakedness";
        return Err(Error::Method(reason.into()));
    }
    let centre = Centre::within(network, 0.0, stop)?;
    let mut search = Search::new(network, &centre, 0.0, network.route(class).len());
    let mut best: Option<Mode> = None;
    for hop in network.route(class) {
        let mode =
            search.mode(&BlockingSet { link: hop.link, width: hop.units, ln_bound: 0.0 }, stop)?;
        best = best.into_iter().chain(mode).max_by(|a, b| a.ln_bound.total_cmp(&b.ln_bound));
    }
    let best = best.ok_or_else(|| Error::Method(Message::from("no state blocks ").class(class)))?;
    let mut calls = centre.calls.clone();
    for (class, ln_calls) in best.ln_calls {
        calls[class] = ln_calls.exp();
    }
    Ok(calls)
}
