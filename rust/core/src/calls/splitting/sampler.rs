//! Runs one target's batches, and decides how deep they go and when a pilot has explored enough.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::cells::{Rows, Visits};
use super::coordinates::Coordinates;
use super::rarities::LinkRarities;
use super::reach::Reach;
use super::retrials::Trials;
use super::windows::{Shares, Windows};
use crate::calls::engine::Engine;
use crate::calls::rare::{Batches, Diagnostic, MainTrial, Purpose, Rare, Sampler, Tally, Targets};
use crate::calls::targets::{Level, Scores, link_targets, place_targets};
use crate::model::Features;
use crate::run::{Setup, Stop};
use crate::stats::guards::{EVENTS_PER_VISIT, MOST_UNSEEN};
use crate::stats::{Doubt, Ratio};
use crate::{Network, Result};

pub struct Splitting {
    rarities: LinkRarities,
    /// By target, once it has been needed.
    reaches: Mutex<HashMap<usize, Arc<Reach>>>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Learnt {
    rows: Rows,
    visits: Visits,
    /// Per part, its weighted blocked time in all batches, pilots too; and the main trial's time.
    blocked_times: Vec<f64>,
    time: f64,
    /// Per row, the share of time there or above, in the batches that count. Kept only under `atol`.
    tails: Vec<Ratio>,
    /// Per part, the lowest row in which it can be blocked.
    lowest_rows: Vec<usize>,
}

pub fn estimator(setup: Setup) -> Result<Rare<Splitting>> {
    Splitting::on(Arc::new(Engine::new(setup.network)?), setup)?.checked()
}

impl Splitting {
    pub fn on(engine: Arc<Engine>, setup: Setup) -> Result<Rare<Self>> {
        let rarities = LinkRarities::new(setup.network);
        Rare::new(engine, setup, Self { rarities, reaches: Mutex::default() })
    }

