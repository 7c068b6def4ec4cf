//! Blocking as a sum over strata, its error, and where more samples do most good.
//!
//! Strata share random inputs, so their errors are not independent. Every sample therefore belongs
//! to one of [`GROUPS`] groups that share nothing, and errors are measured between groups.

use serde::{Deserialize, Serialize};

use crate::run::Need;
use crate::stats::Estimate;

pub const GROUPS: usize = 64;
/// A stratum with fewer batches than this cannot measure its own variance.
pub const ENOUGH_BATCHES: u64 = 32;
/// A stratum grows by between these factors in a round, if at all.
const GROWTH: (f64, f64) = (1.15, 10.0);
/// Rounds aim this far past the tolerance, since variances are only known to 20%.
const OVERSHOOT: f64 = 1.15;

type Grouped = [f64; GROUPS];

/// A value, and each group's part in its error.
#[derive(Debug, Clone, Copy)]
pub struct Linear {
    pub value: f64,
    pub errors: Grouped,
}

impl Linear {
    pub const ZERO: Self = Self { value: 0.0, errors: [0.0; GROUPS] };

    #[must_use]
    pub fn plus(mut self, factor: f64, other: &Self) -> Self {
        self.value += factor * other.value;
        self.errors.iter_mut().zip(&other.errors).for_each(|(own, error)| *own += factor * error);
        self
    }

    /// The product with `numerator / denominator`.
    #[must_use]
    pub fn times_ratio(&self, numerator: &Self, denominator: &Self) -> Self {
        let (ratio, lever) = (numerator.value / denominator.value, self.value / denominator.value);
        Self::ZERO.plus(ratio, self).plus(lever, numerator).plus(-lever * ratio, denominator)
    }

    pub fn variance(&self) -> f64 {
        self.errors.iter().map(|error| error * error).sum::<f64>() * GROUPS as f64
            / (GROUPS - 1) as f64
    }
}

/// Sums of some columns over batches of samples, by group.
#[derive(Debug, Clone)]
pub struct Stratum {
    pub batches: u64,
    counts: Grouped,
    sums: Vec<Grouped>,
}

impl Stratum {
    pub fn new(columns: usize) -> Self {
        Self { batches: 0, counts: [0.0; GROUPS], sums: vec![[0.0; GROUPS]; columns] }
    }

    /// Adds the batches whose sums are the first of `sums`, and returns the rest of those.
    pub fn add<'a>(&mut self, group: usize, batches: u64, sums: &'a [f64]) -> &'a [f64] {
        self.batches += batches;
        self.counts[group] += batches as f64;
        self.sums.iter_mut().zip(sums).for_each(|(column, sum)| column[group] += sum);
        sums.get(self.sums.len()..).unwrap_or_default()
    }

    pub fn total(&self, column: usize) -> f64 {
        self.sums[column].iter().sum()
    }

    /// The column's mean per batch.
    pub fn mean(&self, column: usize) -> Linear {
        let (sums, share) = (&self.sums[column], 1.0 / self.batches.max(1) as f64);
        let value = self.total(column) * share;
        Linear {
            value,
            errors: std::array::from_fn(|g| (sums[g] - value * self.counts[g]) * share),
        }
    }
}

/// A round's batches of one stratum, dealt to the groups in turn.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Deal {
    first: usize,
    batches: u64,
}

impl Deal {
    /// Strata start at different groups, so that small deals keep all tasks equally busy.
    pub fn new(stratum: usize, done: u64, batches: u64) -> Self {
        Self { first: (27 * stratum + (done % GROUPS as u64) as usize) % GROUPS, batches }
    }

    pub fn to(&self, group: usize) -> u64 {
        let turn = (group + GROUPS - self.first) % GROUPS;
        (self.batches + (GROUPS - 1 - turn) as u64) / GROUPS as u64
    }
}

/// What a stratum adds to a class's blocking, in units of `exp(ln_scale)`.
pub struct Term {
    pub stratum: usize,
    pub ln_scale: f64,
    pub mean: Linear,
    /// Variance that the samples may not have shown yet.
    pub hidden: f64,
}

/// A sum of terms, in units of `exp(ln_scale)`.
#[derive(Debug, Clone)]
pub struct Total {
    pub ln_scale: f64,
    pub sum: Linear,
    pub hidden: f64,
    /// Each stratum's own variance.
    pub parts: Vec<(usize, f64)>,
}

impl Default for Total {
    fn default() -> Self {
        Self { ln_scale: f64::NEG_INFINITY, sum: Linear::ZERO, hidden: 0.0, parts: Vec::new() }
    }
}

impl Total {
    /// Makes room for something of this scale, and returns its size in the total's units.
    fn fit(&mut self, ln_scale: f64) -> f64 {
        if ln_scale <= self.ln_scale {
            return if ln_scale.is_finite() { (ln_scale - self.ln_scale).exp() } else { 0.0 };
        }
        let shrink = (self.ln_scale - ln_scale).exp();
        self.sum = Linear::ZERO.plus(shrink, &self.sum);
        self.hidden *= shrink * shrink;
        self.parts.iter_mut().for_each(|part| part.1 *= shrink * shrink);
        self.ln_scale = ln_scale;
        1.0
    }

