//! The choice of method when there is no product form.
//!
//! Plain simulation serves all classes at once, at a cost set by the rarest. Splitting costs
//! much the same for a class however rare, but each must be paid for. So the rarest classes are
//! handed to splitting for as long as that lowers the forecast total.

use std::sync::Arc;

use super::batches::{self, Kind};
use super::direct::{self, Direct};
use super::engine::Engine;
use super::rare::Rare;
use crate::logs::{ln_add, ln_sum};
use crate::random::Stream;
use crate::run::{Either, Estimator, Findings, Measure, Need, Setup, Stop};
use crate::stats::{Doubt, Estimate, Z95};
use crate::{Network, Result};

/// Plain simulation looks for a class's blockings until it has spent this share of what
/// splitting would cost.
const SEARCH: f64 = 0.03;
/// The same in nominal seconds, at most.
const LONGEST_SEARCH: f64 = 5.0;
/// Under fixed work, a cycle of splitting counts as so many arrivals.
const ARRIVALS_PER_CYCLE: u64 = 50;

pub struct Automatic {
    direct: Direct,
    splitting: Rare,
    network: Arc<Network>,
    wanted: Vec<bool>,
    is_split: Vec<bool>,
    rtol: f64,
    /// Some classes are rare, but too many for splitting.
    is_overwhelmed: bool,
    /// The driver has yet to judge a round, and takes its patience from the first that it does.
    is_starting: bool,
}

impl Automatic {
    pub fn new(setup: Setup) -> Result<Self> {
        let engine = Arc::new(Engine::new(setup.network)?);
        Ok(Self {
            direct: Direct::on(engine.clone(), setup, &direct::Options::default())?,
            splitting: Rare::on(engine, setup, Kind::Splitting, batches::Options::default())?,
            network: setup.network.clone(),
            wanted: setup.wanted.to_vec(),
            is_split: vec![false; setup.wanted.len()],
            rtol: setup.rtol.clamp(1e-3, 0.2),
            is_overwhelmed: false,
            is_starting: true,
        })
    }

    /// The open classes that splitting would serve more cheaply, and its forecast seconds.
    fn rare_classes(&self, plain: &Findings, shortfall: &[f64]) -> (Vec<usize>, f64) {
        let is_open = |&k: &usize| self.wanted[k] && !self.is_split[k] && shortfall[k] > 1.0;
        let forecast = |class: usize| {
            let estimate = &plain.blocking[class];
            let excess = (Z95 * estimate.relative_error() / self.rtol).powi(2);
            // The driver's figure knows the class's own tolerance, but only once it is reliable.
            let is_known = estimate.doubt.is_none() && !self.is_starting;
            let excess = if is_known { shortfall[class] } else { excess };
            let plain = if excess.is_nan() { f64::INFINITY } else { plain.work * (excess - 1.0) };
            let cost = self.splitting.class_cost(class, estimate.ln_value.max(-16.0));
            (plain.max(0.0), cost * (0.1 / self.rtol).powi(2).max(1.0), class)
        };
        let mut open: Vec<_> = (0..shortfall.len()).filter(is_open).map(forecast).collect();
        open.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (mut best, mut split) = ((f64::INFINITY, 0, 0.0), 0.0);
        for count in 0..=open.len() {
            let (plain, cost, _) = open.get(count).copied().unwrap_or_default();
            if split + plain < best.0 {
                best = (split + plain, count, split);
            }
            split += cost;
        }
        (open[..best.1].iter().map(|forecast| forecast.2).collect(), best.2)
    }

    /// Hands rare classes to splitting. False if plain simulation should first look for longer.
    fn hand_over(&mut self, plain: &Findings, shortfall: &[f64]) -> bool {
        let (classes, seconds) = self.rare_classes(plain, shortfall);
        self.is_overwhelmed = !self.splitting.can_start(classes.len());
        if self.is_overwhelmed {
            return true;
        }
        let is_time = plain.work >= LONGEST_SEARCH.min(SEARCH * seconds)
            && self.direct.unsettled().is_none_or(|d| d.more.is_none());
        if is_time {
            self.split(&classes);
        }
        is_time
    }

    fn hand_over_doubted(&mut self, plain: &Findings) {
        let is_doubted = |&k: &usize| self.wanted[k] && plain.blocking[k].doubt.is_some();
        let classes: Vec<_> = (0..self.wanted.len()).filter(is_doubted).collect();
        self.is_overwhelmed = !self.splitting.can_start(classes.len());
        if !self.is_overwhelmed {
            self.split(&classes);
        }
    }

    fn split(&mut self, classes: &[usize]) {
        self.splitting.warm_up = self.splitting.warm_up.max(self.direct.warm_up());
        classes.iter().for_each(|&class| self.is_split[class] = true);
    }

