//! What the targets' tallies say beside blocking: the links to blame, and how each was sampled.

use super::batches::{Kind, Tally, Tuning};
use super::progress::Targets;
use crate::Network;
use crate::calls::published::issc::Rates;
use crate::logs::ln_add;
use crate::model::Orbits;
use crate::run::Measure;
use crate::stats::Ratio;

pub fn ln_refusal(targets: &Targets, network: &Network) -> Vec<f64> {
    let mut hops = vec![f64::NEG_INFINITY; network.hops().len()];
    for (target, progress) in targets.all.iter().zip(&targets.progress) {
        let tally = progress.tally();
        for (part, times) in target.parts.iter().zip(&tally.blame) {
            let first = part.hop.unwrap_or(network.hop_range(part.class).start);
            let own = hops[first..].iter_mut().zip(times);
            own.for_each(|(hop, time)| *hop = time.ln() - tally.overall[0].size().ln());
        }
    }
    // Classes that were not sampled take the mean of the equal hops of those that were.
    let Orbits { classes, hops: equals } = &targets.stand_ins;
    let mut sums = vec![(f64::NEG_INFINITY, 0.0f64); hops.len()];
    let sampled = (0..classes.len()).filter(|&k| classes[k] == k && !targets.terms[k].is_empty());
    for hop in sampled.flat_map(|class| network.hop_range(class)) {
        let sum = &mut sums[equals[hop]];
        *sum = (ln_add(sum.0, hops[hop]), sum.1 + 1.0);
    }
    equals.iter().map(|&hop| sums[hop].0 - sums[hop].1.max(1.0).ln()).collect()
}

/// Per class, the log share of time for which it is blocked.
pub fn ln_time_congestion(targets: &Targets) -> Vec<f64> {
    let share = |&(target, part): &(usize, usize)| {
        let tally = targets.progress[target].tally();
        tally.times.get(part).map_or(0.0, |time| time / tally.overall[0].size())
    };
    targets.terms.iter().map(|terms| terms.iter().map(share).sum::<f64>().ln()).collect()
}

/// A figure of each class's weightiest target.
fn per_class(targets: &Targets, figure: impl Fn(&Tuning, &Tally) -> f64) -> Measure {
    let weightiest = |terms: &Vec<(usize, usize)>| {
        let piloted = terms.iter().filter_map(|&(target, part)| {
            let progress = &targets.progress[target];
            let tally = progress.tally();
            Some((
                tally.parts.get(part)?.ln_value(),
                figure(progress.effort().tuning.as_ref()?, tally),
            ))
        });
        piloted.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(f64::NAN, |(_, figure)| figure)
    };
    Measure::PerClass(targets.terms.iter().map(weightiest).collect())
}

pub fn measures(targets: &Targets) -> Vec<(&'static str, Measure)> {
    let mut measures = vec![("threshold", per_class(targets, |tuning, _| tuning.threshold.into()))];
    if targets.kind != Kind::Splitting {
        let variance = |ribs: &Ratio| ribs.spread().0 * ribs.count() as f64;
        measures.extend([
            ("subsample", per_class(targets, |tuning, _| tuning.subsample)),
            ("reach_probability", per_class(targets, |_, t| t.ribs.reach.ln_value().exp())),
            ("reach_relative_variance", per_class(targets, |_, t| variance(&t.ribs.reach))),
            ("effective_ribs", per_class(targets, |_, t| t.ribs.drawn.effective_samples())),
        ]);
    }
    measures
}

pub fn explanation(kind: Kind, cycles: u64) -> String {
    let how = match kind {
        Kind::Splitting => "splitting them into copies as they neared blocking",
        Kind::Cluster(Rates::True) => "at the true rates",
        Kind::Cluster(_) => "with more calls offered around each class until it was blocked",
        Kind::Link => "with more calls offered to one link at a time until it was full",
    };
    format!("Followed {cycles} spells of high occupancy, {how}.")
}
