//! Sums of weights. Each lane's sum over a block of rounds is one independent observation.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::lanes::{LANES, Lanes, Vector};
use crate::run::{Measure, Stop};
use crate::stats::Ratio;

/// Rounds in the longest block, which bounds the rounding of its sums.
const LONGEST: u64 = 256;
/// Nominal seconds between looks at the stop flag.
const SECONDS: f64 = 0.02;

/// Running sums of several weights.
pub struct Block {
    totals: Vec<Lanes>,
    hits: Vec<u64>,
    pub rounds: u64,
}

impl Block {
    /// Cuts `rounds` of `cost` seconds each into blocks, and hands `work` each one empty.
    pub fn each(
        weights: usize,
        rounds: u64,
        cost: f64,
        stop: &Stop,
        mut work: impl FnMut(&mut Self),
    ) -> Result<()> {
        let longest = ((SECONDS / cost) as u64).clamp(1, LONGEST);
        let blocks = rounds.div_ceil(longest).max((rounds / 8).min(4));
        let mut block = Self { totals: Vec::new(), hits: Vec::new(), rounds: 0 };
        for number in 0..blocks {
            stop.check()?;
            block.totals.clear();
            block.totals.resize(weights, Lanes::default());
            block.hits.clear();
            block.hits.resize(weights, 0);
            block.rounds = (rounds + number) / blocks;
            work(&mut block);
        }
        Ok(())
    }

    #[inline(always)]
    pub fn add<V: Vector>(&mut self, index: usize, weight: V) {
        self.totals[index] = V::load(&self.totals[index]).add_f(weight).store();
        self.hits[index] += u64::from(V::bits(V::splat(0).less(weight)).count_ones());
    }

    pub fn totals(&self, index: usize) -> [f64; LANES] {
        self.totals[index].floats().map(f64::from)
    }

    /// The first weights summed with these factors.
    pub fn blend(&self, factors: &[f64]) -> [f64; LANES] {
        let mut blend = [0.0; LANES];
        for (index, factor) in factors.iter().enumerate() {
            blend.iter_mut().zip(self.totals(index)).for_each(|(sum, x)| *sum += factor * x);
        }
        blend
    }

    /// Adds each weight to its mean.
    pub fn record(&self, means: &mut [Mean]) {
        for (index, mean) in means.iter_mut().enumerate() {
            let ratio = Ratio::of_equals(&self.totals(index), self.rounds as f64);
            mean.merge(&Mean { ratio, hits: self.hits[index] });
        }
    }
}

/// The mean of a weight over all draws.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Mean {
    pub ratio: Ratio,
    /// The draws in which it was not zero.
    pub hits: u64,
}

impl Mean {
    pub fn merge(&mut self, other: &Self) {
        self.ratio.merge(&other.ratio);
        self.hits += other.hits;
    }

    pub fn draws(&self) -> f64 {
        self.ratio.size()
    }

    /// The sum of the weights.
    pub fn total(&self) -> f64 {
        if self.hits == 0 { 0.0 } else { self.ratio.ln_value().exp() * self.draws() }
    }
}

/// How a class's weights behaved.
#[derive(Debug, Clone, Copy)]
pub struct Health {
    pub draws: f64,
    pub hits: f64,
    /// The relative variance and the skewness of the mean weight.
    pub spread: (f64, f64),
    /// The forecast share of the blocking in states too heavy to have been sampled fairly.
    pub tail_share: f64,
}

impl Health {
    pub const UNKNOWN: Self =
        Self { draws: 0.0, hits: 0.0, spread: (f64::NAN, f64::NAN), tail_share: f64::NAN };

    pub fn measures(classes: &[Self]) -> Vec<(&'static str, Measure)> {
        // Kish's (sum of weights)^2 / (sum of squares), from the variance of their mean.
        let effective = |health: &Self| match health.hits {
            0.0 => 0.0,
            hits => (health.spread.0 + health.draws.recip()).recip().min(hits),
        };
        let column =
            |figure: &dyn Fn(&Self) -> f64| Measure::PerClass(classes.iter().map(figure).collect());
        vec![
            ("draws", column(&|health| health.draws)),
            ("hit_rate", column(&|health| health.hits / health.draws)),
            ("effective_sample_size", column(&effective)),
            ("numerator_relative_error", column(&|health| health.spread.0.sqrt())),
            ("skewness", column(&|health| health.spread.1)),
            ("tail_share", column(&|health| health.tail_share)),
        ]
    }
}
