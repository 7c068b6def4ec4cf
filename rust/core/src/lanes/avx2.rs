//! Vectors as four AVX2 registers.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::vector::{by_register, each};
use super::{Lanes, Vector};

/// Named only by [`super::vectorised`], which checks the processor first.
#[derive(Clone, Copy)]
pub struct Avx2([__m256i; 4]);

impl Avx2 {
    #[inline(always)]
    fn lookup_8(self, table: &[i32]) -> Self {
        // SAFETY: the slice holds the 8 words that are read.
        let table = unsafe { _mm256_loadu_si256(table[..8].as_ptr().cast()) };
        Self(each!([0 1 2 3] |i| _mm256_permutevar8x32_epi32(table, self.0[i])))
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

    by_register! {
        [0 1 2 3]
        __m256i {
            add: _mm256_add_epi32;
            sub: _mm256_sub_epi32;
            mul: _mm256_mullo_epi32;
            min: _mm256_min_epi32;
            max: _mm256_max_epi32;
            and: _mm256_and_si256;
            or: _mm256_or_si256;
            xor: _mm256_xor_si256;
        }
        __m256 {
            add_f: _mm256_add_ps;
            sub_f: _mm256_sub_ps;
            mul_f: _mm256_mul_ps;
            div_f: _mm256_div_ps;
        }
        |i| {
            splat(value: i32) = _mm256_set1_epi32(value);
            shl(self, bits: i32) = _mm256_sll_epi32(self.0[i], _mm_cvtsi32_si128(bits));
            shr(self, bits: i32) = _mm256_srl_epi32(self.0[i], _mm_cvtsi32_si128(bits));
            to_f(self) = _mm256_cvtepi32_ps(self.0[i]);
            less(self, other: Self) = _mm256_cmpgt_epi32(other.0[i], self.0[i]);
            select(mask: Self, yes: Self, no: Self) =
                _mm256_blendv_ps(cast(no.0[i]), cast(yes.0[i]), cast(mask.0[i]));
        }
    }

    /// Every mask that a kernel can have comes from `less`, so it is -1 in its lanes.
    #[inline(always)]
    fn count(self, mask: Self) -> Self {
        self.sub(mask)
    }

    #[inline(always)]
    fn bits(mask: Self) -> u32 {
        let [a, b, c, d]: [u32; 4] = each!([0 1 2 3] |i| _mm256_movemask_ps(cast(mask.0[i])));
        a | b << 8 | c << 16 | d << 24
    }

    #[inline(always)]
    fn any(mask: Self) -> bool {
        let [low, high] = each!([0 2] |i| _mm256_or_si256(mask.0[i], mask.0[i + 1]));
        // SAFETY: no memory is touched, on a processor with AVX2.
        unsafe { _mm256_movemask_ps(_mm256_or_ps(low, high)) != 0 }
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
