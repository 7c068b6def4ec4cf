//! Bitmaps of two or six words in AVX2 registers. The compiler does not find these instructions
//! from plain loops. Only code under [`super::if_bit_instructions`] may use them.

use std::arch::x86_64::*;

use bytemuck::cast;

/// `N` words, the lowest first, where `N` is 2 or 6.
#[derive(Clone, Copy)]
pub struct Words<const N: usize>(pub [u64; N]);

/// The channels from the start of one word of [`Words::first_run`] to the start of the next.
const STRIDE: u32 = 48;
/// The longest run that always lies within one of those words.
pub const LONGEST_RUN: u32 = 64 - STRIDE;

/// Gives the value of intrinsics that need no more than AVX2 and touch no memory.
macro_rules! avx2 {
    ($work:expr) => {
        // SAFETY: `Words` is used only once the processor is known to have AVX2.
        unsafe { $work }
    };
}

impl<const N: usize> Words<N> {
    /// The first four words, or zeros if there are only two; and the last two.
    #[inline(always)]
    fn halves(self) -> (__m256i, __m128i) {
        let low = self.0.first_chunk::<4>().copied().unwrap_or([0; 4]);
        (cast(low), cast([self.0[N - 2], self.0[N - 1]]))
    }

    #[inline(always)]
    fn join(low: __m256i, high: __m128i) -> Self {
        let mut words = [0; N];
        if let Some(first) = words.first_chunk_mut::<4>() {
            *first = cast(low);
        }
        [words[N - 2], words[N - 1]] = cast(high);
        Self(words)
    }

    #[inline(always)]
    pub fn and(self, other: Self) -> Self {
        let (a, b) = (self.halves(), other.halves());
        avx2!(Self::join(_mm256_and_si256(a.0, b.0), _mm_and_si128(a.1, b.1)))
    }

    #[inline(always)]
    pub fn xor(self, other: Self) -> Self {
        let (a, b) = (self.halves(), other.halves());
        avx2!(Self::join(_mm256_xor_si256(a.0, b.0), _mm_xor_si128(a.1, b.1)))
    }

    /// All words as one number, shifted down by `by` bits. `rest` is 64 less that.
    #[inline(always)]
    pub fn shifted(self, by: u64, rest: u64) -> Self {
        let ((low, high), by, rest) = (self.halves(), cast([by, 0]), cast([rest, 0]));
        avx2!({
            let middle = _mm256_permute2x128_si256::<0x21>(low, _mm256_castsi128_si256(high));
            let above = (_mm256_alignr_epi8::<8>(middle, low), _mm_srli_si128::<8>(high));
            Self::join(
                _mm256_or_si256(_mm256_srl_epi64(low, by), _mm256_sll_epi64(above.0, rest)),
                _mm_or_si128(_mm_srl_epi64(high, by), _mm_sll_epi64(above.1, rest)),
            )
        })
    }

    /// A bit for each word that is not zero.
    #[inline(always)]
    pub fn used(self) -> u32 {
        let (low, high) = self.halves();
        let [low, high] = avx2!([
            _mm256_movemask_pd(cast(_mm256_cmpeq_epi64(low, _mm256_setzero_si256()))),
            _mm_movemask_pd(cast(_mm_cmpeq_epi64(high, _mm_setzero_si128()))),
        ]);
        (if N == 2 { high ^ 0b11 } else { (low | high << 4) ^ 0b11_1111 }) as u32
    }
}

impl Words<6> {
    /// The lowest bit that begins a run of set bits. The run is one longer than the sum of the
    /// `shifts`, and at most [`LONGEST_RUN`].
    ///
    /// The bits are first spread over eight words that overlap, so that no shift has to carry from
    /// one word into the next. That more than halves the instructions.
    #[inline(always)]
    pub fn first_run(self, shifts: [u64; 4]) -> Option<u32> {
        const FROM_0: [i8; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 6, 7, 8, 9, 10, 11, 12, 13];
        const FROM_4: [i8; 16] = [4, 5, 6, 7, 8, 9, 10, 11, 10, 11, 12, 13, 14, 15, -1, -1];
        let (low, third) = self.halves();
        avx2!({
            let (first, second) = (_mm256_castsi256_si128(low), _mm256_extracti128_si256::<1>(low));
            // These begin at bytes 0 and 12, and at bytes 24 and 32.
            let low = _mm256_set_m128i(_mm_alignr_epi8::<12>(second, first), first);
            let high = _mm256_set_m128i(third, _mm_alignr_epi8::<8>(third, second));
            let mut low = _mm256_shuffle_epi8(low, cast([FROM_0, FROM_0]));
            let mut high = _mm256_shuffle_epi8(high, cast([FROM_0, FROM_4]));
            for by in shifts {
                low = _mm256_and_si256(low, _mm256_srl_epi64(low, cast([by, 0])));
                high = _mm256_and_si256(high, _mm256_srl_epi64(high, cast([by, 0])));
            }
            let any = _mm256_or_si256(low, high);
            if _mm256_testz_si256(any, any) != 0 {
                return None;
            }
            let zero = _mm256_setzero_si256();
            let empty = _mm256_movemask_pd(cast(_mm256_cmpeq_epi64(low, zero)))
                | _mm256_movemask_pd(cast(_mm256_cmpeq_epi64(high, zero))) << 4;
            let (words, index): ([u64; 8], _) = (cast([low, high]), empty.trailing_ones());
            Some(STRIDE * index + words[index as usize % 8].trailing_zeros())
        })
    }
}
