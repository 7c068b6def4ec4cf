//! A strip is the set of states in which one link lacks room for calls of one width.

use std::ops::Range;

use crate::Network;
use crate::lanes::{Lanes, Vector, vectorised};

#[derive(Debug, Clone, Copy)]
pub struct Strip {
    pub link: usize,
    pub width: u32,
    /// An upper bound on the log of its probability, whatever the other links do.
    pub ln_bound: f64,
}

/// The strips of all hops, by link and then by ascending width.
#[derive(Debug)]
pub struct Strips {
    strips: Vec<Strip>,
    starts: Vec<usize>,
    /// The strip of each hop.
    pub of_hop: Vec<usize>,
}

impl std::ops::Deref for Strips {
    type Target = [Strip];

    fn deref(&self) -> &[Strip] {
        &self.strips
    }
}

/// The tilt per unit at which Poisson traffic, as `(width, ln load)`, has this mean occupancy.
pub fn saddle(traffic: &[(u32, f64)], occupancy: f64) -> f64 {
    // The log of the mean is convex, so Newton's steps from above never overshoot.
    let ln_mean = |&(width, ln_load): &(u32, f64), tilt: f64| {
        ln_load + f64::from(width).ln() + tilt * f64::from(width)
    };
    let alone = |pair: &(u32, f64)| (occupancy.ln() - ln_mean(pair, 0.0)) / f64::from(pair.0);
    let mut tilt = traffic.iter().map(alone).fold(f64::INFINITY, f64::min);
    for _ in 0..50 {
        let (mut mean, mut slope) = (0.0, 0.0);
        for pair in traffic {
            let part = ln_mean(pair, tilt).exp();
            (mean, slope) = (mean + part, slope + part * f64::from(pair.0));
        }
        let excess = (mean / occupancy).ln();
        if excess.is_nan() || excess < 1e-6 {
            break;
        }
        tilt -= excess * mean / slope;
    }
    tilt
}

/// Chernoff's bound on the log probability that Poisson traffic takes this many units or more.
fn ln_tail_bound(traffic: &[(u32, f64)], occupancy: f64) -> f64 {
    let tilt = saddle(traffic, occupancy).max(0.0);
    let growth =
        |&(width, ln_load): &(u32, f64)| (ln_load + tilt * f64::from(width)).exp() - ln_load.exp();
    traffic.iter().map(growth).sum::<f64>() - tilt * occupancy
}

/// The carried classes' total load for each of their widths on the link, as `(width, ln load)`.
pub fn traffic(network: &Network, link: usize) -> Vec<(u32, f64)> {
    let carried = network.users(link).iter().filter(|user| network.is_carried(user.class));
    let mut loads: Vec<(u32, f64)> =
        carried.map(|user| (user.units, network.loads()[user.class])).collect();
    loads.sort_by_key(|pair| pair.0);
    let total = |run: &[(u32, f64)]| (run[0].0, run.iter().map(|pair| pair.1).sum::<f64>().ln());
    loads.chunk_by(|a, b| a.0 == b.0).map(total).collect()
}

#[inline(always)]
fn count_on<V: Vector>(strips: &[Strip], spare: &[Lanes], counts: &mut [u32]) {
    for (strip, count) in strips.iter().zip(counts) {
        *count +=
            V::bits(V::load(&spare[strip.link]).less(V::splat(strip.width as i32))).count_ones();
    }
}

vectorised!(fn count(strips: &[Strip], spare: &[Lanes], counts: &mut [u32]) = count_on);

impl Strips {
    pub fn new(network: &Network) -> Self {
        let (mut strips, mut starts) = (Vec::<Strip>::new(), vec![0]);
        let mut of_hop = vec![0; network.hops().len()];
        for (link, most) in network.occupancy_bounds().into_iter().enumerate() {
            let traffic = traffic(network, link);
            let mut users = network.users(link).to_vec();
            users.sort_by_key(|user| user.units);
            for users in users.chunk_by(|a, b| a.units == b.units) {
                users.iter().for_each(|user| of_hop[user.hop] = strips.len());
                let width = users[0].units;
                // The calls in progress are a subset of those offered, whose number is Poisson.
                let ln_bound = match (network.capacities()[link] + 1).saturating_sub(width) {
                    0 => 0.0,
                    least if least > most => f64::NEG_INFINITY,
                    least => ln_tail_bound(&traffic, f64::from(least)),
                };
                strips.push(Strip { link, width, ln_bound });
            }
            starts.push(strips.len());
        }
        Self { strips, starts, of_hop }
    }

    /// The numbers of a link's strips.
    pub fn on_link(&self, link: usize) -> Range<usize> {
        self.starts[link]..self.starts[link + 1]
    }

    /// The numbers of the strips on a class's route.
    pub fn of_class(&self, network: &Network, class: usize) -> impl Iterator<Item = usize> + Clone {
        self.of_hop[network.hop_range(class)].iter().copied()
    }

    /// For each strip that can occur, the wanted classes that it blocks, ascending.
    pub fn classes(&self, network: &Network, wanted: &[bool]) -> Vec<Vec<usize>> {
        let mut classes = vec![Vec::new(); self.len()];
        for class in (0..network.classes()).filter(|&class| wanted[class]) {
            let possible = self.of_class(network, class).filter(|&s| self[s].ln_bound.is_finite());
            possible.for_each(|strip| classes[strip].push(class));
        }
        classes
    }

    /// Adds the number of lanes that lie in each strip.
    pub fn count(&self, spare: &[Lanes], counts: &mut [u32]) {
        count(self, spare, counts);
    }

    /// Per hop, the log of its strip's count. The bounds rank strips that were never seen.
    pub fn ln_refusal(&self, counts: &[f64]) -> Vec<f64> {
        let ln_count = |&strip: &usize| match counts[strip] {
            0.0 => self[strip].ln_bound - 20.0,
            count => count.ln(),
        };
        self.of_hop.iter().map(ln_count).collect()
    }
}
