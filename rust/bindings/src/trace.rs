//! The first requests to a network, and their answers.

use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::network::Network;
use crate::raise;
use crate::wait::wait;

#[pyfunction]
pub fn trace<'py>(
    py: Python<'py>,
    network: &Network,
    requests: usize,
    seed: u64,
) -> PyResult<Bound<'py, PyDict>> {
    let work = |stop: &_| lossnet_core::calls::trace(&network.0, requests, seed, stop);
    let answers = wait(py, 1, work, |_| Ok(()))?.map_err(raise)?;
    let (fields, all) = (PyDict::new(py), || answers.iter());
    let places =
        || all().map(|a| a.place.map_or([-1; 2], |(path, first)| [path as i64, first.into()]));
    fields.set_item("time", PyArray1::from_iter(py, all().map(|answer| answer.time)))?;
    fields.set_item("class", PyArray1::from_iter(py, all().map(|answer| answer.class as i64)))?;
    fields.set_item("path", PyArray1::from_iter(py, places().map(|place| place[0])))?;
    fields.set_item("channel", PyArray1::from_iter(py, places().map(|place| place[1])))?;
    fields.set_item("leaves", PyArray1::from_iter(py, all().map(|answer| answer.leaves)))?;
    Ok(fields)
}
