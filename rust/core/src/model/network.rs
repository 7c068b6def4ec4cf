//! Links, and classes of calls with the paths that they may take.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::sources::{self, CountLaw, Traffic};
use super::{Interference, Moves, Policy, Routing};
use crate::stats::Overall;
use crate::{Error, Message, Result};

/// The largest capacity or bandwidth. Below 2^22, single-precision division is exact.
pub const MAX_UNITS: u32 = 4_000_000;

/// One link of a path, and the units that a call takes there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hop {
    pub link: usize,
    pub units: u32,
}

/// One class on a link. `hop` numbers the pair among all hops of the network.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct User {
    pub class: usize,
    pub path: usize,
    pub units: u32,
    pub hop: usize,
}

#[derive(Debug, Clone)]
pub struct Network {
    capacities: Vec<u32>,
    loads: Vec<f64>,
    holding_times: Vec<f64>,
    bit_rates: Vec<f64>,
    /// Per class, the [`CountLaw::shape`] and the peakedness. Empty if all are Poisson.
    shapes: Vec<(f64, f64)>,
    pub(super) moves: Option<Moves>,
    policy: Policy,
    interference: Option<Arc<Interference>>,
    /// Per class its first path, and per path its first hop.
    class_starts: Vec<usize>,
    path_starts: Vec<usize>,
    hops: Vec<Hop>,
    /// Per path, its [`Self::route`].
    routes: Vec<u32>,
    /// Per path, whether it [`Self::is_overflow`].
    overflow: Vec<bool>,
    /// Per class, whether it [`Self::is_out_of_reach`].
    out_of_reach: Vec<bool>,
    user_starts: Vec<usize>,
    users: Vec<User>,
    /// Per class, the sum of [`Self::most_calls_on`] over its paths. Loops over the users of a link
    /// ask for it, so it is kept until the routes or the policy change.
    fitting: OnceLock<Vec<u32>>,
}

pub(super) fn require(holds: bool, message: impl FnOnce() -> Message) -> Result<()> {
    holds.then_some(()).ok_or_else(|| Error::Input(message()))
}

fn shares(weights: impl ExactSizeIterator<Item = f64> + Clone) -> Vec<f64> {
    let (total, even) = (weights.clone().sum::<f64>(), 1.0 / weights.len() as f64);
    weights.map(|weight| if total > 0.0 { weight / total } else { even }).collect()
}

/// Where each link's users start, and the users of all links. A large network has millions, so
/// they are counted and then put in place, which is several times quicker than sorting.
fn by_link(
    links: usize,
    class_starts: &[usize],
    path_starts: &[usize],
    hops: &[Hop],
) -> (Vec<usize>, Vec<User>) {
    let mut starts = vec![0; links + 1];
    hops.iter().for_each(|hop| starts[hop.link + 1] += 1);
    (0..links).for_each(|link| starts[link + 1] += starts[link]);
    let mut users = vec![User { class: 0, path: 0, units: 0, hop: 0 }; hops.len()];
    let mut next = starts.clone();
    for (class, ends) in class_starts.windows(2).enumerate() {
        for path in ends[0]..ends[1] {
            for (hop, own) in
                (path_starts[path]..).zip(&hops[path_starts[path]..path_starts[path + 1]])
            {
                users[next[own.link]] = User { class, path, units: own.units, hop };
                next[own.link] += 1;
            }
        }
    }
    (starts, users)
}

