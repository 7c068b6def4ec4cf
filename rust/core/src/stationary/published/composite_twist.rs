//! Lassila and Virtamo's composite twist: a mixture with a law for each link of the route.
//!
//! Each law has a part in the mixture in proportion to its bound, so no weight passes the sum of
//! the bounds. The laws are sampled apart, and a draw serves every class that has the blocking set.

use std::collections::BTreeMap;

use super::block::Block;
use super::scheme::{Aim, Sampler, Scheme};
use super::twists::discount;
use crate::lanes::{Lanes, Vector, math, vectorised};
use crate::random::Stream;
use crate::stationary::draws::Draws;
use crate::stationary::modes::Mode;

#[derive(Default)]
pub struct CompositeTwist;

/// The laws that the classes of one blocking set mix.
struct Mixtures<'a> {
    laws: Vec<&'a Mode>,
    /// Each law's part in the mixture's density, over the true density.
    densities: Vec<Lanes>,
    /// For each class, the numbers of its laws.
    of_class: Vec<Vec<usize>>,
}

impl Scheme for CompositeTwist {
    const EXPLANATION: &'static str =
        "Importance sampling from a mixture of twisted loads, one for each link of the route.";

    fn sampler(aim: Aim<'_>, mut draws: Draws, _: Stream) -> Sampler<'_> {
        let laws_of = |&class: &usize| aim.twists.of_class(class);
        let by_set: BTreeMap<_, _> = aim.classes.iter().flat_map(laws_of).collect();
        let (sets, laws): (Vec<_>, Vec<_>) = by_set.into_iter().unzip();
        let number = |(set, _)| sets.partition_point(|&other| other < set);
        let of_class = aim.classes.iter().map(|k| laws_of(k).map(number).collect()).collect();
        let mut mixtures =
            Mixtures { densities: vec![Lanes::default(); laws.len()], laws, of_class };
        Box::new(move |block| weigh(&aim, &mut mixtures, &mut draws, block))
    }
}

#[inline(always)]
fn weigh_on<V: Vector>(aim: &Aim, mixtures: &mut Mixtures, draws: &mut Draws, block: &mut Block) {
    let mut generator = draws.generator.load::<V>();
    for _ in 0..block.rounds {
        let allowed = V::splat(-1).less(draws.draw(&aim.proposals, &mut generator));
        if !V::any(allowed) {
            continue;
        }
        let (spare, unit) = (&draws.spare[..], V::splat_f(1.0).only(allowed));
        let at_centre = discount(V::splat(0), &aim.twists.prices, spare);
        let mut own = unit;
        for (law, density) in mixtures.laws.iter().zip(&mut mixtures.densities) {
            let value = math::exp(discount(at_centre, &law.prices, spare));
            *density = value.store();
            if std::ptr::eq(*law, aim.mode) {
                own = value;
            }
        }
        for (index, (&class, laws)) in aim.classes.iter().zip(&mixtures.of_class).enumerate() {
            let mut density = V::splat(0);
            for &law in laws {
                density = density.add_f(V::load(&mixtures.densities[law]));
            }
            block.add(index, unit.only(aim.blocks::<V>(class, spare)).div_f(density));
        }
        block.add(aim.classes.len(), unit.only(aim.set.holds::<V>(spare)).div_f(own));
    }
    draws.generator = generator.store();
}

vectorised!(
    fn weigh(aim: &Aim, mixtures: &mut Mixtures, draws: &mut Draws, block: &mut Block) = weigh_on
);
