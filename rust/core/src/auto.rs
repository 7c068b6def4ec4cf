//! The method `auto` under complete sharing: exact sums where they are cheap, and a sampler for
//! the rest.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::exact::{self, Answer, Cost, Dominated, Exact, Part, Reduction, counted};
use crate::random::Stream;
use crate::run::{Estimator, Findings, Need, Setup, Stop};
use crate::{Error, Network, Result};

/// Nominal seconds that sampling takes at `USUAL_RTOL`: to start, per class and per unit of
/// capacity.
const SAMPLING: (f64, f64, f64) = (0.02, 3e-4, 2e-6);
const USUAL_RTOL: f64 = 0.05;
/// An answer with no error is worth this multiple of the time, and `LEAST_SECONDS` in any case.
const WORTH: f64 = 4.0;
const LEAST_SECONDS: f64 = 0.3;
const MOST_BYTES: f64 = 1e9;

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

/// A task or a tally of one side or the other.
#[derive(Serialize, Deserialize)]
pub enum Side<E, S> {
    Exact(E),
    Sampled(S),
}

pub struct Auto<S> {
    original: Arc<Network>,
    options: Options,
    exact: Exact,
    rest: Rest,
    sampler: Option<S>,
}

/// The parts that are left to the sampler, which sees them as one network.
struct Rest {
    parts: Vec<Part>,
    network: Arc<Network>,
    /// Per original class and link, its number there.
    class_of: Vec<Option<usize>>,
    link_of: Vec<Option<usize>>,
}

/// Has `exact` take on the cheap parts, and returns the others.
fn take_cheap_parts(exact: &mut Exact, setup: Setup) -> Result<Vec<Part>> {
    let worth = WORTH * (USUAL_RTOL / setup.rtol).powi(2).clamp(1.0, 1e12);
    let most_seconds = exact::Options::default().max_seconds;
    // Sampling starts only once, so all parts draw on one allowance for that: small ones first.
    let mut shared = (worth * SAMPLING.0).clamp(LEAST_SECONDS, most_seconds);
    let (mut parts, mut rest) = (exact.reduction.parts.clone(), Vec::new());
    parts.sort_by_key(|part| part.classes.len());
    for part in parts {
        let capacities = &exact.reduction.network.capacities()[part.links.clone()];
        let units: f64 = capacities.iter().copied().map(f64::from).sum();
        let own = worth * (SAMPLING.1 * part.classes.len() as f64 + SAMPLING.2 * units);
        let limit = Cost { seconds: (own + shared).min(most_seconds), bytes: MOST_BYTES };
        let cost = exact.take(&part, limit, setup.stop)?;
        if cost.is_within(limit) {
            shared = (shared - (cost.seconds - own).max(0.0)).max(0.0);
        } else {
            rest.push(part);
        }
    }
    rest.sort_by_key(|part| part.links.start);
    Ok(rest)
}

impl Rest {
    fn new(reduction: &Reduction, parts: Vec<Part>) -> Result<Self> {
        let compose = |first: &[Option<usize>], order: Vec<usize>| {
            first.iter().map(|reduced| order.binary_search(&(*reduced)?).ok()).collect()
        };
        let classes = parts.iter().flat_map(|part| part.classes.clone()).collect();
        let links = parts.iter().flat_map(|part| part.links.clone()).collect();
        Ok(Self {
            network: Arc::new(reduction.extract(&parts)?),
            class_of: compose(&reduction.class_of, classes),
            link_of: compose(&reduction.link_of, links),
            parts,
        })
    }

    /// Per class here, the values of the original classes that it stands for, combined.
    fn gather<T: Copy + Default>(&self, values: &[T], combine: fn(T, T) -> T) -> Vec<T> {
        let mut gathered = vec![T::default(); self.network.classes()];
        for (class, &value) in self.class_of.iter().zip(values) {
            class.iter().for_each(|&class| gathered[class] = combine(gathered[class], value));
        }
        gathered
    }

    /// A diagnostic per class or link here, as one per original class or link.
    fn scatter(&self, name: &str, values: Vec<f64>) -> Vec<f64> {
        let (classes, links) = (self.network.classes(), self.network.links());
        let places = match values.len() {
            1 => return values,
            count if count == links && (count != classes || name.contains("link")) => &self.link_of,
            count if count == classes => &self.class_of,
            _ => return values,
        };
        places.iter().map(|place| place.map_or(f64::NAN, |place| values[place])).collect()
    }

    /// The text with each `class #3` and `link #7` numbered as in the original network.
    fn renumber(&self, text: &str) -> String {
        let mut pieces = text.split('#');
        let mut renumbered = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let places = if renumbered.ends_with("link ") { &self.link_of } else { &self.class_of };
            let after = piece.trim_start_matches(|c: char| c.is_ascii_digit());
            let number = piece[..piece.len() - after.len()].parse().ok();
            renumbered += &match places.iter().position(|&p| p.is_some() && p == number) {
                Some(original) => format!("#{original}{after}"),
                None => format!("#{piece}"),
            };
        }
        renumbered
    }

    fn renumber_error(&self, error: Error) -> Error {
        match error {
            Error::Input(text) => Error::Input(self.renumber(&text)),
            Error::Method(text) => Error::Method(self.renumber(&text)),
            Error::Stopped => Error::Stopped,
        }
    }
}

