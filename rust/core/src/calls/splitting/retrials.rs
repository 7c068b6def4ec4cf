//! The main trial, and the retrials that answer for its time away from home.
//!
//! A trial that enters a cell of a later stage is split: one copy is born at the next stage, two at
//! the stage after that, and so on, so the weight halves with each stage. A copy ends when its stage
//! falls below that of its birth, and its elders then weigh more again. So exactly one of a family
//! outlives each fall, where independent roulette could lose them all.

use super::cells::Key;
use super::coordinates::{Coordinates, Position};
use super::lineage::{Lineage, Node};
use super::reach::{Reach, Seldom};
use super::windows::{Windows, stage_of};
use crate::Result;
use crate::calls::engine::{Ahead, Engine, Event, Held, Skipped, State};
use crate::calls::policy::{AnyRules, Rules, with_rules};
use crate::calls::rare::MainTrial;
use crate::calls::targets::Scores;
use crate::calls::targets::{Importance, Level, Walker};
use crate::random::Stream;
use crate::run::Stop;

/// Departures that may lower the level before it is measured again: one for each path beyond the first,
/// up to this. Measuring takes time for each path, while a stale level delays the end of a retrial.
const MOST_UNMEASURED: u32 = 3;
/// The most copies that one split makes. A larger rise in stage is made up over the next cells.
const MOST_COPIES: f64 = 256.0;
/// A trial may be so many stages later than its cell calls for before it is cut. Trials that hover
/// between two cells are then not split and cut at every event.
const SLACK: u32 = 1;
/// A stride may have one event for so many calls in progress. It then replaces 5% of the calls, while
/// an e-fold of rarity takes about a tenth of them.
const CALLS_PER_STRIDE: f64 = 10.0;
/// The same under interference, where counting places is several times dearer.
const CALLS_PER_NOISY_STRIDE: f64 = 5.0;
/// With so many events for each path beyond the first, counting places is a small part of the work.
const EVENTS_PER_PATH: f64 = 4.0;
/// A shorter stride saves no more than skipping the events that cannot raise the level does.
const LEAST_STRIDE: usize = 6;
/// Bytes of waiting copies, past which trials are not split.
const MOST_BYTES: usize = 1 << 27;
/// Events between looks at the stop.
const STRETCH: u64 = 256;

#[derive(Clone)]
struct Trial {
    walker: Walker,
    position: Position,
}

impl Trial {
    fn copy(&mut self, source: &Self) {
        self.walker.copy(&source.walker);
        self.position.copy(&source.position);
    }
}

/// Copies of one trial that have yet to be followed.
///
/// A split from `parent_stage` to `stage` has the ranks from 1 up to `2^(stage - parent_stage)`, and
/// the copy of rank `r` is born at `parent_stage + 1 + floor(log2 r)`.
#[derive(Clone, Copy)]
struct Copies {
    parent_stage: u32,
    stage: u32,
    next_rank: f64,
    /// 1 for a plain split. Forced arrivals are tried more often than they happen, and so take only
    /// some of the ranks.
    rank_step: f64,
    node: Node,
}

impl Copies {
    fn is_empty(&self) -> bool {
        self.next_rank >= power_of_two((self.stage - self.parent_stage) as i32)
    }
}

#[inline(always)]
fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}

/// Counting a class's places takes time for each of its paths. That is mostly saved where
/// so many calls are in progress that a few events hardly move the level.
fn stride(engine: &Engine, paths: usize) -> usize {
    let calls =
        if engine.paths.noise.is_some() { CALLS_PER_NOISY_STRIDE } else { CALLS_PER_STRIDE };
    let slowest = engine.network.loads().iter().sum::<f64>() / calls;
    let stride = (EVENTS_PER_PATH * (paths - 1) as f64).min(slowest) as usize;
    if stride >= LEAST_STRIDE { stride } else { 1 }
}

/// What one step did.
#[derive(Default)]
struct Step {
    arrivals: u64,
    time: f64,
    score: f64,
    /// If a seldom class was admitted, the chance of that event over the chance of forcing it.
    odds: Option<f64>,
}

