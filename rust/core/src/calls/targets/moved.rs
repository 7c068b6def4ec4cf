//! The scores of a class that calls move into.
//!
//! Moves do not see time averages. A state scores the rate of the moves that it would refuse, each
//! tried after its call has given up its place. The rate of all requests is scored too, since the
//! blocking of other classes lowers it by an amount that is not known beforehand.

use super::importance::Walker;
use crate::calls::engine::Engine;
use crate::calls::policy::{AnyRules, Rules};
use crate::random::Stream;

/// Weighted times, each scaled so that it would equal the time that has passed if every request of
/// its kind counted and none had been refused before.
#[derive(Debug, Clone, Copy, Default)]
pub struct MovedTimes {
    pub lost_new: f64,
    pub lost_moves: f64,
    pub requests: f64,
}

#[derive(Debug)]
pub struct Moved {
    class: usize,
    /// The mean rates of moves and of all requests, if none were refused.
    move_rate: f64,
    request_rate: f64,
    pub times: MovedTimes,
    /// The room that the latest move was tried in.
    pub room: Vec<u64>,
}

impl Moved {
    /// `None` unless calls move into the class.
    pub fn new(engine: &Engine, class: usize) -> Option<Self> {
        let move_rate = engine.mean_move_rate(class);
        let request_rate = move_rate + engine.arrival_rate(class);
        let (times, room) = (MovedTimes::default(), Vec::new());
        engine.network.is_moved_into(class).then_some(Self {
            class,
            move_rate,
            request_rate,
            times,
            room,
        })
    }

    /// The factor by which one call can raise the rate of moves above its mean. Where calls that can
    /// move are seldom, moves are lost in states that are so much rarer than the share that is lost.
    pub fn crowding(&self, engine: &Engine) -> f64 {
        let network = &engine.network;
        let moves =
            network.moves_into(self.class).iter().filter(|own| network.is_carried(own.from));
        let quickest =
            moves.map(|own| own.chance * engine.departure_rate(own.from)).fold(0.0, f64::max);
        1.0 + quickest / self.move_rate
    }

    /// The lost new calls and the lost moves so far, each as a share of its own kind. States that
    /// lose either then earn credit, however unlike the two rates are.
    pub fn score(&self) -> f64 {
        let has_new_calls = self.request_rate > self.move_rate;
        self.times.lost_moves + if has_new_calls { self.times.lost_new } else { 0.0 }
    }

    /// Counts the requests in so much weighted time.
    #[inline]
    pub fn count(&mut self, engine: &Engine, walker: &Walker, time: f64) {
        let rate = engine.arrival_rate(self.class) + engine.move_rate(&walker.state, self.class);
        self.times.requests += time * (rate / self.request_rate);
    }

    /// Counts a time in which new calls are refused, and gives their part of all lost requests.
    pub fn refuse_new(&mut self, engine: &Engine, time: f64) -> f64 {
        self.times.lost_new += time;
        time * (engine.arrival_rate(self.class) / self.request_rate)
    }

    /// Tries one move, drawn by its rate, in the place of all. Gives the lost requests that the
    /// move stands for.
    pub fn try_move(
        &mut self,
        engine: &Engine,
        walker: &Walker,
        time: f64,
        stream: &mut Stream,
    ) -> f64 {
        let (paths, state) = (&engine.paths, &walker.state);
        let rate = engine.move_rate(state, self.class);
        let Some(held) = engine.mover(state, self.class, stream.uniform() * rate) else {
            return 0.0;
        };
        self.room.clone_from(&state.room);
        AnyRules::change(paths, &mut self.room, held.call, false);
        if AnyRules::choose(paths, &self.room, self.class, stream).is_some() {
            return 0.0;
        }
        self.times.lost_moves += time * (rate / self.move_rate);
        time * (rate / self.request_rate)
    }
}
