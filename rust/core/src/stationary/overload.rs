//! Proven bounds on the blocking of classes that are offered far more than could be carried.

use crate::ProductForm;
use crate::model::Hop;
use crate::stats::{Estimate, Z95};

/// Classes on each link that are tried as a bound for the others, which keeps the search linear.
const MOST_TRIED: usize = 4;

/// Per class, the most that its share of admitted calls can be.
///
/// By Little's law a class carries its load times that share, and it cannot carry more calls than
/// fit. A class that needs at least as much of every link as another is admitted no more often.
/// Both steps take arrivals to see time averages, so other sources get no bound.
pub fn most_admitted(network: &ProductForm) -> Vec<f64> {
    let is_poisson = |&class: &usize| network.law(class).shape == 0.0;
    let fitting = |class| f64::from(network.most_calls(class)) / network.loads()[class];
    let own = |class| if is_poisson(&class) { fitting(class).min(1.0) } else { 1.0 };
    let own: Vec<f64> = (0..network.classes()).map(own).collect();
    let mut bounds = own.clone();
    for link in 0..network.links() {
        let users = network.users(link).iter().map(|user| user.class).filter(is_poisson);
        let mut overloaded: Vec<usize> = users.clone().filter(|&class| own[class] < 1.0).collect();
        overloaded.sort_by(|&a, &b| {
            (network.route(a).len(), own[a])
                .partial_cmp(&(network.route(b).len(), own[b]))
                .expect("bounds are numbers")
        });
        for &other in overloaded.iter().take(MOST_TRIED) {
            for class in users.clone() {
                let route = network.route(class);
                let is_needed =
                    |hop: &Hop| route.iter().any(|h| h.link == hop.link && h.units >= hop.units);
                if own[other] < bounds[class] && network.route(other).iter().all(is_needed) {
                    bounds[class] = own[other];
                }
            }
        }
    }
    bounds
}

/// In place of a doubted estimate, one whose 95% interval holds all that the bound allows, if
/// that meets the tolerance.
pub fn settled(estimate: Estimate, most_admitted: f64, rtol: f64) -> Estimate {
    let least = 1.0 - most_admitted;
    if estimate.doubt.is_none() || most_admitted >= rtol * least {
        return estimate;
    }
    // `max` also replaces a value that is not a number.
    let ln_value = estimate.ln_value.max((-most_admitted).ln_1p()).min(0.0);
    Estimate { ln_value, ln_stderr: (most_admitted / Z95).ln(), doubt: None, ..Estimate::UNKNOWN }
}
