//! Ribs that are driven towards blocking by importance sampling on the standard clock, from
//! Vázquez-Abad and Andrew, "Simulation Methods for Estimation of Blocking Probabilities in
//! Cellular Telecommunication Networks".

use serde::{Deserialize, Serialize};

use super::backbone::Backbone;
use super::groups::Groups;
use super::weights::Weights;
use crate::Result;
use crate::calls::engine::Event;
use crate::calls::policy::AnyRules;
use crate::calls::targets::Level;
use crate::calls::targets::Walker;
use crate::logs::ln_add;
use crate::model::sources::{Traffic, saddle};
use crate::stats::Ratio;

/// The levels for which dynamic rates are worked out. Higher ones keep their true rates.
const MOST_LEVELS: usize = 100_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rates {
    True,
    /// The total arrival rate and the departure rate of one call change places.
    Static,
    /// Those of the level's own birth-and-death process, given that it goes on to block.
    Dynamic,
}

/// What is known of single ribs.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct RibTally {
    /// The likelihood ratio on reaching blocking, or 0.
    pub reach: Ratio,
    /// Weighted blocked time, as drawn and as expected given the order of events.
    pub drawn: Weights,
    pub expected: Weights,
    pub events: u64,
    /// A rib was abandoned for its length.
    pub is_cut: bool,
}

impl RibTally {
    pub fn merge(&mut self, other: &Self) {
        self.reach.merge(&other.reach);
        self.drawn.merge(&other.drawn);
        self.expected.merge(&other.expected);
        self.events += other.events;
        self.is_cut |= other.is_cut;
    }
}

/// A rib's log likelihood ratio, and the logs of its mean and mean square over sojourn times.
#[derive(Default)]
struct Likelihood {
    drawn: f64,
    mean: f64,
    square: f64,
}

pub struct Ribs<'a> {
    groups: &'a Groups,
    rates: Rates,
    /// Cycles of the backbone for each rib.
    subsample: f64,
    /// Events in the longest rib, and in all ribs.
    longest: u64,
    pub budget: u64,
    pub tally: RibTally,
    traffic: Vec<Traffic>,
    /// From the threshold up, the log chance of blocking within the cycle, up to a constant.
    ln_chances: Vec<f64>,
    ln_last_rise: f64,
    /// Per group: the log factors of its arrival and departure rates, and the true departure rate.
    factors: Vec<(f64, f64)>,
    leaving: Vec<f64>,
    walker: Option<Walker>,
}

impl<'a> Ribs<'a> {
    pub fn new(groups: &'a Groups, rates: Rates, subsample: f64, longest: u64) -> Self {
        let traffic = groups.all.iter().map(|g| (g.units, g.load.ln())).collect::<Vec<_>>();
        let load: f64 = groups.all.iter().map(|group| group.load).sum();
        // The swap multiplies arrivals by 1 / load. Above one Erlang it would only slow them.
        let ln_swap = (-load.ln()).max(0.0);
        Self {
            factors: vec![(ln_swap, -ln_swap); traffic.len()],
            leaving: vec![0.0; traffic.len()],
            ln_chances: vec![f64::NEG_INFINITY, 0.0],
            ln_last_rise: 0.0,
            tally: RibTally::default(),
            budget: u64::MAX,
            walker: None,
            groups,
            traffic,
            rates,
            subsample,
            longest,
        }
    }

    /// For calls of one unit, the ratios of these chances solve the paper's recurrence (28).
    fn ln_chance(&mut self, backbone: &Backbone, level: u32) -> f64 {
        let is_link = matches!(backbone.importance.target.level, Level::Link(_));
        let level = if is_link { level.min(backbone.importance.top) } else { level };
        let above = (level.saturating_sub(backbone.threshold) as usize).min(MOST_LEVELS);
        while self.ln_chances.len() <= above {
            let last = self.ln_chances.len() - 1;
            self.ln_last_rise += saddle(&self.traffic, f64::from(backbone.threshold) + last as f64);
            self.ln_chances.push(ln_add(self.ln_chances[last], self.ln_last_rise));
        }
        self.ln_chances[above]
    }

    /// Sets the factors for a level, and gives the rates of added arrivals and of lost departures.
    fn changes(&mut self, backbone: &Backbone, level: u32) -> (f64, f64) {
        let (mut added, mut lost) = (0.0, 0.0);
        for (index, group) in self.groups.all.iter().enumerate() {
            if self.rates == Rates::Dynamic {
                let here = self.ln_chance(backbone, level);
                let up = self.ln_chance(backbone, level + group.units) - here;
                let down = self.ln_chance(backbone, level.saturating_sub(group.units)) - here;
                self.factors[index] = (up.min(600.0), down);
            }
            added += group.arrivals.rate * self.factors[index].0.exp_m1();
            lost -= self.leaving[index].max(0.0) * self.factors[index].1.exp_m1();
        }
        (added, lost)
    }

