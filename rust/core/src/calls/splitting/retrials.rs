//! Retrials, kept within their weight windows by splitting and Russian roulette.

use super::windows::Windows;
use crate::Result;
use crate::calls::cycles::backbone::{Backbone, Retrials};
use crate::calls::cycles::importance::{Importance, Walker};
use crate::calls::engine::Event;
use crate::calls::policy::{AnyRules, Rules, with_rules};

/// A retrial is split above this multiple of its level's weight, and meets roulette below that one.
const SPLIT: f64 = 1.5;
const ROULETTE: f64 = 0.3;
const MOST_COPIES: f64 = 64.0;
/// At light load a forced arrival is followed by another with at least this chance, whatever the
/// level. Every order of arrivals then keeps a chance that does not shrink with the load, as in the
/// balanced failure biasing of Shahabuddin, "Importance Sampling for the Simulation of Highly
/// Reliable Markovian Systems".
const FOLLOW_UP: f64 = 0.8;
/// The Erlangs below which a class needs that. Above them its calls come by themselves in a pilot.
const SELDOM: f64 = 0.03;
/// Bytes of waiting copies.
const MOST_BYTES: usize = 1 << 27;
/// Lighter retrials are dropped, before they underflow.
const LEAST_WEIGHT: f64 = 1e-290;

struct Waiting {
    walker: Walker,
    weight: f64,
    copies: u32,
    /// Whether it skips roulette before its first step.
    is_spared: bool,
}

pub struct Splitting {
    pub windows: Windows,
    /// Events after which the thrift doubles, in case the windows are far too low.
    allowance: u64,
    limit: u64,
    /// Kept beyond `depth` so that their memory is used again.
    stack: Vec<Waiting>,
    depth: usize,
    deepest: usize,
    walker: Option<Walker>,
}

impl Splitting {
    pub fn new(backbone: &Backbone, start: &Walker, windows: Windows, allowance: u64) -> Self {
        Self {
            limit: backbone.events + allowance,
            stack: Vec::new(),
            depth: 0,
            deepest: (MOST_BYTES / start.state.bytes()).clamp(2, 1 << 14),
            walker: None,
            windows,
            allowance,
        }
    }

    /// The share of its weight that a retrial keeps when an arrival of the class raises its level:
    /// forced arrivals carry the rest.
    #[inline(always)]
    fn kept(&self, importance: &Importance, bin: usize, class: usize, rate: f64) -> f64 {
        let all_forced = self.windows.forced_sums[bin];
        let Some(group) = importance.group_of(class).filter(|_| all_forced > 0.0) else {
            return 1.0;
        };
        let natural = importance.groups[group].arrivals.rate;
        natural / (natural + self.windows.forced(bin)[group] * (rate / all_forced).min(1.0))
    }

    /// Perhaps tries an arrival beside the true one, and keeps a copy if it raises the level or the
    /// load is light.
    #[inline(never)]
    fn force(&mut self, backbone: &mut Backbone, walker: &mut Walker, weight: f64, rate: f64) {
        let (importance, level, bin) =
            (backbone.importance, walker.level, self.windows.bin(walker.level));
        let mut point = backbone.stream.uniform() * rate.max(self.windows.forced_sums[bin]);
        let is_drawn = |forced: &f64| {
            point -= forced;
            point < 0.0
        };
        let Some(group) = self.windows.forced(bin).iter().position(is_drawn) else { return };
        // The arrival and its undoing are work too.
        backbone.events += 2;
        let class = importance.groups[group].arrivals.class(backbone.stream.bits());
        let undo = importance.apply::<AnyRules>(
            walker,
            Event::Arrival(class),
            false,
            &mut backbone.stream,
        );
        if walker.level > backbone.threshold && (walker.level > level || importance.is_light) {
            let weight = weight * self.kept(importance, bin, class, rate);
            let is_seldom = importance.is_light && importance.groups[group].load < SELDOM;
            let least = ROULETTE * self.windows.weights[self.windows.bin(walker.level)];
            if !(is_seldom && undo.is_some() && (LEAST_WEIGHT..least).contains(&weight)) {
                self.keep(backbone, walker, weight);
            } else if backbone.stream.uniform() < FOLLOW_UP {
                self.push(walker, weight / FOLLOW_UP, 1);
                self.stack[self.depth - 1].is_spared = true;
            }
        }
        if let Some(undo) = undo {
            importance.apply::<AnyRules>(walker, undo, false, &mut backbone.stream);
        }
    }

    /// How many retrials, of what weight, should stand for this one.
    #[inline(always)]
    fn resample(&self, backbone: &mut Backbone, bin: usize, weight: f64) -> (u32, f64) {
        let aim = self.windows.weights[bin];
        if weight < ROULETTE * aim {
            let revived = 2.0 * ROULETTE * aim;
            (u32::from(backbone.stream.uniform() * revived < weight), revived)
        } else if weight > SPLIT * aim && aim > 0.0 && self.depth < self.deepest {
            let copies = (weight / aim + 0.5).min(MOST_COPIES) as u32;
            (copies, weight / f64::from(copies))
        } else {
            (u32::from(weight > LEAST_WEIGHT), weight)
        }
    }

