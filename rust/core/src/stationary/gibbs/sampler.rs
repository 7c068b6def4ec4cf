//! The Gibbs sampler, filtered or plain: Lassila and Virtamo, "Using Gibbs Sampler in Simulating
//! Multiservice Loss Systems".

use std::sync::Arc;

use super::batches::{Batches, Observed, Options, Walk};
use super::chains::{Chains, Record};
use crate::run::{Setup, Stop};
use crate::stationary::filter::Filters;
use crate::stationary::model::Model;
use crate::stats::guards::TABLE_ROUNDING;
use crate::{ProductForm, Result};

pub type Gibbs = Batches<Updates>;

/// Draws each class's calls in turn from their law given all the others.
pub struct Updates {
    model: Arc<Model>,
    filters: Filters,
}

impl Gibbs {
    pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<Self> {
        Self::on(&Model::new(setup.network, setup.stop)?, setup, options)
    }

    pub fn on(model: &Arc<Model>, setup: Setup<ProductForm>, options: Options) -> Result<Self> {
        let filters = Filters::new(model, options.filtered, setup.stop)?;
        Self::of(Updates { model: model.clone(), filters }, model, setup, options)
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

    /// Each class is observed as it is updated, when its room is known anyway.
    fn observe(&self, chains: &mut Chains, count: usize, observed: &mut Observed) -> Result<()> {
        let record = Record::Blocking(&self.filters, &mut observed.blocked);
        chains.sweep(&self.model, count, record, observed.stop)
    }

    fn ln_unit(&self, place: usize) -> f64 {
        self.filters.ln_unit(place)
    }
}
