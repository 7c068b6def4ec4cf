//! Estimators that follow calls as they arrive and leave, and so need no product form.

#![allow(dead_code)]

mod channels;
mod direct;
mod engine;
mod picker;

pub use direct::Direct;

use crate::stats::{Estimate, Ratio};

/// The estimate from counts of blocked calls among offered ones.
///
/// When nearly every call is blocked the few others are the rare event, and the runs may all
/// agree by chance. So the error is at least that of two calls more or less.
fn share(counts: &Ratio) -> Estimate {
    let estimate = counts.estimate();
    let ln_least = (2.0 / counts.size()).ln();
    if estimate.ln_stderr < ln_least {
        Estimate { ln_stderr: ln_least, ..estimate }
    } else {
        estimate
    }
}
