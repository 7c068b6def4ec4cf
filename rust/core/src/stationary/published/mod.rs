//! The other estimators of the papers.
//!
//! Most draw the whole network independently, and weight each draw by its likelihood ratio. Under
//! [`monte_carlo`] and [`ross`] one law serves every class (`shared`). The others aim a law at each
//! blocking set (`stratified`). [`metropolis`] and [`uniform_gibbs`] are Markov chains.

mod block;
mod composite_twist;
mod exposure;
pub mod fit;
mod gaussian;
pub mod metropolis;
pub mod monte_carlo;
mod normal;
pub mod ross;
mod scheme;
mod shared;
mod single_twist;
mod steps;
mod stratified;
mod twists;
pub mod uniform_gibbs;

pub use composite_twist::CompositeTwist;
pub use gaussian::Gaussian;
pub use single_twist::SingleTwist;
pub use stratified::Stratified;