pub struct Trials<'a> {
    importance: &'a Importance<'a>,
    coordinates: &'a Coordinates<'a>,
    reach: &'a Reach,
    /// Per class, whether any of its requests are forced. Empty if none are.
    is_seldom: Vec<bool>,
    /// Per path, whether its calls can change a trial's cell. Empty unless others may be skipped.
    is_watched: Vec<bool>,
    stop: &'a Stop,
    stream: Stream,
    /// For the policy's random choices within a stride.
    choices: Stream,
    ahead: Ahead,
    pub scores: Scores,
    /// Per row, the weighted time for which the staged level was there. Empty unless a bound is sought.
    pub row_times: Vec<f64>,
    pub windows: Windows,
    lineage: Lineage,
    main: Option<Trial>,
    spare: Option<Trial>,
    /// Entries from `waiting` on are kept only so that their memory is used again.
    stack: Vec<(Trial, Copies)>,
    waiting: usize,
    most_waiting: usize,
    pub events: u64,
    /// Past so many events trials are no longer split, in case the windows are far too low.
    pub allowance: u64,
    /// The mean events between measurements of the level, or 1 to measure after each that may move it.
    stride: usize,
    /// 0 for an occupancy, which is kept by adding up every event.
    unmeasured_departures: u32,
    /// The events for which a trial is expected to stay near a cell: those of one holding time.
    stay: f64,
}

impl<'a> Trials<'a> {
    pub fn new(
        importance: &'a Importance,
        (coordinates, reach): (&'a Coordinates, &'a Reach),
        windows: Windows,
        MainTrial { state, mut stream }: MainTrial,
        stop: &'a Stop,
    ) -> Self {
        let engine = importance.engine;
        let mut is_seldom = vec![false; engine.network.classes() * reach.seldom.len().min(1)];
        reach.seldom.iter().for_each(|own| is_seldom[own.class] = true);
        let can_skip = reach.seldom.is_empty()
            && engine.is_plain
            && engine.network.features().is_refusal_local();
        let moves_cell = |(path, &moves): (usize, &bool)| moves || importance.effect(path) > 0;
        let skippable = coordinates.is_moved_by.iter().enumerate().filter(|_| can_skip);
        let is_by_places = importance.target.level == Level::Places;
        let paths = engine.network.paths(importance.target.parts[0].class).len();
        let stride =
            if is_by_places && reach.seldom.is_empty() { stride(engine, paths) } else { 1 };
        Self {
            is_watched: skippable.map(moves_cell).collect(),
            most_waiting: (MOST_BYTES / state.bytes()).clamp(2, 1 << 14),
            main: Some(Trial {
                position: coordinates.position(&state),
                walker: importance.walker(state),
            }),
            row_times: Vec::new(),
            scores: Scores::new(importance),
            choices: Stream::new(stream.bits(), 0),
            ahead: Ahead::default(),
            lineage: Lineage::default(),
            spare: None,
            stack: Vec::new(),
            waiting: 0,
            events: 0,
            allowance: u64::MAX,
            stay: 2.0 * (1.0 + engine.arrivals.rate),
            unmeasured_departures: if is_by_places {
                MOST_UNMEASURED.min(paths as u32 - 1)
            } else {
                0
            },
            stride,
            importance,
            coordinates,
            reach,
            is_seldom,
            windows,
            stream,
            stop,
        }
    }

    /// Where the main trial has got to.
    pub fn end(&mut self) -> MainTrial {
        let state = self.main.take().map(|main| main.walker.state).unwrap_or_default();
        MainTrial { state, stream: self.stream.clone() }
    }

    /// The mean and the standard deviation of the level, over so many arrivals of the main trial.
    pub fn usual_level(&mut self, mut arrivals: u64) -> Result<(f64, f64)> {
        let Some(mut main) = self.main.take() else { return Ok((0.0, 0.0)) };
        let (mut time, mut sum, mut squares) = (0.0, 0.0, 0.0);
        while arrivals > 0 {
            let level = f64::from(main.walker.reading.level);
            let step = self.any_step(&mut main, 0.0)?;
            arrivals = arrivals.saturating_sub(step.arrivals);
            time += step.time;
            (sum, squares) = (sum + step.time * level, squares + step.time * level * level);
        }
        self.main = Some(main);
        Ok((sum / time, (squares / time - (sum / time).powi(2)).max(0.0).sqrt()))
    }

