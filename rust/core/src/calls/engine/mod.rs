//! The simulator that every call-by-call method drives.

mod alias;
mod clock;
mod plain;
mod reachable;
mod runs;
mod state;

pub use alias::AliasTable;
pub use clock::Engine;
pub use plain::{Ahead, Skipped};
pub use state::{Event, Observer, State};
