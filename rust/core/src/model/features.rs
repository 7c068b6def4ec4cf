//! What a network has beyond Poisson calls on one path each under complete sharing.

use super::{Assignment, Network, Policy};

/// A bound, a symmetry, a quick loop or a method is right only for the features that its author
/// had in mind. So each of them names every field, and never writes `..`. A new field is then a
/// compile error in each, until someone has decided what the feature means there.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Features {
    /// Some class has more than one path.
    pub has_alternates: bool,
    /// Some calls must leave units spare, as their class or their path demands.
    pub has_reserves: bool,
    /// A call keeps the same adjacent channels all along its path.
    pub assigns_channels: bool,
    /// The same request in the same state may get different answers.
    pub has_random_choices: bool,
    /// A user's rule answers the requests. It sees every link, and may refuse in any state. Its
    /// answer may also depend on the class, and on the past: see [`super::Parameters`].
    pub has_user_rule: bool,
    /// Calls disturb each other, also from other links. A free place may be too noisy.
    pub has_interference: bool,
    /// Some class's arrival rate depends on its calls in progress.
    pub has_sources_or_bursts: bool,
    /// A call may ask to go on as another class. Such requests do not see time averages, and can
    /// keep a class busy that has no new calls.
    pub has_moves: bool,
}

impl Features {
    /// Whether the stationary law is a truncated product of the classes' count laws.
    pub fn has_product_form(self) -> bool {
        let Self {
            has_alternates,
            has_reserves,
            assigns_channels,
            has_random_choices,
            has_user_rule,
            has_interference,
            // Engset and Pascal counts are factors of the product, as Poisson counts are.
            has_sources_or_bursts: _,
            has_moves,
        } = self;
        !(has_moves
            || has_alternates
            || has_reserves
            || assigns_channels
            || has_random_choices
            || has_user_rule
            || has_interference)
    }

    /// Whether a call may be refused although every link of one of its paths has the units.
    pub fn has_several_causes(self) -> bool {
        let Self {
            has_reserves,
            assigns_channels,
            has_user_rule,
            has_interference,
            // These change where calls go and when they come, and refuse none.
            has_alternates: _,
            has_random_choices: _,
            has_sources_or_bursts: _,
            has_moves: _,
        } = self;
        has_reserves || assigns_channels || has_user_rule || has_interference
    }

    /// Whether the links of a class's paths alone say if the class is refused. Events on other links
    /// then cannot start or end its blocking.
    pub fn is_refusal_local(self) -> bool {
        let Self {
            has_user_rule,
            // A call elsewhere can use up the slack of a call on those links.
            has_interference,
            has_alternates: _,
            has_reserves: _,
            assigns_channels: _,
            has_random_choices: _,
            has_sources_or_bursts: _,
            // A call that moves has given up its place by the time that it asks.
            has_moves: _,
        } = self;
        !(has_user_rule || has_interference)
    }
}

impl Network {
    /// Takes constant time.
    pub fn features(&self) -> Features {
        // Naming every field makes a new one a compile error here.
        let Policy { assignment, rule, reserve, alternate_reserve, routing: _ } = self.policy();
        let has_alternates = self.has_alternates();
        Features {
            has_alternates,
            has_reserves: !reserve.is_empty() || (has_alternates && !alternate_reserve.is_empty()),
            assigns_channels: self.policy().assigns_channels(),
            has_random_choices: *assignment == Some(Assignment::Random)
                || self.policy().parameters().random,
            has_user_rule: rule.is_some(),
            has_interference: self.interference().is_some(),
            has_sources_or_bursts: !self.is_poisson(),
            has_moves: self.has_moves(),
        }
    }

    /// Whether a request may be refused in a state where the engine counts places for it: by a
    /// user's rule, or because the one place that is tried is too noisy. That place is not known
    /// beforehand if it is drawn at random, or if a call that moves first frees its own.
    pub fn may_refuse_places(&self) -> bool {
        let Features {
            has_user_rule,
            has_random_choices,
            has_interference: _,
            has_moves,
            // The count of places allows for reserves.
            has_reserves: _,
            has_alternates: _,
            assigns_channels: _,
            has_sources_or_bursts: _,
        } = self.features();
        let picks_blindly = self.interference().is_some_and(|own| !own.every_place);
        has_user_rule || ((has_random_choices || has_moves) && picks_blindly)
    }

    /// Whether the network has a [`super::ProductForm`].
    pub fn has_product_form(&self) -> bool {
        self.features().has_product_form()
    }
}
