//! The *rarity* of a count: minus the log of its tail under the offered traffic. The count laws give
//! that tail, so a rarity needs no samples and no knowledge of the policy.
//!
//! Chernoff's bound would not do. It takes the first few calls of a seldom burst to be common.

use std::sync::OnceLock;

use crate::Network;
use crate::logs::{ln_add, ln_sum};
use crate::model::sources::{CountLaw, by_width, ln_tail_bound};
use crate::stats::guards::RAREST;

/// The most values of a count, times its laws, that are worked out: about a tenth of a second.
const MOST_TERMS: usize = 1 << 22;

/// The whole part of the rarity of each value of a count. The last entry serves all higher values.
#[derive(Debug, Clone)]
pub struct Rarities(pub Vec<u16>);

impl Rarities {
    fn new(offered: &[(u32, CountLaw)], most: u32) -> Self {
        let is_past_all =
            |&value: &u32| offered.is_empty() || ln_tail_bound(offered, value.into()) < RAREST.ln();
        let top =
            (0..u32::BITS).map(|power| 1 << power).find(is_past_all).unwrap_or(most).min(most);
        let mut ln_tails =
            ln_weights(offered, (top as usize).min(MOST_TERMS / offered.len().max(1)));
        for value in (1..ln_tails.len()).rev() {
            ln_tails[value - 1] = ln_add(ln_tails[value - 1], ln_tails[value]);
        }
        Self(ln_tails.iter().map(|ln| (ln_tails[0] - ln).min(-RAREST.ln()) as u16).collect())
    }

    /// Of the units that first-path calls hold on the link.
    fn of_link(network: &Network, link: usize) -> Self {
        let users = network.users(link).iter();
        let direct = users.filter(|u| !network.is_overflow(u.path) && network.is_carried(u.class));
        let offered = laws(network, direct.map(|user| (user.units, user.class)));
        Self::new(&offered, network.capacities()[link])
    }

    /// Of the calls of these classes together.
    pub fn of_calls(network: &Network, classes: &[usize]) -> Self {
        let most = classes.iter().map(|&k| network.most_calls(k)).fold(0, u32::saturating_add);
        Self::new(&laws(network, classes.iter().map(|&class| (1, class))), most)
    }
}

/// The count laws of these classes, each with its units. Finite sources are taken as Poisson calls
/// of the same mean, since their terms in the recursion would cancel.
fn laws(network: &Network, classes: impl Iterator<Item = (u32, usize)>) -> Vec<(u32, CountLaw)> {
    let (bursty, others): (Vec<_>, Vec<_>) =
        classes.partition(|&(_, class)| network.peakedness(class) > 1.0);
    let merged = by_width(others.iter().map(|&(units, class)| (units, network.loads()[class])));
    let merged = merged.into_iter().map(|(units, ln_load)| (units, ln_load.into()));
    merged.chain(bursty.iter().map(|&(units, class)| (units, network.law(class)))).collect()
}

/// The log weight of each count from 0 to `top`, by Delbrouck's recursion.
fn ln_weights(offered: &[(u32, CountLaw)], top: usize) -> Vec<f64> {
    let mut ln_weights = vec![0.0; top + 1];
    // Per law and count, the log of the count's weight times the law's mean calls in it.
    let mut ln_calls = vec![vec![f64::NEG_INFINITY; top + 1]; offered.len()];
    for count in 1..=top {
        for (own, &(units, law)) in ln_calls.iter_mut().zip(offered) {
            if let Some(fewer) = count.checked_sub(units as usize) {
                own[count] = law.ln_rate + ln_add(ln_weights[fewer], law.shape.ln() + own[fewer]);
            }
        }
        let terms = ln_calls.iter().zip(offered);
        let ln_units = ln_sum(terms.map(|(own, &(units, _))| own[count] + f64::from(units).ln()));
        ln_weights[count] = ln_units - (count as f64).ln();
    }
    ln_weights
}

/// The links' rarities. Many targets watch each link, so each is worked out once, when first needed.
pub struct LinkRarities(Vec<OnceLock<Rarities>>);

impl LinkRarities {
    pub fn new(network: &Network) -> Self {
        Self(vec![OnceLock::new(); network.links()])
    }

    pub fn get(&self, network: &Network, link: usize) -> Rarities {
        self.0[link].get_or_init(|| Rarities::of_link(network, link)).clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_are_the_convolution_of_the_laws() {
        let (poisson, pascal) = (CountLaw::from(0.7), CountLaw { ln_rate: -9.0, shape: 5e3 });
        for (count, ln_weight) in (0u32..).zip(ln_weights(&[(2, poisson), (3, pascal)], 40)) {
            let ways = (0..=count / 3).filter(|bursty| (count - 3 * bursty).is_multiple_of(2));
            let ln_way = |n: u32| pascal.ln_weight(n) + poisson.ln_weight((count - 3 * n) / 2);
            let (found, due) = (ln_weight.exp(), ln_sum(ways.map(ln_way)).exp());
            assert!((found - due).abs() <= 1e-10 * due, "{found} for {due} at {count}");
        }
    }
}
