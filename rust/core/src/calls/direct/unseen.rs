//! What calls that the runs have hardly ever carried could add to blocking.
//!
//! A long, wide call refuses many others while it lasts. Runs that have carried no such call agree
//! with each other, so their variance gives no warning. The errors must allow for it.
//!
//! An *episode* is one call, or one large burst. A link *knows* an episode once it has carried
//! [`ENOUGH_HITS`] that were as wide and about as long, of whatever classes: the variance then
//! shows what such episodes do. So the many classes of a backbone vouch for each other.
//!
//! Episodes that some link does not know may be due [`UNSEEN_EVENTS`] more times, as a standard
//! error. Three limits keep that allowance small where it cannot matter:
//!
//! 1. A class has calls in progress for no greater a share of the time than its load.
//! 2. During an episode, blocking is within Chernoff's bound for the units that are left.
//! 3. An episode displaces no more calls than its units could have carried.
//!
//! The first two are proven. The third is exact only for one link that counts units, and serves
//! only the overall figures.

use std::cell::OnceCell;

use crate::Network;
use crate::calls::engine::Engine;
use crate::model::{Features, User};
use crate::stats::guards::{ENOUGH_HITS, UNSEEN_EVENTS};
use crate::stats::{Estimate, Overall, Weighting};

/// Chernoff's bounds take time, so they are left out where the allowance without them is under
/// this share of the standard error. The allowance then widens the interval by under 12%.
const SLIGHT: f64 = 0.5;

/// The allowance after some runs. Times and rates are in the engine's unit.
pub struct Unseen<'a> {
    network: &'a Network,
    /// The share of the time that unknown episodes may add, as a standard error.
    time_share: f64,
    /// What those episodes may add to the overall figures, by limits 1 and 3.
    displaced: Overall<f64>,
    /// Per link, the most units that an unknown episode holds.
    held: Vec<u32>,
    has_bursts: bool,
    /// Per class, Chernoff's bound on its log blocking during an unknown episode.
    ln_bounds: OnceCell<Vec<f64>>,
}

/// The episodes of one class.
#[derive(Clone, Copy)]
struct Episode {
    /// The calls that are in progress at once.
    height: f64,
    duration: f64,
    /// Durations within an octave count as alike.
    octave: i32,
}

impl Episode {
    /// Of the calls of a class with peakedness Z, one in Z² starts a burst that reaches Z calls and
    /// lasts Z holding times. Such bursts hold most of the class's variance.
    fn of(engine: &Engine, class: usize) -> Self {
        let height = engine.network.peakedness(class).max(1.0);
        let duration = height / engine.departure_rate(class);
        Self { height, duration, octave: libm::ilogb(duration) }
    }

    /// The episodes among so many calls.
    fn among(self, calls: f64) -> f64 {
        calls / (self.height * self.height)
    }
}

/// What the runs carried.
struct Carried<'a> {
    engine: &'a Engine,
    /// Per path.
    calls: &'a [f64],
    /// Per class.
    episodes: Vec<Episode>,
    time: f64,
}

