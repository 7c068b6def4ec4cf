//! The outcome of a run, as a Python dictionary.

use std::sync::Arc;

use lossnet_core::Network;
use lossnet_core::run::{Ending, Measure, Outcome};
use lossnet_core::stats::{Estimate, Reason};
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
    let figures = PyDict::new(py);
    let reported = outcome.figures(&networks[0]);
    for (figure, values) in reported.values() {
        figures.set_item(figure.name, PyArray1::from_slice(py, values))?;
    }
    for (figure, estimate) in reported.estimates() {
        figures.set_item(figure.name, with_doubt(estimate))?;
    }
    let findings = outcome.findings;
    let column =
        |part: fn(&Estimate) -> f64| PyArray1::from_iter(py, findings.blocking.iter().map(part));
    let diagnostics = PyDict::new(py);
    for (name, measure) in findings.measures {
        match measure {
            Measure::Single(value) => diagnostics.set_item(name, value)?,
            Measure::PerClass(values) | Measure::PerLink(values) => {
                diagnostics.set_item(name, values.into_pyarray(py))?;
            }
        }
    }
    let forecast = if let Ending::OutOfReach(seconds) = outcome.ending { seconds } else { 0.0 };

    fields.set_item("log_blocking", column(|estimate| estimate.ln_value))?;
    fields.set_item("log_stderr", column(|estimate| estimate.ln_stderr))?;
    fields.set_item("doubts", doubted_classes(&findings.blocking))?;
    fields.set_item("overall", with_doubt(&outcome.overall.calls))?;
    fields.set_item("overall_bandwidth", with_doubt(&outcome.overall.bandwidth))?;
    fields.set_item("figures", figures)?;
    fields.set_item("converged", outcome.converged)?;
    fields.set_item("stopped", outcome.ending == Ending::Stopped)?;
    fields.set_item("forecast", forecast)?;
    fields.set_item("samples", findings.samples)?;
    fields.set_item("notes", findings.notes.iter().map(ToString::to_string).collect::<Vec<_>>())?;
    fields.set_item("explanation", findings.explanation)?;
    fields.set_item("diagnostics", diagnostics)?;
    Ok(fields)
}

/// The logs of the value and of its error, and the text of any doubt.
fn with_doubt(estimate: &Estimate) -> (f64, f64, Option<String>) {
    (estimate.ln_value, estimate.ln_stderr, estimate.doubt.map(|doubt| doubt.reason.to_string()))
}

/// The text of each reason for doubt, with the classes that have it.
fn doubted_classes(blocking: &[Estimate]) -> Vec<(String, Vec<usize>)> {
    let mut groups: Vec<(Reason, Vec<usize>)> = Vec::new();
    for (class, estimate) in blocking.iter().enumerate() {
        let Some(doubt) = estimate.doubt else { continue };
        match groups.iter_mut().find(|(reason, _)| *reason == doubt.reason) {
            Some((_, classes)) => classes.push(class),
            None => groups.push((doubt.reason, vec![class])),
        }
    }
    groups.into_iter().map(|(reason, classes)| (reason.to_string(), classes)).collect()
}