    fn reach(&self, batches: &Batches<Learnt>) -> Arc<Reach> {
        let known = || self.reaches.lock().expect("no panic holds the lock");
        if let Some(reach) = known().get(&batches.subtask.target) {
            return reach.clone();
        }
        let (engine, target) = (batches.importance.engine, batches.importance.target);
        let reach = Arc::new(Reach::new(engine, &target.links(&engine.network), batches.headroom));
        known().insert(batches.subtask.target, reach.clone());
        reach
    }
}

/// Whether each link's occupancy alone says which classes the link refuses.
fn is_decided_by_occupancy(features: Features) -> bool {
    let Features {
        has_alternates,
        assigns_channels,
        has_user_rule,
        // A reserve only lowers the occupancy at which a link refuses.
        has_reserves: _,
        has_random_choices: _,
        has_sources_or_bursts: _,
    } = features;
    !(has_alternates || assigns_channels || has_user_rule)
}

/// One target's batches in progress.
struct Run<'a> {
    batches: Batches<'a, Learnt>,
    trials: Trials<'a>,
    reach: &'a Reach,
    /// What was known at the start, and what these batches have added to it.
    known: &'a Learnt,
    added: Learnt,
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
        if atol == 0.0 || self.trials.scores.has_user_rule {
            return None;
        }
        let (importance, network) =
            (self.batches.importance, &self.batches.importance.engine.network);
        let parts = &importance.target.parts;
        let limit = 0.25 * atol / network.ln_most_crowding(parts[part].class).exp();
        let by_row = self.trials.windows.first_row_under(limit, self.added.lowest_rows[part]);
        let earlier = (0..part).filter(|&earlier| {
            importance.target.level == Level::Places
                && network.peakedness(parts[earlier].class) == 1.0
        });
        let by_part = earlier.map(|earlier| self.seen(earlier)).find(|&p| p > 0.0 && p < limit);
        by_row.into_iter().chain(by_part).reduce(f64::max)
    }

    /// The probability, by events, below which a cell is not worth more splitting.
    fn floor(&self) -> f64 {
        // At light load the main trial has few events, so a spell of blocking is a larger share of them.
        let by_events = (0.5 / self.batches.importance.engine.arrivals.rate).max(1.0);
        match &self.batches.subtask.purpose {
            // A level may be a million times rarer than the one before, and must still be reached.
            Purpose::Overall { floor, .. } => {
                let last = self.added.lowest_rows[0];
                let next = self.trials.windows.first_row_under(floor * by_events, last);
                next.unwrap_or(self.seen(0) * by_events).min(floor * by_events)
            }
            Purpose::Classes { atols } => {
                let aim = |(part, atol): (usize, &Option<f64>)| {
                    let bound = self.bound_under(part, (*atol)?).unwrap_or(0.0);
                    Some(bound.max(self.seen(part) * by_events))
                };
                0.3 * atols.iter().enumerate().filter_map(aim).fold(1.0, f64::min)
            }
        }
    }

    fn batch(&mut self) -> Result<()> {
        let (cycles, arrivals) = self.trials.follow_main(self.batches.subtask.arrivals)?;
        let times = self.batches.record(&mut self.trials.scores, cycles, arrivals);
        self.added.blocked_times.iter_mut().zip(times).for_each(|(sum, time)| *sum += time);
        self.added.time += self.batches.time(arrivals);
        let mut above = 0.0;
        for (tail, time) in self.added.tails.iter_mut().zip(&mut self.trials.row_times).rev() {
            above += std::mem::take(time);
            self.batches.add_share(tail, above, arrivals);
        }
        Ok(())
    }

    /// Whether a pilot has been through the cells often enough to have met every way to block that
    /// they can show, or has spent its share of the time for that.
    fn has_explored(&self) -> bool {
        let Some(targets) = self.batches.pursued_targets().filter(|_| !self.reach.is_empty())
        else {
            return true;
        };
        let seconds = match self.reach.is_crowded {
            true => 1.0 / targets as f64,
            false => (2.0_f64 / targets as f64).min(0.05),
        };
        let windows = &self.trials.windows;
        let entries = windows.visits.entries - self.known.visits.entries;
        entries >= 30.0 * windows.cell_count * windows.depth
            || self.trials.events > self.batches.events_in(seconds)
    }

    fn is_done(&self) -> bool {
        let is_negligible = |part: usize| match &self.batches.subtask.purpose {
            Purpose::Overall { floor, .. } => {
                ln_unseen(&self.trials.windows.visits) < (0.1 * floor).ln()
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
        let (mut done, all) = (0, self.batches.subtask.arrivals);
        while done < all && self.trials.events < self.trials.allowance {
            self.trials.windows.sum_tails();
            self.trials.windows.set(self.floor());
            let (_, arrivals) = self.trials.follow_main(1 + done / 4)?;
            let times = self.added.blocked_times.iter_mut().zip(self.trials.scores.take());
            times.for_each(|(sum, time)| *sum += time);
            self.added.time += self.batches.time(arrivals);
            done += arrivals;
        }
        Ok(())
    }

    fn complete(&mut self) -> Result<()> {
        let subtask = self.batches.subtask;
        let expected = subtask.expected_events().unwrap_or(0.0) as u64;
        let mut next_setting = 0.0;
        if subtask.is_pilot() {
            self.begin_pilot()?;
        }
        while !self.is_done() {
            let main_events = self.trials.windows.visits.main_events;
            if main_events >= next_setting {
                self.trials.windows.sum_tails();
                self.trials.windows.set(self.floor());
                next_setting = 1.1 * main_events;
            }
            self.trials.allowance = self.trials.events
                + 20 * expected
                + 40 * subtask.arrivals
                + 2 * self.batches.most_pilot_events();
            self.batch()?;
        }
        Ok(())
    }
}

/// The log probability of a few more visits like those to the highest row that was reached.
fn ln_unseen(visits: &Visits) -> f64 {
    let highest = visits.cells.iter().filter(|cell| cell.key.row() == visits.highest_row);
    let weighted: f64 = highest.map(|cell| cell.events).sum();
    let count = (visits.highest_events / EVENTS_PER_VISIT).max(1.0);
    match weighted > 0.0 && visits.highest_row > 0 {
        true => (weighted.ln() - (visits.main_events * count / MOST_UNSEEN).ln()).min(0.0),
        false => 0.0,
    }
}

impl Sampler for Splitting {
    type Learnt = Learnt;

    const SUCCEEDS_BY_TARGET: bool = true;
    const DIAGNOSTICS: &[Diagnostic<Learnt>] = &[("threshold", |own| own.rows.threshold.into())];

    fn targets(&self, network: &Network, wanted: &[bool]) -> Targets {
        // A link's occupancy serves all of its classes at once.
        let is_by_links = is_decided_by_occupancy(network.features())
            && !(0..wanted.len()).any(|k| wanted[k] && network.may_have_all_sources_busy(k));
        if is_by_links {
            return Targets::new(network, wanted, None, |own| link_targets(network, own, false));
        }
        Targets::new(network, wanted, Some(network.orbits()), |own| place_targets(network, own))
    }

    /// Batches as long as the warm-up are all but independent.
    fn batch_arrivals(warm_up: u64) -> [u64; 2] {
        [(warm_up / 6).max(warm_up.min(200)), warm_up]
    }

    fn sample(
        &self,
        batches: Batches<Learnt>,
        main: &mut MainTrial,
        stop: &Stop,
    ) -> Result<(Tally, Learnt)> {
        let (importance, subtask, reach) =
            (batches.importance, batches.subtask, self.reach(&batches));
        let coordinates = Coordinates::new(importance.engine, &reach.watched, &self.rarities);
        let (nothing, parts) = (Learnt::default(), importance.target.parts.len());
        let known = subtask.learnt.as_deref().unwrap_or(&nothing);
        // Large networks have long batches, and fewer retrials keep the first answer quick.
        let (by_level, has_atol, focus) = match &subtask.purpose {
            Purpose::Overall { has_atol, .. } => (0.5, *has_atol, 0),
            Purpose::Classes { atols } => (
                (2e3_f64 / subtask.arrivals as f64).clamp(0.2, 1.0) * 0.7,
                atols.iter().any(|&atol| atol > Some(0.0)),
                atols.iter().rposition(Option::is_some).unwrap_or(0),
            ),
        };
        let exploring = match (reach.is_empty(), reach.is_crowded) {
            (true, _) => 0.0,
            (false, true) => 0.3,
            (false, false) => 1.0,
        };
        let by_level = by_level * if reach.is_empty() || reach.is_crowded { 1.0 } else { 0.15 };
        let by_credit = by_level;
        let shares = Shares { by_level, exploring: by_level * exploring, by_credit };
        let windows = Windows::new(known.rows, known.visits.clone(), shares);
        let start =
            MainTrial { state: std::mem::take(&mut main.state), stream: main.stream.clone() };
        let mut trials = Trials::new(importance, (&coordinates, &reach), windows, start, stop);
        trials.scores.focus = focus;
        if subtask.learnt.is_none() {
            let (mean, deviation) = trials.usual_level(subtask.arrivals + 500)?;
            // The last few places of a class count for much, however widely the level moves.
            let rows = if importance.target.level == Level::Places { 16.0 } else { 4.0 };
            let rows =
                Rows::new((mean as u32).min(importance.top), importance.top, deviation / rows);
            trials.windows = Windows::new(rows, Visits::default(), shares);
            trials.row_times = vec![0.0; rows.count()];
        }
        let rows = trials.windows.rows;
        let has_tails = has_atol && !subtask.is_pilot();
        let added = Learnt {
            rows,
            blocked_times: vec![0.0; parts],
            tails: vec![Ratio::default(); if has_tails { rows.count() } else { 0 }],
            lowest_rows: (0..parts).map(|part| rows.of(importance.lowest_blocked(part))).collect(),
            ..Learnt::default()
        };
        let mut run = Run { batches, trials, reach: &reach, known, added };
        run.complete()?;
        let Run { batches, mut trials, added, .. } = run;
        *main = trials.end();
        let visits = std::mem::take(&mut trials.windows.visits).since(&known.visits);
        let scores: Scores = trials.scores;
        Ok((batches.tally(scores, trials.events), Learnt { visits, ..added }))
    }

    fn merge(learnt: &mut Learnt, more: &Learnt) {
        learnt.visits.merge(&more.visits);
        learnt.blocked_times.iter_mut().zip(&more.blocked_times).for_each(|(sum, t)| *sum += t);
        learnt.time += more.time;
        learnt.tails.resize(learnt.tails.len().max(more.tails.len()), Ratio::default());
        learnt.tails.iter_mut().zip(&more.tails).for_each(|(sum, tail)| sum.merge(tail));
    }

    fn doubt(&self, _: &Learnt, _: bool) -> Option<Doubt> {
        None
    }

    fn ln_unseen(learnt: &Learnt) -> f64 {
        ln_unseen(&learnt.visits)
    }

    fn ln_measured_bound(learnt: &Learnt, part: usize) -> f64 {
        // Row 0 has the time at home too, which retrials do not measure.
        let tails = learnt.tails.iter().take(learnt.lowest_rows[part] + 1).skip(1);
        tails.map(|tail| tail.estimate().ln_reliable_bound()).fold(0.0, f64::min)
    }

    fn explanation(&self) -> &'static str {
        "splitting them into copies as they neared blocking"
    }
}
