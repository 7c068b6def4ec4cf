//! Vectors as four AVX2 registers.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Lanes, Sums, Vector};

/// Named only by [`super::vectorised`], which checks the processor first.
#[derive(Clone, Copy)]
pub struct Avx2([__m256i; 4]);

/// Runs intrinsics that touch no memory, with `$i` numbering the registers.
macro_rules! each {
    (|$i:ident| $body:expr) => {
        each!(|$i| $body, 0 1 2 3)
    };
    (|$i:ident| $body:expr, $($number:literal)*) => {
        Avx2([$({
            let $i = $number;
            // SAFETY: this type is used only on processors with AVX2.
            unsafe { $body }
        }),*])
    };
}

macro_rules! lanewise {
    ($($name:ident: $integer:ident;)* @floats $($name_f:ident: $float:ident;)*) => {
        $(#[inline(always)]
        fn $name(self, other: Self) -> Self {
            each!(|i| $integer(self.0[i], other.0[i]))
        })*
        $(#[inline(always)]
        fn $name_f(self, other: Self) -> Self {
            each!(|i| _mm256_castps_si256($float(self.floats(i), other.floats(i))))
        })*
    };
}

impl Avx2 {
    #[inline(always)]
    fn floats(self, register: usize) -> __m256 {
        // SAFETY: a cast, on a processor with AVX2.
        unsafe { _mm256_castsi256_ps(self.0[register]) }
    }

    #[inline(always)]
    fn lookup_8(self, table: &[i32]) -> Self {
        // SAFETY: the slice holds the 8 words that are read.
        let table = unsafe { _mm256_loadu_si256(table[..8].as_ptr().cast()) };
        each!(|i| _mm256_permutevar8x32_epi32(table, self.0[i]))
    }

    #[inline(always)]
    fn lookup_16(self, table: &[i32]) -> Self {
        Self::select(self.shl(28), self.lookup_8(&table[8..]), self.lookup_8(table))
    }

    #[inline(always)]
    fn lookup_32(self, table: &[i32]) -> Self {
        Self::select(self.shl(27), self.lookup_16(&table[16..]), self.lookup_16(table))
    }
}

impl Vector for Avx2 {
    /// The sign bit of each lane.
    type Mask = Self;

    lanewise! {
        add: _mm256_add_epi32;
        sub: _mm256_sub_epi32;
        mul: _mm256_mullo_epi32;
        min: _mm256_min_epi32;
        max: _mm256_max_epi32;
        and: _mm256_and_si256;
        or: _mm256_or_si256;
        xor: _mm256_xor_si256;
        @floats
        add_f: _mm256_add_ps;
        sub_f: _mm256_sub_ps;
        mul_f: _mm256_mul_ps;
        div_f: _mm256_div_ps;
    }

    #[inline(always)]
    fn splat(value: i32) -> Self {
        // SAFETY: no memory is touched, on a processor with AVX2.
        Self([unsafe { _mm256_set1_epi32(value) }; 4])
    }

    #[inline(always)]
    fn load(lanes: &Lanes) -> Self {
        // SAFETY: 32 words fill four registers, and any bits are valid in them.
        Self(unsafe { transmute::<[i32; 32], [__m256i; 4]>(lanes.0) })
    }

    #[inline(always)]
    fn store(self) -> Lanes {
        // SAFETY: as in `load`.
        Lanes(unsafe { transmute::<[__m256i; 4], [i32; 32]>(self.0) })
    }

    #[inline(always)]
    fn shl(self, bits: i32) -> Self {
        each!(|i| _mm256_sll_epi32(self.0[i], _mm_cvtsi32_si128(bits)))
    }

    #[inline(always)]
    fn shr(self, bits: i32) -> Self {
        each!(|i| _mm256_srl_epi32(self.0[i], _mm_cvtsi32_si128(bits)))
    }

    #[inline(always)]
    fn to_f(self) -> Self {
        each!(|i| _mm256_castps_si256(_mm256_cvtepi32_ps(self.0[i])))
    }

    #[inline(always)]
    fn accumulate(self, sums: &mut Sums) {
        // SAFETY: each pair of types has one size, any bits are valid in all of them, and `Sums`
        // is aligned to 64.
        unsafe {
            let sums: &mut [__m256d; 8] = transmute(sums);
            for (sum, floats) in sums.iter_mut().zip(transmute::<Self, [__m128; 8]>(self)) {
                *sum = _mm256_add_pd(*sum, _mm256_cvtps_pd(floats));
            }
        }
    }

    #[inline(always)]
    fn less(self, other: Self) -> Self {
        each!(|i| _mm256_cmpgt_epi32(other.0[i], self.0[i]))
    }

    #[inline(always)]
    fn select(mask: Self, yes: Self, no: Self) -> Self {
        each!(|i| _mm256_castps_si256(_mm256_blendv_ps(
            no.floats(i),
            yes.floats(i),
            mask.floats(i)
        )))
    }

    #[inline(always)]
    fn bits(mask: Self) -> u32 {
        let mut bits = 0;
        for i in 0..4 {
            // SAFETY: no memory is touched, on a processor with AVX2.
            bits |= (unsafe { _mm256_movemask_ps(mask.floats(i)) } as u32) << (8 * i);
        }
        bits
    }

    #[inline(always)]
    fn any(mask: Self) -> bool {
        let pairs = each!(|i| _mm256_or_si256(mask.0[i], mask.0[i ^ 1]));
        // SAFETY: no memory is touched, on a processor with AVX2.
        unsafe { _mm256_movemask_ps(_mm256_or_ps(pairs.floats(0), pairs.floats(2))) != 0 }
    }

    #[inline(always)]
    fn lookup(self, table: &[i32]) -> Self {
        if let Ok(table) = <&[i32; 8]>::try_from(table) {
            self.lookup_8(table)
        } else if let Ok(table) = <&[i32; 16]>::try_from(table) {
            self.lookup_16(table)
        } else if let Ok(table) = <&[i32; 32]>::try_from(table) {
            self.lookup_32(table)
        } else if let Ok(table) = <&[i32; 64]>::try_from(table) {
            Self::select(self.shl(26), self.lookup_32(&table[32..]), self.lookup_32(table))
        } else {
            self.gather(table)
        }
    }

    #[inline(always)]
    fn gather(self, table: &[i32]) -> Self {
        assert!((1..=1 << 30).contains(&table.len()));
        let mut words = self.and(Self::splat(table.len() as i32 - 1));
        for word in &mut words.0 {
            // SAFETY: masked by the last index, every index lies in the table.
            *word = unsafe { _mm256_i32gather_epi32::<4>(table.as_ptr(), *word) };
        }
        words
    }
}
