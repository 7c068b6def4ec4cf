//! RESTART retrials with weight windows: a retrial is split as it nears blocking, and meets Russian
//! roulette as it falls back. See Villén-Altamirano, "RESTART: a Method for Accelerating Rare Event
//! Simulations", and Booth and Hendricks, "Importance Estimation in Forward Monte Carlo Calculations".
//!
//! Each level has a weight window, in proportion to how often that level or a higher one is
//! visited, so every level gets a like share of the work. The visits are counted as the run goes.
//! Splitting and roulette keep the mean weight whatever the windows are, so this adds no bias.

mod retrials;
mod windows;

pub use retrials::Splitting;
pub use windows::{Visits, Windows};
