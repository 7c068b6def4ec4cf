//! RESTART retrials with weight windows: a retrial is split as it nears blocking, and meets Russian
//! roulette as it falls back. See Villén-Altamirano, "RESTART: a Method for Accelerating Rare Event
//! Simulations", and Booth and Hendricks, "Importance Estimation in Forward Monte Carlo Calculations".
//!
//! Each level has a weight window, in proportion to how often that level or a higher one is
//! visited, so every level gets a like share of the work. The visits are counted as the run goes.
//! Splitting and roulette keep the mean weight whatever the windows are, so this adds no bias.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::calls::cycles::backbone::{Backbone, Retrials};
use crate::calls::cycles::importance::{Importance, Walker};
use crate::calls::engine::Event;

const MOST_LEVELS: u32 = 1024;
/// A retrial is split above this multiple of the aim, and rouletted below that one.
const SPLIT: f64 = 1.5;
const ROULETTE: f64 = 0.3;
const MOST_COPIES: f64 = 64.0;
/// Arrivals are forced where they lead to a level so many times rarer.
const FORCE: f64 = 30.0;
/// Bytes of waiting copies.
const MOST_BYTES: usize = 1 << 27;
/// Lighter retrials are dropped, before they underflow.
const LEAST_WEIGHT: f64 = 1e-290;

/// What has been learnt of the levels above the threshold.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Visits {
    /// Levels are counted in bins of `2^shift`.
    pub shift: u32,
    /// Events of the backbone, then the weighted events of retrials in each bin.
    pub events: Vec<f64>,
}

impl Visits {
    /// None yet, in bins that suit a level with this standard deviation.
    pub fn new(importance: &Importance, threshold: u32, spread: f64) -> Self {
        let span = importance.top.saturating_sub(threshold + 1);
        let shift = ((spread / 4.0) as u32).max(span / (MOST_LEVELS / 2)).max(1).ilog2();
        Self { shift, events: vec![0.0; 2 + (span >> shift) as usize] }
    }

    pub fn merge(&mut self, other: &Self) {
        self.events.resize(other.events.len(), 0.0);
        self.events.iter_mut().zip(&other.events).for_each(|(sum, more)| *sum += more);
        self.shift = other.shift;
    }

    /// The log probability that could hide above the highest level that was reached.
    pub fn ln_unseen(&self) -> f64 {
        let Some(highest) = self.events.iter().rfind(|&&events| events > 0.0) else { return 0.0 };
        (highest / self.events[0]).ln() + (1000.0 / self.events[0]).ln().min(0.0)
    }
}

struct Waiting {
    walker: Walker,
    weight: f64,
    copies: u32,
}

pub struct Splitting {
    known: Visits,
    pub seen: Visits,
    /// Per bin, the weight to aim at (0 if never reached), and the events at which to aim anew.
    windows: Vec<f64>,
    renewals: Vec<f64>,
    /// Per bin, the rate of forced arrivals in each group, and their sum.
    forced: Vec<f64>,
    forced_sums: Vec<f64>,
    /// Backbone events for each event of the retrials in one e-fold of rarity.
    thrift: f64,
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
    pub fn new(
        backbone: &Backbone,
        start: &Walker,
        known: Visits,
        thrift: f64,
        allowance: u64,
    ) -> Self {
        let bins = known.events.len();
        let mut splitting = Self {
            seen: Visits { shift: known.shift, events: vec![0.0; bins] },
            windows: vec![0.0; bins],
            renewals: vec![0.0; bins],
            forced: vec![0.0; bins * backbone.importance.groups.len()],
            forced_sums: vec![0.0; bins],
            limit: backbone.events + allowance,
            stack: Vec::new(),
            depth: 0,
            deepest: (MOST_BYTES / start.state.bytes()).clamp(2, 1 << 14),
            walker: None,

            known,
            thrift,
            allowance,
        };
        splitting.aim(backbone);
        splitting
    }

    #[inline(always)]
    fn bin(&self, backbone: &Backbone, level: u32) -> usize {
        let above = level.checked_sub(backbone.threshold + 1);
        above.map_or(0, |above| {
            (1 + (above >> self.seen.shift) as usize).min(self.windows.len() - 1)
        })
    }

    #[cold]
    fn aim(&mut self, backbone: &Backbone) {
        let (importance, bins) = (backbone.importance, self.windows.len());
        let steps = self.known.events[0] + self.seen.events[0] + 1.0;
        let mut tail = 0.0;
        for bin in (1..bins).rev() {
            tail += self.known.events[bin] + self.seen.events[bin];
            self.windows[bin] = self.thrift * tail / steps;
            self.renewals[bin] = self.seen.events[bin] + 0.5 * tail;
        }
        self.windows[0] = self.thrift;
        self.renewals[0] = self.seen.events[0] + 0.2 * steps;

        // Splitting alone would take a million copies to see a one-in-a-million arrival.
        let load: f64 = importance.groups.iter().map(|group| group.load).sum();
        for (bin, forced) in self.forced.chunks_mut(importance.groups.len()).enumerate() {
            let level = backbone.threshold + ((bin as u32) << self.seen.shift);
            let calls = load + f64::from(1 + level / importance.groups[0].units);
            for (rate, group) in forced.iter_mut().zip(&importance.groups) {
                let next = (bin + (group.units >> self.seen.shift) as usize).min(bins - 1);
                let rarity = self.windows[bin] / self.windows[next];
                let is_rare = next > bin && rarity > FORCE;
                let wanted = if is_rare { group.arrivals.rate * (rarity - 1.0) } else { 0.0 };
                *rate = wanted.min(2.0 * calls * importance.fastest);
            }
            self.forced_sums[bin] = forced.iter().sum();
        }
    }

