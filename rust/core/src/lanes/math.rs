//! Division, exponentials and logarithms from the basic operations, so their bits never vary.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use super::{LANES, Lanes, Vector};

/// Adding this rounds a float below 2^22 to a whole number, held in the lowest bits.
pub const ROUNDER: f32 = 12_582_912.0;

/// [`exp`] clamps its argument to this magnitude.
pub const EXP_RANGE: f32 = 80.0;

/// Floor division of numbers from 0 to 2^22 by a fixed one.
#[derive(Debug, Clone, Copy)]
pub struct Divisor {
    pub value: i32,
    inverse: f32,
    /// Centres each run of equal quotients on its quotient, so that rounding gives the floor.
    centre: f32,
}

impl Divisor {
    pub fn new(value: u32) -> Self {
        Self { value: value as i32, inverse: 1.0 / value as f32, centre: (value - 1) as f32 / 2.0 }
    }

    #[inline(always)]
    pub fn quotient<V: Vector>(self, units: V) -> V {
        if self.value == 1 {
            return units;
        }
        let near = units.to_f().sub_f(V::splat_f(self.centre)).mul_f(V::splat_f(self.inverse));
        near.add_f(V::splat_f(ROUNDER)).sub(V::splat_f(ROUNDER))
    }

    #[inline(always)]
    pub fn product<V: Vector>(self, calls: V) -> V {
        if self.value == 1 { calls } else { calls.mul(V::splat(self.value)) }
    }
}

#[inline(always)]
fn line<V: Vector>(x: V, constant: f32, slope: f32) -> V {
    x.mul_f(V::splat_f(slope)).add_f(V::splat_f(constant))
}

/// The exponential, to a relative error of 1e-7 times one more than the argument.
#[inline(always)]
pub fn exp<V: Vector>(x: V) -> V {
    let sign = V::splat(i32::MIN);
    let clamped = x.and(V::splat(i32::MAX)).min(V::splat_f(EXP_RANGE)).or(x.and(sign));
    let power = clamped.mul_f(V::splat_f(LOG2_E));
    let whole = power.add_f(V::splat_f(ROUNDER));
    let rest = power.sub_f(whole.sub_f(V::splat_f(ROUNDER)));
    // Chebyshev's interpolant of 2^rest.
    let square = rest.mul_f(rest);
    let high = line(rest, 0.009_676_032, 0.001_339_086_3).mul_f(square);
    let tail = high.add_f(line(rest, 0.240_221_07, 0.055_503_57)).mul_f(square);
    tail.add_f(line(rest, 1.000_000_1, LN_2)).add(whole.shl(23))
}

/// The logarithm of a positive normal float, to a relative error of 4e-7.
#[inline(always)]
pub fn ln<V: Vector>(x: V) -> V {
    let shifted = x.add(V::splat_f(1.0).sub(V::splat_f(FRAC_1_SQRT_2)));
    let exponent = shifted.shr(23).sub(V::splat(127)).to_f();
    let mantissa = shifted.and(V::splat((1 << 23) - 1)).add(V::splat_f(FRAC_1_SQRT_2));
    let rest = mantissa.sub_f(V::splat_f(1.0));
    // Chebyshev's interpolant of ln(1 + rest) / rest.
    let square = rest.mul_f(rest);
    let low = line(rest, 0.333_346_07, -0.249_689_07).mul_f(square);
    let low = low.add_f(line(rest, 0.999_999_94, -0.500_003_76));
    let high = line(rest, 0.161_262_48, -0.098_953_51).mul_f(square);
    let high = high.add_f(line(rest, 0.199_133_49, -0.172_782_06));
    let series = high.mul_f(square.mul_f(square)).add_f(low);
    series.mul_f(rest).add_f(exponent.mul_f(V::splat_f(LN_2)))
}

/// The sum of the floats, by halves.
#[inline(always)]
pub fn total(lanes: &Lanes) -> f32 {
    let mut floats = lanes.floats();
    for level in 1..=LANES.ilog2() {
        let half = LANES >> level;
        for lane in 0..half {
            floats[lane] += floats[lane + half];
        }
    }
    floats[0]
}
