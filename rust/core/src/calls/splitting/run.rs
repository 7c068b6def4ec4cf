//! Runs one target's batches, and decides how deep they go and when a pilot has explored enough.

use serde::{Deserialize, Serialize};

use super::cells::{Rows, Visits};
use super::reach::Reach;
use super::retrials::Trials;
use crate::Result;
use crate::calls::rare::{Batches, Purpose};
use crate::calls::targets::Level;
use crate::stats::Ratio;
use crate::stats::guards::{EVENTS_PER_VISIT, MOST_UNSEEN};

struct Options {
    /// Splitting goes down to this share of the blocking. Lighter trials would only measure again
    /// how long the same spell of blocking lasts.
    resolution: f64,
    /// States that are to put a class under `atol` must be this share of it, to leave room for
    /// their own error.
    under_atol: f64,
    /// A pilot for the overall blocking ends once what it has not reached is this share of its floor.
    under_floor: f64,
    /// While that pilot has seen no level under its floor, the floor sinks by an e-fold in so many
    /// events of the main trial for each arrival of a batch. The next level may be far rarer.
    sinking: f64,
    /// A pilot has explored once it has entered each cell so often for each e-fold of depth. A climb
    /// through all those e-folds then has a small variance, and is unlikely to have died out.
    entries: f64,
    /// The same where patterns are told apart. A cell is then little more than one state.
    pattern_entries: f64,
    /// Very deep blocking has cells by the thousand, and then so many entries in all must do.
    most_entries: f64,
    /// The nominal seconds that all pilots together may spend on exploring.
    exploring_for_classes: f64,
    exploring_for_overall: f64,
    /// The windows are set anew whenever the main trial's events have grown by this factor.
    renewal: f64,
    /// Splitting stops for the rest of a batch after this multiple of the events that were expected.
    overrun: u64,
}

const OPTIONS: Options = Options {
    resolution: 0.3,
    under_atol: 0.25,
    under_floor: 0.1,
    sinking: 16.0,
    entries: 30.0,
    pattern_entries: 8.0,
    most_entries: 1e6,
    exploring_for_classes: 30.0,
    exploring_for_overall: 3.0,
    renewal: 1.1,
    overrun: 20,
};

/// What sampling has taught about a target.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Learnt {
    pub rows: Rows,
    pub visits: Visits,
    /// Per part, its weighted blocked time in all batches, pilots too; and the main trial's time.
    pub blocked_times: Vec<f64>,
    pub time: f64,
    /// Per row of the staged level, the weighted time there in all batches; and the share of time there
    /// or above in the batches that count. Both are kept only under `atol`.
    pub row_times: Vec<f64>,
    pub tails: Vec<Ratio>,
    /// Per part, the lowest row in which it can be blocked.
    pub lowest_rows: Vec<usize>,
}

/// One target's batches in progress.
pub struct Run<'a> {
    pub batches: Batches<'a, Learnt>,
    pub trials: Trials<'a>,
    pub reach: &'a Reach,
    /// What was known at the start, and what these batches have added to it.
    pub known: &'a Learnt,
    pub added: Learnt,
}

