//! Splitting as a [`Sampler`]: its targets, and the setting up of each run of batches.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use super::cells::{Rows, Visits};
use super::coordinates::Coordinates;
use super::pace::Pace;
use super::rarities::LinkRarities;
use super::reach::{Reach, ln_half_full};
use super::retrials::Trials;
use super::run::{Learnt, Run, ln_unseen};
use super::windows::{Shares, Windows};
use crate::calls::engine::Engine;
use crate::calls::rare::{Batches, Diagnostic, MainTrial, Purpose, Rare, Sampler, Tally, Targets};
use crate::calls::targets::{Level, Scores, link_targets, place_targets};
use crate::model::Features;
use crate::run::{Setup, Stop};
use crate::stats::{Doubt, Ratio};
use crate::{Network, Result};

struct Options {
    /// The events of retrials in each e-fold of rarity, for each event of the main trial. The overall
    /// blocking has many targets, and fewer retrials keep their pilots short.
    share_for_classes: f64,
    share_for_overall: f64,
    /// Batches of more arrivals than this have fewer retrials, down to this part of the usual share.
    /// That keeps the first answer quick on a large network.
    long_batch: f64,
    least_part: f64,
    /// A way to block that begins elsewhere begins seldom. So where such ways are explored in full,
    /// retrials get only this part of their share, and the main trial runs that much longer.
    part_when_exploring: f64,
    /// The share for exploring where many links or classes are in reach, over the share by level.
    crowded_exploring: f64,
    /// Rows in one standard deviation of the level. The last few places of a class count for much,
    /// however widely the level moves.
    occupancy_rows: f64,
    place_rows: f64,
    /// Arrivals over which the usual level is measured, beside one batch.
    least_arrivals: u64,
}

const OPTIONS: Options = Options {
    share_for_classes: 0.7,
    share_for_overall: 0.25,
    long_batch: 2e3,
    least_part: 0.2,
    part_when_exploring: 0.15,
    crowded_exploring: 0.15,
    occupancy_rows: 4.0,
    place_rows: 16.0,
    least_arrivals: 500,
};

pub struct Splitting {
    rarities: LinkRarities,
    ln_half_full: OnceLock<Vec<f64>>,
    /// By target, once it has been needed.
    reaches: Mutex<HashMap<usize, Arc<Reach>>>,
}

pub fn estimator(setup: Setup) -> Result<Rare<Splitting>> {
    Splitting::on(Arc::new(Engine::new(setup.network)?), setup)?.checked()
}

impl Splitting {
    pub fn on(engine: Arc<Engine>, setup: Setup) -> Result<Rare<Self>> {
        let rarities = LinkRarities::new(setup.network);
        Rare::new(
            engine,
            setup,
            Self { rarities, ln_half_full: OnceLock::new(), reaches: Mutex::default() },
        )
    }

    fn reach(&self, batches: &Batches<Learnt>) -> Arc<Reach> {
        let known = || self.reaches.lock().expect("no panic holds the lock");
        if let Some(reach) = known().get(&batches.subtask.target) {
            return reach.clone();
        }
        let (engine, target) = (batches.importance.engine, batches.importance.target);
        let ln_half_full = self.ln_half_full.get_or_init(|| ln_half_full(engine));
        let reach = Arc::new(Reach::new(engine, target, batches.headroom, ln_half_full));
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
        has_interference,
        // A reserve only lowers the occupancy at which a link refuses.
        has_reserves: _,
        has_random_choices: _,
        has_sources_or_bursts: _,
        has_moves,
    } = features;
    !(has_moves || has_alternates || assigns_channels || has_user_rule || has_interference)
}

/// How the work of batches of so many `arrivals` is shared.
fn shares(purpose: &Purpose, arrivals: u64, reach: &Reach) -> Shares {
    let part = (OPTIONS.long_batch / arrivals as f64).clamp(OPTIONS.least_part, 1.0);
    let usual = match purpose {
        Purpose::Overall { .. } => OPTIONS.share_for_overall,
        Purpose::Classes { .. } => OPTIONS.share_for_classes * part,
    };
    let (by_level, exploring) = match (reach.is_empty(), reach.is_crowded) {
        (true, _) => (usual, 0.0),
        (false, true) => (usual, OPTIONS.crowded_exploring),
        (false, false) => (OPTIONS.share_for_classes * OPTIONS.part_when_exploring, 1.0),
    };
    Shares { by_level, exploring: by_level * exploring, by_credit: by_level }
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
        let (has_atol, focus) = match &subtask.purpose {
            Purpose::Overall { has_atol, .. } => (*has_atol, 0),
            Purpose::Classes { atols } => (
                atols.iter().any(|&atol| atol > Some(0.0)),
                atols.iter().rposition(Option::is_some).unwrap_or(0),
            ),
        };
        let shares = shares(&subtask.purpose, subtask.arrivals, &reach);
        let windows = Windows::new(known.rows, known.visits.clone(), shares);
        let start =
            MainTrial { state: std::mem::take(&mut main.state), stream: main.stream.clone() };
        let pace = Pace::new(importance, &coordinates, &reach);
        let mut trials =
            Trials::new(importance, (&coordinates, &reach, &pace), windows, start, stop);
        trials.scores.focus = focus;
        if subtask.learnt.is_none() {
            let (mean, deviation) =
                trials.usual_level(subtask.arrivals + OPTIONS.least_arrivals)?;
            let rows = match importance.target.level {
                Level::Places => OPTIONS.place_rows,
                Level::Link(_) | Level::Cluster => OPTIONS.occupancy_rows,
            };
            let rows =
                Rows::new((mean as u32).min(importance.top), importance.top, deviation / rows);
            trials.windows = Windows::new(rows, Visits::default(), shares);
        }
        let rows = trials.windows.rows;
        trials.row_times = vec![0.0; if has_atol { rows.count() } else { 0 }];
        let has_tails = has_atol && !subtask.is_pilot();
        let added = Learnt {
            rows,
            blocked_times: vec![0.0; parts],
            row_times: trials.row_times.clone(),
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
        learnt.row_times.resize(learnt.row_times.len().max(more.row_times.len()), 0.0);
        learnt.row_times.iter_mut().zip(&more.row_times).for_each(|(sum, time)| *sum += time);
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
        let tails = learnt.tails.iter().take(learnt.lowest_rows[part] + 1).skip(1);
        tails.map(|tail| tail.estimate().ln_reliable_bound()).fold(0.0, f64::min)
    }

    fn explanation(&self) -> &'static str {
        "splitting them into copies as they neared blocking"
    }
}
