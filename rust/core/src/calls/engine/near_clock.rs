//! A clock for one part of a plain network, which puts off the events elsewhere until they matter.
//!
//! Each class has one path, and is *near* or *far*. Near calls arrive and leave at rates that far
//! calls do not change, so the next near event can be drawn at once. Far calls matter only when a near
//! call looks for its place. So the far events before a near departure are carried out at the next near
//! arrival, in their true order. Most retrials of splitting end on a departure, and never pay for those.

use super::alias::{AliasTable, locate, span};
use super::plain::Ahead;
use super::prepared::Engine;
use super::state::State;
use crate::calls::policy::{Call, Rules};
use crate::random::Stream;

/// The most far events for each near one, on average, so that a caller still looks at its state often.
/// Near events that do nothing make up any shortfall.
const MOST_FAR_EVENTS: f64 = 64.0;

pub struct NearClock<'a> {
    engine: &'a Engine,
    /// Per path.
    is_near: Vec<bool>,
    near: AliasTable,
    far: AliasTable,
    /// The rate of near arrivals, and of the events that do nothing.
    steady_rate: f64,
}

/// How a state's calls are laid out: first the near ones, then those that have left early, the latest
/// first, and then the far ones.
#[derive(Debug, Clone, Copy, Default)]
pub struct Layout {
    near: usize,
    first_far: usize,
}

#[derive(Clone, Copy)]
pub enum NearEvent {
    /// Of the near call at this index.
    Departure(usize),
    Arrival(usize),
    Nothing,
}

impl<'a> NearClock<'a> {
    pub fn new(engine: &'a Engine, is_near: Vec<bool>) -> Self {
        let [near, far] = [true, false].map(|side| {
            let classes = (0..engine.network.classes())
                .filter(|&class| is_near[engine.paths.starts[class] as usize] == side);
            AliasTable::new(classes.map(|class| (class, engine.arrival_rate(class))))
        });
        // Calls leave as often as they come.
        let steady_rate = near.rate.max(2.0 * far.rate / MOST_FAR_EVENTS);
        Self { engine, is_near, near, far, steady_rate }
    }

    /// Puts the state's near calls first.
    pub fn lay_out(&self, state: &mut State) -> Layout {
        state.first.sort_by_key(|call| !self.is_near[call.path()]);
        let near = state.first.partition_point(|call| self.is_near[call.path()]);
        Layout { near, first_far: near }
    }

    /// The rate of near events.
    #[inline(always)]
    pub fn rate(&self, layout: Layout) -> f64 {
        self.steady_rate + layout.near as u32 as f64
    }

    /// The next near event, whose kind a `uniform` draw decides.
    #[inline(always)]
    pub fn next(&self, layout: Layout, uniform: f64, traffic: &mut Stream) -> NearEvent {
        let (point, calls) = (uniform * self.rate(layout), layout.near as u32 as f64);
        if point < calls {
            NearEvent::Departure(point as u32 as usize)
        } else if point < calls + self.near.rate {
            NearEvent::Arrival(self.near.class(traffic.bits()))
        } else {
            NearEvent::Nothing
        }
    }

    /// Ends a near call, and puts off the far events that came before.
    #[inline(always)]
    pub fn leave_early<R: Rules>(
        &self,
        state: &mut State,
        layout: &mut Layout,
        index: usize,
    ) -> Call {
        let call = state.first[index];
        layout.near -= 1;
        state.first.swap(index, layout.near);
        R::change(&self.engine.paths, &mut state.room, call, false);
        call
    }

    /// Carries out a near event after [`Self::catch_up`]. Gives the call that came or left, and
    /// whether it left.
    #[inline(always)]
    pub fn apply<R: Rules>(
        &self,
        (state, layout): (&mut State, &mut Layout),
        event: NearEvent,
        choices: &mut Stream,
    ) -> Option<(Call, bool)> {
        let (paths, near) = (&self.engine.paths, layout.near);
        match event {
            NearEvent::Departure(index) => {
                self.leave_early::<R>(state, layout, index);
                layout.first_far -= 1;
                Some((state.first.swap_remove(near - 1), true))
            }
            NearEvent::Arrival(class) => {
                let (first_path, last) = (paths.starts[class] as usize, state.first.len());
                let call = R::take(paths, &mut state.room, (class, first_path), choices)?;
                state.first.push(call);
                state.first.swap(near, last);
                *layout = Layout { near: near + 1, first_far: near + 1 };
                Some((call, false))
            }
            NearEvent::Nothing => None,
        }
    }

    /// Carries out the far events up to the next near event. Gives their number, and the arrivals
    /// among them. Each near call that left early is put back for the events that came before.
    #[inline(always)]
    pub fn catch_up<R: Rules>(
        &self,
        (state, layout): (&mut State, &mut Layout),
        ahead: &mut Ahead,
        (traffic, choices): (&mut Stream, &mut Stream),
    ) -> (u64, u64) {
        let (engine, mut stream, mut events, mut arrivals) = (self.engine, traffic.clone(), 0, 0);
        let (room, calls) = (&mut state.room[..], &mut state.first);
        for &call in &calls[layout.near..layout.first_far] {
            R::change(&engine.paths, room, call, true);
        }
        let (near_span, all_span) =
            (span(self.steady_rate), span(self.steady_rate + self.far.rate));
        loop {
            let all_calls = (calls.len() as u64) << 32;
            let (point, _) = locate(stream.bits(), all_span + all_calls);
            // Near arrivals come first, as 0, and then the calls from 1. Any near event ends a wait.
            let index = point.checked_sub(near_span).map_or(0, |point| 1 + (point >> 32) as usize);
            if index > layout.first_far {
                let (due, streams) = ((&self.far, &mut *ahead), (&mut stream, &mut *choices));
                let (is_arrival, _) =
                    engine.come_or_leave::<R>((room, calls), index - 1, due, streams);
                (events, arrivals) = (events + 1, arrivals + u64::from(is_arrival));
            } else if layout.first_far > layout.near {
                layout.first_far -= 1;
                R::change(&engine.paths, room, calls.swap_remove(layout.first_far), false);
            } else {
                *traffic = stream;
                return (events, arrivals);
            }
        }
    }
}
