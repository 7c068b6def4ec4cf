//! The standard clock: which event comes next. See Vakili, "Using a Standard Clock Technique for
//! Efficient Simulation".
//!
//! Calls in progress lie in pools, one for each octave of holding times, so the next departure
//! is a uniform draw from a pool and no event looks at the rest of the network.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, OnceLock};

use super::alias::{AliasTable, in_bits, locate};
use super::state::{Event, Held, State};
use crate::calls::policy::{AnyRules, Call, Paths, Rules, with_rules};
use crate::model::Policy;
use crate::model::sources::CountLaw;
use crate::random::Stream;
use crate::run::Stop;
use crate::{Error, Network, Result};

/// The longest warm-up, in nominal seconds. Error bars need dozens of them.
const LONGEST_WARM_UP: f64 = 0.4;

/// The first channel of a refused call that is kept all the same.
pub(super) const NO_CHANNEL: u32 = u32::MAX >> 1;

#[derive(Debug)]
pub struct Engine {
    pub network: Arc<Network>,
    /// Arrivals of the classes that are ever carried.
    pub arrivals: AliasTable,
    pub paths: Paths,
    /// Per class, its arrival rate.
    rates: Vec<f64>,
    /// Per class, its pool; and as shares of the pool's rate, that at which one of its calls leaves,
    /// and that at which it leaves or brings another.
    classes: Vec<(u32, u64, u64)>,
    /// Per class, the law of its arrivals. Empty if all are Poisson.
    pub laws: Vec<CountLaw>,
    /// Per pool, the rate of events of its quickest calls.
    pools: Vec<f64>,
    /// The arrival rate in units of 2^-32, if all calls leave at the same rate and that is fine
    /// enough. Otherwise 0. It is odd, so that multiplying random bits by it loses none.
    pub(super) arrival_span: u64,
    /// Whether it has the usual traffic, for which there is a quicker loop.
    pub is_plain: bool,
    /// Whether refused calls stay, holding nothing, so that the events do not depend on the policy.
    keeps_refused: bool,
    /// The unit of time: the longest holding time.
    longest: f64,
    /// Nominal CPU seconds per event.
    pub event_cost: f64,
    /// The classes that are proven never to lose a call, once that has been asked.
    pub(super) never_refused: OnceLock<HashSet<usize>>,
}

impl Engine {
    pub fn new(network: &Arc<Network>) -> Result<Self> {
        let paths = Paths::new(network)?;
        let carried = || (0..network.classes()).filter(|&class| network.is_carried(class));
        let holding = network.holding_times();
        let longest = carried().map(|class| holding[class]).reduce(f64::max).unwrap_or(1.0);
        let leaving = |class: usize| longest / holding[class];
        let speed = |k: usize| leaving(k) * (2.0 - network.peakedness(k).recip()).max(1.0);
        let (mut octaves, mut pools) = (BTreeMap::new(), Vec::<f64>::new());
        for class in carried() {
            let pool = *octaves.entry(libm::ilogb(speed(class))).or_insert(pools.len());
            pools.resize(octaves.len(), 0.0);
            pools[pool] = pools[pool].max(speed(class));
        }
        let describe = |class: usize| {
            let pool = octaves.get(&libm::ilogb(speed(class))).copied().unwrap_or(0);
            let share = |rate: f64| in_bits(pools.get(pool).map_or(1.0, |fastest| rate / fastest));
            (pool as u32, share(leaving(class)), share(speed(class)))
        };
        let rate =
            |class: usize| network.loads()[class] / network.peakedness(class) * leaving(class);
        let arrivals = AliasTable::new(carried().map(|class| (class, rate(class))));
        if carried().next().is_some() && !(1e-290..1e290).contains(&arrivals.rate) {
            return Err(Error::Method(
                "the loads and holding times are too extreme to follow call by call".into(),
            ));
        }
        let touched = |class| network.first_path(class).len() as f64 * rate(class) / arrivals.rate;
        let is_uniform = carried().all(|class| speed(class) == 1.0 && leaving(class) == 1.0)
            && (1.0..1e6).contains(&arrivals.rate);
        let asking = network.policy().rule.as_ref().map_or(0.0, |rule| rule.cost() / 2.0);
        Ok(Self {
            arrival_span: if is_uniform { (arrivals.rate * 2f64.powi(32)) as u64 | 1 } else { 0 },
            is_plain: is_uniform && network.is_poisson(),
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
            classes: (0..network.classes()).map(describe).collect(),
            event_cost: 2e-8 + asking + paths.hop_cost() * carried().map(touched).sum::<f64>(),
            paths,
            arrivals,
            pools,
            longest,
        })
    }

