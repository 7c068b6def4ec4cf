//! What moves make of a network: its rates of requests, and the classes that can drop a call.
//!
//! If nothing were refused, the classes would be an open network of infinite-server queues, whose
//! counts are independent and Poisson (Kelly, "Reversibility and Stochastic Networks", chapter 3).
//! A refusal only takes calls away. So every bound on Poisson counts still holds, given each
//! class's load of new and moved calls together, and [`Network::loads`] gives that load.

use super::features::Features;
use super::moves::Move;
use super::network::Network;

/// A sum of chances this near to 1 is taken as 1.
const ROUNDING: f64 = 1e-12;
/// Steps back through the moves that a lower limit on a class's requests follows.
const STEPS_BACK: usize = 16;

impl Network {
    pub fn has_moves(&self) -> bool {
        self.moves.is_some()
    }

    pub fn moves_from(&self, class: usize) -> &[Move] {
        self.moves.as_ref().map_or(&[], |moves| &moves.leaving[class])
    }

    pub fn moves_into(&self, class: usize) -> &[Move] {
        self.moves.as_ref().map_or(&[], |moves| &moves.entering[class])
    }

    /// The chance that a call of the class asks for no move when its stay ends.
    pub fn ending_chance(&self, class: usize) -> f64 {
        let left = 1.0 - self.moves_from(class).iter().map(|own| own.chance).sum::<f64>();
        if left > ROUNDING { left } else { 0.0 }
    }

    /// The part of the class's load that its new calls make up.
    pub fn new_load(&self, class: usize) -> f64 {
        self.moves.as_ref().map_or(self.loads()[class], |moves| moves.new_loads[class])
    }

    /// Whether calls ever ask to move into the class.
    #[inline]
    pub fn is_moved_into(&self, class: usize) -> bool {
        self.moves.as_ref().is_some_and(|moves| moves.is_moved_into[class])
    }

    /// The mean rate of moves into the class, if no request were refused.
    pub fn move_rate(&self, class: usize) -> f64 {
        let moves = self.moves.as_ref().filter(|moves| moves.is_moved_into[class]);
        moves.map_or(0.0, |moves| moves.rates[class])
    }

    /// The same for all of the class's requests, new or moved.
    pub fn request_rate(&self, class: usize) -> f64 {
        self.arrival_rate(class) + self.move_rate(class)
    }

    /// The mean time that a call of the class has left, in this stay and in later ones.
    pub fn duration(&self, class: usize) -> f64 {
        self.moves.as_ref().map_or(self.holding_times()[class], |moves| moves.durations[class])
    }

    /// False if it is proven that no move into the class is ever refused.
    pub fn can_refuse_moves(&self, class: usize) -> bool {
        self.moves.as_ref().is_some_and(|moves| moves.can_refuse[class])
    }

    pub fn can_drop(&self) -> bool {
        self.moves.as_ref().is_some_and(|moves| moves.can_refuse.contains(&true))
    }

    /// The highest rate that the class's requests can have in any state.
    pub(super) fn most_request_rate(&self, class: usize) -> f64 {
        let rate = |own: &Move| {
            f64::from(self.most_calls(own.from)) * own.chance / self.holding_times()[own.from]
        };
        self.arrival_rate(class) + self.moves_into(class).iter().map(rate).sum::<f64>()
    }

    /// Per class, a lower limit on its mean rate of requests. `ln_lost` has upper limits on each
    /// class's refused requests, as shares of its [`Self::request_rate`].
    pub(super) fn least_request_rates(&self, ln_lost: &[f64]) -> Vec<f64> {
        let classes = 0..self.classes();
        let lost: Vec<_> =
            classes.clone().map(|k| self.request_rate(k) * ln_lost[k].exp()).collect();
        let mut least: Vec<_> = classes.clone().map(|class| self.arrival_rate(class)).collect();
        for class in (0..STEPS_BACK).flat_map(|_| classes.clone()) {
            let moved = |own: &Move| own.chance * (least[own.from] - lost[own.from]).max(0.0);
            least[class] =
                self.arrival_rate(class) + self.moves_into(class).iter().map(moved).sum::<f64>();
        }
        least
    }

    /// Works out which classes calls move into under the present policy, and which can refuse them.
    pub(super) fn trace_moves(&mut self) {
        if !self.has_moves() {
            return;
        }
        let classes = 0..self.classes();
        let mut is_moved_into = vec![false; self.classes()];
        let mut requested: Vec<_> = classes.clone().filter(|&k| self.new_load(k) > 0.0).collect();
        while let Some(class) = requested.pop() {
            for own in self.moves_from(class).iter().filter(|_| self.most_calls(class) > 0) {
                if !std::mem::replace(&mut is_moved_into[own.to], true) {
                    requested.push(own.to);
                }
            }
        }
        if let Some(moves) = &mut self.moves {
            moves.can_refuse.clone_from(&is_moved_into);
            moves.is_moved_into = is_moved_into;
        }
        let certain = self.certain_blocking();
        let can_fail = |own: &Move| self.is_carried(own.from) && !self.always_fits(own);
        let can_refuse =
            |k: usize| certain[k] != Some(0.0) && self.moves_into(k).iter().any(can_fail);
        let can_refuse = classes.map(can_refuse).collect();
        if let Some(moves) = &mut self.moves {
            moves.can_refuse = can_refuse;
        }
    }

    /// Whether the place that a call gives up is itself enough for its new class, on every path.
    fn always_fits(&self, own: &Move) -> bool {
        let Features {
            has_user_rule,
            // The place given up may be too noisy for the new class.
            has_interference,
            // One path with a place is enough, and a hop's `need` has its reserve.
            has_alternates: _,
            has_reserves: _,
            // The channels given up are adjacent, and the same on every link.
            assigns_channels: _,
            has_random_choices: _,
            has_sources_or_bursts: _,
            has_moves: _,
        } = self.features();
        let fits_in = |freed: usize, path: usize| {
            self.path_hops(path).all(|hop| {
                let at = self.path(freed).binary_search_by_key(&self.hops()[hop].link, |h| h.link);
                at.is_ok_and(|at| self.path(freed)[at].units >= self.need(own.to, hop))
            })
        };
        let mut used = self.paths(own.from).filter(|&path| self.most_calls_on(own.from, path) > 0);
        !(has_user_rule || has_interference)
            && used.all(|freed| self.paths(own.to).any(|path| fits_in(freed, path)))
    }
}
