//! The method `exact`: every part of the reduced network, by whichever sum is cheapest.

use std::ops::Range;
use std::sync::Arc;

use itertools::Itertools;
use rayon::prelude::*;
use serde::Deserialize;

use super::cost::{Answer, Cost};
use super::part::Solver;
use super::reduction::{Dominated, Part, Reduction, subnetwork};
use crate::random::Stream;
use crate::run::{Estimator, Figure, Figures, Findings, Measure, Need, Setup, Stop};
use crate::stats::Estimate;
use crate::{Error, Message, ProductForm, Result};

/// Parts that take less memory than this are solved side by side.
const SMALL_BYTES: f64 = 4e6;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// Bytes.
    pub max_memory: f64,
    /// Predicted CPU seconds.
    pub max_seconds: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self { max_memory: 2e9, max_seconds: 120.0 }
    }
}

impl Options {
    pub(crate) fn limit(&self) -> Result<Cost> {
        for (name, value) in [("max_memory", self.max_memory), ("max_seconds", self.max_seconds)] {
            if value.is_nan() || value <= 0.0 {
                return Err(Error::Input(format!("{name} must be positive, not {value}").into()));
            }
        }
        Ok(Cost { seconds: self.max_seconds, bytes: self.max_memory })
    }
}

pub struct Exact {
    original: Arc<ProductForm>,
    pub(crate) reduction: Reduction,
    pub(crate) solvers: Vec<(Part, Solver)>,
    /// For the first of the solvers.
    answers: Vec<Answer>,
    dominated: Dominated,
}

pub(crate) fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

impl Exact {
    pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<Self> {
        let limit = options.limit()?;
        let mut exact = Self::empty(setup, Dominated::Blameless)?;
        let Some(mut excess) = exact.take_all(limit, setup.stop)? else { return Ok(exact) };
        let mut bolder = Self::empty(setup, Dominated::All)?;
        if bolder.reduction.network.links() < exact.reduction.network.links() {
            let Some(remaining) = bolder.take_all(limit, setup.stop)? else { return Ok(bolder) };
            (exact, excess) = (bolder, remaining);
        }
        Err(exact.refusal(&excess.0, excess.1, limit))
    }

    /// With no part taken on yet.
    pub(crate) fn empty(setup: Setup<ProductForm>, dominated: Dominated) -> Result<Self> {
        Ok(Self {
            original: setup.network.clone(),
            reduction: Reduction::new(setup.network, setup.wanted, dominated, setup.stop)?,
            solvers: Vec::new(),
            answers: Vec::new(),
            dominated,
        })
    }

    /// The cheapest way found to solve a part, which may be past the limit.
    pub(crate) fn solver(&self, part: &Part, limit: Cost, stop: &Stop) -> Result<Solver> {
        stop.check()?;
        let (links, classes) =
            (part.links.clone().collect_vec(), part.classes.clone().collect_vec());
        let network = subnetwork(&self.reduction.network, &links, &classes)?;
        Solver::new(network, &self.reduction.wanted[part.classes.clone()], limit, stop)
    }

    /// The solvers that have not run.
    pub(crate) fn unsolved(&self) -> Range<usize> {
        self.answers.len()..self.solvers.len()
    }

    /// The classes of the original network that these solvers serve.
    pub(crate) fn classes(&self, solvers: Range<usize>) -> Vec<usize> {
        let (Reduction { network, class_of, .. }, solvers) =
            (&self.reduction, &self.solvers[solvers]);
        let mut is_served = vec![false; network.classes()];
        solvers.iter().for_each(|(part, _)| is_served[part.classes.clone()].fill(true));
        (0..class_of.len()).filter(|&k| class_of[k].is_some_and(|k| is_served[k])).collect()
    }

