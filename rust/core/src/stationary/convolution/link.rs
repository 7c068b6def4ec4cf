//! One link's occupancy, convolved class by class, so that it can be taken apart again.

use crate::Result;
use crate::lanes::Lookup;
use crate::logs::ln_sum;
use crate::model::sources::saddle;
use crate::model::{CountLaw, User};
use crate::run::Stop;
use crate::stationary::alias;
use crate::stationary::blocking_sets::BlockingSet;
use crate::stationary::model::Model;

/// Logs of the shares of a class's largest weight at which its law is cut off: usually, and
/// where a blocking set is so improbable that the tails could make it up.
const LN_CUTS: [f64; 2] = [-60.0, -700.0];
/// A blocking set of less probability than this, even when tilted, calls for the second cut.
const IMPROBABLE: f64 = 1e-12;
/// Single precision drops what is smaller, so that no product is subnormal.
const SMALLEST: f64 = 1e-18;
/// The widest spread of occupancies that a search takes in vector lanes.
pub const WIDEST_WINDOW: usize = 256;

/// A law on consecutive numbers from `least` up.
#[derive(Debug, Clone, Default)]
pub struct Masses<T> {
    pub least: usize,
    pub masses: Vec<T>,
}

impl Masses<f64> {
    pub fn at(&self, number: usize) -> f64 {
        number.checked_sub(self.least).and_then(|i| self.masses.get(i)).map_or(0.0, |&mass| mass)
    }

    /// The part from the first mass of at least `floor` to the last.
    pub fn above(&self, floor: f64) -> Self {
        let first = self.masses.iter().position(|&mass| mass >= floor).unwrap_or(0);
        let end = self.masses.iter().rposition(|&mass| mass >= floor).map_or(0, |last| last + 1);
        Self { least: self.least + first, masses: self.masses[first..end].to_vec() }
    }
}

/// A class on the link. Its laws are tilted, which changes nothing given the link's occupancy
/// but keeps the probabilities that matter in range.
#[derive(Debug)]
pub struct Member {
    /// Its place in the model.
    pub place: usize,
    pub width: usize,
    pub calls: Masses<f64>,
    /// The bulk of `calls`, in single precision.
    pub bulk: Masses<f32>,
    /// The occupancy due to this class and all before it.
    pub occupancy: Masses<f64>,
}

/// A blocking set's probability with all other links unlimited, and the law of the occupancy in it.
#[derive(Debug)]
pub struct Target {
    pub ln_mass: f64,
    pub least: usize,
    pub columns: Lookup,
}

#[derive(Debug)]
pub struct Link {
    pub members: Vec<Member>,
    /// Each member's `occupancy` in single precision, with zeros on both sides.
    singles: Vec<i32>,
    capacity: usize,
    pub tilt: f64,
    pub targets: Vec<Target>,
    /// Every link that a member uses.
    pub touched: Vec<usize>,
}

/// The tilt at which the link is full on average, given that no class passes its largest count.
fn tilt_to_fill(model: &Model, link: usize) -> f64 {
    let network = &model.network;
    let users = network.users(link).iter().filter(|user| network.is_carried(user.class));
    let describe = |user: &User| {
        (f64::from(user.units), network.law(user.class), f64::from(network.most_calls(user.class)))
    };
    let classes: Vec<_> = users.map(describe).collect();
    let mean = |tilt: f64| {
        classes
            .iter()
            .map(|(width, law, most)| width * law.tilted(tilt * width).mean().min(*most))
            .sum()
    };
    let full = f64::min(f64::from(network.capacities()[link]), mean(f64::INFINITY)) * 0.999;
    let mut low = saddle(&network.offered(link), full);
    if mean(low) < 0.99 * full {
        let mut high = classes
            .iter()
            .map(|&(width, law, most)| saddle(&[(1, law)], most) / width)
            .fold(low, f64::max);
        for _ in 0..40 {
            let middle = (low + high) / 2.0;
            *(if mean(middle) < full { &mut low } else { &mut high }) = middle;
        }
    }
    low
}

/// The law up to `most` calls, cut off at `ln_cut`, and the log of its total weight.
fn truncated(law: CountLaw, most: u32, ln_cut: f64) -> (Masses<f64>, f64) {
    // A Pascal law that is tilted far enough falls and then rises again, so all of it is kept.
    let cut = if law.mean().is_finite() { ln_cut.exp() } else { 0.0 };
    let (rate, mode) = (law.ln_rate.exp(), law.mode(most));
    let step = |calls: u32| rate * law.factor(f64::from(calls - 1)) / f64::from(calls);
    let side = |ratios: &mut dyn Iterator<Item = f64>| -> Vec<f64> {
        let running = ratios.scan(1.0, |mass, ratio| {
            *mass *= ratio;
            Some(*mass)
        });
        running.take_while(|&mass| mass > cut).collect()
    };
    let mut masses = side(&mut (1..=mode).rev().map(|calls| step(calls).recip()));
    let least = mode as usize - masses.len();
    masses.reverse();
    masses.push(1.0);
    masses.extend(side(&mut (mode + 1..=most).map(step)));
    let sum: f64 = masses.iter().sum();
    masses.iter_mut().for_each(|mass| *mass /= sum);
    (Masses { least, masses }, law.ln_weight(mode) + sum.ln())
}

fn convolve(
    before: &Masses<f64>,
    calls: &Masses<f64>,
    width: usize,
    capacity: usize,
    stop: &Stop,
) -> Result<Masses<f64>> {
    let least = before.least + calls.least * width;
    let span = before.masses.len() + (calls.masses.len() - 1) * width;
    let mut masses = vec![0.0; span.min((capacity + 1).saturating_sub(least))];
    for (more, mass) in calls.masses.iter().enumerate() {
        stop.check()?;
        let shifted = masses.iter_mut().skip(more * width);
        shifted.zip(&before.masses).for_each(|(sum, earlier)| *sum += mass * earlier);
    }
    Ok(Masses { least, masses })
}

