//! Methods that draw no samples: exact sums over the product form, and the reduced-load
//! approximation.

mod estimator;
mod link;
mod mass;
mod part;
mod recursion;
mod reduction;

use serde::{Deserialize, Serialize};

pub use estimator::{Exact, Options};
pub use link::link_occupancy;

/// What a computation is predicted to take, or may take. Seconds are nominal: counted, not timed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cost {
    pub seconds: f64,
    pub bytes: f64,
}

impl Cost {
    const ENDLESS: Self = Self { seconds: f64::INFINITY, bytes: f64::INFINITY };

    fn is_within(self, limit: Self) -> bool {
        self.seconds <= limit.seconds && self.bytes <= limit.bytes
    }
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
