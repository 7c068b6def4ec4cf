//! A user's own rule, as a compiled function or a Python one.

use std::sync::Arc;

use lossnet_core::model::{Request, UserRule};
use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;

use crate::wait::is_stopped;

/// `free` with its links and channels, `paths` with its candidates and hops, `widths`, and the two
/// numbers of the answer. It gives 1 unless it failed.
type Function =
    unsafe extern "C" fn(*const u8, i64, i64, *const i64, i64, i64, *const i64, *mut i64) -> i64;

#[derive(Debug)]
struct Compiled(usize);

#[derive(Debug)]
struct Interpreted(Py<PyAny>);

/// Refuses every call without asking once the work is stopped. The engine looks for a stop only
/// after many events, which a slow rule would take seconds over. The driver drops such work.
#[derive(Debug)]
struct UntilStopped<Rule>(Rule);

/// From the address of a [`Function`] that outlives the network, or a callable.
pub fn user_rule(rule: Bound<'_, PyAny>) -> PyResult<Arc<dyn UserRule>> {
    if rule.is_callable() {
        return Ok(Arc::new(UntilStopped(Interpreted(rule.unbind()))));
    }
    Ok(Arc::new(UntilStopped(Compiled(rule.extract::<std::num::NonZeroUsize>()?.get()))))
}

impl<Rule: UserRule> UserRule for UntilStopped<Rule> {
    fn answer(&self, request: &Request) -> Result<[i64; 2], String> {
        if is_stopped() { Ok([-1, -1]) } else { self.0.answer(request) }
    }

    fn cost(&self) -> f64 {
        self.0.cost()
    }
}

impl UserRule for Compiled {
    #[allow(unsafe_code)]
    fn answer(&self, request: &Request) -> Result<[i64; 2], String> {
        let Request { free, links, paths, widths } = *request;
        let (channels, candidates) = (free.len() / links, widths.len());
        let mut answer = [-1; 2];
        // SAFETY: only `policies.Custom` passes an address. It is that of a function of this type,
        // which it keeps alive, and which it has compiled to read within these sizes alone.
        let status = unsafe {
            std::mem::transmute::<usize, Function>(self.0)(
                free.as_ptr(),
                links as i64,
                channels as i64,
                paths.as_ptr(),
                candidates as i64,
                (paths.len() / candidates) as i64,
                widths.as_ptr(),
                answer.as_mut_ptr(),
            )
        };
        if status == 1 { Ok(answer) } else { Err("it raised an exception".into()) }
    }

    fn cost(&self) -> f64 {
        3e-7
    }
}

impl UserRule for Interpreted {
    fn answer(&self, request: &Request) -> Result<[i64; 2], String> {
        let Request { free, links, paths, widths } = *request;
        let ask = |py: Python<'_>| -> PyResult<Result<[i64; 2], String>> {
            let is_free = PyArray1::from_iter(py, free.iter().map(|&byte| byte != 0));
            let arguments = (
                is_free.reshape([links, free.len() / links])?,
                PyArray1::from_slice(py, paths)
                    .reshape([widths.len(), paths.len() / widths.len()])?,
                PyArray1::from_slice(py, widths),
            );
            arguments.0.readwrite().make_nonwriteable();
            arguments.1.readwrite().make_nonwriteable();
            arguments.2.readwrite().make_nonwriteable();
            let answer = self.0.bind(py).call1(arguments)?;
            Ok(answer
                .extract()
                .map_err(|_| format!("it answered {answer:?}, not a path and a channel")))
        };
        Python::attach(|py| ask(py).unwrap_or_else(|error| Err(error.to_string())))
    }

    fn cost(&self) -> f64 {
        1e-5
    }
}