    /// Takes on every part, or gives the one that passes the limit and the cost up to there.
    fn take_all(&mut self, limit: Cost, stop: &Stop) -> Result<Option<(Part, Cost)>> {
        let mut spent = 0.0;
        for part in self.reduction.parts.clone() {
            let left = Cost { seconds: limit.seconds - spent, ..limit };
            let solver = self.solver(&part, left, stop)?;
            let cost = solver.cost;
            spent += cost.seconds;
            if !cost.is_within(left) {
                return Ok(Some((part, Cost { seconds: spent, ..cost })));
            }
            self.solvers.push((part, solver));
        }
        Ok(None)
    }

    fn refusal(&self, part: &Part, cost: Cost, limit: Cost) -> Error {
        let link = self.reduction.link_of.iter().position(|&l| l == Some(part.links.start));
        let start = format!("{}: the part of the network around ", cost.beyond(limit));
        Error::Method(Message::from(start).link(link.unwrap_or(0)).then(format!(
            " ({}) is too large or too closely knit. Use 'auto', which samples such parts",
            counted(part.links.len(), "link", "links"),
        )))
    }

    fn explanation(&self) -> String {
        if !self.unsolved().is_empty() {
            return "Stopped before the exact sums were done.".into();
        }
        let mut text = String::from("Solved exactly, with no sampling");
        if self.solvers.len() > 1 {
            text += &format!(", as {} independent parts", self.solvers.len());
        }
        if self.dominated == Dominated::All {
            text += "; links that refuse a call only when another link does are given no blame";
        }
        text + "."
    }
}

impl Estimator for Exact {
    type Task = Range<usize>;
    type Tally = Vec<Answer>;

    fn plan(&mut self, _: &Need) -> Result<Vec<Range<usize>>> {
        Ok(Vec::from_iter(Some(self.unsolved()).filter(|solvers| !solvers.is_empty())))
    }

    fn run(&self, solvers: &Range<usize>, _: Stream, stop: &Stop) -> Result<Vec<Answer>> {
        let is_small = |(_, solver): &(Part, Solver)| solver.cost.bytes < SMALL_BYTES;
        let mut answers = Vec::with_capacity(solvers.len());
        for batch in self.solvers[solvers.clone()].chunk_by(|a, b| is_small(a) && is_small(b)) {
            let solved = batch.par_iter().map(|(_, solver)| solver.solve(stop));
            answers.extend(solved.collect::<Result<Vec<_>>>()?);
        }
        Ok(answers)
    }

    fn merge(&mut self, _: &Range<usize>, answers: Vec<Answer>) {
        self.answers.extend(answers);
    }

    fn finish(&self) -> Findings {
        let network = &self.reduction.network;
        let mut blocking = vec![Estimate::UNKNOWN; network.classes()];
        let mut ln_refusal = vec![f64::NEG_INFINITY; network.hops().len()];
        let mut ln_time = vec![f64::NAN; network.classes()];
        for ((part, _), answer) in self.solvers.iter().zip(&self.answers) {
            ln_time[part.classes.clone()].copy_from_slice(&answer.ln_time_congestion);
            for (class, &ln_value) in part.classes.clone().zip(&answer.ln_blocking) {
                blocking[class] = Estimate::exact(ln_value);
            }
            let first_hop = network.hop_range(part.classes.start).start;
            ln_refusal[first_hop..][..answer.ln_refusal.len()].copy_from_slice(&answer.ln_refusal);
        }
        let figures = Figures::default()
            .with(Figure::LN_REFUSAL, ln_refusal)
            .with(Figure::LN_TIME_CONGESTION, ln_time);
        let reduced = Findings { blocking, figures, ..Findings::default() };
        let seconds = self.solvers.iter().map(|(_, solver)| solver.cost.seconds).sum();
        let bytes = self.solvers.iter().map(|(_, solver)| solver.cost.bytes).fold(0.0, f64::max);
        Findings {
            work: seconds,
            explanation: self.explanation(),
            measures: vec![
                ("exact_parts", Measure::Single(self.solvers.len() as f64)),
                ("predicted_seconds", Measure::Single(seconds)),
                ("predicted_memory", Measure::Single(bytes)),
            ],
            ..self.reduction.expand(&self.original, &reduced)
        }
    }
}
