//! A strip is the set of states in which one link lacks room for calls of one width.

use std::ops::Range;

use crate::ProductForm;
use crate::lanes::{Lanes, Vector, vectorised};
use crate::model::sources::ln_tail_bound;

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

#[inline(always)]
fn count_on<V: Vector>(strips: &[Strip], spare: &[Lanes], counts: &mut [u32]) {
    for (strip, count) in strips.iter().zip(counts) {
        *count +=
            V::bits(V::load(&spare[strip.link]).less(V::splat(strip.width as i32))).count_ones();
    }
}

vectorised!(fn count(strips: &[Strip], spare: &[Lanes], counts: &mut [u32]) = count_on);

impl Strips {
    pub fn new(network: &ProductForm) -> Self {
        let (mut strips, mut starts) = (Vec::<Strip>::new(), vec![0]);
        let mut of_hop = vec![0; network.hops().len()];
        for (link, most) in network.occupancy_bounds().into_iter().enumerate() {
            let traffic = network.traffic(link);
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
    pub fn of_class(
        &self,
        network: &ProductForm,
        class: usize,
    ) -> impl Iterator<Item = usize> + Clone {
        self.of_hop[network.hop_range(class)].iter().copied()
    }

    /// For each strip that can occur, the wanted classes that it blocks, ascending.
    pub fn classes(&self, network: &ProductForm, wanted: &[bool]) -> Vec<Vec<usize>> {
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
