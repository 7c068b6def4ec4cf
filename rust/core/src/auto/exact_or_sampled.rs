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
use crate::stats::{Estimate, Tolerance};
use crate::{ProductForm, Result};

/// What exact sums are worth beside sampling. Times are in nominal seconds.
#[derive(Debug, Clone, Copy)]
struct Tuning {
    /// What sampling takes at the usual tolerance: to start,
    start_seconds: f64,
    /// for each class,
    class_seconds: f64,
    /// and for each unit of capacity.
    unit_seconds: f64,
    /// An answer with no error is worth this multiple of the time that sampling takes.
    worth: f64,
    /// A user who did not ask for exact sums should not run out of memory by them.
    most_bytes: f64,
    /// Sums that only a tight tolerance justifies are done at once up to this time. Longer sums are
    /// held in reserve.
    prompt_seconds: f64,
    /// Before the reserve is used, sampling gets this share of the time of its sums, for a forecast
    /// that can be believed,
    trial_share: f64,
    /// but no more than this, so that the trial ends before any class is given up.
    longest_trial: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            start_seconds: 0.025,
            class_seconds: 3e-4,
            unit_seconds: 2e-6,
            worth: 4.0,
            most_bytes: 1e9,
            prompt_seconds: 0.5,
            trial_share: 0.1,
            longest_trial: 1.0,
        }
    }
}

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
/// and the parts that are to be sampled.
fn take_cheap_parts(exact: &mut Exact, setup: Setup<ProductForm>) -> Result<(usize, Vec<Part>)> {
    let tuning = Tuning::default();
    // The time of sampling goes with the inverse square of the tolerance, which may be 0.
    let worth =
        tuning.worth * (Tolerance::USUAL.rtol / setup.rtol.max(f64::EPSILON)).powi(2).max(1.0);
    let most_seconds = exact::Options::default().max_seconds;
    // Sampling starts only once, so all parts draw on one allowance for that: small ones first.
    let mut shared = (worth * tuning.start_seconds).min(most_seconds);
    let (mut parts, mut rest) = (exact.reduction.parts.clone(), Vec::new());
    let (mut prompt_seconds, mut reserve) = (tuning.prompt_seconds, Vec::new());
    parts.sort_by_key(|part| part.classes.len());
    for part in parts {
        let capacities = &exact.reduction.network.capacities()[part.links.clone()];
        let units: f64 = capacities.iter().copied().map(f64::from).sum();
        let sampling =
            tuning.class_seconds * part.classes.len() as f64 + tuning.unit_seconds * units;
        let seconds = (worth * sampling + shared).min(most_seconds);
        let limit = Cost { seconds, bytes: tuning.most_bytes };
        let solver = exact.solver(&part, limit, setup.stop)?;
        if !solver.cost.is_within(limit) {
            rest.push(part);
            continue;
        }
        let beyond = |worth: f64| (solver.cost.seconds - worth * sampling).max(0.0);
        shared = (shared - beyond(worth)).max(0.0);
        if beyond(tuning.worth) <= prompt_seconds {
            prompt_seconds -= beyond(tuning.worth);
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
        setup.stop.log(|| {
            let (all, reserve) = (exact.reduction.parts.len(), exact.solvers.len() - prompt);
            format!(
                "Of {all} independent parts, {prompt} are solved exactly and {} are sampled, \
                 {reserve} of them with an exact sum in reserve.",
                parts.len()
            )
        });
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
        let (exact, reserve, tuning) = (&pair.second, pair.second.unsolved(), Tuning::default());
        if reserve.is_empty() || need.aim.is_fixed() || pair.first.is_piloting() {
            return false;
        }
        let seconds: f64 =
            exact.solvers[reserve.clone()].iter().map(|(_, solver)| solver.cost.seconds).sum();
        let shortfall =
            exact.classes(reserve).iter().map(|&k| need.classes[k].shortfall()).fold(0.0, f64::max);
        let work = pair.first.finish().work;
        work >= (tuning.trial_share * seconds).min(tuning.longest_trial)
            && tuning.worth * work * (shortfall - 1.0) >= seconds
    }

    fn reason_for_sampling(&self, exact: &Exact) -> String {
        let solved = exact.classes(0..exact.unsolved().start).len();
        let sampled = exact.reduction.class_of.iter().flatten().count() - solved;
        match self.options.exact {
            true => reason_for_sampling(solved, sampled),
            false => "Exact solving was turned off.".into(),
        }
    }
}

/// Given the numbers of classes that were solved exactly, and that were not.
pub fn reason_for_sampling(solved: usize, sampled: usize) -> String {
    match solved {
        0 => "An exact answer would take too long, so the network was sampled.".into(),
        solved => format!(
            "The network falls into independent parts. Those with {} were solved exactly; for \
             those with the other {sampled} that would take too long, so they were sampled.",
            counted(solved, "class", "classes")
        ),
    }
}

impl<S: Estimator> Rule for ExactOrSampled<S> {
    type First = Rest<S>;
    type Second = Exact;

    fn plan(&mut self, pair: &mut Pair<Self>, need: &Need) -> Result<Vec<Task<Self>>> {
        if pair.first.sampler.is_none() {
            return pair.tasks([None, Some(*need)]);
        }
        let is_stuck = Self::is_stuck(pair);
        if is_stuck || Self::needs_reserve(pair, need) {
            let why =
                if is_stuck { "has a doubt that no work will lift" } else { "would be slower" };
            need.stop.log(|| format!("Turning to the exact sums in reserve, as sampling {why}."));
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
