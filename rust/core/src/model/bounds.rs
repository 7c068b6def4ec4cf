//! What can be proven of blocking from the network alone.
//!
//! Every path is taken to be offered all of its class's calls. That overstates what any link
//! carries, so the bounds hold under every routing, overflow included.

use hashbrown::HashMap;

use super::features::Features;
use super::network::{Hop, Network};
use super::sources::ln_tail_bound;
use crate::logs::{ln_add, ln_sum};

impl Network {
    /// An upper bound on each link's occupancy.
    pub fn occupancy_bounds(&self) -> Vec<u32> {
        let Features {
            // A class that calls move into is carried too. No policy admits more calls than fit.
            has_alternates: _,
            has_reserves: _,
            assigns_channels: _,
            has_random_choices: _,
            has_user_rule: _,
            has_interference: _,
            has_sources_or_bursts: _,
            has_moves: _,
        } = self.features();
        let mut bounds = vec![0u32; self.links()];
        for class in (0..self.classes()).filter(|&class| self.is_carried(class)) {
            for path in self.paths(class) {
                let most = self.most_calls_on(class, path).min(self.most_calls(class));
                for hop in self.path(path) {
                    let bound = &mut bounds[hop.link];
                    *bound = (*bound + most * hop.units).min(self.capacities()[hop.link]);
                }
            }
        }
        bounds
    }

    /// Per class, its blocking if the structure alone decides it: 1 if no call ever fits,
    /// 0 if one always does.
    pub fn certain_blocking(&self) -> Vec<Option<f64>> {
        let Features {
            assigns_channels,
            has_user_rule,
            has_interference,
            // A call is admitted if any path has the units that it needs, reserves included.
            has_alternates: _,
            has_reserves: _,
            has_random_choices: _,
            has_sources_or_bursts: _,
            // See `can_refuse_moves`.
            has_moves: _,
        } = self.features();
        let bounds = self.occupancy_bounds();
        let decide = |class| {
            let always_fits = |hop: usize| {
                let link = self.hops()[hop].link;
                // Calls that keep their channels can block with room to spare.
                let is_fragmented = assigns_channels && bounds[link] > 0;
                self.capacities()[link] - bounds[link] >= self.need(class, hop) && !is_fragmented
            };
            if self.most_calls(class) == 0 {
                return Some(1.0);
            }
            let has_room = self.paths(class).any(|path| self.path_hops(path).all(always_fits));
            let has_only_safe_moves = self.new_load(class) == 0.0
                && self.is_moved_into(class)
                && !self.can_refuse_moves(class);
            (has_only_safe_moves || (has_room && !has_user_rule && !has_interference))
                .then_some(0.0)
        };
        (0..self.classes()).map(decide).collect()
    }

    /// Whether the class has so few sources that a call always fits while a source is idle. The
    /// class then loses no calls, though it may well be blocked for some of the time.
    pub fn has_room_for_every_source(&self, class: usize) -> bool {
        let Features {
            assigns_channels,
            has_user_rule,
            has_interference,
            // A call is admitted if any path has the units that it needs, reserves included.
            has_alternates: _,
            has_reserves: _,
            has_random_choices: _,
            has_sources_or_bursts: _,
            // There are no finite sources where calls move.
            has_moves: _,
        } = self.features();
        let has_room = |hop: usize| {
            let Hop { link, units } = self.hops()[hop];
            let users = self.users(link).iter().filter(|user| self.is_carried(user.class));
            let held =
                users.map(|user| f64::from(self.most_calls(user.class)) * f64::from(user.units));
            let needed = held.sum::<f64>() + f64::from(self.need(class, hop) - units);
            needed <= f64::from(self.capacities()[link])
        };
        f64::from(self.most_calls(class)) == self.law(class).sources()
            && !(assigns_channels || has_user_rule || has_interference)
            && self.paths(class).any(|path| self.path_hops(path).all(has_room))
    }

