//! An agent against the network's own policy, on the same requests.
//!
//! An agent is quick only on many requests at once. So all the runs of a round are one task, and
//! are stepped together.

use std::sync::Arc;

use rayon::prelude::*;

use super::interface::Interface;
use crate::calls::direct::{Options, OrderedRun, Tally, Task, Tuning};
use crate::calls::policy::AnyRules;
use crate::calls::race::Race;
use crate::model::{Parameters, Policy, Request, UserRule};
use crate::random::Stream;
use crate::run::{Estimator, Findings, Need, Setup, Stop};
use crate::{Network, Result};

/// The runs of a round. Fewer would waste calls of the agent, and more would waste its decisions
/// on warm-ups when a first round is enough.
const FEWEST_RUNS: u64 = 64;
const MOST_RUNS: usize = 256;
/// Nominal seconds for one of an agent's decisions, as for a small neural network.
const DECISION_COST: f64 = 2e-6;
/// A thread is woken only to write so many numbers of observations.
const NUMBERS_PER_THREAD: usize = 1 << 18;

pub trait Agent: Send + Sync + 'static {
    /// An action for each of so many `rows` of observations and masks.
    fn act(&self, rows: usize, observations: Vec<f32>, masks: Vec<bool>) -> Result<Vec<i64>>;
}

/// Stands for the agent in its network, so that no bound or proof assumes anything of its answers.
#[derive(Debug)]
struct StandIn;

impl UserRule for StandIn {
    fn answer(&self, _: &mut Request) -> std::result::Result<[i64; 2], String> {
        unreachable!("only the ordered clock asks a rule that needs history")
    }

    /// An agent may remember the requests that it has seen.
    fn parameters(&self) -> Parameters {
        Parameters { memory: 1, ..Parameters::default() }
    }

    fn cost(&self) -> f64 {
        DECISION_COST
    }
}

pub struct AgentRace<A> {
    race: Race,
    interface: Arc<Interface>,
    agent: A,
}

impl<A: Agent> AgentRace<A> {
    /// The setup's network must be that of the `interface`.
    pub fn new(setup: Setup, interface: Arc<Interface>, agent: A) -> Result<Self> {
        let policy = Policy { rule: Some(Arc::new(StandIn)), ..Policy::default() };
        let rival = Arc::new(Network::clone(setup.network).with_policy(policy)?);
        // Runs are as short as they may be, so that more work comes as more rows.
        let tuning = Tuning {
            runs: FEWEST_RUNS,
            most_tasks: MOST_RUNS.min(interface.most_rows()) as u64,
            long_task: 0.0,
            ..Tuning::default()
        };
        let race = Race::new(setup, &[rival], &Options { tuning, ..Options::default() })?;
        Ok(Self { race, interface, agent })
    }

    /// Steps the runs until the last has ended, so that each keeps its row.
    fn follow_agent(&self, runs: &mut [OrderedRun], stop: &Stop) -> Result<()> {
        let (interface, rows) = (&*self.interface, runs.len());
        let (length, count) = (interface.observation_length(), interface.action_count);
        let share = NUMBERS_PER_THREAD.div_ceil(length + count);
        while !runs.iter().all(OrderedRun::has_ended) {
            stop.check()?;
            let (mut observations, mut masks) =
                (vec![0.0; rows * length], vec![false; rows * count]);
            let views = (&*runs, observations.par_chunks_mut(length), masks.par_chunks_mut(count));
            views.into_par_iter().with_min_len(share).for_each(|(run, observation, mask)| {
                interface.show::<AnyRules, _>(
                    &run.simulation,
                    run.request.class,
                    observation,
                    mask,
                );
            });
            let actions = self.agent.act(rows, observations, masks)?;
            interface.check_actions(&actions, rows)?;
            for (run, action) in runs.iter_mut().zip(actions) {
                let class = run.request.class;
                let call =
                    interface.call::<AnyRules, _>(&mut run.simulation, class, action as usize);
                run.answer(call);
            }
        }
        Ok(())
    }
}

impl<A: Agent> Estimator for AgentRace<A> {
    type Task = Vec<Task>;
    /// Per run, the policy's tally and the agent's.
    type Tally = Vec<Vec<Tally>>;

    fn plan(&mut self, need: &Need) -> Result<Vec<Vec<Task>>> {
        Ok(Some(self.race.plan(need)?).into_iter().filter(|runs| !runs.is_empty()).collect())
    }

    fn run(&self, tasks: &Vec<Task>, mut stream: Stream, stop: &Stop) -> Result<Self::Tally> {
        let own = self.race.first();
        let streams: Vec<_> = tasks.iter().map(|_| Stream::new(stream.bits(), 0)).collect();
        let start = |(task, stream): (_, &Stream)| OrderedRun::new(own, task, &mut stream.clone());
        let mut runs: Vec<_> = tasks.iter().zip(&streams).map(start).collect();
        self.follow_agent(&mut runs, stop)?;
        let paired = |(task, stream, run): (_, _, OrderedRun)| {
            Ok(vec![own.run(task, stream, stop)?, run.tally()])
        };
        (tasks, streams, runs).into_par_iter().map(paired).collect()
    }

    fn merge(&mut self, tasks: &Vec<Task>, tallies: Self::Tally) {
        tasks.iter().zip(tallies).for_each(|(task, pair)| self.race.merge(task, pair));
    }

    fn finish(&self) -> Findings {
        self.race.finish()
    }
}
