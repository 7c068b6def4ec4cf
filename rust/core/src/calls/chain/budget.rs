//! The time and memory that a chain may take, and the ways in which solving it can fail.

use crate::Error;
use crate::exact::Cost;
use crate::run::Stop;

#[derive(Debug)]
pub enum Failure {
    /// Holds the least that the work would take.
    TooLarge(Cost),
    /// The iteration could not be shown to have converged.
    NoConvergence,
    /// Some rate lies beyond the range of floats.
    ExtremeRates,
    /// A user's rule gave two answers to one request in one state.
    ErraticRule,
    /// A stop, or a fault in a user's rule: no other method would do better.
    Fatal(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

pub type Attempt<T> = Result<T, Failure>;

/// Seconds are counted and never timed, so every machine solves or refuses the same chains.
pub struct Budget<'a> {
    pub limit: Cost,
    /// The seconds so far, and the most bytes at any one time.
    pub spent: Cost,
    /// Bytes that stay in use beside those that [`Self::require`] is told of.
    pub held_bytes: f64,
    stop: &'a Stop,
}

impl<'a> Budget<'a> {
    pub fn new(limit: Cost, stop: &'a Stop) -> Self {
        Self { limit, spent: Cost::default(), held_bytes: 0.0, stop }
    }

    fn total_with(&self, ahead: Cost) -> Cost {
        Cost { seconds: self.spent.seconds + ahead.seconds, bytes: self.held_bytes + ahead.bytes }
    }

    pub fn allows(&self, ahead: Cost) -> bool {
        self.total_with(ahead).is_within(self.limit)
    }

    /// Fails unless there is room for the work `ahead`.
    pub fn require(&mut self, ahead: Cost) -> Attempt<()> {
        self.stop.check()?;
        let total = self.total_with(ahead);
        if !self.allows(ahead) {
            return Err(Failure::TooLarge(total));
        }
        self.spent.bytes = self.spent.bytes.max(total.bytes);
        Ok(())
    }

    pub fn spend(&mut self, seconds: f64) -> Attempt<()> {
        self.spent.seconds += seconds;
        self.require(Cost::default())
    }
}
