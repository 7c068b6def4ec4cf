//! The method `auto` when there is no product form.
//!
//! Plain simulation serves all classes at once, at a cost set by the rarest. Splitting costs
//! much the same for a class however rare, but each must be paid for. The overall blocking comes
//! first, from whichever is forecast to be cheaper. Then the rarest classes are handed to
//! splitting for as long as that lowers the forecast total.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::division::{Divided, Pair, Rule, Task, cheaper_apart};
use crate::Result;
use crate::calls::Engine;
use crate::calls::direct::{self, Direct};
use crate::calls::rare::{self, Kind, Rare};
use crate::exact::counted;
use crate::run::{Aim, Estimator, Findings, Goal, Growth, Measure, Need, Setup, Status, Work};
use crate::stats::guards::MOST_UNSEEN;
use crate::stats::{Estimate, Overall, Tolerance, Z95};

/// Plain simulation looks for blocked calls until it has spent this share of what splitting would
/// cost, or so many nominal seconds.
const SEARCH: (f64, f64) = (0.05, 2.0);
/// The overall blocking gets rounds of its own if the classes would take more nominal seconds.
const LONG_RUN: f64 = 2.0;
/// Blocking that was not seen is costed as if it were 1e-7.
const LN_UNSEEN: f64 = -16.0;
/// Under fixed work, a cycle of splitting counts as so many arrivals.
const ARRIVALS_PER_CYCLE: u64 = 50;

pub struct DirectOrSplitting {
    goal: Goal,
    /// Whether plain runs only check for bistability and measure overflow.
    must_split: bool,
    /// Whether work for single classes has begun.
    has_divided: bool,
    /// Nominal seconds that the first still needs for its classes.
    plain_ahead: f64,
}

pub fn new(setup: Setup, must_split: bool) -> Result<Divided<DirectOrSplitting>> {
    let engine = Arc::new(Engine::new(setup.network)?);
    let direct = Direct::on(engine.clone(), setup, &direct::Options::default())?;
    let splitting = match must_split {
        true => Rare::new(setup, Kind::Splitting, rare::Options::default())?,
        false => Rare::on(engine, setup, Kind::Splitting, rare::Options::default())?,
    };
    Ok(Divided {
        rule: DirectOrSplitting {
            goal: setup.goal.clone(),
            must_split,
            has_divided: false,
            plain_ahead: 0.0,
        },
        pair: Pair::new((direct, splitting), setup.wanted, setup.network),
    })
}

/// The further seconds that plain simulation would take, after `work` of them. The driver's
/// `shortfall` is a forecast only once the estimate is reliable.
fn plain_seconds(estimate: &Estimate, shortfall: f64, tolerance: Tolerance, work: f64) -> f64 {
    let rtol = tolerance.rtol_at(estimate.ln_value).clamp(1e-3, 0.2);
    let excess = (Z95 * estimate.relative_error() / rtol).powi(2);
    let excess = if estimate.doubt.is_none() { shortfall } else { excess.max(1.5) };
    // More calls lower the bound on a class that is hardly ever blocked, in proportion.
    work * (excess.min((estimate.ln_bound - tolerance.atol.ln()).exp().max(1.5)) - 1.0).max(0.0)
}

impl DirectOrSplitting {
    fn hand_over(pair: &mut Pair<Self>, plain: &Findings, classes: Vec<usize>) {
        pair.second.warm_up = pair.second.warm_up.max(pair.first.warm_up());
        pair.second.ln_rough = plain.blocking.iter().map(|class| class.ln_value).collect();
        pair.hand_over(classes);
    }

    /// The seconds that the overall blocking still needs, when its error comes of `counted` ones.
    /// First errors are rough, and plain runs will give way to splitting if they are slower. So it
    /// is never more than splitting's own forecast.
    fn overall_ahead(&self, splitting: &Rare, overall: &Estimate, counted: f64) -> f64 {
        let rtol = self.goal.of_overall().rtol_at(overall.ln_value).min(1.0);
        let measured = counted * ((Z95 * overall.relative_error() / rtol).powi(2) - 1.0);
        measured.min(splitting.overall_cost(overall.ln_value.max(LN_UNSEEN), rtol)).max(0.0)
    }

