//! The standard clock: which event comes next. See Vakili, "Using a Standard Clock Technique for
//! Efficient Simulation".
//!
//! Calls in progress lie in pools, one for each octave of holding times, so the next departure
//! is a uniform draw from a pool and no event looks at the rest of the network.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::alias::{AliasTable, in_bits, locate};
use super::state::{Event, Held, State};
use crate::calls::policy::{Call, Paths, Rules, with_rules};
use crate::random::Stream;
use crate::run::Stop;
use crate::{Error, Network, Result};

/// The longest warm-up, in nominal seconds. Error bars need dozens of them.
const LONGEST_WARM_UP: f64 = 0.4;

/// Sees each arrival of [`Engine::follow`], before it changes the state.
pub trait Observer {
    /// `call` is where it goes, or `None` if it is refused.
    fn arrival<R: Rules>(&mut self, state: &State, class: usize, call: Option<Call>);
}

impl Observer for () {
    fn arrival<R: Rules>(&mut self, _: &State, _: usize, _: Option<Call>) {}
}

#[derive(Debug)]
pub struct Engine {
    pub network: Arc<Network>,
    /// Arrivals of the classes that are ever carried.
    pub arrivals: AliasTable,
    pub paths: Paths,
    /// Per class, its pool, and its departure rate as a share of the pool's.
    classes: Vec<(u32, u64)>,
    /// Per pool, the departure rate of its quickest calls.
    pools: Vec<f64>,
    /// The unit of time: the longest holding time.
    longest: f64,
    /// Nominal CPU seconds per event.
    pub event_cost: f64,
}

impl Engine {
    pub fn new(network: &Arc<Network>) -> Result<Self> {
        let paths = Paths::new(network)?;
        let carried = || (0..network.classes()).filter(|&class| network.is_carried(class));
        let holding = network.holding_times();
        let longest = carried().map(|class| holding[class]).reduce(f64::max).unwrap_or(1.0);
        let speed = |class: usize| longest / holding[class];
        let (mut octaves, mut pools) = (BTreeMap::new(), Vec::<f64>::new());
        for class in carried() {
            let pool = *octaves.entry(libm::ilogb(speed(class))).or_insert(pools.len());
            pools.resize(octaves.len(), 0.0);
            pools[pool] = pools[pool].max(speed(class));
        }
        let describe = |class: usize| {
            let pool = octaves.get(&libm::ilogb(speed(class))).copied().unwrap_or(0);
            (pool as u32, in_bits(pools.get(pool).map_or(1.0, |fastest| speed(class) / fastest)))
        };
        let rate = |class: usize| network.loads()[class] * speed(class);
        let arrivals = AliasTable::new(carried().map(|class| (class, rate(class))));
        if carried().next().is_some() && !(1e-290..1e290).contains(&arrivals.rate) {
            return Err(Error::Method(
                "the loads and holding times are too extreme to follow call by call".into(),
            ));
        }
        let touched = |class| network.first_path(class).len() as f64 * rate(class) / arrivals.rate;
        Ok(Self {
            network: network.clone(),
            classes: (0..network.classes()).map(describe).collect(),
            event_cost: 2e-8 + paths.hop_cost() * carried().map(touched).sum::<f64>(),
            paths,
            arrivals,
            pools,
            longest,
        })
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
        let is_carried = self.network.is_carried(class);
        if is_carried { self.network.loads()[class] * self.departure_rate(class) } else { 0.0 }
    }

    pub fn empty(&self) -> State {
        State { room: self.paths.empty(), pools: vec![Vec::new(); self.pools.len()] }
    }

    /// The arrivals after which an empty network has forgotten that it was empty.
    pub fn warm_up(&self) -> Result<u64> {
        // The shortfall in calls decays as exp(-t), and must end far below their spread.
        let load = self.network.loads().iter().sum::<f64>().min(self.arrivals.rate);
        let arrivals = self.arrivals.rate * (10.0 + 0.5 * load.ln_1p()) + 16.0;
        if self.can_afford_warm_up(arrivals as u64) {
            return Ok(arrivals as u64);
        }
        Err(Error::Method(format!(
            "this network is beyond call-by-call simulation: {:.1e} calls arrive during its \
             longest holding time, and every run must first last several of those. Scale down the \
             loads and capacities or bring the holding times closer; under complete sharing, use \
             'auto'",
            self.arrivals.rate
        )))
    }

