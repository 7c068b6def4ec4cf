//! The normal distribution: tails in logarithms, and draws.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use crate::lanes::{Generator, Vector, math};
use crate::random::Stream;

/// The log probability that a standard normal passes `x`.
pub fn ln_tail(x: f64) -> f64 {
    if x < 30.0 {
        return (0.5 * libm::erfc(x * FRAC_1_SQRT_2)).ln();
    }
    let small = (x * x).recip();
    let series = -small * (1.0 - 3.0 * small * (1.0 - 5.0 * small));
    series.ln_1p() - 0.5 * (x * x + TAU.ln()) - x.ln()
}

/// The log probability that it lies between `low` and `high`.
pub fn ln_between(low: f64, high: f64) -> f64 {
    if low + high < 0.0 {
        return ln_between(-high, -low);
    }
    let ln_low = ln_tail(low);
    ln_low + (-(ln_tail(high) - ln_low).exp_m1()).ln()
}

/// A standard normal, given that it lies between `low` and `high`.
///
/// Lassila and Virtamo reject from the exponential that touches the density at `low`, which needs
/// `low > 0`. A rate of at least 1, and a choice of side, serve heavy load as well.
pub fn between(low: f64, high: f64, stream: &mut Stream) -> f64 {
    if low + high < 0.0 {
        return -between(-high, -low, stream);
    }
    let nearest = low.max(0.0);
    let accepts = |fall: f64, uniform: f64| uniform < 1.0 - fall || uniform < (-fall).exp();
    // Where the density is nearly flat, a uniform proposal needs no logarithm.
    if high * high - nearest * nearest < 2.0 {
        loop {
            let x = low + (high - low) * stream.uniform();
            if accepts(0.5 * (x * x - nearest * nearest), stream.uniform()) {
                return x;
            }
        }
    }
    if low < 0.0 {
        let (left, right) = (libm::erf(-low * FRAC_1_SQRT_2), libm::erf(high * FRAC_1_SQRT_2));
        let is_left = stream.uniform() * (left + right) < left;
        return if is_left { -between(0.0, -low, stream) } else { between(0.0, high, stream) };
    }
    let rate = low.max(1.0);
    let mass = -(-rate * (high - low)).exp_m1();
    loop {
        let x = low - (-mass * stream.uniform()).ln_1p() / rate;
        if accepts(0.5 * (x - rate) * (x - rate), stream.uniform()) {
            return x;
        }
    }
}

/// A standard normal in each lane, by the transform of Box and Muller.
#[inline(always)]
pub fn standard<V: Vector>(generator: &mut Generator<V>) -> V {
    let square = math::ln(generator.uniform()).mul_f(V::splat_f(-2.0)).max(V::splat_f(1e-30));
    let radius = math::exp(math::ln(square).mul_f(V::splat_f(0.5)));
    let half_turn = V::splat_f(std::f32::consts::PI / 4_294_967_296.0);
    let angle = generator.bits().to_f().mul_f(half_turn);
    // Taylor's series of the sine, nested. The angle is at most a right one.
    let (angle_squared, one) = (angle.mul_f(angle), V::splat_f(1.0));
    let mut series = one;
    for divisor in [110.0, 72.0, 42.0, 20.0, 6.0] {
        series = one.sub_f(angle_squared.mul_f(V::splat_f(1.0 / divisor)).mul_f(series));
    }
    radius.mul_f(angle).mul_f(series)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::portable::Portable;

    /// Kolmogorov's statistic passes 2.3 with probability 5e-5.
    fn assert_follows(mut draws: Vec<f64>, distribution: impl Fn(f64) -> f64) {
        draws.sort_by(f64::total_cmp);
        let count = draws.len() as f64;
        let gaps = draws.iter().enumerate().map(|(i, &x)| distribution(x) - i as f64 / count);
        assert!(gaps.fold(0.0, |worst, gap| gap.abs().max(worst)) * count.sqrt() < 2.3);
    }

    #[test]
    fn truncated_draws_follow_their_law_on_either_side_of_the_mean() {
        let mut stream = Stream::new(1, 0);
        let cases = [(0.2, 0.5), (1.5, 2.5), (0.0, 9.0), (-0.5, 3.0), (-4.0, -3.0), (300.0, 301.0)];
        for (low, high) in cases {
            let draws = (0..40_000).map(|_| between(low, high, &mut stream)).collect();
            assert_follows(draws, |x| (ln_between(low, x) - ln_between(low, high)).exp());
        }
    }

    #[test]
    fn lanes_draw_standard_normals() {
        let mut generator = Generator::new(&mut Stream::new(2, 0)).load::<Portable>();
        let draws = (0..10_000).flat_map(|_| standard(&mut generator).store().floats());
        assert_follows(draws.map(f64::from).collect(), |x| ln_tail(-x).exp());
    }

    #[test]
    fn the_two_forms_of_the_tail_meet() {
        assert!((ln_tail(30.0) - ln_tail(30.0 - 1e-12)).abs() < 1e-9);
    }
}
