//! The core's network, from Python's arrays.

use std::sync::Arc;

use lossnet_core::model::{Assignment, Hop, Policy};
use numpy::PyReadonlyArray1 as Array;
use pyo3::prelude::*;

use crate::{InputError, raise};

#[pyclass(frozen, module = "lossnet._core")]
pub struct Network(pub Arc<lossnet_core::Network>);

fn whole<T: TryFrom<i64>>(array: &Array<i64>) -> PyResult<Vec<T>> {
    let convert = |&value| T::try_from(value).map_err(|_| InputError::new_err("out of range"));
    array.as_array().iter().map(convert).collect()
}

#[pymethods]
impl Network {
    /// `routes` holds each class's first hop, then the link and the units of every hop.
    #[new]
    fn new(
        capacities: Array<i64>,
        loads: Array<f64>,
        holding_times: Array<f64>,
        routes: (Array<i64>, Array<i64>, Array<i64>),
        policy: &str,
        reserve: Vec<u32>,
    ) -> PyResult<Self> {
        let assignment = match policy {
            "complete-sharing" | "trunk-reservation" => None,
            "first-fit" => Some(Assignment::FirstFit),
            "random" => Some(Assignment::Random),
            _ => return Err(InputError::new_err(format!("there is no policy '{policy}'"))),
        };
        let policy = Policy { assignment, reserve, ..Policy::default() };
        let starts: Vec<usize> = whole(&routes.0)?;
        let pairs = whole(&routes.1)?.into_iter().zip(whole(&routes.2)?);
        let hops: Vec<Hop> = pairs.map(|(link, units)| Hop { link, units }).collect();
        let route =
            |ends: &[usize]| [hops.get(ends[0]..ends[1]).unwrap_or_default().iter().copied()];
        let loads = loads.as_array().to_vec();
        lossnet_core::Network::new(whole(&capacities)?, loads, starts.windows(2).map(route))
            .and_then(|network| network.with_holding_times(holding_times.as_array().to_vec()))
            .and_then(|network| network.with_policy(policy))
            .map(|network| Self(Arc::new(network)))
            .map_err(raise)
    }
}
