//! One plain run on the ordered clock, a request at a time.
//!
//! It serves a user's rule that names `holding_time` or `memory`, an agent, and whatever is raced
//! against either. Runs from one stream meet the same Poisson arrivals, whoever answers them.

use super::Direct;
use super::counter::{Counter, NO_PROBES};
use super::tally::{Tally, Task};
use crate::Result;
use crate::calls::engine::{Engine, OVERLOAD, Observer, OrderedClock, Origin, Request, Simulation};
use crate::calls::policy::{AnyRules, Call};
use crate::random::Stream;
use crate::run::Stop;

/// Each warm-up is longer by a random number of arrivals under this. A rule that counts requests
/// would otherwise be at the same count in every run, and all runs would share one error. Every
/// period up to 8 divides the number.
const WARM_UP_SPREAD: usize = 840;

/// The Poisson arrivals after which each part of a run has ended.
#[derive(Debug, Clone, Copy)]
struct Ends {
    overload: u64,
    warm_up: u64,
    first_half: u64,
    run: u64,
}

pub struct OrderedRun<'a> {
    pub simulation: Simulation<&'a Engine, OrderedClock>,
    /// The request that waits for an answer. It may be void.
    pub request: Request,
    counter: Counter<'a>,
    /// The Poisson arrivals that have been answered.
    arrivals: u64,
    ends: Ends,
}

impl<'a> OrderedRun<'a> {
    pub fn new(direct: &'a Direct, task: &Task, stream: &mut Stream) -> Self {
        let (engine, network) = (&*direct.engine, &direct.engine.network);
        let overload = u64::from(task.is_congested) * direct.needed / 2;
        let warm_up = overload + task.warm_up + stream.below(WARM_UP_SPREAD) as u64;
        let (first_half, run) = (warm_up + task.arrivals / 2, warm_up + task.arrivals);
        let [traffic, bursts, choices, probing] = [(); 4].map(|()| Stream::new(stream.bits(), 0));
        let carried = (0..network.classes()).filter(|&class| network.is_carried(class));
        let arrivals = OrderedClock::arrivals_of(network, carried);
        let mut clock = OrderedClock::drawing(arrivals, traffic, bursts);
        clock.set_load_factor(if overload > 0 { OVERLOAD } else { 1.0 });
        let mut simulation = Simulation::new(engine, engine.empty(), clock, choices);
        Self {
            request: next(&mut simulation),
            simulation,
            counter: Counter::new(engine, &NO_PROBES, &direct.tuning, task, probing),
            arrivals: 0,
            ends: Ends { overload, warm_up, first_half, run },
        }
    }

    /// A run may be stepped beyond its end, and then counts nothing more.
    pub fn has_ended(&self) -> bool {
        self.arrivals >= self.ends.run
    }

    fn is_counting(&self) -> bool {
        (self.ends.warm_up..self.ends.run).contains(&self.arrivals)
    }

    /// Answers the waiting request, and goes on to the next.
    pub fn answer(&mut self, call: Option<Call>) {
        let (request, state) = (self.request, self.simulation.state());
        if self.is_counting() {
            self.counter.before(request, &state.room, &state.counts);
            match call {
                Some(call) => self.counter.carried(request, call.path()),
                None => self.counter.refused(request, &state.room),
            }
        }
        self.simulation.answer::<AnyRules>(request, call);
        if is_poisson(request) {
            self.arrivals += 1;
            if self.arrivals == self.ends.overload {
                self.simulation.clock_mut().set_load_factor(1.0);
            } else if self.arrivals == self.ends.first_half {
                self.counter.end_first_half();
            }
        }
        self.request = next(&mut self.simulation);
    }

    pub fn tally(self) -> Tally {
        self.counter.tally()
    }
}

fn next(simulation: &mut Simulation<&Engine, OrderedClock>) -> Request {
    simulation.advance::<AnyRules>().expect("drawn requests never end")
}

fn is_poisson(request: Request) -> bool {
    matches!(request.origin, Origin::Poisson | Origin::Void)
}

/// A whole run under the network's policy.
pub fn follow(direct: &Direct, task: &Task, stream: &mut Stream, stop: &Stop) -> Result<Tally> {
    let (mut run, probes) = (OrderedRun::new(direct, task, stream), &direct.probes);
    while !run.has_ended() {
        // Probes come at random, since a fixed period could fall in step with a rule that counts.
        if run.is_counting() && is_poisson(run.request) && stream.below(probes.period) == 0 {
            let state = run.simulation.state();
            for &class in &probes.classes {
                let call = run.simulation.probe(class, stream);
                run.counter.count_probe(class, call, &state.room, &state.counts);
            }
        }
        let call = run.simulation.decide::<AnyRules>(run.request);
        run.answer(call);
        direct.engine.check(stop)?;
    }
    Ok(run.tally())
}
