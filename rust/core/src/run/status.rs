//! Where each class stands after a round, and when a class is given up.

use super::{Goal, Work};
use crate::stats::{Estimate, Tolerance};

/// The standing of a class, or of the overall figures.
///
/// A *shortfall* is the factor by which a variance must still fall, and so by which the work on it
/// should grow.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Status {
    /// It was not asked for, is certain, belongs to another estimator, or adds nothing to the
    /// error of the overall figures when only those are wanted.
    Unwanted,
    /// It needs more work, with this shortfall, which is over 1.
    Open(f64),
    /// It needs no more work. The shortfall is at most 1, and still guides fixed work.
    Met(f64),
    /// Its tolerance is beyond reach.
    GivenUp,
}

impl Status {
    /// Before the first round. Any shortfall over 1 would do, since first rounds have set sizes.
    pub const UNTRIED: Self = Self::Open(4.0);

    pub fn from_shortfall(shortfall: f64) -> Self {
        if shortfall > 1.0 { Self::Open(shortfall) } else { Self::Met(shortfall) }
    }

    /// The shortfall, or 0 for a class that should get no work.
    pub fn shortfall(self) -> f64 {
        match self {
            Self::Open(shortfall) | Self::Met(shortfall) => shortfall,
            Self::Unwanted | Self::GivenUp => 0.0,
        }
    }

    pub fn is_open(self) -> bool {
        matches!(self, Self::Open(_))
    }

    /// Whether its estimate is still being kept within a tolerance.
    pub fn is_pursued(self) -> bool {
        matches!(self, Self::Open(_) | Self::Met(_))
    }

    /// The status of an estimate that must serve both.
    #[must_use]
    pub fn neediest(self, other: Self) -> Self {
        let rank =
            |status: Self| (status.is_pursued(), status.shortfall(), status == Self::GivenUp);
        if rank(other) > rank(self) { other } else { self }
    }
}

/// How long a class is pursued. All but the first two values are multiples of the *patience*.
#[derive(Debug, Clone, Copy)]
pub(super) struct Patience {
    /// The patience in nominal seconds: about as long as a user waits without wondering.
    seconds: f64,
    /// On a large network the patience is this many first rounds, if that is longer.
    first_rounds: f64,
    /// A doubted class is pursued while its doubt is forecast to lift within this much work.
    doubted_horizon: f64,
    /// The same for a reliable class, whose forecast can be believed: about an hour.
    reliable_horizon: f64,
    /// A reliable class that is beyond reach still gets this much work, for a useful error bar.
    reliable_work: f64,
    /// The variance of a doubted class forecasts nothing, so its work grows by between these factors.
    least_doubted_step: f64,
    most_doubted_step: f64,
    /// When all classes share the work and this share of them is given up, the method does not
    /// suit the network.
    failed_share: f64,
    /// The other classes are then pursued only if they are forecast to finish within this much work.
    failed_horizon: f64,
}

impl Default for Patience {
    fn default() -> Self {
        Self {
            seconds: 2.5,
            first_rounds: 6.0,
            doubted_horizon: 24.0,
            reliable_horizon: 1500.0,
            reliable_work: 3.0,
            least_doubted_step: 1.5,
            most_doubted_step: 4.0,
            failed_share: 0.25,
            failed_horizon: 2.0,
        }
    }
}

/// Stands in for an infinite shortfall, which would spoil sums and ratios.
const LARGEST_SHORTFALL: f64 = 1e12;

impl Patience {
    /// The work as a multiple of the patience.
    fn spent(&self, work: Work) -> f64 {
        work.spent / self.seconds.max(self.first_rounds * work.first_round)
    }

    /// The status of a wanted estimate after this much work.
    pub fn status(
        &self,
        goal: &Goal,
        tolerance: Tolerance,
        estimate: &Estimate,
        work: Work,
    ) -> Status {
        // Fixed work is never cut short.
        let spent = if goal.aim.is_fixed() { 0.0 } else { self.spent(work) };
        let excess = tolerance.excess(estimate);
        let until = |limit: f64, shortfall: f64| match spent < limit {
            true => Status::from_shortfall(shortfall.min(limit / spent)),
            false => Status::GivenUp,
        };
        let Some(doubt) = estimate.doubt else {
            if excess <= 1.0 || goal.is_timed || spent * excess < self.reliable_horizon {
                return Status::from_shortfall(excess.min(LARGEST_SHORTFALL));
            }
            return until(self.reliable_work, excess);
        };
        let Some(more) = doubt.more else { return Status::GivenUp };
        let step = more.max(excess).clamp(self.least_doubted_step, self.most_doubted_step);
        if spent * more < self.doubted_horizon { Status::Open(step) } else { until(1.0, step) }
    }

    /// The status of a doubted class that the overall figures wait for, given its own.
    pub fn awaited(&self, own: Status) -> Status {
        match own {
            Status::GivenUp => Status::Unwanted,
            _ => Status::Open(own.shortfall().max(self.least_doubted_step)),
        }
    }

