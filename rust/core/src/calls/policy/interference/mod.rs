//! Interference: a place must also be quiet enough, for the new call and for the calls in progress.
//!
//! Crosstalk and Gaussian noise are one mechanism. Each path has a *budget* for the noise that other
//! calls cause. Two calls that share fibres spend some of each other's: the summed *weight* of those
//! fibres, times a *shape* that depends only on where the two signals lie. Each call in progress
//! keeps what is left as its *slack*. All of these are whole numbers, so a departure undoes an
//! arrival exactly, and the order in which calls came does not matter.
//!
//! | Module | Job |
//! |---|---|
//! | `noise` | The weights, shapes and budgets as whole numbers |
//! | `ledger` | Keeps each link's calls and their slacks, in the room |
//! | `slacks` | Changes those slacks as calls come and leave |
//! | `crosstalk` | Sums a place's overlaps with the cores beside it |
//! | `place` | Tests one place |
//! | `survey` | Tests all of a path's places at once |
//! | `admission` | Gives the rules those places, and says why another is too noisy |

mod admission;
mod crosstalk;
mod ledger;
mod noise;
mod place;
mod slacks;
mod survey;
#[cfg(test)]
mod tests;

pub use noise::Noise;
