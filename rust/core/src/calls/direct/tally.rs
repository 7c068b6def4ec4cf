//! What plain runs count.

use serde::{Deserialize, Serialize};

use crate::calls::engine::Fragmentation;
use crate::calls::policy::ByCause;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Task {
    pub warm_up: u64,
    pub arrivals: u64,
    /// Whether the warm-up starts from congestion, and not from an empty network.
    pub is_congested: bool,
}

/// The times that a class was tested for a place.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Tests {
    pub blocked: u32,
    pub all: u32,
}

impl Tests {
    #[inline(always)]
    pub fn add(&mut self, is_blocked: bool) {
        self.blocked += u32::from(is_blocked);
        self.all += 1;
    }
}

/// What one run counted.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Counts {
    /// Per class, by its calls and by probes.
    pub tests: Vec<Tests>,
    /// Calls lost in the first half of the run, and in the second.
    pub lost_early: f64,
    pub lost_late: f64,
    /// The sum of the lost calls' bit rates.
    pub lost_bandwidth: f64,
    pub arrivals: u64,
    /// Requests to move, and those refused. The lost calls and arrivals above leave them out.
    pub moves: u64,
    pub dropped: f64,
}

impl Counts {
    pub fn lost(&self) -> f64 {
        self.lost_early + self.lost_late
    }
}

/// How often a hop's link was at fault.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Blame {
    pub hop: usize,
    pub times: f64,
}

/// A class's calls and probes that found no place.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Refusals {
    pub class: usize,
    pub by_cause: ByCause<u32>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    pub runs: Vec<Counts>,
    /// Only the hops that were ever at fault.
    pub blame: Vec<Blame>,
    /// Per path, the calls that it carried.
    pub carried: Vec<u32>,
    /// Per path, the probes that found a place on it. Empty if there are no probes.
    pub probed: Vec<u32>,
    /// Per class, its tests at Poisson times. Empty if all requests are Poisson.
    pub looks: Vec<Tests>,
    /// Only the classes that were ever refused.
    pub causes: Vec<Refusals>,
    pub fragmentation: Fragmentation,
}

impl Tally {
    /// `blame` has an entry for each hop.
    pub fn new(runs: Vec<Counts>, carried: Vec<u32>, blame: impl IntoIterator<Item = f64>) -> Self {
        let blame = blame.into_iter().enumerate().map(|(hop, times)| Blame { hop, times });
        let blame = blame.filter(|blame| blame.times > 0.0).collect();
        Self { runs, blame, carried, ..Self::default() }
    }

    /// `causes` has an entry for each class, or none.
    pub fn with_causes(self, causes: impl IntoIterator<Item = ByCause<u32>>) -> Self {
        let all =
            causes.into_iter().enumerate().map(|(class, by_cause)| Refusals { class, by_cause });
        Self {
            causes: all.filter(|own| own.by_cause.iter().any(|&count| count > 0)).collect(),
            ..self
        }
    }
}
