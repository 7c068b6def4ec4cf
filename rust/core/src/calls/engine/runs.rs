//! Plain runs of the engine, seen by an observer.

use super::clock::Engine;
use super::state::{Event, State};
use crate::Result;
use crate::calls::policy::{AnyRules, Call, Rules, with_rules};
use crate::random::Stream;
use crate::run::Stop;

/// Arrivals between looks at the stop.
const STRETCH: u64 = 256;
/// A start from congestion is made by offering this multiple of the load.
const OVERLOAD: f64 = 2.0;

/// Sees each arrival, before it changes the state.
pub trait Observer {
    /// `call` is where it goes, or `None` if it is refused.
    fn arrival<R: Rules>(&mut self, state: &State, class: usize, call: Option<Call>);
}

impl Observer for () {
    fn arrival<R: Rules>(&mut self, _: &State, _: usize, _: Option<Call>) {}
}

impl Engine {
    /// The state just after so many arrivals to an empty network.
    pub fn warmed(&self, arrivals: u64, stream: &mut Stream, stop: &Stop) -> Result<State> {
        let mut state = self.empty();
        self.follow(&mut state, arrivals, &mut (), stream, stop)?;
        Ok(state)
    }

    /// The state after so many arrivals at an overload. If the network has a congested regime its
    /// load is near its capacity, so this puts it there.
    pub fn congested(&self, arrivals: u64, stream: &mut Stream, stop: &Stop) -> Result<State> {
        let (mut state, mut overload) = (self.empty(), self.arrivals.clone());
        let (mut choices, mut left) = (Stream::new(stream.bits(), 0), arrivals);
        overload.rate *= OVERLOAD;
        while left > 0 {
            self.check(stop)?;
            match self.event(&state, &overload, overload.rate + self.leaving_rate(&state), stream) {
                Event::Arrival(class) => {
                    left -= 1;
                    self.offer::<AnyRules>(&mut state, class, &mut (), &mut choices);
                }
                Event::Departure(held) => self.release::<AnyRules>(&mut state, held),
                Event::Nothing => {}
            }
        }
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
        // The rules draw from a stream of their own, so that they cannot shift the traffic.
        let mut choices = Stream::new(stream.bits(), 0);
        for done in (0..arrivals).step_by(STRETCH as usize) {
            with_rules!(self.paths, R => {
                // Local copies can stay in registers.
                let (mut own, mut traffic) = (std::mem::take(state), stream.clone());
                let mut left = STRETCH.min(arrivals - done);
                while left > 0 {
                    match self.next(&own, &mut traffic) {
                        Event::Arrival(class) => {
                            left -= 1;
                            self.offer::<R>(&mut own, class, observer, &mut choices);
                        }
                        Event::Departure(held) => self.release::<R>(&mut own, held),
                        Event::Nothing => {}
                    }
                }
                (*state, *stream) = (own, traffic);
            });
            self.check(stop)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn offer<R: Rules>(
        &self,
        state: &mut State,
        class: usize,
        observer: &mut impl Observer,
        choices: &mut Stream,
    ) {
        let call = R::choose(&self.paths, &state.room, class, choices);
        observer.arrival::<R>(state, class, call);
        match call {
            Some(call) => {
                R::change(&self.paths, &mut state.room, call, true);
                self.keep(state, class, call);
            }
            None => self.keep_refused(state, class),
        }
    }
}