    /// The next event under the changed rates, which `added` arrivals and thinning bring about.
    fn draw(
        &self,
        backbone: &mut Backbone,
        walker: &Walker,
        rate: f64,
        added: f64,
    ) -> Result<Event> {
        let importance = backbone.importance;
        loop {
            backbone.count_event()?;
            let mut point = backbone.stream.uniform() * (rate + added);
            if point < rate {
                let event = importance.engine.event(
                    &walker.state,
                    &importance.engine.arrivals,
                    rate,
                    &mut backbone.stream,
                );
                let Event::Departure(held) = event else { return Ok(event) };
                let class = importance.engine.class_of(held.call);
                let ln_kept = self.groups.of(class).map_or(0.0, |group| self.factors[group].1);
                if ln_kept == 0.0 || backbone.stream.uniform() < ln_kept.exp() {
                    return Ok(event);
                }
                continue;
            }
            for (group, (ln_factor, _)) in self.groups.all.iter().zip(&self.factors) {
                point -= group.arrivals.rate * ln_factor.exp_m1();
                if point < rate {
                    return Ok(Event::Arrival(group.arrivals.class(backbone.stream.bits())));
                }
            }
        }
    }

    /// Follows the changed rates until blocking, the end of the cycle, or event number `end`.
    fn change_measure(
        &mut self,
        backbone: &mut Backbone,
        walker: &mut Walker,
        end: u64,
    ) -> Result<Likelihood> {
        let (importance, mut ratio) = (backbone.importance, Likelihood::default());
        self.leaving.fill(0.0);
        for class in walker.state.calls().map(|call| importance.engine.class_of(call)) {
            if let Some(group) = self.groups.of(class) {
                self.leaving[group] += importance.engine.departure_rate(class);
            }
        }
        let (mut added, mut lost) = self.changes(backbone, walker.reading.level);
        while walker.reading.blocked == 0
            && walker.reading.level > backbone.threshold
            && backbone.events < end
        {
            let rate = backbone.rate(walker);
            let change = (added - lost) / rate;
            if self.rates == Rates::Static {
                let sojourn = -(1.0 - backbone.stream.uniform()).ln() / (1.0 + change);
                ratio.drawn += change * sojourn;
                ratio.mean += change.ln_1p();
                ratio.square += change.ln_1p() - (-change).max(-1.0).ln_1p();
            } else if change.abs() > 1e-12 {
                ratio.times(change.ln_1p());
            }
            let event = self.draw(backbone, walker, rate, added)?;
            let is_admitted =
                importance.apply::<AnyRules>(walker, event, false, &mut backbone.stream).is_some();
            let class = match event {
                Event::Arrival(class) => class,
                Event::Departure(held) => importance.engine.class_of(held.call),
                Event::Burst(_) | Event::Move(_) | Event::Nothing => continue,
            };
            let Some(group) = self.groups.of(class) else { continue };
            let (ln_factor, calls) = match event {
                Event::Arrival(_) => (self.factors[group].0, f64::from(is_admitted)),
                _ => (self.factors[group].1, -1.0),
            };
            ratio.times(-ln_factor);
            self.leaving[group] += calls * importance.engine.departure_rate(class);
            (added, lost) = self.changes(backbone, walker.reading.level);
        }
        Ok(ratio)
    }

    fn follow(&mut self, backbone: &mut Backbone, walker: &mut Walker) -> Result<()> {
        let start = backbone.events;
        let end = start + self.longest;
        let ratio = match self.rates {
            Rates::True => Likelihood::default(),
            _ => self.change_measure(backbone, walker, end)?,
        };
        let (weight, mut blocked_time) = (ratio.drawn.exp() * self.subsample, 0.0);
        while walker.reading.level > backbone.threshold && backbone.events < end {
            let rate = backbone.rate(walker);
            blocked_time += if walker.reading.blocked > 0 { 1.0 / rate } else { 0.0 };
            backbone.step(walker, weight)?;
        }
        let tally = &mut self.tally;
        tally.is_cut |= walker.reading.level > backbone.threshold;
        tally.events += backbone.events - start;
        if blocked_time == 0.0 {
            tally.reach.add(0.0, 1.0);
            return Ok(());
        }
        let ln_time = blocked_time.ln();
        tally.reach.add_ln(ratio.drawn, 1.0);
        tally.drawn.add(ratio.drawn + ln_time);
        tally.expected.add_random(ratio.mean + ln_time, ratio.square + 2.0 * ln_time);
        Ok(())
    }
}

impl Likelihood {
    fn times(&mut self, ln_factor: f64) {
        self.drawn += ln_factor;
        self.mean += ln_factor;
        self.square += 2.0 * ln_factor;
    }
}

impl Ribs<'_> {
    /// Advances the backbone by so many arrivals, with ribs in the cycles that begin meanwhile.
    /// Gives the number of those cycles.
    pub fn follow_backbone(
        &mut self,
        backbone: &mut Backbone,
        walker: &mut Walker,
        mut arrivals: u64,
    ) -> Result<u64> {
        let mut cycles = 0;
        while arrivals > 0 {
            let is_below = walker.reading.level <= backbone.threshold;
            let event = backbone.step(walker, f64::from(is_below))?;
            arrivals -= u64::from(matches!(event, Event::Arrival(_)));
            if is_below && walker.reading.level > backbone.threshold {
                cycles += 1;
                self.branch(backbone, walker)?;
            }
        }
        Ok(cycles)
    }

    fn branch(&mut self, backbone: &mut Backbone, start: &Walker) -> Result<()> {
        for _ in 0..(1.0 / self.subsample + backbone.stream.uniform()) as u32 {
            if self.tally.is_cut || self.tally.events > self.budget {
                break;
            }
            let mut walker = self.walker.take().unwrap_or_else(|| start.clone());
            walker.copy(start);
            self.follow(backbone, &mut walker)?;
            self.walker = Some(walker);
        }
        Ok(())
    }
}
