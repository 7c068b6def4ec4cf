//! Rounds of work until the goal is met.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::goal::Tolerance;
use super::outcome::Known;
use super::overall;
use super::{Ending, Findings, Goal, Job, Need, Outcome, Setup, Stop, Work};
use crate::stats::Estimate;
use crate::{Error, Network, Result};

/// One method at work on one network.
pub struct Run {
    known: Known,
    goal: Goal,
    seed: u64,
    job: Box<dyn Job>,
    /// See [`Need`].
    shortfall: Vec<f64>,
    overall: f64,
    rounds: u32,
    /// Nominal seconds up to the first judged round.
    first_round: Option<f64>,
    /// Forecast progress at the start and end of the current round, and its number of tasks.
    round: (f64, f64, usize),
    ending: Ending,
    /// The outcome that was judged last, while no work has followed it.
    judged: Option<Outcome>,
}

impl Run {
    /// `prepare` makes the estimator.
    pub fn new(
        network: Arc<Network>,
        prepare: impl FnOnce(Setup) -> Result<Box<dyn Job>>,
        goal: Goal,
        seed: u64,
        stop: &Stop,
    ) -> Result<Self> {
        if [goal.rtol.len(), goal.atol.len(), goal.asked.len()] != [network.classes(); 3] {
            return Err(Error::Input("each class needs a tolerance".into()));
        }
        let known = Known::new(network);
        let wanted: Vec<bool> =
            goal.asked.iter().zip(&known.certain).map(|(&asked, c)| asked && c.is_none()).collect();
        let tolerances = goal.rtol.iter().zip(&wanted).filter(|(_, wanted)| **wanted);
        let rtol = tolerances.fold(1.0, |tightest: f64, (&rtol, _)| tightest.min(rtol));
        let setup = Setup { network: &known.network, wanted: &wanted, rtol, goal: &goal, stop };
        Ok(Self {
            job: prepare(setup)?,
            shortfall: wanted.iter().map(|&wanted| if wanted { 4.0 } else { 0.0 }).collect(),
            overall: if goal.asked.contains(&false) { 0.0 } else { 4.0 },
            known,
            goal,
            seed,
            rounds: 0,
            first_round: None,
            round: (0.0, 0.0, 0),
            ending: Ending::Stopped,
            judged: None,
        })
    }

    /// Works on the current thread pool until the run ends or is stopped.
    pub fn complete(&mut self, stop: &Stop) -> Result<()> {
        while self.advance(stop)? {
            let ((from, to, tasks), done) = (self.round, AtomicUsize::new(1));
            let share = || done.fetch_add(1, Relaxed) as f64 / tasks as f64;
            self.job.execute(self.seed, stop, &|| stop.report(from + (to - from) * share()))?;
        }
        Ok(())
    }

    /// Judges the work so far and queues the next round. False once the run has ended.
    pub fn advance(&mut self, stop: &Stop) -> Result<bool> {
        stop.check()?;
        let (mut worst, mut growth) = (f64::INFINITY, 0.0);
        let mut ending = Ending::Finished;
        if self.rounds > 0 && !self.job.is_piloting() {
            let outcome = self.known.outcome(&self.goal, self.job.finish());
            let Findings { samples, work, work_ahead, .. } = outcome.findings;
            ending = self.judge(&outcome);
            worst = self.shortfall.iter().copied().fold(0.0, f64::max);
            growth = Need::growth_for(worst);
            if let Some(target) = self.goal.samples {
                worst = target as f64 / samples as f64;
                (growth, ending) = ((worst - 1.0).min(15.0), Ending::Finished);
            } else if let Some(ahead) = work_ahead.filter(|_| worst > 1.0) {
                stop.foretell(work + ahead);
                worst = worst.max(1.0 + ahead / work);
                if self.overall <= 1.0 && self.goal.is_endless(work, ahead) {
                    (worst, ending) = (0.0, Ending::OutOfReach(ahead));
                }
            } else {
                stop.foretell(work * worst);
            }
            self.judged = Some(outcome);
        }
        let (target, is_for_overall) = (self.goal.samples, self.goal.is_for_overall);
        let need = Need {
            target,
            growth,
            shortfall: &self.shortfall,
            overall: self.overall,
            is_for_overall,
        };
        let is_open = worst > 1.0 && self.shortfall.iter().any(|&shortfall| shortfall > 0.0);
        let tasks = if is_open { self.job.plan(&need)? } else { 0 };
        self.rounds += 1;
        self.round = (1.0 / worst, (1.0 + growth) / worst, tasks);
        stop.report(self.round.0);
        if tasks == 0 {
            self.ending = ending;
        } else {
            self.judged = None;
        }
        Ok(tasks > 0)
    }

