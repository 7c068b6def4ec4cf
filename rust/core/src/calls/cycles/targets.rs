//! The ways of being blocked, each with a level that says how near a state has come to it.

use crate::Network;
use crate::logs::ln_sum;
use crate::model::sources::ln_tail_bound;
use crate::run::Setup;

#[derive(Debug, Clone, Copy)]
pub enum Level {
    /// The units held by all calls that share a link with the class.
    Cluster(usize),
    /// The places in the spectrum that are closed to the class.
    Places(usize),
    /// The link's occupancy.
    Link(usize),
}

/// A term of one class's blocking. A state in which several links refuse the class is shared
/// equally among their terms.
#[derive(Debug, Clone, Copy)]
pub struct Summand {
    pub class: usize,
    /// The lowest level at which the class can be blocked.
    pub level: u32,
    /// The hop to blame, if there is only one.
    pub hop: Option<usize>,
    /// A bound on the term's logarithm.
    pub ln_bound: f64,
}

#[derive(Debug, Clone)]
pub struct Target {
    pub function: Level,
    /// By ascending level.
    pub parts: Vec<Summand>,
}

/// A target for each class, whose level is the occupancy of its cluster or its closed places.
pub fn class_targets(setup: Setup, by_cluster: bool) -> Vec<Target> {
    let (network, assigns_channels) = (setup.network, setup.network.policy().assignment.is_some());
    // No link holds more than if all its calls were as wide as the widest.
    let widest = |link| {
        let traffic = network.traffic(link).into_iter();
        traffic.fold((0.0, 1), |(load, _), (units, more)| (load + more.exp(), units))
    };
    let widest: Vec<_> = (0..network.links()).map(widest).collect();
    let ln_bound = |class: usize| {
        let route = network.first_path(class);
        let fullest =
            blocking_occupancy(network, class, assigns_channels).div_ceil(route.len() as u32);
        let carrying = route.iter().map(|hop| widest[hop.link]).filter(|(load, _)| *load > 0.0);
        ln_sum(
            carrying.map(|(load, units)| ln_tail_bound(&[(units, load.ln())], f64::from(fullest))),
        )
        .min(0.0)
    };
    let own = |class: usize| {
        let (function, level) = match by_cluster {
            true => (Level::Cluster(class), blocking_occupancy(network, class, assigns_channels)),
            // A class has as many places as there are occupancies that admit it.
            false => (Level::Places(class), blocking_occupancy(network, class, false)),
        };
        Target {
            function,
            parts: vec![Summand { class, level, hop: None, ln_bound: ln_bound(class) }],
        }
    };
    (0..network.classes()).filter(|&class| setup.wanted[class]).map(own).collect()
}

/// The fewest units that the cluster of a blocked class can hold.
fn blocking_occupancy(network: &Network, class: usize, assigns_channels: bool) -> u32 {
    let route = network.first_path(class).iter();
    let fullest = route.map(|hop| network.capacities()[hop.link] + 1 - hop.units).min();
    let occupancy = fullest.unwrap_or(1) - network.reserve(class);
    if assigns_channels {
        occupancy.div_ceil(network.first_path(class)[0].units)
    } else {
        occupancy
    }
}

/// A target for each link that can refuse a wanted class, or for each occupancy at which it does.
pub fn link_targets(network: &Network, wanted: &[bool], by_level: bool) -> Vec<Target> {
    let mut targets = Vec::new();
    for (link, most) in network.occupancy_bounds().into_iter().enumerate() {
        let users = network.users(link).iter().filter(|user| wanted[user.class]);
        let parts = users.map(|user| Summand {
            class: user.class,
            level: network.capacities()[link] + 1 - user.units - network.reserve(user.class),
            hop: Some(user.hop),
            ln_bound: 0.0,
        });
        let mut parts: Vec<_> = parts.filter(|part| part.level <= most).collect();
        parts.sort_by_key(|part| part.level);
        let traffic = network.traffic(link);
        for alike in parts.chunk_by_mut(|a, b| a.level == b.level) {
            let ln_bound = ln_tail_bound(&traffic, f64::from(alike[0].level));
            alike.iter_mut().for_each(|part| part.ln_bound = ln_bound);
        }
        let chunks = parts.chunk_by(|a, b| a.level == b.level || !by_level);
        targets.extend(
            chunks.map(|parts| Target { function: Level::Link(link), parts: parts.to_vec() }),
        );
    }
    targets
}
