//! The sums over plain runs, and what they say of blocking and of the runs' start.

use super::tally::{Refusals, Tally, Task};
use super::unseen::{Unseen, widened};
use crate::Network;
use crate::calls::engine::{Engine, Fragmentation};
use crate::calls::policy::ByCause;
use crate::stats::guards::{DRIFT, ENOUGH_BATCHES, MOST_UNSEEN, TWO_REGIMES, UNSEEN_EVENTS};
use crate::stats::{Estimate, Overall, Ratio, Weighting};

#[derive(Debug, Clone, Default)]
pub struct Sums {
    /// Per class, the tests that found it blocked against all its tests.
    classes: Vec<Ratio>,
    /// Lost calls, their bit rates, and dropped calls, against arrivals.
    overall: Overall<Ratio>,
    /// Lost calls again, by the start of the run.
    from_empty: Ratio,
    from_congestion: Ratio,
    /// Of the Poisson streams, void ones included. They measure the time.
    poisson_arrivals: f64,
    pub blame: Vec<f64>,
    /// Per class.
    causes: Vec<ByCause<f64>>,
    pub fragmentation: Fragmentation,
    /// Per path. See [`Tally`].
    carried: Vec<f64>,
    probed: Vec<f64>,
    /// Per class, its tests at Poisson times, and those that found it blocked.
    looks: Vec<f64>,
    blocked_looks: Vec<f64>,
    /// A run's rise is its second half's losses less its first half's, over the root of its length.
    rises: f64,
    squared_rises: f64,
}

/// Overall blocking by the start of the runs.
pub struct Regimes {
    pub empty: f64,
    pub congested: f64,
}

fn add_each(sums: &mut Vec<f64>, counts: impl ExactSizeIterator<Item = u32>) {
    sums.resize(sums.len().max(counts.len()), 0.0);
    sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum += f64::from(count));
}

impl Sums {
    pub fn add(&mut self, network: &Network, task: &Task, tally: Tally) {
        self.blame.resize(network.hops().len(), 0.0);
        tally.blame.into_iter().for_each(|blame| self.blame[blame.hop] += blame.times);
        self.causes.resize(network.classes(), ByCause::default());
        for Refusals { class, by_cause } in tally.causes {
            let sums = self.causes[class].iter_mut();
            sums.zip(by_cause).for_each(|(sum, count)| *sum += f64::from(count));
        }
        self.fragmentation.merge(&tally.fragmentation);
        add_each(&mut self.carried, tally.carried.into_iter());
        add_each(&mut self.probed, tally.probed.into_iter());
        add_each(&mut self.looks, tally.looks.iter().map(|looks| looks.all));
        add_each(&mut self.blocked_looks, tally.looks.iter().map(|looks| looks.blocked));
        for run in tally.runs {
            self.classes.resize(run.tests.len(), Ratio::default());
            for (ratio, tests) in self.classes.iter_mut().zip(&run.tests) {
                ratio.add(f64::from(tests.blocked), f64::from(tests.all));
            }
            let arrivals = run.arrivals as f64;
            self.poisson_arrivals += task.arrivals as f64;
            self.overall.calls.add(run.lost(), arrivals);
            self.overall.bandwidth.add(run.lost_bandwidth, arrivals);
            self.overall.moves.add(run.dropped, arrivals);
            let side =
                if task.is_congested { &mut self.from_congestion } else { &mut self.from_empty };
            side.add(run.lost(), arrivals);
            let rise = (run.lost_late - run.lost_early) / arrivals.max(1.0).sqrt();
            self.rises += rise;
            self.squared_rises += rise * rise;
        }
    }

    pub fn runs(&self) -> u64 {
        self.overall.calls.count()
    }

    pub fn arrivals(&self) -> f64 {
        self.overall.calls.size()
    }

    /// Whether the runs still remember their start.
    pub fn drifts(&self) -> bool {
        let (runs, sum, squares) = (self.runs(), self.rises, self.squared_rises);
        runs >= ENOUGH_BATCHES && sum * sum > DRIFT * DRIFT * (squares - sum * sum / runs as f64)
    }

    /// Overall blocking from an empty network and from congestion, if they differ by more than so
    /// many standard errors.
    fn gap(&self, errors: f64) -> Option<Regimes> {
        let (empty, congested) = (self.from_empty.share(), self.from_congestion.share());
        let gap = (empty.value() - congested.value()).abs();
        let is_wide = gap > errors * empty.stderr().hypot(congested.stderr());
        (is_wide && self.runs() >= ENOUGH_BATCHES)
            .then(|| Regimes { empty: empty.value(), congested: congested.value() })
    }

