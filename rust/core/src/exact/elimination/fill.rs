//! How much of a table is within capacity, which sets the true cost of a sum.

use std::collections::VecDeque;

use super::plan::{Factor, Plan};
use crate::random::Stream;

const PROBES: u32 = 100;

/// The shares of a sum's entries, and of its terms, that are within capacity.
pub struct Fill {
    pub entries: f64,
    pub terms: f64,
    /// The factors looked at to find out.
    pub visits: usize,
}

pub const USUAL_FILL: Fill = Fill { entries: 0.8, terms: 0.5, visits: 0 };

impl Plan {
    /// Probes the sum over `variable` that makes the factor `into`, always at the same points.
    pub(super) fn fill(&self, variable: usize, into: usize) -> Fill {
        let (sum, mut stream) = (&self.factors[into], Stream::new(0, 0));
        let mut draw = |most: u32| stream.below(most as usize + 1) as u32;
        let share = 1.0 / f64::from(PROBES + 1);
        let mut fill = Fill { entries: share, terms: share, visits: 0 };
        for _ in 0..PROBES {
            let point: Vec<u32> = sum.extents.iter().map(|&extent| draw(extent)).collect();
            if self.fits(sum, &point, 0, &mut fill.visits) {
                fill.entries += share;
                if self.fits(sum, &point, draw(self.most[variable]), &mut fill.visits) {
                    fill.terms += share;
                }
            }
        }
        fill
    }

    /// Whether a term of a sum is within capacity, as far as its nearest ancestors tell.
    fn fits(&self, sum: &Factor, point: &[u32], value: u32, visits: &mut usize) -> bool {
        let (mut queue, enough) = (VecDeque::from([(sum, point.to_vec(), value)]), *visits + 24);
        while let Some((sum, point, value)) = queue.pop_front().filter(|_| *visits < enough) {
            for input in &sum.inputs {
                let factor = &self.factors[input.factor];
                let mut located = vec![0; factor.extents.len()];
                input.locate(&point, &mut located);
                *visits += 1;
                for ((at, &units), &extent) in
                    located.iter_mut().zip(&factor.channels[0]).zip(&factor.extents)
                {
                    *at += u64::from(units) * u64::from(value);
                    if *at > extent.into() {
                        return false;
                    }
                }
                if !factor.inputs.is_empty() && located.iter().any(|&at| at > 0) {
                    queue.push_back((factor, located.iter().map(|&at| at as u32).collect(), 0));
                }
            }
        }
        true
    }
}
