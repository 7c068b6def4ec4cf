//! Vectors as two AVX-512 registers.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Lanes, Sums, Vector};

/// Named only by [`super::vectorised`], which checks the processor first.
#[derive(Clone, Copy)]
pub struct Avx512([__m512i; 2]);

/// Runs intrinsics that touch no memory.
macro_rules! simd {
    ($body:expr) => {
        // SAFETY: this type is used only on processors with AVX-512 F and DQ.
        unsafe { $body }
    };
}

macro_rules! lanewise {
    ($($name:ident: $integer:ident;)* @floats $($name_f:ident: $float:ident;)*) => {
        $(#[inline(always)]
        fn $name(self, other: Self) -> Self {
            Self(simd!([$integer(self.0[0], other.0[0]), $integer(self.0[1], other.0[1])]))
        })*
        $(#[inline(always)]
        fn $name_f(self, other: Self) -> Self {
            let (a, b) = (self.floats(), other.floats());
            Self::from_floats(simd!([$float(a[0], b[0]), $float(a[1], b[1])]))
        })*
    };
}

impl Avx512 {
    #[inline(always)]
    fn floats(self) -> [__m512; 2] {
        simd!([_mm512_castsi512_ps(self.0[0]), _mm512_castsi512_ps(self.0[1])])
    }

    #[inline(always)]
    fn from_floats([low, high]: [__m512; 2]) -> Self {
        Self(simd!([_mm512_castps_si512(low), _mm512_castps_si512(high)]))
    }

    #[inline(always)]
    fn lookup_32(self, table: &[i32]) -> Self {
        let (a, b) = (register(table), register(&table[16..]));
        let [low, high] = self.0;
        Self(simd!([_mm512_permutex2var_epi32(a, low, b), _mm512_permutex2var_epi32(a, high, b)]))
    }

    /// `high` in the lanes whose index has this bit.
    #[inline(always)]
    fn by_bit(self, bit: i32, low: Self, high: Self) -> Self {
        let (bit, [a, b]) = (Self::splat(bit).0[0], self.0);
        Self::select(
            simd!([_mm512_test_epi32_mask(a, bit), _mm512_test_epi32_mask(b, bit)]),
            high,
            low,
        )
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
        let [low, high] = self.0;
        Self(simd!([_mm512_permutexvar_epi32(low, table), _mm512_permutexvar_epi32(high, table)]))
    }
}

#[inline(always)]
fn register(table: &[i32]) -> __m512i {
    // SAFETY: the slice holds the 16 words that are read.
    unsafe { _mm512_loadu_si512(table[..16].as_ptr().cast()) }
}

impl Vector for Avx512 {
    type Mask = [__mmask16; 2];

    lanewise! {
        add: _mm512_add_epi32;
        sub: _mm512_sub_epi32;
        mul: _mm512_mullo_epi32;
        min: _mm512_min_epi32;
        max: _mm512_max_epi32;
        and: _mm512_and_si512;
        or: _mm512_or_si512;
        xor: _mm512_xor_si512;
        @floats
        add_f: _mm512_add_ps;
        sub_f: _mm512_sub_ps;
        mul_f: _mm512_mul_ps;
        div_f: _mm512_div_ps;
    }

    #[inline(always)]
    fn splat(value: i32) -> Self {
        Self([simd!(_mm512_set1_epi32(value)); 2])
    }

    #[inline(always)]
    fn load(lanes: &Lanes) -> Self {
        // SAFETY: both types are 128 bytes, and any bits are valid in each.
        unsafe { transmute(*lanes) }
    }

    #[inline(always)]
    fn store(self) -> Lanes {
        // SAFETY: as in `load`.
        unsafe { transmute(self) }
    }

    #[inline(always)]
    fn shl(self, bits: i32) -> Self {
        let bits = Self::splat(bits).0[0];
        Self(simd!([_mm512_sllv_epi32(self.0[0], bits), _mm512_sllv_epi32(self.0[1], bits)]))
    }

    #[inline(always)]
    fn shr(self, bits: i32) -> Self {
        let bits = Self::splat(bits).0[0];
        Self(simd!([_mm512_srlv_epi32(self.0[0], bits), _mm512_srlv_epi32(self.0[1], bits)]))
    }

    #[inline(always)]
    fn to_f(self) -> Self {
        Self::from_floats(simd!([_mm512_cvtepi32_ps(self.0[0]), _mm512_cvtepi32_ps(self.0[1])]))
    }

    #[inline(always)]
    fn accumulate(self, sums: &mut Sums) {
        // SAFETY: both types are 256 bytes aligned to 64, and any bits are valid in each.
        let sums: &mut [__m512d; 4] = unsafe { transmute(sums) };
        for half in 0..2 {
            let floats = self.floats()[half];
            let low = simd!(_mm512_cvtps_pd(_mm512_castps512_ps256(floats)));
            let high = simd!(_mm512_cvtps_pd(_mm512_extractf32x8_ps::<1>(floats)));
            sums[2 * half] = simd!(_mm512_add_pd(sums[2 * half], low));
            sums[2 * half + 1] = simd!(_mm512_add_pd(sums[2 * half + 1], high));
        }
    }

    #[inline(always)]
    fn less(self, other: Self) -> Self::Mask {
        let ([a, b], [c, d]) = (self.0, other.0);
        simd!([_mm512_cmplt_epi32_mask(a, c), _mm512_cmplt_epi32_mask(b, d)])
    }

    #[inline(always)]
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self {
        let low = simd!(_mm512_mask_blend_epi32(mask[0], no.0[0], yes.0[0]));
        Self([low, simd!(_mm512_mask_blend_epi32(mask[1], no.0[1], yes.0[1]))])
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
            // SAFETY: the slice holds the 8 words that are read.
            let half = unsafe { _mm256_loadu_si256(table.as_ptr().cast()) };
            self.permute(simd!(_mm512_broadcast_i32x8(half)))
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
