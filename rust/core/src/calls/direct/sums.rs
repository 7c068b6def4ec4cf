//! The sums over plain runs, and what they say of blocking and of the runs' start.

use super::tally::{Tally, Task};
use crate::Network;
use crate::calls::engine::Engine;
use crate::stats::guards::{DRIFT, ENOUGH_BATCHES, MOST_UNSEEN, TWO_REGIMES, UNSEEN_EVENTS};
use crate::stats::{Estimate, Overall, Ratio};

#[derive(Debug, Clone, Default)]
pub struct Sums {
    classes: Vec<Ratio>,
    /// Lost calls, and their bit rates, against arrivals.
    pub overall: Overall<Ratio>,
    /// Lost calls against arrivals for runs from an empty network, and from congestion.
    sides: [Ratio; 2],
    pub blame: Vec<f64>,
    carried: Vec<f64>,
    looks: Vec<[f64; 2]>,
    /// The sum and the sum of squares of the second half's losses less the first's.
    drift: (f64, f64),
}

impl Sums {
    pub fn add(&mut self, network: &Network, task: &Task, tally: Tally) {
        self.blame.resize(network.hops().len(), 0.0);
        tally.blame.into_iter().for_each(|(hop, times)| self.blame[hop] += times);
        self.carried.resize(tally.carried.len(), 0.0);
        self.carried.iter_mut().zip(tally.carried).for_each(|(sum, more)| *sum += f64::from(more));
        self.looks.resize(tally.looks.len(), [0.0; 2]);
        for (sums, more) in self.looks.iter_mut().zip(tally.looks) {
            *sums = [0, 1].map(|which| sums[which] + f64::from(more[which]));
        }
        for run in tally.runs {
            self.classes.resize(run.tests.len(), Ratio::default());
            for (ratio, [blocked, tested]) in self.classes.iter_mut().zip(run.tests) {
                ratio.add(f64::from(blocked), f64::from(tested));
            }
            let (lost, arrivals) = (run.lost[0] + run.lost[1], run.arrivals as f64);
            self.overall.calls.add(lost, arrivals);
            self.overall.bandwidth.add(run.lost_bandwidth, arrivals);
            self.sides[usize::from(task.is_congested)].add(lost, arrivals);
            let rise = (run.lost[1] - run.lost[0]) / arrivals.max(1.0).sqrt();
            self.drift = (self.drift.0 + rise, self.drift.1 + rise * rise);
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
        let (runs, (sum, squares)) = (self.runs(), self.drift);
        runs >= ENOUGH_BATCHES && sum * sum > DRIFT * DRIFT * (squares - sum * sum / runs as f64)
    }

    /// Overall blocking from an empty network and from congestion, if they differ by more than so
    /// many standard errors.
    fn gap(&self, errors: f64) -> Option<[f64; 2]> {
        let [empty, congested] = self.sides.map(|side| side.share());
        let gap = (empty.value() - congested.value()).abs();
        let is_wide = gap > errors * empty.stderr().hypot(congested.stderr());
        (is_wide && self.runs() >= ENOUGH_BATCHES).then(|| [empty.value(), congested.value()])
    }

    pub fn sides_differ(&self) -> bool {
        self.gap(DRIFT).is_some()
    }

    pub fn two_regimes(&self) -> Option<[f64; 2]> {
        self.gap(TWO_REGIMES)
    }

    /// The blocking that could have gone unseen in so many tests. Refusals come in bursts, and a
    /// burst may take in all the tests of one longest holding time.
    fn unseen(&self, engine: &Engine, tests: f64) -> f64 {
        MOST_UNSEEN * (1.0 / tests + engine.memory() / self.arrivals())
    }

    pub fn classes(&self, engine: &Engine) -> impl Iterator<Item = Estimate> {
        self.classes.iter().map(|ratio| ratio.share().bounded(self.unseen(engine, ratio.size())))
    }

    /// By calls and by bandwidth. Classes that are never carried have no arrivals here.
    pub fn overall(&self, engine: &Engine) -> Overall<Estimate> {
        let network = &engine.network;
        let (shares, bit_rates) = (network.arrival_shares(), network.bit_rates());
        let carried = (0..shares.len()).filter(|&class| network.is_carried(class));
        let share: f64 = carried.clone().map(|class| shares[class]).sum();
        let mean: f64 = shares.iter().zip(bit_rates).map(|(share, rate)| share * rate).sum();
        let largest = carried.map(|class| bit_rates[class]).fold(0.0, f64::max);
        let judge = |ratio: &Ratio, most: f64, ln_scale: f64| {
            let estimate = ratio.estimate().at_least(most * UNSEEN_EVENTS / self.arrivals());
            estimate
                .scaled(ln_scale)
                .bounded(most * ln_scale.exp() * self.unseen(engine, self.arrivals()))
        };
        let calls = judge(&self.overall.calls, 1.0, share.ln());
        let bandwidth = if mean > 0.0 {
            judge(&self.overall.bandwidth, largest, (share / mean).ln())
        } else {
            calls
        };
        Overall { calls, bandwidth }
    }

    pub fn ln_time_congestion(&self) -> Option<Vec<f64>> {
        let ln_shares = self.looks.iter().map(|[blocked, all]| (blocked / all).ln());
        (!self.looks.is_empty()).then(|| ln_shares.collect())
    }

    /// A class that was never seen carried is put on its first path.
    pub fn path_shares(&self, network: &Network) -> Option<Vec<f64>> {
        let shares = |class: usize| {
            let carried = &self.carried[network.paths(class)];
            let total: f64 = carried.iter().sum();
            carried.iter().enumerate().map(move |(rank, calls)| {
                if total > 0.0 { calls / total } else { f64::from(rank == 0) }
            })
        };
        (!self.carried.is_empty()).then(|| (0..network.classes()).flat_map(shares).collect())
    }
}
