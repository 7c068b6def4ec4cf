//! Acceptance and rejection: draw every class at its own load, and keep the allowed states.

use serde::Deserialize;

use super::shared::Shared;
use crate::run::{Estimator, Setup};
use crate::stationary::model::Model;
use crate::{ProductForm, Result};

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub filtered: bool,
}

pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<impl Estimator + use<>> {
    let kind = if options.filtered { "Filtered" } else { "Plain" };
    let explanation =
        format!("{kind} Monte Carlo: independent draws, of which those that fit count.");
    Shared::new(setup, Model::new(setup.network, setup.stop)?, None, options.filtered, explanation)
}
