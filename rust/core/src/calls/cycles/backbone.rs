//! The undisturbed process, from which retrials branch off whenever the level passes a threshold.
//!
//! Retrials answer for the time above the threshold, and the backbone for the rest.

use super::importance::{Importance, Walker};
use super::scores::Scores;
use crate::Result;
use crate::calls::engine::Event;
use crate::calls::policy::{AnyRules, Rules};
use crate::random::Stream;
use crate::run::Stop;

/// What a backbone and its retrials share.
pub struct Backbone<'a> {
    pub importance: &'a Importance<'a>,
    pub threshold: u32,
    pub stream: Stream,
    pub scores: Scores,
    /// Events of the backbone and the retrials together.
    pub events: u64,
    pub stop: &'a Stop,
}

impl Backbone<'_> {
    #[inline(always)]
    pub fn count_event(&mut self) -> Result<()> {
        self.events += 1;
        if self.events.is_multiple_of(256) {
            self.importance.engine.check(self.stop)
        } else {
            Ok(())
        }
    }

    /// The rate of all events in the walker's state.
    #[inline(always)]
    pub fn rate(&self, walker: &Walker) -> f64 {
        let engine = self.importance.engine;
        engine.arrivals.rate + engine.leaving_rate(&walker.state)
    }

    /// Credits the mean time to the next event, if the walker may be blocked.
    #[inline(always)]
    pub fn score(&mut self, walker: &Walker, weight: f64) {
        if walker.blocked > 0 || self.scores.has_user_rule {
            let time = weight / self.rate(walker);
            self.scores.add(self.importance, walker, time, &mut self.stream);
        }
    }

    /// One event of the true process.
    #[inline(always)]
    pub fn step<R: Rules>(&mut self, walker: &mut Walker) -> Result<Event> {
        self.count_event()?;
        let event = self.importance.engine.next(&walker.state, &mut self.stream);
        self.importance.apply::<R>(walker, event, &mut self.stream);
        Ok(event)
    }

    /// Advances the backbone by so many arrivals. Gives the number of cycles that began.
    pub fn follow(
        &mut self,
        walker: &mut Walker,
        arrivals: u64,
        retrials: &mut impl Retrials,
    ) -> Result<u64> {
        let (mut left, mut cycles) = (arrivals, 0);
        while left > 0 {
            let (rate, is_below) = (self.rate(walker), walker.level <= self.threshold);
            if is_below {
                self.score(walker, 1.0);
            }
            cycles += u64::from(retrials.before_step(self, walker, rate)?);
            let event = self.step::<AnyRules>(walker)?;
            left -= u64::from(matches!(event, Event::Arrival(_)));
            if is_below && walker.level > self.threshold {
                cycles += 1;
                retrials.grow(self, walker, event, rate)?;
            }
        }
        retrials.flush(self)?;
        Ok(cycles)
    }
}

/// A way to estimate the blocked time in a cycle above the threshold.
pub trait Retrials {
    /// Sees every state of the backbone, and says whether it began a cycle of its own there.
    fn before_step(&mut self, _: &mut Backbone, _: &mut Walker, _rate: f64) -> Result<bool> {
        Ok(false)
    }

    /// The `event`, when events came at `rate`, has taken the backbone to `start`.
    fn grow(
        &mut self,
        backbone: &mut Backbone,
        start: &Walker,
        event: Event,
        rate: f64,
    ) -> Result<()>;

    /// Ends the retrials that are still waiting.
    fn flush(&mut self, _: &mut Backbone) -> Result<()> {
        Ok(())
    }
}
