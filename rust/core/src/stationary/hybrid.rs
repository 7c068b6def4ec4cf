//! The sampler behind `auto`: inverse convolution where it works, and annealing elsewhere.

use std::sync::Arc;

use super::annealed::Annealed;
use super::convolution::{self, InverseConvolution};
use super::model::Model;
use super::pair::{self, Pair};
use super::strips::Strips;
use crate::ProductForm;
use crate::Result;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Need, Setup, Stop};

/// Inverse convolution is tried if the network allows this share of independent draws.
const ENOUGH_ALLOWED: f64 = 0.1;
/// And if its convolutions take no longer than so many sweeps, at a tolerance of 5%.
const SET_UP_SWEEPS: f64 = 20_000.0;
/// It keeps the classes that its first round shows to this relative error.
const PROMISING: f64 = 0.25;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Probing,
    Trying,
    Settled,
}

pub struct Hybrid {
    model: Arc<Model>,
    pair: Pair<InverseConvolution, Annealed>,
    stage: Stage,
    /// Why inverse convolution has fewer than all classes.
    reason: &'static str,
}

impl Hybrid {
    pub fn new(setup: Setup<ProductForm>) -> Result<Self> {
        let model = Arc::new(Model::new(setup.network, setup.stop)?);
        let strips = Arc::new(Strips::new(setup.network));
        let first =
            InverseConvolution::on(&model, &strips, setup.wanted, convolution::Options::default());
        let affordable =
            (SET_UP_SWEEPS * model.sweep_cost()).max(0.02) * (0.05 / setup.rtol).clamp(1.0, 10.0);
        let is_affordable = first.set_up_seconds().is_ok_and(|seconds| seconds < affordable);
        let pair = Pair::new(first, Annealed::on(&model, &strips, setup)?, setup.wanted);
        let mut this = Self { model, pair, stage: Stage::Probing, reason: "" };
        if !is_affordable {
            this.settle("The links are too large to convolve quickly", |_| true);
        }
        Ok(this)
    }

    /// Hands the classes that `moves` names to annealing, for good.
    fn settle(&mut self, reason: &'static str, moves: impl Fn(usize) -> bool) {
        (0..self.model.classes.len())
            .filter(|&class| moves(class))
            .for_each(|class| self.pair.hand_over(class));
        self.pair.second.keep_only(&self.pair.owners[1]);
        (self.stage, self.reason) = (Stage::Settled, reason);
    }
}

impl Estimator for Hybrid {
    type Task = pair::Task<InverseConvolution, Annealed>;
    type Tally = pair::Tally<InverseConvolution, Annealed>;

    fn plan(&mut self, need: &Need) -> Result<Vec<Self::Task>> {
        match (self.stage, self.pair.first.allowed_share()) {
            (Stage::Probing, Some(share)) if share < ENOUGH_ALLOWED => {
                self.settle("Some link is nearly always full", |_| true);
            }
            (Stage::Probing, Some(_)) => self.stage = Stage::Trying,
            (Stage::Trying, _) if !self.pair.is_piloting() => {
                let blocking = self.pair.first.finish().blocking;
                let is_poor = |class: usize| {
                    let error = blocking[class].relative_error();
                    need.shortfall[class] > 1.0 && (error.is_nan() || error > PROMISING)
                };
                self.settle("Links shield each other from blocking", is_poor);
            }
            _ => {}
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
        let annealing = self.pair.second.account();
        let explanation = match self.pair.counts() {
            [_, 0] => "The network is seldom full, so inverse convolution drew states straight from each link's blocking.".into(),
            [0, _] => format!("{}, so classes were estimated by {annealing}.", self.reason),
            [most, rest] => format!(
                "Inverse convolution served {most} classes. Other links shield those of the remaining {rest}, \
                 which were estimated by {annealing}."
            ),
        };
        Findings { explanation, ..self.pair.finish(&self.model.network) }
    }
}
