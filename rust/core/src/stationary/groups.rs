//! Sums by stratum and by group (see [`crate::stats::strata`]), and the batches of each round.

use serde::{Deserialize, Serialize};

use crate::run::{Growth, Need, Status};

use crate::stats::strata::{GROUPS, Linear, neyman};

/// How work is spread over strata.
#[derive(Debug, Clone, Copy)]
struct Tuning {
    /// A stratum with few batches may grow to this many in one round, whatever the limit on growth.
    first_batches: f64,
    /// Fixed work is planned as if for a tolerance at which the worst class needs this multiple of
    /// it, so that classes near the worst get a part.
    fixed_stretch: f64,
    /// The share of fixed work that goes to all strata alike, lest one hopeless class take
    /// everything.
    even_share: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { first_batches: 64.0, fixed_stretch: 2.0, even_share: 0.2 }
    }
}

/// Consecutive strata start this many groups apart. It is coprime to the number of groups.
const GROUP_STRIDE: usize = 27;

/// Sums of some columns over batches of samples, by group.
#[derive(Debug, Clone)]
pub struct GroupSums {
    pub batches: u64,
    counts: [f64; GROUPS],
    sums: Vec<[f64; GROUPS]>,
}

impl GroupSums {
    pub fn new(columns: usize) -> Self {
        Self { batches: 0, counts: [0.0; GROUPS], sums: vec![[0.0; GROUPS]; columns] }
    }

    /// Adds the batches whose sums are the first of `sums`, and returns the rest of `sums`.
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

/// A round's batches of one stratum, given to the groups in turn.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Allotment {
    first: usize,
    batches: u64,
}

impl Allotment {
    /// Strata start at different groups, so that small allotments keep all tasks equally busy.
    pub fn new(stratum: usize, done: u64, batches: u64) -> Self {
        Self { first: (GROUP_STRIDE * stratum + (done % GROUPS as u64) as usize) % GROUPS, batches }
    }

    pub fn to(&self, group: usize) -> u64 {
        let turn = (group + GROUPS - self.first) % GROUPS;
        (self.batches + (GROUPS - 1 - turn) as u64) / GROUPS as u64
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
pub fn allocate(
    accounts: &[Account],
    need: &Need,
    growth: Growth,
    done: u64,
    parts: impl Fn(usize) -> Vec<(usize, f64)>,
) -> Vec<u64> {
    let had = |stratum: usize| accounts[stratum].batches.max(1) as f64;
    let budget = need.aim.samples().map(|_| need.samples(done, 1) as f64);
    let tuning = Tuning::default();
    let stretch = budget.map(|more| {
        tuning.fixed_stretch * (1.0 + more / done.max(1) as f64) / need.worst().shortfall()
    });
    let demand = |(class, status): (usize, &Status)| match stretch {
        Some(stretch) => {
            Some((class, status.shortfall() * stretch)).filter(|(_, factor)| *factor > 1.0)
        }
        None => status.is_open().then(|| (class, growth.aimed(status.shortfall()))),
    };
    let mut demands: Vec<_> = need.classes.iter().enumerate().filter_map(demand).collect();
    demands.sort_by(|(_, a), (_, b)| b.total_cmp(a));

    let strata: Vec<_> = (0..accounts.len()).map(|s| (had(s), accounts[s].seconds)).collect();
    let planned =
        neyman(&strata, demands.into_iter().map(|(class, factor)| (parts(class), factor)));
    let added = |(stratum, &planned): (usize, &f64)| {
        let had = had(stratum);
        let grown =
            planned.clamp(had * growth.least, (had * growth.most).max(tuning.first_batches));
        if planned > had { grown - accounts[stratum].batches as f64 } else { 0.0 }
    };
    let mut more: Vec<f64> = planned.iter().enumerate().map(added).collect();
    if let Some(budget) = budget {
        let samples =
            |batches: &[f64]| batches.iter().zip(accounts).map(|(n, a)| n * a.samples).sum::<f64>();
        let alike: Vec<f64> = accounts.iter().map(|account| account.batches as f64).collect();
        let (aimed, spread) = (
            (1.0 - tuning.even_share) / samples(&more).max(1.0),
            tuning.even_share / samples(&alike).max(1.0),
        );
        more.iter_mut().zip(alike).for_each(|(more, alike)| *more = *more * aimed + alike * spread);
        let scale = budget / samples(&more).max(f64::EPSILON);
        more.iter_mut().for_each(|more| *more *= scale);
    }
    more.into_iter().map(|batches| batches.ceil() as u64).collect()
}
