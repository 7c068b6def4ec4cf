//! Methods that draw no samples: exact sums over the product form, and the reduced-load
//! approximation.

mod anderson;
mod cost;
mod elimination;
mod estimator;
mod link;
mod mass;
mod pack;
mod part;
mod recursion;
mod reduced_load;
mod reduction;

pub(crate) use anderson::Anderson;
pub(crate) use cost::Cost;
pub(crate) use estimator::counted;
pub use estimator::{Exact, Options};
pub use link::link_occupancy;
pub(crate) use link::{offered_moment, units};
pub(crate) use mass::{Mass, Wide, ln_share};
pub(crate) use pack::{add_scaled, dot, sum};
pub use reduced_load::ReducedLoad;
pub(crate) use reduction::{Dominated, Part, Reduction, gcd, roots};
