//! Requests to an empty network, and their answers.

use lossnet_core::calls::{self, Answered, Requests, Times};
use numpy::{PyArray1, PyReadonlyArray1 as Array};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::network::Network;
use crate::raise;
use crate::wait::wait;

#[derive(FromPyObject)]
pub enum Asked<'py> {
    Count(usize),
    Table { classes: Array<'py, i64>, time: Array<'py, f64>, leaves: Array<'py, f64> },
}

/// The columns of the trace, and the exception to raise if a user's rule failed on its last request.
#[pyfunction]
pub fn trace<'py>(
    py: Python<'py>,
    network: &Network,
    requests: Asked<'py>,
    seed: u64,
) -> PyResult<(Bound<'py, PyDict>, Option<PyErr>)> {
    let requests = match requests {
        Asked::Count(count) => Requests::Drawn(count),
        Asked::Table { classes, time, leaves } => {
            let times = time.as_array().into_iter().zip(leaves.as_array());
            let times = times.map(|(&arrives, &leaves)| Times { arrives, leaves });
            Requests::Replayed(classes.as_array().iter().map(|&k| k as usize).zip(times).collect())
        }
    };
    let network = &network.0;
    let work = |stop: &_| calls::trace(network, requests, seed, stop);
    let trace = wait(py, 1, work, |_| Ok(()))?.map_err(raise)?;
    let (columns, all) = (PyDict::new(py), || trace.answers.iter());
    let rank =
        |a: &Answered| a.call.map_or(-1, |c| (c.path() - network.paths(a.class).start) as i64);
    let channel = |answer: &Answered| answer.call.map_or(-1, |c| i64::from(c.first_channel()));
    columns.set_item("time", PyArray1::from_iter(py, all().map(|answer| answer.times.arrives)))?;
    columns.set_item("leaves", PyArray1::from_iter(py, all().map(|answer| answer.times.leaves)))?;
    columns
        .set_item("classes", PyArray1::from_iter(py, all().map(|answer| answer.class as i64)))?;
    columns.set_item("path", PyArray1::from_iter(py, all().map(rank)))?;
    columns.set_item("channel", PyArray1::from_iter(py, all().map(channel)))?;
    if network.interference().is_some() {
        let noise = all().map(|answer| answer.noise.unwrap_or(f64::NAN));
        columns.set_item("noise", PyArray1::from_iter(py, noise))?;
    }
    Ok((columns, trace.failure.map(raise)))
}
