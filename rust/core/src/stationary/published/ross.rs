//! Ross's importance sampling: one mild twist of all the loads.

use serde::Deserialize;

use super::exposure::{Exposure, ln_forecasts};
use super::shared::{Shared, Twist};
use super::twists::tables_for;
use crate::model::sources::saddle;
use crate::run::{Estimator, Setup};
use crate::stationary::model::Model;
use crate::stationary::modes::Centre;
use crate::{Error, Message, ProductForm, Result};

/// The factor per unit of bandwidth rises by this much from full load to none.
const STRENGTH: f64 = 0.15;

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// The loads to draw from, in place of the rule's.
    pub loads: Option<Vec<f64>>,
}

/// The log of the rule's factor per unit: `1 + 0.15 (1 - u)`, where `u` is the highest offered
/// load of any link over its capacity. It stops short where the rule would overshoot, at the
/// twist that brings the busiest link's mean to its capacity.
fn tilt_by_rule(network: &ProductForm) -> f64 {
    let (mut busiest, mut to_capacity) = (0.0, f64::INFINITY);
    for (link, &capacity) in network.capacities().iter().enumerate() {
        let (traffic, capacity) = (network.traffic(link), f64::from(capacity));
        if !traffic.is_empty() {
            let units = traffic.iter().map(|&(width, ln_load)| f64::from(width) * ln_load.exp());
            busiest = f64::max(busiest, units.sum::<f64>() / capacity);
            to_capacity = to_capacity.min(saddle(&traffic, capacity));
        }
    }
    let tilt = (1.0 + STRENGTH * (1.0 - busiest)).max(0.0).ln();
    if tilt.abs() < to_capacity.abs() { tilt } else { to_capacity }
}

fn check(network: &ProductForm, loads: &[f64]) -> Result<()> {
    if loads.len() != network.classes() {
        let (given, classes) = (loads.len(), network.classes());
        return Err(Error::Input(
            format!("loads has {given} entries for {classes} classes").into(),
        ));
    }
    let is_valid = |class: &usize| match loads[*class] {
        0.0 => !network.is_carried(*class),
        load => (0.0..=1e12).contains(&load),
    };
    let Some(class) = (0..loads.len()).find(|class| !is_valid(class)) else { return Ok(()) };
    let load = loads[class];
    Err(Error::Input(
        Message::from("the twisted load of ")
            .class(class)
            .then(format!(" must be above 0 and at most 1e12, not {load}")),
    ))
}

pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<impl Estimator + use<>> {
    let (network, stop) = (&**setup.network, setup.stop);
    let classes = 0..network.classes();
    let ln_offered = |class: usize| network.loads()[class].ln();
    let (ln_ratios, source): (Vec<f64>, _) = if let Some(loads) = &options.loads {
        check(network, loads)?;
        let ln_ratios = classes.clone().map(|class| loads[class].ln() - ln_offered(class));
        (ln_ratios.collect(), "the loads that were given".into())
    } else {
        let tilt = tilt_by_rule(network);
        let widest = |class| network.route(class).iter().map(|hop| hop.units).max().unwrap_or(0);
        let ln_ratios = classes.clone().map(|class| tilt * f64::from(widest(class)));
        let rule = format!("loads multiplied by {:.4} for each unit of bandwidth", tilt.exp());
        (ln_ratios.collect(), rule)
    };
    // Rounded first, so that the tables and the weights rest on the very same twist.
    let rounded = |class| if network.is_carried(class) { -ln_ratios[class] as f32 } else { 0.0 };
    let slope = |class: usize| f64::from(rounded(class));

    let model = Model::new(setup.network, stop)?;
    let centre = Centre::new(network, stop)?;
    let modes = centre.modes(network, &model.sets, setup.wanted, stop)?;
    let variance = classes.map(|class| centre.calls[class] * slope(class).powi(2)).sum::<f64>();
    let ln_forecasts = ln_forecasts(&model, &modes, stop)?;
    let expose = |set: usize| {
        let place = (&centre, &model.sets[set], modes[set].as_ref()?);
        Some(Exposure::new(network, place, ln_forecasts[set], (0.0, variance), slope))
    };
    let placed = model.classes.iter().map(|class| class.index);
    let twist = Twist {
        tables: tables_for(&model, |class| ln_offered(class) - slope(class), stop)?,
        slopes: placed.map(|class| (rounded(class), centre.calls[class] as f32)).collect(),
        exposures: (0..modes.len()).map(expose).collect(),
        centre: Exposure { ln_forecast: 0.0, mean: 0.0, deviation: variance.sqrt() },
    };
    let explanation = format!("Ross's importance sampling, from {source}.");
    Shared::new(setup, model, Some(twist), false, explanation)
}
