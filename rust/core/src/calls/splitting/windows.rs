//! The weight that trials should have in each cell, which decides where the work goes.
//!
//! A weight is a power of two, and a trial's *stage* is minus its exponent. A cell of probability
//! `p` whose trials weigh `w` gets `p / w` events for each event of the main trial. The work is
//! shared in three ways, which add up:
//!
//! - by level, so that each e-fold of rarity in the level gets the same;
//! - over all cells alike, which explores ways to block that the level does not show;
//! - by credit, to the cells that have been seen to lead to blocking.

use hashbrown::HashMap;

use super::cells::{Cell, Key, Rows, Visits};

/// Weights stay above `2^-this`, well clear of underflow.
pub const LAST_STAGE: u32 = 960;
/// The stage of a cell that has never been visited. No trial is cut there.
const UNKNOWN: u32 = u32::MAX / 2;

/// Events of retrials for each event of the main trial and each e-fold of rarity.
#[derive(Debug, Clone, Copy)]
pub struct Shares {
    pub by_level: f64,
    pub exploring: f64,
    pub by_credit: f64,
}

pub struct Windows {
    pub rows: Rows,
    pub visits: Visits,
    index: HashMap<Key, u32>,
    shares: Shares,
    /// A pilot's samples do not count, so a pilot cuts trials in new cells too. Very light trials
    /// would otherwise reach every cell first, and make each seem far rarer than it is.
    pub is_pilot: bool,
    /// Levels rarer than this are not worth more splitting.
    floor: f64,
    cell_floor: f64,
    /// Per row, the weighted events there, those there and above, and those at which to sum anew.
    row_events: Vec<f64>,
    tails: Vec<f64>,
    renewals: Vec<f64>,
    /// Per cell, its stage and its share of the work when the windows were last set.
    stages: Vec<u32>,
    cell_shares: Vec<f64>,
    /// The share of each cell that comes of exploring.
    exploring: f64,
    /// The e-folds of rarity down to the floor, and the cells above it.
    pub depth: f64,
    pub cell_count: f64,
}

impl Windows {
    pub fn new(rows: Rows, visits: Visits, shares: Shares) -> Self {
        Self {
            index: visits.index(),
            row_events: visits.by_row(&rows),
            tails: vec![0.0; rows.count()],
            renewals: vec![0.0; rows.count()],
            stages: Vec::new(),
            cell_shares: Vec::new(),
            exploring: 0.0,
            is_pilot: false,
            floor: 0.0,
            cell_floor: 0.0,
            depth: 0.0,
            cell_count: 0.0,
            rows,
            visits,
            shares,
        }
    }

    /// The probability of the first row up to `last` that is rarer than `limit`, if one was visited.
    pub fn first_row_under(&self, limit: f64, last: usize) -> Option<f64> {
        let tails = self.tails[..=last].iter().skip(1).map(|tail| tail / self.visits.main_events);
        tails.take_while(|&tail| tail > 0.0).find(|&tail| tail < limit)
    }

    /// Sets every cell's stage from the visits so far. No retrial may be under way.
    pub fn set(&mut self, floor: f64) {
        let (Visits { cells, main_events, .. }, shares) = (&self.visits, self.shares);
        let main_events = main_events.max(1.0);
        let floor = floor.max((-4.0 - main_events / 8.0).exp()).max(1e-280);
        (self.floor, self.cell_floor) = (floor, floor * 0.1);
        let probabilities = cells.iter().map(|cell| cell.events / main_events).filter(|&p| p > 0.0);
        self.depth = -probabilities.clone().fold(0.05, f64::min).max(floor).min(0.05).ln();
        self.cell_count = probabilities.map(|p| (p / self.cell_floor).min(1.0)).sum();
        self.exploring = shares.exploring * (self.depth / self.cell_count.max(self.depth));
        let credit: f64 = cells.iter().map(|cell| cell.credit.max(0.0)).sum();
        let share = |cell: &Cell| {
            let part = if credit > 0.0 { cell.credit.max(0.0) / credit } else { 0.0 };
            self.exploring + shares.by_credit * self.depth * part
        };
        self.cell_shares = cells.iter().map(share).collect();
        self.stages =
            (0..cells.len()).map(|cell| self.stage_now(cell).unwrap_or(UNKNOWN)).collect();
    }

    /// The number of the cell with this key.
    #[inline(always)]
    pub fn cell(&mut self, key: Key) -> usize {
        match self.index.get(&key) {
            Some(&cell) => cell as usize,
            None => self.add(key),
        }
    }

    #[cold]
    fn add(&mut self, key: Key) -> usize {
        self.index.insert(key, self.stages.len() as u32);
        self.visits.cells.push(Cell { key, events: 0.0, credit: 0.0 });
        self.stages.push(UNKNOWN);
        self.cell_shares.push(self.exploring);
        self.stages.len() - 1
    }

    /// The cell's stage as it was last set. Trials are cut by this alone, since a stage that moved
    /// while one family of retrials ran would treat its early and late members differently.
    #[inline(always)]
    pub fn stage(&self, cell: usize) -> u32 {
        match self.stages[cell] {
            UNKNOWN if self.is_pilot => self.stage_now(cell).unwrap_or(UNKNOWN),
            stage => stage,
        }
    }

    /// The stage that the visits up to now call for, or `None` if the cell has had none. Splitting
    /// less than was planned adds no bias, so splitting heeds this too. That lets a pilot climb into
    /// new cells, and stops a heavy trial from breeding without end in cells that seemed rare.
    #[inline(always)]
    pub fn stage_now(&self, cell: usize) -> Option<u32> {
        let (Cell { key, events, .. }, main) = (self.visits.cells[cell], self.visits.main_events);
        if events <= 0.0 {
            return None;
        }
        let mut copies = self.cell_shares[cell] * main / events.max(self.cell_floor * main);
        if key.row() > 0 {
            copies += self.shares.by_level * main / self.tails[key.row()].max(self.floor * main);
        }
        Some((libm::ilogb(copies.max(1.0)) as u32).min(LAST_STAGE))
    }

    /// The stage beyond which no cell is split.
    pub fn last_stage(&self) -> u32 {
        let copies = self.shares.by_level / self.floor + self.exploring / self.cell_floor;
        if copies < 1e280 { libm::ilogb(copies.max(1.0)) as u32 } else { LAST_STAGE }
    }

    #[inline(always)]
    pub fn visit(&mut self, cell: usize, weight: f64, events: f64) {
        let cell = &mut self.visits.cells[cell];
        let row = cell.key.row();
        cell.events += weight * events;
        self.row_events[row] += weight * events;
        self.visits.entries += 1.0;
        self.visits.reach(row, events);
        if self.row_events[row] > self.renewals[row] {
            self.sum_tails();
        }
    }

    /// A tail is summed anew once its row has added half as much again.
    #[cold]
    pub fn sum_tails(&mut self) {
        let mut tail = 0.0;
        for row in (0..self.row_events.len()).rev() {
            tail += self.row_events[row];
            (self.tails[row], self.renewals[row]) = (tail, self.row_events[row] + 0.5 * tail);
        }
    }
}
