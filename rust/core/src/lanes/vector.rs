//! The operations that every instruction set provides.

use bytemuck::cast;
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
        Self(cast(floats))
    }

    #[inline(always)]
    pub fn floats(&self) -> [f32; LANES] {
        cast(self.0)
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

    /// Compares signed integers. Floats that are not negative have the same order as their bits.
    fn less(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self;
    /// Lane 0 is the lowest bit.
    fn bits(mask: Self::Mask) -> u32;
    fn any(mask: Self::Mask) -> bool;

    /// `table[self % table.len()]`, for a length that is a power of two. Tables of 8 to about
    /// 100 entries are permuted in registers, which is several times quicker than a gather.
    fn lookup(self, table: &[i32]) -> Self;
    /// The same, always from memory.
    fn gather(self, table: &[i32]) -> Self;

    /// Adds each float to its lane's sum.
    #[inline(always)]
    fn accumulate(self, sums: &mut Sums) {
        let floats = self.store().floats();
        for (lane, sum) in sums.0.iter_mut().enumerate() {
            *sum += f64::from(floats[lane]);
        }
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

/// The array of the body's values, with `$i` as each register's number, cast to the type needed.
/// The body may run those intrinsics of its instruction set that touch no memory.
macro_rules! each {
    ([$($number:literal)*] |$i:ident| $body:expr) => {
        [$({
            #[allow(unused_variables, reason = "a splat is the same in every register")]
            let $i = $number;
            #[allow(unused_unsafe, reason = "the portable path has no intrinsics")]
            // SAFETY: a vector type is used only on processors that have its instructions.
            bytemuck::cast(unsafe { $body })
        }),*]
    };
}
pub(super) use each;

/// The methods of [`Vector`] that treat all registers alike: loads and stores, then functions of
/// two registers by the type that they read, then any others by the value of register `$i`.
macro_rules! by_register {
    ($numbers:tt
        $($register:ident { $($name:ident: $function:path;)* })*
        |$i:ident| { $($other:ident $arguments:tt = $body:expr;)* }
    ) => {
        #[inline(always)]
        fn load(lanes: &Lanes) -> Self {
            Self(bytemuck::cast(lanes.0))
        }
        #[inline(always)]
        fn store(self) -> Lanes {
            Lanes(bytemuck::cast(self.0))
        }
        $($(#[inline(always)]
        fn $name(self, other: Self) -> Self {
            let cast = bytemuck::cast::<_, $register>;
            Self(each!($numbers |i| $function(cast(self.0[i]), cast(other.0[i]))))
        })*)*
        $(#[inline(always)]
        fn $other $arguments -> Self {
            Self(each!($numbers |$i| $body))
        })*
    };
}
pub(super) use by_register;
