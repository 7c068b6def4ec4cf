//! What sets the methods apart that aim a law at each strip.

use super::block::Block;
use super::draws::{Draws, Source};
use super::exposure::Exposure;
use super::twists::{Twists, discount};
use crate::ProductForm;
use crate::Result;
use crate::lanes::{Lanes, Vector, math, vectorised};
use crate::random::Stream;
use crate::run::Setup;
use crate::stationary::modes::Mode;
use crate::stationary::strips::Strip;

/// Fills blocks with a weight for each class served, and then that of the strip itself. The unit
/// is the bound on the likelihood ratio in the strip.
pub type Sampler<'a> = Box<dyn FnMut(&mut Block) + 'a>;

pub trait Scheme: Sized + Send + Sync + 'static {
    const EXPLANATION: &'static str;
    /// Whether it samples every strip of a class, and so can rank them.
    const TELLS_BLAME: bool = true;

    fn new(twists: &Twists, setup: Setup<ProductForm>) -> Result<Self>;

    /// The strips whose samplers add up to the class's blocking.
    fn strips(twists: &Twists, class: usize) -> Vec<(usize, &Mode)> {
        twists.of_class(class).collect()
    }

    /// The nominal seconds of a round, beyond those of a plain draw.
    fn extra_cost(mode: &Mode) -> f64 {
        2e-8 + 3e-9 * mode.prices.len() as f64
    }

    /// The strips of the class, if some can have weights above the unit.
    fn exposures(&self, _class: usize) -> &[Exposure] {
        &[]
    }

    fn sampler(aim: Aim<'_>, draws: Draws, stream: Stream) -> Sampler<'_>;
}

/// A strip, the law centred on it, and the classes that it serves.
pub struct Aim<'a> {
    pub twists: &'a Twists,
    pub strip: Strip,
    pub mode: &'a Mode,
    pub classes: &'a [usize],
    pub sources: Vec<Source<'a>>,
}

impl Aim<'_> {
    /// The log likelihood ratio of each lane's state under the law.
    #[inline(always)]
    pub fn ln_ratio<V: Vector>(&self, spare: &[Lanes]) -> V {
        let at_centre = discount(V::splat(0), &self.twists.prices, spare);
        V::splat(0).sub_f(discount(at_centre, &self.mode.prices, spare))
    }

    #[inline(always)]
    pub fn is_in_strip<V: Vector>(&self, spare: &[Lanes]) -> V::Mask {
        V::load(&spare[self.strip.link]).less(V::splat(self.strip.width as i32))
    }

    #[inline(always)]
    pub fn blocks<V: Vector>(&self, class: usize, spare: &[Lanes]) -> V::Mask {
        self.twists.model.class(class).vacancies::<V>(spare).less(V::splat(1))
    }
}

#[inline(always)]
fn weigh_allowed_on<V: Vector>(
    twists: &Twists,
    sources: &[Source],
    draws: &mut Draws,
    block: &mut Block,
) {
    let mut generator = draws.generator.load::<V>();
    for _ in 0..block.rounds {
        let allowed = V::splat(-1).less(draws.draw(sources, &mut generator));
        let ln_ratio = V::splat(0).sub_f(discount(V::splat(0), &twists.prices, &draws.spare));
        block.add(0, math::exp(ln_ratio).only(allowed));
    }
    draws.generator = generator.store();
}

vectorised!(
    /// The sampler of the normalising constant, under the centre's law.
    pub fn weigh_allowed(twists: &Twists, sources: &[Source], draws: &mut Draws, block: &mut Block)
        = weigh_allowed_on
);
