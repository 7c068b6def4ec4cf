//! The operations that every instruction set provides.

use serde::{Deserialize, Serialize};

use super::LANES;

/// 32 words in memory: signed integers, or the bits of floats.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[repr(C, align(64))]
pub struct Lanes(pub [i32; LANES]);

impl Lanes {
    pub const fn splat(value: i32) -> Self {
        Self([value; LANES])
    }

    pub fn from_floats(floats: [f32; LANES]) -> Self {
        Self(floats.map(|float| float.to_bits() as i32))
    }

    pub fn floats(&self) -> [f32; LANES] {
        self.0.map(|bits| f32::from_bits(bits as u32))
    }
}

/// A running sum for each lane.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[repr(C, align(64))]
pub struct Sums(pub [f64; LANES]);

impl Sums {
    pub fn total(&self) -> f64 {
        self.0.iter().sum()
    }
}

/// 32 words in registers. Integer arithmetic wraps; operations ending in `_f` read the words as
/// floats, and never fuse.
pub trait Vector: Copy {
    type Mask: Copy;

    fn splat(value: i32) -> Self;
    fn load(lanes: &Lanes) -> Self;
    fn store(self) -> Lanes;

    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn and(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    fn shl(self, bits: i32) -> Self;
    /// Shifts in zeros.
    fn shr(self, bits: i32) -> Self;

    fn add_f(self, other: Self) -> Self;
    fn sub_f(self, other: Self) -> Self;
    fn mul_f(self, other: Self) -> Self;
    fn div_f(self, other: Self) -> Self;
    fn to_f(self) -> Self;
    /// Adds each float to its lane's sum.
    fn accumulate(self, sums: &mut Sums);

    /// Compares signed integers. Floats that are not negative have the same order as their bits.
    fn less(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self;
    /// Lane 0 is the lowest bit.
    fn bits(mask: Self::Mask) -> u32;

    /// `table[self % table.len()]`, for a length that is a power of two. Tables of 8 to about
    /// 100 entries are permuted in registers, which is several times quicker than a gather.
    fn lookup(self, table: &[i32]) -> Self;
    /// The same, always from memory.
    fn gather(self, table: &[i32]) -> Self;

    #[inline(always)]
    fn any(mask: Self::Mask) -> bool {
        Self::bits(mask) != 0
    }

    #[inline(always)]
    fn splat_f(value: f32) -> Self {
        Self::splat(value.to_bits() as i32)
    }

    /// Adds one in the lanes of the mask.
    #[inline(always)]
    fn count(self, mask: Self::Mask) -> Self {
        Self::select(mask, self.add(Self::splat(1)), self)
    }

    /// Zero outside the mask.
    #[inline(always)]
    fn only(self, mask: Self::Mask) -> Self {
        Self::select(mask, self, Self::splat(0))
    }
}
