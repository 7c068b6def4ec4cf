//! Links, and classes of calls with the paths that they may take.

use std::ops::Range;

use super::Policy;
use super::sources::{self, Traffic};
use crate::{Error, Result};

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
    pub units: u32,
    pub hop: usize,
}

#[derive(Debug, Clone)]
pub struct Network {
    capacities: Vec<u32>,
    loads: Vec<f64>,
    holding_times: Vec<f64>,
    policy: Policy,
    /// Per class its first path, and per path its first hop.
    class_starts: Vec<usize>,
    path_starts: Vec<usize>,
    hops: Vec<Hop>,
    user_starts: Vec<usize>,
    users: Vec<User>,
}

fn require(holds: bool, message: impl FnOnce() -> String) -> Result<()> {
    holds.then_some(()).ok_or_else(|| Error::Input(message()))
}

impl Network {
    /// A network under complete sharing, with holding times of 1. Each class has its paths in
    /// order of preference.
    pub fn new<C: IntoIterator<Item: IntoIterator<Item = Hop>>>(
        capacities: Vec<u32>,
        loads: Vec<f64>,
        classes: impl IntoIterator<Item = C>,
    ) -> Result<Self> {
        for (link, &capacity) in capacities.iter().enumerate() {
            require(capacity <= MAX_UNITS, || format!("link #{link} is too large"))?;
        }
        let (mut class_starts, mut path_starts, mut hops) = (vec![0], vec![0], Vec::<Hop>::new());
        let valid = |h: &Hop| h.link < capacities.len() && (1..=MAX_UNITS).contains(&h.units);
        for (class, paths) in classes.into_iter().enumerate() {
            let invalid = || format!("class #{class} has no valid route");
            for path in paths {
                let start = hops.len();
                hops.extend(path);
                let path = &mut hops[start..];
                path.sort_unstable();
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
                format!("class #{class} has load {load}")
            })?;
        }

        let mut users = Vec::with_capacity(hops.len());
        for (class, ends) in class_starts.windows(2).enumerate() {
            let own = path_starts[ends[0]]..path_starts[ends[1]];
            users.extend(own.map(|hop| User { class, units: hops[hop].units, hop }));
        }
        users.sort_by_key(|user| hops[user.hop].link);
        let user_starts = (0..=capacities.len())
            .map(|link| users.partition_point(|user| hops[user.hop].link < link))
            .collect();
        Ok(Self {
            holding_times: vec![1.0; loads.len()],
            policy: Policy::default(),
            capacities,
            loads,
            class_starts,
            path_starts,
            hops,
            user_starts,
            users,
        })
    }

    pub fn with_holding_times(self, holding_times: Vec<f64>) -> Result<Self> {
        let valid = holding_times.iter().all(|time| time.is_finite() && *time > 0.0);
        require(valid && holding_times.len() == self.classes(), || {
            "each class needs a positive holding time".into()
        })?;
        Ok(Self { holding_times, ..self })
    }

    pub fn with_policy(self, policy: Policy) -> Result<Self> {
        let is_whole = [0, self.classes()].contains(&policy.reserve.len());
        require(is_whole, || "each class needs a reserve".into())?;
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

    /// All paths end to end. Values per hop, such as blame, are in this order.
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

    /// The classes on a link, ascending.
    pub fn users(&self, link: usize) -> &[User] {
        &self.users[self.user_starts[link]..self.user_starts[link + 1]]
    }

    /// Units that the class must leave spare.
    pub fn reserve(&self, class: usize) -> u32 {
        self.policy.reserve.get(class).copied().unwrap_or(0)
    }

    /// The spare units that the link of one of the class's hops must have to admit a call.
    pub fn need(&self, class: usize, hop: usize) -> u32 {
        self.hops[hop].units + self.reserve(class)
    }

    /// The most calls of the class that the empty network admits.
    pub fn most_calls(&self, class: usize) -> u32 {
        let reserve = self.reserve(class);
        let fit = |hop: &Hop| self.capacities[hop.link].saturating_sub(reserve) / hop.units;
        self.first_path(class).iter().map(fit).min().unwrap_or(0)
    }

    /// Whether calls of the class are ever in progress.
    pub fn is_carried(&self, class: usize) -> bool {
        self.loads[class] > 0.0 && self.most_calls(class) > 0
    }

    /// What the carried classes offer the link.
    pub fn traffic(&self, link: usize) -> Vec<Traffic> {
        let carried = self.users(link).iter().filter(|user| self.is_carried(user.class));
        sources::by_width(carried.map(|user| (user.units, self.loads[user.class])))
    }

    /// An upper bound on each link's occupancy.
    pub fn occupancy_bounds(&self) -> Vec<u32> {
        let mut bounds = vec![0u32; self.links()];
        for class in (0..self.classes()).filter(|&class| self.loads[class] > 0.0) {
            let most = self.most_calls(class);
            for hop in self.first_path(class) {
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
        let fragments = self.policy.assignment.is_some();
        let decide = |class| {
            let always_fits = |hop: &Hop| {
                let spare = self.capacities[hop.link] - bounds[hop.link];
                spare >= hop.units + self.reserve(class) && !(fragments && bounds[hop.link] > 0)
            };
            if self.most_calls(class) == 0 {
                Some(1.0)
            } else {
                self.first_path(class).iter().all(always_fits).then_some(0.0)
            }
        };
        (0..self.classes()).map(decide).collect()
    }

    /// Whether the network has a [`super::ProductForm`].
    pub fn has_product_form(&self) -> bool {
        // Naming every field makes a new one a compile error here.
        let Policy { assignment, routing: _, reserve } = &self.policy;
        let has_one_path = self.path_starts.len() == self.class_starts.len();
        has_one_path && assignment.is_none() && reserve.iter().all(|&units| units == 0)
    }
}
