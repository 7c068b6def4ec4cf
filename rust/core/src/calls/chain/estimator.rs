//! The chains of all independent parts, solved within one budget.

use std::sync::Arc;

use super::budget::{Attempt, Budget, Failure};
use super::figures::{ClassFigures, PartFigures, part_figures};
use super::parts::independent_parts;
use super::states::States;
use super::stationary;
use super::transitions::Cursor;
use crate::calls::engine::Engine;
use crate::exact::{Cost, Options, counted};
use crate::logs::ln_sum;
use crate::random::Stream;
use crate::run::{Estimator, Figure, Figures, Findings, Measure, Need, Setup, Stop};
use crate::stats::{Estimate, Overall, Weighting};
use crate::{Error, Message, Network, Result};

/// The method `exact` where there is no product form.
///
/// The size of a chain shows only as its states are listed. So no work can be planned: the maker
/// calls [`Self::solve_within`], and no rounds follow.
pub struct Chains {
    network: Arc<Network>,
    /// Made at the first attempt.
    engine: Option<Engine>,
    solved: Vec<PartFigures>,
    /// Those with a wanted class come first, and of those the ones with the fewest classes.
    unsolved: Vec<UnsolvedPart>,
    spent: Cost,
}

struct UnsolvedPart {
    classes: Vec<usize>,
    /// If false, the part would give only path shares and time congestion.
    is_wanted: bool,
    /// Why the last attempt failed.
    failure: Failure,
}

impl UnsolvedPart {
    fn may_fit(&self, limit: Cost) -> bool {
        matches!(self.failure, Failure::TooLarge(least) if least.is_within(limit))
    }
}

fn solve(cursor: &mut Cursor, classes: &[usize], budget: &mut Budget) -> Attempt<PartFigures> {
    budget.held_bytes = 0.0;
    let (states, rates) = States::reachable(cursor, classes, stationary::PER_TRANSITION, budget)?;
    budget.held_bytes = states.bytes();
    let weights = stationary::weights(rates, budget)?;
    part_figures(cursor, classes, &states, &weights, budget)
}

impl Chains {
    /// Solves every part, or refuses.
    pub fn new(setup: Setup, options: Options) -> Result<Self> {
        let (limit, mut chains) = (options.limit()?, Self::unsolved(setup));
        chains.solve_within(limit, setup.stop)?;
        match chains.unsolved.iter().find(|part| part.is_wanted) {
            Some(part) => Err(chains.refusal(part, limit)),
            None => Ok(chains),
        }
    }

    /// With no part tried yet.
    pub fn unsolved(setup: Setup) -> Self {
        let network = setup.network;
        let part = |classes: Vec<usize>| UnsolvedPart {
            is_wanted: classes.iter().any(|&class| setup.wanted[class]),
            classes,
            failure: Failure::TooLarge(Cost::default()),
        };
        // A class that is certain never to be blocked may still use several paths.
        // If it has only moves, it may also be blocked for some of the time.
        let has_shares = |&k: &usize| {
            setup.goal.asked[k] && (network.paths(k).len() > 1 || network.is_moved_into(k))
        };
        let mut unsolved: Vec<_> =
            independent_parts(network, setup.wanted).into_iter().map(part).collect();
        unsolved.retain(|part| part.is_wanted || part.classes.iter().any(has_shares));
        unsolved.sort_by_key(|part| (!part.is_wanted, part.classes.len()));
        Self {
            network: network.clone(),
            engine: None,
            solved: Vec::new(),
            unsolved,
            spent: Cost::default(),
        }
    }

    /// Solves as many more parts as this limit allows for all of them together.
    pub(crate) fn solve_within(&mut self, limit: Cost, stop: &Stop) -> Result<()> {
        let engine = self.engine.take().map_or_else(|| Engine::new(&self.network), Ok)?;
        let engine = &*self.engine.insert(engine);
        let (mut cursor, mut budget) = (Cursor::new(engine), Budget::new(limit, stop));
        let mut fatal = None;
        self.unsolved.retain_mut(|part| {
            if fatal.is_some() || !part.may_fit(limit) {
                return true;
            }
            match solve(&mut cursor, &part.classes, &mut budget) {
                Ok(solved) => {
                    self.solved.push(solved);
                    return false;
                }
                Err(Failure::Fatal(error)) => fatal = Some(error),
                Err(failure) => part.failure = failure,
            }
            true
        });
        self.spent.seconds += budget.spent.seconds;
        self.spent.bytes = self.spent.bytes.max(budget.spent.bytes);
        fatal.map_or(Ok(()), Err)
    }

    /// Whether every wanted class is solved.
    pub fn is_complete(&self) -> bool {
        !self.unsolved.iter().any(|part| part.is_wanted)
    }

    /// Whether some wanted part is not yet known to be beyond this limit.
    pub(crate) fn may_solve_more(&self, limit: Cost) -> bool {
        self.unsolved.iter().any(|part| part.is_wanted && part.may_fit(limit))
    }

    pub fn solved_parts(&self) -> usize {
        self.solved.len()
    }

