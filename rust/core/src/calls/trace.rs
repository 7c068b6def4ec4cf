//! Requests to an empty network, with the answer to each, for debugging a policy or following
//! another simulator's run.

use std::ops::Deref;
use std::sync::Arc;

use super::engine::{AliasTable, Engine, OrderedClock, Simulation, Times};
use super::policy::{AnyRules, Call};
use crate::random::Stream;
use crate::run::Stop;
use crate::{Error, Network, Result};

pub enum Requests {
    /// So many of the network's own traffic. For Poisson classes, one seed gives the same requests
    /// under every policy.
    Drawn(usize),
    /// The class and the times of each, in order of arrival.
    Replayed(Vec<(usize, Times)>),
}

pub struct Answered {
    pub class: usize,
    pub times: Times,
    /// `None` if the request was refused.
    pub call: Option<Call>,
    /// The call's noise over its signal as it was admitted, if there is interference.
    pub noise: Option<f64>,
}

pub struct Trace {
    pub answers: Vec<Answered>,
    /// What went wrong, if a user's rule failed on the last request.
    pub failure: Option<Error>,
}

/// The unit of the stream from which the policy draws.
const CHOICES: u64 = 1;

/// An empty network that meets the requests of this seed, in a trace or an environment.
pub fn seeded<E: Deref<Target = Engine>>(
    engine: E,
    arrivals: Arc<AliasTable>,
    seed: u64,
) -> Simulation<E, OrderedClock> {
    let [traffic, choices, bursts] = [0, CHOICES, 2].map(|unit| Stream::new(seed, unit));
    let state = engine.empty();
    Simulation::new(engine, state, OrderedClock::drawing(arrivals, traffic, bursts), choices)
}

pub fn trace(network: &Arc<Network>, requests: Requests, seed: u64, stop: &Stop) -> Result<Trace> {
    let engine = Engine::new(network)?;
    let (count, mut simulation) = match requests {
        Requests::Drawn(count) => {
            (count, seeded(&engine, OrderedClock::all_arrivals(network)?, seed))
        }
        Requests::Replayed(all) => {
            let (count, clock) = (all.len(), OrderedClock::replaying(network, all)?);
            (count, Simulation::new(&engine, engine.empty(), clock, Stream::new(seed, CHOICES)))
        }
    };
    let mut answers = Vec::new();
    while answers.len() < count && engine.failure().is_none() {
        let Some(request) = simulation.next_request(stop)? else { break };
        let call = simulation.decide::<AnyRules>(request);
        let noise = call.and_then(|call| engine.paths.noise_of(&simulation.state().room, call));
        simulation.answer::<AnyRules>(request, call);
        answers.extend(request.times.map(|times| Answered {
            class: request.class,
            times,
            call,
            noise,
        }));
    }
    Ok(Trace { answers, failure: engine.failure().cloned() })
}
