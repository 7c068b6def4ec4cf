//! What splitting watches beside a target's level, to find ways to block that begin elsewhere.
//!
//! A *coordinate* is a count: the units that first-path calls hold on a link, the calls of a class,
//! or the calls of several classes.

use super::rarities::{LinkRarities, Rarities};
use crate::calls::engine::{Engine, State};
use crate::calls::policy::Call;

/// Marks a link or a class that is no coordinate.
const NONE: u16 = u16::MAX;
/// A peak holds the coordinate's number in so many low bits, and the rarity above them.
const NUMBER_BITS: u32 = 10;
pub const MOST_COORDINATES: usize = 1 << NUMBER_BITS;

/// The counts that are watched for one target.
#[derive(Debug, Clone, Default)]
pub struct Watched {
    pub links: Vec<usize>,
    pub classes: Vec<usize>,
}

/// The coordinate that is furthest into its tail, with its rarity. Peaks are ordered by rarity.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Peak(pub u32);

impl Peak {
    /// No coordinate is rare.
    pub const NONE: Self = Self(0);
}

/// The coordinates of one state.
#[derive(Debug, Clone, Default)]
pub struct Position {
    values: Vec<u32>,
    /// Per coordinate, the peak that the state would have if the others were usual.
    peaks: Vec<Peak>,
    pub peak: Peak,
}

impl Position {
    pub fn copy(&mut self, source: &Self) {
        self.values.clone_from(&source.values);
        self.peaks.clone_from(&source.peaks);
        self.peak = source.peak;
    }
}

/// Keeps a [`Position`] up to date as calls come and go.
pub struct Coordinates<'a> {
    engine: &'a Engine,
    /// Per coordinate, the peak for each value.
    peaks: Vec<Vec<Peak>>,
    of_link: Vec<u16>,
    of_class: Vec<u16>,
    /// The coordinate that counts the calls of all watched classes, if there are several.
    of_all_calls: Option<usize>,
    /// Per path, whether its calls move a coordinate.
    pub is_moved_by: Vec<bool>,
}

impl<'a> Coordinates<'a> {
    pub fn new(engine: &'a Engine, watched: &Watched, known: &LinkRarities) -> Self {
        let (network, Watched { links, classes }) = (&*engine.network, watched);
        let mut rarities: Vec<_> = links.iter().map(|&link| known.get(network, link)).collect();
        rarities.extend(classes.chunks(1).map(|class| Rarities::of_calls(network, class)));
        let of_all_calls = (classes.len() > 1).then_some(rarities.len());
        rarities.extend(of_all_calls.map(|_| Rarities::of_calls(network, classes)));
        // With this least rarity, some coordinate is rare for under half of the time.
        let least = (2.0 * rarities.len() as f64).ln().ceil() as u16;
        let peaks = |(number, own): (usize, &Rarities)| {
            let peak = |&rarity: &u16| match rarity >= least {
                true => Peak(u32::from(rarity) << NUMBER_BITS | number as u32),
                false => Peak::NONE,
            };
            own.0.iter().map(peak).collect()
        };
        let mut coordinates = Self {
            peaks: rarities.iter().enumerate().map(peaks).collect(),
            of_link: vec![NONE; network.links()],
            of_class: vec![NONE; network.classes()],
            is_moved_by: vec![false; network.path_count()],
            of_all_calls,
            engine,
        };
        for (number, &link) in links.iter().enumerate() {
            // A link that is offered more than it holds is never rare.
            if coordinates.peaks[number].last() == Some(&Peak::NONE) {
                continue;
            }
            coordinates.of_link[link] = number as u16;
            for user in network.users(link) {
                coordinates.is_moved_by[user.path] |= !network.is_overflow(user.path);
            }
        }
        for (number, &class) in classes.iter().enumerate() {
            coordinates.of_class[class] = (links.len() + number) as u16;
            coordinates.is_moved_by[network.paths(class)].fill(true);
        }
        coordinates
    }

    pub fn position(&self, state: &State) -> Position {
        let count = self.peaks.len();
        let mut position =
            Position { values: vec![0; count], peaks: vec![Peak::NONE; count], peak: Peak::NONE };
        state.calls().for_each(|call| self.change(&mut position, call, true));
        position
    }

    /// Counts a call that has come, or takes away one that has left.
    #[inline(always)]
    pub fn change(&self, position: &mut Position, call: Call, has_come: bool) {
        if self.is_moved_by[call.path()] {
            self.move_by(position, call, has_come);
        }
    }

    #[inline(never)]
    fn move_by(&self, position: &mut Position, call: Call, has_come: bool) {
        let (network, Position { values, peaks, peak }) = (&*self.engine.network, position);
        let mut has_moved = false;
        let mut add = |number: usize, amount: u32| {
            let Some(value) = values.get_mut(number) else { return };
            *value = if has_come { *value + amount } else { *value - amount };
            let table = &self.peaks[number];
            let now = table[(*value as usize).min(table.len() - 1)];
            has_moved |= std::mem::replace(&mut peaks[number], now) != now;
        };
        if !network.is_overflow(call.path()) {
            for hop in network.path(call.path()) {
                add(self.of_link[hop.link].into(), hop.units);
            }
        }
        let number = self.of_class[self.engine.class_of(call)];
        if number != NONE {
            add(number.into(), 1);
            self.of_all_calls.into_iter().for_each(|all| add(all, 1));
        }
        if has_moved {
            *peak = peaks.iter().copied().max().unwrap_or(Peak::NONE);
        }
    }
}
