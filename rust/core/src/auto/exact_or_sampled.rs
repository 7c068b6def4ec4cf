//! The method `auto` under complete sharing: exact sums where they are cheap, and a sampler for
//! the rest.
//!
//! A sum that takes long yields nothing if it is stopped, and sampling may well be done sooner.
//! So such a part is sampled first, and its sum is held in reserve.

use std::marker::PhantomData;

use serde::Deserialize;

use super::division::{Divided, Pair, Rule, Task};
use super::rest::Rest;
use crate::exact::{self, Cost, Dominated, Exact, Part, counted};
use crate::run::{Either, Estimator, Findings, Measure, Need, Setup};
use crate::stats::Estimate;
use crate::{ProductForm, Result};

/// Nominal seconds that sampling takes at `USUAL_RTOL`: to start, per class and per unit of
/// capacity.
const SAMPLING: (f64, f64, f64) = (0.02, 3e-4, 2e-6);
const USUAL_RTOL: f64 = 0.05;
/// An answer with no error is worth this multiple of the time, and `LEAST_SECONDS` in any case.
const WORTH: f64 = 4.0;
const LEAST_SECONDS: f64 = 0.1;
const MOST_BYTES: f64 = 1e9;
/// Nominal seconds of sums that are done at once, beyond what the usual tolerance would justify.
const PROMPT_SECONDS: f64 = 0.5;
/// Sampling goes on for this share of the time of the sums in reserve before they may be called
/// on, and for no more than so many nominal seconds.
const TRIAL: (f64, f64) = (0.1, 1.0);

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// Whether any part may be solved exactly.
    pub exact: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { exact: true }
    }
}

pub struct ExactOrSampled<S> {
    options: Options,
    /// How many of the exact solvers run at once. The others are in reserve.
    prompt: usize,
    sampler: PhantomData<S>,
}

/// Has `exact` take on the cheap parts and then the reserve. Returns the number of cheap parts,
/// and all the others.
fn take_cheap_parts(exact: &mut Exact, setup: Setup<ProductForm>) -> Result<(usize, Vec<Part>)> {
    let worth = WORTH * (USUAL_RTOL / setup.rtol).powi(2).clamp(1.0, 1e12);
    let most_seconds = exact::Options::default().max_seconds;
    // Sampling starts only once, so all parts draw on one allowance for that: small ones first.
    let mut shared = (worth * SAMPLING.0).clamp(LEAST_SECONDS, most_seconds);
    let (mut parts, mut rest) = (exact.reduction.parts.clone(), Vec::new());
    let (mut prompt_seconds, mut reserve) = (PROMPT_SECONDS, Vec::new());
    parts.sort_by_key(|part| part.classes.len());
    for part in parts {
        let capacities = &exact.reduction.network.capacities()[part.links.clone()];
        let units: f64 = capacities.iter().copied().map(f64::from).sum();
        let sampling = SAMPLING.1 * part.classes.len() as f64 + SAMPLING.2 * units;
        let seconds = (worth * sampling + shared).min(most_seconds);
        let limit = Cost { seconds, bytes: MOST_BYTES };
        let solver = exact.solver(&part, limit, setup.stop)?;
        if !solver.cost.is_within(limit) {
            rest.push(part);
            continue;
        }
        let beyond = |worth: f64| (solver.cost.seconds - worth * sampling).max(0.0);
        shared = (shared - beyond(worth)).max(0.0);
        if beyond(WORTH) <= prompt_seconds {
            prompt_seconds -= beyond(WORTH);
            exact.solvers.push((part, solver));
        } else {
            rest.push(part.clone());
            reserve.push((part, solver));
        }
    }
    let prompt = exact.solvers.len();
    exact.solvers.extend(reserve);
    rest.sort_by_key(|part| part.links.start);
    Ok((prompt, rest))
}

