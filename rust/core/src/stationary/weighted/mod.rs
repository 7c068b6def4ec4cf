//! Independent draws of the whole network, each weighted by its likelihood ratio.
//!
//! Under [`monte_carlo`] and [`ross`], one law serves every class ([`shared`]). The others aim a
//! law at each strip, and estimate the normalising constant apart ([`strata`]).

mod allocation;
mod block;
pub mod composite_twist;
pub(super) mod draws;
mod exposure;
pub mod fit;
pub mod gaussian;
pub mod monte_carlo;
mod normal;
mod part;
pub mod ross;
mod scheme;
mod shared;
pub mod single_twist;
mod strata;
mod twists;
