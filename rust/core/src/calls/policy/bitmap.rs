//! Sets of channels, as bitmaps whose length is fixed at compile time where it is short.
//!
//! Plain loops are used because iterator adapters are not always inlined into the engine.

use bytemuck::{cast_slice, cast_slice_mut};
use wide::u64x2;

/// One bit for each channel, the lowest first.
pub trait Bitmap: Clone + AsRef<[u64]> + AsMut<[u64]> {
    /// Entry `index` of bitmaps of so many `words` that lie end to end.
    fn at(all: &[u64], index: usize, words: usize) -> Self;

    #[inline(always)]
    fn keep(&mut self, other: &Self) {
        for index in 0..other.as_ref().len() {
            self.as_mut()[index] &= other.as_ref()[index];
        }
    }

    /// Keeps the channels for which the one `step` higher is in the set too. `step` is below 64.
    #[inline(always)]
    fn keep_followed(&mut self, step: u32) {
        let words = self.as_mut();
        for index in 0..words.len() {
            let above = words.get(index + 1).copied().unwrap_or(0);
            let both = u128::from(above) << 64 | u128::from(words[index]);
            words[index] &= (both >> (step & 63)) as u64;
        }
    }

    #[inline(always)]
    fn count(&self) -> u32 {
        let mut count = 0;
        for word in self.as_ref() {
            count += word.count_ones();
        }
        count
    }

    #[inline(always)]
    fn is_empty(&self) -> bool {
        let mut any = 0;
        for word in self.as_ref() {
            any |= word;
        }
        any == 0
    }

    /// The lowest channel of a set that is not empty.
    #[inline(always)]
    fn first(&self) -> u32 {
        let mut first = 0;
        // A branch for each word would often be mispredicted.
        for index in (0..self.as_ref().len()).rev() {
            let word = self.as_ref()[index];
            let here = 64 * index as u32 + word.trailing_zeros();
            first = std::hint::select_unpredictable(word != 0, here, first);
        }
        first
    }

    /// The highest channel of a set that is not empty.
    #[inline(always)]
    fn last(&self) -> u32 {
        let index = self.as_ref().iter().rposition(|&word| word != 0).unwrap_or(0);
        64 * index as u32 + self.as_ref()[index].ilog2()
    }

    /// The channels, ascending.
    #[inline(always)]
    fn channels(&self) -> impl Iterator<Item = u32> {
        self.as_ref().iter().zip(0..).flat_map(|(&word, index)| ones(word, 64 * index))
    }

    /// The first and the last channel of each run of adjacent ones, ascending.
    #[inline(always)]
    fn runs(&self) -> impl Iterator<Item = (u32, u32)> {
        let words = self.as_ref();
        let word = move |index: usize| words.get(index).copied().unwrap_or(0);
        let firsts = move |i: usize| words[i] & !(words[i] << 1 | word(i.wrapping_sub(1)) >> 63);
        let lasts = move |i: usize| words[i] & !(words[i] >> 1 | word(i + 1) << 63);
        let firsts = (0..words.len()).flat_map(move |i| ones(firsts(i), 64 * i as u32));
        firsts.zip((0..words.len()).flat_map(move |i| ones(lasts(i), 64 * i as u32)))
    }

    /// The channel that has `rank` channels of the set below it.
    #[inline(always)]
    fn nth(&self, mut rank: u32) -> u32 {
        let (words, mut index) = (self.as_ref(), 0);
        while rank >= words[index].count_ones() {
            (rank, index) = (rank - words[index].count_ones(), index + 1);
        }
        let (mut word, mut channel) = (words[index], 64 * index as u32);
        for half in [32, 16, 8, 4, 2, 1] {
            let below = (word & lowest(half)).count_ones();
            let is_above = u32::from(rank >= below);
            (rank, channel) = (rank - is_above * below, channel + is_above * half);
            word >>= is_above * half;
        }
        channel
    }
}

impl Bitmap for [u64; 1] {
    #[inline(always)]
    fn at(all: &[u64], index: usize, _: usize) -> Self {
        [all[index]]
    }
}

/// So many pairs of words, each in a vector register. Those shift faster than joined words do.
#[derive(Clone, Copy)]
pub struct Pairs<const N: usize>(pub [u64x2; N]);

impl<const N: usize> Pairs<N> {
    #[inline(always)]
    pub fn load(words: &[[u64; 2]; N]) -> Self {
        let mut pairs = [u64x2::splat(0); N];
        for index in 0..N {
            pairs[index] = u64x2::new(words[index]);
        }
        Self(pairs)
    }

    /// These `words`, with this set's channels flipped.
    #[inline(always)]
    pub fn flip(&self, mut words: [[u64; 2]; N]) -> [[u64; 2]; N] {
        for (index, pair) in words.iter_mut().enumerate() {
            *pair = (u64x2::new(*pair) ^ self.0[index]).to_array();
        }
        words
    }
}

impl<const N: usize> AsRef<[u64]> for Pairs<N> {
    #[inline(always)]
    fn as_ref(&self) -> &[u64] {
        cast_slice(&self.0)
    }
}

impl<const N: usize> AsMut<[u64]> for Pairs<N> {
    #[inline(always)]
    fn as_mut(&mut self) -> &mut [u64] {
        cast_slice_mut(&mut self.0)
    }
}

impl<const N: usize> Bitmap for Pairs<N> {
    #[inline(always)]
    fn at(all: &[u64], index: usize, _: usize) -> Self {
        Self::load(&all.as_chunks::<2>().0.as_chunks::<N>().0[index])
    }

    #[inline(always)]
    fn keep(&mut self, other: &Self) {
        for index in 0..N {
            self.0[index] &= other.0[index];
        }
    }

    #[inline(always)]
    fn keep_followed(&mut self, step: u32) {
        for index in 0..N {
            let (own, next) =
                (self.0[index], self.0.get(index + 1).map_or(0, |next| next.to_array()[0]));
            let above = u64x2::new([own.to_array()[1], next]);
            self.0[index] = own & (own >> step | (above + above) << (63 - step));
        }
    }
}

impl Bitmap for Vec<u64> {
    fn at(all: &[u64], index: usize, words: usize) -> Self {
        all[index * words..][..words].to_vec()
    }
}

/// The positions of the word's set bits, counted from `base`.
#[inline(always)]
fn ones(mut word: u64, base: u32) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let position = (word != 0).then(|| base + word.trailing_zeros());
        word &= word.wrapping_sub(1);
        position
    })
}

/// A word with its lowest `count` bits set.
#[inline(always)]
pub fn lowest(count: u32) -> u64 {
    if count >= 64 { u64::MAX } else { (1 << count) - 1 }
}

/// The words of the bitmap of the lowest `count` channels.
pub fn below(count: u32, words: usize) -> impl Iterator<Item = u64> {
    (0..words as u32).map(move |word| lowest(count.saturating_sub(64 * word)))
}
