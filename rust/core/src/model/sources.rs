//! The law of the number of calls that a class would have in progress if none were refused, and
//! Chernoff's bound on the units that such calls take.
//!
//! The calls in progress are a subset of those offered, so the bound holds under every policy.

/// Poisson calls of one width, as `(units, ln load)`.
pub type Traffic = (u32, f64);

/// `ln(load^calls / calls!)`.
pub fn ln_weight(load: f64, calls: u32) -> f64 {
    if calls == 0 {
        0.0
    } else {
        f64::from(calls) * load.ln() - libm::lgamma(f64::from(calls) + 1.0)
    }
}

/// [`ln_weight`] for 0 to `most` calls.
pub fn ln_weights(load: f64, most: u32) -> Vec<f64> {
    (0..=most).map(|calls| ln_weight(load, calls)).collect()
}

/// The total load of each width, by ascending width, from pairs of units and load.
pub fn by_width(calls: impl IntoIterator<Item = (u32, f64)>) -> Vec<Traffic> {
    let mut loads: Vec<(u32, f64)> = calls.into_iter().collect();
    loads.sort_by_key(|pair| pair.0);
    let total = |run: &[(u32, f64)]| (run[0].0, run.iter().map(|pair| pair.1).sum::<f64>().ln());
    loads.chunk_by(|a, b| a.0 == b.0).map(total).collect()
}

/// The saddle point: the tilt at which the traffic takes `occupancy` units on average, each load
/// being multiplied by `exp(tilt * units)`.
pub fn saddle(traffic: &[Traffic], occupancy: f64) -> f64 {
    // The log of the mean is convex, so Newton's steps from above never overshoot.
    let ln_mean = |&(width, ln_load): &Traffic, tilt: f64| {
        ln_load + f64::from(width).ln() + tilt * f64::from(width)
    };
    let alone = |pair: &Traffic| (occupancy.ln() - ln_mean(pair, 0.0)) / f64::from(pair.0);
    let mut tilt = traffic.iter().map(alone).fold(f64::INFINITY, f64::min);
    for _ in 0..50 {
        let (mut mean, mut slope) = (0.0, 0.0);
        for pair in traffic {
            let part = ln_mean(pair, tilt).exp();
            (mean, slope) = (mean + part, slope + part * f64::from(pair.0));
        }
        let excess = (mean / occupancy).ln();
        if excess.is_nan() || excess < 1e-6 {
            break;
        }
        tilt -= excess * mean / slope;
    }
    tilt
}

/// Chernoff's bound on the log probability that the traffic takes this many units or more.
pub fn ln_tail_bound(traffic: &[Traffic], occupancy: f64) -> f64 {
    let tilt = saddle(traffic, occupancy).max(0.0);
    let growth =
        |&(width, ln_load): &Traffic| (ln_load + tilt * f64::from(width)).exp() - ln_load.exp();
    (traffic.iter().map(growth).sum::<f64>() - tilt * occupancy).min(0.0)
}