impl Network {
    /// A network under complete sharing, with holding times of 1. Each class has its paths in
    /// order of preference, and each path is a route of its own. A class with one path, on which it
    /// takes no units, is out of reach.
    pub fn new<C: IntoIterator<Item: IntoIterator<Item = Hop>>>(
        capacities: Vec<u32>,
        loads: Vec<f64>,
        classes: impl IntoIterator<Item = C>,
    ) -> Result<Self> {
        for (link, &capacity) in capacities.iter().enumerate() {
            require(capacity <= MAX_UNITS, || Message::of_link(link).then(" is too large"))?;
        }
        let (mut class_starts, mut path_starts, mut hops) = (vec![0], vec![0], Vec::<Hop>::new());
        let valid = |h: &Hop| h.link < capacities.len() && (1..=MAX_UNITS).contains(&h.units);
        let (mut routes, mut out_of_reach) = (Vec::new(), Vec::new());
        let too_wide = capacities.iter().max().map_or(1, |largest| largest + 1);
        for (class, paths) in classes.into_iter().enumerate() {
            let invalid = || Message::of_class(class).then(" has no valid route");
            out_of_reach.push(false);
            for (route, path) in (0..).zip(paths) {
                let start = hops.len();
                hops.extend(path);
                let path = &mut hops[start..];
                path.sort_unstable();
                require(!out_of_reach[class], invalid)?;
                if route == 0 && path.iter().all(|hop| hop.units == 0) {
                    out_of_reach[class] = true;
                    path.iter_mut().for_each(|hop| hop.units = too_wide);
                }
                routes.push(route);
                let distinct = path.windows(2).all(|pair| pair[0].link != pair[1].link);
                require(!path.is_empty() && distinct && path.iter().all(valid), invalid)?;
                path_starts.push(hops.len());
            }
            require(path_starts.len() - 1 > class_starts[class], invalid)?;
            class_starts.push(path_starts.len() - 1);
        }
        require(class_starts.len() == loads.len() + 1, || "each class needs a route".into())?;
        for (class, load) in loads.iter().enumerate() {
            require(load.is_finite() && *load >= 0.0, || {
                Message::of_class(class).then(format!(" has load {load}"))
            })?;
        }

        let (user_starts, users) = by_link(capacities.len(), &class_starts, &path_starts, &hops);
        Ok(Self {
            holding_times: vec![1.0; loads.len()],
            bit_rates: vec![1.0; loads.len()],
            shapes: Vec::new(),
            moves: None,
            policy: Policy::default(),
            interference: None,
            overflow: routes.iter().map(|&route| route > 0).collect(),
            routes,
            out_of_reach,
            capacities,
            loads,
            class_starts,
            path_starts,
            hops,
            user_starts,
            users,
            fitting: OnceLock::new(),
        })
    }

    /// Per path, its [`Self::route`]. A class's paths come route by route.
    pub fn with_routes(self, routes: Vec<u32>) -> Result<Self> {
        require(routes.len() == self.path_count(), || "each path needs a route".into())?;
        let mut overflow = Vec::with_capacity(routes.len());
        for class in 0..self.classes() {
            let own = &routes[self.paths(class)];
            require(own.is_sorted(), || "a class's paths must come route by route".into())?;
            overflow.extend(own.iter().map(|&route| route != own[0]));
        }
        Ok(Self { routes, overflow, fitting: OnceLock::new(), ..self })
    }

    pub fn with_holding_times(self, holding_times: Vec<f64>) -> Result<Self> {
        let valid = holding_times.iter().all(|time| time.is_finite() && *time > 0.0);
        require(valid && holding_times.len() == self.classes(), || {
            "each class needs a positive holding time".into()
        })?;
        Ok(Self { holding_times, ..self })
    }

    /// The weights of the classes' calls in bandwidth blocking.
    pub fn with_bit_rates(self, bit_rates: Vec<f64>) -> Result<Self> {
        let valid = bit_rates.iter().all(|rate| rate.is_finite() && *rate >= 0.0);
        require(valid && bit_rates.len() == self.classes(), || {
            "each class needs a bit rate".into()
        })?;
        Ok(Self { bit_rates, ..self })
    }

