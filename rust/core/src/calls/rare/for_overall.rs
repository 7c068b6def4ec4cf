//! The work of a round when only the overall blocking is wanted.
//!
//! Pilots take every target down to a common floor, and then work is shared by Neyman's rule. Two
//! things keep that from running low. Every target gets some work in every round, unless a proven
//! bound covers it. And a round has the same weight in every target's mean, so that samples which
//! happened to be low cannot keep their weight by winning no others.
//!
//! The dropping may be many decades below the overall blocking, so it gets pilots and rounds of its
//! own.

use itertools::Itertools;

use super::estimator::Rare;
use super::progress::Effort;
use super::sampler::Sampler;
use super::subtask::{Purpose, Size, Subtask};
use crate::logs::ln_sum;
use crate::run::{Estimator, Growth, Need};
use crate::stats::guards::RAREST;
use crate::stats::{Estimate, Overall, Weighting};

struct Options {
    /// The first pilots look for this overall blocking, and each round of pilots that sees none
    /// looks further down by that factor.
    first_depth: f64,
    deeper: f64,
    /// A target has another pilot once its floor has fallen by this factor. Batches that count
    /// make up a smaller fall by themselves.
    new_floor: f64,
    /// Retrials are split until they weigh this multiple of the blocking that they are to resolve.
    /// Lighter ones would only measure again how long the same spell of blocking lasts.
    resolution: f64,
    /// A target that is hardly blocked goes down to this share of the mean target's blocking. What
    /// could hide beyond its last level adds to the error, and depth lowers that sooner than samples.
    least_resolution: f64,
    /// The share of a round that goes by the square roots of the targets' sizes. Samples with heavy
    /// tails usually run low at first, and a target that looks ten times too small loses only two
    /// thirds of this share.
    hedged_share: f64,
    /// The share that goes to all targets alike.
    even_share: f64,
    /// Proven bounds that sum to this share of the blocking are left unsampled.
    negligible: f64,
    /// A target's own variance counts for as much as the mean of all once it has so many batches.
    batches_to_trust: f64,
}

const OPTIONS: Options = Options {
    first_depth: 1e-8,
    deeper: 1e-4,
    new_floor: 1e-2,
    resolution: 3.0,
    least_resolution: 0.05,
    hedged_share: 0.3,
    even_share: 0.05,
    negligible: 1e-3,
    batches_to_trust: 16.0,
};

/// A figure is done once its variance is this share of what is allowed. The rest is left for the
/// error that the dropping takes over from the overall blocking.
const DONE: f64 = 0.8;

/// The figures that the rounds for one weighting serve.
fn served(by: Weighting) -> &'static [Weighting] {
    match by {
        Weighting::Moves => &[Weighting::Moves],
        Weighting::Calls | Weighting::Bandwidth => &[Weighting::Calls, Weighting::Bandwidth],
    }
}

impl<S: Sampler> Rare<S> {
    pub(super) fn plan_for_overall(&mut self, need: &Need) -> Vec<Subtask<S::Learnt>> {
        let mut subtasks = Vec::new();
        for by in self.due_weightings() {
            subtasks.extend(self.plan_for(by, need.overall.shortfall()));
        }
        self.pilots.are_running = subtasks.iter().any(Subtask::is_pilot);
        subtasks.retain(|subtask| subtask.is_pilot() == self.pilots.are_running);
        let subtasks = subtasks.into_iter().unique_by(|own| own.target).collect_vec();
        for subtask in subtasks.iter().filter(|subtask| subtask.is_pilot()) {
            if let Purpose::Overall { floor, .. } = subtask.purpose {
                self.pilots.floors.insert(subtask.target, floor);
            }
        }
        subtasks
    }

