//! Which calls are admitted, on which path, and on which channels.

/// Which adjacent channels a call takes, of those that are free all along its path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Assignment {
    /// The lowest.
    FirstFit,
    /// Any, with equal chance.
    Random,
}

/// Which path a call takes, of those that can take it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Routing {
    /// The first.
    #[default]
    Ordered,
}

/// The default is complete sharing: a call is admitted whenever every link has room.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Policy {
    /// With none, units are only counted.
    pub assignment: Option<Assignment>,
    pub routing: Routing,
    /// Per class, the units that its calls must leave free on each link. Empty if none do.
    pub reserve: Vec<u32>,
}
