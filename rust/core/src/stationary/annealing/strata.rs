//! A blocking set cut into strata by its numbers of wide calls, as in branch and bound (Land and
//! Doig, "An Automatic Method of Solving Discrete Programming Problems").
//!
//! Prices treat calls as a fluid. Where that has half a wide call, no loads make the set typical,
//! but some do for its states without the call, and others for those with it. The strata always
//! make up the whole set, and one is dropped only if it is proved empty.

use std::collections::BTreeMap;

use super::super::blocking_sets::BlockingSet;
use super::neighbours::distinct;
use super::prices::{Constraint, Offered, Priced, tilts, worth};
use crate::ProductForm;
use crate::exact::gcd;
use crate::logs::ln_add;
use crate::model::CountLaw;

/// Cuts that are tried for one stratum: by links' calls, and by single classes.
const MOST_CANDIDATES: (usize, usize) = (12, 6);

/// A blocking set with the links that its classes use, as linear constraints.
pub struct Relaxation {
    /// The numbers in the network of the classes on those links.
    classes: Vec<usize>,
    offered: Offered,
    /// The true laws, where `offered` has what other links let through.
    laws: Vec<CountLaw>,
    /// The capacity of each link, and last the set's least occupancy.
    constraints: Vec<Constraint>,
    /// The number of the set's own link among those.
    own: usize,
}

/// The states of the set that meet some cuts.
pub struct Part {
    cuts: Vec<Constraint>,
    pub priced: Priced,
}

/// How to sample a part, with classes numbered as in the network.
pub struct Proposal {
    /// By ascending class, the log factor on each load that changes or that a cut counts.
    pub tilts: Vec<(usize, f64)>,
    pub cuts: Vec<Constraint>,
    /// The log of the least factor by which those tilts favour a state of the part.
    pub ln_favour: f64,
    /// The most by which easing links raises the log odds that a call finds room.
    pub swing: f64,
    /// The updates that a call is meant to last, at most.
    pub turnover: f64,
}

/// The same constraint on whole numbers, without a common factor.
fn reduced(mut factors: Vec<(usize, i32)>, most: i32) -> Constraint {
    let unit = factors.iter().fold(0, |unit, pair| gcd(pair.1.unsigned_abs().into(), unit)).max(1);
    factors.iter_mut().for_each(|pair| pair.1 /= unit as i32);
    Constraint { factors, most: most.div_euclid(unit as i32) }
}

impl Relaxation {
    /// `passing` is the share of a class's calls that fit on its links other than those given.
    pub fn new(
        network: &ProductForm,
        set: &BlockingSet,
        passing: impl Fn(usize, &[usize]) -> f64,
    ) -> Self {
        let carried =
            |link| network.users(link).iter().filter(|user| network.is_carried(user.class));
        let hops = carried(set.link).flat_map(|user| network.route(user.class));
        let links = distinct(hops.map(|hop| hop.link).chain([set.link]));
        let users = links.iter().flat_map(|&link| carried(link));
        let classes = distinct(users.map(|user| user.class));
        let units = |link: usize, sign: i32| {
            let number = |class| classes.partition_point(|&other| other < class);
            carried(link).map(|user| (number(user.class), sign * user.units as i32)).collect()
        };
        let capacity = |link: usize| network.capacities()[link] as i32;
        let mut constraints: Vec<_> =
            links.iter().map(|&link| reduced(units(link, 1), capacity(link))).collect();
        constraints.push(reduced(units(set.link, -1), set.width as i32 - 1 - capacity(set.link)));

        let laws: Vec<CountLaw> = classes.iter().map(|&class| network.law(class)).collect();
        let thinned =
            classes.iter().zip(&laws).map(|(&k, law)| law.tilted(passing(k, &links).ln()));
        let thinned: Vec<CountLaw> = thinned.collect();
        // Weights only fall, or rise and then fall, so the least is at one end.
        let lightest = classes
            .iter()
            .zip(&thinned)
            .map(|(&k, law)| law.ln_weight(network.most_calls(k)).min(0.0));
        let offered = Offered { ln_lightest: lightest.sum::<f64>() - 1.0, laws: thinned };
        let own = links.partition_point(|&link| link < set.link);
        Self { classes, offered, laws, constraints, own }
    }

    fn all<'a>(&'a self, cuts: &'a [Constraint]) -> Vec<&'a Constraint> {
        self.constraints.iter().chain(cuts).collect()
    }

    fn part(&self, cuts: Vec<Constraint>, prices: Vec<f64>) -> Option<Part> {
        let mut priced = self.offered.price(&self.all(&cuts), prices)?;
        // Equal prices on the set and on its link's capacity cancel.
        let both = [self.own, self.constraints.len() - 1];
        let common = priced.prices[both[0]].min(priced.prices[both[1]]);
        both.iter().for_each(|&row| priced.prices[row] -= common);
        Some(Part { cuts, priced })
    }

    /// The whole set, unless it is empty.
    pub fn whole(&self) -> Option<Part> {
        self.part(Vec::new(), Vec::new())
    }

