//! What all runs on one network share: its paths, its rates, and the cost of an event.

use std::collections::HashSet;
use std::sync::{Arc, OnceLock};

use super::alias::{AliasTable, span};
use super::pools::Pools;
use super::state::State;
use crate::calls::policy::{Call, Paths, Rules};
use crate::model::Features;
use crate::model::sources::CountLaw;
use crate::random::Stream;
use crate::run::Stop;
use crate::{Error, Network, Result};

/// Nominal seconds of an event, before its hops and any user's rule.
const BARE_EVENT_COST: f64 = 2e-8;

/// Rates are per longest holding time of a class that is carried.
#[derive(Debug)]
pub struct Engine {
    pub network: Arc<Network>,
    /// Arrivals of the classes that are ever carried.
    pub arrivals: AliasTable,
    pub paths: Paths,
    /// Per class, its arrival rate.
    rates: Vec<f64>,
    pub(super) pools: Pools,
    /// Per class, where its calls move to. Empty if no call moves.
    pub(super) destinations: Vec<AliasTable>,
    /// The mean moves of a call, if none were refused.
    pub moves_per_call: f64,
    /// Per class, the law of its arrivals. Empty if all are Poisson.
    pub laws: Vec<CountLaw>,
    /// The arrival rate as a [`span`], if all calls leave at the same rate and its units are fine
    /// enough. Otherwise 0.
    pub(super) arrival_span: u64,
    /// Whether the quicker loops of `plain` apply.
    pub is_plain: bool,
    /// Whether refused calls stay, holding nothing, so that the events do not depend on the policy.
    pub(super) keeps_refused: bool,
    /// The unit of time: the longest holding time.
    longest: f64,
    /// Nominal CPU seconds per event.
    pub event_cost: f64,
    /// The classes that are proven never to lose a call, once that has been asked.
    pub never_refused: OnceLock<HashSet<usize>>,
}

impl Engine {
    pub fn new(network: &Arc<Network>) -> Result<Self> {
        let paths = Paths::new(network)?;
        let carried = || (0..network.classes()).filter(|&class| network.is_carried(class));
        let holding = network.holding_times();
        let longest = carried().map(|class| holding[class]).reduce(f64::max).unwrap_or(1.0);
        let leaving = |class: usize| longest / holding[class];
        let rate =
            |class: usize| network.new_load(class) / network.peakedness(class) * leaving(class);
        let arrivals = AliasTable::new(carried().map(|class| (class, rate(class))));
        if carried().next().is_some() && !(1e-290..1e290).contains(&arrivals.rate) {
            return Err(Error::Method(
                "the loads and holding times are too extreme to follow call by call".into(),
            ));
        }
        let touched = |class| network.first_path(class).len() as f64 * rate(class) / arrivals.rate;
        let is_uniform = carried()
            .all(|class| leaving(class) == 1.0 && network.peakedness(class) <= 1.0)
            && !network.has_moves()
            && (1.0..1e6).contains(&arrivals.rate);
        // Half of the events are arrivals, and only those ask the rule.
        let asking = network.policy().rule.as_ref().map_or(0.0, |rule| rule.cost() / 2.0);
        let moving = (0..network.classes()).filter(|_| network.has_moves());
        let destinations = |class: usize| {
            AliasTable::new(network.moves_from(class).iter().map(|own| (own.to, own.chance)))
        };
        let moves: f64 = moving.clone().map(|class| network.move_rate(class) * longest).sum();
        Ok(Self {
            destinations: moving.map(destinations).collect(),
            moves_per_call: if moves > 0.0 { moves / arrivals.rate } else { 0.0 },
            arrival_span: if is_uniform { span(arrivals.rate) } else { 0 },
            is_plain: is_uniform && suits_plain_loops(network.features()),
            keeps_refused: false,
            never_refused: OnceLock::new(),
            laws: (0..network.classes())
                .filter(|_| !network.is_poisson())
                .map(|k| network.law(k))
                .collect(),
            rates: (0..network.classes())
                .map(|k| if network.is_carried(k) { rate(k) } else { 0.0 })
                .collect(),
            network: network.clone(),
            pools: Pools::new(network, leaving),
            event_cost: BARE_EVENT_COST
                + asking
                + paths.noise.as_ref().map_or(0.0, |noise| noise.event_cost)
                + paths.hop_cost() * carried().map(touched).sum::<f64>(),
            paths,
            arrivals,
            longest,
        })
    }

