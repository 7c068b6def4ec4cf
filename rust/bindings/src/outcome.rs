//! The outcome of a run, as a Python dictionary.

use std::sync::Arc;

use lossnet_core::Network;
use lossnet_core::run::{Ending, Measure, Outcome};
use lossnet_core::stats::Estimate;
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// `networks` are the outcome's own, and then those of its rivals.
pub fn to_dict<'py>(
    py: Python<'py>,
    outcome: Outcome,
    networks: &[Arc<Network>],
) -> PyResult<Bound<'py, PyDict>> {
    let fields = PyDict::new(py);
    if !outcome.rivals.is_empty() {
        let alone =
            |own: &Outcome| Outcome { rivals: Vec::new(), ending: outcome.ending, ..own.clone() };
        let entrants = [&outcome].into_iter().chain(outcome.rivals.iter().map(|rival| &rival.0));
        let race =
            entrants.zip(networks.chunks(1)).map(|(own, network)| to_dict(py, alone(own), network));
        fields.set_item("race", race.collect::<PyResult<Vec<_>>>()?)?;
        let ratios =
            || [Estimate::exact(0.0)].into_iter().chain(outcome.rivals.iter().map(|rival| rival.1));
        fields.set_item("ratio", PyArray1::from_iter(py, ratios().map(|ratio| ratio.value())))?;
        fields.set_item(
            "ratio_stderr",
            PyArray1::from_iter(py, ratios().map(|ratio| ratio.stderr())),
        )?;
        fields.set_item(
            "ratio_reliable",
            PyArray1::from_iter(py, ratios().map(|r| r.doubt.is_none())),
        )?;
    }
    fields.set_item("blame", outcome.blame(&networks[0]).map(|shares| shares.into_pyarray(py)))?;
    let findings = outcome.findings;
    let column =
        |part: fn(&Estimate) -> f64| PyArray1::from_iter(py, findings.blocking.iter().map(part));
    let doubts = findings.blocking.iter().enumerate();
    let doubts = doubts.filter_map(|(class, estimate)| Some((class, estimate.doubt?.reason)));
    let diagnostics = findings.measures.into_iter().map(|(name, measure)| match measure {
        Measure::Single(value) => (name, vec![value].into_pyarray(py)),
        Measure::PerClass(values) | Measure::PerLink(values) => (name, values.into_pyarray(py)),
    });
    let forecast = if let Ending::OutOfReach(seconds) = outcome.ending { seconds } else { 0.0 };
    let [calls, bandwidth] =
        outcome.overall.map(|sum| (sum.ln_value, sum.ln_stderr, sum.doubt.map(|d| d.reason)));

    fields.set_item("log_blocking", column(|estimate| estimate.ln_value))?;
    fields.set_item("log_stderr", column(|estimate| estimate.ln_stderr))?;
    let ln_time = findings.ln_time_congestion.map(|logs| logs.into_pyarray(py));
    fields.set_item("log_time_congestion", ln_time)?;
    fields.set_item("doubts", doubts.collect::<Vec<_>>())?;
    fields.set_item("overall", calls)?;
    fields.set_item("overall_bandwidth", bandwidth)?;
    fields.set_item("path_shares", findings.path_shares.map(|shares| shares.into_pyarray(py)))?;
    fields.set_item("converged", outcome.converged)?;
    fields.set_item("stopped", outcome.ending == Ending::Stopped)?;
    fields.set_item("forecast", forecast)?;
    fields.set_item("samples", findings.samples)?;
    fields.set_item("notes", findings.notes)?;
    fields.set_item("explanation", findings.explanation)?;
    fields.set_item("diagnostics", diagnostics.collect::<Vec<_>>())?;
    Ok(fields)
}