    /// Per class, its number of sources and the peakedness of its offered calls: infinite and 1 for
    /// Poisson. Only one of the two may be anything else.
    pub fn with_sources(self, sources: &[f64], peakedness: &[f64]) -> Result<Self> {
        require([sources.len(), peakedness.len()] == [self.classes(); 2], || {
            "each class needs its sources and its peakedness".into()
        })?;
        let shape = |class: usize| {
            let (load, count, peakedness) = (self.loads[class], sources[class], peakedness[class]);
            let is_engset = count.fract() == 0.0 && count > load && peakedness == 1.0;
            let is_pascal = count == f64::INFINITY && (1.0..f64::INFINITY).contains(&peakedness);
            require(is_engset || is_pascal, || {
                Message::of_class(class).then(" has no valid sources")
            })?;
            Ok(match load {
                0.0 => (0.0, 1.0),
                _ if is_engset => (-count.recip(), (count - load) / count),
                _ => (((peakedness - 1.0) / load).min(1e300), peakedness),
            })
        };
        let shapes = (0..self.classes()).map(shape).collect::<Result<_>>()?;
        Ok(self.with_shapes(shapes))
    }

    /// With the sources of these classes of another network, whose loads they must have too.
    pub(super) fn with_sources_of(self, other: &Self, classes: &[usize]) -> Self {
        self.with_shapes(classes.iter().filter_map(|&k| other.shapes.get(k).copied()).collect())
    }

    fn with_shapes(self, shapes: Vec<(f64, f64)>) -> Self {
        let is_poisson = shapes.iter().all(|shape| shape.0 == 0.0);
        Self { shapes: if is_poisson { Vec::new() } else { shapes }, ..self }
    }

    /// The loads so far are taken to be those of new calls. Holding times and sources come first.
    pub fn with_moves(mut self, mut moves: Moves) -> Result<Self> {
        let is_whole = moves.rates.len() == self.classes() && !self.has_moves();
        require(is_whole, || "each class needs its moves, once".into())?;
        require(self.is_poisson(), || "moves cannot go together with sources".into())?;
        moves.new_loads.clone_from(&self.loads);
        for (class, load) in self.loads.iter_mut().enumerate() {
            *load += moves.rates[class] * self.holding_times[class];
        }
        self.moves = Some(moves);
        self.trace_moves();
        Ok(self)
    }

    pub fn with_policy(self, mut policy: Policy) -> Result<Self> {
        let is_whole = [0, self.classes()].contains(&policy.reserve.len());
        require(is_whole, || "each class needs a reserve".into())?;
        let is_whole = [0, self.links()].contains(&policy.alternate_reserve.len());
        require(is_whole, || "each link needs an alternate reserve".into())?;
        let compares_channels =
            matches!(policy.routing, Routing::LowestChannel | Routing::HighestChannel);
        require(!compares_channels || policy.assigns_channels(), || {
            "a routing that compares channels needs an assignment".into()
        })?;
        require(policy.rule.is_none() || policy.assignment.is_none(), || {
            "a user's rule takes the place of an assignment".into()
        })?;
        for reserves in [&mut policy.reserve, &mut policy.alternate_reserve] {
            if reserves.iter().all(|&units| units == 0) {
                reserves.clear();
            }
        }
        let mut network = Self { policy, fitting: OnceLock::new(), ..self };
        network.trace_moves();
        Ok(network)
    }

    /// The policy must assign channels by the time that calls are followed.
    pub fn with_interference(self, interference: Interference) -> Result<Self> {
        interference.check(&self)?;
        Ok(Self { interference: Some(Arc::new(interference)), fitting: OnceLock::new(), ..self })
    }

    /// The same links and traffic under complete sharing, with no interference.
    pub fn with_traffic_only(self) -> Result<Self> {
        Self { interference: None, ..self }.with_policy(Policy::default())
    }

    pub fn links(&self) -> usize {
        self.capacities.len()
    }

    pub fn classes(&self) -> usize {
        self.loads.len()
    }

    pub fn capacities(&self) -> &[u32] {
        &self.capacities
    }

    /// Offered traffic per class, in Erlangs. It includes the calls that would move into the class
    /// if no request were refused.
    pub fn loads(&self) -> &[f64] {
        &self.loads
    }

