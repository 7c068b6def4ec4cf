//! The work of a round when only the overall blocking is wanted.
//!
//! Pilots take every target down to a common floor, and then work is shared by Neyman's rule. Two
//! things keep that from running low. Every target gets some work in every round, unless a proven
//! bound covers it. And a round has the same weight in every target's mean, so that samples which
//! happened to be low cannot keep their weight by winning no others.

use super::batches::{Tuning, Turn};
use super::progress::{Effort, Targets};
use crate::logs::ln_sum;
use crate::stats::guards::RAREST;

/// The first pilots look this far down, and each round that sees no blocking looks that much further.
const FIRST_DEPTH: f64 = 1e-8;
const DEEPER: f64 = 1e-4;
/// Retrials are split until they weigh this multiple of the blocking that they are to resolve.
/// Lighter ones would only measure again how long the same spell of blocking lasts.
const RESOLUTION: f64 = 3.0;
/// A target that is hardly blocked goes down to this share of the mean target's blocking. What could
/// hide beyond its last level is added to the error, and depth lowers that sooner than samples do.
const LEAST_RESOLUTION: f64 = 0.05;
/// The share of a round that goes by the square roots of the targets' sizes. Samples with heavy
/// tails usually run low at first, and a target that looks ten times too small loses only two
/// thirds of this part.
const HEDGED_SHARE: f64 = 0.3;
/// The share that goes to all targets alike.
const EVEN_SHARE: f64 = 0.05;
/// Bounds that sum to this share of the blocking are left as they are.
const NEGLIGIBLE: f64 = 1e-3;
/// A target's own variance counts for as much as the mean of all once it has so many batches.
const BATCHES_TO_TRUST: f64 = 16.0;
/// A round adds between these multiples of the work so far.
const GROWTH: (f64, f64) = (0.12, 1.5);
/// The power of the shortfall that a round makes up. The allowance for skew in an error fades
/// faster than the error does, so the whole of it would overshoot.
const CAUTION: f64 = 0.7;

pub struct ForOverall {
    /// The overall blocking that the pilots look for while they have seen none.
    depth: f64,
    /// Per target, the overall blocking that its latest pilot looked for.
    looked_for: Vec<f64>,
    pub is_piloting: bool,
}

impl ForOverall {
    pub fn new(targets: &Targets) -> Self {
        let bounds = (0..targets.all.len()).map(|target| targets.ln_overall_bound(target, 0, 0.0));
        let depth = FIRST_DEPTH.min(1e-3 * ln_sum(bounds).exp());
        Self { depth, looked_for: vec![f64::INFINITY; targets.all.len()], is_piloting: false }
    }

