//! Sampling calls at other loads than the true ones, with the likelihood ratio that undoes it.

use serde::Deserialize;

use crate::calls::engine::{AliasTable, Engine, Event, State};
use crate::model::sources::saddle;
use crate::random::Stream;
use crate::{Error, Message, Network, Result};

const MOST_LOAD: f64 = 1e12;

#[derive(Debug, Deserialize)]
#[serde(expecting = "it must be \"capacity\", a load, or a load for each class")]
pub enum Loads {
    #[serde(rename = "capacity")]
    Capacity,
    #[serde(untagged)]
    Same(f64),
    #[serde(untagged)]
    Each(Vec<f64>),
}

pub struct Twist {
    pub loads: Vec<f64>,
    arrivals: AliasTable,
    /// Per class, the true arrival rate over the sampled one.
    ratios: Vec<f64>,
}

/// A product of many factors, kept from overflowing.
#[derive(Debug, Clone, Copy)]
pub struct Likelihood {
    recent: f64,
    ln_earlier: f64,
}

impl Likelihood {
    pub const ONE: Self = Self { recent: 1.0, ln_earlier: 0.0 };

    fn times(&mut self, factor: f64) {
        self.recent *= factor;
        if !(1e-30..1e30).contains(&self.recent) {
            *self = Self { recent: 1.0, ln_earlier: self.ln() };
        }
    }

    pub fn ln(&self) -> f64 {
        self.ln_earlier + self.recent.ln()
    }
}

/// The loads, raised until the first link is offered as much as it holds.
fn loads_at_capacity(network: &Network) -> Vec<f64> {
    let filling = |link: usize| {
        let traffic = network.traffic(link);
        (!traffic.is_empty()).then(|| saddle(&traffic, f64::from(network.capacities()[link])))
    };
    let tilt = (0..network.links()).filter_map(filling).reduce(f64::min).unwrap_or(0.0).max(0.0);
    let raised = |class: usize| {
        let units = network.first_path(class).iter().map(|hop| hop.units).max().unwrap_or(0);
        (network.loads()[class].ln() + tilt * f64::from(units)).exp().min(MOST_LOAD)
    };
    (0..network.classes()).map(raised).collect()
}

impl Twist {
    pub fn new(engine: &Engine, loads: Loads) -> Result<Self> {
        let network = &engine.network;
        let loads = match loads {
            Loads::Capacity => loads_at_capacity(network),
            Loads::Same(load) => vec![load; network.classes()],
            Loads::Each(loads) => loads,
        };
        if loads.len() != network.classes() {
            let (given, classes) = (loads.len(), network.classes());
            return Err(Error::Input(
                format!("twist has {given} loads for {classes} classes").into(),
            ));
        }
        let carried = || (0..loads.len()).filter(|&class| network.is_carried(class));
        if let Some(class) = carried().find(|&k| !(loads[k] > 0.0 && loads[k] <= MOST_LOAD)) {
            return Err(Error::Input(
                Message::from("the twist of ")
                    .class(class)
                    .then(" must be a load above 0 and at most 1e12"),
            ));
        }
        Ok(Self {
            arrivals: AliasTable::new(carried().map(|k| (k, loads[k] * engine.departure_rate(k)))),
            ratios: network.loads().iter().zip(&loads).map(|(load, twist)| load / twist).collect(),
            loads,
        })
    }
}

/// The next event, at the twisted loads if there are any.
#[inline]
pub fn next_event(
    engine: &Engine,
    twist: Option<&Twist>,
    state: &State,
    ratio: &mut Likelihood,
    stream: &mut Stream,
) -> Event {
    let arrivals = twist.map_or(&engine.arrivals, |twist| &twist.arrivals);
    let leaving = engine.leaving_rate(state);
    let event = engine.event(state, arrivals, arrivals.rate + leaving, stream);
    if let Some(twist) = twist {
        ratio.times((arrivals.rate + leaving) / (engine.arrivals.rate + leaving));
        if let Event::Arrival(class) = event {
            ratio.times(twist.ratios[class]);
        }
    }
    event
}
