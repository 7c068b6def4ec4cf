//! Why an error bar cannot be trusted.

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Doubt {
    pub reason: Reason,
    /// The multiple of the work so far that should lift the doubt: infinite if there is no
    /// telling, and `None` if no amount will.
    pub more: Option<f64>,
}

impl Doubt {
    pub const fn too_few(more: f64) -> Self {
        Self { reason: Reason::TooFew, more: Some(more) }
    }

    pub const fn heavy_tails(more: f64) -> Self {
        Self { reason: Reason::HeavyTails, more: Some(more) }
    }

    pub const fn permanent(reason: Reason) -> Self {
        Self { reason, more: None }
    }
}

/// Each reason's text completes "These classes are not reliable: ...".
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Reason {
    #[error("no samples were completed")]
    NoSamples,
    #[error("too few samples came near blocking")]
    TooFew,
    #[error("a few samples carry most of the weight")]
    HeavyTails,
    #[error("some classes were not asked for")]
    NotAllAsked,

    // The reduced-load approximation.
    #[error("the fixed point converged, but is an approximation of unknown error")]
    Approximation,
    #[error("the fixed point did not converge, so the values may be far off")]
    NoFixedPoint,

    // Samplers of the product form.
    #[error("too few draws were allowed states")]
    SeldomAllowed,
    #[error("the network is so busy that hardly any independent draw is an allowed state")]
    TooBusy,
    #[error("the twisted loads hardly reach some of the states that matter")]
    TwistMissesStates,
    #[error("chains that started apart never came to agree")]
    NotMixing,
    #[error("the batches are shorter than the chains' memory")]
    ShortBatches,
    #[error("the chains seldom came near the likely states")]
    FarFromLikelyStates,
    #[error("a link of the route could not be driven into all its ways of blocking")]
    UnreachedStates,

    // Plain simulation.
    #[error("the warm-up is too short for the holding times")]
    ShortWarmUp,
    #[error("runs from an empty network and from a congested one disagree")]
    StartsDisagree,
    #[error("blocking was still drifting after the warm-up")]
    Drifting,

    // Simulation of rare blocking.
    #[error("a twist left on for whole cycles can have infinite variance")]
    WholeCycleTwist,
    #[error("a twist from below the likeliest state can have infinite variance")]
    TwistFromBelow,
    #[error("cycles were too long to finish")]
    LongCycles,
    #[error("blocking is below 1e-250, too rare to simulate")]
    TooRare,
}
