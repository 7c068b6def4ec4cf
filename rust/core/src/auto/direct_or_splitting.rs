//! The choice of method when there is no product form.
//!
//! Plain simulation serves all classes at once, at a cost set by the rarest. Splitting costs
//! much the same for a class however rare, but each must be paid for. So the rarest classes are
//! handed to splitting for as long as that lowers the forecast total.

use std::sync::Arc;

use super::division::{Divided, Pair, Rule, Task, cheaper_apart};
use crate::Result;
use crate::calls::Engine;
use crate::calls::direct::{self, Direct};
use crate::calls::rare::{self, Kind, Rare};
use crate::run::{Estimator, Findings, Measure, Need, Setup};
use crate::stats::{Doubt, Z95};

/// Plain simulation looks for a class's blockings until it has spent this share of what
/// splitting would cost.
const SEARCH: f64 = 0.03;
/// The same in nominal seconds, at most.
const LONGEST_SEARCH: f64 = 5.0;
/// Under fixed work, a cycle of splitting counts as so many arrivals.
const ARRIVALS_PER_CYCLE: u64 = 50;

pub struct DirectOrSplitting {
    rtol: f64,
    /// Some classes are rare, but too many for splitting.
    is_overwhelmed: bool,
    /// The driver has yet to judge a round, and takes its patience from the first that it does.
    is_starting: bool,
}

pub fn new(setup: Setup) -> Result<Divided<DirectOrSplitting>> {
    let engine = Arc::new(Engine::new(setup.network)?);
    let direct = Direct::on(engine.clone(), setup, &direct::Options::default())?;
    let splitting = Rare::on(engine, setup, Kind::Splitting, rare::Options::default())?;
    let rtol = setup.rtol.clamp(1e-3, 0.2);
    Ok(Divided {
        rule: DirectOrSplitting { rtol, is_overwhelmed: false, is_starting: true },
        pair: Pair::new((direct, splitting), setup.wanted, |class| setup.network.hop_range(class)),
    })
}

impl DirectOrSplitting {
    /// Hands rare classes to splitting. False if plain simulation should first look for longer.
    fn divide(&mut self, pair: &mut Pair<Self>, plain: &Findings, shortfall: &[f64]) -> bool {
        let forecast = |class: usize| {
            let estimate = &plain.blocking[class];
            let excess = (Z95 * estimate.relative_error() / self.rtol).powi(2);
            // The driver's figure knows the class's own tolerance, but only once it is reliable.
            let is_known = estimate.doubt.is_none() && !self.is_starting;
            let excess = if is_known { shortfall[class] } else { excess };
            let plain = if excess.is_nan() { f64::INFINITY } else { plain.work * (excess - 1.0) };
            (class, plain.max(0.0))
        };
        let open = pair.classes(0).filter(|&class| shortfall[class] > 1.0).map(forecast).collect();
        let (classes, seconds) = cheaper_apart(open, |class| {
            let cost = pair.second.class_cost(class, plain.blocking[class].ln_value.max(-16.0));
            cost * (0.1 / self.rtol).powi(2).max(1.0)
        });
        let is_time = plain.work >= LONGEST_SEARCH.min(SEARCH * seconds)
            && pair.first.unsettled().is_none_or(|doubt| doubt.more.is_none());
        self.hand_over(pair, classes, is_time);
        is_time || self.is_overwhelmed
    }

    fn hand_over(&mut self, pair: &mut Pair<Self>, classes: Vec<usize>, is_time: bool) {
        self.is_overwhelmed = !pair.second.can_start(classes.len());
        if is_time && !self.is_overwhelmed {
            pair.second.warm_up = pair.second.warm_up.max(pair.first.warm_up());
            pair.hand_over(classes);
        }
    }
}

impl Rule for DirectOrSplitting {
    type First = Direct;
    type Second = Rare;

    fn plan(&mut self, pair: &mut Pair<Self>, need: &Need) -> Result<Vec<Task<Self>>> {
        let plain = pair.first.finish();
        let (mut growth, mut cycles, mut is_handing_over) = (0.0, None, false);
        if let Some(arrivals) = need.target {
            if plain.samples < arrivals {
                growth = 1.0;
            } else {
                let doubted = pair.classes(0).filter(|&k| plain.blocking[k].doubt.is_some());
                let doubted = doubted.collect();
                self.hand_over(pair, doubted, true);
                cycles = Some(arrivals.div_ceil(ARRIVALS_PER_CYCLE));
            }
        } else if pair.second.is_piloting() {
            self.is_starting = false;
        } else if plain.samples == 0 || !self.divide(pair, &plain, need.shortfall) {
            growth = 2.0;
        } else if self.is_starting {
            is_handing_over = true;
        } else {
            let worst = pair.shortfalls(need)[0].iter().copied().fold(0.0, f64::max);
            growth = if worst > 1.0 { Need::growth_for(worst) } else { 0.0 };
        }
        let shortfall = &pair.shortfalls(need)[1];
        let mut tasks =
            pair.tasks([None, Some(Need { target: cycles, growth: 0.0, shortfall })])?;
        if is_handing_over && tasks.is_empty() {
            // The driver would end the run at an empty round, before judging it.
            (self.is_starting, growth) = (false, 0.15);
        }
        tasks.extend(pair.tasks([(growth > 0.0).then_some(Need { growth, ..*need }), None])?);
        Ok(tasks)
    }

    fn is_piloting(&self, pair: &Pair<Self>) -> bool {
        self.is_starting || pair.second.is_piloting()
    }

    fn finish(&self, pair: &Pair<Self>) -> Findings {
        let mut all = pair.finish();
        let unsettled = pair.first.unsettled().filter(|doubt| doubt.more.is_none());
        pair.classes(1).for_each(|k| all.blocking[k] = all.blocking[k].doubted(unsettled));
        if self.is_overwhelmed {
            let reason = "blocking is rare, and splitting is too slow for so many classes at once \
                          (ask for a few with classes=)";
            for estimate in all.blocking.iter_mut().filter(|e| e.ln_value == f64::NEG_INFINITY) {
                estimate.doubt = Some(Doubt::permanent(reason));
            }
        }
        all.explanation = format!("This policy has no product form. {}", all.explanation);
        if let count @ 1.. = pair.counts()[1] {
            all.explanation += &format!(
                " For {} blocked too rarely for that, splitting copied the runs that came near \
                 blocking.",
                crate::exact::counted(count, "class", "classes")
            );
        }
        let split = pair.owners[1].iter().map(|&is_split| f64::from(is_split)).collect();
        all.measures.retain(|(name, _)| *name != "events");
        all.measures.push(("events", Measure::Single(pair.first.events + pair.second.events())));
        all.measures.push(("split", Measure::PerClass(split)));
        all
    }
}
