//! What a bound on one sample's value says about the states that no sample has met.

use crate::stats::{Doubt, Estimate};

/// A class is trusted once its samples sum to this many times the largest that one can be.
/// Before that, states not yet seen could carry most of the blocking.
pub const ENOUGH_HITS: f64 = 25.0;

/// The estimate of samples that sum to `hits` times their largest value. Unseen states may hold
/// about one more such value, and single precision leaves a relative error of `rounding`.
pub fn allow_for_unseen(mut estimate: Estimate, hits: f64, rounding: f64) -> Estimate {
    // Samples that all agree leave the whole error to this allowance, as when every one is blocked.
    let unseen = if estimate.relative_error() * hits < 0.5 { 2.0 } else { 1.0 };
    let floor = (unseen / hits).max(rounding);
    estimate.ln_stderr = estimate.ln_value + estimate.relative_error().hypot(floor).ln();
    estimate.doubted((hits < ENOUGH_HITS).then(|| Doubt::too_few(ENOUGH_HITS / hits)))
}
