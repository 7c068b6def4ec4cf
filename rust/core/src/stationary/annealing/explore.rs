//! The choice of a link's schedule, from one pilot or two.
//!
//! The optimal tilts see the link alone, and drop wide calls that other links keep out. If those
//! may matter, a second pilot tilts every width alike, which forces them in where it can.

use super::particles::Particles;
use super::pilot::{Exploration, run_pilot};
use super::schedule::Context;
use crate::Result;

/// The log share of a blocking set that may be missed before a second pilot goes.
const LN_TOLERATED: f64 = -6.0;
/// The log of the factor by which two pilots differ when they find the same thing.
const LN_NOISE: f64 = 1.0;

impl Exploration {
    fn is_complete(&self) -> bool {
        self.schedule.targets().all(|(target, _)| target.ln_missed < target.ln_rough + LN_TOLERATED)
    }

    /// A schedule can miss probability but never invent it, so the one that finds less is wrong.
    fn finds_as_much_as(&self, other: &Self) -> bool {
        other.schedule.targets().all(|(rival, _)| {
            let mut own = self.schedule.targets().filter(|(target, _)| target.set == rival.set);
            own.any(|(target, _)| target.ln_rough > rival.ln_rough - LN_NOISE)
        })
    }
}

pub fn explore(context: &Context, particles: &mut Particles, link: usize) -> Result<Exploration> {
    let tuned = run_pilot(context, particles, link, false)?;
    if tuned.is_complete() {
        return Ok(tuned);
    }
    let plain = run_pilot(context, particles, link, true)?;
    let seconds = tuned.seconds + plain.seconds;
    let is_better =
        plain.finds_as_much_as(&tuned) && (plain.is_complete() || !tuned.finds_as_much_as(&plain));
    Ok(Exploration { seconds, ..if is_better { plain } else { tuned } })
}
