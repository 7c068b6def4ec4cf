//! The cells into which splitting sorts states, and what has been learnt of each.
//!
//! Levels are put in *rows*, and rows in *bands*. A state's *cell* is its band, the number of the target's classes that it blocks, and
//! its [`Peak`]. *Home* is the cell of usual states: low in level, and with no rare coordinate.

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::coordinates::Peak;
use crate::calls::targets::Walker;

/// The most rows. Finer ones would each be seen too seldom to be learnt.
const MOST_ROWS: u32 = 256;
/// The most bands. Each has a cell for every peak, so there can be far fewer than of rows.
const MOST_BANDS: u32 = 34;

/// Levels in rows of equal height. Row 0 has the levels up to the threshold, and the top level is
/// alone in the last row.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Rows {
    pub threshold: u32,
    top: u32,
    /// A row has `2^shift` levels.
    shift: u32,
    last: u32,
    /// A band has `2^band_shift` rows.
    band_shift: u32,
}

impl Rows {
    /// Rows of at most this `height`, unless that would make too many.
    pub fn new(threshold: u32, top: u32, height: f64) -> Self {
        let span = top.saturating_sub(threshold + 1);
        let shift = (height as u32).max(2 * span / MOST_ROWS).max(1).ilog2();
        let last = 1 + span.div_ceil(1 << shift);
        let band_shift = last.div_ceil(MOST_BANDS).next_power_of_two().ilog2();
        Self { threshold, top, shift, last, band_shift }
    }

    pub fn count(&self) -> usize {
        self.last as usize + 1
    }

    #[inline(always)]
    pub fn of(&self, level: u32) -> usize {
        let from_top = (self.top.saturating_sub(level) + (1 << self.shift) - 1) >> self.shift;
        if level <= self.threshold { 0 } else { (self.last - from_top) as usize }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Key {
    /// The state's peak, blocked classes and row.
    word: u64,
    /// A hash of the links in reach, where their patterns are told apart. 0 if all are empty.
    pub pattern: u32,
}

impl Key {
    pub const HOME: Self = Self { word: 0, pattern: 0 };

    #[inline(always)]
    pub fn new(rows: &Rows, walker: &Walker, peak: Peak) -> Self {
        let row = rows.of(walker.reading.level) as u64;
        // A class that is blocked in usual states needs no retrials.
        let blocked = if row == 0 { 0 } else { walker.reading.blocked.min(u16::MAX.into()) };
        Self { word: u64::from(peak.0) << 32 | u64::from(blocked) << 16 | row, pattern: 0 }
    }

    #[inline(always)]
    pub fn row(self) -> usize {
        usize::from(self.word as u16)
    }

    /// The key of the state's cell: the same, with the first row of its band.
    #[inline(always)]
    pub fn of_cell(self, rows: &Rows) -> Self {
        let within = (self.row() as u64).saturating_sub(1) & ((1 << rows.band_shift) - 1);
        Self { word: self.word - within, ..self }
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Cell {
    pub key: Key,
    /// The weighted events of retrials there.
    pub events: f64,
    /// Those events without their weights, each times the blocked time that it went on to lead to.
    pub credit: f64,
}

/// All that retrials have shown of the cells.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Visits {
    pub cells: Vec<Cell>,
    /// Per row, the weighted events of retrials there.
    pub row_events: Vec<f64>,
    /// Events of the main trial. A cell's events over these are its probability.
    pub main_events: f64,
    /// The times that a retrial has entered a cell.
    pub entries: f64,
    /// The highest row that was reached, and the events there without their weights.
    pub highest_row: usize,
    pub highest_events: f64,
}

impl Visits {
    pub fn index(&self) -> HashMap<Key, u32> {
        self.cells.iter().zip(0..).map(|(cell, index)| (cell.key, index)).collect()
    }

    pub fn merge(&mut self, more: &Self) {
        let index = self.index();
        for cell in &more.cells {
            match index.get(&cell.key) {
                Some(&index) => {
                    let own = &mut self.cells[index as usize];
                    (own.events, own.credit) = (own.events + cell.events, own.credit + cell.credit);
                }
                None => self.cells.push(*cell),
            }
        }
        self.row_events.iter_mut().zip(&more.row_events).for_each(|(sum, more)| *sum += more);
        self.main_events += more.main_events;
        self.entries += more.entries;
        self.reach(more.highest_row, more.highest_events);
    }

    /// What these visits add to the `earlier` ones that they began as.
    pub fn since(mut self, earlier: &Self) -> Self {
        for (cell, before) in self.cells.iter_mut().zip(&earlier.cells) {
            (cell.events, cell.credit) = (cell.events - before.events, cell.credit - before.credit);
        }
        self.cells.retain(|cell| cell.events > 0.0);
        self.row_events
            .iter_mut()
            .zip(&earlier.row_events)
            .for_each(|(sum, before)| *sum -= before);
        self.main_events -= earlier.main_events;
        self.entries -= earlier.entries;
        if self.highest_row == earlier.highest_row {
            self.highest_events -= earlier.highest_events;
        }
        self
    }

    #[inline(always)]
    pub fn reach(&mut self, row: usize, events: f64) {
        if row > self.highest_row {
            (self.highest_row, self.highest_events) = (row, 0.0);
        }
        if row == self.highest_row {
            self.highest_events += events;
        }
    }
}