    fn shortfall_of(&self, need: &Need, is_split: bool) -> Vec<f64> {
        let own = |(&shortfall, &split)| if split == is_split { shortfall } else { 0.0 };
        need.shortfall.iter().zip(&self.is_split).map(own).collect()
    }
}

impl Estimator for Automatic {
    type Task = Either<direct::Task, batches::Task>;
    type Tally = Either<direct::Tally, batches::Tally>;

    fn plan(&mut self, need: &Need) -> Result<Vec<Self::Task>> {
        let plain = self.direct.finish();
        let (mut growth, mut cycles, mut is_handing_over) = (0.0, None, false);
        if let Some(arrivals) = need.target {
            if plain.samples < arrivals {
                growth = 1.0;
            } else {
                self.hand_over_doubted(&plain);
                cycles = Some(arrivals.div_ceil(ARRIVALS_PER_CYCLE));
            }
        } else if self.splitting.is_piloting() {
            self.is_starting = false;
        } else if plain.samples == 0 || !self.hand_over(&plain, need.shortfall) {
            growth = 2.0;
        } else if self.is_starting {
            is_handing_over = true;
        } else {
            let worst = self.shortfall_of(need, false).into_iter().fold(0.0, f64::max);
            growth = if worst > 1.0 { (1.08 * worst - 1.0).clamp(0.15, 7.0) } else { 0.0 };
        }
        let shortfall = &self.shortfall_of(need, true);
        let split = self.splitting.plan(&Need { target: cycles, growth: 0.0, shortfall })?;
        let mut tasks: Vec<_> = split.into_iter().map(Either::Second).collect();
        if is_handing_over && tasks.is_empty() {
            // The driver would end the run at an empty round, before judging it.
            (self.is_starting, growth) = (false, 0.15);
        }
        if growth > 0.0 {
            let plain = self.direct.plan(&Need { growth, ..*need })?;
            tasks.extend(plain.into_iter().map(Either::First));
        }
        Ok(tasks)
    }

    fn run(&self, task: &Self::Task, stream: Stream, stop: &Stop) -> Result<Self::Tally> {
        match task {
            Either::First(task) => self.direct.run(task, stream, stop).map(Either::First),
            Either::Second(task) => self.splitting.run(task, stream, stop).map(Either::Second),
        }
    }

    fn merge(&mut self, task: &Self::Task, tally: Self::Tally) {
        match (task, tally) {
            (Either::First(task), Either::First(tally)) => self.direct.merge(task, tally),
            (Either::Second(task), Either::Second(tally)) => self.splitting.merge(task, tally),
            _ => {}
        }
    }

    fn is_piloting(&self) -> bool {
        self.is_starting || self.splitting.is_piloting()
    }

    fn finish(&self) -> Findings {
        let (mut all, split) = (self.direct.finish(), self.splitting.finish());
        all.blocking.resize(self.wanted.len(), Estimate::UNKNOWN);
        let unsettled = self.direct.unsettled();
        let mut count = 0;
        for class in (0..self.wanted.len()).filter(|&class| self.is_split[class]) {
            // A run that was stopped early may have nothing better than the plain estimate.
            if split.blocking[class].ln_value.is_nan() {
                continue;
            }
            count += 1;
            all.blocking[class] =
                split.blocking[class].doubted(unsettled.filter(|d| d.more.is_none()));
            if let (Some(hops), Some(own)) = (&mut all.ln_refusal, &split.ln_refusal) {
                let route = self.network.hop_range(class);
                hops[route.clone()].copy_from_slice(&own[route]);
            }
        }
        if self.is_overwhelmed {
            let reason = "blocking is rare, and splitting is too slow for so many classes at once \
                          (ask for a few with classes=)";
            for estimate in all.blocking.iter_mut().filter(|e| e.ln_value == f64::NEG_INFINITY) {
                estimate.doubt = Some(Doubt::permanent(reason));
            }
        }
        all.explanation = format!("This policy has no product form. {}", all.explanation);
        if count > 0 {
            let classes = if count == 1 { "1 class".into() } else { format!("{count} classes") };
            all.explanation += &format!(
                " For {classes} blocked too rarely for that, splitting copied the paths that came \
                 near blocking."
            );
            let shares = self.network.arrival_shares();
            let errors = (0..shares.len()).filter(|&class| self.is_split[class]);
            let ln_split = ln_sum(errors.map(|k| shares[k].ln() + all.blocking[k].ln_stderr));
            all.ln_overall_stderr = all.ln_overall_stderr.map(|ln| ln_add(ln, ln_split));
        }
        all.measures.retain(|(name, _)| *name != "events");
        all.measures
            .push(("events", Measure::Single(self.direct.events + self.splitting.events())));
        all.measures.push((
            "split",
            Measure::PerClass(self.is_split.iter().map(|&s| f64::from(s)).collect()),
        ));
        all.samples += split.samples;
        all.work += split.work;
        all
    }
}
