//! The work of a round when each class has a tolerance to meet.

use super::batches::Turn;
use super::progress::Targets;
use crate::calls::cycles::targets::Summand;
use crate::run::{Goal, Need};
use crate::stats::guards::ENOUGH_BATCHES;
use crate::stats::strata::neyman;

/// Retrials are split until they weigh this share of the least blocking that matters.
const RESOLUTION: f64 = 0.3;

/// Whether some target has had its pilot, and not yet its first batches.
pub fn is_piloting(targets: &Targets) -> bool {
    targets
        .progress
        .iter()
        .any(|own| own.for_classes.events > 0 && own.for_classes.tally.batches() == 0)
}

/// The turn of each target that needs one, those of the worst classes first. `ln_rough` is what is
/// known of each class from elsewhere.
pub fn plan(
    targets: &Targets,
    need: &Need,
    goal: &Goal,
    arrivals: u64,
    ln_rough: &[f64],
) -> Vec<Turn> {
    let growth =
        if is_piloting(targets) { vec![0.0; targets.all.len()] } else { growth(targets, need) };
    let atol: Vec<f64> = goal.tolerances.iter().map(|own| own.atol).collect();
    let (shortfall, atol) =
        (targets.gather(&need.shortfalls(), f64::max), targets.gather(&atol, f64::min));
    let mut turns = Vec::new();
    for (target, (progress, growth)) in targets.progress.iter().zip(growth).enumerate() {
        let (own, parts) = (&progress.for_classes, &targets.all[target].parts);
        let per_batch = own.tuning.as_ref().map_or(0.0, |t| t.events_per_arrival * arrivals as f64);
        let batches = match own.tally.batches() {
            _ if own.events == 0 && growth > 1.0 => 0,
            _ if own.events == 0 => continue,
            0 if need.aim.is_fixed() => ENOUGH_BATCHES,
            // These take the place of any for the overall blocking, so they should be as good.
            0 => ENOUGH_BATCHES
                .max((own.events.max(progress.for_overall.tally.events) as f64 / per_batch) as u64),
            _ if own.tally.ribs.is_cut || growth <= 1.0 => continue,
            done => (done as f64 * (growth - 1.0)).ceil() as u64,
        };
        // Classes that are done still count, or later batches would spoil their estimates.
        let least = |(part, summand): (usize, &Summand)| {
            let is_open = need.aim.is_fixed() || shortfall[summand.class] > 0.0;
            is_open.then(|| targets.ln_term((target, part)).exp().max(atol[summand.class]))
        };
        let floor = RESOLUTION * parts.iter().enumerate().filter_map(least).fold(1.0, f64::min);
        let open = parts.iter().enumerate().filter(|(_, part)| shortfall[part.class] > 1.0);
        let ln_size = |(part, summand): (usize, &Summand)| {
            // Unseen classes keep the order of their bounds, behind all others.
            let ln_seen = targets.ln_term((target, part)).max(ln_rough[summand.class]);
            ln_seen.max(summand.ln_bound - 1e3)
        };
        let ln_worst = open.map(ln_size).fold(f64::NEG_INFINITY, f64::max);
        let tuning = own.tuning.clone();
        turns.push((
            ln_worst,
            Turn { target, is_for_overall: false, tuning, batches, arrivals, weight: 1.0, floor },
        ));
    }
    turns.sort_by(|a, b| b.0.total_cmp(&a.0));
    turns.into_iter().map(|(_, turn)| turn).collect()
}

/// Per target, the factor by which its work should grow.
fn growth(targets: &Targets, need: &Need) -> Vec<f64> {
    let (mut growth, mut demands) = (vec![0.0f64; targets.all.len()], Vec::new());
    let events = |target: usize| targets.progress[target].for_classes.events as f64;
    let cycles: u64 = targets.progress.iter().map(|own| own.for_classes.tally.cycle_count).sum();
    for (class, &shortfall) in need.shortfalls().iter().enumerate() {
        let factor = match need.aim.samples() {
            _ if targets.is_too_rare(class) => continue,
            Some(target) if shortfall == 0.0 || cycles >= target => continue,
            Some(target) => target as f64 / cycles.max(1) as f64,
            None if shortfall <= 1.0 => continue,
            // A forecast from few batches is rough, so the last stretch is left for later.
            None if shortfall > 6.0 => (0.5 * shortfall).max(6.0),
            None => (1.05 * shortfall).max(1.15),
        };
        let total = targets.total(class);
        let sum = total.estimate();
        if !need.aim.is_fixed() && sum.doubt.is_none() {
            // If only their weights are in doubt, small terms need the work more than large ones.
            let is_doubted = |&&term: &&(usize, usize)| {
                targets.rib_doubt(term.0, targets.ln_term(term), &sum).is_some()
            };
            let mut doubted = targets.terms[class].iter().filter(is_doubted).peekable();
            if doubted.peek().is_some() {
                doubted.for_each(|term| growth[term.0] = growth[term.0].max(2.0));
                continue;
            }
        }
        let is_new = |part: &&(usize, f64)| events(part.0) == 0.0;
        let started: f64 = total.parts.iter().filter(|p| !is_new(p)).map(|part| part.1).sum();
        let largest = total.parts.iter().map(|part| part.1).fold(0.0, f64::max);
        // A bound this far below the error that is aimed at needs no samples.
        let negligible = (0.01 * started / factor).max(1e-4 * largest);
        let new = total.parts.iter().filter(is_new);
        new.clone().filter(|part| part.1 > negligible).for_each(|part| growth[part.0] = 2.0);
        // What is not yet started may dwarf the rest, so it comes first.
        if new.clone().all(|part| part.1 <= started) {
            demands.push((total.parts, factor.min(8.0)));
        }
    }
    let strata: Vec<_> = (0..growth.len()).map(|target| (events(target), 1.0)).collect();
    for (target, planned) in neyman(&strata, demands).into_iter().enumerate() {
        growth[target] = growth[target].max((planned / events(target).max(1.0)).min(16.0));
    }
    growth
}
