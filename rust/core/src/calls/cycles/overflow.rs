//! A way to block that a class's importance function cannot see: another class's first path fills,
//! elsewhere, and its overflow then floods a link that is otherwise nearly idle.

use super::targets::is_light;
use crate::Network;
use crate::logs::ln_sum;
use crate::model::User;
use crate::model::sources::{CountLaw, by_width, ln_tail_bound};
use crate::stats::guards::{FLOOD, SEEN_OVERFLOW};

/// Per class, the log of Chernoff's bound on the likeliest such way, with each link offered only
/// its first-path traffic and that overflow.
pub fn ln_unseen_overflow(network: &Network) -> Vec<f64> {
    if !network.has_alternates() || is_light(network) {
        return vec![f64::NEG_INFINITY; network.classes()];
    }
    let is_first = |user: &&User| user.path == network.paths(user.class).start;
    let carried =
        |link: usize| network.users(link).iter().filter(|user| network.is_carried(user.class));
    let offered = |user: &User| network.loads()[user.class] * f64::from(user.units);
    let first_traffic = |link: usize| -> Vec<(u32, CountLaw)> {
        let loads =
            carried(link).filter(is_first).map(|user| (user.units, network.loads()[user.class]));
        by_width(loads).into_iter().map(|(units, ln_load)| (units, ln_load.into())).collect()
    };
    let traffic: Vec<_> = (0..network.links()).map(first_traffic).collect();
    let ln_refused = |class: usize, hop: usize, more: Option<&User>| {
        let link = network.hops()[hop].link;
        let mut calls = traffic[link].clone();
        calls.extend(more.map(|user| (user.units, network.law(user.class))));
        let full = (network.capacities()[link] + 1).saturating_sub(network.need(class, hop));
        if full == 0 { 0.0 } else { ln_tail_bound(&calls, f64::from(full)) }
    };
    let floods = |link: usize| {
        let usual: f64 = carried(link).filter(is_first).map(offered).sum();
        let heavy = carried(link).filter(|user| !is_first(user) && offered(user) > FLOOD * usual);
        let with_chance = heavy.map(|user| {
            let hops = network.path_hops(network.paths(user.class).start);
            (user, ln_sum(hops.map(|hop| ln_refused(user.class, hop, None))))
        });
        let mut rare: Vec<_> = with_chance.filter(|flood| flood.1 < SEEN_OVERFLOW.ln()).collect();
        // The likeliest few keep this quick on a link that is the alternate of thousands.
        rare.sort_by(|a, b| b.1.total_cmp(&a.1));
        rare.truncate(8);
        rare
    };
    let floods: Vec<_> = (0..network.links()).map(floods).collect();
    let of_class = |class: usize| {
        let own = &network.hops()[network.hop_range(class)];
        let is_elsewhere = |user: &User| {
            network
                .first_path(user.class)
                .iter()
                .all(|hop| own.iter().all(|own| own.link != hop.link))
        };
        let ways = network.hop_range(class).flat_map(|hop| {
            let floods =
                floods[network.hops()[hop].link].iter().filter(|flood| is_elsewhere(flood.0));
            floods.map(move |&(user, ln_overflow)| ln_overflow + ln_refused(class, hop, Some(user)))
        });
        ways.fold(f64::NEG_INFINITY, f64::max)
    };
    (0..network.classes()).map(of_class).collect()
}
