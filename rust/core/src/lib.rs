//! Blocking probabilities of multiservice loss networks.
//!
//! A [`Network`] and a method's name make an [`run::Estimator`]; the one driver, [`run::Run`],
//! has it work in rounds until a [`run::Goal`] is met.

pub mod auto;
pub mod calls;
pub mod error;
pub mod exact;
pub mod lanes;
pub mod logs;
pub mod methods;
pub mod model;
pub mod random;
pub mod run;
pub mod stationary;
pub mod stats;

// As a unit test, it spares building the crate a second time.
#[cfg(test)]
#[path = "../tests/layers.rs"]
mod layers;

pub use error::{Error, Message, Result};
pub use model::{Network, ProductForm};
