//! What an exact sum takes, and what it gives.

use serde::{Deserialize, Serialize};

/// What a computation is predicted to take, or may take. Seconds are nominal: counted, not timed.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cost {
    pub seconds: f64,
    pub bytes: f64,
}

impl Cost {
    pub const ENDLESS: Self = Self { seconds: f64::INFINITY, bytes: f64::INFINITY };

    pub fn is_within(self, limit: Self) -> bool {
        self.seconds <= limit.seconds && self.bytes <= limit.bytes
    }

    /// Says which of the options of `exact` this cost goes past.
    pub fn beyond(self, limit: Self) -> String {
        let (option, allowed, needed, unit) = if self.bytes > limit.bytes {
            ("max_memory", limit.bytes, self.bytes, "bytes of memory")
        } else {
            ("max_seconds", limit.seconds, self.seconds, "seconds")
        };
        let need = if needed.is_finite() {
            format!("{needed:.1e} {unit} or more")
        } else {
            format!("more {unit}")
        };
        format!("'exact' would need {need}, and {option} is {allowed:.1e}")
    }
}

/// The solution of one part.
#[derive(Debug, Serialize, Deserialize)]
pub struct Answer {
    pub ln_blocking: Vec<f64>,
    /// The same as the blocking, for Poisson classes.
    pub ln_time_congestion: Vec<f64>,
    /// Per hop.
    pub ln_refusal: Vec<f64>,
    /// Underflow may have harmed values below this.
    pub ln_trusted: f64,
}