    /// If several of the classes that share this work are given up, gives up the slow ones too.
    pub fn give_up_if_failing(&self, classes: &mut [Status], work: Work) {
        let count = |test: fn(&&Status) -> bool| classes.iter().filter(test).count() as f64;
        let given_up = count(|&&status| status == Status::GivenUp);
        let wanted = count(|&&status| status != Status::Unwanted);
        if given_up > 1.0 && given_up >= self.failed_share * wanted {
            let is_slow = |status: &&mut Status| {
                status.is_open() && self.spent(work) * status.shortfall() >= self.failed_horizon
            };
            classes.iter_mut().filter(is_slow).for_each(|status| *status = Status::GivenUp);
        }
    }

    /// Whether to end a run that has had `work` seconds and needs `ahead` more. The worst classes
    /// still get the time that a doubted class would.
    pub fn is_endless(&self, work: f64, ahead: f64) -> bool {
        ahead > self.reliable_horizon * self.seconds && work > self.doubted_horizon * self.seconds
    }
}

#[cfg(test)]
mod tests {
    use super::Status::{GivenUp, Met, Open, Unwanted};
    use super::*;
    use crate::run::Aim;
    use crate::stats::{Doubt, Reason, Z95};

    const TOLERANCE: Tolerance = Tolerance::relative(0.1);

    /// An estimate whose variance is `excess` times what the tolerance allows.
    fn estimate(excess: f64, doubt: Option<Doubt>) -> Estimate {
        let ln_stderr = (TOLERANCE.rtol / Z95 * excess.sqrt()).ln() - 5.0;
        Estimate { ln_value: -5.0, ln_stderr, doubt, ..Estimate::UNKNOWN }
    }

    fn work(patiences: f64) -> Work {
        Work { spent: patiences * Patience::default().seconds, first_round: 0.0 }
    }

    #[test]
    fn each_estimate_and_amount_of_work_has_its_status() {
        let usual = Goal::tolerance(1, TOLERANCE.rtol);
        let timed = Goal { is_timed: true, ..usual.clone() };
        let fixed = Goal { aim: Aim::Classes.with_samples(Some(9)), ..usual.clone() };
        let (few, unseen) = (Some(Doubt::too_few(2.0)), Some(Doubt::too_few(f64::INFINITY)));
        let permanent = Some(Doubt::permanent(Reason::NotMixing));
        let table = [
            (&usual, 0.5, None, 1e6, Met(0.5)),
            (&usual, 9.0, None, 1.0, Open(9.0)),
            (&usual, 1e6, None, 1.0, Open(3.0)),
            (&usual, 1e6, None, 3.0, GivenUp),
            (&timed, 1e6, None, 3.0, Open(1e6)),
            (&fixed, 1e6, None, 3.0, Open(1e6)),
            (&usual, 0.5, few, 1.0, Open(2.0)),
            (&usual, 99.0, few, 1.0, Open(4.0)),
            (&usual, 0.5, few, 12.0, GivenUp),
            (&usual, 0.5, unseen, 0.5, Open(2.0)),
            (&usual, 0.5, unseen, 1.0, GivenUp),
            (&fixed, 0.5, unseen, 9.0, Open(4.0)),
            (&timed, 0.5, permanent, 0.0, GivenUp),
        ];
        for (row, (goal, excess, doubt, spent, expected)) in table.into_iter().enumerate() {
            let found =
                Patience::default().status(goal, TOLERANCE, &estimate(excess, doubt), work(spent));
            let gap = (found.shortfall() - expected.shortfall()).abs();
            let is_alike = std::mem::discriminant(&found) == std::mem::discriminant(&expected);
            assert!(is_alike && gap <= 1e-9 * expected.shortfall(), "row {row}: {found:?}");
        }
    }

    #[test]
    fn slow_classes_are_given_up_only_once_several_others_are() {
        let table = [
            ([GivenUp, Unwanted, Open(9.0), Open(1.5)], [GivenUp, Unwanted, Open(9.0), Open(1.5)]),
            ([GivenUp, GivenUp, Open(9.0), Open(1.5)], [GivenUp, GivenUp, GivenUp, Open(1.5)]),
            ([GivenUp, GivenUp, Met(1.0), Unwanted], [GivenUp, GivenUp, Met(1.0), Unwanted]),
        ];
        for (mut classes, expected) in table {
            Patience::default().give_up_if_failing(&mut classes, work(1.0));
            assert_eq!(classes, expected);
        }
    }

    #[test]
    fn the_neediest_status_wins_in_either_order() {
        let rising = [Unwanted, GivenUp, Met(0.0), Met(0.5), Open(2.0), Open(3.0)];
        for (index, low) in rising.into_iter().enumerate() {
            for &high in &rising[index..] {
                assert_eq!([low.neediest(high), high.neediest(low)], [high; 2]);
            }
        }
    }
}
