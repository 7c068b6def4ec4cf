//! Lassila and Virtamo's Gaussian importance sampling: draws straight into a widened blocking set.
//!
//! A normal curve is fitted to each class on the link at the blocking set's mode. The link's occupancy
//! is drawn within the blocking set, and the classes given that sum, then rounded. Classes off the link,
//! and those with too few calls for a normal curve, keep their twisted Poisson laws.

use super::block::Block;
use super::fit::Fit;
use super::normal;
use super::scheme::{Aim, Sampler, Scheme};
use crate::exact::units;
use crate::lanes::math::ROUNDER;
use crate::lanes::{Generator, Lanes, Vector, math, vectorised};
use crate::random::Stream;
use crate::stationary::blocking_sets::refusing;
use crate::stationary::draws::{Draws, Proposal};
use crate::stationary::modes::Mode;

/// Below so many calls, a Poisson law's tail is too heavy for the normal curve to stand in.
const FEWEST_CALLS: f64 = 2.0;
/// The most by which the log density may change across the blocking set's margin. At light load the
/// plain fit is so steep that nearly every draw would fall in the margin, and miss.
const STEEPEST: f64 = 1.5;
/// Tries for all lanes together, before those that are left go one by one.
const UNIFORM_TRIES: usize = 12;

/// A class that is drawn from its fit.
struct Fitted<'a> {
    proposal: Proposal<'a>,
    width: f32,
    fit: Fit,
    deviation: f32,
    /// The calls that each further unit on the link brings it.
    gain: f32,
    /// Its mean when the link is at the mode, as a whole number and the rest.
    centre: (i32, f32),
    /// Log likelihood ratios around the centre, each NaN until it is first needed.
    known: Vec<f64>,
    /// First its free normal draw, and then its calls.
    drawn: Lanes,
}

impl Fitted<'_> {
    /// The log of the twisted Poisson probability, over the normal mass that rounds to `calls`.
    fn ln_ratio(&mut self, calls: i32) -> f64 {
        let (table, fit, count) = (self.proposal.table, self.fit, f64::from(calls));
        let compute = || {
            let standard = |x: f64| (x - fit.mean) / fit.variance.sqrt();
            let ln_cell = normal::ln_between(standard(count - 0.5), standard(count + 0.5));
            count * table.law.ln_rate - libm::lgamma(count + 1.0) - table.ln_total - ln_cell
        };
        let index = (calls - self.centre.0 + self.known.len() as i32 / 2) as usize;
        let Some(known) = self.known.get_mut(index) else { return compute() };
        if known.is_nan() {
            *known = compute();
        }
        *known
    }
}

struct Normals<'a> {
    fitted: Vec<Fitted<'a>>,
    others: Vec<Proposal<'a>>,
    /// Of the units that the fitted classes take together.
    mean: f64,
    deviation: f64,
    /// Their units when each is at its centre.
    centre: f64,
    /// The widened blocking set, as units beyond those that the other classes leave spare.
    window: (f64, f64),
    /// The log probability of the window, for the spare units that were last met.
    last: (i32, f64),
    stream: Stream,
}

