//! A *target* is one way of being blocked, with a *level* that says how near a state has come to it.

use std::collections::BTreeMap;

use itertools::Itertools;

use crate::Network;
use crate::model::sources::ln_tail_bound;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Level {
    /// The units held by all calls that share a link with the target's only class.
    Cluster,
    /// How few places are left for the target's classes. A class is blocked only if the classes
    /// before it are, like the widths of one pair of nodes from the widest down.
    Places,
    /// The link's occupancy.
    Link(usize),
}

/// A term of one class's blocking. A state in which several links refuse the class is shared
/// equally among their terms.
#[derive(Debug, Clone, Copy)]
pub struct Part {
    pub class: usize,
    /// The lowest occupancy at which the class can be blocked, if the level is an occupancy.
    pub occupancy: u32,
    /// The hop to blame, if there is only one.
    pub hop: Option<usize>,
    /// A bound on the term's logarithm.
    pub ln_bound: f64,
}

#[derive(Debug, Clone)]
pub struct Target {
    pub level: Level,
    /// In the order in which they come to be blocked.
    pub parts: Vec<Part>,
}

impl Target {
    /// The links that the level depends on, ascending.
    pub fn links(&self, network: &Network) -> Vec<usize> {
        if let Level::Link(link) = self.level {
            return vec![link];
        }
        let paths = self.parts.iter().flat_map(|part| network.paths(part.class));
        paths.flat_map(|path| network.links_that_bear_on(path)).sorted_unstable().dedup().collect()
    }
}

/// A target for each class, on its cluster.
pub fn cluster_targets(network: &Network, wanted: &[bool]) -> Vec<Target> {
    let ln_bounds = network.ln_blocking_bounds();
    let target = |class: usize| {
        let lacking = |hop: usize| {
            network.capacities()[network.hops()[hop].link] + 1 - network.need(class, hop)
        };
        let mut level = network.hop_range(class).map(lacking).min().unwrap_or(1);
        if network.policy().assigns_channels() {
            level = level.min(network.fewest_to_fragment(network.first_path(class)));
        }
        let parts = vec![Part { class, occupancy: level, hop: None, ln_bound: ln_bounds[class] }];
        Target { level: Level::Cluster, parts }
    };
    (0..network.classes()).filter(|&class| wanted[class]).map(target).collect()
}

/// Whether `narrow` has the same paths as `wide`, and needs no more on any of their links.
fn is_easier(network: &Network, narrow: usize, wide: usize) -> bool {
    let lengths = |class: usize| network.paths(class).map(|path| network.path(path).len());
    let is_less = |(own, other): (usize, usize)| {
        let (a, b) = (network.hops()[own], network.hops()[other]);
        a.link == b.link
            && a.units <= b.units
            && network.need(narrow, own) <= network.need(wide, other)
    };
    let mut paths = network.paths(narrow).zip(network.paths(wide));
    lengths(narrow).eq(lengths(wide))
        && network.hop_range(narrow).zip(network.hop_range(wide)).all(is_less)
        && network.interference().is_none_or(|own| paths.all(|(a, b)| own.is_easier(network, a, b)))
}

/// A target for each sequence of classes that block one after the other on the same paths. A class
/// whose sources may all be busy has a level of its own, and so a target too. So does a class that
/// calls move into, as it has scores of its own.
pub fn place_targets(network: &Network, wanted: &[bool]) -> Vec<Target> {
    let ln_bounds = network.ln_blocking_bounds();
    let mut by_route = BTreeMap::<Vec<usize>, Vec<usize>>::new();
    for class in (0..network.classes()).filter(|&class| wanted[class]) {
        let links = network.first_path(class).iter().map(|hop| hop.link);
        by_route.entry(links.collect()).or_default().push(class);
    }
    let mut targets = Vec::<Target>::new();
    for mut classes in by_route.into_values() {
        let needs = |&k: &usize| {
            network.hop_range(k).map(|hop| u64::from(network.need(k, hop))).sum::<u64>()
        };
        classes.sort_by_cached_key(|k| (network.paths(*k).len(), std::cmp::Reverse(needs(k))));
        let first = targets.len();
        for class in classes {
            let part = Part { class, occupancy: 0, hop: None, ln_bound: ln_bounds[class] };
            let comes_before = |target: &&mut Target| {
                let wide = target.parts[target.parts.len() - 1].class;
                let is_apart = |k| network.may_have_all_sources_busy(k) || network.is_moved_into(k);
                is_easier(network, class, wide) && !is_apart(class) && !is_apart(wide)
            };
            // Looking only at the latest few keeps this quick however many share a route.
            match targets[first..].iter_mut().rev().take(16).find(comes_before) {
                Some(target) => target.parts.push(part),
                None => targets.push(Target { level: Level::Places, parts: vec![part] }),
            }
        }
    }
    targets
}

/// A target for each link that can refuse a wanted class, or for each occupancy at which it does.
/// Each class must have one path, on which units are only counted.
pub fn link_targets(network: &Network, wanted: &[bool], by_level: bool) -> Vec<Target> {
    let mut targets = Vec::new();
    for (link, most) in network.occupancy_bounds().into_iter().enumerate() {
        let users = network.users(link).iter().filter(|user| wanted[user.class]);
        let parts = users.map(|user| Part {
            class: user.class,
            occupancy: network.capacities()[link] + 1 - user.units - network.reserve(user.class),
            hop: Some(user.hop),
            ln_bound: 0.0,
        });
        let mut parts: Vec<_> = parts.filter(|part| part.occupancy <= most).collect();
        parts.sort_by_key(|part| part.occupancy);
        let traffic = network.offered(link);
        for alike in parts.chunk_by_mut(|a, b| a.occupancy == b.occupancy) {
            let ln_bound = ln_tail_bound(&traffic, f64::from(alike[0].occupancy));
            alike.iter_mut().for_each(|part| part.ln_bound = ln_bound);
        }
        let chunks = parts.chunk_by(|a, b| a.occupancy == b.occupancy || !by_level);
        targets
            .extend(chunks.map(|parts| Target { level: Level::Link(link), parts: parts.to_vec() }));
    }
    targets
}
