//! What is simulated: links, classes and their paths, the traffic offered, and the policy.

mod bounds;
mod features;
mod flows;
mod interference;
mod moves;
mod network;
mod policy;
mod product_form;
pub mod sources;
mod symmetry;

pub use features::Features;
pub use interference::{Budget, Coupling, Interference, Measure};
pub use moves::{Move, Moves};
pub use network::{Hop, MAX_UNITS, Network, User};
pub use policy::{Assignment, Parameters, Policy, Request, Routing, UserRule};
pub use product_form::ProductForm;
pub use sources::CountLaw;
pub use symmetry::Orbits;
