//! A smaller network with the same blocking, in independent parts.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use crate::model::Hop;
use crate::run::{Figures, Findings, Measure, Per, Stop};
use crate::stats::Estimate;
use crate::{ProductForm, Result};

/// Links tried as the one that dominates another, which keeps the search linear.
const MOST_RIVALS: usize = 24;

/// Links and classes of the reduced network that nothing else touches.
#[derive(Debug, Clone)]
pub struct Part {
    pub links: Range<usize>,
    pub classes: Range<usize>,
}

/// Which dominated links to drop.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Dominated {
    /// Only those that never lack room, and duplicates: blame is unchanged.
    Blameless,
    /// All: their blame goes to the links that dominate them.
    All,
}

/// Links that cannot bind and classes that cannot matter are gone, equal classes are one, and no
/// link's bandwidths have a common factor.
pub struct Reduction {
    pub network: Arc<ProductForm>,
    pub wanted: Vec<bool>,
    /// Those with a wanted class.
    pub parts: Vec<Part>,
    /// Per original class and link, what stands for it.
    pub class_of: Vec<Option<usize>>,
    pub link_of: Vec<Option<usize>>,
}

pub(crate) fn gcd(a: u64, b: u64) -> u64 {
    match (a, b) {
        (0, other) | (other, 0) => other,
        (1, _) | (_, 1) => 1,
        _ => gcd(b, a % b),
    }
}

/// A link's constraint in lowest terms: its capacity, and `(class, units)` by class.
#[derive(PartialEq, Eq, Hash)]
struct Constraint {
    capacity: u32,
    users: Vec<(usize, u32)>,
}

impl Constraint {
    fn new(network: &ProductForm, link: usize, matters: &[bool]) -> Self {
        let users = network.users(link).iter().filter(|user| matters[user.class]);
        let factor = users.clone().fold(0, |g, user| gcd(user.units.into(), g)).max(1) as u32;
        Self {
            capacity: network.capacities()[link] / factor,
            users: users.map(|user| (user.class, user.units / factor)).collect(),
        }
    }

    /// Whether `rival` leaves this link nothing to decide.
    fn yields_to(&self, rival: &Self, dominated: Dominated) -> bool {
        // The most of this link that a unit of the rival can stand for.
        let (mut ours, mut theirs, mut widest) = (0u64, 1u64, 0);
        for &(class, units) in &self.users {
            let Ok(found) = rival.users.binary_search_by_key(&class, |user| user.0) else {
                return false;
            };
            let (units, other) = (u64::from(units), u64::from(rival.users[found].1));
            if units * theirs > ours * other {
                (ours, theirs) = (units, other);
            }
            widest = widest.max(units);
        }
        let margin = if dominated == Dominated::All { 0 } else { widest };
        u64::from(rival.capacity) * ours / theirs + margin <= self.capacity.into()
    }
}

/// Per link, itself, the link that it duplicates, or `None` if it decides nothing.
fn binding_links(
    network: &ProductForm,
    constraints: &[Constraint],
    dominated: Dominated,
    stop: &Stop,
) -> Result<Vec<Option<usize>>> {
    let bounds = network.occupancy_bounds();
    let mut first = HashMap::with_capacity(constraints.len());
    let mut stand_ins = Vec::with_capacity(constraints.len());
    for (link, constraint) in constraints.iter().enumerate() {
        stop.check()?;
        let spare = network.capacities()[link] - bounds[link];
        let binds = !constraint.users.is_empty()
            && network.users(link).iter().any(|user| user.units > spare);
        stand_ins.push(binds.then(|| *first.entry(constraint).or_insert(link)));
    }
    for (link, constraint) in constraints.iter().enumerate() {
        stop.check()?;
        if stand_ins[link] == Some(link) {
            let routes = constraint.users.iter().map(|user| network.route(user.0));
            let rivals = routes.min_by_key(|route| route.len()).unwrap_or_default().iter();
            let mut rivals = rivals.take(MOST_RIVALS).filter_map(|hop| stand_ins[hop.link]);
            let wins = |rival: usize| {
                rival != link
                    && stand_ins[rival].is_some()
                    && constraint.yields_to(&constraints[rival], dominated)
            };
            if rivals.any(wins) {
                stand_ins[link] = None;
            }
        }
    }
    Ok(stand_ins.iter().map(|stand_in| stand_ins[(*stand_in)?]).collect())
}

/// Poisson classes with one route, or one class with other sources.
struct Merged<'a> {
    first: usize,
    route: &'a [Hop],
    load: f64,
    arrival_rate: f64,
    /// The sum of the arrival rates, each times its bit rate.
    bits: f64,
    is_wanted: bool,
}

