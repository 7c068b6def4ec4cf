//! The crosstalk that a new call would suffer. The bitmaps of signals give it with no look at any call.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::ledger::Signal;
use super::noise::{Lightpath, Noise};

/// One word of the signals in a core beside the path, with the weight of its fibre.
#[derive(Clone, Copy, Default)]
struct Beside {
    busy: u64,
    weight: i64,
}

/// The crosstalk at one place, without the signal's share.
#[derive(Clone, Copy)]
pub struct Overlap {
    /// The shared channels, each times the weight of its fibre.
    pub sum: i64,
    /// The most by which the sum falls if the signal moves one channel.
    slope: i64,
    /// The channels that are busy in every core that the signal meets.
    common: u64,
}

impl Overlap {
    const NONE: Self = Self { sum: 0, slope: 0, common: u64::MAX };

    /// Adds the overlaps of the signal's bits in one word.
    #[inline(always)]
    fn add(&mut self, cores: &[Beside], mask: u64) {
        // A loop with a count would be compiled to vector code, which is slower for so few cores.
        for &Beside { busy, weight } in cores {
            if busy == 0 {
                break;
            }
            let is_met = busy & mask != 0;
            self.sum += weight * i64::from((busy & mask).count_ones());
            self.slope += select_unpredictable(is_met, weight, 0);
            self.common &= select_unpredictable(is_met, busy, u64::MAX);
        }
    }

    /// Places around the signal's own at which the sum is also over `most`, as it must be here.
    #[inline(always)]
    pub fn places_over(self, own: Signal, most: i64) -> Range<u32> {
        let margin = ((self.sum - most - 1) / self.slope) as u32;
        // The sum does not begin to fall while the signal moves along channels that are common.
        let common = if own.first % 64 + own.width <= 64 { self.common } else { 0 };
        let below = (common << (63 - own.first % 64) << 1).leading_ones();
        let above = (common >> ((own.end() - 1) % 64) >> 1).trailing_ones();
        own.first.saturating_sub(below + margin)..own.first + above + margin + 1
    }
}

/// The cores beside one path, for one word of the bitmaps at a time. Places that are tested one after
/// another mostly lie in the same word.
#[derive(Default)]
pub struct Cores {
    /// The cores that have a signal in the word, and then one that has none.
    all: Vec<Beside>,
    word: Option<usize>,
}

impl Cores {
    /// Must be called for each new path or state.
    #[inline(always)]
    pub fn forget(&mut self) {
        self.word = None;
    }

    #[inline(always)]
    pub fn overlap(
        &mut self,
        noise: &Noise,
        room: &[u64],
        path: &Lightpath,
        own: Signal,
    ) -> Overlap {
        let mut overlap = Overlap::NONE;
        if !noise.ledger.has_crosstalk {
            return overlap;
        }
        for word in own.words() {
            if self.word != Some(word) {
                self.read(noise, room, path, word);
            }
            overlap.add(&self.all, own.within(word).1);
        }
        overlap
    }

    #[inline(always)]
    fn read(&mut self, noise: &Noise, room: &[u64], path: &Lightpath, word: usize) {
        let (spectrum, signals) = (path.spectrum as usize, &room[noise.ledger.signals(word)..]);
        let neighbours = &noise.neighbours[spectrum][..];
        let most = path.hops as usize * neighbours.len() + 1;
        if self.all.len() < most {
            self.all.resize(most, Beside::default());
        }
        let (all, mut count) = (&mut self.all[..], 0);
        for fibre in noise.links(path, 0) {
            let weight = noise.weights[fibre + spectrum].crosstalk.into();
            for neighbour in neighbours {
                let busy = signals[fibre + neighbour];
                all[count] = Beside { busy, weight };
                count += usize::from(busy != 0);
            }
        }
        (all[count].busy, self.word) = (0, Some(word));
    }
}
