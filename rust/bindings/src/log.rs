//! The core's log, passed to Python's logger "lossnet".

use lossnet_core::run::{Level, Stop};
use pyo3::prelude::*;

/// The logger and the most that it listens to, if it listens at all.
pub struct Log<'py>(Option<(Bound<'py, PyAny>, Level)>);

/// Python's number for a level.
fn number(level: Level) -> u8 {
    match level {
        Level::Info => 20,
        Level::Debug => 10,
    }
}

impl<'py> Log<'py> {
    pub fn new(py: Python<'py>) -> PyResult<Self> {
        // A program that has not imported `logging` cannot be listening, and is spared the import.
        if !py.import("sys")?.getattr("modules")?.contains("logging")? {
            return Ok(Self(None));
        }
        let logger = py.import("logging")?.call_method1("getLogger", ("lossnet",))?;
        for level in [Level::Debug, Level::Info] {
            if logger.call_method1("isEnabledFor", (number(level),))?.is_truthy()? {
                return Ok(Self(Some((logger, level))));
            }
        }
        Ok(Self(None))
    }

    pub fn level(&self) -> Option<Level> {
        self.0.as_ref().map(|(_, level)| *level)
    }

    /// Passes on the lines that the work has logged since the last call.
    pub fn forward(&self, stop: &Stop) -> PyResult<()> {
        let Some((logger, _)) = &self.0 else { return Ok(()) };
        for (level, line) in stop.take_log() {
            logger.call_method1("log", (number(level), line))?;
        }
        Ok(())
    }
}
