//! Why a request was refused.

use serde::{Deserialize, Serialize};

use super::admission::Admission;
use super::paths::Paths;
use super::rules::{each_kind, each_quick_kind};

/// The test that stopped a path, in the order in which the tests come. A refusal has the cause of
/// the path that got furthest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Cause {
    /// No format reaches, so the class has no path.
    Reach,
    /// A link lacks the units.
    Capacity,
    /// Every link has the units, but the path has no place.
    Fragmentation,
    /// The path has a place, but there is too much noise.
    Interference,
    /// A reserve or a user's rule refused a call that could have been carried.
    Policy,
}

impl Cause {
    pub const ALL: [Self; 5] =
        [Self::Reach, Self::Capacity, Self::Fragmentation, Self::Interference, Self::Policy];
}

/// An amount for each of [`Cause::ALL`].
pub type ByCause<T> = [T; Cause::ALL.len()];

impl Paths {
    /// Why the class is refused in this room. The policy must in fact refuse it there.
    #[inline(never)]
    pub fn cause(&self, room: &[u64], class: usize) -> Cause {
        if self.network.is_out_of_reach(class) {
            return Cause::Reach;
        }
        if !self.network.features().has_several_causes() {
            return Cause::Capacity;
        }
        let quick = each_quick_kind!(self, A => self.furthest::<A>(room, class));
        quick.unwrap_or_else(|| each_kind!(self, Pairs, A => self.furthest::<A>(room, class)))
    }

    #[inline(always)]
    fn furthest<A: Admission>(&self, room: &[u64], class: usize) -> Cause {
        let features = self.network.features();
        // Any other policy takes a call that has a place, unless noise rules that place out.
        let may_refuse_place = features.has_reserves || features.has_user_rule;
        let mut furthest = Cause::Capacity;
        for path in self.network.paths(class) {
            if !self.has_units(room, path) {
                continue;
            }
            if !may_refuse_place && !features.has_interference {
                return Cause::Fragmentation;
            }
            if !features.assigns_channels {
                return Cause::Policy;
            }
            if A::is_none(&A::free_places(self, room, path)) {
                furthest = furthest.max(Cause::Fragmentation);
                continue;
            }
            if !may_refuse_place {
                return Cause::Interference;
            }
            let is_withheld = features.has_user_rule || !A::keeps_reserves(self, room, path);
            if is_withheld && !A::is_none(&A::open_places(self, room, path)) {
                return Cause::Policy;
            }
            furthest = Cause::Interference;
        }
        furthest
    }

    #[inline(always)]
    fn has_units(&self, room: &[u64], path: usize) -> bool {
        let mut has_units = true;
        for hop in self.network.path(path) {
            has_units &= self.free_units(room, hop.link) >= hop.units;
        }
        has_units
    }
}
