//! Which class an arrival belongs to, in constant time.

use crate::random::aliases;

/// Walker's alias table over some classes, with the sum of their arrival rates.
#[derive(Debug, Clone, Default)]
pub struct AliasTable {
    pub rate: f64,
    slots: Vec<Slot>,
}

#[derive(Debug, Clone, Copy)]
struct Slot {
    /// The first class's share of the slot, as a bound on random bits.
    share: u64,
    classes: [u32; 2],
}

impl AliasTable {
    /// From pairs of class and arrival rate.
    pub fn new(rates: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let offered = rates.into_iter().filter(|(_, rate)| *rate > 0.0);
        let (classes, rates): (Vec<_>, Vec<_>) = offered.map(|(k, rate)| (k as u32, rate)).unzip();
        let (rate, count) = (rates.iter().sum::<f64>(), rates.len() as f64);
        let mut shares: Vec<f64> = rates.iter().map(|own| own / rate * count).collect();
        let pairs = aliases(&mut shares).into_iter().enumerate();
        let slots = pairs.map(|(slot, alias)| Slot {
            share: in_bits(shares[slot]),
            classes: [classes[slot], classes[alias]],
        });
        Self { rate, slots: slots.collect() }
    }

    /// The class that these random bits stand for.
    #[inline(always)]
    pub fn class(&self, bits: u64) -> usize {
        let (slot, within) = locate(bits, self.slots.len() as u64);
        let Slot { share, classes } = &self.slots[slot as usize];
        classes[usize::from(within >= *share)] as usize
    }
}

/// A probability as a bound on random bits.
pub fn in_bits(probability: f64) -> u64 {
    (probability * 2f64.powi(64)) as u64
}

/// A rate in units of 2^-32. It is odd, so that multiplying random bits by it loses none.
#[inline(always)]
pub fn span(rate: f64) -> u64 {
    (rate * (1u64 << 32) as f64) as i64 as u64 | 1
}

/// One of `count` slots, and random bits that are left over.
#[inline(always)]
pub fn locate(bits: u64, count: u64) -> (u64, u64) {
    let product = u128::from(bits) * u128::from(count);
    ((product >> 64) as u64, product as u64)
}