    /// `lengths` are the arrivals of the shortest batch and of the longest.
    pub fn plan(&mut self, targets: &Targets, shortfall: f64, lengths: (u64, u64)) -> Vec<Turn> {
        let part = |target: usize, which: usize| {
            targets.progress[target].rough[which].ln_value().exp().max(0.0)
        };
        let all = 0..targets.all.len();
        let sums = [0, 1].map(|which| all.clone().map(|target| part(target, which)).sum::<f64>());
        let count = all.len() as f64;
        // What could lie beyond the levels that a target has reached.
        let ln_left = |target: usize| {
            let left = |own: &Tuning| targets.ln_overall_bound(target, 0, own.visits.ln_unseen());
            targets.progress[target].for_overall.tuning.as_ref().map_or(f64::INFINITY, left)
        };
        while self.depth > RAREST {
            let sought = if sums[0] > 0.0 { sums[0] } else { self.depth };
            let matters = |&target: &usize| {
                let ln_bound = |which: usize| targets.ln_overall_bound(target, which, 0.0);
                ln_bound(0).max(ln_bound(1)) > (NEGLIGIBLE * sought / count).ln()
            };
            let turn = |target: usize, batches: u64, arrivals: u64, weight: f64| {
                let share: f64 =
                    targets.all[target].parts.iter().map(|p| targets.shares[0][p.class]).sum();
                let lightest =
                    (RESOLUTION * part(target, 0)).max(LEAST_RESOLUTION * sought / count);
                let floor = (lightest / share).min(1.0);
                let tuning = targets.progress[target].for_overall.tuning.clone();
                Turn { target, is_for_overall: true, tuning, batches, arrivals, weight, floor }
            };
            let open: Vec<usize> = all.clone().filter(matters).collect();
            // The rounds that count go a little further down by themselves.
            let is_due = |&&target: &&usize| {
                part(target, 0) == 0.0
                    && sought < 10.0 * DEEPER * self.looked_for[target]
                    && ln_left(target) > (0.1 * sought / count).ln()
            };
            let pilots: Vec<_> =
                open.iter().filter(is_due).map(|&t| turn(t, 0, lengths.0, 1.0)).collect();
            self.is_piloting = !pilots.is_empty();
            if self.is_piloting {
                pilots.iter().for_each(|pilot| self.looked_for[pilot.target] = sought);
                return pilots;
            }
            let has_tries = |&target: &usize| {
                targets.progress[target].for_overall.tuning.as_ref().is_none_or(|tuning| {
                    targets.ln_overall_bound(target, 0, tuning.visits.ln_unseen())
                        < (sought / DEEPER).ln()
                })
            };
            if sums[0] == 0.0 && open.iter().all(has_tries) {
                self.depth *= DEEPER;
                continue;
            }

            let size =
                |target: usize| (part(target, 0) / sums[0]).max(part(target, 1) / sums[1]).max(0.0);
            let efforts = efforts(targets, &open, size, |target| ln_left(target).exp() / sought);
            let spent = |events: fn(&Effort) -> u64| {
                open.iter().map(|&t| events(&targets.progress[t].for_overall) as f64).sum::<f64>()
            };
            let budget = match spent(|effort| effort.tally.events) {
                0.0 => spent(|effort| effort.events),
                counted => counted * (shortfall.powf(CAUTION) - 0.97).clamp(GROWTH.0, GROWTH.1),
            };
            let counted = |(&target, effort): (&usize, f64)| {
                let own = &targets.progress[target].for_overall;
                let per_arrival = own.tuning.as_ref().map_or(1.0, |t| t.events_per_arrival);
                let arrivals = (effort * budget / per_arrival) as u64;
                // A variance takes two batches.
                let batches = (arrivals / lengths.1).max(1 + u64::from(own.tally.batches() == 0));
                turn(target, batches, (arrivals / batches).max(lengths.0), budget / batches as f64)
            };
            return open.iter().zip(efforts).map(counted).collect();
        }
        self.is_piloting = false;
        Vec::new()
    }
}

/// Each open target's share of a round: in proportion to the deviation of one event's worth of its
/// samples, which is its `size` times a factor that is much the same for all. `hidden` is the
/// share of the blocking that could lie beyond the levels which a target has reached.
fn efforts(
    targets: &Targets,
    open: &[usize],
    size: impl Fn(usize) -> f64,
    hidden: impl Fn(usize) -> f64,
) -> Vec<f64> {
    let measured = |target: usize| {
        let tally = &targets.progress[target].for_overall.tally;
        let (batches, factor) =
            (&tally.overall[0], tally.overall[0].spread().0 * tally.events as f64);
        if factor > 0.0 { (batches.observations(), factor) } else { (0.0, 0.0) }
    };
    let weighted = |value: &dyn Fn(usize) -> f64| {
        open.iter().map(|&t| size(t) * measured(t).0 * value(t)).sum::<f64>()
    };
    let usual = (weighted(&|target| measured(target).1) / weighted(&|_| 1.0)).max(1.0);
    let deviation = |&target: &usize| {
        let (batches, factor) = measured(target);
        size(target)
            * ((batches * factor + BATCHES_TO_TRUST * usual) / (batches + BATCHES_TO_TRUST)).sqrt()
    };
    let (total, count) = (open.iter().map(deviation).sum::<f64>(), open.len() as f64);
    let aimed = |target: &usize| if total > 0.0 { deviation(target) / total } else { 1.0 / count };
    let hedge =
        |target: &usize| aimed(target).sqrt().max(hidden(*target).min(count.sqrt().recip()));
    let (hedges, rest) = (open.iter().map(hedge).sum::<f64>(), 1.0 - HEDGED_SHARE - EVEN_SHARE);
    let effort =
        |target| rest * aimed(target) + HEDGED_SHARE * hedge(target) / hedges + EVEN_SHARE / count;
    open.iter().map(effort).collect()
}
