//! The Gibbs sampler, filtered or plain: Lassila and Virtamo, "Using Gibbs Sampler in Simulating
//! Multiservice Loss Systems".

use std::sync::Arc;

use super::batches::{Batches, Observed, Options, Walk};
use super::chains::{Chains, Record, observe};
use crate::run::{Setup, Stop};
use crate::stationary::congestion::Congestion;
use crate::stationary::filter::Filters;
use crate::stationary::model::Model;
use crate::stats::guards::TABLE_ROUNDING;
use crate::{ProductForm, Result};

pub type Gibbs = Batches<Updates>;

/// Draws each class's calls in turn from their law given all the others.
pub struct Updates {
    model: Arc<Model>,
    filters: Filters,
    /// For time congestion, unless every class is Poisson.
    time: Option<Filters>,
    every_update: bool,
}

impl Gibbs {
    pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<Self> {
        Self::on(&Model::new(setup.network, setup.stop)?, setup, options)
    }

    pub fn on(model: &Arc<Model>, setup: Setup<ProductForm>, options: Options) -> Result<Self> {
        let make = |kind| Filters::new(model, options.filtered, kind, setup.stop);
        let filters = make(Congestion::Calls)?;
        let time = (!setup.network.is_poisson()).then(|| make(Congestion::Time)).transpose()?;
        let walk =
            Updates { model: model.clone(), filters, time, every_update: options.every_update };
        Self::of(walk, model, setup, options)
    }
}

impl Walk for Updates {
    const NAME: &'static str = "Gibbs";
    const ROUNDING: f64 = TABLE_ROUNDING;
    const TELLS_BATCHES: bool = false;

    fn cost(&self) -> f64 {
        self.model.sweep_cost()
    }

    fn sweep(&self, chains: &mut Chains, sweeps: usize, stop: &Stop) -> Result<()> {
        chains.sweep(&self.model, sweeps, Record::Nothing, stop)
    }

    fn observe(&self, chains: &mut Chains, count: usize, observed: &mut Observed) -> Result<()> {
        let (model, Observed { places, blocked, stop, .. }) = (&*self.model, observed);
        if !self.every_update {
            // Each class is observed as it is updated, when its room is known anyway.
            return chains.sweep(
                model,
                count,
                Record::Blocking(&self.filters, self.time.as_ref(), blocked),
                stop,
            );
        }
        for _ in 0..count {
            for place in 0..model.classes.len() {
                stop.check()?;
                chains.update(model, place);
                observe(model, &self.filters, chains, places, blocked);
                if let Some(time) = &self.time {
                    observe(model, time, chains, places, &mut blocked[model.classes.len()..]);
                }
            }
            chains.exchange(model);
        }
        Ok(())
    }

    fn filters(&self) -> Option<&Filters> {
        Some(self.time.as_ref().unwrap_or(&self.filters))
    }

    fn ln_unit(&self, place: usize) -> f64 {
        self.filters.ln_unit(place)
    }
}
