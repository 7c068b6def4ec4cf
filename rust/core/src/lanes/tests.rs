use rand_xoshiro::Xoshiro128PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use super::math::{Divisor, exp, ln};
use super::*;
use crate::model::MAX_UNITS;
use crate::random::Stream;

#[inline(always)]
fn check<V: Vector>() {
    let mut stream = Stream::new(1, 2);
    let words: Vec<u32> =
        std::iter::repeat_n((), 4 * LANES).map(|()| stream.bits() as u32).collect();
    let seed = std::array::from_fn(|i| words[i / 4 * LANES + 5].to_le_bytes()[i % 4]);
    let mut published = Xoshiro128PlusPlus::from_seed(seed);
    let mut generator = Generator::new(&mut Stream::new(1, 2)).load::<V>();
    for _ in 0..100 {
        assert_eq!(generator.bits().store().0[5] as u32, published.next_u32());
    }

    for power in 0..12 {
        let table: Vec<i32> = (0..1 << power).map(|i| 7 * i - 3).collect();
        let indices = generator.bits();
        let expected = indices.store().0.map(|i| table[i as u32 as usize % table.len()]);
        assert_eq!(indices.lookup(&table).store().0, expected);
    }

    for _ in 0..20_000 {
        let digits = stream.below(22);
        let divisor = 1 + stream.below(MAX_UNITS as usize >> digits) as u32;
        // The hard cases lie on either side of a multiple.
        let units = Lanes(std::array::from_fn(|lane| {
            let multiple = stream.below(MAX_UNITS as usize) as u32 / divisor * divisor;
            multiple.saturating_sub(lane as u32 % 2) as i32
        }));
        let quotient = Divisor::new(divisor).quotient(V::load(&units)).store();
        assert_eq!(quotient.0, units.0.map(|units| units / divisor as i32));
    }

    let mut sums = Sums::default();
    for _ in 0..1000 {
        let uniform = generator.uniform();
        uniform.accumulate(&mut sums);
        let argument = uniform.sub_f(V::splat_f(0.5)).mul_f(V::splat_f(150.0));
        let (logs, powers) = (ln(uniform).store().floats(), exp(argument).store().floats());
        let (uniform, argument) = (uniform.store().floats(), argument.store().floats());
        for lane in 0..LANES {
            let (log, x) = (f64::from(uniform[lane]).ln(), f64::from(argument[lane]));
            assert!((f64::from(logs[lane]) - log).abs() <= 5e-7 * log.abs());
            assert!((f64::from(powers[lane]) / x.exp() - 1.0).abs() < 3e-7 * (1.0 + x.abs()));
        }
    }
    // Five standard deviations in each lane.
    assert!(sums.0.iter().all(|sum| (sum - 500.0).abs() < 46.0));

    let (mut hypercube, mut sums) = (Hypercube::new(&mut stream), Sums::default());
    let (mut earlier, mut products) = (V::splat(0), Sums::default());
    for _ in 0..10_000 {
        let uniform: V = to_uniform(hypercube.draw());
        // Independent lanes would often be out by 4.
        assert!(V::bits(uniform.less(V::splat_f(0.3))).count_ones().abs_diff(10) <= 2);
        uniform.accumulate(&mut sums);
        uniform.mul_f(earlier).accumulate(&mut products);
        earlier = uniform;
    }
    // Each lane is uniform, and independent of its last draw, to five standard deviations.
    assert!(sums.0.iter().all(|sum| (sum - 5000.0).abs() < 145.0));
    assert!(products.0.iter().all(|sum| (sum - 2500.0).abs() < 150.0));

    let numbered = V::load(&Lanes(std::array::from_fn(|lane| lane as i32)));
    assert_eq!(V::bits(numbered.less(V::splat(19))), (1 << 19) - 1);
    let counted = numbered.count(numbered.less(V::splat(19))).store();
    assert_eq!(counted.0, std::array::from_fn(|lane| lane as i32 + i32::from(lane < 19)));
    assert!(V::any(V::splat(30).less(numbered)) && !V::any(V::splat(31).less(numbered)));
}

vectorised!(fn check_current() = check);

#[test]
fn every_path_agrees_with_scalar_arithmetic() {
    for path in Path::ALL {
        path.select();
        check_current();
    }
}