    /// Advances the main trial by at least so many arrivals, and follows every retrial that begins
    /// meanwhile to its end. Gives the number of cycles that began, and of arrivals.
    pub fn follow_main(&mut self, least: u64) -> Result<(u64, u64)> {
        let Some(mut main) = self.main.take() else { return Ok((0, 0)) };
        let (mut arrivals, mut cycles) = (0, 0);
        while arrivals < least {
            let is_home = self.key(&main) == Key::HOME;
            if is_home {
                self.force(&mut main, 0, Node::ROOT);
            }
            let before = self.events;
            let step = self.any_step(&mut main, f64::from(is_home))?;
            let events = self.events - before;
            arrivals += step.arrivals;
            if is_home && self.key(&main) != Key::HOME {
                // The first retrial has the main trial's weight, and ends only at home.
                let stage = step.odds.map_or(0, |odds| self.forced_stage(&main, 0, odds));
                let (next_rank, rank_step) = (0.0, f64::INFINITY);
                let node = Node::ROOT;
                self.push(&main, Copies { parent_stage: 0, stage, next_rank, rank_step, node });
            }
            self.windows.visits.main_events += events as f64;
            if self.waiting > 0 {
                cycles += 1;
                self.drain()?;
            }
        }
        self.main = Some(main);
        Ok((cycles, arrivals))
    }

    #[inline(always)]
    fn key(&self, trial: &Trial) -> Key {
        let mut key = Key::new(&self.windows.rows, &trial.walker, trial.position.peak);
        if self.reach.has_patterns() && (self.reach.is_light || key != Key::HOME) {
            key.pattern = self.reach.pattern(&trial.walker.state.room);
        }
        key
    }

    /// One step of the true process, in which blocked time counts with this `weight`.
    #[inline(always)]
    fn step<R: Rules>(&mut self, trial: &mut Trial, weight: f64) -> Result<Step> {
        let before = self.events;
        let (step, change, is_stale) = match self.stride {
            1 => self.until_change::<R>(trial, weight),
            _ => (self.one_stride::<R>(trial, weight), None, true),
        };
        self.importance.follow::<R>(&mut trial.walker, change, is_stale);
        if self.events / STRETCH != before / STRETCH {
            self.importance.engine.check(self.stop)?;
        }
        Ok(step)
    }

    /// Credits weighted time to the walker's state, and gives the focus's blocked part of that time.
    #[inline(always)]
    fn score(&mut self, walker: &Walker, time: f64) -> f64 {
        if !self.row_times.is_empty() {
            self.row_times[self.windows.rows.of(walker.reading.staged_level)] += time;
        }
        if let Some(moved) = &mut self.scores.moved {
            moved.count(self.importance.engine, walker, time);
        }
        match (walker.reading.blocked > 0 || self.scores.may_refuse_places) && time > 0.0 {
            true => self.scores.add(self.importance, walker, time, &mut self.stream),
            false => 0.0,
        }
    }

    /// About `stride` events. Only the first state is scored, and stands for them all.
    #[inline(always)]
    fn one_stride<R: Rules>(&mut self, trial: &mut Trial, weight: f64) -> Step {
        let (engine, coordinates) = (self.importance.engine, self.coordinates);
        let Trial { walker, position } = trial;
        let time = self.stride as f64 / engine.event_rate(&walker.state);
        let score = self.score(walker, weight * time);
        // A fixed count could fall in step with the parity of the number of calls.
        let events = self.stride - 1 + self.stream.below(3);
        self.events += events as u64;
        let (state, ahead) = (&mut walker.state, &mut self.ahead);
        let note = |call, has_come| coordinates.change(position, call, has_come);
        let arrivals = engine.carry_out::<R>(
            state,
            events,
            note,
            ahead,
            (&mut self.stream, &mut self.choices),
        );
        Step { arrivals, time, score, odds: None }
    }

