//! The sampler behind `auto`: inverse convolution where it works, and Markov chains elsewhere.

use super::division::{Divided, Pair, Rule, Task};
use super::gibbs_or_annealing::GibbsOrAnnealing;
use crate::run::{Estimator, Findings, Need, Setup, Stop};
use crate::stationary::convolution::{self, InverseConvolution};
use crate::stationary::model::Model;
use crate::stats::Tolerance;
use crate::{ProductForm, Result};

/// When inverse convolution is tried, and which classes it keeps.
#[derive(Debug, Clone, Copy)]
struct Tuning {
    /// The share of independent draws that the network must allow. The other draws are wasted.
    least_allowed_share: f64,
    /// The convolutions may take as long as this many Gibbs sweeps at the usual tolerance, which is
    /// about what the chains would need for the whole answer.
    set_up_sweeps: f64,
    /// A tighter tolerance repays longer convolutions, up to this factor.
    most_set_up_stretch: f64,
    /// A class stays if the first round shows it to this relative error. A larger error means that
    /// other links shield its own, and the draws seldom count.
    promising_error: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            least_allowed_share: 0.1,
            set_up_sweeps: 20_000.0,
            most_set_up_stretch: 10.0,
            promising_error: 0.25,
        }
    }
}

/// The phases, in the order in which they come.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ConvolutionOrChains {
    /// A few independent draws measure the share that the network allows.
    Probing,
    /// Inverse convolution makes its first round.
    Trying,
    /// The classes are divided for good.
    Settled(Obstacle),
}

/// Why inverse convolution may have fewer than all classes.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum Obstacle {
    #[error("The links are too large to convolve quickly")]
    LargeLinks,
    #[error("Some link is nearly always full")]
    FullLink,
    #[error("Links shield each other from blocking")]
    Shielding,
}

impl ConvolutionOrChains {
    pub fn estimator(setup: Setup<ProductForm>) -> Result<Divided<Self>> {
        let model = Model::new(setup.network, setup.stop)?;
        let first = InverseConvolution::on(&model, setup.wanted, convolution::Options::default());
        let tuning = Tuning::default();
        let affordable = tuning.set_up_sweeps
            * model.sweep_cost()
            * (Tolerance::USUAL.rtol / setup.rtol).clamp(1.0, tuning.most_set_up_stretch);
        let is_affordable = first.set_up_seconds().is_ok_and(|seconds| seconds < affordable);
        let both = (first, GibbsOrAnnealing::on(&model, setup)?);
        let mut pair = Pair::new(both, setup.wanted, setup.network.whole());
        let rule = if is_affordable { Self::Probing } else { Self::Settled(Obstacle::LargeLinks) };
        if !is_affordable {
            Self::hand_over(&mut pair, Obstacle::LargeLinks, |_| true, setup.stop);
        }
        Ok(Divided { rule, pair })
    }

    /// The next phase, given the probe's share of allowed draws and whether a first round is due.
    fn next(self, allowed_share: Option<f64>, is_piloting: bool) -> Self {
        match (self, allowed_share) {
            (Self::Probing, Some(share)) if share < Tuning::default().least_allowed_share => {
                Self::Settled(Obstacle::FullLink)
            }
            (Self::Probing, Some(_)) => Self::Trying,
            (Self::Trying, _) if !is_piloting => Self::Settled(Obstacle::Shielding),
            (phase, _) => phase,
        }
    }

    /// By class, whether to leave inverse convolution after its first round. Annealing a link
    /// serves all its classes, so an open class also leaves if its links are annealed anyway.
    fn better_by_chains(first: &InverseConvolution, need: &Need) -> Vec<bool> {
        let (Model { network, sets, .. }, blocking) = (&*first.model, first.finish().blocking);
        let is_poor = |class: usize| {
            let error = blocking[class].relative_error();
            need.classes[class].is_open()
                && (error.is_nan() || error > Tuning::default().promising_error)
        };
        let mut is_annealed = vec![false; network.links()];
        for class in (0..network.classes()).filter(|&class| is_poor(class)) {
            sets.likeliest_links(network, class).for_each(|link| is_annealed[link] = true);
        }
        let is_served = |class| sets.likeliest_links(network, class).all(|link| is_annealed[link]);
        (0..network.classes()).map(|k| need.classes[k].is_open() && is_served(k)).collect()
    }

    /// Hands the classes that `moves` names to the chains, for good.
    fn hand_over(
        pair: &mut Pair<Self>,
        why: Obstacle,
        moves: impl Fn(&usize) -> bool,
        stop: &Stop,
    ) {
        pair.hand_over((0..pair.owners[0].len()).filter(moves));
        pair.second.pair.owners[0].clone_from(&pair.owners[1]);
        stop.log(|| match pair.counts() {
            [kept, 0] => format!("Inverse convolution keeps all {kept} classes."),
            [kept, moved] => {
                format!(
                    "{why}: {moved} classes go to Markov chains, and {kept} to inverse convolution."
                )
            }
        });
    }
}

impl Rule for ConvolutionOrChains {
    type First = InverseConvolution;
    type Second = Divided<GibbsOrAnnealing>;

    fn plan(&mut self, pair: &mut Pair<Self>, need: &Need) -> Result<Vec<Task<Self>>> {
        let next = self.next(pair.first.allowed_share(), pair.is_piloting());
        match next {
            _ if next == *self => {}
            Self::Settled(why @ Obstacle::Shielding) => {
                let moves = Self::better_by_chains(&pair.first, need);
                Self::hand_over(pair, why, |&class| moves[class], need.stop);
            }
            Self::Settled(why) => Self::hand_over(pair, why, |_| true, need.stop),
            Self::Probing | Self::Trying => need.stop.log(|| {
                let share = pair.first.allowed_share().unwrap_or(0.0);
                format!(
                    "Trying inverse convolution, as a share of {share:.2} of independent draws fit."
                )
            }),
        }
        *self = next;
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
                "Inverse convolution served {most} classes. The other {rest} have \
                 links that shield each other, and were estimated by {chains}."
            ),
        };
        Findings { explanation, ..pair.finish() }
    }
}

#[cfg(test)]
mod tests {
    use super::ConvolutionOrChains::{Probing, Settled, Trying};
    use super::Obstacle::{FullLink, LargeLinks, Shielding};

    #[test]
    fn each_phase_has_its_next() {
        let table = [
            (Probing, None, true, Probing),
            (Probing, Some(0.01), true, Settled(FullLink)),
            (Probing, Some(0.9), true, Trying),
            (Trying, Some(0.9), true, Trying),
            (Trying, Some(0.9), false, Settled(Shielding)),
            (Settled(LargeLinks), Some(0.9), false, Settled(LargeLinks)),
        ];
        for (phase, allowed_share, is_piloting, expected) in table {
            assert_eq!(phase.next(allowed_share, is_piloting), expected, "after {phase:?}");
        }
    }
}