    /// Whether every class's calls arrive at a constant rate.
    pub fn is_poisson(&self) -> bool {
        self.shapes.is_empty()
    }

    /// The variance over the mean of the class's calls, if none were refused.
    pub fn peakedness(&self, class: usize) -> f64 {
        self.shapes.get(class).map_or(1.0, |shape| shape.1)
    }

    pub fn law(&self, class: usize) -> CountLaw {
        let (shape, peakedness) = self.shapes.get(class).copied().unwrap_or((0.0, 1.0));
        CountLaw { ln_rate: (self.loads[class] / peakedness).ln(), shape }
    }

    /// The log of the largest [`CountLaw::factor`] that the class can have.
    pub fn ln_most_factor(&self, class: usize) -> f64 {
        self.law(class).factor(self.most_calls(class).into()).max(1.0).ln()
    }

    pub fn holding_times(&self) -> &[f64] {
        &self.holding_times
    }

    /// The mean rate of new calls, if no call were refused.
    pub fn arrival_rate(&self, class: usize) -> f64 {
        self.new_load(class) / self.holding_times[class]
    }

    /// Each class's share of all arrivals: its weight in the overall blocking.
    /// With no traffic at all, classes weigh the same.
    pub fn arrival_shares(&self) -> Vec<f64> {
        let shortest = self.holding_times.iter().copied().fold(f64::INFINITY, f64::min);
        shares((0..self.classes()).map(|k| self.new_load(k) * (shortest / self.holding_times[k])))
    }

    /// The classes' weights in the overall figures.
    pub fn overall_shares(&self) -> Overall<Vec<f64>> {
        let calls = self.arrival_shares();
        let bandwidth = shares(calls.iter().zip(&self.bit_rates).map(|(share, rate)| share * rate));
        if !self.can_drop() {
            return Overall { moves: calls.clone(), calls, bandwidth };
        }
        let arrivals: f64 = (0..self.classes()).map(|class| self.arrival_rate(class)).sum();
        let moved =
            |k: usize| if self.can_refuse_moves(k) { self.move_rate(k) / arrivals } else { 0.0 };
        Overall { calls, bandwidth, moves: (0..self.classes()).map(moved).collect() }
    }

    /// The same, given each class's blocking: finite sources call more often when they are refused,
    /// and bursty ones less.
    pub fn overall_shares_at(&self, blocking: impl Fn(usize) -> f64) -> Overall<Vec<f64>> {
        let factor = |k: usize| 1.0 + (self.peakedness(k) - 1.0) * blocking(k);
        let real = |(class, share): (usize, &f64)| share / factor(class);
        self.overall_shares().map(|nominal| shares(nominal.iter().enumerate().map(real)))
    }

    /// For each overall figure, the log of the factor that turns an error in the lost calls, as a
    /// share of those that would arrive if none were refused, into an error of the figure.
    pub fn ln_overall_error_factors(&self, blocking: impl Fn(usize) -> f64) -> Overall<f64> {
        if self.is_poisson() {
            return Overall::default();
        }
        let classes = 0..self.classes();
        let burstiest = classes.clone().map(|k| self.peakedness(k)).fold(0.0, f64::max);
        self.overall_shares().map(|nominal| {
            let real = |k: usize| nominal[k] / (1.0 + (self.peakedness(k) - 1.0) * blocking(k));
            let arriving: f64 = classes.clone().map(real).sum();
            let overall = classes.clone().map(|k| real(k) * blocking(k)).sum::<f64>() / arriving;
            // A bursty class's lost call also takes arrivals away, which adds to the error.
            ((1.0 + (burstiest - 1.0) * overall) / arriving).ln()
        })
    }

    pub fn bit_rates(&self) -> &[f64] {
        &self.bit_rates
    }

    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    pub fn interference(&self) -> Option<&Interference> {
        self.interference.as_deref()
    }

