//! The method `auto` under complete sharing: exact sums where they are cheap, and a sampler for
//! the rest.
//!
//! A sum that takes long yields nothing if it is stopped, and sampling may well be done sooner.
//! So such a part is sampled first, and its sum is held in reserve.

mod rest;

use std::ops::Range;
use std::sync::Arc;

use serde::Deserialize;

use self::rest::Rest;
use crate::exact::{self, Answer, Cost, Dominated, Exact, Part, counted};
use crate::random::Stream;
use crate::run::{Either, Estimator, Findings, Measure, Need, Setup, Stop};
use crate::stats::Estimate;
use crate::{Error, ProductForm, Result};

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

pub struct Auto<S> {
    original: Arc<ProductForm>,
    options: Options,
    exact: Exact,
    /// How many of the exact solvers run at once. The others are in reserve.
    prompt: usize,
    rest: Rest,
    sampler: Option<S>,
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

impl<S: Estimator> Auto<S> {
    /// `sampler` is called only if some part is not solved exactly.
    pub fn new(
        setup: Setup<ProductForm>,
        options: Options,
        sampler: impl FnOnce(Setup<ProductForm>) -> Result<S>,
    ) -> Result<Self> {
        let mut exact = Exact::empty(setup, Dominated::Blameless)?;
        let (prompt, parts) = if options.exact {
            take_cheap_parts(&mut exact, setup)?
        } else {
            (0, exact.reduction.parts.clone())
        };
        let rest = Rest::new(&exact.reduction, parts)?;
        let wanted = rest.gather(setup.wanted, |a, b| a || b);
        let setup_of_rest = Setup { network: &rest.network, wanted: &wanted, ..setup };
        let sampler = (!rest.parts.is_empty()).then(|| sampler(setup_of_rest)).transpose();
        let sampler = sampler.map_err(|error| rest.renumber_error(error))?;
        Ok(Self { original: setup.network.clone(), options, exact, prompt, rest, sampler })
    }

    /// Whether sampling has given up on a class while sums are still in reserve.
    fn is_stuck(&self, sampler: &S) -> bool {
        let is_lost = |estimate: &Estimate| estimate.doubt.is_some_and(|d| d.more.is_none());
        !self.exact.unsolved().is_empty()
            && !sampler.is_piloting()
            && sampler.finish().blocking.iter().any(is_lost)
    }

    /// Whether sampling has had its trial, and is forecast to be slower than the reserve is worth.
    fn needs_reserve(&self, sampler: &S, need: &Need) -> bool {
        let reserve = &self.exact.solvers[self.exact.unsolved()];
        if reserve.is_empty() || need.target.is_some() || sampler.is_piloting() {
            return false;
        }
        let seconds: f64 = reserve.iter().map(|(_, solver)| solver.cost.seconds).sum();
        let mut is_held = vec![false; self.exact.reduction.network.classes()];
        reserve.iter().for_each(|(part, _)| is_held[part.classes.clone()].fill(true));
        let classes = self.exact.reduction.class_of.iter().zip(need.shortfall);
        let held = classes.filter(|(class, _)| class.is_some_and(|class| is_held[class]));
        let shortfall = held.fold(0.0, |worst: f64, (_, &shortfall)| worst.max(shortfall));
        let work = sampler.finish().work;
        work >= (TRIAL.0 * seconds).min(TRIAL.1) && WORTH * work * (shortfall - 1.0) >= seconds
    }

    fn reason_for_sampling(&self) -> String {
        if !self.options.exact {
            return "Exact solving was turned off.".into();
        }
        let reduction = &self.exact.reduction;
        let (blocking, _) = self.exact.reduced_findings();
        let classes = reduction.class_of.iter().flatten();
        let solved = classes.clone().filter(|&&class| blocking[class].is_exact).count();
        let sampled = classes.count() - solved;
        match solved {
            0 => "An exact answer would take too long, so the network was sampled.".into(),
            solved => format!(
                "The network falls into independent parts. Those with {} were solved exactly; \
                 for those with the other {sampled} that would take too long, so they were sampled.",
                counted(solved, "class", "classes")
            ),
        }
    }
}

impl<S: Estimator> Estimator for Auto<S> {
    type Task = Either<Range<usize>, S::Task>;
    type Tally = Either<Vec<Answer>, S::Tally>;

