//! Independent cycles or paths: their tallies, and how many to ask for.

use serde::{Deserialize, Serialize};

use super::weights::Weights;
use crate::Network;
use crate::run::{Need, TaskSizes};
use crate::stats::Ratio;

/// Events in a short task and in a long one.
const TASK_EVENTS: (f64, f64) = (2e4, 2e6);
const FIRST_ROUND: u64 = 64;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Samples {
    pub classes: Vec<Ratio>,
    /// Per class, the sums of `total * size` and `size^2`.
    pub products: Vec<[f64; 2]>,
    pub overall: Ratio,
    /// The likelihood ratios themselves, whose tails show even where no call is blocked.
    pub weights: Weights,
    pub events: u64,
}

impl Samples {
    pub fn new(classes: usize) -> Self {
        let (ratios, products) = (vec![Ratio::default(); classes], vec![[0.0; 2]; classes]);
        Self { classes: ratios, products, ..Self::default() }
    }

    pub fn count(&self) -> u64 {
        self.overall.count()
    }

    pub fn merge(&mut self, other: &Self) {
        self.classes.iter_mut().zip(&other.classes).for_each(|(sum, more)| sum.merge(more));
        for (sums, more) in self.products.iter_mut().zip(&other.products) {
            *sums = [sums[0] + more[0], sums[1] + more[1]];
        }
        self.overall.merge(&other.overall);
        self.weights.merge(&other.weights);
        self.events += other.events;
    }

    /// The size of each task of the next round. Fixed work is met exactly, since the bias of a
    /// ratio depends on the number of samples.
    pub fn plan(&self, need: &Need) -> Vec<u64> {
        let samples = need.samples(self.count(), FIRST_ROUND);
        let length = (self.events as f64 / self.count() as f64).max(1.0);
        let (least, most) = (TASK_EVENTS.0 / length, TASK_EVENTS.1 / length);
        let least = if self.count() == 0 { 16 } else { least as u64 };
        TaskSizes { least, most: most as u64 }.cut(samples)
    }
}

/// Adds `total * exp(ln_weight)`.
#[inline]
pub fn add(ratio: &mut Ratio, total: f64, ln_weight: Option<f64>, size: f64) {
    match ln_weight {
        Some(ln_weight) if total > 0.0 => ratio.add_ln(total.ln() + ln_weight, size),
        _ => ratio.add(total, size),
    }
}

/// The wanted classes that have no calls. They are tested whenever any other call arrives.
pub fn idle_classes(network: &Network, wanted: &[bool]) -> Vec<usize> {
    (0..network.classes()).filter(|&class| wanted[class] && !network.is_carried(class)).collect()
}
