//! Long runs under the standard clock, by the quickest loop that suits the network.

use super::plain::BLOCK;
use super::prepared::Engine;
use super::request::Observer;
use super::simulation::Simulation;
use super::standard_clock::StandardClock;
use super::state::State;
use crate::Result;
use crate::calls::policy::{Rules, with_rules};
use crate::random::Stream;
use crate::run::Stop;

/// Arrivals between looks at the stop.
pub(super) const STRETCH: u64 = 256;

impl Engine {
    /// Advances the state by so many arrivals.
    pub fn follow(
        &self,
        state: &mut State,
        arrivals: u64,
        observer: &mut impl Observer,
        traffic: &mut Stream,
        stop: &Stop,
    ) -> Result<()> {
        let choices = &mut Stream::new(traffic.bits(), 0);
        for done in (0..arrivals).step_by(STRETCH as usize) {
            let count = STRETCH.min(arrivals - done) as usize;
            if self.is_plain {
                with_rules!(self.paths, R => for done in (0..count).step_by(BLOCK) {
                    let count = BLOCK.min(count - done);
                    self.follow_plain::<R>(state, count, observer, traffic, choices);
                });
            } else {
                with_rules!(self.paths, R => {
                    self.follow_stepped::<R>(state, count, observer, traffic, choices);
                });
            }
            self.check(stop)?;
        }
        Ok(())
    }

    /// The simulation lives only in this function, so that its fields can stay in registers.
    #[inline(always)]
    fn follow_stepped<R: Rules>(
        &self,
        state: &mut State,
        arrivals: usize,
        observer: &mut impl Observer,
        traffic: &mut Stream,
        choices: &mut Stream,
    ) {
        let clock = StandardClock::new(self, traffic.clone());
        let mut simulation = Simulation::new(self, std::mem::take(state), clock, choices.clone());
        simulation.follow::<R>(arrivals, observer);
        *state = simulation.state;
        (*traffic, *choices) = (simulation.clock.traffic, simulation.choices);
    }
}
