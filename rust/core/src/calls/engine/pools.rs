//! The pools in which the standard clock keeps calls: one for each octave of holding times.
//!
//! Every call in a pool is drawn at the rate of the pool's quickest class. A slower call that is
//! drawn may stay, which wastes at most half of the draws.

use std::collections::BTreeMap;

use super::alias::in_bits;
use crate::Network;

#[derive(Debug)]
pub struct Pools {
    /// Per pool, the rate at which each of its calls is drawn.
    pub rates: Vec<f64>,
    pub classes: Vec<Member>,
}

/// A class's pool, and what a draw of one of its calls does, as bounds on random bits.
#[derive(Debug, Clone, Copy)]
pub struct Member {
    pub pool: u32,
    pub ends: u64,
    /// The call ends or moves.
    pub leaves: u64,
    pub leaves_or_bursts: u64,
}

impl Pools {
    /// `leaving` gives the rate at which one call of a class leaves.
    pub fn new(network: &Network, leaving: impl Fn(usize) -> f64) -> Self {
        // A call of peakedness Z brings 1 - 1/Z others in a holding time.
        let speed = |k: usize| leaving(k) * (2.0 - network.peakedness(k).recip()).max(1.0);
        let (mut octaves, mut rates) = (BTreeMap::new(), Vec::<f64>::new());
        for class in (0..network.classes()).filter(|&class| network.is_carried(class)) {
            let pool = *octaves.entry(libm::ilogb(speed(class))).or_insert(rates.len());
            rates.resize(octaves.len(), 0.0);
            rates[pool] = rates[pool].max(speed(class));
        }
        let member = |class: usize| {
            let pool = octaves.get(&libm::ilogb(speed(class))).copied().unwrap_or(0);
            let share = |rate: f64| in_bits(rates.get(pool).map_or(1.0, |fastest| rate / fastest));
            Member {
                pool: pool as u32,
                ends: share(leaving(class) * network.ending_chance(class)),
                leaves: share(leaving(class)),
                leaves_or_bursts: share(speed(class)),
            }
        };
        Self { classes: (0..network.classes()).map(member).collect(), rates }
    }
}
