//! Unnormalised probability: plain floats where their range is enough, and wide ones elsewhere.

use std::f64::consts::LN_2;
use std::ops::{Add, Div, Mul, Sub};

/// A non-negative number that sums are made of.
pub trait Mass:
    Copy
    + Send
    + Sync
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + From<f64>
{
    const ZERO: Self;
    const ONE: Self;
    /// The log of the smallest share of a sum that underflow cannot have harmed.
    const LN_TRUSTED: f64;
    /// The time that a long sum of products takes, over that in plain floats.
    const SLOWNESS: f64;

    fn exp(ln: f64) -> Self;
    /// As a plain float, which may be zero or infinite.
    fn plain(self) -> f64;
    fn from_wide(value: Wide) -> Self;
    fn wide(self) -> Wide;
    /// The same value, fit to be stored: needed once in every few dozen products.
    fn tidy(self) -> Self;
    fn is_zero(self) -> bool;
}

impl Mass for f64 {
    const ZERO: Self = 0.0;
    const ONE: Self = 1.0;
    const LN_TRUSTED: f64 = -640.0;
    const SLOWNESS: f64 = 1.0;

    fn exp(ln: f64) -> Self {
        ln.exp()
    }

    fn plain(self) -> f64 {
        self
    }

    fn from_wide(value: Wide) -> Self {
        let value = value.tidy();
        if value.exponent < -1020.0 { 0.0 } else { value.mantissa * power_of_two(value.exponent) }
    }

    fn wide(self) -> Wide {
        Wide::from(self)
    }

    #[inline(always)]
    fn tidy(self) -> Self {
        // Arithmetic on subnormal numbers is a hundred times slower.
        if self < f64::MIN_POSITIVE { 0.0 } else { self }
    }

    #[inline(always)]
    fn is_zero(self) -> bool {
        self == 0.0
    }
}

/// `mantissa * 2^exponent`. The exponent is a whole float, so that no operation branches.
#[derive(Debug, Clone, Copy)]
pub struct Wide {
    mantissa: f64,
    exponent: f64,
}

/// Adding this to a small whole float leaves it, biased, in the lowest bits.
const BIAS: f64 = 4_503_599_627_370_496.0 + 1023.0;

#[inline(always)]
fn power_of_two(exponent: f64) -> f64 {
    f64::from_bits((exponent + BIAS).to_bits() << 52)
}

impl Wide {
    pub fn ln(self) -> f64 {
        let tidy = self.tidy();
        if tidy.exponent.abs() < 1000.0 {
            f64::from_wide(tidy).ln()
        } else {
            tidy.mantissa.ln() + tidy.exponent * LN_2
        }
    }

    /// The mantissa under an exponent that is at least its own.
    #[inline(always)]
    fn under(self, exponent: f64) -> f64 {
        // Two zeros leave a gap of NaN, which takes the second branch.
        let gap = self.exponent - exponent;
        self.mantissa * power_of_two(if gap > -500.0 { gap } else { -500.0 })
    }
}

impl Mass for Wide {
    const ZERO: Self = Self { mantissa: 0.0, exponent: f64::NEG_INFINITY };
    const ONE: Self = Self { mantissa: 1.0, exponent: 0.0 };
    const LN_TRUSTED: f64 = f64::NEG_INFINITY;
    const SLOWNESS: f64 = 6.0;

    fn exp(ln: f64) -> Self {
        let exponent = (ln / LN_2).trunc();
        Self { mantissa: (ln - exponent * LN_2).exp(), exponent }
    }

    fn plain(self) -> f64 {
        if self.tidy().exponent > 1020.0 { f64::INFINITY } else { f64::from_wide(self) }
    }

    fn from_wide(value: Wide) -> Self {
        value.tidy()
    }

    fn wide(self) -> Wide {
        self
    }

    #[inline(always)]
    fn tidy(self) -> Self {
        if self.mantissa <= 0.0 {
            return Self::ZERO;
        }
        let bits = self.mantissa.to_bits();
        Self {
            mantissa: f64::from_bits(bits & ((1 << 52) - 1) | 1f64.to_bits()),
            exponent: self.exponent + f64::from((bits >> 52) as i32 - 1023),
        }
    }

    #[inline(always)]
    fn is_zero(self) -> bool {
        self.mantissa == 0.0
    }
}

impl From<f64> for Wide {
    #[inline(always)]
    fn from(value: f64) -> Self {
        let exponent = if value < f64::MIN_POSITIVE { -64.0 } else { 0.0 };
        Self { mantissa: value * power_of_two(-exponent), exponent }.tidy()
    }
}

impl Add for Wide {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let exponent = if self.exponent > other.exponent { self.exponent } else { other.exponent };
        Self { mantissa: self.under(exponent) + other.under(exponent), exponent }
    }
}

impl Sub for Wide {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + Self { mantissa: -other.mantissa, ..other }
    }
}

impl Mul for Wide {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self { mantissa: self.mantissa * other.mantissa, exponent: self.exponent + other.exponent }
    }
}

impl Div for Wide {
    type Output = Self;

    #[inline(always)]
    fn div(self, other: Self) -> Self {
        Self { mantissa: self.mantissa / other.mantissa, exponent: self.exponent - other.exponent }
    }
}

/// `1 / value`; or 1 if the value is lost to underflow, which leaves it plain to see.
pub fn reciprocal<M: Mass>(value: M) -> M {
    let value = value.wide();
    if value.ln() > M::LN_TRUSTED { M::from_wide(Wide::ONE / value) } else { M::ONE }
}

/// Running sums, in place.
pub fn accumulate<'a, M: Mass + 'a>(values: impl Iterator<Item = &'a mut M>) {
    let mut total = M::ZERO;
    for value in values {
        total = total + *value;
        *value = total.tidy();
    }
}

/// The log of `part / whole`, with the precision of the ratio.
pub fn ln_share<M: Mass>(part: M, whole: M) -> f64 {
    (part.wide() / whole.wide()).ln()
}
