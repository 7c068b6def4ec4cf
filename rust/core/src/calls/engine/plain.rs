//! The engine's loops for the usual traffic: Poisson classes that all hold equally long.
//!
//! They have none of the tests for sources, pools and refused calls that stay, and keep their
//! counters in registers. That makes them about twice as fast as the general one.

use super::alias::locate;
use super::clock::Engine;
use super::state::{Event, Held, Observer, State};
use crate::calls::policy::{Call, Rules};
use crate::random::Stream;

/// Arrivals are drawn so many at a time. Their paths then come into the cache together, where one
/// by one each would hold up its call.
pub const BLOCK: usize = 64;
/// The most events that are skipped at once.
const LONGEST_SKIP: usize = 24;

/// Arrivals that have been drawn and not yet offered.
pub struct Ahead {
    /// Each one's class and that class's first path. The last comes first.
    arrivals: [[u32; 2]; BLOCK],
    left: usize,
}

impl Default for Ahead {
    fn default() -> Self {
        Self { arrivals: [[0; 2]; BLOCK], left: 0 }
    }
}

/// The events up to and including one that has yet to be carried out.
pub struct Skipped {
    pub last: Event,
    pub events: u64,
    pub arrivals: u64,
    /// The mean time that they took.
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
        [traffic, choices]: [&mut Stream; 2],
    ) {
        let (paths, mut stream, mut ahead) = (&self.paths, traffic.clone(), Ahead::default());
        self.draw(&mut ahead, arrivals, observer, &mut stream);
        let mut held = state.first.len();
        state.first.resize(held + arrivals, Call::new(0, 0));
        let (room, calls) = (&mut state.room[..], &mut state.first[..]);
        for &[class, path] in &ahead.arrivals[..arrivals] {
            while let Some(index) = self.leaving(held, &mut stream) {
                held -= 1;
                R::change(paths, room, calls[index], false);
                calls[index] = calls[held];
            }
            observer.before_expected(room);
            let mut call = R::take_first(paths, room, path as usize);
            if call.is_none() {
                call = R::choose(paths, room, class as usize, choices);
                observer.instead(room, class as usize, path as usize, call);
                if let Some(call) = call {
                    R::change(paths, room, call, true);
                }
            }
            if let Some(call) = call {
                calls[held] = call;
                held += 1;
            }
        }
        state.first.truncate(held);
        *traffic = stream;
    }

    /// Carries out events until one comes that may touch a path which `is_watched`. The first
    /// `departures` from such paths are carried out too.
    #[inline(always)]
    pub fn skip<R: Rules>(
        &self,
        state: &mut State,
        (is_watched, departures): (&[bool], u32),
        ahead: &mut Ahead,
        traffic: &mut Stream,
    ) -> Skipped {
        let (paths, mut stream) = (&self.paths, traffic.clone());
        if ahead.left < LONGEST_SKIP {
            self.draw(ahead, BLOCK, &mut (), &mut stream);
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
                continue;
            }
            left -= 1;
            let [class, path] = ahead.arrivals[left % BLOCK].map(|number| number as usize);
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

    /// Which of so many calls leaves, unless the next event is an arrival.
    #[inline(always)]
    fn leaving(&self, calls: usize, stream: &mut Stream) -> Option<usize> {
        let (point, _) = locate(stream.bits(), self.arrival_span + ((calls as u64) << 32));
        Some((point >> 32) as usize).filter(|&index| index < calls)
    }

    /// Draws arrivals until there are `count`.
    #[inline(always)]
    fn draw(
        &self,
        ahead: &mut Ahead,
        count: usize,
        observer: &mut impl Observer,
        from: &mut Stream,
    ) {
        let mut touched = 0;
        for arrival in &mut ahead.arrivals[ahead.left..count] {
            let class = self.arrivals.class(from.bits());
            let path = self.paths.starts[class];
            touched ^= self.paths.all[path as usize].width;
            observer.expect(path as usize);
            *arrival = [class as u32, path];
        }
        std::hint::black_box(touched);
        ahead.left = count;
    }
}
