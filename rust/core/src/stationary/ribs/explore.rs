//! The choice of a link's course, from one pilot or two.
//!
//! The guide sees the link alone, and gives up on wide calls that other links hem in. If they may
//! matter after all, a second pilot tilts every width alike, which forces them in where it can.

use serde::{Deserialize, Serialize};

use super::course::{Context, Course};
use super::pilot::fly;
use super::swarm::Swarm;
use crate::Result;

/// The log share of a strip that may be missed before a second pilot goes.
const LN_TOLERATED: f64 = -6.0;
/// The log of the factor by which two pilots differ when they find the same thing.
const LN_NOISE: f64 = 1.0;

#[derive(Debug, Serialize, Deserialize)]
pub struct Exploration {
    pub course: Course,
    /// Strips that the course does not reach, each with a bound on its log probability.
    pub unreached: Vec<(usize, f64)>,
    pub seconds: f64,
}

impl Exploration {
    fn is_complete(&self) -> bool {
        self.course.goals().all(|(goal, _)| goal.ln_missed < goal.ln_rough + LN_TOLERATED)
    }

    /// A course can miss probability but never invent it, so the one that finds less is wrong.
    fn finds_as_much_as(&self, other: &Self) -> bool {
        other.course.goals().all(|(rival, _)| {
            let mut own = self.course.goals().filter(|(goal, _)| goal.strip == rival.strip);
            own.any(|(goal, _)| goal.ln_rough > rival.ln_rough - LN_NOISE)
        })
    }
}

pub fn explore(context: &Context, swarm: &mut Swarm, link: usize) -> Result<Exploration> {
    let guided = fly(context, swarm, link, false)?;
    if guided.is_complete() {
        return Ok(guided);
    }
    let plain = fly(context, swarm, link, true)?;
    let seconds = guided.seconds + plain.seconds;
    let is_better = plain.finds_as_much_as(&guided)
        && (plain.is_complete() || !guided.finds_as_much_as(&plain));
    Ok(Exploration { seconds, ..if is_better { plain } else { guided } })
}
