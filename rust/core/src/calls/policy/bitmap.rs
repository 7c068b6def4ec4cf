//! Sets of channels, as bitmaps whose length is fixed at compile time where it is short.
//!
//! Plain loops are used because iterator adapters are not always inlined into the engine.

use wide::u64x2;

/// A shift by under 64 channels. Vector shifts read both fields straight from memory.
#[derive(Debug, Clone, Copy)]
pub struct Step {
    step: u64,
    /// 64 less `step`.
    rest: u64,
}

impl Step {
    #[inline(always)]
    pub fn new(channels: u32) -> Self {
        Self { step: channels.into(), rest: 64 - u64::from(channels) }
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn channels(self) -> u64 {
        self.step
    }
}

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

    /// Keeps the channels for which the one `step` higher is in the set too.
    #[inline(always)]
    fn keep_followed(&mut self, Step { step, .. }: Step) {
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

    /// The lowest channel from `start` on that is not in the set.
    #[inline(always)]
    fn first_gap(&self, start: u32) -> u32 {
        let mut gap = 64 * self.as_ref().len() as u32;
        for index in (0..self.as_ref().len()).rev() {
            let base = 64 * index as u32;
            let absent = !(self.as_ref()[index] | lowest(start.saturating_sub(base)));
            gap = std::hint::select_unpredictable(absent != 0, base + absent.trailing_zeros(), gap);
        }
        gap
    }

    /// Sets each channel's mark to whether the channel is in the set.
    #[inline(always)]
    fn mark(&self, marks: &mut [bool]) {
        let (whole, rest) = marks.as_chunks_mut::<64>();
        let word = |index: usize| self.as_ref().get(index).copied().unwrap_or(0);
        for (index, marks) in whole.iter_mut().enumerate() {
            mark_word(word(index), marks);
        }
        let (mut last, (bytes, bits)) = (word(whole.len()), rest.as_chunks_mut());
        for marks in bytes {
            (*marks, last) = (BITS[usize::from(last as u8)], last >> 8);
        }
        for mark in bits {
            (*mark, last) = (last & 1 == 1, last >> 1);
        }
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

/// A bitmap of `N` words, in vector registers.
pub trait Registers<const N: usize>: Bitmap {
    fn load(words: [u64; N]) -> Self;
    /// These `words`, with this set's channels flipped.
    fn flip(&self, words: [u64; N]) -> [u64; N];
}

/// An even number of words, in the registers of two words that every processor has. Such
/// registers shift faster than joined words do.
#[derive(Clone, Copy)]
pub struct Pairs<const N: usize>([u64; N]);

/// Each pair of words, with `change` applied to it and its index.
#[inline(always)]
fn by_pairs<const N: usize>(
    mut words: [u64; N],
    change: impl Fn(u64x2, usize) -> u64x2,
) -> [u64; N] {
    for index in (0..N / 2).map(|pair| 2 * pair) {
        [words[index], words[index + 1]] = change(pair(&words, index), index).to_array();
    }
    words
}

#[inline(always)]
fn pair(words: &[u64], index: usize) -> u64x2 {
    u64x2::new([words[index], words.get(index + 1).copied().unwrap_or(0)])
}

impl<const N: usize> Registers<N> for Pairs<N> {
    #[inline(always)]
    fn load(words: [u64; N]) -> Self {
        Self(words)
    }

    #[inline(always)]
    fn flip(&self, words: [u64; N]) -> [u64; N] {
        by_pairs(words, |own, index| own ^ pair(&self.0, index))
    }
}

impl<const N: usize> Bitmap for Pairs<N> {
    #[inline(always)]
    fn at(all: &[u64], index: usize, _: usize) -> Self {
        Self(all.as_chunks().0[index])
    }

    #[inline(always)]
    fn keep(&mut self, other: &Self) {
        self.0 = by_pairs(self.0, |own, index| own & pair(&other.0, index));
    }

    #[inline(always)]
    fn keep_followed(&mut self, Step { step, rest }: Step) {
        self.0 = by_pairs(self.0, |own, index| {
            let above = pair(&self.0, index + 1);
            own & (own >> step | (above + above) << (rest - 1))
        });
    }
}

macro_rules! as_words {
    ($bitmap:ident) => {
        impl<const N: usize> AsRef<[u64]> for $bitmap<N> {
            #[inline(always)]
            fn as_ref(&self) -> &[u64] {
                &self.0
            }
        }

        impl<const N: usize> AsMut<[u64]> for $bitmap<N> {
            #[inline(always)]
            fn as_mut(&mut self) -> &mut [u64] {
                &mut self.0
            }
        }
    };
}
as_words!(Pairs);

#[cfg(not(target_arch = "x86_64"))]
pub use self::Pairs as Words;
#[cfg(target_arch = "x86_64")]
pub use crate::lanes::words::Words;

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use super::{Bitmap, Registers, Step, Words};

    as_words!(Words);

    impl<const N: usize> Registers<N> for Words<N> {
        #[inline(always)]
        fn load(words: [u64; N]) -> Self {
            Self(words)
        }

        #[inline(always)]
        fn flip(&self, words: [u64; N]) -> [u64; N] {
            self.xor(Self(words)).0
        }
    }

    impl<const N: usize> Bitmap for Words<N> {
        #[inline(always)]
        fn at(all: &[u64], index: usize, _: usize) -> Self {
            Self(all.as_chunks().0[index])
        }

        #[inline(always)]
        fn keep(&mut self, other: &Self) {
            *self = self.and(*other);
        }

        #[inline(always)]
        fn keep_followed(&mut self, Step { step, rest }: Step) {
            *self = self.and(self.shifted(step, rest));
        }

        #[inline(always)]
        fn is_empty(&self) -> bool {
            self.used() == 0
        }

        #[inline(always)]
        fn first(&self) -> u32 {
            if N == 2 {
                return (u128::from(self.0[1]) << 64 | u128::from(self.0[0])).trailing_zeros();
            }
            let (words, index) = (self.0, self.used().trailing_zeros());
            64 * index + words[index as usize].trailing_zeros()
        }
    }
}

impl Bitmap for Vec<u64> {
    fn at(all: &[u64], index: usize, words: usize) -> Self {
        all[index * words..][..words].to_vec()
    }
}

/// The bits of each byte, the lowest first.
static BITS: [[bool; 8]; 256] = {
    let (mut table, mut entry) = ([[false; 8]; 256], 0);
    while entry < 8 * 256 {
        table[entry / 8][entry % 8] = (entry / 8) >> (entry % 8) & 1 == 1;
        entry += 1;
    }
    table
};

#[inline(always)]
fn mark_word(word: u64, marks: &mut [bool; 64]) {
    for index in 0..8 {
        marks.as_chunks_mut().0[index] = BITS[usize::from((word >> (8 * index)) as u8)];
    }
}

/// The positions of the word's set bits, counted from `base`.
#[inline(always)]
pub fn ones(mut word: u64, base: u32) -> impl Iterator<Item = u32> {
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

/// One `word` of the bitmap of the channels from `first` up to `end`.
#[inline(always)]
pub fn within(word: u32, first: u32, end: u32) -> u64 {
    lowest(end.saturating_sub(64 * word)) & !lowest(first.saturating_sub(64 * word))
}

/// The words of the bitmap of the lowest `count` channels.
pub fn below(count: u32, words: usize) -> impl Iterator<Item = u64> {
    (0..words as u32).map(move |word| lowest(count.saturating_sub(64 * word)))
}

/// The most adjacent channels in a set that has these `words`, and then so many channels `beyond`.
pub fn longest_run(words: &[u64], beyond: u32) -> u32 {
    // `open` is the length of the run that reaches the top of the words so far.
    let (mut longest, mut open) = (0, 0);
    for &word in words {
        if word == u64::MAX {
            open += 64;
            continue;
        }
        longest = longest.max(open + word.trailing_ones());
        open = word.leading_ones();
        let (mut firsts, mut lasts) = (word & !(word << 1), word & !(word >> 1));
        while firsts != 0 {
            longest = longest.max(lasts.trailing_zeros() + 1 - firsts.trailing_zeros());
            (firsts, lasts) = (firsts & (firsts - 1), lasts & (lasts - 1));
        }
    }
    longest.max(open + beyond)
}

#[cfg(test)]
mod tests {
    use super::{Bitmap, Pairs, Registers, Step, Words, longest_run};
    use crate::lanes::if_bit_instructions;
    use crate::random::Stream;

    fn agrees_with_plain_words<const N: usize, B: Registers<N>>() {
        let mut stream = Stream::new(7, 0);
        for trial in 0..5000 {
            // Many words are empty, so that each is sometimes the first with a channel.
            let mut draw = || [(); N].map(|()| stream.bits() * u64::from(stream.below(3) > 0));
            let (first, second, step) = (draw(), draw(), Step::new(trial % 64));
            let (mut quick, mut plain) = (B::load(first), first.to_vec());
            assert_eq!(quick.flip(second), std::array::from_fn(|i| first[i] ^ second[i]));
            quick.keep(&B::load(second));
            plain.keep(&second.to_vec());
            quick.keep_followed(step);
            plain.keep_followed(step);
            assert_eq!(quick.as_ref(), plain);
            assert_eq!(Bitmap::is_empty(&quick), Bitmap::is_empty(&plain));
            assert!(Bitmap::is_empty(&plain) || Bitmap::first(&quick) == Bitmap::first(&plain));
        }
    }

    #[test]
    fn the_longest_run_may_cross_words_and_go_beyond_them() {
        let mut stream = Stream::new(8, 0);
        for _ in 0..2000 {
            let (mut words, beyond) = ([u64::MAX; 3], stream.below(3).pow(6));
            let mut is_free = vec![true; 192 + beyond];
            for _ in 0..stream.below(5).pow(4) {
                let channel = stream.below(192);
                words[channel / 64] &= !(1 << (channel % 64));
                is_free[channel] = false;
            }
            let longest = is_free.split(|&is_free| !is_free).map(<[_]>::len).max();
            assert_eq!(Some(longest_run(&words, beyond as u32) as usize), longest);
        }
    }

    #[test]
    fn bitmaps_in_registers_agree_with_plain_words() {
        agrees_with_plain_words::<2, Pairs<2>>();
        agrees_with_plain_words::<6, Pairs<6>>();
        if_bit_instructions(|| {
            agrees_with_plain_words::<2, Words<2>>();
            agrees_with_plain_words::<6, Words<6>>();
        });
    }
}
