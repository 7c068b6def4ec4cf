//! What splitting and ISSC share: an undisturbed run, from which retrials branch off in the cycles
//! that an importance function spends above a threshold.

pub mod backbone;
pub mod distance;
pub mod importance;
pub mod overflow;
pub mod scores;
pub mod targets;
