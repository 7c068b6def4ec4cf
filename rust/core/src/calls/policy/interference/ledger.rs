//! The calls on each link and their slacks, at the end of the room.
//!
//! | Words | Hold |
//! |---|---|
//! | 1 | The length of the room that has ever been used. A copy of the room needs no more |
//! | 2 | The first spare entry, and the first spare record. Each spare one points to the next |
//! | One a link | The link's first entry |
//! | A bitmap a link | Under crosstalk, the channels that carry signals. Guard channels do not |
//! | The rest | Entries and records, in the order in which they were first needed |
//!
//! A call has a *record* of two words: its slack, and its path and signal. It has an *entry* of one
//! word on each link, which points to the record and to the link's next entry. Arrays by link would
//! be simpler, but mostly empty, and splitting copies the room at every retrial.

use std::ops::Range;

use crate::calls::policy::Call;
use crate::calls::policy::sizes::MOST_WORDS;
use crate::{Error, Network, Result};

/// No entry or record lies at the start of the room, so 0 can end a list.
const END: usize = 0;
pub(super) const ENTRY: usize = 1;
pub(super) const RECORD: usize = 2;
/// The words before the links' first entries.
const HEADER: usize = 3;

#[derive(Debug)]
pub struct Ledger {
    /// The word that holds the length in use.
    pub start: usize,
    links: usize,
    /// In a bitmap of channels.
    pub words: usize,
    pub has_crosstalk: bool,
    /// The length of a room that can hold every call which fits.
    end: usize,
}

/// The channels that carry a call's signal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Signal {
    pub first: u32,
    pub width: u32,
}

impl Signal {
    #[inline(always)]
    pub fn end(self) -> u32 {
        self.first + self.width
    }

    /// The channels that both signals cover.
    #[inline(always)]
    pub fn overlap(self, other: Self) -> i64 {
        self.end().min(other.end()).saturating_sub(self.first.max(other.first)).into()
    }

    /// The words of a bitmap that the signal lies in.
    #[inline(always)]
    pub fn words(self) -> Range<usize> {
        (self.first / 64) as usize..((self.end() - 1) / 64 + 1) as usize
    }

    /// The part of the signal in one of those words, and that part's bits.
    #[inline(always)]
    pub fn within(self, word: usize) -> (Self, u64) {
        let first = self.first.max(64 * word as u32);
        let width = self.end().min(64 * word as u32 + 64) - first;
        (Self { first, width }, u64::MAX >> (64 - width) << (first % 64))
    }

    /// The places at which a signal of this `width` would use more than this one's `slack`, if each
    /// shared channel uses so much. There must be such a place.
    #[inline(always)]
    pub fn forbids(self, width: u32, slack: i64, per_channel: i64) -> Range<u32> {
        let too_many = (slack.max(0) / per_channel.max(1)) as u32 + 1;
        (self.first + too_many).saturating_sub(width)..self.end() + 1 - too_many
    }
}

/// The position of a call's record in the room.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Record(pub u32);

impl Record {
    #[inline(always)]
    pub fn slack(self, room: &[u64]) -> i64 {
        room[self.0 as usize] as i64
    }

    #[inline(always)]
    pub fn signal(self, room: &[u64]) -> Signal {
        let word = room[self.0 as usize + 1];
        Signal { first: (word as u16).into(), width: ((word >> 16) as u16).into() }
    }

    #[inline(always)]
    pub fn call(self, room: &[u64]) -> Call {
        Call::new((room[self.0 as usize + 1] >> 32) as usize, self.signal(room).first)
    }

    #[inline(always)]
    fn add_slack(self, room: &mut [u64], amount: i64) {
        room[self.0 as usize] = (self.slack(room) + amount) as u64;
    }
}

/// The record and the next entry, from an entry's word. A link's own word has no record.
#[inline(always)]
fn unpack(word: u64) -> (Record, usize) {
    (Record((word >> 32) as u32), word as u32 as usize)
}

