//! Which links and classes can reach a target, and so are worth watching as coordinates.
//!
//! Every further coordinate takes a share of the exploring, so a large network keeps only those
//! that could add most to the target's links.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::coordinates::{MOST_COORDINATES, Watched};
use super::windows::MOST_PATTERNS;
use crate::calls::engine::Engine;
use crate::calls::targets::{Level, Target};
use crate::model::Move;
use crate::model::sources::{by_width, ln_tail_bound};

pub struct Options {
    /// The most links and classes that are watched. A network of a few links fits whole. On a
    /// backbone, where nearly every link overflows onto every pair, more would only thin the work.
    pub most_links: usize,
    pub most_classes: usize,
    /// Steps of overflow that are followed back from the target's links.
    pub most_steps: usize,
    /// A class may be forced if it has fewer calls than this, on average. With a few in progress, a
    /// trial then nearly always loses one before the next arrives, and copies are a poor way to wait.
    pub seldom_load: f64,
    /// Near blocking, at least about so many calls are in progress.
    pub calls_near_blocking: f64,
    /// Forcing doubles the cost of an event, so it must bring this multiple of the natural arrivals.
    pub least_gain: f64,
    /// The most arrivals that are forced for each event. Each costs as much as two events.
    pub most_forcing: f64,
    /// Calls are scarce on a link if it has fewer than this, on average.
    pub scarce_load: f64,
    /// A link is roomy if the bound on its being half full is so many e-folds below that of another
    /// link of the path. No bound is that loose.
    pub ln_roomy: f64,
    /// With fewer calls than this on a few small links, each *pattern* of their busy channels or
    /// spare units has cells of its own. Blocking may then need a call on one odd path or in one odd
    /// place, which only a rare order of calls gives.
    pub pattern_load: f64,
    /// A class is slow if its calls last this multiple of the usual call on a link. The link's
    /// other calls then come and go many times while a slow call holds its units.
    pub slow: f64,
    /// A class is busy if it offers this share of a link's units.
    pub busy: f64,
    /// A class is watched if its calls make this share of another's requests. Where many classes
    /// share those requests, as a cell's neighbours do, no one count says much about them.
    pub main_origin: f64,
}

const OPTIONS: Options = Options {
    most_links: 6,
    most_classes: 12,
    most_steps: 3,
    seldom_load: 0.25,
    calls_near_blocking: 8.0,
    least_gain: 16.0,
    most_forcing: 0.25,
    scarce_load: 0.05,
    ln_roomy: 70.0,
    pattern_load: 1.0,
    slow: 3.0,
    busy: 0.1,
    main_origin: 0.3,
};

/// One kind of request that hardly ever comes. Each origin of a class's requests is forced apart,
/// or a move that is likely in some state would crowd out the new calls there.
#[derive(Debug, Clone, Copy)]
pub struct Seldom {
    pub class: usize,
    /// `None` for new calls.
    pub origin: Option<Move>,
}

/// What can reach one target.
#[derive(Debug, Clone, Default)]
pub struct Reach {
    pub watched: Watched,
    /// The requests that are forced.
    pub seldom: Vec<Seldom>,
    /// The chance that a forced arrival is tried beside an event.
    pub forcing: f64,
    /// Whether the links or classes that had to be left out could add as much as those that were kept.
    pub is_crowded: bool,
    /// Only if the links in reach are mostly empty can home be the empty pattern alone.
    pub is_mostly_empty: bool,
    /// The words of the room that hold the links in reach, each with its value in the empty network.
    /// Empty unless patterns are told apart.
    words: Vec<(usize, u64)>,
}

