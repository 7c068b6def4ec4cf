//! Estimators that follow calls as they arrive and leave, and so need no product form.

mod cycles;
pub mod direct;
mod engine;
mod policy;
pub mod published;
pub mod rare;
mod splitting;

pub use engine::Engine;
