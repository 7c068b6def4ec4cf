//! Sums over slices, eight terms at a time in a fixed order, so that they vectorise and give the
//! same bits at any vector width.

use std::ops::{Add, Mul, Sub};

use super::mass::Mass;

pub const PACK: usize = 8;

#[derive(Clone, Copy)]
pub struct Pack<M>([M; PACK]);

macro_rules! lane_by_lane {
    ($($operation:ident $method:ident),*) => {$(
        impl<M: Mass> $operation for Pack<M> {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for lane in 0..PACK {
                    self.0[lane] = self.0[lane].$method(other.0[lane]);
                }
                self
            }
        }
    )*};
}
lane_by_lane!(Add add, Sub sub, Mul mul);

impl<M: Mass> Pack<M> {
    pub const ZERO: Self = Self([M::ZERO; PACK]);
    const STAIR: [M; 2 * PACK] = {
        let (on, off) = (M::ONE, M::ZERO);
        [on, on, on, on, on, on, on, on, off, off, off, off, off, off, off, off]
    };

    #[inline(always)]
    pub fn all(value: M) -> Self {
        Self([value; PACK])
    }

    /// Ones in the first `count` lanes, and zeros in any others.
    #[inline(always)]
    pub fn mask(count: usize) -> Self {
        Self::load(&Self::STAIR, PACK.saturating_sub(count))
    }

    #[inline(always)]
    pub fn load(values: &[M], at: usize) -> Self {
        Self(*values[at..].first_chunk().expect("the values are padded"))
    }

    #[inline(always)]
    pub fn add_to(self, values: &mut [M], at: usize) {
        let sums = values[at..].first_chunk_mut().expect("the values are padded");
        *sums = (Self(*sums) + self).0;
    }

    #[inline(always)]
    pub fn tidy(mut self) -> Self {
        for lane in 0..PACK {
            self.0[lane] = self.0[lane].tidy();
        }
        self
    }

    #[inline(always)]
    pub fn total(self) -> M {
        // Seen through, this sum would have the loop that feeds it compiled two lanes wide.
        let [a, b, c, d, e, f, g, h] = std::hint::black_box(self.0);
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }
}

/// The values, with room for a pack to be read from any of them.
pub fn padded<M: Mass>(mut values: Vec<M>) -> Vec<M> {
    values.extend([M::ZERO; PACK]);
    values
}

#[inline(always)]
pub fn sum<M: Mass>(values: &[M]) -> M {
    let (packs, rest) = values.as_chunks();
    let mut sums = Pack::ZERO;
    for &pack in packs {
        sums = sums + Pack(pack);
    }
    rest.iter().fold(sums.total(), |sum, &value| sum + value)
}

/// As far as both reach.
#[inline(always)]
pub fn dot<M: Mass>(first: &[M], second: &[M]) -> M {
    let length = first.len().min(second.len());
    let (mut sums, whole) = (Pack::ZERO, length - length % PACK);
    for pack in 0..length / PACK {
        sums = sums + Pack::load(first, pack * PACK) * Pack::load(second, pack * PACK);
    }
    (whole..length).fold(sums.total(), |sum, index| sum + first[index] * second[index])
}

/// `target += factor * values`, as far as both reach.
#[inline(always)]
pub fn add_scaled<M: Mass>(target: &mut [M], factor: M, values: &[M]) {
    let length = target.len().min(values.len());
    let (target, values) = (&mut target[..length], &values[..length]);
    for index in 0..length {
        target[index] = target[index] + factor * values[index];
    }
}
