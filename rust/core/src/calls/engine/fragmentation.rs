//! The links' mean fragmentation, from looks at a run.

use serde::{Deserialize, Serialize};

use crate::calls::policy::Paths;

/// Sums over states that were taken at random times, as just before a Poisson arrival.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Fragmentation {
    /// Per link. Empty before the first look.
    sums: Vec<f64>,
    looks: f64,
}

impl Fragmentation {
    /// Channels must be assigned.
    pub fn look(&mut self, paths: &Paths, room: &[u64]) {
        self.sums.resize(paths.network.links(), 0.0);
        for (link, sum) in self.sums.iter_mut().enumerate() {
            *sum += paths.fragmentation(room, link);
        }
        self.looks += 1.0;
    }

    pub fn merge(&mut self, more: &Self) {
        self.sums.resize(self.sums.len().max(more.sums.len()), 0.0);
        self.sums.iter_mut().zip(&more.sums).for_each(|(sum, more)| *sum += more);
        self.looks += more.looks;
    }

    /// Per link. `None` before the first look.
    pub fn means(&self) -> Option<Vec<f64>> {
        (self.looks > 0.0).then(|| self.sums.iter().map(|sum| sum / self.looks).collect())
    }
}
