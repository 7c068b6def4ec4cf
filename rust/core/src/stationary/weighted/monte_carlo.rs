//! Acceptance and rejection: draw every class at its own load, and keep the allowed states.

use serde::Deserialize;

use super::shared::Shared;
use crate::ProductForm;
use crate::Result;
use crate::run::{Estimator, Setup};
use crate::stationary::filter::Filter;
use crate::stationary::model::Model;
use crate::stationary::strips::Strips;

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub filtered: bool,
}

pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<impl Estimator + use<>> {
    let layout = (Model::new(setup.network, setup.stop)?, Strips::new(setup.network));
    let (filters, kind) = match options.filtered {
        true => (Filter::of_classes(setup.network, setup.stop)?, "Filtered"),
        false => (Vec::new(), "Plain"),
    };
    let explanation =
        format!("{kind} Monte Carlo: independent draws, of which those that fit count.");
    Ok(Shared::new(setup, layout, None, filters, explanation))
}
