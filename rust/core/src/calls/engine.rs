//! The standard clock: which event comes next.
//!
//! Calls in progress lie in pools, one for each octave of holding times, so the next departure
//! is a uniform draw from a pool and no event looks at the rest of the network.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::admission::Admission;
use super::picker::{Picker, in_bits, locate};
use crate::random::Stream;
use crate::run::Stop;
use crate::{Error, Network, Result};

/// The longest warm-up, in nominal seconds. Error bars need dozens of them.
const LONGEST_WARM_UP: f64 = 0.4;

#[derive(Debug, Clone, Copy)]
struct Call {
    class: u32,
    first_channel: u32,
}

/// The calls in progress.
#[derive(Debug)]
pub struct State {
    /// What [`Admission`] keeps of the links.
    pub room: Vec<u64>,
    pools: Vec<Vec<Call>>,
}

impl Clone for State {
    fn clone(&self) -> Self {
        Self { room: self.room.clone(), pools: self.pools.clone() }
    }

    // The derived one would allocate for every copy.
    fn clone_from(&mut self, source: &Self) {
        self.room.clone_from(&source.room);
        self.pools.clone_from(&source.pools);
    }
}

impl State {
    /// The class of every call.
    pub fn calls(&self) -> impl Iterator<Item = usize> {
        self.pools.iter().flatten().map(|call| call.class as usize)
    }

    pub fn bytes(&self) -> usize {
        8 * (self.room.len() + self.pools.iter().map(Vec::len).sum::<usize>()) + 64
    }
}

/// Where a call in progress is kept.
#[derive(Debug, Clone, Copy)]
pub struct Seat {
    pool: u32,
    index: u32,
}

#[derive(Debug, Clone, Copy)]
pub enum Event {
    Arrival(usize),
    Departure(usize, Seat),
    /// A call slower than its pool was drawn, and stays.
    Nothing,
}

#[derive(Debug)]
pub struct Engine {
    pub network: Arc<Network>,
    /// Arrivals of the classes that are ever carried.
    pub arrivals: Picker,
    pub rules: Admission,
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
        let rules = Admission::new(network)?;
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
        let arrivals = Picker::new(carried().map(|class| (class, rate(class))));
        if carried().next().is_some() && !(1e-290..1e290).contains(&arrivals.rate) {
            return Err(Error::Method(
                "the loads and holding times are too extreme to follow call by call".into(),
            ));
        }
        let touched = |class| network.first_path(class).len() as f64 * rate(class) / arrivals.rate;
        Ok(Self {
            network: network.clone(),
            classes: (0..network.classes()).map(describe).collect(),
            event_cost: 3e-8 + rules.hop_cost() * carried().map(touched).sum::<f64>(),
            rules,
            arrivals,
            pools,
            longest,
        })
    }

    pub fn assigns_channels(&self) -> bool {
        self.rules.assigns_channels()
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
        State { room: self.rules.empty(&self.network), pools: vec![Vec::new(); self.pools.len()] }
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
        for arrival in 0..arrivals {
            if arrival % 256 == 0 {
                stop.check()?;
            }
            let class = self.next_arrival(&mut state, stream);
            self.admit(&mut state, class, stream);
        }
        Ok(state)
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
    pub fn event(&self, state: &State, arrivals: &Picker, rate: f64, stream: &mut Stream) -> Event {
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
            Some(call) if within <= self.classes[call.class as usize].1 => Event::Departure(
                call.class as usize,
                Seat { pool: pool as u32, index: index as u32 },
            ),
            _ => Event::Nothing,
        }
    }

    /// Lets calls leave until one arrives, and gives its class.
    #[inline(always)]
    pub fn next_arrival(&self, state: &mut State, stream: &mut Stream) -> usize {
        loop {
            let rate = self.arrivals.rate + self.leaving_rate(state);
            match self.event(state, &self.arrivals, rate, stream) {
                Event::Arrival(class) => return class,
                Event::Departure(_, seat) => self.release(state, seat),
                Event::Nothing => {}
            }
        }
    }

    /// Offers a call of a carried class, and gives its seat unless it is blocked.
    #[inline(always)]
    pub fn admit(&self, state: &mut State, class: usize, stream: &mut Stream) -> Option<Seat> {
        let first_channel = self.rules.take(&mut state.room, class, stream)?;
        let pool = self.classes[class].0;
        let calls = &mut state.pools[pool as usize];
        calls.push(Call { class: class as u32, first_channel });
        Some(Seat { pool, index: calls.len() as u32 - 1 })
    }

    #[inline(always)]
    pub fn release(&self, state: &mut State, seat: Seat) {
        let call = state.pools[seat.pool as usize].swap_remove(seat.index as usize);
        self.rules.give_back(&mut state.room, call.class as usize, call.first_channel);
    }

    #[inline(always)]
    pub fn is_blocked(&self, state: &State, class: usize) -> bool {
        self.rules.is_blocked(&state.room, class)
    }
}
