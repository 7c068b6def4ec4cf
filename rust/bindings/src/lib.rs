//! Python bindings: they convert, release the GIL and map errors.

mod link;
mod network;
mod outcome;
mod rule;
mod solver;
mod states;
mod trace;
mod wait;

use lossnet_core::Error;
use pyo3::prelude::*;

pyo3::import_exception!(lossnet, InputError);
pyo3::import_exception!(lossnet, MethodError);

fn raise(error: Error) -> PyErr {
    match error {
        Error::Input(message) => InputError::new_err(message),
        other => MethodError::new_err(other.to_string()),
    }
}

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
    module.add_function(wrap_pyfunction!(vector_path, module)?)?;
    module.add_class::<network::Network>()?;
    module.add_class::<solver::Solver>()?;
    module.add_function(wrap_pyfunction!(available_threads, module)?)?;
    module.add_function(wrap_pyfunction!(link::link_occupancy, module)?)?;
    module.add_function(wrap_pyfunction!(states::sample_states, module)?)?;
    module.add_function(wrap_pyfunction!(states::most_likely_blocking_state, module)?)?;
    module.add_function(wrap_pyfunction!(states::gaussian_fit, module)?)?;
    module.add_function(wrap_pyfunction!(trace::trace, module)?)?;
    Ok(())
}
