//! What a new call at one free place would suffer and cause.

use std::cell::RefCell;
use std::hint::select_unpredictable;
use std::ops::Range;

use super::crosstalk::Cores;
use super::ledger::{Record, Signal};
use super::noise::{Lightpath, Noise};
use crate::calls::policy::Call;

thread_local! {
    /// Deciding must not write to the room, and is too frequent to allocate.
    static SCRATCH: RefCell<(Cores, Caused)> = RefCell::default();
}

/// The noise that one new call causes to each call in progress, summed over the shared fibres.
#[derive(Default)]
struct Caused {
    /// Counts the places that have been tested. A sum from an earlier test stands for 0.
    test: u64,
    /// By the position of the call's record: the test, and the sum.
    sums: Vec<(u64, i64)>,
}

/// What a new call would do.
pub struct Effect {
    /// The noise that the call would suffer.
    pub suffered: i64,
    /// A call in progress that it would push past its limit, and by how much.
    pub victim: Option<(Call, i64)>,
}

/// Tests the free places of one path, in one state.
pub struct Tester<'a> {
    noise: &'a Noise,
    room: &'a [u64],
    path: &'a Lightpath,
    cores: &'a mut Cores,
    caused: &'a mut Caused,
}

impl Noise {
    #[inline(always)]
    pub fn test<T>(&self, room: &[u64], path: usize, work: impl FnOnce(&mut Tester) -> T) -> T {
        SCRATCH.with_borrow_mut(|(cores, caused)| {
            cores.forget();
            work(&mut Tester { noise: self, room, path: &self.lightpaths[path], cores, caused })
        })
    }
}

impl Tester<'_> {
    /// Gives the noise that a call would suffer, if its weighted `overlap` with other cores is as given.
    /// Tells `note` of each call that it may disturb, once for each shared fibre, with the noise that
    /// it has caused there so far.
    #[inline(always)]
    fn meet(&mut self, own: Signal, overlap: i64, mut note: impl FnMut(Record, i64)) -> i64 {
        let Self { noise, room, path, .. } = *self;
        let (ledger, spectrum) = (&noise.ledger, path.spectrum as usize);
        if !noise.has_cross_phase && overlap == 0 {
            return 0;
        }
        self.caused.test += 1;
        if self.caused.sums.len() < ledger.used(room) {
            self.caused.sums.resize(ledger.used(room), (0, 0));
        }
        let (test, sums) = (self.caused.test, &mut self.caused.sums[..]);
        let mut cause = |record: Record, amount: i64| {
            let (latest, sum) = &mut sums[record.0 as usize];
            (*latest, *sum) = (test, amount + select_unpredictable(*latest == test, *sum, 0));
            note(record, *sum);
        };
        let mut suffered = overlap * noise.share(own.width);
        if noise.has_cross_phase {
            for link in noise.links(path, spectrum) {
                let (weight, mut shapes) = (i64::from(noise.weights[link].cross_phase), 0);
                for record in ledger.calls_on(room, link) {
                    let other = record.signal(room);
                    shapes += noise.cross_phase(own, other);
                    cause(record, weight * noise.cross_phase(other, own));
                }
                suffered += weight * shapes;
            }
        }
        let neighbours = &noise.neighbours[spectrum][..];
        for word in if overlap > 0 { own.words() } else { 0..0 } {
            let (signals, (part, mask)) = (&room[ledger.signals(word)..], own.within(word));
            for fibre in noise.links(path, 0) {
                for neighbour in neighbours {
                    if signals[fibre + neighbour] & mask == 0 {
                        continue;
                    }
                    let weight = i64::from(noise.weights[fibre + spectrum].crosstalk);
                    for record in ledger.calls_on(room, fibre + neighbour) {
                        let other = record.signal(room);
                        cause(record, weight * part.overlap(other) * noise.share(other.width));
                    }
                }
            }
        }
        suffered
    }

    /// [`Self::meet`] for the place that starts at `first`.
    #[inline(always)]
    fn meet_at(&mut self, first: u32, note: impl FnMut(Record, i64)) -> i64 {
        let own = self.path.signal(first);
        let overlap = self.cores.overlap(self.noise, self.room, self.path, own);
        self.meet(own, overlap.sum, note)
    }

    pub fn effect(&mut self, first: u32) -> Effect {
        let (room, mut victim) = (self.room, None);
        let suffered = self.meet_at(first, |other, caused| {
            if caused > other.slack(room) {
                victim = Some((other.call(room), caused - other.slack(room)));
            }
        });
        Effect { suffered, victim }
    }

    /// `None` if a call at this place meets its limit, and leaves the others within theirs.
    /// Otherwise a range of places, this one among them, of which none passes.
    #[inline(always)]
    pub fn failing_around(&mut self, first: u32) -> Option<Range<u32>> {
        let Self { noise, room, path, .. } = *self;
        if path.budget < 0 {
            return Some(0..64 * noise.ledger.words as u32);
        }
        let own = path.signal(first);
        let overlap = self.cores.overlap(noise, room, path, own);
        if overlap.sum > path.most_overlap {
            return Some(overlap.places_over(own, path.most_overlap));
        }
        let mut victim = None;
        let suffered = self.meet(own, overlap.sum, |other, caused| {
            if caused > other.slack(room) {
                victim = Some((other, caused));
            }
        });
        let Some((victim, caused)) = victim else {
            return (suffered > path.budget).then_some(first..first + 1);
        };
        Some(match own.overlap(victim.signal(room)) {
            0 => first..first + 1,
            shared => victim.signal(room).forbids(own.width, victim.slack(room), caused / shared),
        })
    }

    #[inline(never)]
    pub fn passes(&mut self, first: u32) -> bool {
        self.failing_around(first).is_none()
    }

    /// The least share of a budget or a slack that a call at this place would leave. Above 0 exactly
    /// if the call passes.
    #[inline(never)]
    pub fn ease(&mut self, first: u32) -> f32 {
        let left = |spent: i64, had: i64| match spent <= had {
            true => (1.0 - spent as f32 / had as f32).max(f32::EPSILON),
            false => 0.0,
        };
        let (room, mut least) = (self.room, 1.0f32);
        let suffered =
            self.meet_at(first, |other, caused| least = least.min(left(caused, other.slack(room))));
        least.min(left(suffered, self.path.budget))
    }
}
