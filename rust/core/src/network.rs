//! The model: links, and classes of calls on fixed routes.

use std::ops::Range;

use crate::{Error, Result};

/// The largest capacity or bandwidth. Below 2^22, single-precision division is exact.
pub const MAX_UNITS: u32 = 4_000_000;

/// One link of a class's route, and the units that a call takes there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hop {
    pub link: usize,
    pub units: u32,
}

/// One class on a link. `hop` numbers the pair among all hops of the network.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct User {
    pub class: usize,
    pub units: u32,
    pub hop: usize,
}

/// How calls are admitted.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Policy {
    /// Whenever every link has room. The only policy with a product form.
    CompleteSharing,
    /// Only if the class's reserve is still spare afterwards on every link of the route.
    TrunkReservation(Vec<u32>),
    /// On the lowest adjacent channels that are free on the whole route.
    FirstFit,
    /// On adjacent channels drawn uniformly from those free on the whole route.
    Random,
}

#[derive(Debug, Clone)]
pub struct Network {
    capacities: Vec<u32>,
    loads: Vec<f64>,
    holding_times: Vec<f64>,
    policy: Policy,
    route_starts: Vec<usize>,
    hops: Vec<Hop>,
    user_starts: Vec<usize>,
    users: Vec<User>,
}

fn require(holds: bool, message: impl FnOnce() -> String) -> Result<()> {
    holds.then_some(()).ok_or_else(|| Error::Input(message()))
}

impl Network {
    /// A network under complete sharing, with holding times of 1.
    pub fn new<R: IntoIterator<Item = Hop>>(
        capacities: Vec<u32>,
        loads: Vec<f64>,
        routes: impl IntoIterator<Item = R>,
    ) -> Result<Self> {
        for (link, &capacity) in capacities.iter().enumerate() {
            require(capacity <= MAX_UNITS, || format!("link #{link} is too large"))?;
        }
        let (mut route_starts, mut hops) = (vec![0], Vec::<Hop>::new());
        for (class, route) in routes.into_iter().enumerate() {
            hops.extend(route);
            let route = &mut hops[route_starts[class]..];
            route.sort_unstable();
            let valid = |h: &Hop| h.link < capacities.len() && (1..=MAX_UNITS).contains(&h.units);
            let distinct = route.windows(2).all(|pair| pair[0].link != pair[1].link);
            require(!route.is_empty() && distinct && route.iter().all(valid), || {
                format!("class #{class} has no valid route")
            })?;
            route_starts.push(hops.len());
        }
        require(route_starts.len() == loads.len() + 1, || "each class needs one route".into())?;
        for (class, load) in loads.iter().enumerate() {
            require(load.is_finite() && *load >= 0.0, || {
                format!("class #{class} has load {load}")
            })?;
        }

        let mut users = Vec::with_capacity(hops.len());
        for (class, ends) in route_starts.windows(2).enumerate() {
            users.extend((ends[0]..ends[1]).map(|hop| User { class, units: hops[hop].units, hop }));
        }
        users.sort_by_key(|user| hops[user.hop].link);
        let user_starts = (0..=capacities.len())
            .map(|link| users.partition_point(|user| hops[user.hop].link < link))
            .collect();
        Ok(Self {
            holding_times: vec![1.0; loads.len()],
            policy: Policy::CompleteSharing,
            capacities,
            loads,
            route_starts,
            hops,
            user_starts,
            users,
        })
    }

    /// A network from each class's load and `(link, units)` pairs.
    pub fn from_routes(capacities: &[u32], classes: &[(f64, &[(usize, u32)])]) -> Result<Self> {
        let routes = classes.iter().map(|c| c.1.iter().map(|&(link, units)| Hop { link, units }));
        Self::new(capacities.to_vec(), classes.iter().map(|c| c.0).collect(), routes)
    }

    pub fn with_holding_times(self, holding_times: Vec<f64>) -> Result<Self> {
        let valid = holding_times.iter().all(|time| time.is_finite() && *time > 0.0);
        require(valid && holding_times.len() == self.classes(), || {
            "each class needs a positive holding time".into()
        })?;
        Ok(Self { holding_times, ..self })
    }

