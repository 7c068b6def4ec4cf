//! The links' mean fragmentation, from looks at a run.

use serde::{Deserialize, Serialize};

use super::prepared::Engine;
use super::request::{Observer, Origin, Request};
use super::simulation::Simulation;
use super::standard_clock::StandardClock;
use super::state::State;
use crate::Result;
use crate::calls::policy::{AnyRules, Paths};
use crate::random::Stream;
use crate::run::Stop;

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

/// Looks before one Poisson arrival in every so many as there are links, so that the looks take
/// about as long as the run.
struct Looker<'a> {
    paths: &'a Paths,
    arrivals: usize,
    found: Fragmentation,
}

impl Observer for Looker<'_> {
    fn before(&mut self, request: Request, room: &[u64], _: &[u32]) {
        if matches!(request.origin, Origin::Poisson | Origin::Void) {
            if self.arrivals.is_multiple_of(self.paths.network.links()) {
                self.found.look(self.paths, room);
            }
            self.arrivals += 1;
        }
    }
}

impl Engine {
    /// From a plain run of so many arrivals, and at least one, that starts in a warm `state`. It has
    /// no looks unless channels are assigned.
    pub fn fragmentation_from(
        &self,
        state: State,
        arrivals: u64,
        mut stream: Stream,
        stop: &Stop,
    ) -> Result<Fragmentation> {
        let mut looker =
            Looker { paths: &self.paths, arrivals: 0, found: Fragmentation::default() };
        if self.assigns_channels() {
            let choices = Stream::new(stream.bits(), 0);
            let mut run = Simulation::new(self, state, StandardClock::new(self, stream), choices);
            for _ in 0..arrivals.max(1) {
                run.follow::<AnyRules>(1, &mut looker);
                self.check(stop)?;
            }
        }
        Ok(looker.found)
    }
}
