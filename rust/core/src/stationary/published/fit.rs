//! The normal curve that stands in for a Poisson law near one point.

use std::f64::consts::TAU;

/// `scale` times a normal density, which has the value and two derivatives of a Poisson law's.
#[derive(Debug, Clone, Copy)]
pub struct Fit {
    pub ln_scale: f64,
    pub mean: f64,
    pub variance: f64,
}

/// The first two derivatives of the log of the gamma function.
fn polygamma(mut x: f64) -> (f64, f64) {
    let (mut first, mut second) = (0.0, 0.0);
    while x < 12.0 {
        (first, second, x) = (first - x.recip(), second + x.powi(-2), x + 1.0);
    }
    let small = x.powi(-2);
    first += x.ln() - 0.5 / x - small * (1.0 / 12.0 - small * (1.0 / 120.0 - small / 252.0));
    second += (1.0 + 0.5 / x + small * (1.0 / 6.0 - small * (1.0 / 30.0 - small / 42.0))) / x;
    (first, second)
}

impl Fit {
    pub fn new(ln_load: f64, calls: f64) -> Self {
        let (digamma, trigamma) = polygamma(calls + 1.0);
        let (slope, variance) = (ln_load - digamma, trigamma.recip());
        let ln_value = calls * ln_load - ln_load.exp() - libm::lgamma(calls + 1.0);
        let ln_scale = ln_value + 0.5 * ((TAU * variance).ln() + slope * slope * variance);
        Self { ln_scale, mean: calls + slope * variance, variance }
    }
}
