//! The parts of a network whose calls never affect one another.

use itertools::Itertools;

use crate::Network;
use crate::exact::roots;
use crate::model::{Assignment, Features, Hop};

/// The classes of each part, ascending. A class that is never carried ties no links together, unless it is
/// `wanted`: its blocking then depends on all of them at once.
pub fn independent_parts(network: &Network, wanted: &[bool]) -> Vec<Vec<usize>> {
    let classes = (0..network.classes())
        .filter(|&k| network.is_carried(k) || network.is_moved_into(k) || wanted[k]);
    let Features {
        has_user_rule,
        // See `links_that_bear_on`.
        has_interference: _,
        // These look only at the class's own paths and calls.
        has_alternates: _,
        has_reserves: _,
        assigns_channels: _,
        has_random_choices: _,
        has_sources_or_bursts: _,
        // A move ties the links of its two classes together.
        has_moves: _,
    } = network.features();
    // Most-used counts busy channels on every link, and a user's rule may look at any link.
    let sees_every_link =
        has_user_rule || network.policy().assignment == Some(Assignment::MostUsed);
    let hops = |class: usize| &network.hops()[network.hop_range(class)];
    let bearing = |class: usize| {
        let links = network.paths(class).flat_map(|path| network.links_that_bear_on(path));
        links.map(|link| Hop { link, units: 0 }).collect_vec()
    };
    let moves =
        classes.clone().filter(|&k| network.is_carried(k)).flat_map(|k| network.moves_from(k));
    let moves = moves.map(|own| vec![hops(own.from)[0], hops(own.to)[0]]);
    let ties = classes.clone().map(bearing).chain(moves).collect_vec();
    let roots = roots(network.links(), ties.iter().map(Vec::as_slice));
    let root = |&class: &usize| if sees_every_link { 0 } else { roots[hops(class)[0].link] };
    let classes = classes.sorted_by_key(root).collect_vec();
    classes.chunk_by(|a, b| root(a) == root(b)).map(<[_]>::to_vec).collect()
}