impl Ledger {
    pub fn new(
        network: &Network,
        (channels, words): (usize, usize),
        start: usize,
        has_crosstalk: bool,
    ) -> Result<Self> {
        let most_calls = |link: usize| {
            let narrowest = network.users(link).iter().map(|user| user.units).min();
            narrowest.map_or(0, |units| (network.capacities()[link] / units) as usize)
        };
        let (links, most_entries) = (network.links(), MOST_WORDS / (ENTRY + RECORD));
        let entries: usize = (0..links).map(most_calls).sum();
        if channels > u16::MAX.into() || entries > most_entries {
            let message = format!(
                "the links have up to {channels} slots, and room for {entries} calls in all, but \
                 under interference the limits are {} slots and {most_entries} calls",
                u16::MAX
            );
            return Err(Error::Method(message.into()));
        }
        let ledger = Self { start, links, words, has_crosstalk, end: 0 };
        Ok(Self { end: ledger.first_entry() + entries * (ENTRY + RECORD), ..ledger })
    }

    fn first_entry(&self) -> usize {
        self.signals(if self.has_crosstalk { self.words } else { 0 })
    }

    /// The length of the room that has ever been used.
    #[inline(always)]
    pub fn used(&self, room: &[u64]) -> usize {
        room[self.start] as usize
    }

    /// Where this word of the first link's bitmap of signals is. That word of each other link follows.
    #[inline(always)]
    pub(super) fn signals(&self, word: usize) -> usize {
        self.head(self.links) + word * self.links
    }

    /// Adds the ledger of an empty network to a room that ends where the ledger starts.
    pub fn append_to(&self, room: &mut Vec<u64>) {
        room.resize(self.end, 0);
        room[self.start] = self.first_entry() as u64;
    }

    #[inline(always)]
    pub(super) fn head(&self, link: usize) -> usize {
        self.start + HEADER + link
    }

    /// The calls on a link, the latest first.
    #[inline(always)]
    pub fn calls_on(&self, room: &[u64], link: usize) -> impl Iterator<Item = Record> {
        let mut entry = room[self.head(link)] as usize;
        std::iter::from_fn(move || {
            (entry != END).then(|| {
                let record;
                (record, entry) = unpack(room[entry]);
                record
            })
        })
    }

    /// Adds `gain` of each call's signal to the slack of each call on a link.
    #[inline(always)]
    pub(super) fn add_slacks(
        &self,
        room: &mut [u64],
        link: usize,
        mut gain: impl FnMut(Signal) -> i64,
    ) {
        let mut entry = room[self.head(link)] as usize;
        while entry != END {
            let record;
            (record, entry) = unpack(room[entry]);
            record.add_slack(room, gain(record.signal(room)));
        }
    }

    /// The position of an unused [`ENTRY`] or [`RECORD`].
    #[inline(always)]
    pub(super) fn allocate(&self, room: &mut [u64], size: usize) -> usize {
        let spare = room[self.start + size] as usize;
        if spare != END {
            room[self.start + size] = room[spare];
            return spare;
        }
        room[self.start] += size as u64;
        room[self.start] as usize - size
    }

    #[inline(always)]
    pub(super) fn free(&self, room: &mut [u64], position: usize, size: usize) {
        room[position] = std::mem::replace(&mut room[self.start + size], position as u64);
    }

    /// Takes the call that starts at this channel off a link.
    #[inline(always)]
    pub(super) fn unlink(&self, room: &mut [u64], link: usize, first: u32) -> Record {
        let mut before = self.head(link);
        loop {
            let (earlier, entry) = unpack(room[before]);
            assert!(entry != END, "only a call in progress can leave");
            let (record, next) = unpack(room[entry]);
            if record.signal(room).first == first {
                room[before] = u64::from(earlier.0) << 32 | next as u64;
                self.free(room, entry, ENTRY);
                return record;
            }
            before = entry;
        }
    }
}
