//! Whether a class is blocked, and which links are at fault.

use super::prepared::Engine;
use super::state::State;
use crate::calls::policy::{Rules, with_rules};

impl Engine {
    /// Whether none of the class's paths has a place.
    #[inline(always)]
    pub fn is_blocked<R: Rules>(&self, state: &State, class: usize) -> bool {
        for path in self.paths.starts[class]..self.paths.starts[class + 1] {
            if R::places(&self.paths, &state.room, path as usize, None) > 0 {
                return false;
            }
        }
        true
    }

    /// For a blocked class, adds `amount` to the hops at fault on each of its paths: the hops with
    /// the fewest places. If each hop has places but none in common, that is more than 0.
    #[inline(never)]
    pub fn blame(&self, room: &[u64], class: usize, amount: f64, blame: &mut [f64]) {
        let (network, start) = (&*self.network, self.network.hop_range(class).start);
        with_rules!(self.paths, R => for path in network.paths(class) {
            // `at_fault` has a bit for each of the first 64 hops. Later hops are asked again.
            let (hops, mut fewest, mut at_fault) = (network.path_hops(path), u32::MAX, 0u64);
            for hop in hops.clone() {
                let places = R::places(&self.paths, room, path, Some(hop));
                let bit = u64::from(places <= fewest && hop - hops.start < 64) << ((hop - hops.start) % 64);
                at_fault = bit | std::hint::select_unpredictable(places < fewest, 0, at_fault);
                fewest = fewest.min(places);
            }
            for (index, hop) in hops.enumerate() {
                let is_at_fault = match index {
                    0..64 => at_fault >> index & 1 == 1,
                    _ => R::places(&self.paths, room, path, Some(hop)) == fewest,
                };
                blame[hop - start] += amount * f64::from(is_at_fault);
            }
        });
    }
}