    /// An engine whose events, from the same stream, are the same under every policy.
    pub fn with_common_traffic(network: &Arc<Network>) -> Result<Self> {
        let clock = Self::new(&Arc::new(Network::clone(network).with_policy(Policy::default())?))?;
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

    /// Zero for a class that is never carried, whose arrivals change nothing.
    pub fn arrival_rate(&self, class: usize) -> f64 {
        self.rates[class]
    }

    pub fn empty(&self) -> State {
        State {
            room: self.paths.empty(),
            first: Vec::new(),
            counts: vec![0; self.laws.len()],
            others: vec![Vec::new(); self.pools.len().saturating_sub(1)],
        }
    }

    /// The arrivals in the longest holding time, or in the longest burst.
    pub fn memory(&self) -> f64 {
        let bursts =
            (0..self.laws.len()).map(|k| self.network.peakedness(k) / self.departure_rate(k));
        self.arrivals.rate * bursts.fold(1.0, f64::max)
    }

    /// The arrivals after which an empty network has forgotten that it was empty.
    pub fn warm_up(&self) -> Result<u64> {
        // The shortfall in calls decays as exp(-t), and must end far below their spread.
        let load = self.network.loads().iter().sum::<f64>().min(self.arrivals.rate);
        let arrivals = self.memory() * (10.0 + 0.5 * load.ln_1p()) + 16.0;
        if self.can_afford_warm_up(arrivals as u64) {
            return Ok(arrivals as u64);
        }
        Err(Error::Method(
            format!(
                "this network is beyond call-by-call simulation: {:.1e} calls arrive during its \
             longest holding time, and every run must first last several of those. Scale down the \
             loads and capacities or bring the holding times closer; under complete sharing, use \
             'auto'",
                self.memory()
            )
            .into(),
        ))
    }

    pub fn can_afford_warm_up(&self, arrivals: u64) -> bool {
        2.0 * arrivals as f64 * self.event_cost <= LONGEST_WARM_UP
    }

    /// Fails once a stop is requested, or a user's rule has.
    #[inline]
    pub fn check(&self, stop: &Stop) -> Result<()> {
        self.paths.failure.get().map_or_else(|| stop.check(), |failure| Err(failure.clone()))
    }

    #[inline(always)]
    pub fn class_of(&self, call: Call) -> usize {
        self.paths.classes[call.path()] as usize
    }

    /// The rate of all events but arrivals.
    #[inline(always)]
    pub fn leaving_rate(&self, state: &State) -> f64 {
        let mut rate = 0.0;
        for (pool, speed) in self.pools.iter().enumerate() {
            rate += state.pool(pool).len() as u32 as f64 * speed;
        }
        rate
    }

    /// The next event.
    #[inline(always)]
    pub fn next(&self, state: &State, stream: &mut Stream) -> Event {
        if self.arrival_span == 0 {
            return self.event(
                state,
                &self.arrivals,
                self.arrivals.rate + self.leaving_rate(state),
                stream,
            );
        }
        // Whole numbers settle the branch sooner, which makes its frequent mispredictions cheaper.
        let (point, bits) =
            locate(stream.bits(), self.arrival_span + ((state.first.len() as u64) << 32));
        let index = point >> 32;
        match state.first.get(index as usize) {
            Some(&call) => Event::Departure(Held { call, pool: 0, index: index as u32 }),
            None => Event::Arrival(self.arrivals.class(bits)),
        }
    }

    /// The next event under these `arrivals`, where `rate` is the sum of theirs and the leaving rate.
    #[inline(always)]
    pub fn event(
        &self,
        state: &State,
        arrivals: &AliasTable,
        rate: f64,
        stream: &mut Stream,
    ) -> Event {
        // Choosing the call by bits of its own shortens the chain of dependent instructions.
        let (point, bits) = (stream.uniform() * rate, stream.bits());
        if point < arrivals.rate {
            return Event::Arrival(arrivals.class(bits));
        }
        let (mut pool, mut end) = (0, arrivals.rate);
        for earlier in 1..self.pools.len() {
            end += state.pool(earlier - 1).len() as u32 as f64 * self.pools[earlier - 1];
            pool += usize::from(point >= end);
        }
        let (index, within) = locate(bits, state.pool(pool).len() as u64);
        match state.pool(pool).get(index as usize) {
            Some(&call) if within <= self.classes[self.class_of(call)].1 => {
                Event::Departure(Held { call, pool: pool as u32, index: index as u32 })
            }
            Some(&call) if within <= self.classes[self.class_of(call)].2 => Event::Burst(call),
            _ => Event::Nothing,
        }
    }

    /// Whether an [`Event::Arrival`] of the class finds its source busy.
    #[inline(always)]
    pub fn is_source_busy(&self, counts: &[u32], class: usize, stream: &mut Stream) -> bool {
        let law = self.laws.get(class).filter(|law| law.shape < 0.0);
        law.is_some_and(|law| stream.uniform() >= law.factor(counts[class].into()))
    }

    /// Offers a call of a carried class. `None` if it is refused.
    #[inline(always)]
    pub fn admit<R: Rules>(
        &self,
        state: &mut State,
        class: usize,
        stream: &mut Stream,
    ) -> Option<Held> {
        let call = R::choose(&self.paths, &state.room, class, stream)?;
        Some(self.hold::<R>(state, class, call))
    }

    #[inline(always)]
    pub(super) fn hold<R: Rules>(&self, state: &mut State, class: usize, call: Call) -> Held {
        R::change(&self.paths, &mut state.room, call, true);
        if let Some(count) = state.counts.get_mut(class) {
            *count += 1;
        }
        self.keep(state, class, call)
    }

    #[inline(always)]
    fn keep(&self, state: &mut State, class: usize, call: Call) -> Held {
        let pool = if self.pools.len() > 1 { self.classes[class].0 } else { 0 };
        let calls = state.pool_mut(pool as usize);
        calls.push(call);
        Held { call, pool, index: calls.len() as u32 - 1 }
    }

    /// Keeps a refused call in the pools, if this engine does.
    pub(super) fn keep_refused(&self, state: &mut State, class: usize) {
        if self.keeps_refused {
            self.keep(state, class, Call::new(self.paths.starts[class] as usize, NO_CHANNEL));
        }
    }

    #[inline(always)]
    pub fn release<R: Rules>(&self, state: &mut State, held: Held) {
        state.pool_mut(held.pool as usize).swap_remove(held.index as usize);
        if held.call.first_channel() != NO_CHANNEL {
            if !state.counts.is_empty() {
                state.counts[self.class_of(held.call)] -= 1;
            }
            R::change(&self.paths, &mut state.room, held.call, false);
        }
    }

    /// Carries the event out. Gives the call that came or left, and whether it left.
    #[inline(always)]
    pub fn apply<R: Rules>(
        &self,
        state: &mut State,
        event: Event,
        stream: &mut Stream,
    ) -> Option<(Held, bool)> {
        Some(match event {
            Event::Arrival(class) if self.is_source_busy(&state.counts, class, stream) => {
                return None;
            }
            Event::Arrival(class) => (self.admit::<R>(state, class, stream)?, false),
            Event::Burst(parent) => {
                (self.admit::<AnyRules>(state, self.class_of(parent), stream)?, false)
            }
            Event::Departure(held) => {
                self.release::<R>(state, held);
                (held, true)
            }
            Event::Nothing => return None,
        })
    }

    /// Whether none of the class's paths has a place.
    #[inline(always)]
    pub fn is_blocked<R: Rules>(&self, state: &State, class: usize) -> bool {
        for path in self.paths.starts[class]..self.paths.starts[class + 1] {
            if R::places(&self.paths, &state.room, path as usize, None) > 0 {
                return false;
            }
        }
        true
    }

    /// For a blocked class, adds `amount` to the hops at fault on each of its paths: those
    /// that lack room, or those with the fewest places if it is only together that they have none.
    #[inline(never)]
    pub fn blame(&self, room: &[u64], class: usize, amount: f64, blame: &mut [f64]) {
        let (network, start) = (&*self.network, self.network.hop_range(class).start);
        with_rules!(self.paths, R => for path in network.paths(class) {
            // The hops with the fewest places so far, of the first 64.
            let (hops, mut fewest, mut at_fault) = (network.path_hops(path), u32::MAX, 0u64);
            for hop in hops.clone() {
                let places = R::places(&self.paths, room, path, Some(hop));
                let own = u64::from(places <= fewest && hop - hops.start < 64) << ((hop - hops.start) % 64);
                at_fault = own | std::hint::select_unpredictable(places < fewest, 0, at_fault);
                fewest = fewest.min(places);
            }
            for (index, hop) in hops.enumerate() {
                let is_at_fault = match index {
                    0..64 => at_fault >> index & 1 == 1,
                    _ => AnyRules::places(&self.paths, room, path, Some(hop)) == fewest,
                };
                blame[hop - start] += amount * f64::from(is_at_fault);
            }
        });
    }
}
