//! One step of a trial at each [`Pace`]: the events, the blocked time that they score, and the new level.

use super::pace::Pace;
use super::reach::Seldom;
use super::retrials::{Trial, Trials};
use crate::Result;
use crate::calls::engine::{Event, NearClock, NearEvent};
use crate::calls::policy::{AnyRules, Call, Rules, with_rules};
use crate::calls::targets::{Level, Walker};

/// Events between looks at the stop.
const STRETCH: u64 = 256;
/// The most events in a step that waits for the level to rise, so that the trial's cell stays fresh.
const LONGEST_WAIT: usize = 24;

/// What one step did.
#[derive(Default)]
pub struct Step {
    pub arrivals: u64,
    /// The events of the whole network, with any that were put off.
    pub events: f64,
    pub time: f64,
    pub score: f64,
    /// If a seldom class was admitted, the chance of that event over the chance of forcing it.
    pub odds: Option<f64>,
    /// The call that came or left in the last event, and whether it left.
    change: Option<(Call, bool)>,
    /// Whether anything else may have moved the level.
    is_stale: bool,
}

impl Trials<'_> {
    /// One step of the true process, in which blocked time counts with this `weight`. Only a retrial may
    /// put events off, since the main trial's arrivals measure the time.
    #[inline(always)]
    pub(super) fn step<R: Rules>(
        &mut self,
        trial: &mut Trial,
        weight: f64,
        is_main: bool,
    ) -> Result<Step> {
        let before = self.events;
        let step = match self.pace {
            Pace::Single => self.one_event::<R>(trial, weight),
            Pace::Near(clock) => self.near_event::<R>(clock, trial, weight, is_main),
            Pace::Stride(_) | Pace::UntilRise { .. } => self.several_events::<R>(trial, weight),
        };
        self.importance.follow::<R>(&mut trial.walker, step.change, step.is_stale);
        if self.events / STRETCH != before / STRETCH {
            self.importance.engine.check(self.stop)?;
        }
        Ok(step)
    }

    /// The main trial's step, which is compiled only once.
    #[inline(never)]
    pub(super) fn main_step(&mut self, trial: &mut Trial, weight: f64) -> Result<Step> {
        with_rules!(self.importance.engine.paths, R => self.step::<R>(trial, weight, true))
    }

    /// Credits weighted time to the walker's state, and gives the focus's blocked part of that time.
    #[inline(always)]
    fn score(&mut self, walker: &Walker, time: f64) -> f64 {
        if !self.row_times.is_empty() {
            self.row_times[self.windows.rows.of(walker.reading.staged_level)] += time;
        }
        if let Some(moved) = &mut self.scores.moved {
            moved.count(self.importance.engine, walker, time);
        }
        match (walker.reading.blocked > 0 || self.scores.may_refuse_places) && time > 0.0 {
            true => self.scores.add(self.importance, walker, time, &mut self.stream),
            false => 0.0,
        }
    }

    #[inline(always)]
    fn near_event<R: Rules>(
        &mut self,
        clock: &NearClock,
        trial: &mut Trial,
        weight: f64,
        is_main: bool,
    ) -> Step {
        let Trial { walker, position, layout, next_draw } = trial;
        let time = clock.rate(*layout).recip();
        let events = time * self.importance.engine.event_rate(&walker.state);
        // A link's score depends on the other links of each class that it refuses.
        let reads_far = walker.reading.blocked > 0 && self.importance.target.level != Level::Places;
        let uniform = next_draw.take().unwrap_or_else(|| self.stream.uniform());
        let event = clock.next(*layout, uniform, &mut self.stream);
        let early = match event {
            NearEvent::Departure(index) if !(is_main || reads_far) => Some(index),
            _ => None,
        };
        let (mut far_events, mut arrivals) = (0, 0);
        if early.is_none() {
            let streams = (&mut self.stream, &mut self.choices);
            (far_events, arrivals) =
                clock.catch_up::<R>((&mut walker.state, layout), &mut self.ahead, streams);
        }
        let score = self.score(walker, weight * time);
        let change = match early {
            Some(index) => Some((clock.leave_early::<R>(&mut walker.state, layout, index), true)),
            None => clock.apply::<R>((&mut walker.state, layout), event, &mut self.choices),
        };
        if let Some((call, has_left)) = change {
            self.coordinates.change(position, call, !has_left);
        }
        self.events += far_events + 1;
        arrivals += u64::from(matches!(event, NearEvent::Arrival(_)));
        Step { arrivals, events, time, score, change, ..Step::default() }
    }

    /// A stride, or the events until the level may rise. The two share a loop, to compile it only once.
    #[inline(always)]
    fn several_events<R: Rules>(&mut self, trial: &mut Trial, weight: f64) -> Step {
        let (engine, coordinates) = (self.importance.engine, self.coordinates);
        let Trial { walker, position, .. } = trial;
        let (is_watched, departures, stride, most) = match self.pace {
            // A fixed count could fall in step with the parity of the number of calls.
            &Pace::Stride(stride) => (&[][..], 0, Some(stride), stride - 1 + self.stream.below(3)),
            Pace::UntilRise { is_watched, departures } if walker.reading.blocked == 0 => {
                (&is_watched[..], *departures, None, LONGEST_WAIT)
            }
            // Any event can end a spell of blocking.
            _ => (&[][..], 0, Some(1), 1),
        };
        let mut step = Step { is_stale: true, ..Step::default() };
        if let Some(stride) = stride {
            step.time = stride as f64 / engine.event_rate(&walker.state);
            step.score = self.score(walker, weight * step.time);
        }
        let (mut events, mut time, mut seen) = (0, 0.0, 0);
        if engine.is_plain {
            step.arrivals = engine.carry_out::<R>(
                &mut walker.state,
                #[inline(always)]
                |calls, change| {
                    (events, time) =
                        (events + 1, time + 1.0 / (engine.arrivals.rate + calls as u32 as f64));
                    if let Some((call, has_come)) = change {
                        coordinates.change(position, call, has_come);
                        let is_seen = is_watched.get(call.path()) == Some(&true);
                        // One call that comes ends the wait.
                        seen += usize::from(is_seen) * if has_come { departures + 1 } else { 1 };
                    }
                    (events < most) & (seen <= departures)
                },
                &mut self.ahead,
                (&mut self.stream, &mut self.choices),
            );
        } else {
            let note = &mut |call, has_come| coordinates.change(position, call, has_come);
            step.arrivals = engine.carry_out_any(&mut walker.state, most, note, &mut self.stream);
            events = most;
        }
        if stride.is_none() {
            (step.time, step.is_stale) = (time, seen > 0);
            // Nothing was blocked, so only the time at this level counts.
            self.score(walker, weight * time);
        }
        self.events += events as u64;
        Step { events: events as f64, ..step }
    }

    #[inline(always)]
    fn one_event<R: Rules>(&mut self, trial: &mut Trial, weight: f64) -> Step {
        let (importance, engine) = (self.importance, self.importance.engine);
        let (Trial { walker, position, .. }, coordinates) = (trial, self.coordinates);
        let mut event = engine.next(&walker.state, &mut self.stream);
        let time = engine.event_rate(&walker.state).recip();
        let (arrivals, mut is_stale) = (u64::from(matches!(event, Event::Arrival(_))), false);
        self.events += 1;
        let score = self.score(walker, weight * time);
        // A move is a departure, and then an arrival.
        let mut mover = None;
        if let Event::Move(held) = event {
            (mover, event) =
                (Some(held), Event::Arrival(engine.destination(held.call, &mut self.stream)));
        }
        let odds = match event {
            Event::Arrival(class) if self.is_seldom.get(class) == Some(&true) => {
                let from = mover.map(|held| engine.class_of(held.call));
                let is_this =
                    |own: &&Seldom| own.class == class && own.origin.map(|own| own.from) == from;
                self.reach
                    .seldom
                    .iter()
                    .find(is_this)
                    .map(|&own| self.odds(&walker.state, own, time))
            }
            _ => None,
        };
        if let Some(held) = mover {
            engine.release::<AnyRules>(&mut walker.state, held);
            coordinates.change(position, held.call, false);
            is_stale = importance.effect(held.call.path()) > 0;
        }
        let change = engine.apply::<R>(&mut walker.state, event, &mut self.stream);
        if let Some((held, has_left)) = change {
            coordinates.change(position, held.call, !has_left);
        }
        let (odds, change) =
            (change.and(odds), change.map(|(held, has_left)| (held.call, has_left)));
        Step { arrivals, events: 1.0, time, score, odds, change, is_stale }
    }
}