impl Carried<'_> {
    fn count(&self, user: &User) -> f64 {
        self.episodes[user.class].among(self.calls[user.path])
    }

    fn width(&self, user: &User) -> f64 {
        f64::from(user.units) * self.episodes[user.class].height
    }

    /// The greatest width that a link knows for episodes of this octave. `used` has the paths on
    /// which the link has carried calls, the widest first.
    fn known_width(&self, used: &[&User], octave: i32) -> f64 {
        let mut count = 0.0;
        let mut as_long = used.iter().filter(|user| self.episodes[user.class].octave >= octave);
        let last = as_long.find(|user| {
            count += self.count(user);
            count >= ENOUGH_HITS
        });
        last.map_or(0.0, |user| self.width(user))
    }

    fn traffic(&self, used: &[&User], by: Weighting) -> LinkTraffic {
        let mut traffic = LinkTraffic::default();
        for user in used {
            let weight = weight(&self.engine.network, user.class, by);
            let turnover = weight * self.engine.departure_rate(user.class);
            traffic.carried += weight * self.calls[user.path] / self.time;
            traffic.per_unit = traffic.per_unit.max(turnover / f64::from(user.units));
            traffic.per_call = traffic.per_call.max(turnover);
        }
        traffic
    }

    /// Per path, the rate at which one of its episodes may displace calls, or `None` if all the
    /// path's links know its episodes.
    fn unknown_paths(&self, network: &Network) -> Vec<Option<Overall<f64>>> {
        let mut unknown = vec![None::<Overall<f64>>; network.path_count()];
        let (mut used, mut known_widths) = (Vec::<&User>::new(), Vec::<(i32, f64)>::new());
        for users in (0..network.links()).map(|link| network.users(link)) {
            used.clear();
            used.extend(users.iter().filter(|user| self.calls[user.path] > 0.0));
            used.sort_by(|a, b| self.width(b).total_cmp(&self.width(a)));
            known_widths.clear();
            let traffic = Overall::from_fn(|by| self.traffic(&used, by));
            for user in users.iter().filter(|user| self.engine.request_rate(user.class) > 0.0) {
                let octave = self.episodes[user.class].octave;
                let found = known_widths.iter().find(|(other, _)| *other == octave);
                let known = found.map(|&(_, width)| width).unwrap_or_else(|| {
                    let width = self.known_width(&used, octave);
                    known_widths.push((octave, width));
                    width
                });
                let excess = self.width(user) - known;
                if excess > 0.0 && network.most_calls_on(user.class, user.path) > 0 {
                    let rates = unknown[user.path].get_or_insert_default();
                    *rates = Overall::from_fn(|by| rates[by] + traffic[by].displaced_by(excess));
                }
            }
        }
        unknown
    }

    /// The octave of the longest episodes of which the whole network has carried enough.
    fn longest_known(&self) -> i32 {
        let classes = &self.engine.paths.classes;
        let mut paths: Vec<_> =
            classes.iter().map(|&class| self.episodes[class as usize]).zip(self.calls).collect();
        paths.sort_by_key(|(episode, _)| -episode.octave);
        let mut count = 0.0;
        let last = paths.into_iter().find(|&(episode, &calls)| {
            count += episode.among(calls);
            count >= ENOUGH_HITS
        });
        last.map_or(i32::MIN, |(episode, _)| episode.octave)
    }
}

/// Rates of a link's calls, each call counted by its weight in an overall figure.
#[derive(Default)]
struct LinkTraffic {
    carried: f64,
    /// The most that one unit could carry if it were never idle, and the same for one call's units.
    per_unit: f64,
    per_call: f64,
}

impl LinkTraffic {
    /// Units that are taken can also spoil one place that they cover only in part.
    fn displaced_by(&self, units: f64) -> f64 {
        self.carried.min(units * self.per_unit + self.per_call)
    }
}

fn weight(network: &Network, class: usize, by: Weighting) -> f64 {
    match by {
        Weighting::Calls | Weighting::Moves => 1.0,
        Weighting::Bandwidth => network.bit_rates()[class],
    }
}

/// What the unknown episodes of one class may add to a figure.
struct Addition {
    each: f64,
    /// The most episodes that can be due in the time of the runs.
    due: f64,
}

/// The most that [`UNSEEN_EVENTS`] episodes can add, of whatever classes.
fn most_added(additions: impl Iterator<Item = Addition>) -> f64 {
    let mut additions: Vec<_> = additions.collect();
    additions.sort_by(|a, b| b.each.total_cmp(&a.each));
    let (mut left, mut sum) = (UNSEEN_EVENTS, 0.0);
    for Addition { each, due } in additions {
        sum += each * due.min(left);
        left -= due.min(left);
    }
    sum
}

