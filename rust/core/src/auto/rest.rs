//! The parts that are left to the sampler, which sees them as one network.

use std::sync::Arc;

use crate::exact::Reduction;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Measure, Need, Setup, Stop};
use crate::{Error, ProductForm, Result};

/// A sampler of some parts of a reduced network, as an estimator of the original one.
pub struct Rest<S> {
    original: Arc<ProductForm>,
    parts: Reduction,
    /// None if there are no such parts.
    pub sampler: Option<S>,
}

impl<S> Rest<S> {
    pub fn new(
        setup: Setup<ProductForm>,
        parts: Reduction,
        sampler: impl FnOnce(Setup<ProductForm>) -> Result<S>,
    ) -> Result<Self> {
        let mut rest = Self { original: setup.network.clone(), parts, sampler: None };
        let Reduction { network, wanted, .. } = &rest.parts;
        let made = (network.classes() > 0).then(|| sampler(Setup { network, wanted, ..setup }));
        rest.sampler = made.transpose().map_err(|error| rest.renumber_error(error))?;
        Ok(rest)
    }

    /// Per class here, the values of the original classes that it stands for, combined.
    fn gather(&self, values: &[f64], combine: fn(f64, f64) -> f64) -> Vec<f64> {
        let mut gathered = vec![0.0; self.parts.network.classes()];
        for (class, &value) in self.parts.class_of.iter().zip(values) {
            class.iter().for_each(|&class| gathered[class] = combine(gathered[class], value));
        }
        gathered
    }

    /// A measure of the classes or links here, as one of the original classes or links.
    fn scatter(&self, measure: Measure) -> Measure {
        let spread = |places: &[Option<usize>], values: Vec<f64>| {
            places.iter().map(|place| place.map_or(f64::NAN, |place| values[place])).collect()
        };
        match measure {
            Measure::Single(_) => measure,
            Measure::PerClass(values) => Measure::PerClass(spread(&self.parts.class_of, values)),
            Measure::PerLink(values) => Measure::PerLink(spread(&self.parts.link_of, values)),
        }
    }

    /// The text with each `class #3` and `link #7` numbered as in the original network.
    fn renumber(&self, text: &str) -> String {
        let Reduction { class_of, link_of, .. } = &self.parts;
        let mut pieces = text.split('#');
        let mut renumbered = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let places = if renumbered.ends_with("link ") { link_of } else { class_of };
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

impl<S: Estimator> Estimator for Rest<S> {
    type Task = S::Task;
    type Tally = S::Tally;

    fn plan(&mut self, need: &Need) -> Result<Vec<S::Task>> {
        let need = Need { shortfall: &self.gather(need.shortfall, f64::max), ..*need };
        let tasks = self.sampler.as_mut().map_or(Ok(Vec::new()), |sampler| sampler.plan(&need));
        tasks.map_err(|error| self.renumber_error(error))
    }

    fn run(&self, task: &S::Task, stream: Stream, stop: &Stop) -> Result<S::Tally> {
        let foreign = || Error::Input("the work is for another network".into());
        let tally = self.sampler.as_ref().ok_or_else(foreign)?.run(task, stream, stop);
        tally.map_err(|error| self.renumber_error(error))
    }

    fn merge(&mut self, task: &S::Task, tally: S::Tally) {
        if let Some(sampler) = &mut self.sampler {
            sampler.merge(task, tally);
        }
    }

    fn is_piloting(&self) -> bool {
        self.sampler.as_ref().is_some_and(S::is_piloting)
    }

    fn finish(&self) -> Findings {
        let own = self.sampler.as_ref().map(S::finish).unwrap_or_default();
        let all = self.parts.expand(&self.original, &own);
        let ln_share =
            |shares: Vec<f64>| self.gather(&shares, |a, b| a + b).iter().sum::<f64>().ln();
        let ln_shares = self.original.overall_shares().map(ln_share);
        let measures = own.measures.into_iter().map(|(name, values)| (name, self.scatter(values)));
        Findings {
            ln_overall_stderr: own.ln_overall_stderr.map(|ln| ln + ln_shares[0]),
            overall: own
                .overall
                .map(|both| [0, 1].map(|which| both[which].scaled(ln_shares[which]))),
            samples: own.samples,
            work: own.work,
            explanation: self.renumber(&own.explanation),
            measures: measures.collect(),
            ..all
        }
    }
}
