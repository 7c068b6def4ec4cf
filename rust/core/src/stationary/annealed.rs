//! The Gibbs filter for classes that are often blocked, and annealing for the rest.

use std::sync::Arc;

use super::annealing::Annealing;
use super::gibbs::{self, Gibbs};
use super::model::Model;
use super::pair::{self, Pair};
use super::strata::GROUPS;
use super::strips::Strips;
use crate::ProductForm;
use crate::Result;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Need, Setup, Stop};
use crate::stats::Z95;

/// The filter's first round must show a class to this relative error, or it cannot be costed.
const GLIMPSED: f64 = 0.3;
/// A link's annealing runs reach a relative variance of 1 in about so many passes of all lanes.
const PASSES_FOR_UNIT_VARIANCE: f64 = 3.0;
/// And take at least so many, with the pilot.
const LEAST_PASSES: f64 = 400.0;

pub struct Annealed {
    model: Arc<Model>,
    strips: Arc<Strips>,
    pair: Pair<Gibbs, Annealing>,
    rtol: f64,
    is_divided: bool,
}

impl Annealed {
    pub fn new(setup: Setup<ProductForm>) -> Result<Self> {
        let model = Arc::new(Model::new(setup.network, setup.stop)?);
        Self::on(&model, &Arc::new(Strips::new(setup.network)), setup)
    }

    pub fn on(model: &Arc<Model>, strips: &Arc<Strips>, setup: Setup<ProductForm>) -> Result<Self> {
        let gibbs = Gibbs::on(model, strips, setup, gibbs::Options::default())?;
        let pair = Pair::new(gibbs, Annealing::new(model, strips, setup.rtol), setup.wanted);
        Ok(Self {
            model: model.clone(),
            strips: strips.clone(),
            pair,
            rtol: setup.rtol,
            is_divided: false,
        })
    }

    /// Before any work, narrows it to these classes.
    pub fn keep_only(&mut self, wanted: &[bool]) {
        self.pair.owners[0] = wanted.to_vec();
    }

    /// Sweeps serve all classes at once, and a run one link. The classes that would take the
    /// most sweeps are annealed, as many as makes the forecast of all the work least.
    fn divide(&mut self) {
        let (network, gibbs) = (&self.model.network, &self.pair.first);
        let Some(mixing) = gibbs.mixing() else { return };
        let variance = (self.rtol.clamp(1e-3, 0.2) / Z95).powi(2);
        let sweeping = |class: usize| {
            let estimate = gibbs.estimate(class);
            let error = estimate.relative_error();
            let more = estimate.doubt.and_then(|doubt| doubt.more).unwrap_or(0.0);
            let factor =
                if error < GLIMPSED { more.max(error * error / variance) } else { f64::INFINITY };
            (class, (factor - 1.0).max(0.0) * gibbs.measured_seconds())
        };
        let mut costs: Vec<(usize, f64)> =
            (0..network.classes()).filter(|&k| self.pair.owners[0][k]).map(sweeping).collect();
        costs.sort_by(|a, b| b.1.total_cmp(&a.1));

        let passes = LEAST_PASSES.max(PASSES_FOR_UNIT_VARIANCE / variance);
        let mut annealing = (GROUPS * (4 + mixing.warm_up / 3)) as f64 * self.model.sweep_cost();
        let mut is_counted = vec![false; network.links()];
        let mut best = (costs.first().map_or(0.0, |first| first.1), 0);
        for (number, &(class, _)) in costs.iter().enumerate() {
            let strips = || self.strips.of_class(network, class).map(|strip| self.strips[strip]);
            let ln_top = strips().map(|strip| strip.ln_bound).fold(f64::NEG_INFINITY, f64::max);
            for strip in strips().filter(|strip| strip.ln_bound > ln_top - 3.0) {
                if !std::mem::replace(&mut is_counted[strip.link], true) {
                    let updates = network
                        .users(strip.link)
                        .iter()
                        .map(|user| self.model.update_cost(user.class));
                    annealing += 2.0 * passes * updates.sum::<f64>();
                }
            }
            let total = annealing + costs.get(number + 1).map_or(0.0, |next| next.1);
            if total < best.0 {
                best = (total, number + 1);
            }
        }
        // If the chains do not mix, no run from them could be trusted either.
        let moved = if mixing.has_mixed { best.1 } else { 0 };
        costs[..moved].iter().for_each(|&(class, _)| self.pair.hand_over(class));
        self.pair.second.take_on(&self.pair.owners[1], mixing, self.pair.first.warm_chains());
        self.is_divided = true;
    }

    /// How the classes were estimated, to follow "by".
    pub fn account(&self) -> String {
        match self.pair.counts() {
            [_, 0] => "Gibbs sampling, as blocking is common enough to see directly".into(),
            [0, _] => "annealing, as blocking is too rare to see directly".into(),
            [common, rare] => format!(
                "Gibbs sampling for the {common} most often blocked, and annealing for the {rare} \
                 whose blocking is too rare to see quickly"
            ),
        }
    }
}

impl Estimator for Annealed {
    type Task = pair::Task<Gibbs, Annealing>;
    type Tally = pair::Tally<Gibbs, Annealing>;

    fn plan(&mut self, need: &Need) -> Result<Vec<Self::Task>> {
        if !self.is_divided && !self.pair.is_piloting() {
            self.divide();
        }
        self.pair.plan(need)
    }

    fn run(&self, task: &Self::Task, stream: Stream, stop: &Stop) -> Result<Self::Tally> {
        self.pair.run(task, stream, stop)
    }

    fn merge(&mut self, task: &Self::Task, tally: Self::Tally) {
        self.pair.merge(task, tally);
    }

    fn is_piloting(&self) -> bool {
        self.pair.is_piloting()
    }

    fn finish(&self) -> Findings {
        let explanation = format!("Classes were estimated by {}.", self.account());
        Findings { explanation, ..self.pair.finish(&self.model.network) }
    }
}
