//! The phases of `auto` when it follows calls, and the step from one round's phase to the next.

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Phase {
    #[error("plain runs make a first estimate")]
    Start,
    #[error("plain runs never forgot their start, so no method can go on")]
    Unsettled,
    #[error("splitting cannot take this network, so plain runs do all the work")]
    OnlyPlain,
    #[error("plain runs go on until it is clear which method gives the overall blocking sooner")]
    SearchingOverall,
    #[error("plain runs give the overall blocking sooner")]
    PlainOverall,
    #[error("splitting gives the overall blocking sooner")]
    SplittingOverall,
    #[error("plain runs go on until it is clear which classes are rare")]
    SearchingClasses,
    #[error("each class goes to the method that serves it more cheaply")]
    Divided,
}

/// Which method would give the overall figures sooner.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Quicker {
    Plain,
    Splitting,
    Unknown,
}

/// What the rounds so far have shown.
#[derive(Debug, Clone, Copy)]
pub struct Facts {
    /// Plain runs still remember their start, and no longer warm-up is worth trying.
    pub is_unsettled: bool,
    pub can_split: bool,
    pub is_only_for_overall: bool,
    /// The classes will take long, and the overall figures are not done. A timeout should find them done.
    pub should_do_overall_first: bool,
    pub quicker_overall: Quicker,
    /// Plain runs have had their share of the time to find blocked calls of single classes.
    pub has_searched: bool,
}

impl Phase {
    #[must_use]
    pub fn next(self, facts: Facts) -> Self {
        let is_for_overall =
            facts.is_only_for_overall || (facts.should_do_overall_first && self != Self::Divided);
        match facts.quicker_overall {
            _ if facts.is_unsettled => Self::Unsettled,
            _ if !facts.can_split => Self::OnlyPlain,
            Quicker::Plain if is_for_overall => Self::PlainOverall,
            Quicker::Splitting if is_for_overall => Self::SplittingOverall,
            Quicker::Unknown if is_for_overall => Self::SearchingOverall,
            _ if facts.has_searched || self == Self::Divided => Self::Divided,
            _ => Self::SearchingClasses,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Phase::*;
    use super::*;

    #[test]
    fn each_phase_leads_to_the_right_next_one() {
        let usual = Facts {
            is_unsettled: false,
            can_split: true,
            is_only_for_overall: false,
            should_do_overall_first: false,
            quicker_overall: Quicker::Unknown,
            has_searched: false,
        };
        let long = Facts { should_do_overall_first: true, ..usual };
        let overall = Facts { is_only_for_overall: true, has_searched: true, ..usual };
        for (from, facts, to) in [
            (Start, usual, SearchingClasses),
            (SearchingClasses, Facts { has_searched: true, ..usual }, Divided),
            (Start, long, SearchingOverall),
            (SearchingOverall, Facts { quicker_overall: Quicker::Plain, ..long }, PlainOverall),
            (PlainOverall, Facts { quicker_overall: Quicker::Splitting, ..long }, SplittingOverall),
            (SplittingOverall, Facts { has_searched: true, ..usual }, Divided),
            // Work on the classes never goes back to the overall figures, or to searching.
            (Divided, long, Divided),
            (Divided, usual, Divided),
            (PlainOverall, Facts { quicker_overall: Quicker::Plain, ..overall }, PlainOverall),
            (Start, Facts { is_unsettled: true, ..overall }, Unsettled),
            (Start, Facts { can_split: false, ..long }, OnlyPlain),
        ] {
            assert_eq!(from.next(facts), to, "from {from:?} with {facts:?}");
        }
    }
}
