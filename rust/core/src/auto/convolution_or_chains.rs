//! The sampler behind `auto`: inverse convolution where it works, and Markov chains elsewhere.

use super::division::{Divided, Pair, Rule, Task};
use super::gibbs_or_annealing::GibbsOrAnnealing;
use crate::run::{Estimator, Findings, Need, Setup};
use crate::stationary::convolution::{self, InverseConvolution};
use crate::stationary::model::Model;
use crate::{ProductForm, Result};

/// Inverse convolution is tried if the network allows this share of independent draws.
const ENOUGH_ALLOWED: f64 = 0.1;
/// And if its convolutions take no longer than so many sweeps, at a tolerance of 5%.
const SET_UP_SWEEPS: f64 = 20_000.0;
/// It keeps the classes that its first round shows to this relative error.
const PROMISING: f64 = 0.25;

#[derive(Clone, Copy)]
pub enum ConvolutionOrChains {
    Probing,
    Trying,
    /// With the reason why inverse convolution has fewer than all classes.
    Settled(&'static str),
}

impl ConvolutionOrChains {
    pub fn estimator(setup: Setup<ProductForm>) -> Result<Divided<Self>> {
        let model = Model::new(setup.network, setup.stop)?;
        let first = InverseConvolution::on(&model, setup.wanted, convolution::Options::default());
        let affordable =
            (SET_UP_SWEEPS * model.sweep_cost()).max(0.02) * (0.05 / setup.rtol).clamp(1.0, 10.0);
        let is_affordable = first.set_up_seconds().is_ok_and(|seconds| seconds < affordable);
        let both = (first, GibbsOrAnnealing::on(&model, setup)?);
        let mut pair = Pair::new(both, setup.wanted, setup.network.whole());
        let rule = match is_affordable {
            true => Self::Probing,
            false => {
                Self::settle(&mut pair, "The links are too large to convolve quickly", |_| true)
            }
        };
        Ok(Divided { rule, pair })
    }

    /// By class, whether to leave inverse convolution after its first round. Annealing a link
    /// serves all its classes, so those that are unfinished go too if their links need it anyway.
    fn better_by_chains(first: &InverseConvolution, need: &Need) -> Vec<bool> {
        let (Model { network, sets, .. }, blocking) = (&*first.model, first.finish().blocking);
        let is_poor = |class: usize| {
            let error = blocking[class].relative_error();
            need.classes[class].is_open() && (error.is_nan() || error > PROMISING)
        };
        let mut is_annealed = vec![false; network.links()];
        for class in (0..network.classes()).filter(|&class| is_poor(class)) {
            sets.likeliest_links(network, class).for_each(|link| is_annealed[link] = true);
        }
        let is_served = |class| sets.likeliest_links(network, class).all(|link| is_annealed[link]);
        (0..network.classes()).map(|k| need.classes[k].is_open() && is_served(k)).collect()
    }

    /// Hands the classes that `moves` names to the chains, for good.
    fn settle(pair: &mut Pair<Self>, reason: &'static str, moves: impl Fn(&usize) -> bool) -> Self {
        pair.hand_over((0..pair.owners[0].len()).filter(moves));
        pair.second.pair.owners[0].clone_from(&pair.owners[1]);
        Self::Settled(reason)
    }
}

impl Rule for ConvolutionOrChains {
    type First = InverseConvolution;
    type Second = Divided<GibbsOrAnnealing>;

    fn plan(&mut self, pair: &mut Pair<Self>, need: &Need) -> Result<Vec<Task<Self>>> {
        *self = match (*self, pair.first.allowed_share()) {
            (Self::Probing, Some(share)) if share < ENOUGH_ALLOWED => {
                Self::settle(pair, "Some link is nearly always full", |_| true)
            }
            (Self::Probing, Some(_)) => Self::Trying,
            (Self::Trying, _) if !pair.is_piloting() => {
                let moves = Self::better_by_chains(&pair.first, need);
                Self::settle(pair, "Links shield each other from blocking", |&class| moves[class])
            }
            (stage, _) => stage,
        };
        pair.plan(need)
    }

    fn finish(&self, pair: &Pair<Self>) -> Findings {
        let chains = GibbsOrAnnealing::account(&pair.second.pair);
        let explanation = match (self, pair.counts()) {
            (_, [_, 0]) => "The network is seldom full, so inverse convolution drew states \
                            straight from each link's blocking."
                .into(),
            (Self::Settled(reason), [0, _]) => {
                format!("{reason}, so classes were estimated by {chains}.")
            }
            (_, [most, rest]) => format!(
                "Inverse convolution served {most} classes. Other links shield those of the \
                 remaining {rest}, which were estimated by {chains}."
            ),
        };
        Findings { explanation, ..pair.finish() }
    }
}
