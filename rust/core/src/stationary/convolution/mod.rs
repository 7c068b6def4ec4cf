//! Inverse convolution, for all classes at once: Lassila and Virtamo, "Nearly Optimal Importance
//! Sampling for Monte Carlo Simulation of Loss Systems".
//!
//! A class's blocking is a sum over the links of its route. Each link's blocking set has a known
//! probability if no other link has a limit, and can be drawn from exactly; sampling only finds
//! the share of it that the other links allow. A set serves every class of its width.

mod draws;
mod link;
mod rounds;
mod sampler;
mod split;
mod totals;

pub use sampler::{InverseConvolution, Options};