impl<'a> Unseen<'a> {
    /// From the `calls` that each path carried in runs that took so much `time` in all.
    pub fn new(engine: &'a Engine, calls: &[f64], time: f64) -> Self {
        // In a race, only the paths' network has the policy.
        let network = &*engine.paths.network;
        let Features {
            has_user_rule,
            has_interference,
            // An episode acts through the units that it holds, wherever the policy puts them.
            has_alternates: _,
            has_reserves: _,
            assigns_channels: _,
            has_random_choices: _,
            // See `Episode::of`.
            has_sources_or_bursts: _,
            // Each stay is an episode, and a class's load includes the calls that move in.
            has_moves: _,
        } = network.features();
        let classes = 0..network.classes();
        let episodes = classes.clone().map(|class| Episode::of(engine, class)).collect();
        let carried = Carried { engine, calls, episodes, time };
        let unknown_paths = carried.unknown_paths(network);
        // For as long as a slow call lasts, a user's rule may refuse calls anywhere, and noise may
        // shut far more channels than the call holds.
        let longest_displacing =
            if has_user_rule || has_interference { carried.longest_known() } else { i32::MAX };
        let offered = Overall::from_fn(|by| -> f64 {
            let rate = |k: usize| network.loads()[k] * engine.departure_rate(k);
            classes.clone().map(|class| rate(class) * weight(network, class, by)).sum()
        });

        // Each class that has unknown episodes, with the overall blocking that one of them adds.
        let mut unknown = Vec::<(usize, Overall<f64>)>::new();
        let (mut held, mut has_bursts) = (vec![0; network.links()], false);
        for (class, episode) in carried.episodes.iter().enumerate() {
            let is_burst = episode.height > 1.0;
            let mut most = None::<Overall<f64>>;
            for path in network.paths(class) {
                let Some(rates) = unknown_paths[path] else { continue };
                most = Some(Overall::from_fn(|by| rates[by].max(most.unwrap_or_default()[by])));
                for hop in network.path(path) {
                    // A burst has no greatest size.
                    held[hop.link] =
                        if is_burst { u32::MAX } else { hop.units.max(held[hop.link]) };
                }
            }
            let Some(most) = most else { continue };
            has_bursts |= is_burst;
            // A burst's own calls come on top of the usual traffic, and may all be refused.
            let bursting = (episode.height - 1.0) * engine.departure_rate(class);
            let added = Overall::from_fn(|by| {
                let displaced = match episode.octave > longest_displacing {
                    true => offered[by],
                    false => most[by].min(offered[by]),
                };
                let refused = displaced + bursting * weight(network, class, by);
                refused / offered[by].max(f64::MIN_POSITIVE)
            });
            unknown.push((class, added));
        }
        let addition = |class: usize, blocking: f64| {
            let time_share = carried.episodes[class].duration / time;
            Addition { each: blocking * time_share, due: network.loads()[class] / time_share }
        };
        Self {
            network,
            time_share: most_added(unknown.iter().map(|&(class, _)| addition(class, 1.0))),
            displaced: Overall::from_fn(|by| {
                most_added(unknown.iter().map(|&(class, added)| addition(class, added[by])))
            }),
            held,
            has_bursts,
            ln_bounds: OnceCell::new(),
        }
    }

    fn bound(&self, class: usize) -> f64 {
        self.ln_bounds.get_or_init(|| self.network.ln_blocking_bounds_beside(&self.held))[class]
            .exp()
    }

    /// What may be missing from this estimate of a class's blocking, as a standard error.
    pub fn of_class(&self, class: usize, estimate: &Estimate) -> f64 {
        match self.time_share > SLIGHT * estimate.stderr() {
            true => self.time_share * self.bound(class),
            false => self.time_share,
        }
    }

    /// The same for an overall figure.
    pub fn of_overall(&self, by: Weighting, estimate: &Estimate) -> f64 {
        // The classes' usual shares of the calls do not hold during a burst.
        if self.has_bursts || self.displaced[by] <= SLIGHT * estimate.stderr() {
            return self.displaced[by];
        }
        let shares = self.network.overall_shares();
        let bounds = shares[by].iter().enumerate().map(|(class, share)| share * self.bound(class));
        self.displaced[by].min(self.time_share * bounds.sum::<f64>())
    }
}

/// The estimate with a further, independent standard error. One that has seen no blocking keeps
/// its error: it is in doubt, and only its bound counts.
pub fn widened(estimate: Estimate, stderr: impl FnOnce(&Estimate) -> f64) -> Estimate {
    match estimate.ln_value.is_finite() {
        true => estimate.at_least(estimate.stderr().hypot(stderr(&estimate)).min(1.0)),
        false => estimate,
    }
}