    #[inline(always)]
    fn visit(&mut self, backbone: &Backbone, bin: usize, weight: f64) {
        self.seen.events[bin] += weight;
        if self.seen.events[bin] > self.renewals[bin] {
            self.aim(backbone);
        }
    }

    /// The share of its weight that a retrial keeps when an arrival of the class raises its level:
    /// forced arrivals carry the rest.
    #[inline(always)]
    fn kept(&self, importance: &Importance, bin: usize, class: usize, rate: f64) -> f64 {
        let Some(group) = importance.group_of(class).filter(|_| self.is_forcing(bin)) else {
            return 1.0;
        };
        let forced = self.forced[bin * importance.groups.len() + group];
        let natural = importance.groups[group].arrivals.rate;
        natural / (natural + forced * (rate / self.forced_sums[bin]).min(1.0))
    }

    #[inline(always)]
    fn is_forcing(&self, bin: usize) -> bool {
        self.forced_sums[bin] > 0.0
    }

    /// Perhaps tries an arrival beside the true one, and keeps a copy if it raises the level.
    #[inline]
    fn force(&mut self, backbone: &mut Backbone, walker: &mut Walker, weight: f64, rate: f64) {
        let (importance, level, bin) =
            (backbone.importance, walker.level, self.bin(backbone, walker.level));
        let mut point = backbone.stream.uniform() * rate.max(self.forced_sums[bin]);
        let rates = &self.forced[bin * importance.groups.len()..][..importance.groups.len()];
        let is_drawn = |forced: &f64| {
            point -= forced;
            point < 0.0
        };
        let Some(group) = rates.iter().position(is_drawn) else { return };
        let class = importance.groups[group].arrivals.class(backbone.stream.bits());
        if let Some(undo) = importance.apply(walker, Event::Arrival(class), &mut backbone.stream) {
            if walker.level > level.max(backbone.threshold) {
                let weight = weight * self.kept(importance, bin, class, rate);
                self.keep(backbone, walker, weight);
            }
            importance.apply(walker, undo, &mut backbone.stream);
        }
    }

    /// How many retrials, of what weight, should stand for this one.
    #[inline(always)]
    fn resample(&self, backbone: &mut Backbone, level: u32, weight: f64) -> (u32, f64) {
        let aim = self.windows[self.bin(backbone, level)];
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
        let (copies, weight) = self.resample(backbone, walker.level, weight);
        self.push(walker, weight, copies);
    }

    fn push(&mut self, walker: &Walker, weight: f64, copies: u32) {
        if copies == 0 {
            return;
        }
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
    fn drain(&mut self, backbone: &mut Backbone) -> Result<()> {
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
                (self.limit, self.thrift) =
                    (backbone.events + self.allowance / 2, 2.0 * self.thrift);
                self.aim(backbone);
            }
            self.follow(backbone, &mut walker, weight)?;
            self.walker = Some(walker);
        }
        Ok(())
    }

    fn follow(
        &mut self,
        backbone: &mut Backbone,
        walker: &mut Walker,
        mut weight: f64,
    ) -> Result<()> {
        while walker.level > backbone.threshold {
            // The windows may have moved while the retrial waited, so it is weighed at its start too.
            let copies;
            (copies, weight) = self.resample(backbone, walker.level, weight);
            if copies == 0 {
                break;
            }
            self.push(walker, weight, copies - 1);
            let (level, bin) = (walker.level, self.bin(backbone, walker.level));
            while walker.level == level {
                self.visit(backbone, bin, weight);
                let rate = backbone.rate(walker);
                backbone.score(walker, weight, rate);
                let is_forced = self.is_forcing(bin) && self.depth < self.deepest;
                if is_forced {
                    self.force(backbone, walker, weight, rate);
                }
                let event = backbone.step(walker, rate)?;
                if is_forced
                    && walker.level > level
                    && let Event::Arrival(class) = event
                {
                    weight *= self.kept(backbone.importance, bin, class, rate);
                }
            }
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
        self.visit(backbone, 0, 1.0);
        if walker.level <= backbone.threshold && self.is_forcing(0) {
            self.force(backbone, walker, 1.0, rate);
        }
        Ok(has_begun)
    }

    fn grow(
        &mut self,
        backbone: &mut Backbone,
        start: &Walker,
        class: usize,
        rate: f64,
    ) -> Result<()> {
        self.keep(backbone, start, self.kept(backbone.importance, 0, class, rate));
        self.drain(backbone)
    }

    fn flush(&mut self, backbone: &mut Backbone) -> Result<()> {
        self.drain(backbone)
    }
}