/// Per link, the lowest link that the classes' `hops` join it to.
pub(crate) fn roots<'a>(links: usize, hops: impl Iterator<Item = &'a [Hop]>) -> Vec<usize> {
    let mut parents: Vec<usize> = (0..links).collect();
    for pair in hops.flat_map(|own| own.windows(2)) {
        let [a, b] = [pair[0].link, pair[1].link].map(|mut link| {
            while parents[link] != link {
                parents[link] = parents[parents[link]];
                link = parents[link];
            }
            link
        });
        parents[a.max(b)] = a.min(b);
    }
    for link in 0..links {
        parents[link] = parents[parents[link]];
    }
    parents
}

/// For each of `count` items, where it stands in `order`.
fn positions(order: &[usize], count: usize) -> Vec<Option<usize>> {
    let mut positions = vec![None; count];
    order.iter().enumerate().for_each(|(position, &item)| positions[item] = Some(position));
    positions
}

/// Some classes and the links that they use as a network of their own, each in the order given.
pub(super) fn subnetwork(
    whole: &ProductForm,
    links: &[usize],
    classes: &[usize],
) -> Result<ProductForm> {
    let places: HashMap<usize, usize> = links.iter().copied().zip(0..).collect();
    let renumber = |hop: &Hop| Hop { link: places[&hop.link], ..*hop };
    let routes = classes.iter().map(|&class| whole.route(class).iter().map(renumber));
    let pick = |values: &[f64]| classes.iter().map(|&class| values[class]).collect();
    let capacities = links.iter().map(|&link| whole.capacities()[link]).collect();
    ProductForm::new(capacities, pick(whole.loads()), routes)?
        .with_sources_of(whole, classes)
        .with_bit_rates(pick(whole.bit_rates()))?
        .with_holding_times(pick(whole.holding_times()))
}

impl Reduction {
    pub fn new(
        network: &ProductForm,
        wanted: &[bool],
        dominated: Dominated,
        stop: &Stop,
    ) -> Result<Self> {
        let matters = |class| network.is_carried(class) || wanted[class];
        let matters: Vec<bool> = (0..network.classes()).map(matters).collect();
        let constraints: Vec<Constraint> =
            (0..network.links()).map(|link| Constraint::new(network, link, &matters)).collect();
        let stand_ins = binding_links(network, &constraints, dominated, stop)?;
        let mut links: Vec<usize> =
            (0..network.links()).filter(|&link| stand_ins[link] == Some(link)).collect();

        let mut routes = vec![Vec::new(); network.classes()];
        for &link in &links {
            for &(class, units) in &constraints[link].users {
                routes[class].push(Hop { link, units });
            }
        }
        let (mut known, mut classes) = (HashMap::with_capacity(routes.len()), Vec::new());
        let mut merged_into = vec![None; network.classes()];
        for (class, route) in routes.iter().enumerate().filter(|(_, route)| !route.is_empty()) {
            stop.check()?;
            let index = *known
                .entry((route, (network.law(class).shape != 0.0).then_some(class)))
                .or_insert(classes.len());
            if index == classes.len() {
                classes.push(Merged {
                    first: class,
                    route,
                    load: 0.0,
                    arrival_rate: 0.0,
                    bits: 0.0,
                    is_wanted: false,
                });
            }
            classes[index].load += network.loads()[class];
            classes[index].arrival_rate += network.arrival_rate(class);
            classes[index].bits += network.arrival_rate(class) * network.bit_rates()[class];
            classes[index].is_wanted |= wanted[class];
            merged_into[class] = Some(index);
        }

        let roots = roots(network.links(), classes.iter().map(|class| class.route));
        let root_of = |class: &usize| roots[classes[*class].route[0].link];
        let mut is_needed = vec![false; network.links()];
        (0..classes.len()).for_each(|class| is_needed[root_of(&class)] |= classes[class].is_wanted);
        links.retain(|&link| is_needed[roots[link]]);
        links.sort_by_key(|&link| roots[link]);
        let mut order: Vec<usize> = (0..classes.len()).filter(|k| is_needed[root_of(k)]).collect();
        order.sort_by_key(root_of);
        let mut end = (0, 0);
        let to_part = |(links, classes): (&[usize], &[usize])| {
            let start = end;
            end = (start.0 + links.len(), start.1 + classes.len());
            Part { links: start.0..end.0, classes: start.1..end.1 }
        };
        let by_part = links.chunk_by(|&a, &b| roots[a] == roots[b]);
        let parts = by_part.zip(order.chunk_by(|a, b| root_of(a) == root_of(b))).map(to_part);

        let (link_at, class_at) =
            (positions(&links, network.links()), positions(&order, classes.len()));
        let classes = order.iter().map(|&class| &classes[class]);
        let renumber = |hop: &Hop| Some(Hop { link: link_at[hop.link]?, ..*hop });
        let holding_time = |class: &Merged| {
            Some(class.load / class.arrival_rate).filter(|time| time.is_normal()).unwrap_or(1.0)
        };
        let bit_rate = |class: &Merged| {
            Some(class.bits / class.arrival_rate).filter(|rate| rate.is_finite()).unwrap_or(0.0)
        };
        let reduced = ProductForm::new(
            links.iter().map(|&link| constraints[link].capacity).collect(),
            classes.clone().map(|class| class.load).collect(),
            classes.clone().map(|class| class.route.iter().filter_map(renumber)),
        )?;
        Ok(Self {
            network: reduced
                .with_sources_of(
                    network,
                    &classes.clone().map(|class| class.first).collect::<Vec<_>>(),
                )
                .with_bit_rates(classes.clone().map(bit_rate).collect())?
                .with_holding_times(classes.clone().map(holding_time).collect())?
                .into(),
            wanted: classes.map(|class| class.is_wanted).collect(),
            parts: parts.collect(),
            class_of: merged_into.iter().map(|index| class_at[(*index)?]).collect(),
            link_of: stand_ins.iter().map(|link| link_at[(*link)?]).collect(),
        })
    }

