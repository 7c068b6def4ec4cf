//! What plain runs count.

use serde::{Deserialize, Serialize};

use crate::calls::engine::{Engine, Observer, State};
use crate::calls::policy::{Call, Rules};

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Task {
    pub warm_up: u64,
    pub arrivals: u64,
}

/// What one run counted.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Counts {
    /// Per class, the times that it was tested and found blocked, and all the times.
    pub tests: Vec<[u32; 2]>,
    /// Calls lost in each half of the run.
    pub lost: [f64; 2],
    pub arrivals: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Tally {
    pub runs: Vec<Counts>,
    /// Each hop whose link was at fault, and how often.
    pub blame: Vec<(usize, f64)>,
}

impl Tally {
    pub fn new(runs: Vec<Counts>, blame: impl IntoIterator<Item = f64>) -> Self {
        Self {
            runs,
            blame: blame.into_iter().enumerate().filter(|(_, times)| *times > 0.0).collect(),
        }
    }
}

/// Counts one run. By PASTA, Poisson arrivals of every class see the same states, so a class with
/// few calls of its own is also tested at some of the others'.
pub struct Counter<'a> {
    pub engine: &'a Engine,
    pub probed: &'a [usize],
    pub until_probe: usize,
    pub tests: Vec<[u32; 2]>,
    pub lost: f64,
    pub blame: Vec<f64>,
}

impl Counter<'_> {
    #[inline(always)]
    fn count<R: Rules>(&mut self, state: &State, class: usize, is_blocked: bool) {
        self.tests[class][1] += 1;
        if is_blocked {
            self.tests[class][0] += 1;
            let hops = self.engine.network.hop_range(class);
            self.engine.blame::<R>(state, class, 1.0, &mut self.blame[hops]);
        }
    }
}

impl Observer for Counter<'_> {
    #[inline(always)]
    fn arrival<R: Rules>(&mut self, state: &State, class: usize, call: Option<Call>) {
        if self.until_probe == 0 {
            self.until_probe = self.tests.len();
            for &class in self.probed {
                self.count::<R>(state, class, self.engine.is_blocked::<R>(state, class));
            }
        }
        self.until_probe -= 1;
        self.lost += f64::from(call.is_none());
        self.count::<R>(state, class, call.is_none());
    }
}
