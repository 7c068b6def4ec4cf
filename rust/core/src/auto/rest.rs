//! The parts that are left to the sampler, which sees them as one network.

use std::sync::Arc;

use crate::exact::Reduction;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Need, Setup, Status, Stop};
use crate::stats::Overall;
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

    /// Per class here, the status of the neediest original class that it stands for.
    fn gather(&self, original: &[Status]) -> Vec<Status> {
        let mut gathered = vec![Status::Unwanted; self.parts.network.classes()];
        for (class, &status) in self.parts.class_of.iter().zip(original) {
            class.iter().for_each(|&class| gathered[class] = gathered[class].neediest(status));
        }
        gathered
    }

    /// The error with its classes and links numbered as in the original network.
    fn renumber_error(&self, error: Error) -> Error {
        let original = |places: &[Option<usize>], number: usize| {
            places.iter().position(|&place| place == Some(number)).unwrap_or(number)
        };
        let Reduction { class_of, link_of, .. } = &self.parts;
        error.renumbered(|class| original(class_of, class), |link| original(link_of, link))
    }
}

impl<S: Estimator> Estimator for Rest<S> {
    type Task = S::Task;
    type Tally = S::Tally;

    fn plan(&mut self, need: &Need) -> Result<Vec<S::Task>> {
        let need = Need { classes: &self.gather(need.classes), ..*need };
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
        let ln_shares = self.original.overall_shares().map(|shares| {
            let here = shares.iter().zip(&self.parts.class_of).filter(|(_, class)| class.is_some());
            here.map(|(share, _)| share).sum::<f64>().ln()
        });
        Findings {
            ln_overall_stderr: own.ln_overall_stderr.map(|ln| ln + ln_shares.calls),
            overall: own.overall.map(|both| Overall::from_fn(|by| both[by].scaled(ln_shares[by]))),
            samples: own.samples,
            work: own.work,
            explanation: own.explanation,
            ..all
        }
    }
}
