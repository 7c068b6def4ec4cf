//! Random bits in every lane: Blackman and Vigna's xoshiro128++.

use super::{Lanes, Vector};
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
        self.bits().shr(1).or(V::splat(1)).to_f().mul_f(V::splat_f(1.0 / (1u32 << 31) as f32))
    }
}
