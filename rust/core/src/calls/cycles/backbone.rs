//! The undisturbed process, from which retrials branch off whenever the level passes a threshold.
//!
//! Retrials answer for the time above the threshold, and the backbone for the rest.

use super::importance::{Importance, Walker};
use super::scores::Scores;
use crate::Result;
use crate::calls::engine::{Ahead, Event, Skipped};
use crate::calls::policy::{Rules, with_rules};
use crate::random::Stream;
use crate::run::Stop;

/// Departures that may lower the level before it is measured again. Measuring is dearer than the
/// events, and a level that is out of date only delays roulette.
const UNMEASURED_DEPARTURES: u32 = 3;

/// What a backbone and its retrials share.
pub struct Backbone<'a> {
    pub importance: &'a Importance<'a>,
    pub threshold: u32,
    pub stream: Stream,
    pub ahead: Ahead,
    pub scores: Scores,
    /// Events of the backbone and the retrials together.
    pub events: u64,
    /// Those of the backbone's last step.
    pub last_step: u64,
    pub stop: &'a Stop,
}

impl Backbone<'_> {
    #[inline(always)]
    pub fn count_events(&mut self, events: u64) -> Result<()> {
        self.events += events;
        if self.events % 256 < events { self.importance.engine.check(self.stop) } else { Ok(()) }
    }

    /// The rate of all events in the walker's state.
    #[inline(always)]
    pub fn rate(&self, walker: &Walker) -> f64 {
        let engine = self.importance.engine;
        engine.arrivals.rate + engine.leaving_rate(&walker.state)
    }

    /// One step of the true process, in which blocked time counts with this `weight`. It ends with
    /// the next event that may move the level, or sooner. Gives that event, and all its arrivals.
    #[inline(always)]
    pub fn step<R: Rules>(&mut self, walker: &mut Walker, weight: f64) -> Result<(Event, u64)> {
        let (importance, engine) = (self.importance, self.importance.engine);
        let may_score = (walker.blocked > 0 || self.scores.has_user_rule) && weight > 0.0;
        let skipped = if importance.is_watched.is_empty() {
            let last = engine.next(&walker.state, &mut self.stream);
            let time = if may_score { self.rate(walker).recip() } else { 0.0 };
            let arrivals = u64::from(matches!(last, Event::Arrival(_)));
            Skipped { last, events: 1, arrivals, time, has_left: false }
        } else {
            // No departure can start a spell of blocking, but any can end one.
            let departures = if walker.blocked > 0 { 0 } else { UNMEASURED_DEPARTURES };
            let watch = (&importance.is_watched[..], departures);
            engine.skip::<R>(&mut walker.state, watch, &mut self.ahead, &mut self.stream)
        };
        self.count_events(skipped.events)?;
        if may_score {
            self.scores.add(importance, walker, weight * skipped.time, &mut self.stream);
        }
        importance.apply::<R>(walker, skipped.last, skipped.has_left, &mut self.stream);
        Ok((skipped.last, skipped.arrivals))
    }

    /// The same, compiled only once.
    #[inline(never)]
    pub fn any_step(&mut self, walker: &mut Walker, weight: f64) -> Result<(Event, u64)> {
        with_rules!(self.importance.engine.paths, R => self.step::<R>(walker, weight))
    }

    /// Advances the backbone by at least so many arrivals. Gives the number of cycles that began,
    /// and of arrivals.
    pub fn follow(
        &mut self,
        walker: &mut Walker,
        least: u64,
        retrials: &mut impl Retrials,
    ) -> Result<(u64, u64)> {
        let (mut arrivals, mut cycles) = (0, 0);
        while arrivals < least {
            let (rate, is_below) = (self.rate(walker), walker.level <= self.threshold);
            cycles += u64::from(retrials.before_step(self, walker, rate)?);
            let start = self.events;
            let (event, more) = self.any_step(walker, f64::from(is_below))?;
            self.last_step = self.events - start;
            arrivals += more;
            if is_below && walker.level > self.threshold {
                cycles += 1;
                retrials.grow(self, walker, event, rate)?;
            }
        }
        retrials.flush(self)?;
        Ok((cycles, arrivals))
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
