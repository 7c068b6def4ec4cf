//! States of a network: stationary samples, and the most likely one that blocks a class.

use std::sync::Arc;

use lossnet_core::ProductForm;
use lossnet_core::stationary::{self, published::fit::Fit};
use numpy::{IntoPyArray, PyArray1, PyReadwriteArray2};
use pyo3::prelude::*;

use crate::network::Network;
use crate::wait::wait;
use crate::{InputError, raise};

/// Fills each row with a state.
#[pyfunction]
pub fn sample_states(
    py: Python<'_>,
    network: &Network,
    mut rows: PyReadwriteArray2<i64>,
    seed: u64,
    threads: usize,
) -> PyResult<()> {
    let rows = rows.as_slice_mut()?;
    let network = Arc::new(ProductForm::of(&network.0, "sampling states").map_err(raise)?);
    let work = |stop: &_| stationary::sample(&network, rows, seed, stop);
    wait(py, threads, work, |_| Ok(()))?.map_err(raise)
}

#[pyfunction]
pub fn most_likely_blocking_state<'py>(
    py: Python<'py>,
    network: &Network,
    index: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    if index >= network.0.classes() {
        return Err(InputError::new_err("there is no such class"));
    }
    let network = ProductForm::of(&network.0, "the most likely blocking state").map_err(raise)?;
    let work = |stop: &_| stationary::most_likely_blocking_state(&network, index, stop);
    Ok(wait(py, 1, work, |_| Ok(()))?.map_err(raise)?.into_pyarray(py))
}

/// The scale, mean and variance of the normal curve that matches a Poisson law at `calls`.
#[pyfunction]
pub fn gaussian_fit(load: f64, calls: f64) -> (f64, f64, f64) {
    let fit = Fit::new(load.ln(), calls.max(0.0));
    (fit.ln_scale.exp(), fit.mean, fit.variance)
}
