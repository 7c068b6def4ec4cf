//! The work of a round when each class has a tolerance to meet.

use itertools::Itertools;

use super::estimator::Rare;
use super::progress::Effort;
use super::sampler::Sampler;
use super::subtask::{Purpose, Size, Subtask};
use super::targets::Term;
use crate::run::{Aim, Growth, Need, Status};
use crate::stats::guards::ENOUGH_BATCHES;
use crate::stats::strata::neyman;

struct Options {
    /// A round takes at most so many nominal seconds, or this share of the work so far. The worst
    /// classes come first, so that they are done if the run is stopped.
    round_seconds: f64,
    round_share: f64,
    /// A target needs no samples if its squared bound is under this share of the variance that is
    /// aimed at. Nor is it started before a target whose bound is a hundred times larger.
    negligible: f64,
    far_below_largest: f64,
}

const OPTIONS: Options =
    Options { round_seconds: 2.0, round_share: 0.25, negligible: 0.01, far_below_largest: 1e-4 };
/// The growth of a target whose need cannot be forecast.
const DOUBLE: f64 = 2.0;
/// Classes that have not been seen keep the order of their bounds, so far behind all others.
const LN_BEHIND: f64 = 1e3;

impl<S: Sampler> Rare<S> {
    /// Whether some target has had its pilot, and not yet its first batches.
    pub(super) fn awaits_first_batches(&self) -> bool {
        let awaits = |effort: &Effort<S>| effort.events > 0 && effort.tally.batches() == 0;
        self.started().any(|(_, progress)| awaits(&progress.for_classes))
    }

    /// A subtask for each target that needs one, after so many nominal seconds of `work`.
    pub(super) fn plan_for_classes(&self, need: &Need, work: f64) -> Vec<Subtask<S::Learnt>> {
        let (targets, arrivals) = (self.targets(), self.usual_batch());
        let is_first_round = self.awaits_first_batches();
        let growth = if is_first_round { vec![0.0; targets.all.len()] } else { self.growth(need) };
        let shortfalls = targets.gather(&need.shortfalls(), f64::max);
        let atols = self.goal.tolerances.iter().map(|own| own.atol).collect_vec();
        let atols = targets.gather(&atols, f64::min);
        // Classes that are done are still followed, or later batches would spoil their estimates.
        let is_pursued = |class: usize| need.aim.is_fixed() || shortfalls[class] > 0.0;
        let pursued =
            targets.all.iter().filter(|t| t.parts.iter().any(|own| is_pursued(own.class)));
        let pilot = Size::Pilot { targets: pursued.count() };

        let subtask = |(target, growth): (usize, f64)| {
            let progress = self.progress(target);
            let own = &progress.for_classes;
            let counted = |batches: u64| Size::Counted { batches, weight: 1.0 };
            let is_hopeless = |learnt| self.sampler.doubt(learnt, false).is_some();
            let size = match own.tally.batches() {
                _ if own.events == 0 => (growth > 1.0).then_some(pilot)?,
                _ if own.learnt.is_none() => pilot,
                0 if need.aim.is_fixed() => counted(ENOUGH_BATCHES),
                // These take the place of any batches for the overall blocking, so should be as good.
                0 => {
                    let events = (own.events / 2).max(progress.for_overall.tally.events) as f64;
                    let batches = events / (own.events_per_arrival * arrivals as f64);
                    counted(ENOUGH_BATCHES.max(batches as u64))
                }
                _ if growth <= 1.0 || own.learnt.as_deref().is_some_and(is_hopeless) => {
                    return None;
                }
                done => counted((done as f64 * (growth - 1.0)).ceil() as u64),
            };
            let classes = targets.all[target].parts.iter().map(|part| part.class);
            let atols = classes.map(|class| is_pursued(class).then_some(atols[class])).collect();
            Some(own.subtask(target, Purpose::Classes { atols }, size, arrivals))
        };
        let ln_worst = |target: usize| {
            let parts = targets.all[target].parts.iter().enumerate();
            let ln_sizes =
                parts.filter(|(_, own)| shortfalls[own.class] > 1.0).map(|(part, own)| {
                    let ln_seen = self.ln_term(Term { target, part }).max(self.ln_rough[own.class]);
                    ln_seen.max(own.ln_bound - LN_BEHIND)
                });
            ln_sizes.fold(f64::NEG_INFINITY, f64::max)
        };
        let subtasks = growth.into_iter().enumerate().filter_map(subtask);
        let subtasks = subtasks.map(|own| (ln_worst(own.target), own));
        let subtasks = subtasks.sorted_by(|a, b| b.0.total_cmp(&a.0)).map(|(_, own)| own);

        let is_limited = S::SUCCEEDS_BY_TARGET && !need.aim.is_fixed() && !is_first_round;
        let mut left = OPTIONS.round_seconds.max(OPTIONS.round_share * work);
        let fits = |subtask: &Subtask<S::Learnt>| {
            // A pilot commits its target to a first round too.
            let start = if subtask.is_pilot() { self.starting_cost() } else { 0.0 };
            let had_room = left > 0.0;
            left -= self.seconds(subtask) + start;
            had_room || !is_limited
        };
        subtasks.take_while(fits).collect()
    }

