//! Exponential tilts of the traffic offered to one link.

use crate::Network;

/// Erlangs, and the units that each of their calls takes.
pub type Traffic = (f64, u32);

/// What the carried classes offer the link, by ascending units.
pub fn traffic(network: &Network, link: usize) -> Vec<Traffic> {
    let carried = network.users(link).iter().filter(|user| network.is_carried(user.class));
    let mut traffic: Vec<_> = carried.map(|u| (network.loads()[u.class], u.units)).collect();
    traffic.sort_by_key(|(_, units)| *units);
    let merge = |same: &[Traffic]| (same.iter().map(|(load, _)| load).sum(), same[0].1);
    traffic.chunk_by(|a, b| a.1 == b.1).map(merge).collect()
}

/// The tilt at which a link of unlimited capacity would hold `occupancy` units on average, each
/// load being multiplied by `exp(tilt * units)`.
pub fn tilt_to(traffic: &[Traffic], occupancy: f64) -> f64 {
    let alone = |&(load, units): &Traffic| {
        (occupancy.ln() - (load * f64::from(units)).ln()) / f64::from(units)
    };
    // Newton's method descends a convex curve from above without overshooting.
    let mut tilt = traffic.iter().map(alone).fold(f64::INFINITY, f64::min);
    for _ in 0..30 {
        let (mut mean, mut slope) = (0.0, 0.0);
        for &(load, units) in traffic {
            let units = f64::from(units);
            let held = units * (load.ln() + tilt * units).exp();
            (mean, slope) = (mean + held, slope + held * units);
        }
        let gap = (mean / occupancy).ln();
        if gap.is_nan() || gap < 1e-9 {
            break;
        }
        tilt -= gap * mean / slope;
    }
    tilt
}

/// Chernoff's bound on the log probability that the link holds at least `occupancy` units.
/// It holds under every policy, since no link carries more than it is offered.
pub fn ln_tail_bound(traffic: &[Traffic], occupancy: u32) -> f64 {
    let tilt = tilt_to(traffic, f64::from(occupancy)).max(0.0);
    let gain = |&(load, units): &Traffic| (load.ln() + tilt * f64::from(units)).exp() - load;
    (traffic.iter().map(gain).sum::<f64>() - tilt * f64::from(occupancy)).min(0.0)
}
