//! How long a run must last to forget its start, and the states that runs start from.

use super::prepared::Engine;
use super::runs::STRETCH;
use super::simulation::Simulation;
use super::standard_clock::StandardClock;
use super::state::State;
use crate::calls::policy::AnyRules;
use crate::random::Stream;
use crate::run::Stop;
use crate::{Error, Result};

/// The longest warm-up, in nominal seconds. Error bars need dozens of them.
const LONGEST_WARM_UP: f64 = 0.4;
/// After a warm-up the calls in progress fall short of their mean by e^-10 of their spread.
const HOLDING_TIMES: f64 = 10.0;
/// A warm-up ends just after an arrival. So many more hide that, however light the load.
const EXTRA_ARRIVALS: f64 = 16.0;
/// A start from congestion is made by offering this multiple of the load.
pub const OVERLOAD: f64 = 2.0;

impl Engine {
    /// The arrivals in the longest call with all its stays, or in the longest burst.
    pub fn memory(&self) -> f64 {
        let bursts =
            (0..self.laws.len()).map(|k| self.network.peakedness(k) / self.departure_rate(k));
        let network = &self.network;
        let moving = (0..self.destinations.len()).filter(|&class| network.is_carried(class));
        let stays = |k: usize| network.duration(k) / network.holding_times()[k];
        let calls = moving.map(|class| stays(class) / self.departure_rate(class));
        self.arrivals.rate * bursts.chain(calls).fold(1.0, f64::max)
    }

    /// The arrivals after which an empty network has forgotten that it was empty.
    pub fn warm_up(&self) -> Result<u64> {
        // The shortfall in calls starts at the load and decays as exp(-t). Their spread is the
        // root of the load.
        let load = self.network.loads().iter().sum::<f64>().min(self.arrivals.rate);
        let arrivals = self.memory() * (HOLDING_TIMES + 0.5 * load.ln_1p()) + EXTRA_ARRIVALS;
        if self.can_afford_warm_up(arrivals as u64) {
            return Ok(arrivals as u64);
        }
        let message = format!(
            "this network is beyond call-by-call simulation: {:.1e} calls arrive during its \
             longest holding time, and every run must first last several of those. Scale down the \
             loads and capacities or bring the holding times closer; under complete sharing, use \
             'auto'",
            self.memory()
        );
        Err(Error::Method(message.into()))
    }

    /// The warm-up of an estimator, which has no runs to make unless some class is `wanted`.
    pub fn warm_up_for(&self, wanted: &[bool]) -> Result<u64> {
        if !wanted.contains(&true) {
            return Ok(0);
        }
        // Only under a user's rule is blocking uncertain in a network that stays empty.
        if self.arrivals.rate == 0.0 {
            let message = "no class has calls that fit, so there are none to follow. Use 'exact'";
            return Err(Error::Method(message.into()));
        }
        self.warm_up()
    }

    pub fn can_afford_warm_up(&self, arrivals: u64) -> bool {
        arrivals as f64 * self.call_cost() <= LONGEST_WARM_UP
    }

    /// The state just after so many arrivals to an empty network.
    pub fn warmed(&self, arrivals: u64, stream: &mut Stream, stop: &Stop) -> Result<State> {
        let mut state = self.empty();
        self.follow(&mut state, arrivals, &mut (), stream, stop)?;
        Ok(state)
    }

    /// The state after so many arrivals at an overload. A network that has a congested regime is
    /// loaded nearly to its capacity, so the overload puts it in that regime.
    pub fn congested(&self, arrivals: u64, stream: &mut Stream, stop: &Stop) -> Result<State> {
        let (mut overload, choices) = (self.arrivals.clone(), Stream::new(stream.bits(), 0));
        overload.rate *= OVERLOAD;
        let clock = StandardClock::with_arrivals(&overload, stream.clone());
        let mut simulation = Simulation::new(self, self.empty(), clock, choices);
        for done in (0..arrivals).step_by(STRETCH as usize) {
            simulation.follow::<AnyRules>(STRETCH.min(arrivals - done) as usize, &mut ());
            self.check(stop)?;
        }
        *stream = simulation.clock.traffic;
        Ok(simulation.state)
    }
}