pub fn single(mass: f64) -> f32 {
    if mass < SMALLEST { 0.0 } else { mass as f32 }
}

impl Link {
    /// The bytes that [`Self::new`] takes, and its multiplications, at most.
    pub fn forecast(model: &Model, link: usize) -> (f64, f64) {
        let network = &model.network;
        let capacity = f64::from(network.capacities()[link]) + 1.0;
        let users = network.users(link).iter().filter(|user| network.is_carried(user.class));
        let members = users.count() as f64;
        let each = capacity / members.max(1.0);
        let is_bursty = network.users(link).iter().any(|user| network.law(user.class).shape > 0.0);
        let spread = if is_bursty { capacity } else { CountLaw::from(each.ln()).reach() - each };
        let widest =
            network.users(link).iter().map(|user| f64::from(user.units)).fold(1.0, f64::max);
        let span = capacity.min(30.0 * (capacity * widest).sqrt());
        (members * (12.0 * capacity + 1500.0), members * span * capacity.min(2.0 * spread))
    }

    pub fn new(model: &Model, link: usize, sets: &[BlockingSet], stop: &Stop) -> Result<Self> {
        let network = &model.network;
        let capacity = network.capacities()[link] as usize;
        let tilt = tilt_to_fill(model, link);
        let mut users = network.users(link).to_vec();
        users.retain(|user| network.is_carried(user.class));
        let law = |user: &User| network.law(user.class).tilted(tilt * f64::from(user.units));
        // The first member takes what is left without a search, so it should have the most calls.
        users.sort_by(|a, b| law(b).mean().total_cmp(&law(a).mean()));

        let (mut members, mut targets) = (Vec::new(), Vec::new());
        for ln_cut in LN_CUTS {
            members.clear();
            let (mut occupancy, mut ln_gain) = (Masses { least: 0, masses: vec![1.0] }, 0.0);
            for user in &users {
                let (calls, ln_total) =
                    truncated(law(user), network.most_calls(user.class), ln_cut);
                ln_gain += ln_total - model.class(user.class).table.ln_total;
                let width = user.units as usize;
                occupancy =
                    convolve(&occupancy, &calls, width, capacity, stop)?.above(ln_cut.exp());
                let bulk = calls.above(SMALLEST);
                let bulk = Masses {
                    least: bulk.least,
                    masses: bulk.masses.into_iter().map(single).collect(),
                };
                members.push(Member {
                    place: model.places[user.class],
                    width,
                    calls,
                    bulk,
                    occupancy: occupancy.clone(),
                });
            }
            let lowest = |set: &BlockingSet| (capacity + 1).saturating_sub(set.width as usize);
            targets = sets
                .iter()
                .map(|set| Target::new(&occupancy, lowest(set), tilt, ln_gain))
                .collect();
            // Untilted, a blocking set's mass lies at its lowest occupancies, so those must be accurate.
            let is_sound = |set: &BlockingSet| {
                let step = members.iter().map(|member| member.width).min().unwrap_or(1);
                let edge = lowest(set)..(lowest(set) + step).min(capacity + 1);
                set.ln_bound == f64::NEG_INFINITY
                    || edge.map(|n| occupancy.at(n)).sum::<f64>() > IMPROBABLE
            };
            if sets.iter().all(is_sound) {
                break;
            }
        }

        let mut touched: Vec<usize> =
            users.iter().flat_map(|u| network.route(u.class)).map(|hop| hop.link).collect();
        touched.sort_unstable();
        touched.dedup();
        let mut this = Self { members, singles: Vec::new(), capacity, tilt, targets, touched };
        this.singles = vec![0; this.origin(this.members.len())];
        for (number, member) in this.members.iter().enumerate() {
            let start = this.origin(number) + member.occupancy.least;
            for (word, &mass) in this.singles[start..].iter_mut().zip(&member.occupancy.masses) {
                *word = single(mass).to_bits() as i32;
            }
        }
        Ok(this)
    }

    /// Where occupancy 0 of this member lies in `singles`.
    #[inline(always)]
    fn origin(&self, member: usize) -> usize {
        let padding = Lookup::padded(self.capacity + 1).min(WIDEST_WINDOW);
        padding + member * (padding + self.capacity + 1)
    }

    /// So many of a member's occupancy probabilities, from one that may be a little negative.
    #[inline(always)]
    pub fn window(&self, member: usize, from: isize, length: usize) -> &[i32] {
        &self.singles[self.origin(member).wrapping_add_signed(from)..][..length]
    }
}

impl Target {
    fn new(occupancy: &Masses<f64>, lowest: usize, tilt: f64, ln_gain: f64) -> Self {
        let least = lowest.max(occupancy.least);
        let untilted = |n: usize| occupancy.at(n).ln() - tilt * n as f64;
        let ln_masses: Vec<f64> =
            (least..occupancy.least + occupancy.masses.len()).map(untilted).collect();
        let ln_total = ln_sum(ln_masses.iter().copied());
        let mut columns = vec![0; Lookup::padded(ln_masses.len())];
        if ln_total.is_finite() {
            alias::fill(
                &mut columns,
                &ln_masses.iter().map(|ln| (ln - ln_total).exp()).collect::<Vec<_>>(),
            );
        }
        Self { ln_mass: ln_total + ln_gain, least, columns: Lookup::new(&columns) }
    }
}