    /// The fewest busy channels, over all links of a path, that can leave a call no place: each
    /// stretch as wide as the call must hold one.
    pub fn fewest_to_fragment(&self, path: &[Hop]) -> u32 {
        path.iter().map(|hop| self.capacities()[hop.link] / hop.units).min().unwrap_or(0)
    }

    /// Per class, a bound on its log blocking: for the best of its paths, the sum over the links of
    /// Chernoff's bound on holding enough to refuse it.
    pub fn ln_blocking_bounds(&self) -> Vec<f64> {
        self.ln_blocking_bounds_beside(&vec![0; self.links()])
    }

    /// [`Self::ln_blocking_bounds`] while further calls hold so many units of each link.
    pub fn ln_blocking_bounds_beside(&self, held: &[u32]) -> Vec<f64> {
        let Features {
            assigns_channels,
            has_user_rule,
            has_interference,
            // A refused call found no place on any path, so every path gives a bound.
            has_alternates: _,
            has_random_choices: _,
            // These two are in each hop's `need`, and in the count laws.
            has_reserves: _,
            has_sources_or_bursts: _,
            has_moves,
        } = self.features();
        // A user's rule may refuse a call in any state, and one call's noise may shut a whole path.
        if has_user_rule || has_interference {
            return vec![0.0; self.classes()];
        }
        let traffic: Vec<_> = (0..self.links()).map(|link| self.offered(link)).collect();
        let (most, mut known) = (self.occupancy_bounds(), HashMap::new());
        // The log bound on the link's calls reaching so many units, if each had `extra` units more.
        let mut ln_tail = |link: usize, units: u32, extra: u32| match units {
            0 => 0.0,
            _ if units.div_ceil(extra + 1) > most[link] => f64::NEG_INFINITY,
            _ => *known.entry((link, units, extra)).or_insert_with(|| {
                let wider = traffic[link].iter().map(|&(own, law)| (own + extra, law));
                ln_tail_bound(&wider.collect::<Vec<_>>(), f64::from(units))
            }),
        };
        let mut ln_terms = Vec::new();
        let mut on_path = |class: usize, path: usize| {
            // A call of width w closes at most w + W - 1 of the places for width W. If a path has no
            // place left, the calls on one of its links have closed that link's share of them.
            let (hops, width) = (self.path(path), self.path(path)[0].units);
            let channels = hops.iter().map(|hop| self.capacities()[hop.link]).min().unwrap_or(0);
            let share = (channels + 1).saturating_sub(width).div_ceil(hops.len() as u32);
            let on_hop = |hop: usize| {
                let link = self.hops()[hop].link;
                let lacking = (self.capacities()[link] + 1).saturating_sub(self.need(class, hop));
                let lacking = lacking.saturating_sub(held[link]);
                if !assigns_channels {
                    return ln_tail(link, lacking, 0);
                }
                let closed = share.saturating_sub(held[link].saturating_mul(width));
                let ln_closed = ln_tail(link, closed, width - 1);
                match lacking < closed {
                    true => ln_add(ln_closed, ln_tail(link, lacking, 0)),
                    false => ln_closed,
                }
            };
            ln_terms.clear();
            ln_terms.extend(self.path_hops(path).map(on_hop));
            ln_sum(ln_terms.iter().copied())
        };
        let mut best = |k: usize| self.paths(k).map(|path| on_path(k, path)).fold(0.0, f64::min);
        if has_moves {
            // A call that moves has left the offered counts, so it meets them as a new call would.
            // `best` thus bounds the refused requests, over those that would come if none were.
            let ln_lost: Vec<_> = (0..self.classes()).map(best).collect();
            let least = self.least_request_rates(&ln_lost);
            let ln_fewer = |k: usize| (self.request_rate(k) / least[k]).ln().max(0.0);
            return (0..self.classes()).map(|k| (ln_lost[k] + ln_fewer(k)).min(0.0)).collect();
        }
        // `best` bounds the time in which calls would be refused.
        (0..self.classes()).map(|k| (best(k) + self.ln_most_crowding(k)).min(0.0)).collect()
    }
}