    /// The events up to the next that may change the trial's cell. Gives the call that came or left
    /// in that event, and whether earlier events may have moved the level.
    #[inline(always)]
    fn until_change<R: Rules>(
        &mut self,
        trial: &mut Trial,
        weight: f64,
    ) -> (Step, Option<(Held, bool)>, bool) {
        let (importance, engine) = (self.importance, self.importance.engine);
        let (Trial { walker, position }, coordinates) = (trial, self.coordinates);
        let Skipped { mut last, events, arrivals, time, mut has_left } =
            if self.is_watched.is_empty() {
                let last = engine.next(&walker.state, &mut self.stream);
                let time = engine.event_rate(&walker.state).recip();
                let arrivals = u64::from(matches!(last, Event::Arrival(_)));
                Skipped { last, events: 1, arrivals, time, has_left: false }
            } else {
                // No departure can start a spell of blocking, but any can end one.
                let departures =
                    if walker.reading.blocked == 0 { self.unmeasured_departures } else { 0 };
                let watch = (&self.is_watched[..], departures);
                let leave = |call| coordinates.change(position, call, false);
                engine.skip::<R>(&mut walker.state, watch, leave, &mut self.ahead, &mut self.stream)
            };
        self.events += events;
        let score = self.score(walker, weight * time);
        // A move is a departure, and then an arrival.
        let mut mover = None;
        if let Event::Move(held) = last {
            (mover, last) =
                (Some(held), Event::Arrival(engine.destination(held.call, &mut self.stream)));
        }
        let odds = match last {
            Event::Arrival(class) if self.is_seldom.get(class) == Some(&true) => {
                let from = mover.map(|held| engine.class_of(held.call));
                let is_this =
                    |own: &&Seldom| own.class == class && own.origin.map(|own| own.from) == from;
                self.reach
                    .seldom
                    .iter()
                    .find(is_this)
                    .map(|&own| self.odds(&walker.state, own, time))
            }
            _ => None,
        };
        if let Some(held) = mover {
            engine.release::<AnyRules>(&mut walker.state, held);
            coordinates.change(position, held.call, false);
            has_left = importance.effect(held.call.path()) > 0;
        }
        let change = engine.apply::<R>(&mut walker.state, last, &mut self.stream);
        if let Some((held, has_left)) = change {
            coordinates.change(position, held.call, !has_left);
        }
        (Step { arrivals, time, score, odds: change.and(odds) }, change, has_left)
    }

    /// The same, compiled only once.
    #[inline(never)]
    fn any_step(&mut self, trial: &mut Trial, weight: f64) -> Result<Step> {
        with_rules!(self.importance.engine.paths, R => self.step::<R>(trial, weight))
    }

    /// The chance that an event is this kind of request, over the chance that such a request is
    /// forced beside it. `time` is the mean time to that event.
    fn odds(&self, state: &State, Seldom { class, origin }: Seldom, time: f64) -> f64 {
        let forced = self.reach.forcing / self.reach.seldom.len() as f64;
        let engine = self.importance.engine;
        origin.map_or(engine.arrival_rate(class), |own| engine.flow(state, &own)) * time / forced
    }

    /// Perhaps tries a seldom arrival beside the next event.
    ///
    /// A one-in-a-million arrival would make a million copies when it came, and it would hardly ever
    /// come. So it makes none. Its copies are made here instead, a few at a time, at the same mean rate.
    #[inline(always)]
    fn force(&mut self, trial: &mut Trial, stage: u32, node: Node) {
        if !self.is_seldom.is_empty() && self.stream.uniform() < self.reach.forcing {
            self.try_arrival(trial, stage, node);
        }
    }

    #[inline(never)]
    fn try_arrival(&mut self, trial: &mut Trial, parent_stage: u32, node: Node) {
        let (importance, engine) = (self.importance, self.importance.engine);
        let seldom = self.reach.seldom[self.stream.below(self.reach.seldom.len())];
        let time = engine.event_rate(&trial.walker.state).recip();
        let reading = trial.walker.reading;
        let odds = self.odds(&trial.walker.state, seldom, time);
        if odds == 0.0 {
            return;
        }
        // The arrival and its undoing are work too.
        self.events += 2;
        let mover = seldom.origin.and_then(|own| {
            let rank = self.stream.below(trial.walker.state.counts[own.from] as usize);
            engine.nth_call(&trial.walker.state, own.from, rank)
        });
        if let Some(held) = mover {
            importance.apply::<AnyRules>(
                &mut trial.walker,
                Event::Move(held),
                false,
                &mut self.stream,
            );
            self.coordinates.change(&mut trial.position, held.call, false);
        }
        let arrival = Event::Arrival(seldom.class);
        if let Some((held, _)) =
            importance.apply::<AnyRules>(&mut trial.walker, arrival, false, &mut self.stream)
        {
            self.coordinates.change(&mut trial.position, held.call, true);
            let stage = self.forced_stage(trial, parent_stage, odds);
            let next_rank = 1.0 + self.stream.uniform() / odds;
            let copies = Copies { parent_stage, stage, next_rank, rank_step: odds.recip(), node };
            if !copies.is_empty() {
                self.push(trial, copies);
            }
            engine.release::<AnyRules>(&mut trial.walker.state, held);
            self.coordinates.change(&mut trial.position, held.call, false);
        }
        if let Some(held) = mover {
            engine.restore::<AnyRules>(&mut trial.walker.state, held.call);
            self.coordinates.change(&mut trial.position, held.call, true);
        }
        trial.walker.reading = reading;
    }

