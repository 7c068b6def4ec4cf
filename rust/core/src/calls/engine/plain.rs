//! The loops that exist for speed. They serve the usual traffic: Poisson classes that all hold equally long.
//!
//! They have none of the tests for sources, pools and refused calls that stay, and keep their
//! counters in registers. That makes them about twice as fast as a stepped simulation.

use super::alias::{AliasTable, locate};
use super::prepared::Engine;
use super::request::{Observer, Origin, Request};
use super::state::State;
use crate::calls::policy::{Call, Rules};
use crate::random::Stream;

/// Arrivals are drawn so many at a time. Their paths then come into the cache together, where one
/// by one each would hold up its call.
pub const BLOCK: usize = 64;

#[derive(Clone, Copy, Default)]
struct Arrival {
    class: u32,
    first_path: u32,
}

/// Arrivals that have been drawn from one table, and not yet offered.
pub struct Ahead {
    /// These are offered from the last to the first.
    arrivals: [Arrival; BLOCK],
    left: usize,
}

impl Default for Ahead {
    fn default() -> Self {
        Self { arrivals: [Arrival::default(); BLOCK], left: 0 }
    }
}

impl Engine {
    /// Advances the state by so many arrivals, at most a [`BLOCK`].
    #[inline(always)]
    pub(super) fn follow_plain<R: Rules>(
        &self,
        state: &mut State,
        arrivals: usize,
        observer: &mut impl Observer,
        traffic: &mut Stream,
        choices: &mut Stream,
    ) {
        let (paths, mut stream) = (&self.paths, traffic.clone());
        let ahead = &mut [Arrival::default(); BLOCK][..arrivals];
        self.draw(&self.arrivals, ahead, &mut stream);
        let mut held = state.first.len();
        state.first.resize(held + arrivals, Call::new(0, 0));
        let (room, calls) = (&mut state.room[..], &mut state.first[..]);
        for &Arrival { class, first_path } in &*ahead {
            while let Some(index) = self.leaving(held, &mut stream) {
                held -= 1;
                R::change(paths, room, calls[index], false);
                calls[index] = calls[held];
            }
            let request = Request::untimed(class as usize, Origin::Poisson);
            observer.before(request, room, &[]);
            let Some(call) = R::take(paths, room, (request.class, first_path as usize), choices)
            else {
                observer.refused(request, room);
                continue;
            };
            observer.carried(request, call.path());
            calls[held] = call;
            held += 1;
        }
        state.first.truncate(held);
        *traffic = stream;
    }

    /// Carries out events for as long as `goes_on` says, and gives the number of arrivals among them.
    /// That function sees the calls that were in progress before each event, and the call that came or
    /// left, with whether it came.
    #[inline(always)]
    pub fn carry_out<R: Rules>(
        &self,
        state: &mut State,
        mut goes_on: impl FnMut(usize, Option<(Call, bool)>) -> bool,
        ahead: &mut Ahead,
        (traffic, choices): (&mut Stream, &mut Stream),
    ) -> u64 {
        let (mut stream, mut arrivals) = (traffic.clone(), 0);
        let (room, calls) = (&mut state.room[..], &mut state.first);
        loop {
            let held = calls.len();
            let (point, _) = locate(stream.bits(), self.arrival_span + ((held as u64) << 32));
            let (index, arrivals_due) = ((point >> 32) as usize, (&self.arrivals, &mut *ahead));
            let (is_arrival, call) =
                self.come_or_leave::<R>((room, calls), index, arrivals_due, (&mut stream, choices));
            arrivals += u64::from(is_arrival);
            if !goes_on(held, call.map(|call| (call, is_arrival))) {
                break;
            }
        }
        *traffic = stream;
        arrivals
    }

    /// Ends the call at this `index`. If there is none, offers the next call `ahead`. Gives whether
    /// that was an arrival, and the call unless it was refused.
    #[inline(always)]
    pub(super) fn come_or_leave<R: Rules>(
        &self,
        (room, calls): (&mut [u64], &mut Vec<Call>),
        index: usize,
        (table, ahead): (&AliasTable, &mut Ahead),
        (traffic, choices): (&mut Stream, &mut Stream),
    ) -> (bool, Option<Call>) {
        if index < calls.len() {
            let call = calls.swap_remove(index);
            R::change(&self.paths, room, call, false);
            return (false, Some(call));
        }
        if ahead.left == 0 {
            self.draw(table, &mut ahead.arrivals, traffic);
            ahead.left = BLOCK;
        }
        ahead.left -= 1;
        let Arrival { class, first_path } = ahead.arrivals[ahead.left % BLOCK];
        let call = R::take(&self.paths, room, (class as usize, first_path as usize), choices);
        if let Some(call) = call {
            calls.push(call);
        }
        (true, call)
    }

    /// Which of so many calls leaves, unless the next event is an arrival.
    #[inline(always)]
    fn leaving(&self, calls: usize, stream: &mut Stream) -> Option<usize> {
        let (point, _) = locate(stream.bits(), self.arrival_span + ((calls as u64) << 32));
        Some((point >> 32) as usize).filter(|&index| index < calls)
    }

    /// Draws the arrivals, and reads their paths to bring them into the cache.
    #[inline(always)]
    fn draw(&self, table: &AliasTable, ahead: &mut [Arrival], from: &mut Stream) {
        let mut touched = 0;
        for arrival in &mut *ahead {
            let class = table.class(from.bits());
            let path = self.paths.starts[class];
            touched ^= self.paths.all[path as usize].width;
            *arrival = Arrival { class: class as u32, first_path: path };
        }
        if self.paths.parameters.places {
            for arrival in ahead {
                touched ^= self.paths.touch_all(arrival.class as usize);
            }
        }
        std::hint::black_box(touched);
    }
}
