//! The simulator that every call-by-call method drives.

mod alias;
mod clock;
mod state;

pub use alias::AliasTable;
pub use clock::{Engine, Observer};
pub use state::{Event, State};