    /// The figure by calls stands for that by bandwidth too. A figure that is done gets no work
    /// while the other is further from its tolerance.
    fn due_weightings(&self) -> Vec<Weighting> {
        if !self.engine.network.can_drop() {
            return vec![Weighting::Calls];
        }
        let tolerance = self.goal.of_overall();
        let excess = |mut sum: Estimate| {
            tolerance.accept_bound(&mut sum);
            sum.doubt.map_or(tolerance.excess(&sum), |_| f64::INFINITY)
        };
        let all = self
            .finish()
            .overall
            .map_or(Overall::from_fn(|_| f64::INFINITY), |all| all.map(excess));
        let (calls, moves) = (all.calls.max(all.bandwidth), all.moves);
        let both = [(Weighting::Moves, moves, calls), (Weighting::Calls, calls, moves)];
        both.into_iter()
            .filter(|&(_, own, other)| own >= other.min(DONE))
            .map(|(by, ..)| by)
            .collect()
    }

    fn plan_for(&mut self, by: Weighting, shortfall: f64) -> Vec<Subtask<S::Learnt>> {
        let count = self.targets().all.len();
        let (seen, atol) = (self.rough_sums()[by], self.goal.of_overall().atol);
        let mut depth = self.pilots.depths[by].unwrap_or_else(|| {
            let bounds = (0..count).map(|target| self.ln_proven(target, by));
            OPTIONS.first_depth.min(OPTIONS.negligible * ln_sum(bounds).exp())
        });
        let mut subtasks = Vec::new();
        while depth > RAREST && subtasks.is_empty() {
            // Blocking well under `atol` needs only to be shown to be there.
            let sought = if seen > 0.0 { seen } else { depth }.max(OPTIONS.least_resolution * atol);
            let ln_negligible = (OPTIONS.negligible * sought / count as f64).ln();
            let matters = |&target: &usize| {
                served(by).iter().any(|&own| self.ln_proven(target, own) > ln_negligible)
            };
            let open = (0..count).filter(matters).collect_vec();
            self.pilots.sought[by] = Some(sought);
            subtasks = self.due_pilots(&open, by);
            // A pilot that fell far short of its floor needs more work, and not a lower floor.
            let is_stuck =
                |&target: &usize| self.ln_hidden(target, by) > (sought / OPTIONS.deeper).ln();
            if subtasks.is_empty() && (sought > depth || seen > 0.0 || open.iter().any(is_stuck)) {
                subtasks = self.counted_round(&open, by, sought, shortfall);
                break;
            }
            depth *= if subtasks.is_empty() { OPTIONS.deeper } else { 1.0 };
        }
        self.pilots.depths[by] = Some(depth);
        subtasks
    }

    /// The target's part of an overall figure, from all that has been seen.
    fn rough(&self, target: usize, by: Weighting) -> f64 {
        self.progress(target).rough[by].ln_value().exp().max(0.0)
    }

    fn rough_sums(&self) -> Overall<f64> {
        Overall::from_fn(|by| self.started().map(|(target, _)| self.rough(target, by)).sum())
    }

    fn ln_proven(&self, target: usize, by: Weighting) -> f64 {
        self.targets().ln_overall_bound(target, by, |_| 0.0)
    }

    /// The log of what the target could add to the overall blocking from levels that it never reached.
    fn ln_hidden(&self, target: usize, by: Weighting) -> f64 {
        let ln_unseen = self.progress(target).for_overall.ln_unseen();
        self.targets().ln_overall_bound(target, by, |_| ln_unseen)
    }

    /// The blocking of the target's classes below which it no longer matters to any sum that is sought.
    fn floor(&self, target: usize) -> f64 {
        let targets = self.targets();
        let floors = Overall::from_fn(|by| {
            let classes = targets.all[target].parts.iter().map(|part| part.class);
            let share: f64 = classes.map(|class| targets.shares[by][class]).sum();
            let least =
                OPTIONS.least_resolution * self.pilots.sought[by]? / targets.all.len() as f64;
            Some((OPTIONS.resolution * self.rough(target, by)).max(least) / share)
        });
        floors.iter().flatten().copied().fold(1.0, f64::min)
    }

    fn subtask(
        &self,
        target: usize,
        by: Weighting,
        size: Size,
        arrivals: u64,
    ) -> Subtask<S::Learnt> {
        let (floor, has_atol) = (self.floor(target), self.goal.of_overall().atol > 0.0);
        let effort = &self.progress(target).for_overall;
        effort.subtask(target, Purpose::Overall { by, floor, has_atol }, size, arrivals)
    }

