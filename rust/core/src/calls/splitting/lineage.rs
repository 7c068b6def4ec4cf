//! Which cells lead to blocking: each blocked time is credited to the cells that its trial, and
//! that trial's ancestors, went through. See Booth and Hendricks, "Importance Estimation in Forward
//! Monte Carlo Calculations".

use super::cells::Cell;

/// The visits that are remembered of one cycle, in 24 MB. Later ones share the credit of the last.
const MOST_VISITS: usize = 1 << 20;

/// A trial's latest visit to a cell.
#[derive(Debug, Clone, Copy)]
pub struct Node(u32);

impl Node {
    /// The main trial, at home.
    pub const ROOT: Self = Self(u32::MAX);
}

struct Visit {
    parent: Node,
    cell: u32,
    events: f32,
    score: f64,
}

/// The visits of one cycle's retrials, as a tree in which parents come before their children.
#[derive(Default)]
pub struct Lineage {
    visits: Vec<Visit>,
    has_score: bool,
}

impl Lineage {
    #[inline(always)]
    pub fn enter(&mut self, parent: Node, cell: usize) -> Node {
        if self.visits.len() == MOST_VISITS {
            return parent;
        }
        self.visits.push(Visit { parent, cell: cell as u32, events: 0.0, score: 0.0 });
        Node(self.visits.len() as u32 - 1)
    }

    #[inline(always)]
    pub fn leave(&mut self, node: Node, events: f32, score: f64) {
        if let Some(visit) = self.visits.get_mut(node.0 as usize) {
            (visit.events, visit.score) = (events, visit.score + score);
            self.has_score |= score > 0.0;
        }
    }

    /// Ends the cycle, and credits its scores to the cells.
    pub fn settle(&mut self, cells: &mut [Cell]) {
        if !std::mem::take(&mut self.has_score) {
            return self.visits.clear();
        }
        while let Some(Visit { parent, cell, events, score }) = self.visits.pop() {
            cells[cell as usize].credit += f64::from(events) * score;
            if let Some(parent) = self.visits.get_mut(parent.0 as usize) {
                parent.score += score;
            }
        }
    }
}
