//! Splitting: a trial that nears blocking is copied, and the copies share its weight. See
//! Villén-Altamirano, "RESTART: a Method for Accelerating Rare Event Simulations".
//! `examples/splitting.py` is the same algorithm in a page of Python, and the place to start.
//!
//! | Module | Job |
//! |---|---|
//! | `reach` | Picks the links and classes that can reach a target |
//! | `coordinates` | Keeps their counts as calls come and go |
//! | `rarities` | Tells how rare a count is |
//! | `cells` | Sorts states by their level and their rarest count |
//! | `windows` | Gives each cell the weight that its trials should have |
//! | `pace` | Chooses how many events make one step of a trial |
//! | `steps` | Makes those steps, and scores them |
//! | `retrials` | Follows, splits and ends the trials |
//! | `lineage` | Finds the cells that lead to blocking |
//! | `run` | Runs a target's batches, and says how deep they go |
//! | `sampler` | Sets up each run, and shares out its work |
//! | `forecast` | Tells `auto` what splitting would cost |
//!
//! The estimate is unbiased whatever the windows are. They decide only whether a way to block is
//! seen in the time that there is.

mod cells;
mod coordinates;
mod forecast;
mod lineage;
mod pace;
mod rarities;
mod reach;
mod retrials;
mod run;
mod sampler;
mod steps;
mod windows;

pub use sampler::{Splitting, estimator};