    fn keep(&mut self, backbone: &mut Backbone, walker: &Walker, weight: f64) {
        let (copies, weight) = self.resample(backbone, self.windows.bin(walker.level), weight);
        if copies > 0 {
            self.push(walker, weight, copies);
        }
    }

    fn push(&mut self, walker: &Walker, weight: f64, copies: u32) {
        match self.stack.get_mut(self.depth) {
            Some(waiting) => {
                waiting.walker.copy(walker);
                (waiting.weight, waiting.copies) = (weight, copies);
            }
            None => self.stack.push(Waiting {
                walker: walker.clone(),
                weight,
                copies,
                is_spared: false,
            }),
        }
        self.depth += 1;
    }

    /// Follows every waiting retrial, and those that come of it, to its end.
    #[inline(never)]
    fn drain(&mut self, backbone: &mut Backbone) -> Result<()> {
        while self.depth > 0 {
            let waiting = &mut self.stack[self.depth - 1];
            let mut walker = self.walker.take().unwrap_or_else(|| waiting.walker.clone());
            let (weight, is_spared) = (waiting.weight, std::mem::take(&mut waiting.is_spared));
            waiting.copies -= 1;
            if waiting.copies == 0 {
                std::mem::swap(&mut walker, &mut waiting.walker);
                self.depth -= 1;
            } else {
                walker.copy(&waiting.walker);
            }
            if backbone.events > self.limit {
                self.limit = backbone.events + self.allowance / 2;
                self.windows.thrift *= 2.0;
                self.windows.aim(backbone.importance);
            }
            with_rules!(backbone.importance.engine.paths, R => self.follow::<R>(backbone, &mut walker, weight, is_spared))?;
            self.walker = Some(walker);
        }
        Ok(())
    }

    #[inline(always)]
    fn follow<R: Rules>(
        &mut self,
        backbone: &mut Backbone,
        walker: &mut Walker,
        mut weight: f64,
        mut is_spared: bool,
    ) -> Result<()> {
        let importance = backbone.importance;
        while walker.level > backbone.threshold {
            // The windows may have moved while the retrial waited, so it is weighed at its start too.
            let bin = self.windows.bin(walker.level);
            let copies;
            (copies, weight) = match std::mem::take(&mut is_spared) {
                true => (1, weight),
                false => self.resample(backbone, bin, weight),
            };
            match copies {
                0 => break,
                1 => {}
                copies => self.push(walker, weight, copies - 1),
            }
            // A level that is new may need forcing, so the windows hear of it at once.
            let is_new = self.windows.weights[bin] == 0.0;
            let is_forced = self.windows.forced_sums[bin] > 0.0 && self.depth < self.deepest;
            let (level, (lowest, levels)) = (walker.level, self.windows.levels(bin));
            let (rate, levels) = match is_forced {
                true => (backbone.rate(walker), 0),
                false => (0.0, if is_new { 0 } else { levels }),
            };
            if is_forced {
                self.force(backbone, walker, weight, rate);
            }
            let start = backbone.events;
            let event = loop {
                let event = backbone.step::<R>(walker, weight)?.0;
                if walker.level.wrapping_sub(lowest) >= levels {
                    break event;
                }
            };
            let visited = weight;
            if let Event::Arrival(class) = event
                && is_forced
                && (walker.level > level || importance.is_light)
            {
                weight *= self.kept(importance, bin, class, rate);
            }
            self.windows.visit(importance, bin, visited, (backbone.events - start) as f64);
        }
        Ok(())
    }
}

impl Retrials for Splitting {
    #[inline(always)]
    fn before_step(
        &mut self,
        backbone: &mut Backbone,
        walker: &mut Walker,
        rate: f64,
    ) -> Result<bool> {
        // A forced retrial waits a step, so that the windows stay as they were for the true arrival.
        let has_begun = self.depth > 0;
        if has_begun {
            self.drain(backbone)?;
        }
        self.windows.visit(backbone.importance, 0, 1.0, backbone.last_step as f64);
        if walker.level <= backbone.threshold && self.windows.forced_sums[0] > 0.0 {
            self.force(backbone, walker, 1.0, rate);
        }
        Ok(has_begun)
    }

    fn grow(
        &mut self,
        backbone: &mut Backbone,
        start: &Walker,
        event: Event,
        rate: f64,
    ) -> Result<()> {
        let weight = match event {
            Event::Arrival(class) => self.kept(backbone.importance, 0, class, rate),
            Event::Burst(_) | Event::Departure(_) | Event::Nothing => 1.0,
        };
        self.keep(backbone, start, weight);
        self.drain(backbone)
    }

    fn flush(&mut self, backbone: &mut Backbone) -> Result<()> {
        self.drain(backbone)
    }
}
