//! The method `auto` with no product form: Markov chains where they are cheap, and sampling for
//! the rest.
//!
//! Neither cost can be told beforehand. So small chains are solved at once, and larger ones are
//! tried again whenever sampling has grown long beside them.

use super::direct_or_splitting::{self, DirectOrSplitting};
use super::division::{Divided, Pair, Rule, Task};
use super::exact_or_sampled::{Options, reason_for_sampling};
use crate::calls::chain::Chains;
use crate::exact::Cost;
use crate::run::{Estimator, Findings, Measure, Need, Setup, Stop};
use crate::stats::Estimate;
use crate::{Error, Result};

/// Nominal seconds for chains before any sampling: in any case, and for each class.
const PROMPT_SECONDS: f64 = 0.2;
const SECONDS_PER_CLASS: f64 = 1e-3;
/// An answer with no error is worth this multiple of the time that sampling has taken.
const WORTH: f64 = 4.0;
/// The most that chains may take. They get all of it if sampling cannot start, or has a doubt that
/// no work will lift.
const MOST: Cost = Cost { seconds: 30.0, bytes: 1e9 };

pub struct ChainsOrSampled {
    options: Options,
    /// The nominal seconds that the chains were last allowed.
    allowed: f64,
    /// A chain that is cut short yields nothing. So under a time limit or fixed work, chains get
    /// time only in proportion to the sampling that is done, and not to what is forecast.
    heeds_forecast: bool,
}

impl ChainsOrSampled {
    pub fn estimator(setup: Setup, options: Options) -> Result<Divided<Self>> {
        let mut chains = Chains::unsolved(setup);
        let mut sampler_after = |seconds: f64| {
            if options.exact {
                chains.solve_within(Cost { seconds, ..MOST }, setup.stop)?;
            }
            let mut wanted = setup.wanted.to_vec();
            // Where calls move, the sampler's overall figures must cover every class.
            if chains.is_complete() || !setup.network.has_moves() {
                chains.solved_classes().for_each(|class| wanted[class] = false);
            }
            direct_or_splitting::new(Setup { wanted: &wanted, ..setup }, false)
        };
        let prompt = PROMPT_SECONDS + SECONDS_PER_CLASS * setup.wanted.len() as f64;
        let (sampler, allowed) = match sampler_after(prompt.min(MOST.seconds)) {
            Err(Error::Method(_)) => (sampler_after(MOST.seconds)?, MOST.seconds),
            sampler => (sampler?, prompt),
        };
        let mut pair = Pair::<Self>::new((sampler, chains), setup.wanted, setup.network);
        pair.hand_over(pair.second.solved_classes().collect::<Vec<_>>());
        let heeds_forecast = !(setup.goal.is_timed || setup.goal.aim.is_fixed());
        Ok(Divided { rule: Self { options, allowed, heeds_forecast }, pair })
    }

    /// The nominal seconds of a further attempt at the chains, if one is due. The neediest class
    /// needs `shortfall` times the work so far.
    fn next_allowance(&self, pair: &Pair<Self>, shortfall: f64) -> Option<f64> {
        let may_grow = self.options.exact && self.allowed < MOST.seconds;
        if !may_grow || !pair.second.may_solve_more(MOST) || pair.first.is_piloting() {
            return None;
        }
        let sampled = pair.first.finish();
        let is_lost = |estimate: &Estimate| estimate.doubt.is_some_and(|d| d.more.is_none());
        let ahead = match pair.classes(0).any(|class| is_lost(&sampled.blocking[class])) {
            true => f64::INFINITY,
            false if !self.heeds_forecast => 0.0,
            false => sampled.work_ahead.unwrap_or(0.0).max(sampled.work * (shortfall - 1.0)),
        };
        let seconds = (WORTH * sampled.work).max(ahead).min(MOST.seconds);
        let is_due = sampled.samples > 0 && seconds >= (WORTH * self.allowed).min(MOST.seconds);
        is_due.then_some(seconds)
    }

    fn try_chains(&mut self, pair: &mut Pair<Self>, seconds: f64, stop: &Stop) -> Result<()> {
        stop.log(|| format!("Trying Markov chains for up to {seconds:.3} nominal s."));
        self.allowed = seconds;
        let attempt = pair.second.solve_within(Cost { seconds, ..MOST }, stop);
        pair.hand_over(pair.second.solved_classes().collect::<Vec<_>>());
        attempt
    }

    fn is_exact(&self, pair: &Pair<Self>) -> bool {
        self.options.exact && pair.second.is_complete()
    }
}

impl Rule for ChainsOrSampled {
    type First = Divided<DirectOrSplitting>;
    type Second = Chains;

    fn plan(&mut self, pair: &mut Pair<Self>, need: &Need) -> Result<Vec<Task<Self>>> {
        if let Some(seconds) = self.next_allowance(pair, need.worst().shortfall()) {
            self.try_chains(pair, seconds, need.stop)?;
        }
        if self.is_exact(pair) {
            return Ok(Vec::new());
        }
        let [sampled, _] = pair.statuses(need);
        let classes = if need.aim.is_for_overall() { need.classes } else { &sampled };
        pair.tasks([Some(Need { classes, ..*need }), None])
    }

    fn is_piloting(&self, pair: &Pair<Self>) -> bool {
        // The driver would end the run on a lasting doubt or a long forecast, before the chains had their turn.
        pair.first.is_piloting() || self.next_allowance(pair, 0.0) == Some(MOST.seconds)
    }

    fn finish(&self, pair: &Pair<Self>) -> Findings {
        if self.is_exact(pair) {
            // Programs read the sampler's diagnostics whenever there is no product form.
            let mut all = pair.second.finish();
            all.measures.extend(pair.first.finish().measures);
            return all;
        }
        let (mut all, [sampled, solved]) = (pair.first.finish(), pair.counts());
        if solved > 0 {
            pair.overlay(&mut all, &pair.second.finish());
            let reason = reason_for_sampling(solved, sampled);
            all.explanation = format!("{reason} {}", all.explanation);
        }
        all.measures.push(("exact_parts", Measure::Single(pair.second.solved_parts() as f64)));
        all
    }
}
