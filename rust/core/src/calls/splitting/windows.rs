//! The weight that retrials should have at each level, learnt from how often each is visited.

use serde::{Deserialize, Serialize};

use crate::calls::cycles::importance::Importance;
use crate::calls::cycles::targets::Level;
use crate::stats::guards::{EVENTS_PER_VISIT, MOST_UNSEEN};

const MOST_BINS: u32 = 1024;
/// Arrivals are forced where they lead to a level so many times rarer.
const FORCE: f64 = 30.0;

/// What has been learnt of the levels above the threshold.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Visits {
    /// Levels are counted in bins of `2^shift`.
    shift: u32,
    /// Events of the backbone, then the weighted events of retrials in each bin.
    events: Vec<f64>,
    /// The highest bin that was reached, and the events there without their weights.
    highest: (usize, f64),
}

impl Visits {
    /// None yet, in bins that suit a level with this standard deviation.
    pub fn new(importance: &Importance, threshold: u32, spread: f64) -> Self {
        let span = importance.top.saturating_sub(threshold + 1);
        // The last few places of a class count for much, however widely the level moves.
        let spread =
            if importance.target.function == Level::Places { spread / 8.0 } else { spread };
        let shift = ((spread / 4.0) as u32).max(span / (MOST_BINS / 2)).max(1).ilog2();
        Self { shift, events: vec![0.0; 2 + (span >> shift) as usize], highest: (0, 0.0) }
    }

    pub fn merge(&mut self, other: &Self) {
        self.events.resize(other.events.len(), 0.0);
        self.events.iter_mut().zip(&other.events).for_each(|(sum, more)| *sum += more);
        self.shift = other.shift;
        self.reach(other.highest);
    }

    #[inline(always)]
    fn reach(&mut self, (bin, events): (usize, f64)) {
        if bin >= self.highest.0 {
            self.highest = (bin, events + if bin == self.highest.0 { self.highest.1 } else { 0.0 });
        }
    }

    /// The log probability that could hide above the highest level that was reached: that of a few
    /// more visits like those seen there.
    pub fn ln_unseen(&self) -> f64 {
        let (bin, events) = self.highest;
        let Some(weighted) = self.events.get(bin).filter(|_| events > 0.0) else { return 0.0 };
        let visits = (events / EVENTS_PER_VISIT).max(1.0);
        (weighted.ln() - (self.events[0] * visits / MOST_UNSEEN).ln()).min(0.0)
    }
}

pub struct Windows {
    known: Visits,
    pub seen: Visits,
    threshold: u32,
    /// Backbone events for each event of the retrials in one e-fold of rarity.
    pub thrift: f64,
    /// Levels rarer than this are not worth more splitting.
    floor: f64,
    /// Per bin, the weight to aim at (0 if never reached), and the events at which to aim anew.
    pub weights: Vec<f64>,
    renewals: Vec<f64>,
    /// Per bin, the rate of forced arrivals in each group, and their sum.
    forced: Vec<f64>,
    pub forced_sums: Vec<f64>,
}

impl Windows {
    pub fn new(
        importance: &Importance,
        threshold: u32,
        known: Visits,
        thrift: f64,
        floor: f64,
    ) -> Self {
        let bins = known.events.len();
        let mut windows = Self {
            seen: Visits { shift: known.shift, events: vec![0.0; bins], highest: (0, 0.0) },
            weights: vec![0.0; bins],
            renewals: vec![0.0; bins],
            forced: vec![0.0; bins * importance.groups.len()],
            forced_sums: vec![0.0; bins],
            known,
            threshold,
            thrift,
            floor,
        };
        windows.aim(importance);
        windows
    }

    #[inline(always)]
    pub fn bin(&self, level: u32) -> usize {
        let above = level.checked_sub(self.threshold + 1);
        above.map_or(0, |above| {
            (1 + (above >> self.seen.shift) as usize).min(self.weights.len() - 1)
        })
    }

    /// The lowest level of a bin above the threshold, and the number of its levels.
    #[inline(always)]
    pub fn levels(&self, bin: usize) -> (u32, u32) {
        let lowest = self.threshold + 1 + ((bin as u32 - 1) << self.seen.shift);
        (
            lowest,
            if bin + 1 == self.weights.len() { u32::MAX - lowest } else { 1 << self.seen.shift },
        )
    }

    pub fn forced(&self, bin: usize) -> &[f64] {
        let groups = self.forced.len() / self.weights.len();
        &self.forced[bin * groups..][..groups]
    }

    /// All visits so far.
    pub fn visits(&self) -> Visits {
        let mut all = self.known.clone();
        all.merge(&self.seen);
        all
    }

    #[inline(always)]
    pub fn visit(&mut self, importance: &Importance, bin: usize, weight: f64, events: f64) {
        self.seen.events[bin] += weight * events;
        self.seen.reach((bin, events));
        if self.seen.events[bin] > self.renewals[bin] {
            self.aim(importance);
        }
    }

    #[cold]
    pub fn aim(&mut self, importance: &Importance) {
        let reached = self.known.highest.0.max(self.seen.highest.0);
        let steps = self.known.events[0] + self.seen.events[0] + 1.0;
        let mut tail = 0.0;
        for bin in (1..=reached).rev() {
            tail += self.known.events[bin] + self.seen.events[bin];
            self.weights[bin] = self.thrift * (tail / steps).max(self.floor);
            self.renewals[bin] = self.seen.events[bin] + 0.5 * tail;
        }
        self.weights[0] = self.thrift;
        self.renewals[0] = self.seen.events[0] + 0.2 * steps;
        self.force(importance, reached);
    }

    /// Splitting alone would take a million copies to see a one-in-a-million arrival, so such
    /// arrivals are tried on a copy at a higher rate.
    fn force(&mut self, importance: &Importance, reached: usize) {
        let (groups, shift, bins) = (&importance.groups, self.seen.shift, self.weights.len());
        let load: f64 = groups.iter().map(|group| group.load).sum();
        let narrowest = groups.iter().map(|group| group.units).min().unwrap_or(1);
        let is_by_places = importance.target.function == Level::Places;
        let seldom = importance.seldom;
        if is_by_places && groups.iter().all(|group| group.load >= seldom) {
            return;
        }
        for (index, group) in groups.iter().enumerate() {
            for bin in 0..=reached {
                let level = self.threshold + ((bin as u32) << shift);
                let calls = load
                    + 1.0
                    + f64::from(level / narrowest) / f64::from(importance.levels_per_unit);
                let next = (bin + (group.units >> shift) as usize).min(bins - 1);
                let rarity = self.weights[bin] / self.weights[next];
                let wanted = match is_by_places {
                    // There is no telling how many places a call will close, so all rare ones go.
                    true if group.load < seldom => f64::INFINITY,
                    false if next > bin && rarity > FORCE => group.arrivals.rate * (rarity - 1.0),
                    true | false => 0.0,
                };
                self.forced[bin * groups.len() + index] =
                    wanted.min(2.0 * calls * importance.fastest);
            }
        }
        for bin in 0..=reached {
            self.forced_sums[bin] = self.forced(bin).iter().sum();
        }
    }
}
