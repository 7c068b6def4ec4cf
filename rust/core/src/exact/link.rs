//! One link, by the recursion of Kaufman and Roberts.

use super::mass::{Mass, Wide, ln_share, sum};
use crate::Result;
use crate::run::Stop;

/// Terms of the recursion between looks at [`Stop`].
const TERMS_PER_CHECK: usize = 1 << 18;

/// The natural log of the probability of each occupancy from 0 to `capacity`, on a link that is
/// offered `(load, width)` classes.
pub fn link_occupancy(capacity: u32, classes: &[(f64, u32)]) -> Vec<f64> {
    let weights: Vec<Wide> =
        occupancy_weights(capacity as usize, classes, &Stop::default()).expect("nobody stops it");
    let total = sum(&weights);
    weights.into_iter().map(|weight| ln_share(weight, total)).collect()
}

/// The weight of each occupancy, that of the empty link being 1.
pub(super) fn occupancy_weights<M: Mass>(
    capacity: usize,
    classes: &[(f64, u32)],
    stop: &Stop,
) -> Result<Vec<M>> {
    let mut classes: Vec<_> = classes.iter().filter(|c| c.0 > 0.0 && c.1 > 0).collect();
    classes.sort_by_key(|class| class.1);
    let offered = |equals: &[&(f64, u32)]| {
        let (load, width) = (equals.iter().map(|class| class.0).sum::<f64>(), equals[0].1);
        (M::from(load) * M::from(f64::from(width)), width as usize)
    };
    let offered: Vec<(M, usize)> = classes.chunk_by(|a, b| a.1 == b.1).map(offered).collect();

    let mut weights = vec![M::ZERO; capacity + 1];
    weights[0] = M::ONE;
    let (mut fitting, mut terms) = (0, 0);
    for busy in 1..=capacity {
        fitting += usize::from(offered.get(fitting).is_some_and(|class| class.1 == busy));
        // Widest first: only the last term waits for the weight just before.
        let inflows = offered[..fitting].iter().rev().map(|&(load, w)| load * weights[busy - w]);
        let inflow = inflows.reduce(M::add).unwrap_or(M::ZERO);
        weights[busy] = (inflow * M::from(1.0 / busy as f64)).tidy();
        terms += fitting + 1;
        if terms > TERMS_PER_CHECK {
            terms = 0;
            stop.check()?;
        }
    }
    Ok(weights)
}
