//! A run of the driver, as a Python object.

use std::sync::{Arc, RwLock};

use lossnet_core::run::{Ending, Goal, Measure, Run, Setup, Stop};
use lossnet_core::stats::Estimate;
use lossnet_core::{Error, Result, methods};
use numpy::{IntoPyArray, PyReadonlyArray1 as Array};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::network::Network;
use crate::raise;
use crate::wait::wait;

const UNPOISONED: &str = "an earlier call panicked";

#[pyclass(frozen, module = "lossnet._core")]
pub struct Solver {
    network: Arc<lossnet_core::Network>,
    method: (String, String),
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
                let (network, goal) = (self.network.clone(), self.goal.clone());
                let prepare = |setup: Setup| methods::prepare(name, options, setup);
                empty.insert(Run::new(network, prepare, goal, self.seed, stop)?)
            }
        })
    }

    /// Acts on the run while `tick(progress)` returns true. Gives `None` if it was stopped.
    fn watch<T: Send>(
        &self,
        threads: usize,
        tick: &Bound<'_, PyAny>,
        act: impl FnOnce(&mut Run, &Stop) -> Result<T> + Send,
    ) -> PyResult<Option<T>> {
        let report = |stop: &Stop| {
            if !tick.call1((stop.progress(),))?.is_truthy()? {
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
    fn new(
        network: &Network,
        method: (String, String),
        tolerance: (Array<f64>, Array<f64>, Array<bool>),
        samples: Option<u64>,
        is_timed: bool,
        seed: u64,
    ) -> Self {
        let (rtol, atol) = (tolerance.0.as_array().to_vec(), tolerance.1.as_array().to_vec());
        let goal = Goal { rtol, atol, asked: tolerance.2.as_array().to_vec(), samples, is_timed };
        Self { network: network.0.clone(), method, goal, seed, run: RwLock::new(None) }
    }

    /// Does all the work here.
    fn complete(&self, threads: usize, tick: &Bound<'_, PyAny>) -> PyResult<()> {
        self.watch(threads, tick, Run::complete).map(drop)
    }

    /// The next round's tasks for remote workers, and the progress so far. No tasks end the run.
    fn next_round(&self, threads: usize, tick: &Bound<'_, PyAny>) -> PyResult<(Vec<Vec<u8>>, f64)> {
        let plan = |run: &mut Run, stop: &Stop| {
            let tasks = if run.advance(stop)? { run.export()? } else { Vec::new() };
            Ok((tasks, stop.progress()))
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
        let Some(outcome) = py.detach(read) else { return Ok(None) };
        let findings = outcome.findings;
        let column = |part: fn(&Estimate) -> f64| {
            findings.blocking.iter().map(part).collect::<Vec<_>>().into_pyarray(py)
        };
        let doubts = findings.blocking.iter().enumerate();
        let doubts = doubts.filter_map(|(class, estimate)| Some((class, estimate.doubt?.reason)));
        let diagnostics = findings.measures.into_iter().map(|(name, measure)| match measure {
            Measure::Single(value) => (name, vec![value].into_pyarray(py)),
            Measure::PerClass(values) | Measure::PerLink(values) => (name, values.into_pyarray(py)),
        });
        let forecast = if let Ending::OutOfReach(seconds) = outcome.ending { seconds } else { 0.0 };

        let fields = PyDict::new(py);
        fields.set_item("log_blocking", column(|estimate| estimate.ln_value))?;
        fields.set_item("log_stderr", column(|estimate| estimate.ln_stderr))?;
        fields.set_item("doubts", doubts.collect::<Vec<_>>())?;
        fields.set_item("log_overall", outcome.ln_overall)?;
        fields.set_item("blame", outcome.blame.map(|shares| shares.into_pyarray(py)))?;
        fields.set_item("converged", outcome.converged)?;
        fields.set_item("stopped", outcome.ending == Ending::Stopped)?;
        fields.set_item("forecast", forecast)?;
        fields.set_item("samples", findings.samples)?;
        fields.set_item("explanation", findings.explanation)?;
        fields.set_item("diagnostics", diagnostics.collect::<Vec<_>>())?;
        Ok(Some(fields))
    }
}
