//! Which calls are admitted, on which path, and on which channels.

use std::fmt::Debug;
use std::sync::Arc;

use serde::Deserialize;

/// Which *place* a call takes: as many adjacent channels as it is wide, free all along its path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Assignment {
    FirstFit,
    LastFit,
    Random,
    /// The low end of the shortest free run that fits.
    BestFit,
    /// The lowest free run of exactly the width, or else the first place.
    ExactFit,
    /// The place whose channels are busy on the most links of the network.
    MostUsed,
}

/// Which path a call takes, of those that can take it. The earlier wins a tie.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Routing {
    /// The first.
    #[default]
    Ordered,
    /// The one with the most spare units on its tightest link, or channels free all along it.
    LeastLoaded,
    /// The first on the class's first route, or else the least loaded.
    LeastLoadedAlternate,
    /// The one whose assigned place is lowest.
    LowestChannel,
    /// The one whose assigned place starts highest.
    HighestChannel,
}

/// What a user's rule is asked.
pub struct Request<'a> {
    /// Links by channels: 1 where the channel is free.
    pub free: &'a [u8],
    pub links: usize,
    /// Candidates by hops: the links of each path, padded with -1.
    pub paths: &'a [i64],
    /// Per candidate.
    pub widths: &'a [i64],
}

/// A user's own routing and assignment. It must be a function of the request alone.
pub trait UserRule: Debug + Send + Sync {
    /// The candidate and its first channel, or -1 twice to refuse; or else what went wrong.
    fn answer(&self, request: &Request) -> Result<[i64; 2], String>;
    /// Nominal seconds for one answer.
    fn cost(&self) -> f64;
}

/// The default is complete sharing: a call is admitted whenever every link has room.
#[derive(Debug, Clone, Default)]
pub struct Policy {
    /// With none, units are only counted.
    pub assignment: Option<Assignment>,
    pub routing: Routing,
    /// Per class, the units that its calls must leave free on each link. Empty if none do.
    pub reserve: Vec<u32>,
    /// Per link, the same for calls on any route but their first.
    pub alternate_reserve: Vec<u32>,
    /// Takes the place of the assignment and the routing.
    pub rule: Option<Arc<dyn UserRule>>,
}

impl Policy {
    pub fn assigns_channels(&self) -> bool {
        self.assignment.is_some() || self.rule.is_some()
    }
}