impl<S: Estimator> ExactOrSampled<S> {
    /// `sampler` is called only if some part is not solved exactly.
    pub fn estimator(
        setup: Setup<ProductForm>,
        sampler: impl FnOnce(Setup<ProductForm>) -> Result<S>,
        options: Options,
    ) -> Result<Divided<Self>> {
        let mut exact = Exact::empty(setup, Dominated::Blameless)?;
        let (prompt, parts) = match options.exact {
            true => take_cheap_parts(&mut exact, setup)?,
            false => (0, exact.reduction.parts.clone()),
        };
        let rest = Rest::new(setup, exact.reduction.only(&parts)?, sampler)?;
        let summed = exact.classes(exact.unsolved());
        let mut pair = Pair::new((rest, exact), setup.wanted, setup.network.whole());
        pair.hand_over(summed);
        Ok(Divided { rule: Self { options, prompt, sampler: PhantomData }, pair })
    }

    /// Whether sampling has a doubt that no work will lift, while sums are still in reserve.
    fn is_stuck(pair: &Pair<Self>) -> bool {
        let is_lost = |estimate: &Estimate| estimate.doubt.is_some_and(|d| d.more.is_none());
        !pair.second.unsolved().is_empty()
            && !pair.first.is_piloting()
            && pair.first.finish().blocking.iter().any(is_lost)
    }

    /// Whether sampling has had its trial, and is forecast to be slower than the reserve is worth.
    fn needs_reserve(pair: &Pair<Self>, need: &Need) -> bool {
        let (exact, reserve) = (&pair.second, pair.second.unsolved());
        if reserve.is_empty() || need.aim.is_fixed() || pair.first.is_piloting() {
            return false;
        }
        let seconds: f64 = exact.solvers[reserve.clone()].iter().map(|s| s.1.cost.seconds).sum();
        let shortfall =
            exact.classes(reserve).iter().map(|&k| need.classes[k].shortfall()).fold(0.0, f64::max);
        let work = pair.first.finish().work;
        work >= (TRIAL.0 * seconds).min(TRIAL.1) && WORTH * work * (shortfall - 1.0) >= seconds
    }

    fn reason_for_sampling(&self, exact: &Exact) -> String {
        let solved = exact.classes(0..exact.unsolved().start).len();
        let sampled = exact.reduction.class_of.iter().flatten().count() - solved;
        match solved {
            _ if !self.options.exact => "Exact solving was turned off.".into(),
            0 => "An exact answer would take too long, so the network was sampled.".into(),
            solved => format!(
                "The network falls into independent parts. Those with {} were solved exactly; \
                 for those with the other {sampled} that would take too long, so they were sampled.",
                counted(solved, "class", "classes")
            ),
        }
    }
}

impl<S: Estimator> Rule for ExactOrSampled<S> {
    type First = Rest<S>;
    type Second = Exact;

    fn plan(&mut self, pair: &mut Pair<Self>, need: &Need) -> Result<Vec<Task<Self>>> {
        if pair.first.sampler.is_none() || Self::is_stuck(pair) || Self::needs_reserve(pair, need) {
            return pair.tasks([None, Some(*need)]);
        }
        let prompt = Some(pair.second.unsolved().start..self.prompt).filter(|s| !s.is_empty());
        Ok(prompt.map(Either::Second).into_iter().chain(pair.tasks([Some(*need), None])?).collect())
    }

    fn is_piloting(&self, pair: &Pair<Self>) -> bool {
        pair.first.is_piloting() || Self::is_stuck(pair)
    }

    fn finish(&self, pair: &Pair<Self>) -> Findings {
        let (exact, solved) = (pair.second.finish(), pair.second.unsolved().start);
        if pair.first.sampler.is_none() || solved == pair.second.reduction.parts.len() {
            return exact;
        }
        let mut all = pair.first.finish();
        pair.overlay(&mut all, &exact);
        all.explanation = format!("{} {}", self.reason_for_sampling(&pair.second), all.explanation);
        all.measures.push(("exact_parts", Measure::Single(solved as f64)));
        all
    }
}
