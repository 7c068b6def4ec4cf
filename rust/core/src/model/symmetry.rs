//! Classes that must have the same blocking, because renumbering the links and classes takes one to
//! the other and leaves the network as it was. Rings, grids and full meshes have many.
//!
//! Renumberings are found by colour refinement with individualisation (McKay and Piperno,
//! "Practical Graph Isomorphism, II"), with no backtracking. So some may be missed, but each that is
//! used has been checked.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use itertools::Itertools;

use super::features::Features;
use super::interference::Interference;
use super::network::Network;

/// Visits to a hop, after which the search ends with what it has.
const MOST_STEPS: usize = 20_000_000;

/// For each class and hop, the lowest class or hop that is known to be its equal.
pub struct Orbits {
    pub classes: Vec<usize>,
    pub hops: Vec<usize>,
}

/// A colour for each link, and then for each class.
type Colours = Vec<u64>;

/// `DefaultHasher::new` has fixed keys, but may change with the compiler. That cannot change a
/// result, as colours are only ever compared for equality.
fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

fn mix(colour: u64, other: u64) -> u64 {
    let sum = (colour ^ other.rotate_left(29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (sum ^ sum >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

fn cells(colours: &[u64]) -> BTreeMap<u64, Vec<usize>> {
    let mut cells = BTreeMap::<_, Vec<_>>::new();
    colours
        .iter()
        .enumerate()
        .for_each(|(index, &colour)| cells.entry(colour).or_default().push(index));
    cells
}

fn root(lowest: &[usize], mut index: usize) -> usize {
    while lowest[index] != index {
        index = lowest[index];
    }
    index
}

fn join(lowest: &mut [usize], a: usize, b: usize) {
    let roots = [root(lowest, a), root(lowest, b)];
    for index in [a, b, roots[0], roots[1]] {
        lowest[index] = roots[0].min(roots[1]);
    }
}

/// Where a renumbering takes each link and then each class, and each hop.
struct Renumbering {
    image: Vec<usize>,
    hops: Vec<usize>,
}

struct Search<'a> {
    network: &'a Network,
    /// All that tells links or classes apart, but for their paths.
    labels: Vec<[u64; 5]>,
    steps: usize,
}

impl Search<'_> {
    /// Tells links and classes apart by the colours of their neighbours, until that splits no more.
    fn refine(&mut self, colours: &mut Colours) -> Option<()> {
        let (network, links, mut distinct) = (self.network, self.network.links(), 0);
        loop {
            self.steps = self.steps.checked_sub(network.hops().len() + 8 * colours.len())?;
            let mut next: Colours = colours.iter().map(|&colour| mix(colour, 1)).collect();
            for class in 0..network.classes() {
                for (rank, path) in network.paths(class).enumerate() {
                    let hops = network.path(path).iter();
                    let sum = hops
                        .clone()
                        .map(|hop| mix(colours[hop.link], hop.units.into()))
                        .fold(0, u64::wrapping_add);
                    let own = mix(mix(colours[links + class], rank as u64), sum);
                    next[links + class] = mix(next[links + class], own);
                    hops.for_each(|hop| {
                        next[hop.link] = next[hop.link].wrapping_add(mix(own, hop.units.into()))
                    });
                }
            }
            for own in (0..network.classes()).flat_map(|class| network.moves_from(class)) {
                self.steps = self.steps.checked_sub(2)?;
                let (from, to, chance) = (links + own.from, links + own.to, own.chance.to_bits());
                next[from] = next[from].wrapping_add(mix(colours[to], chance));
                next[to] = next[to].wrapping_add(mix(colours[from], !chance));
            }
            colours.clone_from(&next);
            next.sort_unstable();
            next.dedup();
            if std::mem::replace(&mut distinct, next.len()) >= next.len() {
                return Some(());
            }
        }
    }

    /// The image of each hop, if taking each index to its `image` leaves the network as it was.
    fn check(&self, image: &[usize]) -> Option<Vec<usize>> {
        let (network, links) = (self.network, self.network.links());
        (0..image.len())
            .all(|index| self.labels[index] == self.labels[image[index]])
            .then_some(())?;
        let interference = network.interference();
        let keeps_neighbours = |own: &Interference, link: usize| {
            own.beside(link).map(|other| image[other]).sorted().eq(own.beside(image[link]))
        };
        interference
            .is_none_or(|own| (0..links).all(|link| keeps_neighbours(own, link)))
            .then_some(())?;
        let mut hops = Vec::with_capacity(network.hops().len());
        for class in 0..network.classes() {
            let moves = network.moves_from(class);
            let twins = network.moves_from(image[links + class] - links);
            let has_twin = |own: &super::Move| {
                let at = twins.binary_search_by_key(&image[links + own.to], |twin| links + twin.to);
                at.is_ok_and(|at| twins[at].chance == own.chance)
            };
            (moves.len() == twins.len() && moves.iter().all(has_twin)).then_some(())?;
            for (own, other) in
                network.paths(class).zip(network.paths(image[links + class] - links))
            {
                (network.path(own).len() == network.path(other).len()).then_some(())?;
                (network.is_overflow(own) == network.is_overflow(other)).then_some(())?;
                interference
                    .is_none_or(|i| i.budgets[own].is_like(i.budgets[other]))
                    .then_some(())?;
                for hop in network.path(own) {
                    let at = network
                        .path(other)
                        .binary_search(&super::Hop { link: image[hop.link], ..*hop })
                        .ok()?;
                    hops.push(network.path_hops(other).start + at);
                }
            }
        }
        Some(hops)
    }

    /// A renumbering that takes `from` to `to`.
    fn find(&mut self, colours: &Colours, mut from: usize, mut to: usize) -> Option<Renumbering> {
        let mut sides = [colours.clone(), colours.clone()];
        loop {
            for (side, index) in sides.iter_mut().zip([from, to]) {
                side[index] = mix(side[index], 2);
                self.refine(side)?;
            }
            let [own, other] = [cells(&sides[0]), cells(&sides[1])];
            let mut image = vec![0; colours.len()];
            for (colour, cell) in &own {
                let twin = other.get(colour).filter(|twin| twin.len() == cell.len())?;
                cell.iter().zip(twin).for_each(|(&index, &twin)| image[index] = twin);
            }
            if let Some(hops) = self.check(&image) {
                return Some(Renumbering { image, hops });
            }
            let (colour, cell) =
                own.iter().filter(|(_, cell)| cell.len() > 1).min_by_key(|(_, cell)| cell[0])?;
            (from, to) = (cell[0], other[colour][0]);
        }
    }
}

impl Network {
    pub fn orbits(&self) -> Orbits {
        let Features {
            has_user_rule,
            // The labels hold reserves and count laws, and `check` compares paths in their order.
            has_reserves: _,
            has_sources_or_bursts: _,
            // The labels hold the couplings, and `check` compares neighbours and budgets.
            has_interference: _,
            has_alternates: _,
            // No built-in assignment looks at the number of a link or a class.
            assigns_channels: _,
            has_random_choices: _,
            // `check` compares the moves too.
            has_moves: _,
        } = self.features();
        let (links, policy) = (self.links(), self.policy());
        let link = |link: usize| {
            let reserve = policy.alternate_reserve.get(link).copied().unwrap_or(0);
            let coupling = self.interference().map(|own| own.couplings[link]);
            let [crosstalk, cross_phase] =
                coupling.map_or([0.0; 2], |own| [own.crosstalk, own.cross_phase]).map(f64::to_bits);
            [0, self.capacities()[link].into(), reserve.into(), crosstalk, cross_phase]
        };
        let class = |k: usize| {
            let counts = (self.paths(k).len() as u64) << 32 | u64::from(self.reserve(k));
            let [load, time, rate] =
                [self.new_load(k), self.holding_times()[k], self.bit_rates()[k]].map(f64::to_bits);
            [counts, load, time, rate, self.law(k).shape.to_bits()]
        };
        let labels: Vec<_> = (0..links).map(link).chain((0..self.classes()).map(class)).collect();
        let mut colours: Colours = labels.iter().map(hash).collect();
        let mut search = Search { network: self, labels, steps: MOST_STEPS };
        let (mut lowest, mut hops): (Vec<_>, Vec<_>) =
            ((0..colours.len()).collect(), (0..self.hops().len()).collect());
        // A user's rule sees the numbers of the links.
        if !has_user_rule && search.refine(&mut colours).is_some() {
            let mut alike: Vec<_> =
                cells(&colours).into_values().filter(|cell| cell[0] >= links).collect();
            alike.sort_unstable();
            for (from, to) in
                alike.iter().flat_map(|cell| cell[1..].iter().map(|&to| (cell[0], to)))
            {
                if root(&lowest, from) == root(&lowest, to)
                    || search.steps < self.hops().len() + 8 * colours.len()
                {
                    continue;
                }
                if let Some(Renumbering { image, hops: hop_image }) =
                    search.find(&colours, from, to)
                {
                    image.into_iter().enumerate().for_each(|(a, b)| join(&mut lowest, a, b));
                    hop_image.into_iter().enumerate().for_each(|(a, b)| join(&mut hops, a, b));
                }
            }
        }
        Orbits {
            classes: (links..lowest.len()).map(|index| root(&lowest, index) - links).collect(),
            hops: (0..hops.len()).map(|hop| root(&hops, hop)).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::Network;
    use crate::model::Hop;

    /// Rings of these sizes, with a class on each pair of neighbouring links.
    fn rings(sizes: &[usize], loads: Vec<f64>) -> Vec<usize> {
        let starts =
            sizes.iter().scan(0, |next, &size| Some((std::mem::replace(next, *next + size), size)));
        let pairs = starts
            .flat_map(|(start, size)| (0..size).map(move |i| [start + i, start + (i + 1) % size]));
        let classes = pairs.map(|links| [links.map(|link| Hop { link, units: 1 })]);
        Network::new(vec![5; loads.len()], loads, classes).unwrap().orbits().classes
    }

    #[test]
    fn only_true_symmetries_are_found() {
        assert_eq!(rings(&[5], vec![1.0; 5]), [0; 5]);
        assert_eq!(rings(&[5], vec![2.0, 1.0, 1.0, 1.0, 1.0]), [0, 1, 2, 2, 1]);
        // Colours alone cannot tell rings of different sizes apart.
        let found = rings(&[3, 3, 4], vec![1.0; 10]);
        assert_eq!(found[..6], [0; 6]);
        assert!(found[6..].iter().all(|&class| class >= 6));
    }
}
