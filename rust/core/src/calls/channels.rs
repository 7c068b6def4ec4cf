//! Runs of adjacent free channels, in bitmaps of any length.

/// Turns a bitmap of free channels, word by word, into one that marks the highest channel of
/// every place where a call fits.
pub struct Places {
    width: u32,
    doublings: u32,
    /// Free channels at the top of the words so far.
    run: u32,
}

impl Places {
    /// `2^doublings` must reach the width, or 64.
    #[inline(always)]
    pub fn new(width: u32, doublings: u32) -> Self {
        Self { width, doublings, run: 0 }
    }

    #[inline(always)]
    pub fn next(&mut self, free: u64) -> u64 {
        if self.doublings == 0 {
            return free;
        }
        let (mut inside, mut covered) = (if self.width > 64 { 0 } else { free }, 1);
        for _ in 0..self.doublings {
            let step = covered.min(self.width - covered);
            inside &= inside << step;
            covered += step;
        }
        let lacking = (self.width - 1).saturating_sub(self.run);
        self.run = if free == u64::MAX { self.run + 64 } else { free.leading_ones() };
        inside | (lowest(free.trailing_ones()) & !lowest(lacking))
    }
}

/// A word with its lowest `count` bits set.
#[inline(always)]
pub fn lowest(count: u32) -> u64 {
    if count >= 64 { u64::MAX } else { (1 << count) - 1 }
}

/// The position of the set bit that has `rank` set bits below it.
#[inline(always)]
pub fn nth_bit(word: u64, rank: u32) -> u32 {
    const BYTES: u64 = u64::MAX / 255;
    let pairs = word - ((word >> 1) & (0x55 * BYTES));
    let nibbles = (pairs & (0x33 * BYTES)) + ((pairs >> 2) & (0x33 * BYTES));
    let running = ((nibbles + (nibbles >> 4)) & (0x0f * BYTES)).wrapping_mul(BYTES);
    let passed = (((u64::from(rank) | 0x80) * BYTES) - running) & (0x80 * BYTES);
    let shift = (!passed & (0x80 * BYTES)).trailing_zeros() - 7;
    let left = rank - (((running << 8) >> shift) & 0xff) as u32;
    shift + u32::from(BIT_IN_BYTE[((word >> shift) & 0xff) as usize][left as usize & 7])
}

static BIT_IN_BYTE: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut entry = 0;
    while entry < 256 * 8 {
        let (byte, bit) = (entry / 8, entry % 8);
        if byte >> bit & 1 == 1 {
            table[byte][(byte & ((1 << bit) - 1)).count_ones() as usize] = bit as u8;
        }
        entry += 1;
    }
    table
};

/// Calls `visit` with the index and the mask of each word that a call's channels lie in.
#[inline(always)]
pub fn words_of(first: u32, width: u32, mut visit: impl FnMut(usize, u64)) {
    let (mut word, mut offset, mut left) = (first as usize / 64, first % 64, width);
    loop {
        let count = left.min(64 - offset);
        visit(word, lowest(count) << offset);
        if count == left {
            return;
        }
        (word, offset, left) = (word + 1, 0, left - count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Stream;

    #[test]
    fn places_and_ranks_match_a_search_bit_by_bit() {
        let mut stream = Stream::new(1, 0);
        for _ in 0..2000 {
            let mut free = [u64::MAX; 4];
            for _ in 0..stream.below(12) {
                let (first, width) = (stream.below(186), 1 + stream.below(70).pow(2) / 70);
                words_of(first as u32, width as u32, |word, mask| free[word] &= !mask);
            }
            let width = 1 + stream.below(140).pow(2) / 140;
            let is_free = |channel: usize| free[channel / 64] >> (channel % 64) & 1 == 1;
            let expected = (width - 1..256).filter(|top| (top + 1 - width..=*top).all(is_free));
            let mut places = Places::new(width as u32, 6);
            let found = free.iter().enumerate().flat_map(|(index, &word)| {
                let tops = places.next(word);
                (0..tops.count_ones()).map(move |rank| index * 64 + nth_bit(tops, rank) as usize)
            });
            assert_eq!(found.collect::<Vec<_>>(), expected.collect::<Vec<_>>());
        }
    }
}