impl Reach {
    /// `headroom` has every link's usual spare units.
    pub fn new(engine: &Engine, target: &Target, headroom: &[f32], ln_half_full: &[f64]) -> Self {
        let network = &*engine.network;
        let own = match target.level {
            Level::Places => {
                let paths = target.parts.iter().flat_map(|part| network.paths(part.class));
                paths
                    .flat_map(|path| tight_links(engine, ln_half_full, path))
                    .sorted()
                    .dedup()
                    .collect()
            }
            Level::Link(_) | Level::Cluster => target.links(network),
        };
        let mut links = influences(engine, &own, headroom, ln_half_full);
        // A call that moves frees units first, so it may be refused only beyond the top level.
        let is_moved_into = network.is_moved_into(target.parts[0].class);
        // A user's rule may look at any link.
        let has_rule = network.features().has_user_rule;
        if has_rule {
            links.iter_mut().for_each(|influence| _ = influence.get_or_insert(0.0));
        }
        let mut classes = neighbours(engine, &links, headroom);
        add_origins(engine, target, &mut classes);
        let forceable = seldom_classes(engine, &present(&classes).collect_vec());
        let (seldom, forcing) = forced(engine, &forceable);
        let load: f64 = present(&classes).map(|(class, _)| network.loads()[class]).sum();
        let is_mostly_empty = load < OPTIONS.pattern_load && !forceable.is_empty();
        // The level says little of which moves are refused, so their patterns count at any load.
        let has_patterns = is_mostly_empty || (is_moved_into && has_few_patterns(engine, &links));
        let words = if has_patterns { pattern_words(engine, &links) } else { Vec::new() };
        let stands_out = |(class, own): &(usize, Neighbour)| {
            own.stands_out || (own.is_busy && has_rule) || forceable.contains_key(class)
        };
        let classes = present(&classes).filter(stands_out).map(|(k, own)| (k, own.influence));
        let is_elsewhere = |(link, _): &(usize, f64)| has_rule || own.binary_search(link).is_err();
        let (most_links, most_classes) = match has_rule {
            true => (MOST_COORDINATES / 2, MOST_COORDINATES / 4),
            false => (OPTIONS.most_links, OPTIONS.most_classes),
        };
        let (classes, has_more_classes) = most_influential(classes, most_classes);
        let (mut links, has_more_links) =
            most_influential(present(&links).filter(is_elsewhere), most_links);
        let is_crowded = has_more_classes || has_more_links;
        // The level shows only the fullest link of a path, and hides the others.
        let is_hidden = is_moved_into || (own.len() > 1 && network.has_alternates());
        if is_hidden && own.len() <= OPTIONS.most_links && !has_rule {
            links.extend(own);
        }
        Self {
            watched: Watched { links, classes },
            seldom,
            forcing,
            is_crowded,
            is_mostly_empty,
            words,
        }
    }

    /// See [`super::cells::Key::pattern`].
    #[inline(always)]
    pub fn pattern(&self, room: &[u64]) -> u32 {
        /// Odd, and with its bits well mixed: 2^64 over the golden ratio.
        const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
        let mix = |hash: u64, &(word, free): &(usize, u64)| {
            (hash.rotate_left(29) ^ room[word] ^ free).wrapping_mul(MIXER)
        };
        (self.words.iter().fold(0, mix) >> 32) as u32
    }

    pub fn has_patterns(&self) -> bool {
        !self.words.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.watched.links.is_empty() && self.watched.classes.is_empty() && !self.has_patterns()
    }
}

/// The links that bear on the path, but for any that is far too roomy to refuse a call. A large
/// trunk would otherwise bring all of its own traffic into reach.
fn tight_links(engine: &Engine, ln_half_full: &[f64], path: usize) -> impl Iterator<Item = usize> {
    let links = || engine.network.links_that_bear_on(path);
    let ln_most = links().map(|link| ln_half_full[link]).fold(f64::NEG_INFINITY, f64::max);
    links().filter(move |&link| ln_half_full[link] >= ln_most - OPTIONS.ln_roomy)
}

/// Per link, the log of a bound on its being half full, which leaves a margin for wide calls and
/// reserves. Assigned channels may be in each other's way on any link, so then all are 0.
pub fn ln_half_full(engine: &Engine) -> Vec<f64> {
    let network = &*engine.network;
    let of = |(link, &capacity): (usize, &u32)| match engine.assigns_channels() {
        true => 0.0,
        false => ln_tail_bound(&network.offered(link), f64::from(capacity) / 2.0),
    };
    network.capacities().iter().enumerate().map(of).collect()
}

/// Whether every pattern of these links can have a cell.
fn has_few_patterns(engine: &Engine, links: &[Option<f64>]) -> bool {
    let on_link = |(link, _): (usize, f64)| {
        let capacity = f64::from(engine.network.capacities()[link]);
        if engine.assigns_channels() { capacity.exp2() } else { capacity + 1.0 }
    };
    present(links).map(on_link).product::<f64>() <= MOST_PATTERNS as f64
}

