//! Estimators that follow calls as they arrive and leave, and so need no product form.

mod admission;
mod automatic;
mod backbone;
mod batches;
mod channels;
mod combined;
mod direct;
mod engine;
mod focus;
mod issc;
mod lockstep;
mod picker;
mod rare;
mod regenerative;
mod samples;
mod splitting;
mod targets;
mod terms;
mod twist;
mod weights;

pub use automatic::Automatic;
pub use batches::Kind;
pub use combined::Combined;
pub use direct::Direct;
pub use issc::Rates;
pub use rare::Rare;
pub use regenerative::Regenerative;

use crate::stats::{Estimate, Ratio};

/// The estimate from counts of blocked calls among offered ones.
fn share(counts: &Ratio) -> Estimate {
    at_least_two(counts.estimate(), counts.size())
}

/// When nearly every call is blocked the few others are the rare event, and the samples may all
/// agree by chance. So the error is at least that of two calls more or less.
fn at_least_two(estimate: Estimate, calls: f64) -> Estimate {
    let ln_least = (2.0 / calls).ln();
    let ln_stderr = if estimate.ln_stderr < ln_least { ln_least } else { estimate.ln_stderr };
    Estimate { ln_stderr, ..estimate }
}
