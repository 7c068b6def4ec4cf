//! Rounds of work until the goal is met.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::outcome::settle;
use super::{Ending, Findings, Goal, Job, Need, Outcome, Setup, Stop};
use crate::{Error, Network, Result};

/// One method at work on one network.
pub struct Run {
    network: Arc<Network>,
    goal: Goal,
    seed: u64,
    job: Box<dyn Job>,
    certain: Vec<Option<f64>>,
    shortfall: Vec<f64>,
    rounds: u32,
    /// Nominal seconds up to the first judged round.
    first_round: Option<f64>,
    /// Forecast progress at the start and end of the current round, and its number of tasks.
    round: (f64, f64, usize),
    ending: Ending,
    /// The findings that were judged last, while no work has followed them.
    judged: Option<Findings>,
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
        let certain = network.certain_blocking();
        let wanted: Vec<bool> =
            goal.asked.iter().zip(&certain).map(|(&asked, c)| asked && c.is_none()).collect();
        let tolerances = goal.rtol.iter().zip(&wanted).filter(|(_, wanted)| **wanted);
        let rtol = tolerances.fold(1.0, |tightest: f64, (&rtol, _)| tightest.min(rtol));
        let setup = Setup { network: &network, wanted: &wanted, rtol, stop };
        Ok(Self {
            job: prepare(setup)?,
            shortfall: wanted.iter().map(|&wanted| if wanted { 4.0 } else { 0.0 }).collect(),
            network,
            goal,
            seed,
            certain,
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
            let findings = self.findings();
            ending = self.judge(&findings);
            worst = self.shortfall.iter().copied().fold(0.0, f64::max);
            growth = Need::growth_for(worst);
            if let Some(target) = self.goal.samples {
                worst = target as f64 / findings.samples as f64;
                (growth, ending) = ((worst - 1.0).min(15.0), Ending::Finished);
            }
            self.judged = Some(findings);
        }
        let need = Need { target: self.goal.samples, growth, shortfall: &self.shortfall };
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

    /// Sets each class's shortfall, and says how the run ends if none is left.
    fn judge(&mut self, findings: &Findings) -> Ending {
        let first_round = *self.first_round.get_or_insert(findings.work);
        // Fixed work is spread by need, but never cut short.
        let work = if self.goal.samples.is_some() { 0.0 } else { findings.work };
        let mut forecast: Option<f64> = None;
        let is_wanted = |&class: &usize| self.goal.asked[class] && self.certain[class].is_none();
        let wanted: Vec<usize> = (0..self.certain.len()).filter(is_wanted).collect();
        let shortfalls = self.goal.shortfalls(&wanted, &findings.blocking, work, first_round);
        for (class, shortfall) in wanted.into_iter().zip(shortfalls) {
            let estimate = &findings.blocking[class];
            let least = if self.goal.samples.is_some() { f64::MIN_POSITIVE } else { 0.0 };
            self.shortfall[class] = shortfall.unwrap_or(0.0).max(least);
            if shortfall.is_none() {
                let excess = estimate.doubt.map_or(self.goal.excess(class, estimate), |_| 0.0);
                forecast = Some(forecast.unwrap_or(0.0).max(work * excess));
            }
        }
        forecast.map_or(Ending::Finished, Ending::OutOfReach)
    }

    fn findings(&self) -> Findings {
        let mut findings = self.job.finish();
        settle(&mut findings, &self.certain, &self.goal.asked);
        findings
    }

    /// The answer so far.
    pub fn outcome(&self) -> Outcome {
        let findings = self.judged.clone().unwrap_or_else(|| self.findings());
        Outcome::new(&self.network, &self.goal, findings, self.ending)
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