impl<'a> Normals<'a> {
    fn new(aim: &Aim<'a>, stream: Stream) -> Self {
        let (network, link) = (aim.twists.network(), aim.set.link);
        let width = |proposal: &Proposal| f64::from(units(network, proposal.class.index, link));
        let on_link =
            |proposal: &Proposal| network.is_carried(proposal.class.index) && width(proposal) > 0.0;
        let ln_loads = aim.proposals.iter().filter(|s| on_link(s)).map(|s| s.table.law.ln_rate);
        let ln_fewest = ln_loads.fold(f64::NEG_INFINITY, f64::max).min(FEWEST_CALLS.ln());
        let mut is_first = true;
        let (chosen, others): (Vec<Proposal>, Vec<Proposal>) =
            aim.proposals.iter().partition(|proposal| {
                let is_ample = proposal.table.law.ln_rate >= FEWEST_CALLS.ln();
                let is_large = on_link(proposal) && proposal.table.law.ln_rate >= ln_fewest;
                is_large && (std::mem::take(&mut is_first) || is_ample)
            });
        // The unit cube round any state of the blocking set must lie inside the widened blocking set.
        let margin = 0.5 * chosen.iter().map(width).sum::<f64>();
        let price = aim.mode.own.map_or(0.0, |own| own.price);
        let steepest = STEEPEST / margin.max(0.5);
        let fit_at = |proposal: &Proposal, price: f64| {
            Fit::new(
                proposal.table.law.ln_rate + price * width(proposal),
                proposal.table.law.ln_rate.exp(),
            )
        };
        let fit = |proposal: &Proposal| fit_at(proposal, price.clamp(-steepest, steepest));
        let sum = |term: &dyn Fn(&Proposal) -> f64| chosen.iter().map(|s| width(s) * term(s)).sum();
        let variance: f64 = sum(&|proposal| width(proposal) * fit(proposal).variance);
        let fitted = chosen.iter().map(|proposal| {
            let (fit, centre) = (fit(proposal), fit_at(proposal, 0.0).mean);
            Fitted {
                proposal: *proposal,
                width: width(proposal) as f32,
                fit,
                deviation: fit.variance.sqrt() as f32,
                gain: (fit.variance * width(proposal) / variance) as f32,
                centre: (centre.round() as i32, (centre - centre.round()) as f32),
                known: vec![f64::NAN; 16 + 10 * fit.variance.sqrt() as usize],
                drawn: Lanes::default(),
            }
        });
        Self {
            fitted: fitted.collect(),
            others,
            mean: sum(&|proposal| fit(proposal).mean),
            deviation: variance.sqrt(),
            centre: sum(&|proposal| fit_at(proposal, 0.0).mean),
            window: (1.0 - f64::from(aim.set.width) - margin, margin),
            last: (-1, 0.0),
            stream,
        }
    }

    fn standard_window(&self, spare: i32) -> (f64, f64) {
        let (origin, scale) = (f64::from(spare) - self.mean, self.deviation.recip());
        ((origin + self.window.0) * scale, (origin + self.window.1) * scale)
    }

    /// In each of the `lanes`, the units of the fitted classes beyond their centre.
    #[inline(always)]
    fn occupancies<V: Vector>(
        &mut self,
        spare: &Lanes,
        mut lanes: u32,
        generator: &mut Generator<V>,
    ) -> V {
        // Positions count from the window's start, and whole numbers are subtracted as such.
        let start_from =
            |origin: f64| (origin.round() as i32, (origin.round() - origin + self.window.0) as f32);
        let (from_mean, from_centre) = (start_from(self.mean), start_from(self.centre));
        let units = V::load(spare);
        let offset = units.sub(V::splat(from_mean.0)).to_f().add_f(V::splat_f(from_mean.1));
        let start = units.sub(V::splat(from_centre.0)).to_f().add_f(V::splat_f(from_centre.1));
        let length = V::splat_f((self.window.1 - self.window.0) as f32);
        let peak = V::splat(0).sub_f(offset).max(V::splat(0)).min(length);
        let twice_offset = peak.add_f(offset).add_f(offset);
        let curvature = V::splat_f((-0.5 / (self.deviation * self.deviation)) as f32);
        // Rejection from the uniform law serves most lanes at once, where the density is gentle.
        let mut position = V::splat(0);
        for _ in 0..UNIFORM_TRIES {
            let proposal = generator.uniform().mul_f(length);
            let fall = proposal.sub_f(peak).mul_f(proposal.add_f(twice_offset));
            let accepts = generator.uniform().less(math::exp(fall.mul_f(curvature)));
            position = V::select(accepts, proposal, position);
            lanes &= !V::bits(accepts);
            if lanes.count_ones() <= 1 {
                break;
            }
        }
        let mut excess = position.add_f(start).store();
        self.draw_apart(spare, lanes, &mut excess);
        V::load(&excess)
    }

