//! What the estimators of rare blocking aim at: the ways of being blocked, how near a state is to
//! one, and the time that is spent there.

mod distance;
mod importance;
mod kinds;
mod moved;
mod scores;

pub use distance::headroom;
pub use importance::{Importance, Walker};
pub use kinds::{Level, Part, Target, cluster_targets, link_targets, place_targets};
pub use moved::Moved;
pub use scores::Scores;
