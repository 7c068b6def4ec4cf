//! Runs of one network that the caller steps together, for training an agent.

use std::sync::Arc;

use rayon::prelude::*;

use super::interface::Interface;
use crate::Result;
use crate::calls::engine::{Engine, OrderedClock, Origin, Request, Simulation};
use crate::calls::policy::{AnyRules, Rules, with_rules};
use crate::calls::trace::seeded;
use crate::run::Stop;

/// A thread is woken only for so many nominal seconds of steps, as waking it takes a fraction of that.
const LEAST_PER_THREAD: f64 = 1e-4;
/// Nominal seconds to write one number of an observation or a mask.
const NUMBER_COST: f64 = 2e-10;
/// So many environments draw their next requests together, whose paths then come into the cache
/// together. Their states are still there when they are shown.
const BLOCK: usize = 16;

#[derive(Debug, Clone)]
pub struct Environments {
    interface: Arc<Interface>,
    all: Vec<Environment>,
}

#[derive(Debug, Clone)]
struct Environment {
    simulation: Simulation<Arc<Engine>, OrderedClock>,
    /// The request that waits for an answer. It is never void.
    request: Request,
}

/// What an agent is shown, with a row for each environment. All must be zero or false at first.
pub struct Views<'a> {
    pub observations: &'a mut [f32],
    pub masks: &'a mut [bool],
    /// The class of each waiting request.
    pub classes: &'a mut [i64],
}

/// The next request that is not void.
#[inline(always)]
fn next<R: Rules>(simulation: &mut Simulation<Arc<Engine>, OrderedClock>) -> Request {
    loop {
        let request = simulation.advance::<R>().expect("drawn requests never end");
        if request.origin != Origin::Void {
            return request;
        }
        simulation.answer::<R>(request, None);
    }
}

impl Environments {
    /// The requests that the network's own policy answers before an agent's first. Those that calls
    /// in progress bring are extra, since they make no time pass.
    pub fn warm_up(interface: &Interface) -> Result<u64> {
        let (engine, network) = (&interface.engine, &interface.engine.network);
        let carried = (0..network.classes()).filter(|&class| network.is_carried(class));
        let share = OrderedClock::arrivals_of(network, carried).rate
            / OrderedClock::all_arrivals(network)?.rate;
        // The engine counts only the arrivals of classes that ever fit.
        Ok(if share > 0.0 { (engine.warm_up()? as f64 / share) as u64 } else { 0 })
    }

    /// An environment for each seed, which meets the requests of that seed's trace. Each is warmed
    /// up on the current thread pool.
    pub fn new(interface: Arc<Interface>, seeds: &[u64], stop: &Stop) -> Result<Self> {
        interface.check_rows(seeds.len())?;
        let (engine, warm_up) = (&interface.engine, Self::warm_up(&interface)?);
        let arrivals = OrderedClock::all_arrivals(&engine.network)?;
        let warmed = |&seed: &u64| {
            let mut simulation = seeded(engine.clone(), arrivals.clone(), seed);
            let mut request = next::<AnyRules>(&mut simulation);
            let mut left = warm_up;
            while left > 0 {
                left -= u64::from(request.origin == Origin::Poisson);
                let call = simulation.decide::<AnyRules>(request);
                simulation.answer::<AnyRules>(request, call);
                engine.check(stop)?;
                request = next::<AnyRules>(&mut simulation);
            }
            Ok(Environment { simulation, request })
        };
        let all = seeds.par_iter().map(warmed).collect::<Result<_>>()?;
        Ok(Self { interface, all })
    }

    pub fn interface(&self) -> &Arc<Interface> {
        &self.interface
    }

    pub fn rows(&self) -> usize {
        self.all.len()
    }

    /// The most threads that a step gains from.
    pub fn useful_threads(&self) -> usize {
        let (interface, engine) = (&self.interface, &self.interface.engine);
        let candidates = engine.network.path_count() as f64 / engine.network.classes() as f64;
        let numbers = (interface.observation_length() + interface.action_count) as f64;
        let seconds = (2.0 + candidates) * engine.event_cost + numbers * NUMBER_COST;
        ((seconds * self.rows() as f64 / LEAST_PER_THREAD) as usize).clamp(1, self.rows().max(1))
    }

    /// Shows the waiting requests.
    pub fn show(&self, views: Views) {
        let interface = &*self.interface;
        let observations = views.observations.chunks_mut(interface.observation_length());
        let masks = views.masks.chunks_mut(interface.action_count);
        for (own, observation, mask, class) in
            itertools::izip!(&self.all, observations, masks, views.classes)
        {
            interface.show::<AnyRules, _>(&own.simulation, own.request.class, observation, mask);
            *class = own.request.class as i64;
        }
    }

    /// Answers each waiting request, sets its reward to 1 or -1, and shows the next. If an action
    /// is out of range, nothing changes. With over one of `threads`, it uses the current pool.
    pub fn step(
        &mut self,
        actions: &[i64],
        rewards: &mut [f64],
        views: Views,
        threads: usize,
    ) -> Result<()> {
        let interface = &*self.interface;
        interface.check_actions(actions, self.all.len())?;
        if threads <= 1 {
            step_each(interface, &mut self.all, actions, rewards, views);
            return Ok(());
        }
        let rows = self.all.len().div_ceil(threads);
        let shares = (
            self.all.par_chunks_mut(rows),
            actions.par_chunks(rows),
            rewards.par_chunks_mut(rows),
            views.observations.par_chunks_mut(rows * interface.observation_length()),
            views.masks.par_chunks_mut(rows * interface.action_count),
            views.classes.par_chunks_mut(rows),
        );
        shares.into_par_iter().for_each(|(all, actions, rewards, observations, masks, classes)| {
            step_each(interface, all, actions, rewards, Views { observations, masks, classes });
        });
        Ok(())
    }
}

fn step_each(
    interface: &Interface,
    all: &mut [Environment],
    actions: &[i64],
    rewards: &mut [f64],
    views: Views,
) {
    let (length, count) = (interface.observation_length(), interface.action_count);
    let paths = &interface.engine.paths;
    for (block, start) in all.chunks_mut(BLOCK).zip((0..).step_by(BLOCK)) {
        with_rules!(paths, R => {
            for (index, Environment { simulation, request }) in block.iter_mut().enumerate() {
                let action = actions[start + index] as usize;
                let call = interface.call::<R, _>(simulation, request.class, action);
                rewards[start + index] = if call.is_some() { 1.0 } else { -1.0 };
                simulation.answer::<R>(*request, call);
                *request = next::<R>(simulation);
            }
            let mut touched = 0;
            for own in block.iter() {
                touched ^= paths.touch_all(own.request.class);
            }
            std::hint::black_box(touched);
            for (index, Environment { simulation, request }) in block.iter().enumerate() {
                let row = start + index;
                views.classes[row] = request.class as i64;
                let observation = &mut views.observations[row * length..][..length];
                let mask = &mut views.masks[row * count..][..count];
                interface.show::<R, _>(simulation, request.class, observation, mask);
            }
        });
    }
}