    pub fn solved_classes(&self) -> impl Iterator<Item = usize> {
        self.figures().map(|own| own.class)
    }

    fn refusal(&self, part: &UnsolvedPart, limit: Cost) -> Error {
        let reason = match part.failure {
            Failure::TooLarge(cost) => format!("has too many states: {}", cost.beyond(limit)),
            Failure::NoConvergence => {
                "mixes so slowly that its solution could not be shown to converge".into()
            }
            Failure::ExtremeRates => "has rates beyond the range of floats".into(),
            Failure::ErraticRule => {
                "is not known, as the rule gave two answers to the same request".into()
            }
            Failure::Fatal(ref error) => return error.clone(),
        };
        let start = "this network has no product form, and the Markov chain of the part around ";
        let link = self.network.first_path(part.classes[0])[0].link;
        Error::Method(Message::from(start).link(link).then(format!(
            " ({}) {reason}. Use 'auto', which samples such parts",
            counted(part.classes.len(), "class", "classes"),
        )))
    }

    /// Per link, if channels are assigned. A link that never has a call is never fragmented.
    fn fragmentation(&self) -> Option<Vec<f64>> {
        let network = &self.network;
        let is_used = |link: usize| network.users(link).iter().any(|u| network.is_carried(u.class));
        let unknown = |link: usize| if is_used(link) { f64::NAN } else { 0.0 };
        let mut means: Vec<_> = (0..network.links()).map(unknown).collect();
        let solved = self.solved.iter().flat_map(|part| &part.fragmentation);
        solved.for_each(|&(link, mean)| means[link] = mean);
        network.features().assigns_channels.then_some(means)
    }

    /// See [`Findings::overall`].
    fn overall(&self) -> Overall<Estimate> {
        let (network, shares) = (&self.network, self.network.overall_shares());
        Overall::from_fn(|by| {
            let ln_lost = |own: &ClassFigures| match by {
                Weighting::Moves if network.can_drop() => own.ln_lost_moves,
                _ if network.most_calls(own.class) == 0 => f64::NEG_INFINITY,
                _ => own.ln_time_congestion,
            };
            let counted = self.figures().filter(|own| shares[by][own.class] > 0.0);
            let terms = counted.map(|own| shares[by][own.class].ln() + ln_lost(own));
            Estimate::exact(ln_sum(terms.collect::<Vec<_>>()))
        })
    }

    fn figures(&self) -> impl Iterator<Item = &ClassFigures> {
        self.solved.iter().flat_map(|part| &part.classes)
    }
}

impl Estimator for Chains {
    type Task = ();
    type Tally = ();

    fn plan(&mut self, _: &Need) -> Result<Vec<()>> {
        Ok(Vec::new())
    }

    fn run(&self, (): &(), _: Stream, _: &Stop) -> Result<()> {
        Ok(())
    }

    fn merge(&mut self, (): &(), (): ()) {}

    fn finish(&self) -> Findings {
        let network = &self.network;
        let mut blocking = vec![Estimate::UNKNOWN; network.classes()];
        let mut ln_time_congestion = vec![f64::NAN; network.classes()];
        let mut ln_refusal = vec![f64::NEG_INFINITY; network.hops().len()];
        let mut path_shares = vec![0.0; network.path_count()];
        (0..network.classes()).for_each(|class| path_shares[network.paths(class).start] = 1.0);
        let mut causes = vec![Default::default(); network.classes()];
        for own in self.figures() {
            causes[own.class] = own.causes;
            blocking[own.class] = Estimate::exact(own.ln_blocking);
            ln_time_congestion[own.class] = own.ln_time_congestion;
            ln_refusal[network.hop_range(own.class)].copy_from_slice(&own.ln_refusal);
            path_shares[network.paths(own.class)].copy_from_slice(&own.path_shares);
        }
        let mut figures = Figures::default()
            .with(Figure::LN_TIME_CONGESTION, ln_time_congestion)
            .with(Figure::LN_REFUSAL, ln_refusal)
            .with(Figure::PATH_SHARES, network.has_alternates().then_some(path_shares))
            .with(Figure::FRAGMENTATION, self.fragmentation());
        self.engine.iter().for_each(|engine| engine.add_causes(&mut figures, |k| causes[k]));
        let states: usize = self.solved.iter().map(|part| part.states).sum();
        let chains = match self.solved.len() {
            0 | 1 => "a Markov chain".into(),
            parts => format!("the Markov chains of {parts} independent parts"),
        };
        Findings {
            blocking,
            overall: (network.has_moves() && self.is_complete()).then(|| self.overall()),
            figures,
            work: self.spent.seconds,
            explanation: format!(
                "Solved exactly, with no sampling, as {chains} with {}.",
                counted(states.max(1), "state", "states")
            ),
            measures: vec![
                ("exact_parts", Measure::Single(self.solved.len() as f64)),
                ("states", Measure::Single(states as f64)),
                ("predicted_seconds", Measure::Single(self.spent.seconds)),
                ("predicted_memory", Measure::Single(self.spent.bytes)),
            ],
            ..Findings::default()
        }
    }
}
