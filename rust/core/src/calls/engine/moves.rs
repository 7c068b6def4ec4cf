//! Where calls move to, and which calls may move into a class.

use super::prepared::Engine;
use super::state::{Held, State};
use crate::calls::policy::{Call, Rules};
use crate::model::Move;
use crate::random::Stream;

impl Engine {
    /// The class that this call asks to go on as, given that it moves.
    #[inline(always)]
    pub fn destination(&self, call: Call, stream: &mut Stream) -> usize {
        self.destinations[self.class_of(call)].class(stream.bits())
    }

    /// The rate at which the calls of one class make this move.
    #[inline(always)]
    pub fn flow(&self, state: &State, own: &Move) -> f64 {
        f64::from(state.counts[own.from]) * own.chance * self.departure_rate(own.from)
    }

    /// The rate of moves into the class in this state.
    #[inline]
    pub fn move_rate(&self, state: &State, class: usize) -> f64 {
        self.network.moves_into(class).iter().map(|own| self.flow(state, own)).sum()
    }

    /// One of the calls that may move into the class, each in proportion to its rate of doing so.
    /// `point` is uniform from 0. Past the [`Self::move_rate`] it gives `None`.
    pub fn mover(&self, state: &State, class: usize, mut point: f64) -> Option<Held> {
        let own = self.network.moves_into(class).iter().find(|own| {
            point -= self.flow(state, own);
            point < 0.0
        })?;
        let count = state.counts[own.from];
        let rank = ((-point / self.flow(state, own) * f64::from(count)) as u32).min(count - 1);
        self.nth_call(state, own.from, rank as usize)
    }

    /// The class's call of this `rank`, from 0.
    pub fn nth_call(&self, state: &State, class: usize, rank: usize) -> Option<Held> {
        let pool = self.pools.classes[class].pool;
        let calls = state.pool(pool as usize).iter().zip(0..);
        let (&call, index) = calls.filter(|&(&call, _)| self.class_of(call) == class).nth(rank)?;
        Some(Held { call, pool, index })
    }

    /// Undoes [`Self::release`].
    pub fn restore<R: Rules>(&self, state: &mut State, call: Call) {
        self.take_room::<R>(state, self.class_of(call), call);
        self.pool(state, self.class_of(call), call);
    }
}
