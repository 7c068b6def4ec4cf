//! The undisturbed process, from which retrials branch off whenever the level passes a threshold.
//!
//! Retrials answer for the time above the threshold, and the backbone for the rest.

use super::importance::{Importance, Scores, Walker};
use crate::Result;
use crate::calls::engine::Event;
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
        if self.events.is_multiple_of(256) { self.stop.check() } else { Ok(()) }
    }

    /// The rate of all events in the walker's state.
    #[inline(always)]
    pub fn rate(&self, walker: &Walker) -> f64 {
        let engine = self.importance.engine;
        engine.arrivals.rate + engine.leaving_rate(&walker.state)
    }

    /// Credits the mean time to the next event, if the walker is blocked.
    #[inline(always)]
    pub fn score(&mut self, walker: &Walker, weight: f64, rate: f64) {
        if walker.is_blocked {
            self.importance.score(walker, weight / rate, &mut self.scores, &mut self.stream);
        }
    }

    /// One event of the true process, whose [`Self::rate`] is given.
    #[inline(always)]
    pub fn step(&mut self, walker: &mut Walker, rate: f64) -> Result<Event> {
        self.count_event()?;
        let engine = self.importance.engine;
        let event = engine.event(&walker.state, &engine.arrivals, rate, &mut self.stream);
        self.importance.apply(walker, event, &mut self.stream);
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
                self.score(walker, 1.0, rate);
            }
            cycles += u64::from(retrials.before_step(self, walker, rate)?);
            if let Event::Arrival(class) = self.step(walker, rate)? {
                left -= 1;
                if is_below && walker.level > self.threshold {
                    cycles += 1;
                    retrials.grow(self, walker, class, rate)?;
                }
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

    /// An arrival of `class`, when events came at `rate`, has taken the backbone to `start`.
    fn grow(
        &mut self,
        backbone: &mut Backbone,
        start: &Walker,
        class: usize,
        rate: f64,
    ) -> Result<()>;

    /// Ends the retrials that are still waiting.
    fn flush(&mut self, _: &mut Backbone) -> Result<()> {
        Ok(())
    }
}
