//! The core's errors as Python exceptions.

use lossnet_core::Error;
use lossnet_core::error::Piece;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

pyo3::import_exception!(lossnet, InputError);
pyo3::import_exception!(lossnet, MethodError);

/// The exception numbers its classes and links. So that `named_errors` can name them, it carries
/// `_pieces`: strings, and pairs of "class" or "link" and a number. If a user's rule has failed,
/// the pieces describe the request, and `_rule_failure` is the cause as far as the core knows it.
pub fn raise(error: Error) -> PyErr {
    let text = error.to_string();
    let (exception, message, rule_failure) = match error {
        Error::Input(message) => (InputError::new_err(text), message, None),
        Error::Method(message) => (MethodError::new_err(text), message, None),
        Error::RuleFailed { request, cause } => (InputError::new_err(text), request, Some(cause)),
        Error::Stopped => return MethodError::new_err(text),
    };
    Python::attach(|py| {
        let convert = |piece: Piece| match piece {
            Piece::Text(text) => text.into_py_any(py),
            Piece::Class(class) => ("class", class).into_py_any(py),
            Piece::Link(link) => ("link", link).into_py_any(py),
        };
        let pieces = message.0.into_iter().map(convert).collect::<PyResult<Vec<_>>>()?;
        exception.value(py).setattr("_pieces", pieces)?;
        exception.value(py).setattr("_rule_failure", rule_failure)
    })
    .err()
    .unwrap_or(exception)
}