    fn plan(&mut self, need: &Need) -> Result<Vec<Self::Task>> {
        let is_time = |sampler| self.is_stuck(sampler) || self.needs_reserve(sampler, need);
        if self.sampler.as_ref().is_none_or(is_time) {
            return Ok(self.exact.plan(need)?.into_iter().map(Either::First).collect());
        }
        let prompt = Some(self.exact.unsolved().start..self.prompt).filter(|s| !s.is_empty());
        let mut tasks = Vec::from_iter(prompt.map(Either::First));
        if let Some(sampler) = &mut self.sampler {
            let shortfall = &self.rest.gather(need.shortfall, f64::max);
            let planned = sampler.plan(&Need { shortfall, ..*need });
            let planned = planned.map_err(|error| self.rest.renumber_error(error))?;
            tasks.extend(planned.into_iter().map(Either::Second));
        }
        Ok(tasks)
    }

    fn run(&self, task: &Self::Task, stream: Stream, stop: &Stop) -> Result<Self::Tally> {
        match (task, &self.sampler) {
            (Either::Second(task), Some(sampler)) => {
                let tally = sampler.run(task, stream, stop);
                tally.map(Either::Second).map_err(|error| self.rest.renumber_error(error))
            }
            (Either::First(solvers), _) => self.exact.run(solvers, stream, stop).map(Either::First),
            (Either::Second(_), None) => {
                Err(Error::Input("the work is for another network".into()))
            }
        }
    }

    fn merge(&mut self, task: &Self::Task, tally: Self::Tally) {
        match (task, tally, &mut self.sampler) {
            (Either::Second(task), Either::Second(tally), Some(sampler)) => {
                sampler.merge(task, tally)
            }
            (Either::First(solvers), Either::First(answers), _) => {
                self.exact.merge(solvers, answers)
            }
            _ => {}
        }
    }

    fn is_piloting(&self) -> bool {
        self.sampler.as_ref().is_some_and(|sampler| sampler.is_piloting() || self.is_stuck(sampler))
    }

    fn finish(&self) -> Findings {
        let exact_parts = self.exact.unsolved().start;
        let is_all_exact = exact_parts == self.exact.reduction.parts.len();
        let Some(sampler) = self.sampler.as_ref().filter(|_| !is_all_exact) else {
            return self.exact.finish();
        };
        let (sampled, rest, reduction) = (sampler.finish(), &self.rest, &self.exact.reduction);
        let (mut blocking, mut ln_refusal) = self.exact.reduced_findings();
        let mut estimates = sampled.blocking.into_iter();
        let mut refusals = sampled.ln_refusal.iter().flatten();
        for part in &rest.parts {
            let estimates = part.classes.clone().zip(&mut estimates);
            let refusals = reduction.hops(part).zip(&mut refusals);
            let is_open = !blocking[part.classes.start].is_exact;
            estimates.filter(|_| is_open).for_each(|(class, estimate)| blocking[class] = estimate);
            refusals.filter(|_| is_open).for_each(|(hop, &ln)| ln_refusal[hop] = ln);
        }
        let whole = reduction.expand(&self.original, &blocking, &ln_refusal);

        let shares = self.original.arrival_shares();
        let ln_share = rest.gather(&shares, |a, b| a + b).iter().sum::<f64>().ln();
        let measures = sampled.measures.into_iter();
        let measures = measures.map(|(name, values)| (name, rest.scatter(values)));
        let how = rest.renumber(&sampled.explanation);
        Findings {
            blocking: whole.blocking,
            ln_refusal: sampled.ln_refusal.and(whole.ln_refusal),
            ln_overall_stderr: sampled.ln_overall_stderr.map(|ln| ln + ln_share),
            explanation: format!("{} {how}", self.reason_for_sampling()),
            measures: measures
                .chain([("exact_parts", Measure::Single(exact_parts as f64))])
                .collect(),
            ..sampled
        }
    }
}