    /// The stage of a trial that has just admitted a seldom call, whether by force or by chance.
    fn forced_stage(&mut self, trial: &Trial, stage: u32, odds: f64) -> u32 {
        let key = self.key(trial);
        if key == Key::HOME || !self.may_split() {
            return stage;
        }
        let place = self.windows.place(key);
        let weight = self.stay * odds.min(1.0) * power_of_two(-(stage as i32));
        let wanted = self.windows.stage_now(place, weight).min(self.windows.stage(place));
        wanted.clamp(stage, stage + stage_of(1.0 + MOST_COPIES / odds))
    }

    #[inline(always)]
    fn may_split(&self) -> bool {
        self.waiting < self.most_waiting && self.events < self.allowance
    }

    fn push(&mut self, trial: &Trial, copies: Copies) {
        match self.stack.get_mut(self.waiting) {
            Some(entry) => {
                entry.0.copy(trial);
                entry.1 = copies;
            }
            None => self.stack.push((trial.clone(), copies)),
        }
        self.waiting += 1;
    }

    /// Follows every waiting copy, and those that come of it, to its end.
    #[inline(never)]
    fn drain(&mut self) -> Result<()> {
        while self.waiting > 0 {
            let (source, copies) = &mut self.stack[self.waiting - 1];
            let mut trial = self.spare.take().unwrap_or_else(|| source.clone());
            let Copies { parent_stage, stage, next_rank: rank, node, .. } = *copies;
            let birth = parent_stage + if rank < 1.0 { 0 } else { 1 + stage_of(rank) };
            copies.next_rank += copies.rank_step;
            if copies.is_empty() {
                std::mem::swap(&mut trial, source);
                self.waiting -= 1;
            } else {
                trial.copy(source);
            }
            let paths = &self.importance.engine.paths;
            with_rules!(paths, R => self.follow::<R>(&mut trial, birth, stage, node))?;
            self.spare = Some(trial);
        }
        self.lineage.settle(&mut self.windows.visits.cells);
        Ok(())
    }

    #[inline(always)]
    fn follow<R: Rules>(
        &mut self,
        trial: &mut Trial,
        birth: u32,
        mut stage: u32,
        mut node: Node,
    ) -> Result<()> {
        let mut key = self.key(trial);
        while key != Key::HOME {
            let place = self.windows.place(key);
            let planned = self.windows.stage(place);
            if planned + SLACK < stage {
                stage = planned + SLACK;
                if stage < birth {
                    break;
                }
            } else if planned > stage && self.may_split() {
                let now = self.windows.stage_now(place, self.stay * power_of_two(-(stage as i32)));
                let wanted = planned.min(now).min(stage + stage_of(MOST_COPIES));
                if wanted > stage {
                    let parent_stage = std::mem::replace(&mut stage, wanted);
                    self.push(
                        trial,
                        Copies { parent_stage, stage, next_rank: 1.0, rank_step: 1.0, node },
                    );
                }
            }
            let (weight, left) = (power_of_two(-(stage as i32)), key);
            let (mut events, mut score) = (0, 0.0);
            node = self.lineage.enter(node, place.cell);
            while key == left {
                self.force(trial, stage, node);
                let before = self.events;
                let step = self.step::<R>(trial, weight)?;
                events += self.events - before;
                (score, key) = (score + step.score, self.key(trial));
                if let Some(odds) = step.odds {
                    stage = self.forced_stage(trial, stage, odds);
                    break;
                }
            }
            self.windows.visit(place, weight, events as f64);
            self.lineage.leave(node, events as f32, score);
        }
        Ok(())
    }
}
