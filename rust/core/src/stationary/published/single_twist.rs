//! Mandjes's importance sampling: each class draws around its most likely blocking state.

use std::collections::HashMap;

use super::block::Block;
use super::exposure::{Exposure, ln_forecasts};
use super::scheme::{Aim, Sampler, Scheme};
use super::twists::Twists;
use crate::Result;
use crate::exact::units;
use crate::lanes::{Vector, math, vectorised};
use crate::random::Stream;
use crate::run::Stop;
use crate::stationary::draws::Draws;
use crate::stationary::modes::Mode;

#[derive(Default)]
pub struct SingleTwist {
    /// By class.
    exposures: Vec<Vec<Exposure>>,
}

/// The weights that the law of the blocking set `aimed` gives the states of another. Only its own link
/// can raise them above the bound, by being emptier than the blocking set.
fn expose(twists: &Twists, aimed: &Mode, set: usize, mode: &Mode, forecast: f64) -> Exposure {
    let network = twists.network();
    let raised = aimed.own.filter(|own| own.price < 0.0 && !std::ptr::eq(aimed, mode));
    let Some(own) = raised else {
        return Exposure { ln_forecast: forecast, mean: 0.0, deviation: 0.0 };
    };
    let anchor = f64::from(network.capacities()[own.link] - own.slack);
    let (mut mean, mut variance) = (-own.price * anchor, 0.0);
    for user in network.users(own.link) {
        let slope = own.price * f64::from(user.units);
        let part = twists.centre.calls[user.class] * slope;
        (mean, variance) = (mean + part, variance + part * slope);
    }
    let slope = |class| own.price * f64::from(units(network, class, own.link));
    let place = (&twists.centre, &twists.model.sets[set], mode);
    Exposure::new(network, place, forecast, (mean, variance), slope)
}

impl Scheme for SingleTwist {
    const EXPLANATION: &'static str =
        "Importance sampling from loads centred on each class's most likely blocking state.";
    const TELLS_BLAME: bool = false;

    fn new(twists: &Twists, stop: &Stop) -> Result<Self> {
        let forecasts = ln_forecasts(&twists.model, &twists.modes, stop)?;
        let mut known = HashMap::new();
        let mut exposures = vec![Vec::new(); twists.network().classes()];
        for (class, exposures) in exposures.iter_mut().enumerate() {
            stop.check()?;
            let Some((aimed, aimed_mode)) = Self::sets(twists, class).pop() else { continue };
            exposures.extend(twists.of_class(class).map(|(set, mode)| {
                let expose = || expose(twists, aimed_mode, set, mode, forecasts[set]);
                *known.entry((aimed, set)).or_insert_with(expose)
            }));
        }
        Ok(Self { exposures })
    }

    fn sets(twists: &Twists, class: usize) -> Vec<(usize, &Mode)> {
        let modes = twists.of_class(class);
        modes.max_by(|a, b| a.1.ln_bound.total_cmp(&b.1.ln_bound)).into_iter().collect()
    }

    fn exposures(&self, class: usize) -> &[Exposure] {
        &self.exposures[class]
    }

    fn sampler(aim: Aim<'_>, mut draws: Draws, _: Stream) -> Sampler<'_> {
        Box::new(move |block| weigh(&aim, &mut draws, block))
    }
}

#[inline(always)]
fn weigh_on<V: Vector>(aim: &Aim, draws: &mut Draws, block: &mut Block) {
    let mut generator = draws.generator.load::<V>();
    for _ in 0..block.rounds {
        let allowed = V::splat(-1).less(draws.draw(&aim.proposals, &mut generator));
        if V::any(allowed) {
            let weight = math::exp(aim.ln_ratio::<V>(&draws.spare)).only(allowed);
            for (index, &class) in aim.classes.iter().enumerate() {
                block.add(index, weight.only(aim.blocks::<V>(class, &draws.spare)));
            }
        }
    }
    draws.generator = generator.store();
}

vectorised!(fn weigh(aim: &Aim, draws: &mut Draws, block: &mut Block) = weigh_on);
