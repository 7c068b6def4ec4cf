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

/// What a user's rule is asked. A field that is among [`Parameters`] counts only if needed.
pub struct Request<'a> {
    pub class: usize,
    /// The number of the class's first path in the network.
    pub first_path: usize,
    /// Links by channels: 1 where the channel is free.
    pub free: &'a [u8],
    pub links: usize,
    pub channels: usize,
    /// Candidates by hops: the links of each path, padded with -1.
    pub paths: &'a [i64],
    pub hops: usize,
    /// Per candidate.
    pub widths: &'a [i64],
    /// Candidates by channels: whether the call may start there.
    pub places: &'a [bool],
    /// Uniform on [0, 1).
    pub random: f64,
    pub holding_time: f64,
    pub memory: &'a mut [f64],
}

/// The parameters that a user's rule needs, of those that take work to give.
#[derive(Debug, Clone, Copy, Default)]
pub struct Parameters {
    /// Every rule takes `free`. This says whether the rule may read it.
    pub free: bool,
    pub places: bool,
    pub random: bool,
    pub holding_time: bool,
    /// The length of the rule's memory, or 0.
    pub memory: usize,
}

impl Parameters {
    /// Whether the rule must be followed through a whole run, on the ordered clock. The calls in
    /// progress are then no Markov chain, which every method but plain simulation relies on.
    pub fn needs_history(self) -> bool {
        self.holding_time || self.memory > 0
    }

    /// Whether one answer in each state tells all that the rule does, as the exact chain needs.
    pub fn has_known_chain(self) -> bool {
        !self.random && !self.needs_history()
    }
}

/// A user's own routing and assignment. It must be a function of the request alone.
pub trait UserRule: Debug + Send + Sync {
    /// The candidate and its first channel, or -1 twice to refuse; or else what went wrong.
    fn answer(&self, request: &mut Request) -> Result<[i64; 2], String>;
    fn parameters(&self) -> Parameters;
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

    /// Those of the user's rule. Any other policy names none.
    pub fn parameters(&self) -> Parameters {
        self.rule.as_ref().map_or_else(Parameters::default, |rule| rule.parameters())
    }
}
