//! The calls in progress, and what can happen to them.

use crate::calls::policy::Call;

#[derive(Debug)]
pub struct State {
    /// What the rules keep of the links.
    pub room: Vec<u64>,
    /// The calls, in a pool for each octave of holding times.
    pub(super) pools: Vec<Vec<Call>>,
}

impl Clone for State {
    fn clone(&self) -> Self {
        Self { room: self.room.clone(), pools: self.pools.clone() }
    }

    // The derived one would allocate for every copy.
    fn clone_from(&mut self, source: &Self) {
        self.room.clone_from(&source.room);
        self.pools.clone_from(&source.pools);
    }
}

impl State {
    pub fn calls(&self) -> impl Iterator<Item = Call> {
        self.pools.iter().flatten().copied()
    }

    pub fn bytes(&self) -> usize {
        8 * (self.room.len() + self.pools.iter().map(Vec::len).sum::<usize>()) + 64
    }
}

/// A call in progress, and where it is kept.
#[derive(Debug, Clone, Copy)]
pub struct Held {
    pub call: Call,
    pub(super) pool: u32,
    pub(super) index: u32,
}

#[derive(Debug, Clone, Copy)]
pub enum Event {
    Arrival(usize),
    Departure(Held),
    /// A call slower than its pool was drawn, and stays.
    Nothing,
}
