//! Estimators that follow calls as they arrive and leave, and so need no product form.

pub mod chain;
pub mod direct;
mod engine;
pub mod gym;
mod policy;
pub mod published;
mod race;
pub mod rare;
pub mod splitting;
mod targets;
mod trace;

pub use engine::{Clock, Engine, Observer, OrderedClock, Origin, Request, Simulation, Times};
pub use policy::{AnyRules, Call};
pub use race::Race;
pub use trace::{Answered, Requests, Trace, trace};