    /// The same for lanes that are left over, one at a time.
    fn draw_apart(&mut self, spare: &Lanes, lanes: u32, excess: &mut Lanes) {
        for lane in set_bits(lanes) {
            let (low, high) = self.standard_window(spare.0[lane]);
            let standard = normal::between(low, high, &mut self.stream);
            let units = (self.mean - self.centre + standard * self.deviation) as f32;
            excess.0[lane] = units.to_bits() as i32;
        }
    }

    /// In each of the `lanes`, the log of the twisted law's probability over this sampler's.
    fn ln_ratios(&mut self, spare: &Lanes, lanes: u32) -> Lanes {
        let mut ln_ratios = Lanes::default();
        for lane in set_bits(lanes) {
            if self.last.0 != spare.0[lane] {
                let (low, high) = self.standard_window(spare.0[lane]);
                self.last = (spare.0[lane], normal::ln_between(low, high));
            }
            let classes = self.fitted.iter_mut().map(|class| class.ln_ratio(class.drawn.0[lane]));
            ln_ratios.0[lane] = ((classes.sum::<f64>() + self.last.1) as f32).to_bits() as i32;
        }
        ln_ratios
    }
}

fn set_bits(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

#[inline(always)]
fn weigh_on<V: Vector>(aim: &Aim, normals: &mut Normals, draws: &mut Draws, block: &mut Block) {
    let mut generator = draws.generator.load::<V>();
    for _ in 0..block.rounds {
        let mut least = draws.draw(&normals.others, &mut generator);
        let (allowed, left) = (V::bits(V::splat(-1).less(least)), draws.spare[aim.set.link]);
        if allowed == 0 {
            continue;
        }
        // Free draws, moved along their covariance with the sum until it has the value drawn,
        // follow the conditional law. That takes no matrix.
        let mut gap = normals.occupancies(&left, allowed, &mut generator);
        for class in &mut normals.fitted {
            let free = normal::standard(&mut generator).mul_f(V::splat_f(class.deviation));
            gap = gap.sub_f(free.mul_f(V::splat_f(class.width)));
            class.drawn = free.store();
        }
        for class in &mut normals.fitted {
            let moved = V::load(&class.drawn).add_f(gap.mul_f(V::splat_f(class.gain)));
            let rounded = moved.add_f(V::splat_f(class.centre.1)).add_f(V::splat_f(ROUNDER));
            let calls = rounded.sub(V::splat_f(ROUNDER)).add(V::splat(class.centre.0));
            least = least.min(calls).min(class.proposal.class.occupy(calls, &mut draws.spare));
            class.drawn = calls.store();
        }
        let spare = &draws.spare[..];
        let hit = V::splat(-1).less(V::select(aim.set.holds::<V>(spare), least, V::splat(-1)));
        if !V::any(hit) {
            continue;
        }
        let ln_ratio = V::load(&normals.ln_ratios(&left, V::bits(hit)));
        let weight = math::exp(ln_ratio.add_f(aim.ln_ratio(spare))).only(hit);
        for (index, &class) in aim.classes.iter().enumerate() {
            let blocking_links = refusing::<V>(aim.twists.network().route(class), spare);
            block.add(index, weight.div_f(blocking_links.max(V::splat(1)).to_f()));
        }
        block.add(aim.classes.len(), weight);
    }
    draws.generator = generator.store();
}

vectorised!(
    fn weigh(aim: &Aim, normals: &mut Normals, draws: &mut Draws, block: &mut Block) = weigh_on
);

#[derive(Default)]
pub struct Gaussian;

impl Scheme for Gaussian {
    const EXPLANATION: &'static str =
        "Importance sampling from normal laws, fitted at each link's most likely blocking state.";

    fn extra_cost(mode: &Mode) -> f64 {
        4e-7 + 6e-8 * mode.ln_calls.len() as f64
    }

    fn sampler(aim: Aim<'_>, mut draws: Draws, stream: Stream) -> Sampler<'_> {
        let mut normals = Normals::new(&aim, stream);
        Box::new(move |block| weigh(&aim, &mut normals, &mut draws, block))
    }
}
