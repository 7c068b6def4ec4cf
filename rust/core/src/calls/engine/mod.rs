//! The simulator that every call-by-call method drives.
//!
//! An [`Engine`] holds what runs share. A [`Simulation`] is one run: its clock brings requests, and
//! its caller or the policy answers them. `plain` and `near_clock` have the only other loops, which exist for speed.

mod alias;
mod blame;
mod causes;
mod fragmentation;
mod moves;
mod near_clock;
mod ordered_clock;
mod plain;
mod pools;
mod prepared;
mod request;
mod runs;
mod simulation;
mod standard_clock;
mod state;
#[cfg(test)]
mod tests;
mod warm_up;

pub use alias::AliasTable;
pub use fragmentation::Fragmentation;
pub use near_clock::{Layout, NearClock, NearEvent};
pub use ordered_clock::OrderedClock;
pub use plain::Ahead;
pub use prepared::Engine;
pub use request::{Observer, Origin, Request, Times};
pub use simulation::{Clock, Simulation};
pub use state::{Event, Held, State};
pub use warm_up::OVERLOAD;
