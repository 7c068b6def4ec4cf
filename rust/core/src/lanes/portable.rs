//! Vectors as plain arrays.

use super::{LANES, Lanes, Sums, Vector};

#[derive(Clone, Copy)]
pub struct Portable([i32; LANES]);

#[inline(always)]
fn float(bits: i32) -> f32 {
    f32::from_bits(bits as u32)
}

impl Portable {
    #[inline(always)]
    fn zip(mut self, other: Self, operation: impl Fn(i32, i32) -> i32) -> Self {
        for (a, b) in self.0.iter_mut().zip(&other.0) {
            *a = operation(*a, *b);
        }
        self
    }
}

macro_rules! lanewise {
    ($($name:ident: $operation:expr;)*) => {$(
        #[inline(always)]
        fn $name(self, other: Self) -> Self {
            self.zip(other, $operation)
        }
    )*};
}

impl Vector for Portable {
    type Mask = Self;

    lanewise! {
        add: i32::wrapping_add;
        sub: i32::wrapping_sub;
        mul: i32::wrapping_mul;
        min: i32::min;
        max: i32::max;
        and: |a, b| a & b;
        or: |a, b| a | b;
        xor: |a, b| a ^ b;
        add_f: |a, b| (float(a) + float(b)).to_bits() as i32;
        sub_f: |a, b| (float(a) - float(b)).to_bits() as i32;
        mul_f: |a, b| (float(a) * float(b)).to_bits() as i32;
        div_f: |a, b| (float(a) / float(b)).to_bits() as i32;
        less: |a, b| -i32::from(a < b);
    }

    #[inline(always)]
    fn splat(value: i32) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    fn load(lanes: &Lanes) -> Self {
        Self(lanes.0)
    }

    #[inline(always)]
    fn store(self) -> Lanes {
        Lanes(self.0)
    }

    #[inline(always)]
    fn shl(self, bits: i32) -> Self {
        self.zip(self, |a, _| a << bits)
    }

    #[inline(always)]
    fn shr(self, bits: i32) -> Self {
        self.zip(self, |a, _| (a as u32 >> bits) as i32)
    }

    #[inline(always)]
    fn to_f(self) -> Self {
        self.zip(self, |a, _| (a as f32).to_bits() as i32)
    }

    #[inline(always)]
    fn accumulate(self, sums: &mut Sums) {
        for (sum, bits) in sums.0.iter_mut().zip(&self.0) {
            *sum += f64::from(float(*bits));
        }
    }

    #[inline(always)]
    fn select(mask: Self, yes: Self, no: Self) -> Self {
        no.xor(mask.and(yes.xor(no)))
    }

    #[inline(always)]
    fn bits(mask: Self) -> u32 {
        mask.0.iter().enumerate().fold(0, |bits, (lane, &set)| bits | (set as u32 & 1 << lane))
    }

    #[inline(always)]
    fn any(mask: Self) -> bool {
        mask.0.iter().fold(0, |any, set| any | set) != 0
    }

    #[inline(always)]
    fn lookup(self, table: &[i32]) -> Self {
        assert!(!table.is_empty());
        self.zip(self, |index, _| table[index as usize & (table.len() - 1)])
    }
}
