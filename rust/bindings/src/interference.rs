//! The core's interference, from Python's `Noise`.

use lossnet_core::model::{Budget, Coupling, Interference, Measure};
use numpy::PyReadonlyArray2 as Table;
use pyo3::prelude::*;

#[derive(FromPyObject)]
pub struct Noise<'py> {
    is_signal_to_noise: bool,
    neighbours: Vec<Vec<usize>>,
    couplings: Table<'py, f64>,
    budgets: Table<'py, f64>,
    guard: u32,
    recheck: bool,
    every_place: bool,
}

/// A number that a row lacks is NaN, which the core refuses.
fn rows<const N: usize>(table: &Table<f64>) -> impl Iterator<Item = [f64; N]> {
    let table = table.as_array();
    let cell = move |row, column| table.get((row, column)).copied().unwrap_or(f64::NAN);
    (0..table.nrows()).map(move |row| std::array::from_fn(|column| cell(row, column)))
}

impl From<Noise<'_>> for Interference {
    fn from(noise: Noise) -> Self {
        let coupling = |[crosstalk, cross_phase]: [f64; 2]| Coupling { crosstalk, cross_phase };
        let budget = |[alone, admitted, limit]: [f64; 3]| Budget { alone, admitted, limit };
        Self {
            measure: if noise.is_signal_to_noise {
                Measure::SignalToNoise
            } else {
                Measure::Crosstalk
            },
            couplings: rows(&noise.couplings).map(coupling).collect(),
            budgets: rows(&noise.budgets).map(budget).collect(),
            neighbours: noise.neighbours,
            guard: noise.guard,
            recheck: noise.recheck,
            every_place: noise.every_place,
        }
    }
}
