//! Methods that draw no samples: exact sums over the product form, and the reduced-load
//! approximation.

mod anderson;
mod elimination;
mod estimator;
mod link;
mod mass;
mod pack;
mod part;
mod recursion;
pub mod reduced_load;
mod reduction;

use serde::{Deserialize, Serialize};

pub use estimator::{Exact, Options};
pub use link::link_occupancy;
pub use reduced_load::{ReducedLoad, reduced_load};
pub(crate) use reduction::gcd;
pub(crate) use reduction::{Dominated, Part, Reduction};

/// What a computation is predicted to take, or may take. Seconds are nominal: counted, not timed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cost {
    pub seconds: f64,
    pub bytes: f64,
}

impl Cost {
    const ENDLESS: Self = Self { seconds: f64::INFINITY, bytes: f64::INFINITY };

    pub fn is_within(self, limit: Self) -> bool {
        self.seconds <= limit.seconds && self.bytes <= limit.bytes
    }
}

pub(crate) fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

/// The solution of one part.
#[derive(Debug, Serialize, Deserialize)]
pub struct Answer {
    ln_blocking: Vec<f64>,
    /// Per hop.
    ln_refusal: Vec<f64>,
    /// Underflow may have harmed values below this.
    ln_trusted: f64,
}
