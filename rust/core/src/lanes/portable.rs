//! Vectors as eight registers of four words, which `wide` maps to NEON or SSE2.

use wide::bytemuck::cast;
use wide::{f32x4, i32x4, u32x4};

use super::{LANES, Lanes, Sums, Vector};

#[derive(Clone, Copy)]
pub struct Portable([i32x4; LANES / 4]);

/// The vector whose register `$i` is the body, which may be of any type of four words.
macro_rules! each {
    (|$i:ident| $body:expr) => {
        each!(|$i| $body, 0 1 2 3 4 5 6 7)
    };
    (|$i:ident| $body:expr, $($number:literal)*) => {
        Portable([$({
            let $i = $number;
            cast($body)
        }),*])
    };
}

macro_rules! lanewise {
    ($($name:ident: |$a:ident, $b:ident: $kind:ty| $body:expr;)*) => {$(
        #[inline(always)]
        fn $name(self, other: Self) -> Self {
            each!(|i| {
                let ($a, $b): ($kind, $kind) = (cast(self.0[i]), cast(other.0[i]));
                $body
            })
        }
    )*};
}

impl Vector for Portable {
    type Mask = Self;

    lanewise! {
        add: |a, b: i32x4| a + b;
        sub: |a, b: i32x4| a - b;
        mul: |a, b: i32x4| a * b;
        min: |a, b: i32x4| a.min(b);
        max: |a, b: i32x4| a.max(b);
        and: |a, b: i32x4| a & b;
        or: |a, b: i32x4| a | b;
        xor: |a, b: i32x4| a ^ b;
        less: |a, b: i32x4| a.simd_lt(b);
        add_f: |a, b: f32x4| a + b;
        sub_f: |a, b: f32x4| a - b;
        mul_f: |a, b: f32x4| a * b;
        div_f: |a, b: f32x4| a / b;
    }

    #[inline(always)]
    fn splat(value: i32) -> Self {
        Self([i32x4::splat(value); LANES / 4])
    }

    #[inline(always)]
    fn load(lanes: &Lanes) -> Self {
        Self(cast(lanes.0))
    }

    #[inline(always)]
    fn store(self) -> Lanes {
        Lanes(cast(self.0))
    }

    #[inline(always)]
    fn shl(self, bits: i32) -> Self {
        each!(|i| self.0[i] << bits)
    }

    #[inline(always)]
    fn shr(self, bits: i32) -> Self {
        each!(|i| cast::<i32x4, u32x4>(self.0[i]) >> bits)
    }

    #[inline(always)]
    fn to_f(self) -> Self {
        each!(|i| self.0[i].round_float())
    }

    #[inline(always)]
    fn accumulate(self, sums: &mut Sums) {
        let floats: [f32; LANES] = cast(self.0);
        for (lane, sum) in sums.0.iter_mut().enumerate() {
            *sum += f64::from(floats[lane]);
        }
    }

    #[inline(always)]
    fn select(mask: Self, yes: Self, no: Self) -> Self {
        no.xor(mask.and(yes.xor(no)))
    }

    #[inline(always)]
    fn bits(mask: Self) -> u32 {
        let mut bits = 0;
        for i in 0..LANES / 4 {
            bits |= mask.0[i].to_bitmask() << (4 * i);
        }
        bits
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
