//! Random streams, keyed by seed and unit of work.

use rand_xoshiro::rand_core::{Rng, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

#[derive(Debug, Clone)]
pub struct Stream(Xoshiro256PlusPlus);

impl Stream {
    /// The stream of one numbered unit of work.
    pub fn new(seed: u64, unit: u64) -> Self {
        // Both keys reach every word of the state, and no two pairs give the same state.
        let mut first = SplitMix64::seed_from_u64(seed);
        let mut second = SplitMix64::seed_from_u64(first.next_u64() ^ unit);
        let head = second.next_u64();
        let tail: [u64; 3] = std::array::from_fn(|_| first.next_u64() ^ second.next_u64());
        let mut state = [0; 32];
        for (bytes, word) in state.chunks_exact_mut(8).zip([head, tail[0], tail[1], tail[2]]) {
            bytes.copy_from_slice(&word.to_le_bytes());
        }
        Self(Xoshiro256PlusPlus::from_seed(state))
    }

    #[inline(always)]
    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Uniform on [0, 1).
    #[inline(always)]
    pub fn uniform(&mut self) -> f64 {
        (self.bits() >> 11) as i64 as f64 / (1u64 << 53) as f64
    }

    /// Exponential with a mean of 1.
    #[inline(always)]
    pub fn exponential(&mut self) -> f64 {
        -(1.0 - self.uniform()).ln()
    }

    /// Uniform on `0..bound`.
    #[inline(always)]
    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.bits()) * bound as u128) >> 64) as usize
    }
}

/// Walker's alias method, for `shares` whose mean is 1. Returns the alias of each slot, and leaves
/// in `shares` the part that the slot keeps. One that is its own alias keeps all.
pub fn aliases(shares: &mut [f64]) -> Vec<usize> {
    let mut aliases: Vec<usize> = (0..shares.len()).collect();
    let (mut light, mut heavy): (Vec<usize>, Vec<_>) =
        (0..shares.len()).partition(|&i| shares[i] < 1.0);
    while let (Some(slot), Some(&donor)) = (light.pop(), heavy.last()) {
        aliases[slot] = donor;
        shares[donor] -= 1.0 - shares[slot];
        if shares[donor] < 1.0 {
            light.extend(heavy.pop());
        }
    }
    aliases
}
