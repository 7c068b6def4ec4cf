//! What sets the methods apart that aim a law at each blocking set.

use super::block::Block;
use super::exposure::Exposure;
use super::twists::{Twists, discount};
use crate::Result;
use crate::lanes::{Lanes, Vector, math, vectorised};
use crate::random::Stream;
use crate::run::Stop;
use crate::stationary::blocking_sets::BlockingSet;
use crate::stationary::draws::{Draws, Proposal};
use crate::stationary::modes::Mode;

/// Fills blocks with a weight for each class served, and then that of the blocking set itself. The unit
/// is the bound on the likelihood ratio in the blocking set.
pub type Sampler<'a> = Box<dyn FnMut(&mut Block) + 'a>;

pub trait Scheme: Default + Send + Sync + 'static {
    const EXPLANATION: &'static str;
    /// Whether it samples every blocking set of a class, and so can rank them.
    const TELLS_BLAME: bool = true;

    fn new(_: &Twists, _: &Stop) -> Result<Self> {
        Ok(Self::default())
    }

    /// The blocking sets whose samplers add up to the class's blocking.
    fn sets(twists: &Twists, class: usize) -> Vec<(usize, &Mode)> {
        twists.of_class(class).collect()
    }

    /// The nominal seconds of a round, beyond those of a plain draw.
    fn extra_cost(mode: &Mode) -> f64 {
        2e-8 + 3e-9 * mode.prices.len() as f64
    }

    /// The blocking sets of the class, if some can have weights above the unit.
    fn exposures(&self, _class: usize) -> &[Exposure] {
        &[]
    }

    fn sampler(aim: Aim<'_>, draws: Draws, stream: Stream) -> Sampler<'_>;
}

/// A blocking set, the law centred on it, and the classes that it serves.
pub struct Aim<'a> {
    pub twists: &'a Twists,
    pub set: BlockingSet,
    pub mode: &'a Mode,
    pub classes: &'a [usize],
    pub proposals: Vec<Proposal<'a>>,
}

impl Aim<'_> {
    /// The log likelihood ratio of each lane's state under the law.
    #[inline(always)]
    pub fn ln_ratio<V: Vector>(&self, spare: &[Lanes]) -> V {
        let at_centre = discount(V::splat(0), &self.twists.prices, spare);
        V::splat(0).sub_f(discount(at_centre, &self.mode.prices, spare))
    }

    #[inline(always)]
    pub fn blocks<V: Vector>(&self, class: usize, spare: &[Lanes]) -> V::Mask {
        self.twists.model.class(class).vacancies::<V>(spare).less(V::splat(1))
    }
}

#[inline(always)]
fn weigh_allowed_on<V: Vector>(
    twists: &Twists,
    proposals: &[Proposal],
    draws: &mut Draws,
    block: &mut Block,
) {
    let mut generator = draws.generator.load::<V>();
    for _ in 0..block.rounds {
        let allowed = V::splat(-1).less(draws.draw(proposals, &mut generator));
        let ln_ratio = V::splat(0).sub_f(discount(V::splat(0), &twists.prices, &draws.spare));
        block.add(0, math::exp(ln_ratio).only(allowed));
    }
    draws.generator = generator.store();
}

vectorised!(
    /// The sampler of the normalising constant, under the centre's law.
    pub fn weigh_allowed(twists: &Twists, proposals: &[Proposal], draws: &mut Draws, block: &mut Block)
        = weigh_allowed_on
);
