//! Environments that Python steps, and an agent that is written in Python.

use std::sync::Arc;

use lossnet_core::calls::gym::{self, Nodes, Views};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1 as Array};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::network::{Network, named, whole};
use crate::raise;
use crate::wait::{on_waiting_thread, started, wait};

#[pyclass(frozen, module = "lossnet._core")]
pub struct Interface(pub Arc<gym::Interface>);

#[pymethods]
impl Interface {
    /// `ends` has each class's lower and higher node in turn, and is empty if there are no `nodes`.
    #[new]
    fn new(
        network: &Network,
        observation: &str,
        actions: &str,
        nodes: usize,
        ends: Array<i64>,
    ) -> PyResult<Self> {
        let nodes = Nodes { count: nodes, ends: whole(&ends)?.as_chunks().0.to_vec() };
        let interface =
            gym::Interface::new(&network.0, named(observation)?, named(actions)?, nodes);
        Ok(Self(Arc::new(interface.map_err(raise)?)))
    }

    #[getter]
    fn observation_length(&self) -> usize {
        self.0.observation_length()
    }

    #[getter]
    fn action_count(&self) -> usize {
        self.0.action_count
    }

    /// Fails unless so many environments can be made. Gives the requests of a warm-up.
    fn warm_up(&self, rows: usize) -> PyResult<u64> {
        self.0.check_rows(rows).and_then(|()| gym::Environments::warm_up(&self.0)).map_err(raise)
    }
}

#[pyclass(module = "lossnet._core")]
pub struct Environments {
    all: gym::Environments,
    threads: usize,
    pool: Option<Pool>,
}

/// Threads that outlive a step, since starting them would take longer than most steps.
struct Pool {
    threads: ThreadPool,
    process: u32,
}

/// The observations, the masks and the classes of the waiting requests.
type Shown<'py> =
    (Bound<'py, PyArray2<f32>>, Bound<'py, PyArray2<bool>>, Bound<'py, PyArray1<i64>>);

/// New arrays, which `fill` writes without the GIL.
fn shown<'py>(
    py: Python<'py>,
    interface: &gym::Interface,
    rows: usize,
    fill: impl FnOnce(Views) -> lossnet_core::Result<()> + Send,
) -> PyResult<Shown<'py>> {
    let observations = PyArray2::zeros(py, [rows, interface.observation_length()], false);
    let masks = PyArray2::zeros(py, [rows, interface.action_count], false);
    let classes = PyArray1::zeros(py, rows, false);
    let mut borrowed = (observations.readwrite(), masks.readwrite(), classes.readwrite());
    let views = Views {
        observations: borrowed.0.as_slice_mut()?,
        masks: borrowed.1.as_slice_mut()?,
        classes: borrowed.2.as_slice_mut()?,
    };
    py.detach(|| fill(views)).map_err(raise)?;
    drop(borrowed);
    Ok((observations, masks, classes))
}

#[pymethods]
impl Environments {
    #[new]
    fn new(
        py: Python<'_>,
        interface: &Interface,
        seeds: Vec<u64>,
        threads: usize,
    ) -> PyResult<Self> {
        let warmed = |stop: &_| gym::Environments::new(interface.0.clone(), &seeds, stop);
        let all = wait(py, threads.min(seeds.len()), warmed, |_| Ok(()))?.map_err(raise)?;
        Ok(Self { threads: threads.min(all.useful_threads()), all, pool: None })
    }

    fn show<'py>(&self, py: Python<'py>) -> PyResult<Shown<'py>> {
        shown(py, self.all.interface(), self.all.rows(), |views| {
            self.all.show(views);
            Ok(())
        })
    }

    /// The rewards, and the next requests.
    fn step<'py>(
        &mut self,
        actions: Array<'py, i64>,
    ) -> PyResult<(Bound<'py, PyArray1<f64>>, Shown<'py>)> {
        let (py, actions, threads) = (actions.py(), actions.as_array().to_vec(), self.threads);
        if threads > 1 && self.pool.as_ref().is_none_or(|pool| pool.process != std::process::id()) {
            // A forked process has none of its parent's threads, so it must not touch their locks.
            std::mem::forget(self.pool.take());
            let threads = started(ThreadPoolBuilder::new().num_threads(threads))?;
            self.pool = Some(Pool { threads, process: std::process::id() });
        }
        let (interface, rows) = (self.all.interface().clone(), self.all.rows());
        let mut rewards = vec![0.0; rows];
        let shown = shown(py, &interface, rows, |views| {
            let step = || self.all.step(&actions, &mut rewards, views, threads);
            match &self.pool {
                Some(pool) => pool.threads.install(step),
                None => step(),
            }
        })?;
        Ok((rewards.into_pyarray(py), shown))
    }

    fn __deepcopy__(&self, _memo: &Bound<'_, PyAny>) -> Self {
        Self { all: self.all.clone(), threads: self.threads, pool: None }
    }
}

/// A Python function from observations and masks to an array of actions.
#[derive(Clone)]
pub struct Agent(pub Arc<Py<PyAny>>);

impl gym::Agent for Agent {
    fn act(
        &self,
        rows: usize,
        observations: Vec<f32>,
        masks: Vec<bool>,
    ) -> lossnet_core::Result<Vec<i64>> {
        let (function, lengths) = (self.0.clone(), [observations.len() / rows, masks.len() / rows]);
        on_waiting_thread(move |py| {
            let observations = observations.into_pyarray(py).reshape([rows, lengths[0]])?;
            let masks = masks.into_pyarray(py).reshape([rows, lengths[1]])?;
            let actions = function.bind(py).call1((observations, masks))?;
            Ok(actions.extract::<Array<i64>>()?.as_array().to_vec())
        })
    }
}
