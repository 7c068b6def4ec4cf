//! How far a class with several paths, or with channels to assign, is from being blocked.
//!
//! The distance counts what other calls must yet fill: the places on all its paths. A call that
//! lands in a run of places closes as many as it is wide, but it takes a whole call to close even a
//! run of one. So each run counts for a call's width more. Where units are only counted, each is a
//! like step towards blocking.

use std::ops::Range;

use super::kinds::Target;
use crate::Network;
use crate::calls::policy::{AnyRules, Paths, Rules};

/// Small networks have their distances stretched to about so many levels, so that rounding hides
/// no step.
const FEWEST_LEVELS: f32 = 32.0;
/// Classes of like width have nearly the same places. So a target's classes are measured only
/// often enough that each is no more than so many times as wide as the next.
const WIDTH_RATIO: f64 = 2.0;

/// Of the terms that a level aims at, each has this weight beside the next narrower one. The narrowest
/// class is the rarest, and takes most of the work.
const WIDER_WEIGHT: f32 = 0.5;

/// One of the classes whose distances are added up.
struct Term {
    paths: Range<usize>,
    /// Where units are only counted: per path, each link, its need, and what one unit is worth.
    hops: Vec<Vec<(usize, u32, f32)>>,
    /// Which of the target's parts it is.
    part: usize,
    weight: f32,
    /// Its distance in the empty network, and the weighted sum of those of the narrower terms.
    most: f32,
    rest: f32,
}

/// The distance of one state.
#[derive(Clone, Copy)]
pub struct Measured {
    pub whole: u32,
    /// The same with the terms after the first that has a place taken as in the empty network.
    pub by_stages: u32,
    /// Whether the widest class has a place.
    pub is_open: bool,
}

pub struct Distance {
    /// The target's widest class comes first.
    terms: Vec<Term>,
    /// The places that a run counts for, beside its own.
    per_run: f32,
    /// See [`super::Importance::new`]. The terms of later parts are taken by stages.
    aimed_parts: usize,
    stretch: f32,
    /// The distance of the empty network.
    pub most: u32,
}

/// Per link, the units that are usually spare. A small idle link has few, yet may be further from
/// full than a large busy one, so units are counted as shares of this.
pub fn headroom(network: &Network) -> Vec<f32> {
    let of = |link: usize| {
        let (mut mean, mut variance) = (0.0, 0.0);
        for user in
            network.users(link).iter().filter(|user| user.path == network.paths(user.class).start)
        {
            let (load, units) = (network.loads()[user.class], f64::from(user.units));
            (mean, variance) = (mean + load * units, variance + load * units * units);
        }
        let capacity = f64::from(network.capacities()[link]);
        (capacity - mean).max(variance.sqrt().min(capacity)).max(1.0) as f32
    };
    (0..network.links()).map(of).collect()
}

impl Distance {
    /// `width` is the mean of the calls that cross the target's paths.
    pub fn new(
        paths: &Paths,
        target: &Target,
        width: f64,
        headroom: &[f32],
        aimed_parts: usize,
    ) -> Self {
        let network = &*paths.network;
        let classes = || target.parts.iter().map(|part| part.class);
        let all_hops = classes().flat_map(|class| &network.hops()[network.hop_range(class)]);
        let roomiest = all_hops.map(|hop| headroom[hop.link]).fold(1.0, f32::max);
        let term = |part: usize| {
            let class = target.parts[part].class;
            let describe = |hop: usize| {
                let link = network.hops()[hop].link;
                (link, network.need(class, hop), (roomiest / headroom[link]).min(64.0))
            };
            let counted = network.paths(class).filter(|_| paths.words == 0);
            let hops = counted.map(|path| network.path_hops(path).map(describe).collect());
            Term {
                paths: network.paths(class),
                hops: hops.collect(),
                part,
                weight: 1.0,
                most: f32::MAX,
                rest: 0.0,
            }
        };
        let need = |class: usize| f64::from(network.need(class, network.hop_range(class).start));
        let (all, mut index): (Vec<_>, _) = (classes().collect(), 0);
        let mut terms = vec![term(0)];
        while index + 1 < all.len() {
            let alike =
                all[index + 1..].iter().take_while(|&&k| WIDTH_RATIO * need(k) >= need(all[index]));
            let last = if index + 1 < aimed_parts { aimed_parts - 1 } else { all.len() - 1 };
            index = last.min(index + alike.count().max(1));
            terms.push(term(index));
        }
        let per_run = (width - 1.0).max(0.0) as f32;
        let (mut distance, empty) =
            (Self { terms, per_run, aimed_parts, stretch: 1.0, most: 0 }, paths.empty());
        let mut sum = 0.0;
        for index in (0..distance.terms.len()).rev() {
            let most = distance.of_term::<AnyRules>(&distance.terms[index], paths, &empty);
            (distance.terms[index].most, distance.terms[index].rest) = (most, sum);
            let later =
                distance.terms[index + 1..].iter().filter(|own| own.part < aimed_parts).count();
            distance.terms[index].weight = WIDER_WEIGHT.powi(later as i32);
            sum += distance.terms[index].weight * most;
        }
        if paths.words == 0 && network.paths(all[0]).len() > 1 {
            distance.stretch = (FEWEST_LEVELS * distance.terms.len() as f32 / sum).clamp(1.0, 8.0);
        }
        Self { most: distance.of::<AnyRules>(paths, &empty).whole, ..distance }
    }

    #[inline(always)]
    pub fn of<R: Rules>(&self, paths: &Paths, room: &[u64]) -> Measured {
        let (mut sum, mut by_stages, mut is_open) = (0.0, 0.0, true);
        for term in &self.terms {
            let own = term.weight * self.of_term::<R>(term, paths, room);
            (sum, is_open) = (sum + own, is_open & (own > 0.0));
            if by_stages == 0.0 && own > 0.0 {
                by_stages = own + term.rest;
            }
            if term.part + 1 >= self.aimed_parts && own > 0.0 {
                sum += term.rest;
                break;
            }
        }
        let [whole, by_stages] = [sum, by_stages].map(|own| (own * self.stretch) as u32);
        Measured { whole, by_stages, is_open }
    }

    #[inline(always)]
    fn of_term<R: Rules>(&self, term: &Term, paths: &Paths, room: &[u64]) -> f32 {
        if paths.words > 0 {
            let [places, runs] = R::openings(paths, room, term.paths.clone());
            return (places as f32 + self.per_run * runs as f32).min(term.most);
        }
        let mut units = 0.0;
        for hops in &term.hops {
            let mut least = f32::INFINITY;
            for &(link, need, worth) in hops {
                let spare = (room[link] as u32 + 1).saturating_sub(need) as f32 * worth;
                least = if spare < least { spare } else { least };
            }
            units += least;
        }
        units
    }

    /// The greatest distance by stages that a state can have while it blocks this part of the target.
    pub fn when_blocked(&self, part: usize) -> u32 {
        let last_closed = self.terms.iter().rfind(|term| term.part <= part);
        last_closed.map_or(self.most, |term| (term.rest * self.stretch).ceil() as u32)
    }
}