impl<S: Estimator> Auto<S> {
    /// `sampler` is called only if some part is not solved exactly.
    pub fn new(
        setup: Setup,
        options: Options,
        sampler: impl FnOnce(Setup) -> Result<S>,
    ) -> Result<Self> {
        let mut exact = Exact::empty(setup, Dominated::Blameless)?;
        let parts = if options.exact {
            take_cheap_parts(&mut exact, setup)?
        } else {
            exact.reduction.parts.clone()
        };
        let rest = Rest::new(&exact.reduction, parts)?;
        let wanted = rest.gather(setup.wanted, |a, b| a || b);
        let setup_of_rest = Setup { network: &rest.network, wanted: &wanted, ..setup };
        let sampler = (!rest.parts.is_empty()).then(|| sampler(setup_of_rest)).transpose();
        let sampler = sampler.map_err(|error| rest.renumber_error(error))?;
        Ok(Self { original: setup.network.clone(), options, exact, rest, sampler })
    }

    fn reason_for_sampling(&self) -> String {
        if !self.options.exact {
            return "Exact solving was turned off.".into();
        }
        let count = |places: &[Option<usize>]| places.iter().flatten().count();
        let sampled = count(&self.rest.class_of);
        match count(&self.exact.reduction.class_of) - sampled {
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
    type Task = Side<(), S::Task>;
    type Tally = Side<Vec<Answer>, S::Tally>;

    fn plan(&mut self, need: &Need) -> Result<Vec<Self::Task>> {
        let mut tasks: Vec<_> = self.exact.plan(need)?.into_iter().map(Side::Exact).collect();
        if let Some(sampler) = &mut self.sampler {
            let shortfall = &self.rest.gather(need.shortfall, f64::max);
            let planned = sampler.plan(&Need { shortfall, ..*need });
            let planned = planned.map_err(|error| self.rest.renumber_error(error))?;
            tasks.extend(planned.into_iter().map(Side::Sampled));
        }
        Ok(tasks)
    }

    fn run(&self, task: &Self::Task, stream: Stream, stop: &Stop) -> Result<Self::Tally> {
        match (task, &self.sampler) {
            (Side::Sampled(task), Some(sampler)) => {
                let tally = sampler.run(task, stream, stop);
                tally.map(Side::Sampled).map_err(|error| self.rest.renumber_error(error))
            }
            _ => self.exact.run(&(), stream, stop).map(Side::Exact),
        }
    }

    fn merge(&mut self, task: &Self::Task, tally: Self::Tally) {
        match (task, tally, &mut self.sampler) {
            (Side::Sampled(task), Side::Sampled(tally), Some(sampler)) => {
                sampler.merge(task, tally)
            }
            (_, Side::Exact(answers), _) => self.exact.merge(&(), answers),
            _ => {}
        }
    }

    fn is_piloting(&self) -> bool {
        self.sampler.as_ref().is_some_and(S::is_piloting)
    }

    fn finish(&self) -> Findings {
        let Some(sampler) = &self.sampler else { return self.exact.finish() };
        let (sampled, rest, reduction) = (sampler.finish(), &self.rest, &self.exact.reduction);
        let (mut blocking, mut ln_refusal) = self.exact.reduced_findings();
        let classes = rest.parts.iter().flat_map(|part| part.classes.clone());
        classes.zip(sampled.blocking).for_each(|(class, estimate)| blocking[class] = estimate);
        let hops = rest.parts.iter().flat_map(|part| reduction.hops(part));
        hops.zip(sampled.ln_refusal.iter().flatten()).for_each(|(hop, &ln)| ln_refusal[hop] = ln);
        let whole = reduction.expand(&self.original, &blocking, &ln_refusal);

        let shares = self.original.arrival_shares();
        let ln_share = rest.gather(&shares, |a, b| a + b).iter().sum::<f64>().ln();
        let diagnostics = sampled.diagnostics.into_iter();
        let diagnostics = diagnostics.map(|(name, values)| (name, rest.scatter(name, values)));
        let exact_parts = (reduction.parts.len() - rest.parts.len()) as f64;
        let how = rest.renumber(&sampled.explanation);
        Findings {
            blocking: whole.blocking,
            ln_refusal: sampled.ln_refusal.and(whole.ln_refusal),
            ln_overall_stderr: sampled.ln_overall_stderr.map(|ln| ln + ln_share),
            explanation: format!("{} {how}", self.reason_for_sampling()),
            diagnostics: diagnostics.chain([("exact_parts", vec![exact_parts])]).collect(),
            ..sampled
        }
    }
}
