//! Random bits in every lane: Blackman and Vigna's xoshiro128++.

use super::{LANES, Lanes, Vector};
use crate::random::Stream;

/// One generator per lane. It rests in memory as `Generator<Lanes>`, and runs in registers.
#[derive(Debug, Clone, Copy)]
pub struct Generator<V = Lanes>([V; 4]);

impl Generator {
    pub fn new(stream: &mut Stream) -> Self {
        Self(std::array::from_fn(|_| Lanes(std::array::from_fn(|_| stream.bits() as i32))))
    }

    #[inline(always)]
    pub fn load<V: Vector>(&self) -> Generator<V> {
        let [a, b, c, d] = &self.0;
        Generator([V::load(a), V::load(b), V::load(c), V::load(d)])
    }
}

#[inline(always)]
fn rotate<V: Vector>(words: V, bits: i32) -> V {
    words.shl(bits).or(words.shr(32 - bits))
}

impl<V: Vector> Generator<V> {
    #[inline(always)]
    pub fn store(self) -> Generator {
        let [a, b, c, d] = self.0;
        Generator([a.store(), b.store(), c.store(), d.store()])
    }

    #[inline(always)]
    pub fn bits(&mut self) -> V {
        let [a, b, c, d] = self.0;
        let (even, odd) = (c.xor(a), d.xor(b));
        self.0 = [a.xor(odd), b.xor(even), even.xor(b.shl(9)), rotate(odd, 11)];
        rotate(a.add(d), 7).add(a)
    }

    /// Floats uniform on (0, 1].
    #[inline(always)]
    pub fn uniform(&mut self) -> V {
        to_uniform(self.bits())
    }
}

/// Floats uniform on (0, 1], from random bits.
#[inline(always)]
pub fn to_uniform<V: Vector>(bits: V) -> V {
    bits.shr(1).or(V::splat(1)).to_f().mul_f(V::splat_f(1.0 / (1u32 << 31) as f32))
}

/// In each lane, every draw is uniform and independent of all earlier draws. The lanes of one draw
/// may depend on each other.
pub trait RandomBits<V> {
    fn draw(&mut self) -> V;
}

impl<V: Vector> RandomBits<V> for Generator<V> {
    #[inline(always)]
    fn draw(&mut self) -> V {
        self.bits()
    }
}

/// The patterns that a [`Hypercube`] chooses from: enough that no two lanes keep in step, and few
/// enough to stay in the nearest cache.
const PATTERNS: usize = 32;

/// Draws whose lanes spread evenly over their range, as in Latin hypercube sampling (McKay, Beckman
/// and Conover). A mean over lanes then varies less than with independent lanes.
///
/// A draw is a stored pattern, turned round the range by one random word. So it also takes a tenth
/// of the instructions of a [`Generator`].
pub struct Hypercube {
    /// Each has one lane in every 32nd of the range, in random order.
    patterns: [Lanes; PATTERNS],
    stream: Stream,
}

impl Hypercube {
    pub fn new(from: &mut Stream) -> Self {
        let part = ((1u64 << 32) / LANES as u64) as usize;
        let patterns = std::array::from_fn(|_| {
            let mut words = std::array::from_fn(|lane| (lane * part + from.below(part)) as i32);
            (1..LANES).for_each(|lane| words.swap(lane, from.below(lane + 1)));
            Lanes(words)
        });
        Self { patterns, stream: Stream::new(from.bits(), 0) }
    }
}

impl<V: Vector> RandomBits<V> for Hypercube {
    #[inline(always)]
    fn draw(&mut self) -> V {
        let bits = self.stream.bits();
        V::load(&self.patterns[bits as usize % PATTERNS]).add(V::splat((bits >> 32) as i32))
    }
}