/// See [`Reach::words`].
fn pattern_words(engine: &Engine, links: &[Option<f64>]) -> Vec<(usize, u64)> {
    let count = engine.paths.words.max(1);
    let words = present(links).flat_map(|(link, _)| link * count..(link + 1) * count).collect_vec();
    if words.len() > OPTIONS.most_links {
        return Vec::new();
    }
    let empty = engine.paths.empty();
    words.into_iter().map(|word| (word, empty[word])).collect()
}

fn present<T: Copy>(items: &[Option<T>]) -> impl Iterator<Item = (usize, T)> {
    items.iter().enumerate().filter_map(|(index, item)| Some((index, (*item)?)))
}

/// So many of the `items`, given with their influences, and whether the rest have half as much.
fn most_influential(items: impl Iterator<Item = (usize, f64)>, count: usize) -> (Vec<usize>, bool) {
    let items = items.sorted_by(|a, b| b.1.total_cmp(&a.1)).collect_vec();
    let (kept, rest) = items.split_at(count.min(items.len()));
    let influence = |items: &[(usize, f64)]| items.iter().map(|(_, own)| own).sum::<f64>();
    (kept.iter().map(|&(item, _)| item).collect(), 2.0 * influence(rest) > influence(kept))
}

/// Per link, its *influence* if it is in reach. The `own` links have 1. A link whose filling diverts
/// calls to a link in reach is in reach too, by the share of the headroom that those calls would take.
fn influences(
    engine: &Engine,
    own: &[usize],
    headroom: &[f32],
    ln_half_full: &[f64],
) -> Vec<Option<f64>> {
    let network = &*engine.network;
    let mut found = vec![None; network.links()];
    let mut latest = own.iter().map(|&link| (link, 1.0)).collect_vec();
    for step in 0.. {
        latest.iter().for_each(|&(link, influence)| found[link] = Some(influence));
        if step == OPTIONS.most_steps || present(&found).count() > own.len() + OPTIONS.most_links {
            break;
        }
        // Many users share the paths that divert to them, so each path's links are found only once.
        let mut diverting = vec![None; network.path_count()];
        for &(link, influence) in &latest {
            for user in network.users(link).iter().filter(|u| engine.request_rate(u.class) > 0.0) {
                // One call counts for something however light the load: it may be all that it takes.
                let calls = network.loads()[user.class] + OPTIONS.scarce_load;
                let share = calls * f64::from(user.units) / f64::from(headroom[link]);
                // Under interference, calls elsewhere on the call's own path use up its slack.
                let own = network.interference().map(|_| user.path);
                for path in network.paths_that_divert_to(user.class, user.path).chain(own) {
                    *diverting[path].get_or_insert(0.0) += influence * share;
                }
            }
        }
        let mut next = vec![None; network.links()];
        for (path, influence) in present(&diverting) {
            for link in
                tight_links(engine, ln_half_full, path).filter(|&link| found[link].is_none())
            {
                *next[link].get_or_insert(0.0) += influence;
            }
        }
        latest = present(&next).collect();
    }
    found
}

/// A class with a path on a link in reach.
#[derive(Clone, Copy, Default)]
struct Neighbour {
    influence: f64,
    is_busy: bool,
    /// Whether its calls can build up in a way that the links' occupancy does not show.
    stands_out: bool,
    /// Whether calls of about its width or wider, of any class, are seldom on one of its links.
    is_scarce: bool,
}

/// Per class. `links` has the influence of each link in reach.
fn neighbours(engine: &Engine, links: &[Option<f64>], headroom: &[f32]) -> Vec<Option<Neighbour>> {
    let network = &*engine.network;
    let mut found = vec![None::<Neighbour>; network.classes()];
    for (link, influence) in present(links) {
        let users = network.users(link).iter().filter(|u| engine.request_rate(u.class) > 0.0);
        let (mut calls, mut arrivals, mut units) = (0.0, 0.0, 0.0);
        for user in users.clone() {
            let load = network.loads()[user.class];
            (calls, arrivals) = (calls + load, arrivals + network.request_rate(user.class));
            units += load * f64::from(user.units);
        }
        let direct = users.clone().filter(|user| !network.is_overflow(user.path));
        let by_width = by_width(direct.map(|user| (user.units, network.loads()[user.class])));
        // Calls at least this wide are scarce on the link.
        let mut wider = 0.0;
        let common = by_width.iter().rfind(|&&(_, ln_load)| {
            wider += ln_load.exp();
            wider >= OPTIONS.scarce_load
        });
        let least_scarce = common.map_or(0, |&(units, _)| units.saturating_mul(2));
        for user in users {
            let (class, own) = (user.class, found[user.class].get_or_insert_default());
            let slowness = network.holding_times()[class] * arrivals / calls;
            let burstiness = network.peakedness(class).max(1.0);
            let is_busy = network.loads()[class] * f64::from(user.units) >= OPTIONS.busy * units;
            let size = f64::from(user.units) / f64::from(headroom[link]);
            own.influence = own.influence.max(influence * size * burstiness * slowness.max(1.0));
            own.is_busy |= is_busy;
            own.is_scarce |= user.units >= least_scarce && !network.is_overflow(user.path);
            own.stands_out |= burstiness > 1.0
                || slowness >= OPTIONS.slow
                || (is_busy && network.paths(class).len() > 1);
        }
    }
    found
}