    fn due_pilots(&self, open: &[usize], by: Weighting) -> Vec<Subtask<S::Learnt>> {
        let is_due = |&&target: &&usize| {
            let latest = self.pilots.floors.get(&target);
            latest.is_none_or(|latest| self.floor(target) < OPTIONS.new_floor * latest)
        };
        let size = Size::Pilot { targets: open.len() };
        let pilot = |&target: &usize| self.subtask(target, by, size, self.shortest_batch());
        open.iter().filter(is_due).map(pilot).collect()
    }

    fn counted_round(
        &self,
        open: &[usize],
        by: Weighting,
        sought: f64,
        shortfall: f64,
    ) -> Vec<Subtask<S::Learnt>> {
        let spent = |events: fn(&Effort<S>) -> u64| {
            open.iter().map(|&t| events(&self.progress(t).for_overall) as f64).sum::<f64>()
        };
        // The first round is as long as the pilots.
        let budget = match spent(|effort| effort.tally.events) {
            0.0 => spent(|effort| effort.events),
            counted => counted * Growth::of_skewed().added(shortfall),
        };
        let counted = |(&target, share): (&usize, f64)| {
            let own = &self.progress(target).for_overall;
            let arrivals = (share * budget / own.events_per_arrival) as u64;
            // A variance takes two batches.
            let batches =
                (arrivals / self.usual_batch()).max(1 + u64::from(own.tally.batches() == 0));
            let size = Size::Counted { batches, weight: budget / batches as f64 };
            self.subtask(target, by, size, (arrivals / batches).max(self.shortest_batch()))
        };
        open.iter().zip(self.shares_of_round(open, by, sought)).map(counted).collect()
    }

    /// Each open target's share of a round. Most goes in proportion to the deviation of one event's
    /// worth of its samples, which is its size times a factor that is much the same for all.
    fn shares_of_round(&self, open: &[usize], by: Weighting, sought: f64) -> Vec<f64> {
        /// A target's share of the blocking, and the relative variance of one of its events.
        struct Measured {
            size: f64,
            variance: f64,
            batches: f64,
        }
        let sums = self.rough_sums();
        let measure = |&target: &usize| {
            let tally = &self.progress(target).for_overall.tally;
            let sizes = served(by).iter().map(|&own| self.rough(target, own) / sums[own]);
            let variance = (tally.overall[by].spread().0 * tally.events as f64).max(0.0);
            let batches = if variance > 0.0 { tally.overall[by].observations() } else { 0.0 };
            Measured { size: sizes.fold(0.0, f64::max), variance, batches }
        };
        let measured = open.iter().map(measure).collect_vec();
        let weights: f64 = measured.iter().map(|own| own.size * own.batches).sum();
        let variances: f64 = measured.iter().map(|own| own.size * own.batches * own.variance).sum();
        let (usual, trust) = ((variances / weights).max(1.0), OPTIONS.batches_to_trust);
        let deviation = |own: &Measured| {
            own.size * ((own.batches * own.variance + trust * usual) / (own.batches + trust)).sqrt()
        };
        let (total, count) = (measured.iter().map(deviation).sum::<f64>(), open.len() as f64);
        let aimed = |own| if total > 0.0 { deviation(own) / total } else { 1.0 / count };
        let aimed = measured.iter().map(aimed).collect_vec();
        // A target that may hide much gets the hedge of an average one.
        let hedge = |(&target, aimed): (&usize, &f64)| {
            aimed.sqrt().max((self.ln_hidden(target, by).exp() / sought).min(count.sqrt().recip()))
        };
        let hedges = open.iter().zip(&aimed).map(hedge).collect_vec();
        let (hedged, even) = (OPTIONS.hedged_share, OPTIONS.even_share);
        let all_hedges: f64 = hedges.iter().sum();
        let share = |(aimed, hedge): (&f64, &f64)| {
            (1.0 - hedged - even) * aimed + hedged * hedge / all_hedges + even / count
        };
        aimed.iter().zip(&hedges).map(share).collect()
    }
}