    /// Sets the shortfalls, and says how the run ends if none is left.
    fn judge(&mut self, outcome: &Outcome) -> Ending {
        let (goal, findings) = (&self.goal, &outcome.findings);
        let shared = Work {
            spent: findings.work,
            first_round: *self.first_round.get_or_insert(findings.work),
        };
        let work = |index: usize| findings.own_work.get(index).copied().unwrap_or(shared);
        let mut forecast: Option<f64> = None;
        let mut give_up = |tolerance: Tolerance, estimate: &Estimate, work: Work| {
            let excess = estimate.doubt.map_or(tolerance.excess(estimate), |_| 0.0);
            forecast = Some(forecast.unwrap_or(0.0).max(work.spent * excess));
            0.0
        };
        let is_wanted = |&class: &usize| goal.asked[class] && self.known.certain[class].is_none();
        let wanted: Vec<usize> = (0..goal.asked.len()).filter(is_wanted).collect();
        let judge = |&k: &usize| goal.shortfall(goal.of_class(k), &findings.blocking[k], work(k));
        let mut own: Vec<_> = wanted.iter().map(judge).collect();

        let (tolerance, overall_work) = (goal.of_overall(), work(goal.asked.len()));
        let judge = |sum: &Estimate| match goal.shortfall(tolerance, sum, overall_work) {
            None if goal.is_for_overall => give_up(tolerance, sum, overall_work),
            shortfall => shortfall.unwrap_or(0.0),
        };
        self.overall = outcome.headline().map(judge).fold(0.0, f64::max);
        if goal.is_for_overall {
            let by = [0, 1].map(|which| {
                let (shares, sum) = (&self.known.shares[which], &outcome.overall[which]);
                overall::shortfalls(shares, &findings.blocking, sum, tolerance)
            });
            for (&class, own) in wanted.iter().zip(&mut own) {
                let due = by[0][class].max(by[1][class]);
                *own = Some(match due.is_finite() {
                    _ if findings.overall.is_some() || self.overall <= 1.0 => self.overall,
                    true => due,
                    false => own.map_or(0.0, |own| own.max(1.5)),
                });
            }
        } else if findings.own_work.is_empty() && goal.samples.is_none() {
            goal.check_for_failure(&mut own, shared);
        }
        let least = if goal.samples.is_some() { f64::MIN_POSITIVE } else { 0.0 };
        for (class, own) in wanted.into_iter().zip(own) {
            let lost = || give_up(goal.of_class(class), &findings.blocking[class], work(class));
            self.shortfall[class] = own.unwrap_or_else(lost).max(least);
        }
        forecast.map_or(Ending::Finished, Ending::OutOfReach)
    }

    /// The answer so far.
    pub fn outcome(&self) -> Outcome {
        let afresh = || self.known.outcome(&self.goal, self.job.finish());
        Outcome { ending: self.ending, ..self.judged.clone().unwrap_or_else(afresh) }
    }

    /// The queued round, for workers that hold a [`Run`] made from the same arguments.
    pub fn export(&self) -> Result<Vec<Vec<u8>>> {
        self.job.export()
    }

    pub fn run_exported(&self, task: &[u8], stop: &Stop) -> Result<Vec<u8>> {
        self.job.run_exported(task, self.seed, stop)
    }

    /// Merges the next tally of the exported round.
    pub fn import(&mut self, tally: &[u8]) -> Result<()> {
        self.job.import(tally)
    }
}
