//! Retrials, kept within their weight windows by splitting and Russian roulette.

use super::windows::Windows;
use crate::Result;
use crate::calls::cycles::backbone::{Backbone, Retrials};
use crate::calls::cycles::importance::{Importance, Walker};
use crate::calls::engine::Event;
use crate::calls::policy::Rules;
use crate::lanes::with_bit_instructions;

/// A retrial is split above this multiple of its level's weight, and meets roulette below that one.
const SPLIT: f64 = 1.5;
const ROULETTE: f64 = 0.3;
const MOST_COPIES: f64 = 64.0;
/// Bytes of waiting copies.
const MOST_BYTES: usize = 1 << 27;
/// Lighter retrials are dropped, before they underflow.
const LEAST_WEIGHT: f64 = 1e-290;

struct Waiting {
    walker: Walker,
    weight: f64,
    copies: u32,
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

    /// Perhaps tries an arrival beside the true one, and keeps a copy if it raises the level.
    #[inline(never)]
    fn force<R: Rules>(
        &mut self,
        backbone: &mut Backbone,
        walker: &mut Walker,
        weight: f64,
        rate: f64,
    ) {
        let (importance, level, bin) =
            (backbone.importance, walker.level, self.windows.bin(walker.level));
        let mut point = backbone.stream.uniform() * rate.max(self.windows.forced_sums[bin]);
        let is_drawn = |forced: &f64| {
            point -= forced;
            point < 0.0
        };
        let Some(group) = self.windows.forced(bin).iter().position(is_drawn) else { return };
        let class = importance.groups[group].arrivals.class(backbone.stream.bits());
        let mut next = Some(Event::Arrival(class));
        // The arrival, and then the departure that undoes it.
        with_bit_instructions(
            #[inline(always)]
            || {
                while let Some(event) = next {
                    next = importance.apply::<R>(walker, event, &mut backbone.stream);
                    if walker.level > level.max(backbone.threshold) {
                        self.keep(
                            backbone,
                            walker,
                            weight * self.kept(importance, bin, class, rate),
                        );
                    }
                }
            },
        );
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
            None => self.stack.push(Waiting { walker: walker.clone(), weight, copies }),
        }
        self.depth += 1;
    }

    /// Follows every waiting retrial, and those that come of it, to its end.
    #[inline(never)]
    fn drain<R: Rules>(&mut self, backbone: &mut Backbone) -> Result<()> {
        while self.depth > 0 {
            let waiting = &mut self.stack[self.depth - 1];
            let mut walker = self.walker.take().unwrap_or_else(|| waiting.walker.clone());
            let weight = waiting.weight;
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
            with_bit_instructions(
                #[inline(always)]
                || self.follow::<R>(backbone, &mut walker, weight),
            )?;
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
    ) -> Result<()> {
        let importance = backbone.importance;
        while walker.level > backbone.threshold {
            // The windows may have moved while the retrial waited, so it is weighed at its start too.
            let bin = self.windows.bin(walker.level);
            let copies;
            (copies, weight) = self.resample(backbone, bin, weight);
            match copies {
                0 => break,
                1 => {}
                copies => self.push(walker, weight, copies - 1),
            }
            // A level that is new may need forcing, so the windows hear of it at once.
            let is_new = self.windows.weights[bin] == 0.0;
            let is_forced = self.windows.forced_sums[bin] > 0.0 && self.depth < self.deepest;
            let (start, level, (lowest, levels)) =
                (backbone.events, walker.level, self.windows.levels(bin));
            let (rate, levels) = match is_forced {
                true => (backbone.rate(walker), 0),
                false => (0.0, if is_new { 0 } else { levels }),
            };
            if is_forced {
                self.force::<R>(backbone, walker, weight, rate);
            }
            let event = loop {
                backbone.score(walker, weight);
                let event = backbone.step::<R>(walker)?;
                if walker.level.wrapping_sub(lowest) >= levels {
                    break event;
                }
            };
            let visited = weight;
            if let Event::Arrival(class) = event
                && is_forced
                && walker.level > level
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
    fn before_step<R: Rules>(
        &mut self,
        backbone: &mut Backbone,
        walker: &mut Walker,
        rate: f64,
    ) -> Result<bool> {
        // A forced retrial waits a step, so that the windows stay as they were for the true arrival.
        let has_begun = self.depth > 0;
        if has_begun {
            self.drain::<R>(backbone)?;
        }
        self.windows.visit(backbone.importance, 0, 1.0, 1.0);
        if walker.level <= backbone.threshold && self.windows.forced_sums[0] > 0.0 {
            self.force::<R>(backbone, walker, 1.0, rate);
        }
        Ok(has_begun)
    }

    fn grow<R: Rules>(
        &mut self,
        backbone: &mut Backbone,
        start: &Walker,
        class: usize,
        rate: f64,
    ) -> Result<()> {
        self.keep(backbone, start, self.kept(backbone.importance, 0, class, rate));
        self.drain::<R>(backbone)
    }

    fn flush<R: Rules>(&mut self, backbone: &mut Backbone) -> Result<()> {
        self.drain::<R>(backbone)
    }
}
