//! The calls in progress, and what can happen to them.

use crate::calls::policy::Call;

#[derive(Debug, Default)]
pub struct State {
    /// What the rules keep of the links.
    pub room: Vec<u64>,
    /// The calls lie in a pool for each octave of holding times. Most networks need only the
    /// first, which is kept apart to spare a pointer.
    pub(super) first: Vec<Call>,
    pub(super) others: Vec<Vec<Call>>,
}

impl Clone for State {
    fn clone(&self) -> Self {
        Self { room: self.room.clone(), first: self.first.clone(), others: self.others.clone() }
    }

    // The derived one would allocate for every copy.
    fn clone_from(&mut self, source: &Self) {
        self.room.clone_from(&source.room);
        self.first.clone_from(&source.first);
        self.others.clone_from(&source.others);
    }
}

impl State {
    #[inline(always)]
    pub(super) fn pool(&self, pool: usize) -> &[Call] {
        if pool == 0 { &self.first } else { &self.others[pool - 1] }
    }

    #[inline(always)]
    pub(super) fn pool_mut(&mut self, pool: usize) -> &mut Vec<Call> {
        if pool == 0 { &mut self.first } else { &mut self.others[pool - 1] }
    }

    pub fn calls(&self) -> impl Iterator<Item = Call> {
        self.first.iter().chain(self.others.iter().flatten()).copied()
    }

    pub fn bytes(&self) -> usize {
        8 * (self.room.len() + self.calls().count()) + 64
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
