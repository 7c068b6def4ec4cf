//! The main trial, and the retrials that answer for its time away from home.
//!
//! A trial that enters a cell of a later stage is split: one copy is born at the next stage, two at
//! the stage after that, and so on, so the weight halves with each stage. A copy ends when its stage
//! falls below that of its birth, and its elders then weigh more again. So exactly one of a family
//! outlives each fall, where independent roulette could lose them all.

use super::cells::Key;
use super::coordinates::{Coordinates, Position};
use super::lineage::{Lineage, Node};
use super::pace::Pace;
use super::reach::{Reach, Seldom};
use super::windows::{Windows, stage_of};
use crate::Result;
use crate::calls::engine::{Ahead, Event, Layout, State};
use crate::calls::policy::{AnyRules, Rules, with_rules};
use crate::calls::rare::MainTrial;
use crate::calls::targets::{Importance, Scores, Walker};
use crate::random::Stream;
use crate::run::Stop;

/// The most copies that one split makes. A larger rise in stage is made up over the next cells.
const MOST_COPIES: f64 = 256.0;
/// Bytes of waiting copies, past which trials are not split.
const MOST_BYTES: usize = 1 << 27;

#[derive(Clone)]
pub(super) struct Trial {
    pub walker: Walker,
    pub position: Position,
    /// Used only under the near clock.
    pub layout: Layout,
    /// Under that clock, the draw for the first event after a split. A family's draws are evenly spaced,
    /// so the number of its trials that go on climbing varies less.
    pub next_draw: Option<f64>,
}

impl Trial {
    fn copy(&mut self, source: &Self) {
        self.walker.copy(&source.walker);
        self.position.copy(&source.position);
        (self.layout, self.next_draw) = (source.layout, source.next_draw);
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

pub struct Trials<'a> {
    pub(super) importance: &'a Importance<'a>,
    pub(super) coordinates: &'a Coordinates<'a>,
    pub(super) reach: &'a Reach,
    pub(super) pace: &'a Pace<'a>,
    /// Per class, whether any of its requests are forced. Empty if none are.
    pub(super) is_seldom: Vec<bool>,
    pub(super) stop: &'a Stop,
    pub(super) stream: Stream,
    /// For the policy's random choices, while a plain loop holds `stream`.
    pub(super) choices: Stream,
    pub(super) ahead: Ahead,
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
    /// The events for which a trial is expected to stay near a cell: those of one holding time.
    stay: f64,
}

impl<'a> Trials<'a> {
    pub fn new(
        importance: &'a Importance,
        (coordinates, reach, pace): (&'a Coordinates, &'a Reach, &'a Pace),
        windows: Windows,
        MainTrial { mut state, mut stream }: MainTrial,
        stop: &'a Stop,
    ) -> Self {
        let engine = importance.engine;
        let mut is_seldom = vec![false; engine.network.classes() * reach.seldom.len().min(1)];
        reach.seldom.iter().for_each(|own| is_seldom[own.class] = true);
        let layout = match pace {
            Pace::Near(clock) => clock.lay_out(&mut state),
            _ => Layout::default(),
        };
        Self {
            most_waiting: (MOST_BYTES / state.bytes()).clamp(2, 1 << 14),
            main: Some(Trial {
                position: coordinates.position(&state),
                walker: importance.walker(state),
                layout,
                next_draw: None,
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
            pace,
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
            let step = self.main_step(&mut main, 0.0)?;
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
            let step = self.main_step(&mut main, f64::from(is_home))?;
            arrivals += step.arrivals;
            if is_home && self.key(&main) != Key::HOME {
                // The first retrial has the main trial's weight, and ends only at home.
                let stage = step.odds.map_or(0, |odds| self.forced_stage(&main, 0, odds));
                let (next_rank, rank_step) = (0.0, f64::INFINITY);
                let node = Node::ROOT;
                self.push(&main, Copies { parent_stage: 0, stage, next_rank, rank_step, node });
            }
            self.windows.visits.main_events += step.events;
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
        if self.reach.has_patterns() && (self.reach.is_mostly_empty || key != Key::HOME) {
            key.pattern = self.reach.pattern(&trial.walker.state.room);
        }
        key
    }

    /// The chance that an event is this kind of request, over the chance that such a request is
    /// forced beside it. `time` is the mean time to that event.
    pub(super) fn odds(&self, state: &State, Seldom { class, origin }: Seldom, time: f64) -> f64 {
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
            if let Some(draw) = &mut trial.next_draw {
                // With its bits reversed, each rank halves a gap between the draws of its elders.
                *draw += f64::from((rank as u32).reverse_bits()) * power_of_two(-32);
                *draw -= f64::from(*draw >= 1.0);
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
        let (mut key, slack) = (self.key(trial), self.pace.slack());
        while key != Key::HOME {
            let place = self.windows.place(key);
            let planned = self.windows.stage(place);
            if planned + slack < stage {
                stage = planned + slack;
                if stage < birth {
                    break;
                }
            } else if planned > stage && self.may_split() && trial.next_draw.is_none() {
                // A copy must use its draw first, as the visits of its family say something of that draw.
                let now = self.windows.stage_now(place, self.stay * power_of_two(-(stage as i32)));
                let wanted = planned.min(now).min(stage + stage_of(MOST_COPIES));
                if wanted > stage {
                    let parent_stage = std::mem::replace(&mut stage, wanted);
                    if let Pace::Near(_) = self.pace {
                        trial.next_draw = Some(self.stream.uniform());
                    }
                    self.push(
                        trial,
                        Copies { parent_stage, stage, next_rank: 1.0, rank_step: 1.0, node },
                    );
                }
            }
            let (weight, left) = (power_of_two(-(stage as i32)), key);
            let (mut events, mut score) = (0.0, 0.0);
            node = self.lineage.enter(node, place.cell);
            while key == left {
                self.force(trial, stage, node);
                let step = self.step::<R>(trial, weight, false)?;
                events += step.events;
                (score, key) = (score + step.score, self.key(trial));
                if let Some(odds) = step.odds {
                    stage = self.forced_stage(trial, stage, odds);
                    break;
                }
            }
            self.windows.visit(place, weight, events);
            self.lineage.leave(node, events as f32, score);
        }
        Ok(())
    }
}
