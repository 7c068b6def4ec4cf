//! What passes between running work and whoever waits for it.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::{Error, Result};

/// How much is logged.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// Decisions: a choice of method, a class that changes hands or is given up.
    Info,
    /// Also every round.
    Debug,
}

/// A request to stop going in, and progress and the log coming out.
#[derive(Debug, Default)]
pub struct Stop {
    requested: AtomicBool,
    progress: AtomicU64,
    forecast: AtomicU64,
    /// `None` if nobody reads the log.
    level: Option<Level>,
    lines: Mutex<Vec<(Level, String)>>,
}

impl Stop {
    /// Keeps log lines of up to this level for [`Self::take_log`].
    pub fn logging(level: Option<Level>) -> Self {
        Self { level, ..Self::default() }
    }

    pub fn request(&self) {
        self.requested.store(true, Relaxed);
    }

    /// Fails once a stop is requested. Work should ask at least every 50 ms; it costs one load.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.requested.load(Relaxed) { Err(Error::Stopped) } else { Ok(()) }
    }

    /// Logs a decision. The line is made only if somebody reads the log.
    pub fn log(&self, line: impl FnOnce() -> String) {
        self.write(Level::Info, line);
    }

    /// Logs a detail, such as the size of a round.
    pub fn debug(&self, line: impl FnOnce() -> String) {
        self.write(Level::Debug, line);
    }

    fn write(&self, level: Level, line: impl FnOnce() -> String) {
        if Some(level) <= self.level {
            let line = line();
            self.lines.lock().expect("no panic holds the lock").push((level, line));
        }
    }

    /// The lines that were logged since the last call.
    pub fn take_log(&self) -> Vec<(Level, String)> {
        std::mem::take(&mut self.lines.lock().expect("no panic holds the lock"))
    }

    /// The forecast share of the work that is done.
    pub fn progress(&self) -> f64 {
        f64::from_bits(self.progress.load(Relaxed))
    }

    /// The nominal seconds that the whole run is expected to take, or 0 before that is known.
    pub fn forecast(&self) -> f64 {
        f64::from_bits(self.forecast.load(Relaxed))
    }

    pub(super) fn set_forecast(&self, seconds: f64) {
        self.forecast.store(seconds.to_bits(), Relaxed);
    }

    pub(super) fn set_progress(&self, progress: f64) {
        self.progress.store(progress.clamp(0.0, 1.0).to_bits(), Relaxed);
    }
}
