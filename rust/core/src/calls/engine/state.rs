//! The calls in progress, and what can happen to them.

use crate::calls::policy::Call;

#[derive(Debug, Default)]
pub struct State {
    /// What the rules keep of the links.
    pub room: Vec<u64>,
    /// The word of the room that holds the length in use, if that can be less than the whole.
    pub(super) length_word: Option<usize>,
    /// The standard clock's pools of calls. Most networks need only the first, which is kept apart
    /// to spare a pointer. An ordered clock keeps its calls itself, and leaves the pools empty.
    pub(super) first: Vec<Call>,
    pub(super) others: Vec<Vec<Call>>,
    /// Per class, its calls. Empty if all requests are Poisson.
    pub counts: Vec<u32>,
}

impl Clone for State {
    fn clone(&self) -> Self {
        Self {
            room: self.room.clone(),
            length_word: self.length_word,
            first: self.first.clone(),
            others: self.others.clone(),
            counts: self.counts.clone(),
        }
    }

    // The default `clone_from` would allocate for every copy.
    fn clone_from(&mut self, source: &Self) {
        match source.length_word.map(|word| source.room[word] as usize) {
            Some(used) if self.room.len() == source.room.len() => {
                self.room[..used].copy_from_slice(&source.room[..used]);
            }
            _ => self.room.clone_from(&source.room),
        }
        self.length_word = source.length_word;
        self.first.clone_from(&source.first);
        self.others.clone_from(&source.others);
        self.counts.clone_from(&source.counts);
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
        8 * (self.room.len() + self.counts.len() / 2 + self.calls().count()) + 64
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
    /// From the class's Poisson stream, at the class's rate with no calls in progress. With finite
    /// sources, the arrival comes to nothing if its source is busy.
    Arrival(usize),
    /// A call of a bursty class brings another.
    Burst(Call),
    Departure(Held),
    /// A call gives up its place, and asks to go on as another class.
    Move(Held),
    /// A call slower than its pool was drawn, and stays.
    Nothing,
}
