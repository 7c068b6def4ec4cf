//! Python bindings: they convert, release the GIL and map errors.

mod errors;
mod gym;
mod interference;
mod link;
mod log;
mod network;
mod outcome;
mod rule;
mod solver;
mod states;
mod trace;
mod wait;

use pyo3::prelude::*;

use crate::errors::{InputError, raise};

/// The cores that the process may use, heeding its affinity and its container's quota.
#[pyfunction]
fn available_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The instruction set that the vector kernels use.
#[pyfunction]
fn vector_path() -> &'static str {
    lossnet_core::lanes::Path::current().name()
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("SOURCE_HASH", env!("LOSSNET_SOURCE_HASH"))?;
    module.add_function(wrap_pyfunction!(vector_path, module)?)?;
    module.add_class::<network::Network>()?;
    module.add_class::<gym::Interface>()?;
    module.add_class::<gym::Environments>()?;
    module.add_class::<solver::Solver>()?;
    module.add_function(wrap_pyfunction!(available_threads, module)?)?;
    module.add_function(wrap_pyfunction!(link::link_occupancy, module)?)?;
    module.add_function(wrap_pyfunction!(states::sample_states, module)?)?;
    module.add_function(wrap_pyfunction!(states::most_likely_blocking_state, module)?)?;
    module.add_function(wrap_pyfunction!(states::gaussian_fit, module)?)?;
    module.add_function(wrap_pyfunction!(trace::trace, module)?)?;
    Ok(())
}
