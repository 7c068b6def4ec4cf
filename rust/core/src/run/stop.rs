//! What passes between running work and whoever waits for it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::{Error, Result};

/// A request to stop going in, and progress coming out.
#[derive(Debug, Default)]
pub struct Stop {
    requested: AtomicBool,
    progress: AtomicU64,
    forecast: AtomicU64,
}

impl Stop {
    pub fn request(&self) {
        self.requested.store(true, Relaxed);
    }

    /// Fails once a stop is requested. Work should ask at least every 50 ms; it costs one load.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.requested.load(Relaxed) { Err(Error::Stopped) } else { Ok(()) }
    }

    /// The forecast share of the work that is done.
    pub fn progress(&self) -> f64 {
        f64::from_bits(self.progress.load(Relaxed))
    }

    /// The nominal seconds that the whole run is expected to take, or 0 before that is known.
    pub fn forecast(&self) -> f64 {
        f64::from_bits(self.forecast.load(Relaxed))
    }

    pub(super) fn foretell(&self, seconds: f64) {
        self.forecast.store(seconds.to_bits(), Relaxed);
    }

    pub(super) fn report(&self, progress: f64) {
        self.progress.store(progress.clamp(0.0, 1.0).to_bits(), Relaxed);
    }
}
