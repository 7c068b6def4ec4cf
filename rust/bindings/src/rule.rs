//! A user's own rule, as a compiled function or a Python one.

use std::num::NonZeroUsize;
use std::sync::Arc;

use lossnet_core::model::{Parameters, Request, UserRule};
use numpy::{Element, PyArray1, PyArray2, PyArrayMethods};
use pyo3::prelude::*;

use crate::wait::is_stopped;

/// The eight-byte fields of `CANDIDATE` and `REQUEST` in python/lossnet/_rules/parameters.py.
const CANDIDATE_FIELDS: usize = 5;
const REQUEST_FIELDS: usize = 4;

/// It takes a request's sizes, the addresses of its arrays and its two numbers, in the order of
/// `_views` in python/lossnet/_rules/compiled.py. It writes the answer, and gives 1 unless it failed.
type Function = unsafe extern "C" fn(&[i64; 5], &[*const u8; 7], &[f64; 2], &mut [i64; 2]) -> i64;

/// See `Version` in python/lossnet/_rules/running.py.
#[derive(FromPyObject)]
pub struct Version<'py> {
    /// The address of a [`Function`] that outlives the network, or a callable.
    function: Bound<'py, PyAny>,
    parameters: Vec<String>,
    memory: usize,
    /// The records of all paths, and of all classes.
    candidates: Vec<u8>,
    requests: Vec<u8>,
}

#[derive(Debug)]
struct Rule {
    code: Code,
    parameters: Parameters,
}

#[derive(Debug)]
enum Code {
    Compiled(Compiled),
    Interpreted(Py<PyAny>),
}

#[derive(Debug)]
struct Compiled {
    address: NonZeroUsize,
    candidates: Vec<u64>,
    requests: Vec<u64>,
}

pub fn user_rule(version: Version) -> PyResult<Arc<dyn UserRule>> {
    let names = |name: &str| version.parameters.iter().any(|own| own == name);
    let parameters = Parameters {
        free: names("free"),
        places: names("places"),
        random: names("random"),
        holding_time: names("holding_time"),
        memory: version.memory,
    };
    let fields =
        |bytes: &[u8]| bytes.as_chunks().0.iter().map(|&b| u64::from_ne_bytes(b)).collect();
    let code = match version.function.is_callable() {
        true => Code::Interpreted(version.function.unbind()),
        false => Code::Compiled(Compiled {
            address: version.function.extract()?,
            candidates: fields(&version.candidates),
            requests: fields(&version.requests),
        }),
    };
    Ok(Arc::new(Rule { code, parameters }))
}

impl UserRule for Rule {
    fn answer(&self, request: &mut Request) -> Result<[i64; 2], String> {
        // The engine looks for a stop only after many events, which a slow rule would take seconds
        // over. So calls are refused unasked once the work is stopped. The driver drops such work.
        if is_stopped() {
            return Ok([-1, -1]);
        }
        match &self.code {
            Code::Compiled(compiled) => compiled.answer(request),
            Code::Interpreted(function) => Python::attach(|py| {
                let answer = interpreted(function.bind(py), request, self.parameters);
                let answer = answer.map_err(|error| error.to_string())?;
                let wrong = |_| format!("it answered {answer:?}, not a path and a channel");
                answer.extract().map_err(wrong)
            }),
        }
    }

    fn parameters(&self) -> Parameters {
        self.parameters
    }

    fn cost(&self) -> f64 {
        match self.code {
            Code::Compiled(_) => 3e-7,
            Code::Interpreted(_) => 1e-5,
        }
    }
}

impl Compiled {
    #[allow(unsafe_code)]
    fn answer(&self, request: &mut Request) -> Result<[i64; 2], String> {
        let Request { class, first_path, links, channels, hops, places, widths, .. } = *request;
        let count = widths.len();
        let sizes = [links, channels, count, hops, request.memory.len()].map(|size| size as i64);
        let addresses = [
            if request.free.is_empty() { std::ptr::null() } else { request.free.as_ptr() },
            request.paths.as_ptr().cast(),
            widths.as_ptr().cast(),
            if places.is_empty() { std::ptr::null() } else { places.as_ptr().cast() },
            self.candidates[CANDIDATE_FIELDS * first_path..][..CANDIDATE_FIELDS * count]
                .as_ptr()
                .cast(),
            self.requests[REQUEST_FIELDS * class..][..REQUEST_FIELDS].as_ptr().cast(),
            request.memory.as_mut_ptr().cast_const().cast(),
        ];
        let (numbers, mut answer) = ([request.random, request.holding_time], [-1; 2]);
        // SAFETY: only `policies.Custom` passes an address. It is that of a function of this type,
        // which it keeps alive. It has compiled the function to read within these sizes alone, to
        // read `free` and `places` only if it says so, and to write only the memory and the answer.
        let status = unsafe {
            let function = std::mem::transmute::<usize, Function>(self.address.get());
            function(&sizes, &addresses, &numbers, &mut answer)
        };
        if status == 1 { Ok(answer) } else { Err("it raised an exception".into()) }
    }
}

/// Calls `Runner._ask` with copies of the request's arrays, and takes the memory back.
fn interpreted<'py>(
    function: &Bound<'py, PyAny>,
    request: &mut Request,
    parameters: Parameters,
) -> PyResult<Bound<'py, PyAny>> {
    fn read_only<T: Element>(
        array: Bound<'_, PyArray1<T>>,
        shape: [usize; 2],
    ) -> PyResult<Bound<'_, PyArray2<T>>> {
        let array = array.reshape(shape)?;
        array.readwrite().make_nonwriteable();
        Ok(array)
    }
    let (py, count, channels) = (function.py(), request.widths.len(), request.channels);
    let free = PyArray1::from_iter(py, request.free.iter().map(|&byte| byte != 0));
    let widths = PyArray1::from_slice(py, request.widths);
    widths.readwrite().make_nonwriteable();
    let places = || read_only(PyArray1::from_slice(py, request.places), [count, channels]);
    let memory = (parameters.memory > 0).then(|| PyArray1::from_slice(py, request.memory));
    let answer = function.call1((
        request.class,
        read_only(free, [request.links, channels])?,
        read_only(PyArray1::from_slice(py, request.paths), [count, request.hops])?,
        widths,
        parameters.places.then(places).transpose()?,
        request.random,
        request.holding_time,
        &memory,
    ))?;
    if let Some(memory) = memory {
        request.memory.iter_mut().zip(memory.to_vec()?).for_each(|(old, new)| *old = new);
    }
    Ok(answer)
}
