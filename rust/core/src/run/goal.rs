//! What the caller asks of a run, and how a run can end.

use crate::stats::{Tolerance, Weighting};

/// What decides that a run is done.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Aim {
    /// Every class that was asked for meets its tolerance.
    Classes,
    /// The overall figures meet the tightest tolerance that any class has.
    Overall,
    /// So many samples are drawn. The tolerances only spread the work, for the sake of the classes
    /// or of the overall figures.
    Samples { count: u64, is_for_overall: bool },
}

impl Aim {
    /// Under fixed work, the total of samples to reach.
    pub fn samples(self) -> Option<u64> {
        match self {
            Self::Samples { count, .. } => Some(count),
            Self::Classes | Self::Overall => None,
        }
    }

    pub fn is_fixed(self) -> bool {
        self.samples().is_some()
    }

    /// Whether only the overall figures are wanted.
    pub fn is_for_overall(self) -> bool {
        matches!(self, Self::Overall | Self::Samples { is_for_overall: true, .. })
    }

    /// The aim that wants the same figures, with this fixed work or with none.
    #[must_use]
    pub fn with_samples(self, samples: Option<u64>) -> Self {
        match (samples, self.is_for_overall()) {
            (Some(count), is_for_overall) => Self::Samples { count, is_for_overall },
            (None, true) => Self::Overall,
            (None, false) => Self::Classes,
        }
    }
}

/// What the caller asked for.
#[derive(Debug, Clone)]
pub struct Goal {
    pub aim: Aim,
    /// Per class.
    pub tolerances: Vec<Tolerance>,
    /// The classes asked for.
    pub asked: Vec<bool>,
    /// The caller keeps a time limit, so slow progress is no reason to stop.
    pub is_timed: bool,
    /// The overall figure that a race compares: that by calls, or that by moves.
    pub compared: Weighting,
}

impl Goal {
    /// Every one of so many classes to within `rtol`.
    pub fn tolerance(classes: usize, rtol: f64) -> Self {
        Self {
            aim: Aim::Classes,
            tolerances: vec![Tolerance::relative(rtol); classes],
            asked: vec![true; classes],
            is_timed: false,
            compared: Weighting::Calls,
        }
    }

    /// Fixed work on so many classes.
    pub fn fixed(classes: usize, samples: u64) -> Self {
        let aim = Aim::Classes.with_samples(Some(samples));
        Self { aim, ..Self::tolerance(classes, Tolerance::USUAL.rtol) }
    }

    /// The tolerance of the overall figures.
    pub fn of_overall(&self) -> Tolerance {
        let loosest = Tolerance { rtol: f64::INFINITY, atol: f64::INFINITY };
        self.tolerances.iter().copied().fold(loosest, Tolerance::tightest)
    }
}

/// Why a run ended.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    /// The tolerance was met, the samples were drawn, or the method has no more to do.
    Finished,
    /// Some class was given up. Holds the forecast CPU seconds for the reliable classes among
    /// those, or 0 if all are doubted.
    OutOfReach(f64),
    Stopped,
}