    pub fn sides_differ(&self) -> bool {
        self.gap(DRIFT).is_some()
    }

    pub fn two_regimes(&self) -> Option<Regimes> {
        self.gap(TWO_REGIMES)
    }

    /// The time that the runs have counted, in the engine's unit.
    fn time(&self, engine: &Engine) -> f64 {
        self.poisson_arrivals / engine.arrivals.rate
    }

    /// `None` before the first run.
    pub fn unseen<'a>(&self, engine: &'a Engine) -> Option<Unseen<'a>> {
        (self.runs() > 0).then(|| Unseen::new(engine, &self.carried, self.time(engine)))
    }

    /// The blocking that spells of congestion could add though none was seen. A spell may last as
    /// long as the longest call or burst. However short, it refuses a call, or `peakedness` calls
    /// of a bursty class, out of so many `tests`.
    fn missed(&self, engine: &Engine, tests: f64, peakedness: f64) -> f64 {
        MOST_UNSEEN * (peakedness.max(1.0) / tests + engine.memory() / self.poisson_arrivals)
    }

    pub fn classes(&self, engine: &Engine, unseen: &Unseen) -> Vec<Estimate> {
        let judge = |(class, ratio): (usize, &Ratio)| {
            let missed = self.missed(engine, ratio.size(), engine.network.peakedness(class));
            widened(ratio.share().bounded(missed), |own| unseen.of_class(class, own))
        };
        self.classes.iter().enumerate().map(judge).collect()
    }

    /// Classes that are never carried have no arrivals here.
    pub fn overall(&self, engine: &Engine, unseen: &Unseen) -> Overall<Estimate> {
        let network = &engine.network;
        let (shares, bit_rates) = (network.arrival_shares(), network.bit_rates());
        let carried = (0..shares.len()).filter(|&class| network.is_carried(class));
        let share: f64 = carried.clone().map(|class| shares[class]).sum();
        let mean: f64 = shares.iter().zip(bit_rates).map(|(share, rate)| share * rate).sum();
        let largest = carried.clone().map(|class| bit_rates[class]).fold(0.0, f64::max);
        let burstiest = carried.map(|class| network.peakedness(class)).fold(1.0, f64::max);
        let missed = self.missed(engine, self.arrivals(), burstiest);
        // `most` is the most that one lost call adds to the sum.
        let judge = |by: Weighting, most: f64, ln_scale: f64| {
            let sum = self.overall[by].estimate().at_least(most * UNSEEN_EVENTS / self.arrivals());
            let estimate = sum.scaled(ln_scale).bounded(most * ln_scale.exp() * missed);
            widened(estimate, |own| unseen.of_overall(by, own) * (1.0 + engine.moves_per_call))
        };
        let calls = judge(Weighting::Calls, 1.0, share.ln());
        let bandwidth = match mean > 0.0 {
            true => judge(Weighting::Bandwidth, largest, (share / mean).ln()),
            false => calls,
        };
        // In a race, only the paths' network has the policy.
        let moves = match engine.paths.network.can_drop() {
            true => judge(Weighting::Moves, 1.0, share.ln()),
            false => calls,
        };
        Overall { calls, bandwidth, moves }
    }

    pub fn causes(&self, class: usize) -> ByCause<f64> {
        self.causes.get(class).copied().unwrap_or_default()
    }

    pub fn ln_time_congestion(&self) -> Option<Vec<f64>> {
        let ln_shares =
            self.blocked_looks.iter().zip(&self.looks).map(|(blocked, all)| (blocked / all).ln());
        (!self.looks.is_empty()).then(|| ln_shares.collect())
    }

    /// A class that was never seen carried is put on its first path.
    pub fn path_shares(&self, network: &Network) -> Option<Vec<f64>> {
        let shares = |class: usize| {
            let placed = |path: usize| self.carried[path] + self.probed.get(path).unwrap_or(&0.0);
            let total: f64 = network.paths(class).map(placed).sum();
            network.paths(class).map(placed).enumerate().map(move |(rank, calls)| {
                if total > 0.0 { calls / total } else { f64::from(rank == 0) }
            })
        };
        (network.has_alternates() && self.runs() > 0)
            .then(|| (0..network.classes()).flat_map(shares).collect())
    }
}
