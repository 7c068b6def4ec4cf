//! The first requests to an empty network, with the answer to each, for debugging a policy.

use std::sync::Arc;

use super::engine::AliasTable;
use super::policy::{AnyRules, Call, Paths, Rules};
use crate::random::Stream;
use crate::run::Stop;
use crate::{Error, Network, Result};

pub struct Answered {
    pub time: f64,
    pub class: usize,
    /// Which of the class's paths took it, and from which channel.
    pub place: Option<(usize, u32)>,
    /// When it ends, or would have.
    pub leaves: f64,
}

/// One seed gives the same requests under every policy.
pub fn trace(
    network: &Arc<Network>,
    requests: usize,
    seed: u64,
    stop: &Stop,
) -> Result<Vec<Answered>> {
    let paths = Paths::new(network)?;
    let arrivals = AliasTable::new((0..network.classes()).map(|k| (k, network.arrival_rate(k))));
    if !arrivals.rate.is_normal() {
        return Err(Error::Input("the network has no traffic to trace".into()));
    }
    if !network.is_poisson() {
        return Err(Error::Method(
            "a trace takes only Poisson classes: leave out sources and peakedness".into(),
        ));
    }
    let (mut traffic, mut choices) = (Stream::new(seed, 0), Stream::new(seed, 1));
    let (mut room, mut time, mut answers) = (paths.empty(), 0.0, Vec::new());
    // The bits of a positive float are in its order.
    let mut held = std::collections::BTreeMap::<(u64, usize), Call>::new();
    for request in 0..requests {
        stop.check()?;
        time -= (1.0 - traffic.uniform()).ln() / arrivals.rate;
        let class = arrivals.class(traffic.bits());
        let leaves = time - (1.0 - traffic.uniform()).ln() * network.holding_times()[class];
        while let Some(first) = held.first_entry().filter(|call| call.key().0 <= time.to_bits()) {
            AnyRules::change(&paths, &mut room, first.remove(), false);
        }
        let call = AnyRules::choose(&paths, &room, class, &mut choices);
        if let Some(failure) = paths.failure.get() {
            return Err(failure.clone());
        }
        if let Some(call) = call {
            AnyRules::change(&paths, &mut room, call, true);
            held.insert((leaves.to_bits(), request), call);
        }
        let place =
            call.map(|call| (call.path() - paths.starts[class] as usize, call.first_channel()));
        answers.push(Answered { time, class, place, leaves });
    }
    Ok(answers)
}
