//! Networks whose requests an agent answers, many networks at a time.
//!
//! | File | Job |
//! |---|---|
//! | `interface` | What an agent may do, and the call that comes of an action |
//! | `observation` | What it sees |
//! | `environments` | Runs that the caller steps, for training |
//! | `race` | An agent against the network's own policy, as an estimator |

mod environments;
mod interface;
mod observation;
mod race;

pub use environments::{Environments, Views};
pub use interface::{Actions, Interface};
pub use observation::{Nodes, Observation};
pub use race::{Agent, AgentRace};
