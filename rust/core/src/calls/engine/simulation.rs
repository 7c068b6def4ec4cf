//! One run that is stepped: the next request, its places, an answer.

use std::ops::Deref;

use super::prepared::Engine;
use super::request::{Observer, Origin, Request};
use super::state::State;
use crate::Result;
use crate::calls::policy::{AnyRules, Call, History, Rules};
use crate::random::Stream;
use crate::run::Stop;

/// Says when requests come and calls leave. It never decides where a call goes.
pub trait Clock {
    /// Releases the calls that end before the next request, and gives that request. `None` if no
    /// more will come.
    fn advance<R: Rules>(&mut self, engine: &Engine, state: &mut State) -> Option<Request>;
    /// Notes the last request's `call`, or its refusal, so as to release the call later.
    fn keep(&mut self, engine: &Engine, state: &mut State, request: Request, call: Option<Call>);
}

/// `E` is a reference to the engine, or an `Arc` of it if the simulation must outlive its maker.
///
/// Each request must get one [`Self::answer`] before the next is asked for. Nothing else changes
/// the links, so a caller may look at places and probe as often as it likes.
#[derive(Debug, Clone)]
pub struct Simulation<E, C> {
    engine: E,
    pub(super) state: State,
    pub(super) clock: C,
    /// The rules draw from a stream of their own, so that they cannot shift the traffic.
    pub(super) choices: Stream,
    /// That of a user's rule, which only a simulation on the ordered clock gives it.
    memory: Vec<f64>,
}

impl<E: Deref<Target = Engine>, C: Clock> Simulation<E, C> {
    /// The calls in `state` must be those that the `clock` knows of: none, for an ordered clock.
    #[inline(always)]
    pub fn new(engine: E, state: State, clock: C, choices: Stream) -> Self {
        let memory = vec![0.0; engine.paths.parameters.memory];
        Self { engine, state, clock, choices, memory }
    }

    #[inline(always)]
    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn clock_mut(&mut self) -> &mut C {
        &mut self.clock
    }

    /// The stream from which the policy will draw its next choices.
    #[inline(always)]
    pub fn choices(&self) -> &Stream {
        &self.choices
    }

    /// The next request that is not void, or `None` at the end of a replay.
    pub fn next_request(&mut self, stop: &Stop) -> Result<Option<Request>> {
        loop {
            stop.check()?;
            match self.advance::<AnyRules>() {
                Some(void) if void.origin == Origin::Void => self.answer::<AnyRules>(void, None),
                request => return Ok(request),
            }
        }
    }

    /// Every place that the request may be given, by path and then by channel.
    pub fn places(&self, request: Request) -> Vec<Call> {
        AnyRules::all_places(&self.engine.paths, &self.state.room, request.class)
    }

    /// The place that the network's policy would give the request. A user's rule that fails
    /// refuses, and [`Engine::failure`] then says why.
    #[inline(always)]
    pub fn decide<R: Rules>(&mut self, request: Request) -> Option<Call> {
        let (paths, room, stream) = (&self.engine.paths, &self.state.room, &mut self.choices);
        let Some(times) = request.times.filter(|_| paths.parameters.needs_history()) else {
            return R::choose(paths, room, request.class, stream);
        };
        // A void request is only a probe, which must leave the rule's memory as it was.
        let memory = match request.origin {
            Origin::Void => &mut self.memory.clone(),
            _ => &mut self.memory,
        };
        let history = History { holding_time: times.holding_time(), memory };
        AnyRules::choose_with(paths, room, request.class, stream, history)
    }

    /// The place that the network's assignment would give the request on one of its paths.
    #[inline(always)]
    pub fn decide_on<R: Rules>(&mut self, path: usize) -> Option<Call> {
        R::place_on(&self.engine.paths, &self.state.room, path, &mut self.choices)
    }

    /// The place that a request of the class would be given now. It changes nothing but `stream`.
    pub fn probe(&self, class: usize, stream: &mut Stream) -> Option<Call> {
        let holding_time = stream.exponential() * self.engine.network.holding_times()[class];
        let history = History { holding_time, memory: &mut self.memory.clone() };
        AnyRules::choose_with(&self.engine.paths, &self.state.room, class, stream, history)
    }

    /// Carries the request in `call`, which must be one of its places, or refuses the request.
    #[inline(always)]
    pub fn answer<R: Rules>(&mut self, request: Request, call: Option<Call>) {
        let call = call.filter(|_| request.origin != Origin::Void);
        if let Some(call) = call {
            self.engine.take_room::<R>(&mut self.state, request.class, call);
        }
        self.clock.keep(&self.engine, &mut self.state, request, call);
    }

    /// Answers by the network's policy until so many requests have come. Those that calls in
    /// progress bring are extra, so that the time which passes does not depend on the policy.
    #[inline(always)]
    pub fn follow<R: Rules>(&mut self, mut arrivals: usize, observer: &mut impl Observer) {
        while arrivals > 0 {
            let Some(request) = self.advance::<R>() else { return };
            arrivals -= usize::from(!matches!(request.origin, Origin::Burst | Origin::Move));
            observer.before(request, &self.state.room, &self.state.counts);
            let call = self.decide::<R>(request);
            match call {
                Some(call) => observer.carried(request, call.path()),
                None => observer.refused(request, &self.state.room),
            }
            self.answer::<R>(request, call);
        }
    }

    /// The clock's next request, made void if its source is busy.
    #[inline(always)]
    pub fn advance<R: Rules>(&mut self) -> Option<Request> {
        let mut request = self.clock.advance::<R>(&self.engine, &mut self.state)?;
        if request.origin == Origin::Poisson
            && self.engine.is_source_busy(&self.state.counts, request.class, &mut self.choices)
        {
            request.origin = Origin::Void;
        }
        Some(request)
    }
}