    /// Whether splitting would give the overall figures sooner. `None` until that can be told.
    fn is_overall_rare(&self, pair: &Pair<Self>, plain: &Findings, need: &Need) -> Option<bool> {
        let (tolerance, both) = (self.goal.of_overall(), plain.overall?);
        let seconds =
            both.map(|sum| plain_seconds(&sum, need.overall.shortfall(), tolerance, plain.work));
        let split = pair.second.overall_cost(both.calls.ln_value.max(LN_UNSEEN), tolerance.rtol);
        if seconds.calls.max(seconds.bandwidth) <= split {
            return Some(false);
        }
        // Few blocked calls put an upper limit on the blocking, and so a lower one on the time that
        // plain runs would take.
        let seen = both.calls.relative_error().powi(-2).max(0.0);
        let due = seen + Z95 * seen.sqrt() + MOST_UNSEEN;
        let rtol = tolerance.rtol_at(both.calls.ln_value).min(0.2);
        let is_hopeless = plain.work * (Z95 / rtol).powi(2) > split * due;
        (both.calls.doubt.is_none() || is_hopeless || plain.work >= SEARCH.0 * split)
            .then_some(true)
    }

    /// The open classes that splitting would serve more cheaply, and the seconds of each side then.
    fn rare_classes(
        &self,
        pair: &Pair<Self>,
        plain: &Findings,
        need: &Need,
    ) -> (Vec<usize>, [f64; 2]) {
        let seconds = |k: usize| {
            let tolerance = self.goal.tolerances[k];
            (
                k,
                plain_seconds(
                    &plain.blocking[k],
                    need.classes[k].shortfall(),
                    tolerance,
                    plain.work,
                ),
            )
        };
        // The driver may have given up on a class that is out of plain simulation's reach.
        let is_open =
            |&class: &usize| matches!(need.classes[class], Status::Open(_) | Status::GivenUp);
        let open: Vec<_> = pair.classes(0).filter(is_open).map(seconds).collect();
        let mut paid: BTreeSet<_> = pair.classes(1).map(|k| pair.second.main_target(k)).collect();
        let (classes, split) = cheaper_apart(open.clone(), |class| {
            let cost = pair.second.class_cost(class, plain.blocking[class].ln_value.max(LN_UNSEEN));
            if paid.insert(pair.second.main_target(class)) { cost } else { 0.0 }
        });
        let handed: BTreeSet<_> = classes.iter().collect();
        let kept = open.iter().filter(|own| !handed.contains(&own.0));
        let left = kept.map(|own| own.1).fold(0.0, f64::max);
        (classes, [left, split])
    }

    /// Fixed work: plain runs get the samples, and splitting then takes the classes left in doubt.
    fn plan_fixed(
        &self,
        pair: &mut Pair<Self>,
        plain: &Findings,
        need: &Need,
        samples: u64,
    ) -> Result<Vec<Task<Self>>> {
        if plain.samples < samples && !self.must_split {
            return pair.tasks([Some(Need { growth: 1.0, ..*need }), None]);
        }
        let is_enough = need.aim.is_for_overall()
            && plain.overall.is_some_and(|both| both.calls.doubt.is_none());
        let is_split =
            |&k: &usize| self.must_split || (plain.blocking[k].doubt.is_some() && !is_enough);
        let classes: Vec<_> = pair.classes(0).filter(is_split).collect();
        if self.must_split || pair.second.can_start(classes.len()) {
            Self::hand_over(pair, plain, classes);
        }
        let target = Some(samples.div_ceil(if self.must_split { 1 } else { ARRIVALS_PER_CYCLE }));
        pair.tasks([
            None,
            Some(Need { classes: &pair.statuses(need)[1], ..need.with_samples(target) }),
        ])
    }
}

impl Rule for DirectOrSplitting {
    type First = Direct;
    type Second = Rare;

    fn plan(&mut self, pair: &mut Pair<Self>, need: &Need) -> Result<Vec<Task<Self>>> {
        let (plain, unsettled) = (pair.first.finish(), pair.first.unsettled());
        let target = need.aim.samples().filter(|_| !self.must_split);
        let more_plain = |pair: &mut Pair<Self>, growth: f64| {
            pair.tasks([Some(Need { growth, ..need.with_samples(target) }), None])
        };
        if plain.samples == 0
            || (pair.first.should_restart() && !pair.second.is_piloting() && target.is_none())
        {
            return more_plain(pair, 1.0);
        }
        if let Some(samples) = need.aim.samples() {
            return self.plan_fixed(pair, &plain, need, samples);
        }
        if pair.second.is_piloting() {
            return pair.tasks([
                None,
                Some(Need { classes: &pair.statuses(need)[1], aim: Aim::Classes, ..*need }),
            ]);
        }
        if unsettled.is_some() && pair.counts()[1] == 0 {
            return Ok(Vec::new());
        }
        if !pair.second.is_possible {
            return more_plain(pair, need.growth);
        }

        let (mut classes, mut seconds) = (pair.classes(0).collect(), [0.0; 2]);
        if !need.aim.is_for_overall() && !self.must_split {
            (classes, seconds) = self.rare_classes(pair, &plain, need);
        }
        let is_long = pair.counts()[0] == 0 || seconds[0] + seconds[1] > LONG_RUN;
        if need.aim.is_for_overall()
            || (need.overall.is_open() && is_long && !self.has_divided && !self.must_split)
        {
            match self.is_overall_rare(pair, &plain, need) {
                _ if self.must_split || pair.counts()[0] == 0 => {}
                Some(false) => {
                    return more_plain(pair, Growth::default().added(need.overall.shortfall()));
                }
                None => return more_plain(pair, 1.0),
                Some(true) => {}
            }
            Self::hand_over(pair, &plain, pair.classes(0).collect());
            let tasks = pair.tasks([None, Some(Need { aim: Aim::Overall, ..*need })])?;
            if need.aim.is_for_overall() || !tasks.is_empty() {
                return Ok(tasks);
            }
        }
        if plain.work < (SEARCH.0 * seconds[1]).min(SEARCH.1) && pair.counts()[1] == 0 {
            return more_plain(pair, 2.0);
        }
        (self.has_divided, self.plain_ahead) = (true, seconds[0]);
        let mut statuses = need.classes.to_vec();
        for &class in classes.iter().filter(|&&class| need.classes[class] == Status::GivenUp) {
            statuses[class] = Status::UNTRIED;
        }
        Self::hand_over(pair, &plain, classes);
        pair.plan(&Need { classes: &statuses, ..*need })
    }

