//! A run of the driver, as a Python object.

use std::sync::{Arc, RwLock};

use lossnet_core::calls::gym::{self, AgentRace};
use lossnet_core::run::{Aim, Goal, Run, Setup, Stop, job};
use lossnet_core::stats::{Tolerance, Weighting};
use lossnet_core::{Error, Result, methods};
use numpy::PyReadonlyArray1 as Array;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::gym::{Agent, Interface};
use crate::network::Network;
use crate::outcome::to_dict;
use crate::raise;
use crate::wait::wait;

const UNPOISONED: &str = "an earlier call panicked";

#[pyclass(frozen, module = "lossnet._core")]
pub struct Solver {
    /// The network, and then its rivals in a race.
    networks: Vec<Arc<lossnet_core::Network>>,
    method: (String, String),
    /// If there is one, it is the only rival.
    agent: Option<(Arc<gym::Interface>, Agent)>,
    goal: Goal,
    seed: u64,
    /// Prepared on first use, so that preparing can be interrupted like any other work.
    run: RwLock<Option<Run>>,
}

impl Solver {
    fn with_run<T>(&self, stop: &Stop, act: impl FnOnce(&mut Run) -> Result<T>) -> Result<T> {
        let mut slot = self.run.write().expect(UNPOISONED);
        let (name, options) = &self.method;
        act(match &mut *slot {
            Some(run) => run,
            empty => {
                let (network, goal) = (self.networks[0].clone(), self.goal.clone());
                let prepare = |setup: Setup| match self.agent.clone() {
                    Some((interface, agent)) => Ok(job(AgentRace::new(setup, interface, agent)?)),
                    None => methods::prepare(name, options, setup, &self.networks[1..]),
                };
                empty.insert(Run::new(network, prepare, goal, self.seed, stop)?)
            }
        })
    }

    /// Acts on the run while `tick(progress, forecast)` returns true. Gives `None` if it was stopped.
    fn watch<T: Send>(
        &self,
        threads: usize,
        tick: &Bound<'_, PyAny>,
        act: impl FnOnce(&mut Run, &Stop) -> Result<T> + Send,
    ) -> PyResult<Option<T>> {
        let report = |stop: &Stop| {
            if !tick.call1((stop.progress(), stop.forecast()))?.is_truthy()? {
                stop.request();
            }
            Ok(())
        };
        match wait(tick.py(), threads, |stop| self.with_run(stop, |run| act(run, stop)), report)? {
            Err(Error::Stopped) => Ok(None),
            other => other.map(Some).map_err(raise),
        }
    }
}

#[pymethods]
impl Solver {
    /// `method` is a name and its options in JSON; `tolerance` is `rtol`, `atol` and the classes
    /// asked for.
    #[new]
    #[pyo3(signature = (network, method, tolerance, samples, is_timed, seed, until_overall, rivals=None, races_dropping=false))]
    #[allow(clippy::too_many_arguments)]
    fn new(
        network: &Network,
        method: (String, String),
        tolerance: (Array<f64>, Array<f64>, Array<bool>),
        samples: Option<u64>,
        is_timed: bool,
        seed: u64,
        until_overall: bool,
        rivals: Option<Vec<PyRef<Network>>>,
        races_dropping: bool,
    ) -> Self {
        let (rtol, atol) = (tolerance.0.as_array(), tolerance.1.as_array());
        let tolerances =
            rtol.iter().zip(atol).map(|(&rtol, &atol)| Tolerance { rtol, atol }).collect();
        let rivals = rivals.iter().flatten().map(|rival| rival.0.clone());
        let networks: Vec<_> = [network.0.clone()].into_iter().chain(rivals).collect();
        let is_for_overall = until_overall || networks.len() > 1;
        let asked = tolerance.2.as_array().iter().map(|&asked| asked || is_for_overall).collect();
        let aim = if is_for_overall { Aim::Overall } else { Aim::Classes }.with_samples(samples);
        let compared = if races_dropping { Weighting::Moves } else { Weighting::Calls };
        let goal = Goal { aim, tolerances, asked, is_timed, compared };
        Self { networks, method, agent: None, goal, seed, run: RwLock::new(None) }
    }

    /// A solver that races an `agent` against the network of its `interface`.
    #[staticmethod]
    fn for_agent(
        interface: &Interface,
        agent: Py<PyAny>,
        rtol: f64,
        samples: Option<u64>,
        is_timed: bool,
        seed: u64,
    ) -> Self {
        let network = &interface.0.engine.network;
        let goal = Goal {
            aim: Aim::Overall.with_samples(samples),
            tolerances: vec![Tolerance { rtol, atol: 0.0 }; network.classes()],
            asked: vec![true; network.classes()],
            is_timed,
            compared: Weighting::Calls,
        };
        Self {
            networks: vec![network.clone(); 2],
            method: Default::default(),
            agent: Some((interface.0.clone(), Agent(Arc::new(agent)))),
            goal,
            seed,
            run: RwLock::new(None),
        }
    }

    /// Does all the work here.
    fn complete(&self, threads: usize, tick: &Bound<'_, PyAny>) -> PyResult<()> {
        self.watch(threads, tick, Run::complete).map(drop)
    }

    /// The next round's tasks for remote workers, the progress and the forecast. No tasks end the run.
    fn next_round(
        &self,
        threads: usize,
        tick: &Bound<'_, PyAny>,
    ) -> PyResult<(Vec<Vec<u8>>, f64, f64)> {
        let plan = |run: &mut Run, stop: &Stop| {
            let tasks = if run.advance(stop)? { run.export()? } else { Vec::new() };
            Ok((tasks, stop.progress(), stop.forecast()))
        };
        Ok(self.watch(threads, tick, plan)?.unwrap_or_default())
    }

    /// Runs tasks of another solver that was made from the same arguments.
    fn work(&self, py: Python<'_>, tasks: Vec<Vec<u8>>) -> PyResult<Vec<Vec<u8>>> {
        let work = |stop: &Stop| {
            if self.run.read().expect(UNPOISONED).is_none() {
                self.with_run(stop, |_| Ok(()))?;
            }
            let run = self.run.read().expect(UNPOISONED);
            let run = run.as_ref().ok_or(Error::Stopped)?;
            tasks.iter().map(|task| run.run_exported(task, stop)).collect::<Result<_>>()
        };
        wait(py, 1, work, |_| Ok(()))?.map_err(raise)
    }

    /// Merges the next tallies of the round.
    fn merge(&self, py: Python<'_>, tallies: Vec<Vec<u8>>) -> PyResult<()> {
        let merge = |run: &mut Run| tallies.iter().try_for_each(|tally| run.import(tally));
        py.detach(|| self.with_run(&Stop::default(), merge)).map_err(raise)
    }

    /// The answer so far, or `None` if the method was stopped while it was being prepared.
    fn outcome<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        let read = || self.run.read().expect(UNPOISONED).as_ref().map(Run::outcome);
        py.detach(read).map(|outcome| to_dict(py, outcome, &self.networks)).transpose()
    }
}