    /// Per target, the factor by which its work should grow.
    fn growth(&self, need: &Need) -> Vec<f64> {
        let (targets, rule) = (self.targets(), Growth::of_skewed());
        let (mut growth, mut demands) = (vec![0.0f64; targets.all.len()], Vec::new());
        let events = |target: usize| self.progress(target).for_classes.events as f64;
        let cycles: u64 = self.started().map(|(_, own)| own.for_classes.tally.cycle_count).sum();
        for (class, &status) in need.classes.iter().enumerate() {
            let factor = match (need.aim, status) {
                _ if targets.is_too_rare(class) => continue,
                (Aim::Samples { count, .. }, _) if status.is_pursued() && cycles < count => {
                    count as f64 / cycles.max(1) as f64
                }
                (Aim::Classes | Aim::Overall, Status::Open(shortfall)) => {
                    rule.limited(rule.aimed(shortfall))
                }
                _ => continue,
            };
            let total = self.total(class);
            let sum = total.estimate();
            if !need.aim.is_fixed() && sum.doubt.is_none() {
                // If only their weights are in doubt, small terms need the work more than large ones.
                let is_doubted =
                    |t: &&Term| self.doubt(t.target, self.ln_term(**t), &sum).is_some();
                let mut doubted = targets.terms[class].iter().filter(is_doubted).peekable();
                if doubted.peek().is_some() {
                    doubted.for_each(|term| growth[term.target] = growth[term.target].max(DOUBLE));
                    continue;
                }
            }
            let (new, started): (Vec<_>, Vec<_>) =
                total.parts.iter().copied().partition(|&(target, _)| events(target) == 0.0);
            let started: f64 = started.iter().map(|(_, variance)| variance).sum();
            let largest = total.parts.iter().map(|&(_, variance)| variance).fold(0.0, f64::max);
            let negligible =
                (OPTIONS.negligible * started / factor).max(OPTIONS.far_below_largest * largest);
            for &(target, _) in new.iter().filter(|(_, variance)| *variance > negligible) {
                growth[target] = DOUBLE;
            }
            // What is not yet started may dwarf the rest, so it comes first.
            if new.iter().all(|&(_, variance)| variance <= started) {
                demands.push((total.parts, factor.min(rule.most)));
            }
        }
        let strata = (0..growth.len()).map(|target| (events(target), 1.0)).collect_vec();
        for (target, planned) in neyman(&strata, demands).into_iter().enumerate() {
            growth[target] = growth[target].max((planned / events(target).max(1.0)).min(rule.most));
        }
        growth
    }
}
