//! The loops that exist for speed. They serve the usual traffic: Poisson classes that all hold equally long.
//!
//! They have none of the tests for sources, pools and refused calls that stay, and keep their
//! counters in registers. That makes them about twice as fast as a stepped simulation.

use super::alias::locate;
use super::prepared::Engine;
use super::request::{Observer, Origin, Request};
use super::state::{Event, Held, State};
use crate::calls::policy::{Call, Rules};
use crate::random::Stream;

/// Arrivals are drawn so many at a time. Their paths then come into the cache together, where one
/// by one each would hold up its call.
pub const BLOCK: usize = 64;
/// The most events that are skipped at once, so that a caller still looks at its state often.
const LONGEST_SKIP: usize = 24;

/// Arrivals that have been drawn and not yet offered.
pub struct Ahead {
    /// [`Engine::skip`] offers these from the last to the first.
    arrivals: [Arrival; BLOCK],
    left: usize,
}

#[derive(Clone, Copy, Default)]
struct Arrival {
    class: u32,
    first_path: u32,
}

impl Default for Ahead {
    fn default() -> Self {
        Self { arrivals: [Arrival::default(); BLOCK], left: 0 }
    }
}

/// The events up to and including one that has yet to be carried out.
pub struct Skipped {
    pub last: Event,
    pub events: u64,
    pub arrivals: u64,
    /// The mean time that the events took.
    pub time: f64,
    /// Whether a call on a watched path has left.
    pub has_left: bool,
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
        let (paths, mut stream, mut ahead) = (&self.paths, traffic.clone(), Ahead::default());
        self.draw(&mut ahead, arrivals, &mut stream);
        let mut held = state.first.len();
        state.first.resize(held + arrivals, Call::new(0, 0));
        let (room, calls) = (&mut state.room[..], &mut state.first[..]);
        for &Arrival { class, first_path } in &ahead.arrivals[..arrivals] {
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

    /// Carries out events until one comes that may touch a path which `is_watched`. The first
    /// `departures` from such paths are carried out too. `leave` sees each call that leaves.
    #[inline(always)]
    pub fn skip<R: Rules>(
        &self,
        state: &mut State,
        (is_watched, departures): (&[bool], u32),
        mut leave: impl FnMut(Call),
        ahead: &mut Ahead,
        traffic: &mut Stream,
    ) -> Skipped {
        let (paths, mut stream) = (&self.paths, traffic.clone());
        if ahead.left < LONGEST_SKIP {
            self.draw(ahead, BLOCK, &mut stream);
        }
        let (room, calls) = (&mut state.room[..], &mut state.first);
        let (mut left, mut events, mut time, mut gone) = (ahead.left, 0, 0.0, 0);
        let last = loop {
            events += 1;
            time += 1.0 / (self.arrivals.rate + calls.len() as i64 as f64);
            if let Some(index) = self.leaving(calls.len(), &mut stream) {
                let call = calls[index];
                gone += u32::from(is_watched[call.path()]);
                if (gone > departures) | (events == LONGEST_SKIP) {
                    break Event::Departure(Held { call, pool: 0, index: index as u32 });
                }
                R::change(paths, room, call, false);
                calls.swap_remove(index);
                leave(call);
                continue;
            }
            left -= 1;
            let arrival = ahead.arrivals[left % BLOCK];
            let (class, path) = (arrival.class as usize, arrival.first_path as usize);
            if is_watched[path] | (events == LONGEST_SKIP) {
                break Event::Arrival(class);
            }
            match R::take_first(paths, room, path) {
                Some(call) => calls.push(call),
                None => break Event::Arrival(class),
            }
        };
        let arrivals = (std::mem::replace(&mut ahead.left, left) - left) as u64;
        *traffic = stream;
        Skipped { last, events: events as u64, arrivals, time, has_left: gone > 0 }
    }

    /// Carries out so many events, and gives the number of arrivals among them. `note` sees each call
    /// that comes or leaves, and whether it came.
    #[inline(always)]
    pub fn carry_out<R: Rules>(
        &self,
        state: &mut State,
        events: usize,
        mut note: impl FnMut(Call, bool),
        ahead: &mut Ahead,
        (traffic, choices): (&mut Stream, &mut Stream),
    ) -> u64 {
        if !self.is_plain {
            return self.carry_out_any(state, events, &mut note, traffic);
        }
        let (paths, mut stream, mut arrivals) = (&self.paths, traffic.clone(), 0);
        let (room, calls) = (&mut state.room[..], &mut state.first);
        for _ in 0..events {
            if let Some(index) = self.leaving(calls.len(), &mut stream) {
                let call = calls.swap_remove(index);
                R::change(paths, room, call, false);
                note(call, false);
                continue;
            }
            if ahead.left == 0 {
                self.draw(ahead, BLOCK, &mut stream);
            }
            (ahead.left, arrivals) = (ahead.left - 1, arrivals + 1);
            let Arrival { class, first_path } = ahead.arrivals[ahead.left % BLOCK];
            if let Some(call) = R::take(paths, room, (class as usize, first_path as usize), choices)
            {
                calls.push(call);
                note(call, true);
            }
        }
        *traffic = stream;
        arrivals
    }

    /// Which of so many calls leaves, unless the next event is an arrival.
    #[inline(always)]
    fn leaving(&self, calls: usize, stream: &mut Stream) -> Option<usize> {
        let (point, _) = locate(stream.bits(), self.arrival_span + ((calls as u64) << 32));
        Some((point >> 32) as usize).filter(|&index| index < calls)
    }

    /// Draws arrivals until there are `count`, and reads their paths to bring them into the cache.
    #[inline(always)]
    fn draw(&self, ahead: &mut Ahead, count: usize, from: &mut Stream) {
        let mut touched = 0;
        for arrival in &mut ahead.arrivals[ahead.left..count] {
            let class = self.arrivals.class(from.bits());
            let path = self.paths.starts[class];
            touched ^= self.paths.all[path as usize].width;
            *arrival = Arrival { class: class as u32, first_path: path };
        }
        if self.paths.parameters.places {
            for arrival in &ahead.arrivals[ahead.left..count] {
                touched ^= self.paths.touch_all(arrival.class as usize);
            }
        }
        std::hint::black_box(touched);
        ahead.left = count;
    }
}