    /// All paths end to end. Values per hop, such as blame, are in this order.
    #[inline]
    pub fn hops(&self) -> &[Hop] {
        &self.hops
    }

    /// The numbers of the class's paths, in order of preference.
    #[inline]
    pub fn paths(&self, class: usize) -> Range<usize> {
        self.class_starts[class]..self.class_starts[class + 1]
    }

    /// Where the path lies in [`Self::hops`].
    #[inline]
    pub fn path_hops(&self, path: usize) -> Range<usize> {
        self.path_starts[path]..self.path_starts[path + 1]
    }

    /// Where all of the class's paths lie in [`Self::hops`].
    #[inline]
    pub fn hop_range(&self, class: usize) -> Range<usize> {
        self.path_starts[self.class_starts[class]]..self.path_starts[self.class_starts[class + 1]]
    }

    /// The path's hops, by ascending link.
    #[inline]
    pub fn path(&self, path: usize) -> &[Hop] {
        &self.hops[self.path_hops(path)]
    }

    pub fn first_path(&self, class: usize) -> &[Hop] {
        self.path(self.class_starts[class])
    }

    /// The class's other paths whose filling can send its calls to this path.
    pub fn paths_that_divert_to(&self, class: usize, path: usize) -> impl Iterator<Item = usize> {
        let (paths, Policy { routing, rule, .. }) = (self.paths(class), &self.policy);
        let is_ordered = *routing == Routing::Ordered && rule.is_none();
        (paths.start..if is_ordered { path } else { paths.end }).filter(move |&other| other != path)
    }

    /// The links whose calls can take or spoil a place on the path: its own, and under crosstalk
    /// those of the neighbouring cores.
    pub fn links_that_bear_on(&self, path: usize) -> impl Iterator<Item = usize> {
        let beside = |link| self.interference().into_iter().flat_map(move |own| own.beside(link));
        self.path(path)
            .iter()
            .flat_map(move |hop| std::iter::once(hop.link).chain(beside(hop.link)))
    }

    /// Whether the class has so few sources that all of them may have a call at once.
    pub fn may_have_all_sources_busy(&self, class: usize) -> bool {
        f64::from(self.most_calls(class)) == self.law(class).sources()
    }

    /// The log of the most that the class's blocking can be, as a multiple of the share of time for
    /// which it is blocked. Calls arrive in that time at no more than their highest rate, and in all
    /// at no less than their lowest mean rate.
    ///
    /// Moves have no lowest rate. Where calls move into the class, the limit is on its refused
    /// requests over its [`Self::request_rate`].
    pub fn ln_most_crowding(&self, class: usize) -> f64 {
        if self.is_moved_into(class) {
            return (self.most_request_rate(class) / self.request_rate(class)).ln().max(0.0);
        }
        self.ln_most_factor(class) - self.peakedness(class).min(1.0).ln()
    }

    pub fn path_count(&self) -> usize {
        self.path_starts.len() - 1
    }

    /// Whether any class has more than one path.
    pub fn has_alternates(&self) -> bool {
        self.path_count() > self.classes()
    }

    /// The number of the path's route among those between its two ends. Paths that differ only in
    /// core, band or format share a route. A route that is out of the class's reach has no path.
    #[inline]
    pub fn route(&self, path: usize) -> usize {
        self.routes[path] as usize
    }

    /// Whether the path is on another route than its class's first path.
    #[inline]
    pub fn is_overflow(&self, path: usize) -> bool {
        self.overflow[path]
    }

    /// Whether any class has more than one route.
    pub fn has_overflow(&self) -> bool {
        self.overflow.contains(&true)
    }

    /// Whether congestion can feed itself, by pushing calls to other routes or to wider formats.
    /// Another core or band at the same width takes no more units than the first path would.
    /// Moves can give two regimes too (Antunes, Fricker, Robert and Tibi, "Stochastic Networks with
    /// Multiple Stable Points").
    pub fn can_be_bistable(&self) -> bool {
        let widens = |class: usize| {
            let first = self.first_path(class)[0].units;
            self.paths(class).any(|path| self.path(path)[0].units > first)
        };
        self.has_overflow() || self.has_moves() || (0..self.classes()).any(widens)
    }

