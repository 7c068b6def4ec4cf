//! The cellular paper's backbone: the undisturbed process, from which ribs branch off whenever the
//! level passes a threshold. Ribs answer for the time above the threshold.

use crate::Result;
use crate::calls::engine::Event;
use crate::calls::policy::AnyRules;
use crate::calls::targets::{Importance, Scores, Walker};
use crate::random::Stream;
use crate::run::Stop;

/// Events between looks at the stop.
const STRETCH: u64 = 256;

/// What a backbone and its ribs share.
pub struct Backbone<'a> {
    pub importance: &'a Importance<'a>,
    pub threshold: u32,
    pub stream: Stream,
    pub scores: Scores,
    /// Events of the backbone and the ribs together.
    pub events: u64,
    pub stop: &'a Stop,
}

impl Backbone<'_> {
    #[inline(always)]
    pub fn count_event(&mut self) -> Result<()> {
        self.events += 1;
        match self.events.is_multiple_of(STRETCH) {
            true => self.importance.engine.check(self.stop),
            false => Ok(()),
        }
    }

    /// The rate of all events in the walker's state.
    #[inline(always)]
    pub fn rate(&self, walker: &Walker) -> f64 {
        self.importance.engine.event_rate(&walker.state)
    }

    /// One event of the true process, before which blocked time counts with this `weight`.
    pub fn step(&mut self, walker: &mut Walker, weight: f64) -> Result<Event> {
        let importance = self.importance;
        self.count_event()?;
        if (walker.reading.blocked > 0 || self.scores.may_refuse_places) && weight > 0.0 {
            self.scores.add(importance, walker, weight / self.rate(walker), &mut self.stream);
        }
        let event = importance.engine.next(&walker.state, &mut self.stream);
        importance.apply::<AnyRules>(walker, event, false, &mut self.stream);
        Ok(event)
    }
}
