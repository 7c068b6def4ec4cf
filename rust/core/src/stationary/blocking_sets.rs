//! A link's blocking set holds the states in which it lacks room for calls of one width.

use std::ops::Range;

use crate::ProductForm;
use crate::lanes::{Lanes, Vector, math};
use crate::model::Hop;
use crate::model::sources::ln_tail_bound;

#[derive(Debug, Clone, Copy)]
pub struct BlockingSet {
    pub link: usize,
    pub width: u32,
    /// An upper bound on the log of its probability, whatever the other links do.
    pub ln_bound: f64,
}

/// The blocking sets of all hops, by link and then by ascending width.
#[derive(Debug)]
pub struct BlockingSets {
    sets: Vec<BlockingSet>,
    starts: Vec<usize>,
    /// The blocking set of each hop.
    pub of_hop: Vec<usize>,
}

impl std::ops::Deref for BlockingSets {
    type Target = [BlockingSet];

    fn deref(&self) -> &[BlockingSet] {
        &self.sets
    }
}

impl BlockingSet {
    /// The lanes whose state lies in the set.
    #[inline(always)]
    pub fn holds<V: Vector>(&self, spare: &[Lanes]) -> V::Mask {
        V::load(&spare[self.link]).less(V::splat(self.width as i32))
    }
}

/// The sums that a set keeps for each class: what it [`ceded`] and, unless every class is Poisson,
/// what it [`kept`] with the weights of [`super::congestion`].
pub fn columns_per_class(network: &ProductForm) -> usize {
    2 - usize::from(network.is_poisson())
}

impl BlockingSets {
    pub fn new(network: &ProductForm) -> Self {
        let (mut sets, mut starts) = (Vec::<BlockingSet>::new(), vec![0]);
        let mut of_hop = vec![0; network.hops().len()];
        for (link, most) in network.occupancy_bounds().into_iter().enumerate() {
            let traffic = network.offered(link);
            let mut users = network.users(link).to_vec();
            users.sort_by_key(|user| user.units);
            for users in users.chunk_by(|a, b| a.units == b.units) {
                users.iter().for_each(|user| of_hop[user.hop] = sets.len());
                let width = users[0].units;
                let ln_bound = match (network.capacities()[link] + 1).saturating_sub(width) {
                    0 => 0.0,
                    least if least > most => f64::NEG_INFINITY,
                    least => ln_tail_bound(&traffic, f64::from(least)),
                };
                sets.push(BlockingSet { link, width, ln_bound });
            }
            starts.push(sets.len());
        }
        Self { sets, starts, of_hop }
    }

    /// The numbers of a link's blocking sets.
    pub fn on_link(&self, link: usize) -> Range<usize> {
        self.starts[link]..self.starts[link + 1]
    }

    /// The numbers of the blocking sets on a class's route.
    pub fn of_class(
        &self,
        network: &ProductForm,
        class: usize,
    ) -> impl Iterator<Item = usize> + Clone {
        self.of_hop[network.hop_range(class)].iter().copied()
    }

    /// The links of a class's route whose bounds come within a factor of 20 of the largest.
    pub fn likeliest_links(
        &self,
        network: &ProductForm,
        class: usize,
    ) -> impl Iterator<Item = usize> {
        let own = self.of_class(network, class).map(|set| self[set]);
        let ln_top = own.clone().map(|set| set.ln_bound).fold(f64::NEG_INFINITY, f64::max);
        own.filter(move |set| set.ln_bound > ln_top - 3.0).map(|set| set.link)
    }

    /// For each blocking set that can occur, the wanted classes that it blocks, ascending.
    pub fn classes(&self, network: &ProductForm, wanted: &[bool]) -> Vec<Vec<usize>> {
        let mut classes = vec![Vec::new(); self.len()];
        for class in (0..network.classes()).filter(|&class| wanted[class]) {
            let possible = self.of_class(network, class).filter(|&s| self[s].ln_bound.is_finite());
            possible.for_each(|set| classes[set].push(class));
        }
        classes
    }

    /// Per hop, the value of its blocking set.
    pub fn by_hop(&self, by_set: &[f64]) -> Vec<f64> {
        self.of_hop.iter().map(|&set| by_set[set]).collect()
    }

    /// Per hop, the log of its blocking set's count. The bounds rank blocking sets that were never seen.
    pub fn ln_refusal(&self, counts: &[f64]) -> Vec<f64> {
        let ln_count = |&set: &usize| match counts[set] {
            0.0 => self[set].ln_bound - 20.0,
            count => count.ln(),
        };
        self.of_hop.iter().map(ln_count).collect()
    }
}

/// The number of links on the route that lack room.
#[inline(always)]
pub fn refusing<V: Vector>(route: &[Hop], spare: &[Lanes]) -> V {
    let mut links = V::splat(0);
    for hop in route {
        links = links.count(V::load(&spare[hop.link]).less(V::splat(hop.units as i32)));
    }
    links
}

/// The part of `weights` that belongs to the link known to refuse the class: all but [`ceded`].
#[inline(always)]
pub fn kept<V: Vector>(route: &[Hop], spare: &[Lanes], weights: V) -> f64 {
    let own = weights.div_f(refusing::<V>(route, spare).max(V::splat(1)).to_f());
    f64::from(math::total(&own.store()))
}

/// The part of `weights` that belongs to other links than the one known to refuse the class.
/// A state in which several links refuse it counts for each of them in equal part. Lanes of weight
/// zero do not matter.
#[inline(always)]
pub fn ceded<V: Vector>(route: &[Hop], spare: &[Lanes], weights: V) -> f64 {
    let refusing = refusing::<V>(route, spare);
    let shared = weights.only(V::splat(1).less(refusing));
    if !V::any(V::splat(0).less(shared)) {
        return 0.0;
    }
    let own = shared.div_f(refusing.max(V::splat(1)).to_f());
    f64::from(math::total(&shared.sub_f(own).store()))
}
