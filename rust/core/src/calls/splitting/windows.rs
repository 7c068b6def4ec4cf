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
const LAST_STAGE: u32 = 960;
/// The floor starts at `e^-4`, and may sink by one e-fold for so many events of the main trial. A
/// first retrial would otherwise run to the rarest states before the common ones are known.
const LN_FIRST_FLOOR: f64 = -4.0;
const EVENTS_PER_E_FOLD: f64 = 16.0;
/// A row's probability is spread over its cells, so the cells' floor is this share of the rows'.
const CELL_FLOOR: f64 = 0.1;
/// With so many cells, new patterns share the cells of their levels and peaks.
pub const MOST_PATTERNS: usize = 5000;
/// The depth is never taken as less.
const LEAST_DEPTH: f64 = 3.0;
/// The stage of a cell that has never been visited. No trial is cut there.
const UNKNOWN: u32 = 1024;

/// The stage at which a trial of the main trial's weight has become about so many copies.
#[inline(always)]
pub fn stage_of(copies: f64) -> u32 {
    (copies.max(1.0).to_bits() >> 52) as u32 - 1023
}

/// A state's cell and row, by their numbers.
#[derive(Debug, Clone, Copy)]
pub struct Place {
    pub cell: usize,
    row: usize,
}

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
    /// A pilot's samples do not count, so a pilot may cut trials by the visits up to now.
    pub is_pilot: bool,
    /// Levels rarer than this are not worth more splitting.
    floor: f64,
    cell_floor: f64,
    /// Per row, the weighted events there and above, and the row's own events at which to sum anew.
    tails: Vec<f64>,
    renewals: Vec<f64>,
    /// The copies that each row and each cell called for when the windows were last set.
    row_copies: Vec<f64>,
    cell_copies: Vec<f64>,
    /// Per cell, its share of the work.
    cell_shares: Vec<f64>,
    /// The share of each cell that comes of exploring.
    exploring: f64,
    /// The e-folds of rarity down to the floor, and the cells above it.
    pub depth: f64,
    pub cell_count: f64,
}

impl Windows {
    pub fn new(rows: Rows, mut visits: Visits, shares: Shares) -> Self {
        visits.row_events.resize(rows.count(), 0.0);
        Self {
            index: visits.index(),
            tails: vec![0.0; rows.count()],
            renewals: vec![0.0; rows.count()],
            row_copies: Vec::new(),
            cell_copies: Vec::new(),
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
        let floor = floor.max((LN_FIRST_FLOOR - main_events / EVENTS_PER_E_FOLD).exp());
        self.floor = floor.max(0.5f64.powi(LAST_STAGE as i32));
        self.cell_floor = CELL_FLOOR * self.floor;
        let probabilities = cells.iter().map(|cell| cell.events / main_events).filter(|&p| p > 0.0);
        self.depth = LEAST_DEPTH.max(-probabilities.clone().fold(1.0, f64::min).max(floor).ln());
        self.cell_count = probabilities.map(|p| (p / self.cell_floor).min(1.0)).sum();
        self.exploring = shares.exploring * (self.depth / self.cell_count.max(self.depth));
        let credit: f64 = cells.iter().map(|cell| cell.credit.max(0.0)).sum();
        let share = |cell: &Cell| {
            let part = if credit > 0.0 { cell.credit.max(0.0) / credit } else { 0.0 };
            self.exploring + shares.by_credit * self.depth * part
        };
        self.cell_shares = cells.iter().map(share).collect();
        let or_unknown =
            |copies: f64, events: f64| if events > 0.0 { copies } else { f64::INFINITY };
        let of_cell = |cell: usize| or_unknown(self.copies_for_cell(cell, 0.0), cells[cell].events);
        self.cell_copies = (0..cells.len()).map(of_cell).collect();
        self.row_copies = (0..self.rows.count()).map(|row| self.copies_for_row(row, 0.0)).collect();
    }

    #[inline(always)]
    pub fn place(&mut self, key: Key) -> Place {
        let (row, key) = (key.row(), key.of_cell(&self.rows));
        let cell = match self.index.get(&key) {
            Some(&cell) => cell as usize,
            None => self.add(key),
        };
        Place { cell, row }
    }

    #[cold]
    fn add(&mut self, mut key: Key) -> usize {
        if self.index.len() >= MOST_PATTERNS {
            key.pattern = 0;
            if let Some(&cell) = self.index.get(&key) {
                return cell as usize;
            }
        }
        self.index.insert(key, self.cell_copies.len() as u32);
        self.visits.cells.push(Cell { key, events: 0.0, credit: 0.0 });
        self.cell_copies.push(f64::INFINITY);
        self.cell_shares.push(self.exploring);
        self.cell_copies.len() - 1
    }

    /// The stage as it was last set. Trials are cut by this alone, since a stage that moved while one
    /// family of retrials ran would treat its early and late members differently.
    #[inline(always)]
    pub fn stage(&self, place: Place) -> u32 {
        if self.is_pilot {
            return self.stage_now(place, 0.0);
        }
        match stage_of(self.cell_copies[place.cell] + self.row_copies[place.row]) {
            UNKNOWN => UNKNOWN,
            stage => stage.min(LAST_STAGE),
        }
    }

    /// The stage that the visits up to now call for, and so much more `weight` of events.
    ///
    /// Splitting less than was planned adds no bias, so splitting heeds this too. That lets a pilot
    /// climb into new cells. And a heavy trial, by its own weight, shows a cell to be less rare than
    /// it seemed, and does not breed there without end.
    #[inline(always)]
    pub fn stage_now(&self, Place { cell, row }: Place, weight: f64) -> u32 {
        stage_of(self.copies_for_cell(cell, weight) + self.copies_for_row(row, weight))
            .min(LAST_STAGE)
    }

    #[inline(always)]
    fn copies_for_cell(&self, cell: usize, weight: f64) -> f64 {
        let (events, main) =
            (self.visits.cells[cell].events + weight, self.visits.main_events.max(1.0));
        self.cell_shares[cell] * main / events.max(self.cell_floor * main)
    }

    #[inline(always)]
    fn copies_for_row(&self, row: usize, weight: f64) -> f64 {
        let (events, main) = (self.tails[row] + weight, self.visits.main_events.max(1.0));
        if row > 0 { self.shares.by_level * main / events.max(self.floor * main) } else { 0.0 }
    }

    #[inline(always)]
    pub fn visit(&mut self, Place { cell, row }: Place, weight: f64, events: f64) {
        self.visits.cells[cell].events += weight * events;
        self.visits.row_events[row] += weight * events;
        self.visits.entries += 1.0;
        self.visits.reach(row, events);
        if self.visits.row_events[row] > self.renewals[row] {
            self.sum_tails();
        }
    }

    /// A tail is summed anew once its row has added half as much again.
    #[cold]
    pub fn sum_tails(&mut self) {
        let mut tail = 0.0;
        for row in (0..self.visits.row_events.len()).rev() {
            tail += self.visits.row_events[row];
            (self.tails[row], self.renewals[row]) =
                (tail, self.visits.row_events[row] + 0.5 * tail);
        }
    }
}
