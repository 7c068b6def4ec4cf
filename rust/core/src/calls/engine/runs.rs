//! Plain runs of the engine, seen by an observer.

use super::clock::{Engine, NO_CHANNEL};
use super::plain::BLOCK;
use super::state::{Event, Observer, State};
use crate::Result;
use crate::calls::policy::{AnyRules, Call, Rules, with_rules};
use crate::random::Stream;
use crate::run::Stop;

/// Arrivals between looks at the stop.
const STRETCH: u64 = 256;
/// A start from congestion is made by offering this multiple of the load.
const OVERLOAD: f64 = 2.0;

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
                Event::Burst(parent) => self.burst(&mut state, parent, &mut (), &mut choices),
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
            let count = STRETCH.min(arrivals - done) as usize;
            if self.is_plain {
                with_rules!(self.paths, R => for done in (0..count).step_by(BLOCK) {
                    let count = BLOCK.min(count - done);
                    self.follow_plain::<R>(state, count, observer, [stream, &mut choices]);
                });
            } else {
                with_rules!(self.paths, R => self.follow_any::<R>(state, count, observer, [stream, &mut choices]));
            }
            self.check(stop)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn follow_any<R: Rules>(
        &self,
        state: &mut State,
        mut arrivals: usize,
        observer: &mut impl Observer,
        [stream, choices]: [&mut Stream; 2],
    ) {
        // Local copies can stay in registers.
        let (mut own, mut traffic) = (std::mem::take(state), stream.clone());
        let mut ahead = self.arrivals.class(traffic.bits());
        while arrivals > 0 {
            match self.next(&own, &mut traffic) {
                Event::Arrival(class) => {
                    arrivals -= 1;
                    // Each arrival draws the next one's class, whose path is then in the cache.
                    let class = std::mem::replace(&mut ahead, class);
                    std::hint::black_box(self.paths.all[self.paths.starts[ahead] as usize].width);
                    self.offer::<R>(&mut own, class, observer, choices);
                }
                Event::Burst(parent) => self.burst(&mut own, parent, observer, choices),
                Event::Departure(held) => self.release::<R>(&mut own, held),
                Event::Nothing => {}
            }
        }
        (*state, *stream) = (own, traffic);
    }

    #[inline(always)]
    fn offer<R: Rules>(
        &self,
        state: &mut State,
        class: usize,
        observer: &mut impl Observer,
        choices: &mut Stream,
    ) {
        let is_void = self.is_source_busy(&state.counts, class, choices);
        let call = R::choose(&self.paths, &state.room, class, choices);
        observer.tick(state, class, call);
        if !is_void {
            observer.arrival(&state.room, class, call);
        }
        match call.filter(|_| !is_void) {
            Some(call) => _ = self.hold::<R>(state, class, call),
            None => self.keep_refused(state, class),
        }
    }

    /// A refused call that was kept brings only another like itself.
    #[inline(always)]
    fn burst(
        &self,
        state: &mut State,
        parent: Call,
        observer: &mut impl Observer,
        choices: &mut Stream,
    ) {
        let (class, mut call) = (self.class_of(parent), None);
        if parent.first_channel() != NO_CHANNEL {
            call = AnyRules::choose(&self.paths, &state.room, class, choices);
            observer.arrival(&state.room, class, call);
        }
        match call {
            Some(call) => _ = self.hold::<AnyRules>(state, class, call),
            None => self.keep_refused(state, class),
        }
    }
}
