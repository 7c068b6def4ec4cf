//! One link, by the recursion of Kaufman and Roberts.

use std::f64::consts::TAU;

use super::mass::{Mass, Wide, accumulate, ln_share};
use super::pack::sum;
use crate::model::sources::ln_weight;
use crate::run::Stop;
use crate::{ProductForm, Result};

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

/// The mean (power 1) or the variance (power 2) of the units that are offered to a link.
pub(crate) fn offered_moment(network: &ProductForm, link: usize, power: i32) -> f64 {
    let users = network.users(link).iter();
    let calls = |class: usize| network.loads()[class] * network.peakedness(class).powi(power - 1);
    users.map(|user| calls(user.class) * f64::from(user.units).powi(power)).sum()
}

/// The units that the class takes on the link.
pub(crate) fn units(network: &ProductForm, class: usize, link: usize) -> u32 {
    let route = network.route(class);
    route.binary_search_by_key(&link, |hop| hop.link).map_or(0, |hop| route[hop].units)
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

/// The logs of the probabilities that a call is refused and that it is admitted.
#[derive(Debug, Clone, Copy)]
pub(super) struct Odds {
    pub ln_refused: f64,
    pub ln_admitted: f64,
}

/// Erlang's formula, from at most about `9 * sqrt(servers)` terms.
pub(super) fn erlang(servers: u32, load: f64) -> Odds {
    let servers = f64::from(servers);
    let series = |ratio: &dyn Fn(f64) -> f64| {
        let (mut term, mut sum, mut index) = (1.0, 0.0, 0.0);
        while term > 1e-17 * sum {
            term *= ratio(index);
            (sum, index) = (sum + term, index + 1.0);
        }
        sum
    };
    if load >= servers {
        let below = series(&|index| (servers - index) / load);
        return Odds { ln_refused: -below.ln_1p(), ln_admitted: -below.recip().ln_1p() };
    }
    // The Poisson law at `servers`, relative to its peak, where no large terms cancel.
    let ln_peak = if servers < 1000.0 {
        ln_weight(servers, servers as u32) - servers
    } else {
        -0.5 * (TAU * servers).ln() - 1.0 / (12.0 * servers) + 1.0 / (360.0 * servers.powi(3))
    };
    let gap = (load - servers) / servers;
    let ln_ratio = if gap > -0.5 { gap.ln_1p() } else { load.ln() - servers.ln() };
    let ln_full = ln_peak + servers * (ln_ratio - gap);
    let full = ln_full.exp();
    let above = full * series(&|index| load / (servers + 1.0 + index));
    Odds { ln_refused: ln_full - (-above).ln_1p(), ln_admitted: (-full / (1.0 - above)).ln_1p() }
}

/// The odds of each `(load, width)` class, given by ascending width, all of which fit.
pub(super) fn odds(capacity: u32, classes: &[(f64, u32)], stop: &Stop) -> Result<Vec<Odds>> {
    if let [(load, width)] = *classes {
        return Ok(vec![erlang(capacity / width, load)]);
    }
    if classes.iter().map(|class| class.0).sum::<f64>() < 600.0 {
        let plain = odds_in::<f64>(capacity, classes, stop)?;
        if plain.iter().all(|odds| odds.ln_refused > f64::LN_TRUSTED) {
            return Ok(plain);
        }
    }
    odds_in::<Wide>(capacity, classes, stop)
}

fn odds_in<M: Mass>(capacity: u32, classes: &[(f64, u32)], stop: &Stop) -> Result<Vec<Odds>> {
    let mut below: Vec<M> = occupancy_weights(capacity as usize, classes, stop)?;
    let widest = classes.last().map_or(0, |class| class.1 as usize);
    let mut above: Vec<M> = below.iter().rev().take(widest).copied().collect();
    accumulate(above.iter_mut());
    accumulate(below.iter_mut());
    let total = below[capacity as usize];
    let to_odds = |&(_, width): &(f64, u32)| Odds {
        ln_refused: ln_share(above[width as usize - 1], total),
        ln_admitted: ln_share(below[(capacity - width) as usize], total),
    };
    Ok(classes.iter().map(to_odds).collect())
}
