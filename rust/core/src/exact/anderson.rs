//! Anderson's acceleration of a fixed-point iteration, held within a trust region.

use std::collections::VecDeque;

use super::pack::{add_scaled, dot};

/// Steps without a new least residual, after which the iteration is damped more.
const PATIENCE: usize = 60;

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// A point and its residual, or the change in both over a step.
#[derive(Clone)]
struct Sample {
    point: Vec<f64>,
    residual: Vec<f64>,
}

#[derive(Default)]
pub struct Anderson {
    /// The number of earlier steps that the next one is drawn from.
    depth: usize,
    last: Option<Sample>,
    /// Newest first.
    changes: VecDeque<Sample>,
    /// How far the point in hand was moved beyond the plain step, and how far the next may be.
    leap: f64,
    radius: f64,
    damping: f64,
    least: f64,
    stalled: usize,
}

impl Anderson {
    pub fn new(depth: usize) -> Self {
        Self { depth, radius: 1.0, damping: 1.0, least: f64::INFINITY, ..Self::default() }
    }

    /// The point to try next, given that the map takes `point` to `image`.
    pub fn next(&mut self, point: Vec<f64>, image: &[f64]) -> Vec<f64> {
        let mut sample = Sample { residual: difference(image, &point), point };
        let size = dot(&sample.residual, &sample.residual);
        self.watch(size);
        if let Some(last) = self.last.take() {
            let change = Sample {
                point: difference(&sample.point, &last.point),
                residual: difference(&sample.residual, &last.residual),
            };
            if self.leap > 0.0 && size > 4.0 * dot(&last.residual, &last.residual) {
                (sample, self.radius) = (last, self.leap / 4.0);
                self.changes.clear();
            } else {
                self.radius = (self.radius * 1.5).min(1.0);
                self.changes.truncate(self.depth - 1);
                self.changes.push_front(change);
            }
        }
        let leap = self.extrapolation(&sample.residual);
        let length = leap.iter().fold(0.0, |longest: f64, x| longest.max(x.abs()));
        self.leap = length.min(self.radius);
        let mut next = sample.point.clone();
        add_scaled(&mut next, self.damping, &sample.residual);
        if self.leap > 0.0 {
            add_scaled(&mut next, self.leap / length, &leap);
        }
        self.last = Some(sample);
        next
    }

    fn watch(&mut self, size: f64) {
        self.stalled = if size < self.least { 0 } else { self.stalled + 1 };
        self.least = self.least.min(size);
        if self.stalled == PATIENCE {
            let damping = if self.damping < 0.1 { 1.0 } else { self.damping / 2.0 };
            *self = Self { damping, ..Self::new(self.depth) };
        }
    }

    /// The move that, by the earlier steps, cancels most of the residual: Gram-Schmidt.
    fn extrapolation(&self, residual: &[f64]) -> Vec<f64> {
        let mut leap = vec![0.0; residual.len()];
        let mut basis: Vec<(Sample, f64)> = Vec::new();
        for mut change in self.changes.iter().cloned() {
            let before = dot(&change.residual, &change.residual);
            for (earlier, size) in &basis {
                let share = dot(&earlier.residual, &change.residual) / size;
                add_scaled(&mut change.residual, -share, &earlier.residual);
                add_scaled(&mut change.point, -share, &earlier.point);
            }
            let size = dot(&change.residual, &change.residual);
            if size <= 1e-10 * before || size < 1e-200 {
                break;
            }
            let share = dot(&change.residual, residual) / size;
            add_scaled(&mut leap, -share, &change.point);
            add_scaled(&mut leap, -share * self.damping, &change.residual);
            basis.push((change, size));
        }
        leap
    }
}
