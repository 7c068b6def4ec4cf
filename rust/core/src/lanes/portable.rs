//! Vectors as eight registers of four words, which `wide` maps to NEON or SSE2.

use std::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Sub};

use bytemuck::cast;
use wide::{f32x4, i32x4, u32x4};

use super::vector::{by_register, each};
use super::{LANES, Lanes, Vector};

#[derive(Clone, Copy)]
pub struct Portable([i32x4; LANES / 4]);

impl Vector for Portable {
    type Mask = Self;

    by_register! {
        [0 1 2 3 4 5 6 7]
        i32x4 {
            add: Add::add;
            sub: Sub::sub;
            mul: Mul::mul;
            min: i32x4::min;
            max: i32x4::max;
            and: BitAnd::bitand;
            or: BitOr::bitor;
            xor: BitXor::bitxor;
            less: i32x4::simd_lt;
        }
        f32x4 {
            add_f: Add::add;
            sub_f: Sub::sub;
            mul_f: Mul::mul;
            div_f: Div::div;
        }
        |i| {
            splat(value: i32) = i32x4::splat(value);
            shl(self, bits: i32) = self.0[i] << bits;
            shr(self, bits: i32) = cast::<i32x4, u32x4>(self.0[i]) >> bits;
            to_f(self) = self.0[i].round_float();
            select(mask: Self, yes: Self, no: Self) = no.0[i] ^ (mask.0[i] & (yes.0[i] ^ no.0[i]));
        }
    }

    #[inline(always)]
    fn count(self, mask: Self) -> Self {
        self.sub(mask)
    }

    #[inline(always)]
    fn bits(mask: Self) -> u32 {
        let [a, b, c, d, e, f, g, h]: [u32; 8] =
            each!([0 1 2 3 4 5 6 7] |i| mask.0[i].to_bitmask() << (4 * i));
        a | b | c | d | e | f | g | h
    }

    #[inline(always)]
    fn any(mask: Self) -> bool {
        let [a, b, c, d, e, f, g, h] = mask.0;
        (a | b | c | d | e | f | g | h).any()
    }

    #[inline(always)]
    fn lookup(self, table: &[i32]) -> Self {
        self.gather(table)
    }

    #[inline(always)]
    fn gather(self, table: &[i32]) -> Self {
        let mut words = self.store();
        look_up(&mut words, table);
        Self::load(&words)
    }
}

/// Out of line, since words are read from memory one by one in any case.
#[inline(never)]
fn look_up(words: &mut Lanes, table: &[i32]) {
    assert!(!table.is_empty());
    for word in &mut words.0 {
        *word = table[*word as usize & (table.len() - 1)];
    }
}