    /// An engine whose events, from the same stream, are the same under every policy.
    pub fn with_common_traffic(network: &Arc<Network>) -> Result<Self> {
        let clock = Self::new(&Arc::new(Network::clone(network).with_traffic_only()?))?;
        let Self { paths, event_cost, .. } = Self::new(network)?;
        Ok(Self { paths, event_cost, keeps_refused: true, is_plain: false, ..clock })
    }

    pub fn assigns_channels(&self) -> bool {
        self.paths.words > 0
    }

    /// The rate at which one call of the class leaves.
    #[inline]
    pub fn departure_rate(&self, class: usize) -> f64 {
        self.longest / self.network.holding_times()[class]
    }

    /// Of new calls. Zero for a class that is never carried, whose arrivals change nothing.
    pub fn arrival_rate(&self, class: usize) -> f64 {
        self.rates[class]
    }

    /// The mean rate of new calls and moves together, if no request were refused. Zero for a class
    /// that is never carried.
    pub fn request_rate(&self, class: usize) -> f64 {
        let is_moved = self.network.is_moved_into(class) && self.network.is_carried(class);
        self.rates[class] + if is_moved { self.mean_move_rate(class) } else { 0.0 }
    }

    /// See [`Network::move_rate`].
    pub fn mean_move_rate(&self, class: usize) -> f64 {
        self.network.move_rate(class) * self.longest
    }

    /// Nominal seconds for a new call, from its arrival to its end.
    pub fn call_cost(&self) -> f64 {
        2.0 * self.event_cost * (1.0 + self.moves_per_call)
    }

    /// The length of [`State::counts`].
    pub fn counted_classes(&self) -> usize {
        self.laws.len().max(self.destinations.len())
    }

    pub fn empty(&self) -> State {
        State {
            room: self.paths.empty(),
            length_word: self.paths.noise.as_ref().map(|noise| noise.ledger.start),
            first: Vec::new(),
            counts: vec![0; self.counted_classes()],
            others: vec![Vec::new(); self.pools.rates.len().saturating_sub(1)],
        }
    }

    /// The first wrong answer of a user's rule. Every request after it is refused.
    #[inline]
    pub fn failure(&self) -> Option<&Error> {
        self.paths.failure.get()
    }

    /// Fails once a stop is requested, or a user's rule has failed.
    #[inline]
    pub fn check(&self, stop: &Stop) -> Result<()> {
        self.failure().map_or_else(|| stop.check(), |failure| Err(failure.clone()))
    }

    #[inline(always)]
    pub fn class_of(&self, call: Call) -> usize {
        self.paths.classes[call.path()] as usize
    }

    /// Whether an arrival from the class's Poisson stream finds its source busy.
    #[inline(always)]
    pub fn is_source_busy(&self, counts: &[u32], class: usize, stream: &mut Stream) -> bool {
        let law = self.laws.get(class).filter(|law| law.shape < 0.0);
        law.is_some_and(|law| stream.uniform() >= law.factor(counts[class].into()))
    }

    /// Takes a call's place on the links. Keeping the call until it leaves is a clock's job.
    #[inline(always)]
    pub(super) fn take_room<R: Rules>(&self, state: &mut State, class: usize, call: Call) {
        R::change(&self.paths, &mut state.room, call, true);
        if let Some(count) = state.counts.get_mut(class) {
            *count += 1;
        }
    }

    /// Undoes [`Self::take_room`].
    #[inline(always)]
    pub(super) fn free_room<R: Rules>(&self, state: &mut State, call: Call) {
        if !state.counts.is_empty() {
            state.counts[self.class_of(call)] -= 1;
        }
        R::change(&self.paths, &mut state.room, call, false);
    }
}

/// The loops of `plain` know only Poisson arrivals, and departures that end a call.
fn suits_plain_loops(features: Features) -> bool {
    let Features {
        has_sources_or_bursts,
        // The loops leave every decision to the rules.
        has_alternates: _,
        has_reserves: _,
        assigns_channels: _,
        has_random_choices: _,
        has_user_rule: _,
        has_interference: _,
        has_moves,
    } = features;
    !(has_sources_or_bursts || has_moves)
}
