//! The standard clock: which event comes next. See Vakili, "Using a Standard Clock Technique for
//! Efficient Simulation".
//!
//! Holding times are exponential, so the next departure is a uniform draw from a pool of calls,
//! and no event looks at the rest of the network. The state holds no times, so copies of it have
//! independent futures, as splitting needs.

use super::alias::{AliasTable, locate};
use super::prepared::Engine;
use super::request::{Origin, Request};
use super::simulation::Clock;
use super::state::{Event, Held, State};
use crate::calls::policy::{AnyRules, Call, Rules};
use crate::random::Stream;

/// The first channel of a refused call that stays in the pools, holding nothing.
const NO_CHANNEL: u32 = u32::MAX >> 1;

/// The standard clock as a [`Clock`].
pub struct StandardClock<'a> {
    pub(super) traffic: Stream,
    arrivals: Arrivals<'a>,
}

enum Arrivals<'a> {
    /// The engine's own. Each draws the class of the next, whose path is then in the cache in time.
    Usual {
        next_class: usize,
    },
    Other(&'a AliasTable),
}

impl<'a> StandardClock<'a> {
    #[inline(always)]
    pub fn new(engine: &Engine, mut traffic: Stream) -> Self {
        let next_class = engine.arrivals.class(traffic.bits());
        Self { traffic, arrivals: Arrivals::Usual { next_class } }
    }

    /// With these `arrivals` in place of the engine's.
    pub fn with_arrivals(arrivals: &'a AliasTable, traffic: Stream) -> Self {
        Self { traffic, arrivals: Arrivals::Other(arrivals) }
    }
}

impl Clock for StandardClock<'_> {
    #[inline(always)]
    fn advance<R: Rules>(&mut self, engine: &Engine, state: &mut State) -> Option<Request> {
        loop {
            let event = match self.arrivals {
                Arrivals::Usual { .. } => engine.next(state, &mut self.traffic),
                Arrivals::Other(table) => {
                    let rate = table.rate + engine.leaving_rate(state);
                    engine.event(state, table, rate, &mut self.traffic)
                }
            };
            match event {
                Event::Arrival(mut class) => {
                    if let Arrivals::Usual { next_class } = &mut self.arrivals {
                        let paths = &engine.paths;
                        std::hint::black_box(paths.all[paths.starts[class] as usize].width);
                        std::mem::swap(next_class, &mut class);
                    }
                    return Some(Request::untimed(class, Origin::Poisson));
                }
                // A refused call that was kept brings only another like itself.
                Event::Burst(parent) if parent.first_channel() == NO_CHANNEL => {
                    engine.pool(state, engine.class_of(parent), parent);
                }
                Event::Burst(parent) => {
                    return Some(Request::untimed(engine.class_of(parent), Origin::Burst));
                }
                Event::Departure(held) => engine.release::<R>(state, held),
                Event::Move(held) => {
                    let class = engine.destination(held.call, &mut self.traffic);
                    let request = Request::untimed(class, Origin::Move);
                    engine.release::<R>(state, held);
                    if held.call.first_channel() != NO_CHANNEL {
                        return Some(request);
                    }
                    // A refused call that was kept moves too, and still holds nothing.
                    self.keep(engine, state, request, None);
                }
                Event::Nothing => {}
            }
        }
    }

    #[inline(always)]
    fn keep(&mut self, engine: &Engine, state: &mut State, request: Request, call: Option<Call>) {
        let class = request.class;
        if let Some(call) = call {
            engine.pool(state, class, call);
        } else if engine.keeps_refused {
            engine.pool(state, class, Call::new(engine.paths.starts[class] as usize, NO_CHANNEL));
        }
    }
}

/// The same clock one event at a time, for methods that weigh, force or copy events.
impl Engine {
    /// The rate of all events but arrivals.
    #[inline(always)]
    pub fn leaving_rate(&self, state: &State) -> f64 {
        let mut rate = 0.0;
        for (pool, speed) in self.pools.rates.iter().enumerate() {
            rate += state.pool(pool).len() as u32 as f64 * speed;
        }
        rate
    }

    /// The rate of all events.
    #[inline(always)]
    pub fn event_rate(&self, state: &State) -> f64 {
        self.arrivals.rate + self.leaving_rate(state)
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

    /// The next event under these `arrivals`, where `rate` is their rate plus the leaving rate.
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
        for earlier in 1..self.pools.rates.len() {
            end += state.pool(earlier - 1).len() as u32 as f64 * self.pools.rates[earlier - 1];
            pool += usize::from(point >= end);
        }
        let (index, within) = locate(bits, state.pool(pool).len() as u64);
        match state.pool(pool).get(index as usize) {
            Some(&call) if within <= self.pools.classes[self.class_of(call)].ends => {
                Event::Departure(Held { call, pool: pool as u32, index: index as u32 })
            }
            Some(&call) if within <= self.pools.classes[self.class_of(call)].leaves => {
                Event::Move(Held { call, pool: pool as u32, index: index as u32 })
            }
            Some(&call) if within <= self.pools.classes[self.class_of(call)].leaves_or_bursts => {
                Event::Burst(call)
            }
            _ => Event::Nothing,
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
        self.take_room::<R>(state, class, call);
        Some(self.pool(state, class, call))
    }

    /// Puts the call in its class's pool.
    #[inline(always)]
    pub(super) fn pool(&self, state: &mut State, class: usize, call: Call) -> Held {
        let pool = if self.pools.rates.len() > 1 { self.pools.classes[class].pool } else { 0 };
        let calls = state.pool_mut(pool as usize);
        calls.push(call);
        Held { call, pool, index: calls.len() as u32 - 1 }
    }

    #[inline(always)]
    pub fn release<R: Rules>(&self, state: &mut State, held: Held) {
        state.pool_mut(held.pool as usize).swap_remove(held.index as usize);
        if held.call.first_channel() != NO_CHANNEL {
            self.free_room::<R>(state, held.call);
        }
    }

    /// Carries out so many events of traffic of any kind, and gives the number of arrivals among them.
    /// `note` sees each call that comes or leaves, and whether it came.
    #[inline(never)]
    pub fn carry_out_any(
        &self,
        state: &mut State,
        events: usize,
        note: &mut dyn FnMut(Call, bool),
        stream: &mut Stream,
    ) -> u64 {
        let mut arrivals = 0;
        for _ in 0..events {
            let mut event = self.next(state, stream);
            arrivals += u64::from(matches!(event, Event::Arrival(_)));
            while let Some((held, has_left)) = self.apply::<AnyRules>(state, event, stream) {
                note(held.call, !has_left);
                let Event::Move(_) = event else { break };
                event = Event::Arrival(self.destination(held.call, stream));
            }
        }
        arrivals
    }

    /// Carries the event out. Gives the call that came or left, and whether it left.
    ///
    /// Of a move only the leaving is carried out. The caller then offers the call to its
    /// [`Self::destination`].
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
            Event::Departure(held) | Event::Move(held) => {
                self.release::<R>(state, held);
                (held, true)
            }
            Event::Nothing => return None,
        })
    }
}