impl Run<'_> {
    /// The part's blocking, from all that has been seen.
    fn seen(&self, part: usize) -> f64 {
        let time =
            self.known.blocked_times.get(part).unwrap_or(&0.0) + self.added.blocked_times[part];
        if time > 0.0 { time / (self.known.time + self.added.time) } else { 0.0 }
    }

    /// The probability of states that include all which block the part, if it is well under `atol`.
    fn bound_under(&self, part: usize, atol: f64) -> Option<f64> {
        if atol == 0.0 || self.trials.scores.may_refuse_places {
            return None;
        }
        let (importance, network) =
            (self.batches.importance, &self.batches.importance.engine.network);
        let parts = &importance.target.parts;
        let limit = OPTIONS.under_atol * atol / network.ln_most_crowding(parts[part].class).exp();
        let (time, mut above) = (self.known.time + self.added.time, 0.0);
        let tails = self.added.row_times.iter().enumerate().rev().map(|(row, added)| {
            above += added + self.known.row_times.get(row).unwrap_or(&0.0);
            (row, above / time)
        });
        let is_bound = |&(row, tail): &(usize, f64)| {
            row <= self.added.lowest_rows[part] && tail > 0.0 && tail < limit
        };
        let by_row = tails.filter(is_bound).map(|(_, tail)| tail).reduce(f64::max);
        let earlier = (0..part).filter(|&earlier| {
            importance.target.level == Level::Places
                && network.peakedness(parts[earlier].class) == 1.0
        });
        let by_part = earlier.map(|earlier| self.seen(earlier)).find(|&p| p > 0.0 && p < limit);
        by_row.into_iter().chain(by_part).reduce(f64::max)
    }

    /// The probability, by events, below which a cell is not worth more splitting.
    fn floor(&self) -> f64 {
        let (importance, windows) = (self.batches.importance, &self.trials.windows);
        // At light load the main trial has few events, so a spell of blocking is a larger share of them.
        let by_events = (0.5 / importance.engine.arrivals.rate).max(1.0);
        // A bursty class may lose its calls in states that are far rarer than its blocking.
        let crowding = |part: usize| match &self.trials.scores.moved {
            Some(moved) => moved.crowding(importance.engine),
            None => importance
                .engine
                .network
                .ln_most_crowding(importance.target.parts[part].class)
                .exp(),
        };
        match &self.batches.subtask.purpose {
            Purpose::Overall { floor, .. } => {
                let parts = 0..importance.target.parts.len();
                let scale = by_events / parts.map(crowding).fold(1.0, f64::max);
                let length = windows.visits.main_events / self.batches.subtask.arrivals as f64;
                let sunk = self.seen(0).max(floor * (-length / OPTIONS.sinking).exp());
                let next = windows.first_row_under(floor * scale, self.added.lowest_rows[0]);
                next.unwrap_or(sunk * scale).min(floor * scale)
            }
            Purpose::Classes { atols } => {
                let aim = |(part, atol): (usize, &Option<f64>)| {
                    let bound = self.bound_under(part, (*atol)?).unwrap_or(0.0);
                    Some(bound.max(self.seen(part) * by_events / crowding(part)))
                };
                OPTIONS.resolution * atols.iter().enumerate().filter_map(aim).fold(1.0, f64::min)
            }
        }
    }

    fn set_windows(&mut self) {
        self.trials.windows.sum_tails();
        self.trials.windows.set(self.floor());
    }

    /// Adds each part's blocked time, and each row's time, during so many `arrivals` of the main trial.
    fn learn(&mut self, times: Vec<f64>, arrivals: u64) {
        for (sum, time) in self.added.row_times.iter_mut().zip(&mut self.trials.row_times) {
            *sum += std::mem::take(time);
        }
        self.added.blocked_times.iter_mut().zip(times).for_each(|(sum, time)| *sum += time);
        self.added.time += self.batches.time(arrivals);
    }

    fn batch(&mut self) -> Result<()> {
        let (cycles, arrivals) = self.trials.follow_main(self.batches.subtask.arrivals)?;
        let times = self.batches.record(&mut self.trials.scores, cycles, arrivals);
        let mut above = 0.0;
        for (tail, time) in self.added.tails.iter_mut().zip(&self.trials.row_times).rev() {
            above += time;
            self.batches.add_share(tail, above, arrivals);
        }
        self.learn(times, arrivals);
        Ok(())
    }

    /// Whether a pilot has been through the cells often enough to have met every way to block that
    /// they can show, or has spent its share of the time for that.
    fn has_explored(&self) -> bool {
        let is_due = !(self.reach.is_empty() || self.reach.is_crowded);
        let Some(targets) = self.batches.pursued_targets().filter(|_| is_due) else { return true };
        let seconds = match self.batches.subtask.purpose {
            Purpose::Classes { .. } => OPTIONS.exploring_for_classes,
            Purpose::Overall { .. } => OPTIONS.exploring_for_overall,
        };
        let windows = &self.trials.windows;
        let each =
            if self.reach.has_patterns() { OPTIONS.pattern_entries } else { OPTIONS.entries };
        let entries = windows.visits.entries - self.known.visits.entries;
        entries >= (each * windows.cell_count * windows.depth).min(OPTIONS.most_entries)
            || self.trials.events > self.batches.events_in(seconds / targets as f64)
    }

    fn is_done(&self) -> bool {
        let is_negligible = |part: usize| match &self.batches.subtask.purpose {
            Purpose::Overall { floor, .. } => {
                let moved = self.trials.scores.moved.as_ref();
                let crowding =
                    moved.map_or(1.0, |own| own.crowding(self.batches.importance.engine));
                ln_unseen(&self.trials.windows.visits)
                    < (OPTIONS.under_floor * floor / crowding).ln()
            }
            Purpose::Classes { atols } => {
                self.bound_under(part, atols[part].unwrap_or(0.0)).is_some()
            }
        };
        self.batches.is_done(self.trials.events, is_negligible) && self.has_explored()
    }

    /// Sets the windows after a few arrivals, and again after ever more, up to about one batch. A whole
    /// batch with no floor would go far deeper than blocking lies.
    fn begin_pilot(&mut self) -> Result<()> {
        self.trials.windows.is_pilot = true;
        self.trials.allowance = self.batches.most_pilot_events();
        let mut done = 0;
        while done < self.batches.subtask.arrivals && self.trials.events < self.trials.allowance {
            self.set_windows();
            let (_, arrivals) = self.trials.follow_main(1 + done / 4)?;
            let times = self.trials.scores.take().collect();
            self.learn(times, arrivals);
            done += arrivals;
        }
        Ok(())
    }

    pub fn complete(&mut self) -> Result<()> {
        let subtask = self.batches.subtask;
        let expected = subtask.expected_events().unwrap_or(0.0) as u64 + 2 * subtask.arrivals;
        let most_events = OPTIONS.overrun * expected + 2 * self.batches.most_pilot_events();
        let mut next_setting = 0.0;
        if subtask.is_pilot() {
            self.begin_pilot()?;
        }
        while !self.is_done() {
            let main_events = self.trials.windows.visits.main_events;
            if main_events >= next_setting {
                self.set_windows();
                next_setting = OPTIONS.renewal * main_events;
            }
            self.trials.allowance = self.trials.events + most_events;
            self.batch()?;
        }
        Ok(())
    }
}

/// The log probability of a few more visits like those to the highest row that was reached.
pub fn ln_unseen(visits: &Visits) -> f64 {
    let weighted = visits.row_events.get(visits.highest_row).copied().unwrap_or(0.0);
    let count = (visits.highest_events / EVENTS_PER_VISIT).max(1.0);
    match weighted > 0.0 && visits.highest_row > 0 {
        true => (weighted.ln() - (visits.main_events * count / MOST_UNSEEN).ln()).min(0.0),
        false => 0.0,
    }
}