    pub fn add(&mut self, term: &Term) {
        let size = self.fit(term.ln_scale);
        self.sum = self.sum.plus(size, &term.mean);
        self.hidden += size * size * term.hidden;
        self.parts.push((term.stratum, size * size * (term.mean.variance() + term.hidden)));
    }

    /// Widens the error by a part that was left out, of which only a bound is known.
    pub fn allow_for(&mut self, ln_bound: f64) {
        let size = self.fit(ln_bound);
        self.hidden += size * size;
    }

    /// Adds a class's share to the overall blocking. Hidden errors are taken to add up.
    pub fn add_share(&mut self, share: f64, class: &Self) {
        let size = self.fit(class.ln_scale + share.ln());
        self.sum = self.sum.plus(size, &class.sum);
        self.hidden = (self.hidden.sqrt() + size * class.hidden.sqrt()).powi(2);
    }

    pub fn ln_value(&self) -> f64 {
        self.ln_scale + self.sum.value.max(0.0).ln()
    }

    pub fn estimate(&self) -> Estimate {
        let variance = self.sum.variance() + self.hidden;
        let third: f64 = self.sum.errors.iter().map(|error| error.powi(3)).sum();
        let relative = variance / self.sum.value / self.sum.value;
        Estimate::sampled(self.ln_value(), relative, third / variance.powf(1.5), GROUPS as f64)
    }
}

/// What a stratum has had, and what one more batch takes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Account {
    pub batches: u64,
    pub seconds: f64,
    pub samples: f64,
}

/// The batches to add to each stratum. `parts` gives the strata's variances for a class, and
/// `done` is the number of samples so far.
///
/// The neediest class goes first, by Neyman's rule, and each later one builds on what is planned.
pub fn allocate(
    accounts: &[Account],
    need: &Need,
    done: u64,
    parts: impl Fn(usize) -> Vec<(usize, f64)>,
) -> Vec<u64> {
    let had = |stratum: usize| accounts[stratum].batches.max(1) as f64;
    let budget = need.target.map(|_| need.samples(done, 1) as f64);
    // Fixed work is planned as if for a tolerance at which the worst class needs about that much.
    let worst = need.shortfall.iter().copied().fold(0.0, f64::max);
    let stretch =
        budget.map_or(OVERSHOOT, |budget| 2.0 * (1.0 + budget / done.max(1) as f64) / worst);
    let least = if budget.is_some() { 1.0 / stretch } else { 1.0 };
    let mut classes: Vec<usize> =
        (0..need.shortfall.len()).filter(|&k| need.shortfall[k] > least).collect();
    classes.sort_by(|&a, &b| need.shortfall[b].total_cmp(&need.shortfall[a]));

    let mut planned: Vec<f64> = (0..accounts.len()).map(had).collect();
    for class in classes {
        let mut open = parts(class);
        let mut allowed =
            open.iter().map(|part| part.1).sum::<f64>() / (need.shortfall[class] * stretch);
        open.iter_mut().for_each(|(stratum, variance)| *variance *= had(*stratum));
        loop {
            let price: f64 =
                open.iter().map(|&(s, variance)| (variance * accounts[s].seconds).sqrt()).sum();
            let factor = price / allowed;
            let ideal =
                |&(s, variance): &(usize, f64)| (variance / accounts[s].seconds).sqrt() * factor;
            let (short, enough): (Vec<(usize, f64)>, Vec<_>) =
                open.iter().partition(|part| ideal(part) > planned[part.0]);
            if enough.is_empty() {
                short.iter().for_each(|part| planned[part.0] = ideal(part));
                break;
            }
            allowed -= enough.iter().map(|&(s, variance)| variance / planned[s]).sum::<f64>();
            open = short;
        }
    }

    let added = |(stratum, &planned): (usize, &f64)| {
        let (had, floor) = (had(stratum), ENOUGH_BATCHES as f64);
        let grown = planned.clamp(had * GROWTH.0, (had * GROWTH.1).max(2.0 * floor));
        if planned > had { grown - accounts[stratum].batches as f64 } else { 0.0 }
    };
    let mut more: Vec<f64> = planned.iter().enumerate().map(added).collect();
    if let Some(budget) = budget {
        // A fifth goes to all alike, lest one hopeless class take everything.
        let samples =
            |batches: &[f64]| batches.iter().zip(accounts).map(|(n, a)| n * a.samples).sum::<f64>();
        let alike: Vec<f64> = accounts.iter().map(|account| account.batches as f64).collect();
        let (aimed, spread) = (0.8 / samples(&more).max(1.0), 0.2 / samples(&alike).max(1.0));
        more.iter_mut().zip(alike).for_each(|(more, alike)| *more = *more * aimed + alike * spread);
        let scale = budget / samples(&more).max(1e-9);
        more.iter_mut().for_each(|more| *more *= scale);
    }
    more.into_iter().map(|batches| batches.ceil() as u64).collect()
}