    /// Counts of calls that are fractions in the part, each rounded down as a cut. A link's calls
    /// are counted in multiples of each of its widths, since one class may stand in for another.
    fn candidates(&self, Priced { prices, calls, .. }: &Priced) -> Vec<Constraint> {
        let links = self.constraints.len() - 1;
        let (mut by_link, mut by_class) = (Vec::new(), BTreeMap::new());
        for (row, constraint) in self.constraints.iter().enumerate() {
            if prices[row] == 0.0 && row < links {
                continue;
            }
            let units = || constraint.factors.iter().map(|&(k, factor)| (k, factor.abs()));
            for width in distinct(units().map(|pair| pair.1)) {
                let wide = units().filter(|pair| pair.1 >= width);
                let at_stake = (prices[row] + 1e-3) * f64::from(width);
                by_link.push((wide.map(|(k, units)| (k, units / width)).collect(), at_stake));
            }
            for (class, width) in units() {
                *by_class.entry(class).or_insert(0.0) += (prices[row] + 1e-3) * f64::from(width);
            }
        }
        let by_class = by_class.into_iter().map(|(k, at_stake)| (vec![(k, 1)], at_stake)).collect();
        let mut chosen: Vec<Constraint> = Vec::new();
        for (counts, most) in [(by_link, MOST_CANDIDATES.0), (by_class, MOST_CANDIDATES.1)] {
            let rank = |(factors, at_stake): (Vec<(usize, i32)>, f64)| {
                let count = Constraint { factors, most: 0 };
                let value = count.value(calls);
                let off = (value - value.round()).abs();
                (off > 0.01).then_some((Constraint { most: value as i32, ..count }, off * at_stake))
            };
            let mut ranked: Vec<_> = counts.into_iter().filter_map(rank).collect();
            ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
            for (cut, _) in ranked.into_iter().take(most) {
                if !chosen.contains(&cut) {
                    chosen.push(cut);
                }
            }
        }
        chosen
    }

    /// The halves of the cut that lowers the part's bound most, and the log of their bounds' sum.
    pub fn split(&self, part: &Part) -> Option<(Vec<Part>, f64)> {
        let halves = |cut: Constraint| {
            let half =
                |cut| self.part([&part.cuts[..], &[cut]].concat(), part.priced.prices.clone());
            let halves: Vec<Part> = [cut.opposite(), cut].into_iter().filter_map(half).collect();
            let ln_bound =
                halves.iter().map(|half| half.priced.ln_bound).fold(f64::NEG_INFINITY, ln_add);
            (halves, ln_bound)
        };
        self.candidates(&part.priced).into_iter().map(halves).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Tilts towards the part. A link's price lowers the share of samples that count, and its
    /// capacity holds calls back anyway. So links get only as much of their prices as keeps each
    /// raised class's load within `turnover` times its calls.
    pub fn proposal(&self, part: &Part, turnover: f64) -> Proposal {
        let (constraints, links) = (self.all(&part.cuts), self.constraints.len() - 1);
        let (full, mut prices) = (&part.priced.prices, part.priced.prices.clone());
        prices[..links].fill(0.0);
        let mut is_needed = vec![false; self.classes.len()];
        let counted = constraints[links..].iter().flat_map(|constraint| &constraint.factors);
        counted.for_each(|&(class, _)| is_needed[class] = true);
        let mut own = tilts(self.classes.len(), &constraints, &prices);
        let mut dearest: Vec<usize> = (0..links).filter(|&link| full[link] > 0.0).collect();
        dearest.sort_by(|&a, &b| full[b].total_cmp(&full[a]));
        for link in dearest {
            let factors = &constraints[link].factors;
            let due = |&(k, units): &(usize, i32)| {
                let calls = part.priced.calls[k].max(1.0);
                let ln_most = (turnover * calls / self.laws[k].factor(calls - 1.0)).ln();
                (self.laws[k].ln_rate + own[k] - ln_most) / f64::from(units)
            };
            let needed = factors.iter().filter(|pair| is_needed[pair.0]).map(due);
            prices[link] = needed.fold(0.0, f64::max).min(full[link]);
            factors.iter().for_each(|&(k, units)| own[k] -= prices[link] * f64::from(units));
        }
        let eased = tilts(own.len(), &constraints[..links], &prices);
        let needed = eased.iter().zip(&is_needed).filter(|pair| *pair.1);
        let swing = needed.map(|pair| -pair.0).fold(0.0, f64::max);
        let changed = (0..own.len()).filter(|&class| is_needed[class] || own[class] != 0.0);
        let renumbered = |cut: &Constraint| Constraint {
            factors: cut.factors.iter().map(|&(k, factor)| (self.classes[k], factor)).collect(),
            most: cut.most,
        };
        Proposal {
            tilts: changed.map(|class| (self.classes[class], own[class])).collect(),
            cuts: part.cuts.iter().map(renumbered).collect(),
            ln_favour: -worth(&constraints, &prices),
            swing,
            turnover,
        }
    }
}