    fn is_piloting(&self, pair: &Pair<Self>) -> bool {
        pair.second.is_piloting()
    }

    fn finish(&self, pair: &Pair<Self>) -> Findings {
        let (mut all, split, [kept, handed]) =
            (pair.first.finish(), pair.second.finish(), pair.counts());
        pair.overlay(&mut all, &split);
        for class in pair.classes(0).filter(|&class| pair.second.is_too_rare(class)) {
            all.blocking[class] = split.blocking[class];
        }
        let unsettled = pair.first.unsettled().filter(|doubt| doubt.more.is_none());
        let judge = |own: Estimate| {
            unsettled.map_or(own, |_| Estimate { ln_bound: 0.0, ..own }.doubted(unsettled))
        };
        pair.classes(1).for_each(|class| all.blocking[class] = judge(all.blocking[class]));
        let is_sound = |both: &Overall<Estimate>| both.iter().all(|sum| sum.doubt.is_none());
        let plus = |a: Overall<Estimate>, b: Option<Overall<Estimate>>| {
            b.map_or(a, |b| Overall::from_fn(|by| a[by].plus(b[by])))
        };
        // The plain runs' error is that of all classes, which is no less than that of those kept.
        all.overall = all.overall.map(|plain| match split.overall {
            Some(own) if kept == 0 && (is_sound(&own) || !is_sound(&plain)) => own.map(judge),
            _ => plus(plain, pair.second.overall(!is_sound(&plain))),
        });

        if pair.second.is_possible {
            // A class is not given up while splitting has yet to try it.
            all.own_work = split.own_work;
            if !self.goal.aim.is_for_overall() {
                let is_due = |&k: &usize| {
                    pair.owners[1][k]
                        || (!self.has_divided
                            && pair.owners[0][k]
                            && all.blocking[k].doubt.is_some())
                };
                let due = (0..all.blocking.len()).filter(is_due);
                all.work_ahead =
                    Some(self.plain_ahead + pair.second.work_ahead(due, &all.blocking));
            } else if let Some(Overall { calls: overall, .. }) = &all.overall {
                let Work { spent, first_round } = all.own_work[all.blocking.len()];
                let counted = if handed > 0 { spent - first_round } else { all.work };
                all.work_ahead = Some(self.overall_ahead(&pair.second, overall, counted));
            }
            let plain = Work { spent: all.work, first_round: 0.0 };
            let is_seen = |&class: &usize| all.blocking[class].doubt.is_none();
            pair.classes(0).filter(is_seen).for_each(|class| all.own_work[class] = plain);
            if handed == 0 && all.overall.as_ref().is_some_and(is_sound) {
                all.own_work[all.blocking.len()] = plain;
            }
        }
        if self.must_split {
            (all.samples, all.explanation) = (0, split.explanation);
        } else {
            all.explanation = format!("This network has no product form. {}", all.explanation);
            if handed > 0 {
                all.explanation += &format!(
                    " For {} blocked too rarely for that, splitting copied the runs that came \
                     near blocking.",
                    counted(handed, "class", "classes")
                );
            }
        }
        (all.samples, all.work) = (all.samples + split.samples, all.work + split.work);
        let is_split = pair.owners[1].iter().map(|&is_split| f64::from(is_split)).collect();
        all.measures.extend(split.measures.into_iter().filter(|_| self.must_split));
        all.measures.retain(|(name, _)| *name != "events");
        all.measures.push(("events", Measure::Single(pair.first.events + pair.second.events)));
        all.measures.push(("split", Measure::PerClass(is_split)));
        all
    }
}
