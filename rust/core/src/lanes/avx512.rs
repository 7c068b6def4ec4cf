//! Vectors as two AVX-512 registers.

use std::arch::x86_64::*;

use super::vector::{by_register, each};
use super::{Lanes, Vector};

/// Named only by [`super::vectorised`], which checks the processor first.
#[derive(Clone, Copy)]
pub struct Avx512([__m512i; 2]);

impl Avx512 {
    #[inline(always)]
    fn lookup_32(self, table: &[i32]) -> Self {
        let (a, b) = (register(table), register(&table[16..]));
        Self(each!([0 1] |i| _mm512_permutex2var_epi32(a, self.0[i], b)))
    }

    /// `high` in the lanes whose index has this bit.
    #[inline(always)]
    fn by_bit(self, bit: i32, low: Self, high: Self) -> Self {
        let mask = each!([0 1] |i| _mm512_test_epi32_mask(self.0[i], _mm512_set1_epi32(bit)));
        Self::select(mask, high, low)
    }

    #[inline(always)]
    fn lookup_64(self, table: &[i32]) -> Self {
        self.by_bit(32, self.lookup_32(table), self.lookup_32(&table[32..]))
    }

    #[inline(always)]
    fn lookup_128(self, table: &[i32]) -> Self {
        self.by_bit(64, self.lookup_64(table), self.lookup_64(&table[64..]))
    }

    #[inline(always)]
    fn permute(self, table: __m512i) -> Self {
        Self(each!([0 1] |i| _mm512_permutexvar_epi32(self.0[i], table)))
    }
}

#[inline(always)]
fn register(table: &[i32]) -> __m512i {
    // SAFETY: the slice holds the 16 words that are read.
    unsafe { _mm512_loadu_si512(table[..16].as_ptr().cast()) }
}

impl Vector for Avx512 {
    type Mask = [__mmask16; 2];

    by_register! {
        [0 1]
        __m512i {
            add: _mm512_add_epi32;
            sub: _mm512_sub_epi32;
            mul: _mm512_mullo_epi32;
            min: _mm512_min_epi32;
            max: _mm512_max_epi32;
            and: _mm512_and_si512;
            or: _mm512_or_si512;
            xor: _mm512_xor_si512;
        }
        __m512 {
            add_f: _mm512_add_ps;
            sub_f: _mm512_sub_ps;
            mul_f: _mm512_mul_ps;
            div_f: _mm512_div_ps;
        }
        |i| {
            splat(value: i32) = _mm512_set1_epi32(value);
            shl(self, bits: i32) = _mm512_sllv_epi32(self.0[i], _mm512_set1_epi32(bits));
            shr(self, bits: i32) = _mm512_srlv_epi32(self.0[i], _mm512_set1_epi32(bits));
            to_f(self) = _mm512_cvtepi32_ps(self.0[i]);
            select(mask: Self::Mask, yes: Self, no: Self) =
                _mm512_mask_blend_epi32(mask[i], no.0[i], yes.0[i]);
        }
    }

    #[inline(always)]
    fn less(self, other: Self) -> Self::Mask {
        each!([0 1] |i| _mm512_cmplt_epi32_mask(self.0[i], other.0[i]))
    }

    #[inline(always)]
    fn bits(mask: Self::Mask) -> u32 {
        u32::from(mask[0]) | u32::from(mask[1]) << 16
    }

    #[inline(always)]
    fn any(mask: Self::Mask) -> bool {
        mask[0] | mask[1] != 0
    }

    #[inline(always)]
    fn lookup(self, table: &[i32]) -> Self {
        if let Ok(table) = <&[i32; 64]>::try_from(table) {
            self.lookup_64(table)
        } else if let Ok(table) = <&[i32; 32]>::try_from(table) {
            self.lookup_32(table)
        } else if table.len() == 16 {
            self.permute(register(table))
        } else if table.len() == 8 {
            // SAFETY: the slice holds the 8 words that are read, on a processor with AVX-512 DQ.
            let twice =
                unsafe { _mm512_broadcast_i32x8(_mm256_loadu_si256(table.as_ptr().cast())) };
            self.permute(twice)
        } else if let Ok(table) = <&[i32; 128]>::try_from(table) {
            self.lookup_128(table)
        } else if let Ok(table) = <&[i32; 256]>::try_from(table) {
            self.by_bit(128, self.lookup_128(table), self.lookup_128(&table[128..]))
        } else {
            self.gather(table)
        }
    }

    #[inline(always)]
    fn gather(self, table: &[i32]) -> Self {
        assert!((1..=1 << 30).contains(&table.len()));
        let ([a, b], base) = (self.and(Self::splat(table.len() as i32 - 1)).0, table.as_ptr());
        // SAFETY: masked by the last index, every index lies in the table.
        unsafe {
            Self([_mm512_i32gather_epi32::<4>(a, base), _mm512_i32gather_epi32::<4>(b, base)])
        }
    }
}
