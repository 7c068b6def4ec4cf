//! Estimators that follow calls as they arrive and leave, and so need no product form.

mod cycles;
pub mod direct;
mod engine;
mod policy;
pub mod published;
mod race;
pub mod rare;
mod splitting;
mod trace;

pub use engine::Engine;
pub use race::Race;
pub use trace::trace;