    pub fn can_afford_warm_up(&self, arrivals: u64) -> bool {
        2.0 * arrivals as f64 * self.event_cost <= LONGEST_WARM_UP
    }

    /// The state just after so many arrivals to an empty network.
    pub fn warmed(&self, arrivals: u64, stream: &mut Stream, stop: &Stop) -> Result<State> {
        let mut state = self.empty();
        self.follow(&mut state, arrivals, &mut (), stream, stop)?;
        Ok(state)
    }

    /// Advances the state by so many arrivals.
    pub fn follow(
        &self,
        state: &mut State,
        arrivals: u64,
        observer: &mut impl Observer,
        stream: &mut Stream,
        stop: &Stop,
    ) -> Result<()> {
        for done in (0..arrivals).step_by(256) {
            stop.check()?;
            with_rules!(self.paths, R => for _ in done..arrivals.min(done + 256) {
                let class = self.next_arrival::<R>(state, stream);
                let call = R::choose(&self.paths, &state.room, class, stream);
                observer.arrival::<R>(state, class, call);
                if let Some(call) = call {
                    self.hold::<R>(state, class, call);
                }
            });
        }
        Ok(())
    }

    #[inline(always)]
    pub fn class_of(&self, call: Call) -> usize {
        self.paths.all[call.path as usize].class as usize
    }

    /// The rate of all events but arrivals.
    #[inline(always)]
    pub fn leaving_rate(&self, state: &State) -> f64 {
        let mut rate = 0.0;
        for (pool, calls) in state.pools.iter().enumerate() {
            rate += calls.len() as u32 as f64 * self.pools[pool];
        }
        rate
    }

    /// The next event, where `rate` is the sum of the arrival and leaving rates.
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
            end += state.pools[earlier - 1].len() as u32 as f64 * self.pools[earlier - 1];
            pool += usize::from(point >= end);
        }
        let (index, within) = locate(bits, state.pools[pool].len());
        match state.pools[pool].get(index) {
            Some(&call) if within <= self.classes[self.class_of(call)].1 => {
                Event::Departure(Held { call, pool: pool as u32, index: index as u32 })
            }
            _ => Event::Nothing,
        }
    }

    /// Lets calls leave until one arrives, and gives its class.
    #[inline(always)]
    fn next_arrival<R: Rules>(&self, state: &mut State, stream: &mut Stream) -> usize {
        loop {
            let rate = self.arrivals.rate + self.leaving_rate(state);
            match self.event(state, &self.arrivals, rate, stream) {
                Event::Arrival(class) => return class,
                Event::Departure(held) => self.release::<R>(state, held),
                Event::Nothing => {}
            }
        }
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
    fn hold<R: Rules>(&self, state: &mut State, class: usize, call: Call) -> Held {
        R::change(&self.paths, &mut state.room, call, true);
        let pool = self.classes[class].0;
        let calls = &mut state.pools[pool as usize];
        calls.push(call);
        Held { call, pool, index: calls.len() as u32 - 1 }
    }

    #[inline(always)]
    pub fn release<R: Rules>(&self, state: &mut State, held: Held) {
        state.pools[held.pool as usize].swap_remove(held.index as usize);
        R::change(&self.paths, &mut state.room, held.call, false);
    }

    #[inline(always)]
    pub fn is_blocked<R: Rules>(&self, state: &State, class: usize) -> bool {
        self.network.paths(class).all(|path| R::places(&self.paths, &state.room, path, None) == 0)
    }

    /// For a blocked class, adds `amount` to each of its hops that is at fault: those that lack
    /// room, or those with the fewest places if it is only together that they have none.
    #[inline(always)]
    pub fn blame<R: Rules>(&self, state: &State, class: usize, amount: f64, blame: &mut [f64]) {
        let start = self.network.hop_range(class).start;
        for path in self.network.paths(class) {
            let places = |hop: usize| R::places(&self.paths, &state.room, path, Some(hop));
            let fewest = self.network.path_hops(path).map(places).min();
            for hop in self.network.path_hops(path).filter(|&hop| Some(places(hop)) == fewest) {
                blame[hop - start] += amount;
            }
        }
    }
}
