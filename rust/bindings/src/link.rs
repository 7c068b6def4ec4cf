//! One link's occupancy, for `lossnet.analytic`.

use lossnet_core::model::MAX_UNITS;
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::InputError;

/// The natural log of the probability of each occupancy from 0 to `capacity`.
#[pyfunction]
pub fn link_occupancy(
    py: Python<'_>,
    capacity: u32,
    loads: Vec<f64>,
    widths: Vec<u32>,
) -> PyResult<Bound<'_, PyArray1<f64>>> {
    let is_valid = |load: &f64| (0.0..1e100).contains(load);
    if capacity > MAX_UNITS || loads.len() != widths.len() || !loads.iter().all(is_valid) {
        return Err(InputError::new_err("the capacity, loads or widths are out of range"));
    }
    let classes: Vec<_> = loads.into_iter().zip(widths).collect();
    Ok(py.detach(|| lossnet_core::exact::link_occupancy(capacity, &classes)).into_pyarray(py))
}
