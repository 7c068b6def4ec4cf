//! The simulator that every call-by-call method drives.

mod alias;
mod clock;
mod runs;
mod state;

pub use alias::AliasTable;
pub use clock::Engine;
pub use runs::Observer;
pub use state::{Event, State};