/// Adds the classes whose calls move into those in reach. Their calls are requests to come, which
/// no link in reach shows.
fn add_origins(engine: &Engine, target: &Target, found: &mut [Option<Neighbour>]) {
    let network = &*engine.network;
    if !network.has_moves() {
        return;
    }
    // The target's class is in reach even if it never fits.
    found[target.parts[0].class]
        .get_or_insert(Neighbour { influence: 1.0, ..Neighbour::default() });
    let mut latest = present(found).map(|(class, _)| class).collect_vec();
    for step in 0.. {
        let mut next = Vec::new();
        for class in latest {
            let influence = found[class].map_or(0.0, |own| own.influence);
            for own in network.moves_into(class).iter().filter(|own| network.is_carried(own.from)) {
                let share =
                    network.request_rate(own.from) * own.chance / network.request_rate(class);
                // A class with hardly any calls must have one before any can move, however far back.
                let is_seldom = network.loads()[own.from] < OPTIONS.seldom_load;
                if step >= OPTIONS.most_steps && !is_seldom {
                    continue;
                }
                next.extend(found[own.from].is_none().then_some(own.from));
                let origin = found[own.from].get_or_insert_default();
                origin.influence = origin.influence.max(influence * share);
                origin.stands_out |= is_seldom || share >= OPTIONS.main_origin;
            }
        }
        if next.is_empty() {
            return;
        }
        latest = next;
    }
}

/// The rates that decide whether a class's requests are forced.
#[derive(Clone, Copy)]
struct Rates {
    /// An equal share of the events near blocking.
    due: f64,
    /// Requests are seldom if they come at a lower rate than this.
    most: f64,
}

/// The classes whose requests come far short of their due. Among many classes, a class is left out
/// if others bring calls just like its own.
fn seldom_classes(engine: &Engine, classes: &[(usize, Neighbour)]) -> BTreeMap<usize, Rates> {
    let arrivals: f64 = classes.iter().map(|&(class, _)| engine.request_rate(class)).sum();
    let if_seldom = |&(class, own): &(usize, Neighbour)| {
        let leaving = engine.departure_rate(class);
        let due = (2.0 * arrivals + OPTIONS.calls_near_blocking * leaving) / classes.len() as f64;
        let most = (OPTIONS.seldom_load * leaving).min(due / OPTIONS.least_gain);
        let is_distinct = classes.len() <= OPTIONS.most_classes || own.stands_out || own.is_scarce;
        (is_distinct && engine.request_rate(class) < most).then_some((class, Rates { due, most }))
    };
    classes.iter().filter_map(if_seldom).collect()
}

/// The requests to force, and the chance of trying one of them beside an event. A move is forced only
/// if it is seldom even while a call is there to make it.
fn forced(engine: &Engine, classes: &BTreeMap<usize, Rates>) -> (Vec<Seldom>, f64) {
    let (network, mut seldom, mut tries) = (&*engine.network, Vec::new(), 0.0);
    for (&class, rates) in classes {
        let is_seldom = |own: &&Move| {
            network.is_carried(own.from)
                && own.chance * engine.departure_rate(own.from) < rates.most
        };
        let moves = network.moves_into(class).iter().filter(is_seldom).copied().map(Some);
        for origin in moves.chain((engine.arrival_rate(class) > 0.0).then_some(None)) {
            seldom.push(Seldom { class, origin });
            tries += rates.due;
        }
    }
    (seldom, (tries / (2.0 * engine.arrivals.rate)).min(OPTIONS.most_forcing))
}