    /// The reduction to some of the parts, which are in ascending order and become one.
    pub fn only(&self, parts: &[Part]) -> Result<Self> {
        let classes: Vec<usize> = parts.iter().flat_map(|part| part.classes.clone()).collect();
        let links: Vec<usize> = parts.iter().flat_map(|part| part.links.clone()).collect();
        let among = |all: &[Option<usize>], kept: &[usize]| {
            all.iter().map(|reduced| kept.binary_search(&(*reduced)?).ok()).collect()
        };
        Ok(Self {
            network: subnetwork(&self.network, &links, &classes)?.into(),
            wanted: classes.iter().map(|&class| self.wanted[class]).collect(),
            parts: vec![Part { links: 0..links.len(), classes: 0..classes.len() }],
            class_of: among(&self.class_of, &classes),
            link_of: among(&self.link_of, &links),
        })
    }

    /// The blocking, figures and diagnostics of the `original` network, from those of the reduced
    /// one. A figure of the whole reduced network says nothing of the original, and is left out.
    pub fn expand(&self, original: &ProductForm, own: &Findings) -> Findings {
        let spread = |places: &[Option<usize>], values: &[f64]| -> Vec<f64> {
            places.iter().map(|place| place.map_or(f64::NAN, |place| values[place])).collect()
        };
        let mut figures = Figures::default();
        for (figure, values) in own.figures.values() {
            match figure.per {
                // Under the product form a class has one path.
                Per::Class | Per::Path => figures.set(figure, spread(&self.class_of, values)),
                Per::Link => figures.set(figure, spread(&self.link_of, values)),
                Per::Hop => figures.set(figure, self.expand_hops(original, values)),
                Per::Network => {}
            }
        }
        let measure = |measure: &Measure| match measure {
            Measure::Single(value) => Measure::Single(*value),
            Measure::PerClass(values) => Measure::PerClass(spread(&self.class_of, values)),
            Measure::PerLink(values) => Measure::PerLink(spread(&self.link_of, values)),
        };
        let estimate = |class: &Option<usize>| class.map_or(Estimate::UNKNOWN, |k| own.blocking[k]);
        Findings {
            blocking: self.class_of.iter().map(estimate).collect(),
            figures,
            measures: own.measures.iter().map(|(name, own)| (*name, measure(own))).collect(),
            ..Findings::default()
        }
    }

    /// Log probabilities per hop of the `original` network. A hop that was dropped never refuses.
    fn expand_hops(&self, original: &ProductForm, logs: &[f64]) -> Vec<f64> {
        let mut expanded = vec![f64::NEG_INFINITY; original.hops().len()];
        for (class, reduced) in self.class_of.iter().enumerate() {
            let Some(reduced) = *reduced else { continue };
            let (route, start) = (self.network.route(reduced), self.network.hop_range(reduced));
            for (index, hop) in original.hop_range(class).zip(original.route(class)) {
                let find = |link| route.binary_search_by_key(&link, |hop| hop.link).ok();
                if let Some(position) = self.link_of[hop.link].and_then(find) {
                    expanded[index] = logs[start.start + position];
                }
            }
        }
        expanded
    }
}