    pub fn with_policy(self, policy: Policy) -> Result<Self> {
        if let Policy::TrunkReservation(reserve) = &policy {
            require(reserve.len() == self.classes(), || "each class needs a reserve".into())?;
        }
        Ok(Self { policy, ..self })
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

    /// Offered traffic per class, in Erlangs.
    pub fn loads(&self) -> &[f64] {
        &self.loads
    }

    pub fn holding_times(&self) -> &[f64] {
        &self.holding_times
    }

    pub fn arrival_rate(&self, class: usize) -> f64 {
        self.loads[class] / self.holding_times[class]
    }

    /// Each class's share of all arrivals: its weight in the overall blocking.
    /// With no traffic at all, classes weigh the same.
    pub fn arrival_shares(&self) -> Vec<f64> {
        let shortest = self.holding_times.iter().copied().fold(f64::INFINITY, f64::min);
        let rate = |class: usize| self.loads[class] * (shortest / self.holding_times[class]);
        let total: f64 = (0..self.classes()).map(rate).sum();
        let share =
            |class| if total > 0.0 { rate(class) / total } else { 1.0 / self.classes() as f64 };
        (0..self.classes()).map(share).collect()
    }

    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    /// All routes end to end. Values per hop, such as blame, are in this order.
    pub fn hops(&self) -> &[Hop] {
        &self.hops
    }

    /// Where the class's route lies in [`Self::hops`].
    #[inline]
    pub fn hop_range(&self, class: usize) -> Range<usize> {
        self.route_starts[class]..self.route_starts[class + 1]
    }

    /// The class's hops, by ascending link.
    #[inline]
    pub fn route(&self, class: usize) -> &[Hop] {
        &self.hops[self.hop_range(class)]
    }

    /// The classes on a link, ascending.
    pub fn users(&self, link: usize) -> &[User] {
        &self.users[self.user_starts[link]..self.user_starts[link + 1]]
    }

    /// Units that the class must leave spare.
    pub fn reserve(&self, class: usize) -> u32 {
        match &self.policy {
            Policy::TrunkReservation(reserve) => reserve[class],
            _ => 0,
        }
    }

    /// The most calls of the class that the empty network admits.
    pub fn most_calls(&self, class: usize) -> u32 {
        let reserve = self.reserve(class);
        let fit = |hop: &Hop| self.capacities[hop.link].saturating_sub(reserve) / hop.units;
        self.route(class).iter().map(fit).min().unwrap_or(0)
    }

    /// Whether calls of the class are ever in progress.
    pub fn is_carried(&self, class: usize) -> bool {
        self.loads[class] > 0.0 && self.most_calls(class) > 0
    }

    /// An upper bound on each link's occupancy.
    pub fn occupancy_bounds(&self) -> Vec<u32> {
        let mut bounds = vec![0u32; self.links()];
        for class in (0..self.classes()).filter(|&class| self.loads[class] > 0.0) {
            let most = self.most_calls(class);
            for hop in self.route(class) {
                let bound = &mut bounds[hop.link];
                *bound = (*bound + most * hop.units).min(self.capacities[hop.link]);
            }
        }
        bounds
    }

    /// Per class, its blocking if the structure alone decides it: 1 if no call ever fits,
    /// 0 if one always does.
    pub fn certain_blocking(&self) -> Vec<Option<f64>> {
        let bounds = self.occupancy_bounds();
        // Calls that keep their channels can block with room to spare.
        let fragments = matches!(self.policy, Policy::FirstFit | Policy::Random);
        let decide = |class| {
            let always_fits = |hop: &Hop| {
                let spare = self.capacities[hop.link] - bounds[hop.link];
                spare >= hop.units + self.reserve(class) && !(fragments && bounds[hop.link] > 0)
            };
            if self.most_calls(class) == 0 {
                Some(1.0)
            } else {
                self.route(class).iter().all(always_fits).then_some(0.0)
            }
        };
        (0..self.classes()).map(decide).collect()
    }

    /// Whether the stationary distribution is the truncated product of Poisson laws.
    pub fn has_product_form(&self) -> bool {
        match &self.policy {
            Policy::CompleteSharing => true,
            Policy::TrunkReservation(reserve) => reserve.iter().all(|&units| units == 0),
            Policy::FirstFit | Policy::Random => false,
        }
    }
}
