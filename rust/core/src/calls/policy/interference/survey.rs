//! The calls near a path, and which of the path's free places they leave quiet enough.

use std::cell::RefCell;
use std::ops::Range;

use super::ledger::{Record, Signal};
use super::noise::{Lightpath, Noise};
use crate::calls::policy::bitmap::{ones, within};

thread_local! {
    /// Deciding must not write to the room, and is too frequent to allocate.
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// A call in progress that shares fibres with the route under survey.
#[derive(Clone, Copy)]
struct Near {
    signal: Signal,
    slack: i64,
    /// Of crosstalk, summed over the shared fibres.
    weight: i64,
    record: Record,
}

#[derive(Default)]
struct Scratch {
    /// The calls of each spectrum that has been gathered lie together.
    near: Vec<Near>,
    /// Per spectrum, where its calls are in `near`, if it has been gathered.
    gathered: Vec<Option<Range<u32>>>,
    /// Per word of the room, where the record there was last put in `near`. Stale entries are
    /// harmless, since each is checked against `near`.
    positions: Vec<u32>,
    /// Per channel, for running sums. All 0 between uses.
    bends: Vec<i64>,
}

/// Looks at one state. The paths of a route share what has been gathered, so ask route by route.
pub struct Survey<'a> {
    noise: &'a Noise,
    room: &'a [u64],
    scratch: &'a mut Scratch,
    route: Option<u32>,
}

impl Noise {
    #[inline(always)]
    pub fn survey<T>(&self, room: &[u64], work: impl FnOnce(&mut Survey) -> T) -> T {
        SCRATCH.with_borrow_mut(|scratch| {
            work(&mut Survey { noise: self, room, scratch, route: None })
        })
    }
}

impl Survey<'_> {
    /// The calls in one spectrum of the path's fibres, each once.
    #[inline(always)]
    fn gather(&mut self, path: &Lightpath, spectrum: usize) -> Range<usize> {
        if self.route != Some(path.route) {
            self.begin(path.route);
        }
        let range = match self.scratch.gathered[spectrum].clone() {
            Some(range) => range,
            None => self.gather_anew(path, spectrum),
        };
        range.start as usize..range.end as usize
    }

    #[inline(always)]
    fn begin(&mut self, route: u32) {
        let Scratch { near, gathered, positions, .. } = &mut *self.scratch;
        self.route = Some(route);
        near.clear();
        gathered.clear();
        gathered.resize(self.noise.neighbours.len(), None);
        if positions.len() < self.room.len() {
            positions.resize(self.room.len(), 0);
        }
    }

    #[inline(never)]
    fn gather_anew(&mut self, path: &Lightpath, spectrum: usize) -> Range<u32> {
        let (noise, room) = (self.noise, self.room);
        let Scratch { near, gathered, positions, .. } = &mut *self.scratch;
        let start = near.len() as u32;
        for link in noise.links(path, spectrum) {
            let weight = i64::from(noise.weights[link].crosstalk);
            for record in noise.ledger.calls_on(room, link) {
                let position = &mut positions[record.0 as usize];
                match near.get_mut(*position as usize).filter(|known| known.record == record) {
                    Some(known) => known.weight += weight,
                    None => {
                        *position = near.len() as u32;
                        let (signal, slack) = (record.signal(room), record.slack(room));
                        near.push(Near { signal, slack, weight, record });
                    }
                }
            }
        }
        gathered[spectrum].insert(start..near.len() as u32).clone()
    }

    /// Keeps those of the free `places` that pass.
    #[inline(never)]
    pub fn keep_passing(&mut self, path: usize, places: &mut [u64]) {
        let lightpath = &self.noise.lightpaths[path];
        if lightpath.budget < 0 {
            return places.fill(0);
        }
        if places.iter().all(|&word| word == 0) {
            return;
        }
        self.keep_under_crosstalk(lightpath, places);
        if self.noise.has_cross_phase {
            self.noise.test(self.room, path, |tester| {
                for (index, word) in (0..).zip(places) {
                    for first in ones(*word, 64 * index).filter(|&first| !tester.passes(first)) {
                        *word ^= 1 << (first % 64);
                    }
                }
            });
        }
    }

    /// Tests all places at once. Each call in progress forbids one range of places, and the new
    /// call's own crosstalk is a running sum.
    #[inline(always)]
    fn keep_under_crosstalk(&mut self, path: &Lightpath, places: &mut [u64]) {
        let (noise, width) = (self.noise, path.signal(0).width);
        // An end is a place plus the width, and so is never negative.
        let (mut lowest_end, mut highest_end) = (u32::MAX, 0);
        if self.scratch.bends.len() < 128 * places.len() + 2 {
            self.scratch.bends.resize(128 * places.len() + 2, 0);
        }
        for &spectrum in &noise.neighbours[path.spectrum as usize] {
            let range = self.gather(path, spectrum);
            let Scratch { near, bends, .. } = &mut *self.scratch;
            for &Near { signal: other, slack, weight, .. } in &near[range] {
                let per_channel = weight * noise.share(other.width);
                if per_channel * i64::from(width.min(other.width)) > slack {
                    remove(places, other.forbids(width, slack, per_channel));
                }
                // As the new signal slides past this one, their overlap rises, stays and falls.
                bends[(other.first + 1) as usize] += weight;
                bends[(other.first + 1 + width) as usize] -= weight;
                bends[(other.end() + 1) as usize] -= weight;
                bends[(other.end() + 1 + width) as usize] += weight;
                lowest_end = lowest_end.min(other.first + 1);
                highest_end = highest_end.max(other.end() + 1 + width);
            }
        }
        if lowest_end > highest_end {
            return;
        }
        let (bends, most) = (&mut self.scratch.bends[..], path.most_overlap);
        let (mut slope, mut overlaps, mut end) = (0, 0, lowest_end);
        let mut slide = |bend: &mut i64| {
            slope += std::mem::take(bend);
            overlaps += slope;
            overlaps > most
        };
        while end < width {
            slide(&mut bends[end as usize]);
            end += 1;
        }
        while end <= highest_end {
            let (index, bit) = ((end - width) / 64, (end - width) % 64);
            let (count, mut failing) = ((64 - bit).min(highest_end + 1 - end), 0);
            for bend in &mut bends[end as usize..][..count as usize] {
                failing = failing >> 1 | u64::from(slide(bend)) << 63;
            }
            if let Some(word) = places.get_mut(index as usize) {
                *word &= !(failing >> (64 - count - bit));
            }
            end += count;
        }
    }
}

/// Takes a range out of a bitmap.
#[inline(always)]
pub(super) fn remove(places: &mut [u64], range: Range<u32>) {
    for (index, word) in (0..).zip(places) {
        *word &= !within(index, range.start, range.end);
    }
}
