//! The core's network, from Python's arrays.

use std::sync::Arc;

use lossnet_core::model::{Hop, Move, Moves, Policy};
use numpy::PyReadonlyArray1 as Array;
use pyo3::prelude::*;
use serde::de::value::{Error, StrDeserializer};

use crate::interference::Noise;
use crate::rule::{Version, user_rule};
use crate::{InputError, raise};

#[pyclass(frozen, module = "lossnet._core")]
pub struct Network(pub Arc<lossnet_core::Network>);

pub fn whole<T: TryFrom<i64>>(array: &Array<i64>) -> PyResult<Vec<T>> {
    let convert = |&value| T::try_from(value).map_err(|_| InputError::new_err("out of range"));
    array.as_array().iter().map(convert).collect()
}

type MoveArrays<'py> =
    (Array<'py, i64>, Array<'py, i64>, Array<'py, f64>, Array<'py, f64>, Array<'py, f64>);

fn to_moves((origins, destinations, chances, rates, durations): &MoveArrays) -> PyResult<Moves> {
    let ends = whole(origins)?.into_iter().zip(whole(destinations)?);
    let all: Vec<_> = ends
        .zip(chances.as_array())
        .map(|((from, to), &chance)| Move { from, to, chance })
        .collect();
    Moves::new(&all, rates.as_array().to_vec(), durations.as_array().to_vec()).map_err(raise)
}

/// The variant with this name.
pub fn named<T: serde::de::DeserializeOwned>(name: &str) -> PyResult<T> {
    T::deserialize(StrDeserializer::<Error>::new(name))
        .map_err(|e| InputError::new_err(e.to_string()))
}

#[pymethods]
impl Network {
    /// `paths` holds each class's first path, each path's first hop, and then the link and the
    /// units of every hop. `policy` is the assignment, the routing and the two reserves.
    /// `sources` holds each class's number of sources, and each class's peakedness.
    /// `routes` holds each path's route, unless every path is one of its own.
    /// `moves` holds each move's origin, destination and chance, and then the rest of [`Moves::new`].
    #[new]
    #[pyo3(signature = (capacities, loads, holding_times, paths, policy, bit_rates, rule=None, sources=None, routes=None, moves=None, interference=None))]
    #[allow(clippy::too_many_arguments)]
    fn new(
        capacities: Array<i64>,
        loads: Array<f64>,
        holding_times: Array<f64>,
        paths: (Array<i64>, Array<i64>, Array<i64>, Array<i64>),
        policy: (Option<String>, String, Vec<u32>, Vec<u32>),
        bit_rates: Array<f64>,
        rule: Option<Version>,
        sources: Option<(Array<f64>, Array<f64>)>,
        routes: Option<Array<i64>>,
        moves: Option<MoveArrays>,
        interference: Option<Noise>,
    ) -> PyResult<Self> {
        let (assignment, routing, reserve, alternate_reserve) = policy;
        let policy = Policy {
            assignment: assignment.as_deref().map(named).transpose()?,
            routing: named(&routing)?,
            rule: rule.map(user_rule).transpose()?,
            reserve,
            alternate_reserve,
        };
        let (class_starts, path_starts): (Vec<usize>, Vec<usize>) =
            (whole(&paths.0)?, whole(&paths.1)?);
        let (links, units): (Vec<u32>, Vec<u32>) = (whole(&paths.2)?, whole(&paths.3)?);
        let path = |ends: &[usize]| {
            let [links, units] =
                [&links, &units].map(|all| all.get(ends[0]..ends[1]).unwrap_or_default());
            links.iter().zip(units).map(|(&link, &units)| Hop { link: link as usize, units })
        };
        let class = |ends: &[usize]| {
            path_starts.get(ends[0]..=ends[1]).unwrap_or_default().windows(2).map(path)
        };
        let routes = routes.as_ref().map(whole).transpose()?;
        let moves = moves.as_ref().map(to_moves).transpose()?;
        let floats = |array: Array<f64>| array.as_array().to_vec();
        lossnet_core::Network::new(
            whole(&capacities)?,
            floats(loads),
            class_starts.windows(2).map(class),
        )
        .and_then(|network| network.with_holding_times(floats(holding_times)))
        .and_then(|network| network.with_bit_rates(floats(bit_rates)))
        .and_then(|network| match sources {
            Some((sources, peakedness)) => {
                network.with_sources(&floats(sources), &floats(peakedness))
            }
            None => Ok(network),
        })
        .and_then(|network| match routes {
            Some(routes) => network.with_routes(routes),
            None => Ok(network),
        })
        .and_then(|network| match interference {
            Some(noise) => network.with_interference(noise.into()),
            None => Ok(network),
        })
        .and_then(|network| network.with_policy(policy))
        .and_then(|network| match moves {
            Some(moves) => network.with_moves(moves),
            None => Ok(network),
        })
        .map(|network| Self(Arc::new(network)))
        .map_err(raise)
    }
}