    /// Whether no format can carry the class, whatever the capacities. It keeps one path, for blame
    /// to point to. That path asks for more than any link has, so every method finds it shut.
    pub fn is_out_of_reach(&self, class: usize) -> bool {
        self.out_of_reach[class]
    }

    /// The paths on a link, by ascending class.
    pub fn users(&self, link: usize) -> &[User] {
        &self.users[self.user_starts[link]..self.user_starts[link + 1]]
    }

    /// Units that the class must leave spare.
    pub fn reserve(&self, class: usize) -> u32 {
        self.policy.reserve.get(class).copied().unwrap_or(0)
    }

    /// The spare units that the link of one of the class's hops must have to admit a call.
    #[inline]
    pub fn need(&self, class: usize, hop: usize) -> u32 {
        let Hop { link, units } = self.hops[hop];
        let is_overflow = || {
            let paths = self.paths(class);
            let earlier = self.path_starts[paths.clone()].partition_point(|&start| start <= hop);
            self.is_overflow(paths.start + earlier - 1)
        };
        let against_overflow = self.policy.alternate_reserve.get(link).filter(|_| is_overflow());
        units + self.reserve(class).max(against_overflow.copied().unwrap_or(0))
    }

    /// The most calls of the class that the empty network admits on one of its paths.
    pub fn most_calls_on(&self, class: usize, path: usize) -> u32 {
        let fit = |hop: usize| {
            let Hop { link, units } = self.hops[hop];
            (self.capacities[link] + units).saturating_sub(self.need(class, hop)) / units
        };
        let passes = self.interference().is_none_or(|own| own.budgets[path].at_admission() >= 0.0);
        self.path_hops(path).map(fit).min().filter(|_| passes).unwrap_or(0)
    }

    /// The sum of those over its paths, or its number of sources if that is less.
    pub fn most_calls(&self, class: usize) -> u32 {
        let fit = |k: usize| {
            self.paths(k).map(|path| self.most_calls_on(k, path)).fold(0, u32::saturating_add)
        };
        let fitting = self.fitting.get_or_init(|| (0..self.classes()).map(fit).collect());
        let shape = self.shapes.get(class).map_or(0.0, |shape| shape.0);
        fitting[class].min(CountLaw { ln_rate: 0.0, shape }.sources() as u32)
    }

    /// Whether calls of the class are ever in progress.
    pub fn is_carried(&self, class: usize) -> bool {
        (self.new_load(class) > 0.0 || self.is_moved_into(class)) && self.most_calls(class) > 0
    }

    /// The widths and laws of the calls that would hold the link if none were refused, with the
    /// Poisson classes of each width as one. Each of a class's calls counts at its widest there.
    pub fn offered(&self, link: usize) -> Vec<(u32, CountLaw)> {
        let paths = self.users(link).chunk_by(|a, b| a.class == b.class);
        let widest = paths.filter_map(|users| users.iter().max_by_key(|user| user.units));
        let carried = widest.filter(|user| self.is_carried(user.class));
        let (poisson, others): (Vec<&User>, Vec<_>) =
            carried.partition(|user| self.is_poisson() || self.law(user.class).shape == 0.0);
        let merged = sources::by_width(poisson.iter().map(|u| (u.units, self.loads[u.class])));
        let others = others.iter().map(|user| (user.units, self.law(user.class)));
        merged.into_iter().map(|(units, ln_load)| (units, ln_load.into())).chain(others).collect()
    }

    /// The mean of what the carried classes would offer the link if each path were offered all their calls.
    pub fn traffic(&self, link: usize) -> Vec<Traffic> {
        let carried = self.users(link).iter().filter(|user| self.is_carried(user.class));
        sources::by_width(carried.map(|user| (user.units, self.loads[user.class])))
    }
}
