//! Rounds of work until the goal is met.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::outcome::Known;
use super::overall;
use super::status::Patience;
use super::{Aim, Ending, Findings, Goal, Growth, Job, Need, Outcome, Setup, Status, Stop, Work};
use crate::stats::{Estimate, Overall, Tolerance};
use crate::{Error, Network, Result};

/// One method at work on one network.
pub struct Run {
    known: Known,
    goal: Goal,
    patience: Patience,
    seed: u64,
    job: Box<dyn Job>,
    /// The classes that were asked for, and whose blocking is not certain.
    wanted: Vec<bool>,
    classes: Vec<Status>,
    overall: Status,
    rounds: u32,
    /// Nominal seconds up to the first judged round.
    first_round: Option<f64>,
    round: Round,
    ending: Ending,
    /// The outcome that was judged last, while no work has followed it.
    judged: Option<Outcome>,
}

/// The queued round, for the progress bar.
#[derive(Debug, Clone, Copy, Default)]
struct Round {
    progress_before: f64,
    progress_after: f64,
    tasks: usize,
}

/// What follows a round.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Step {
    /// The first round or a pilot, whose size the estimator chooses.
    Start,
    /// A round that adds `growth` times the work so far. The whole run is forecast to take `whole`
    /// times the work so far.
    Grow {
        growth: f64,
        whole: f64,
    },
    End,
}

impl Step {
    /// The step after a judged round.
    fn after(aim: Aim, classes: &[Status], findings: &Findings) -> Self {
        let worst = classes.iter().copied().fold(Status::Unwanted, Status::neediest);
        match (aim.samples(), worst) {
            (_, Status::Unwanted) => Self::End,
            (Some(count), _) if findings.samples >= count => Self::End,
            (Some(count), _) => {
                let whole = count as f64 / findings.samples as f64;
                Self::Grow { growth: whole.min(Need::MOST_FIXED_GROWTH as f64) - 1.0, whole }
            }
            (None, Status::Open(shortfall)) => {
                let forecast = findings.work_ahead.map_or(0.0, |ahead| 1.0 + ahead / findings.work);
                let growth = Growth::default().added(shortfall);
                Self::Grow { growth, whole: shortfall.max(forecast) }
            }
            (None, Status::Met(_) | Status::GivenUp) => Self::End,
        }
    }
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
        if [goal.tolerances.len(), goal.asked.len()] != [network.classes(); 2] {
            return Err(Error::Input("each class needs a tolerance".into()));
        }
        // Each step passes over all hops, which takes a while on a large network.
        stop.check()?;
        let known = Known::new(network);
        stop.check()?;
        // A class that never fits is certain to refuse, but the calls that it drops must be counted.
        let is_open = |k: usize| known.certain[k].is_none() || known.network.can_refuse_moves(k);
        let wanted: Vec<bool> =
            (0..goal.asked.len()).map(|k| goal.asked[k] && is_open(k)).collect();
        let tolerances = goal.tolerances.iter().zip(&wanted).filter(|(_, wanted)| **wanted);
        let rtol = tolerances.fold(1.0, |tightest: f64, (own, _)| tightest.min(own.rtol));
        let setup = Setup { network: &known.network, wanted: &wanted, rtol, goal: &goal, stop };
        let untried = |is_wanted: bool| if is_wanted { Status::UNTRIED } else { Status::Unwanted };
        Ok(Self {
            job: prepare(setup)?,
            classes: wanted.iter().copied().map(untried).collect(),
            overall: untried(!goal.asked.contains(&false)),
            wanted,
            known,
            goal,
            patience: Patience::default(),
            seed,
            rounds: 0,
            first_round: None,
            round: Round::default(),
            ending: Ending::Stopped,
            judged: None,
        })
    }

    /// Works on the current thread pool until the run ends or is stopped.
    pub fn complete(&mut self, stop: &Stop) -> Result<()> {
        while self.advance(stop)? {
            let (Round { progress_before, progress_after, tasks }, done) =
                (self.round, AtomicUsize::new(1));
            self.job.execute(self.seed, stop, &|| {
                let share = done.fetch_add(1, Relaxed) as f64 / tasks as f64;
                stop.set_progress(progress_before + (progress_after - progress_before) * share);
            })?;
        }
        Ok(())
    }

    /// Judges the work so far and queues the next round. False once the run has ended.
    pub fn advance(&mut self, stop: &Stop) -> Result<bool> {
        stop.check()?;
        let (step, ending) = match self.rounds > 0 && !self.job.is_piloting() {
            true => self.review(stop),
            false if self.wanted.contains(&true) => (Step::Start, Ending::Finished),
            false => (Step::End, Ending::Finished),
        };
        let (growth, whole) = match step {
            Step::Start => (0.0, f64::INFINITY),
            Step::Grow { growth, whole } => (growth, whole),
            Step::End => (0.0, 1.0),
        };
        let (aim, overall) = (self.goal.aim, self.overall);
        let need = Need { aim, growth, classes: &self.classes, overall, stop };
        let tasks = if step == Step::End { 0 } else { self.job.plan(&need)? };
        // Planning may itself solve something, as when `auto` turns to a Markov chain.
        self.judged.take_if(|_| step != Step::End);
        self.rounds += 1;
        self.round =
            Round { progress_before: 1.0 / whole, progress_after: (1.0 + growth) / whole, tasks };
        stop.set_progress(self.round.progress_before);
        if tasks > 0 {
            stop.debug(|| format!("Round {} has {tasks} tasks.", self.rounds));
        } else {
            stop.log(|| {
                format!("The run ends after {} rounds: {}.", self.rounds - 1, self.census())
            });
            self.ending = ending;
        }
        Ok(tasks > 0)
    }

    /// Judges the findings. Gives the next step, and how the run ends if no work follows.
    fn review(&mut self, stop: &Stop) -> (Step, Ending) {
        let outcome = self.known.outcome(&self.goal, self.job.finish());
        let Findings { samples, work, work_ahead, .. } = outcome.findings;
        let given_up =
            |classes: &[Status]| classes.iter().filter(|&&s| s == Status::GivenUp).count();
        let before = given_up(&self.classes);
        let mut ending = self.judge(&outcome);
        if given_up(&self.classes) > before {
            stop.log(|| format!("Gave classes up after {work:.3} nominal s: {}.", self.census()));
        }
        stop.debug(|| format!("{samples} samples in {work:.3} nominal s: {}.", self.census()));
        let mut step = Step::after(self.goal.aim, &self.classes, &outcome.findings);
        if let (Step::Grow { whole, .. }, false) = (step, self.goal.aim.is_fixed()) {
            stop.set_forecast(work_ahead.map_or(work * whole, |ahead| work + ahead));
            let may_end = !self.goal.is_timed && !self.overall.is_open();
            if let Some(ahead) =
                work_ahead.filter(|&s| may_end && self.patience.is_endless(work, s))
            {
                stop.log(|| format!("Gave up, as the classes need {ahead:.0} nominal s more."));
                (step, ending) = (Step::End, Ending::OutOfReach(ahead));
            }
        }
        self.judged = Some(outcome);
        (step, ending)
    }

    /// Sets every status, and says how the run ends if none is open.
    fn judge(&mut self, outcome: &Outcome) -> Ending {
        let (goal, patience, findings) = (&self.goal, &self.patience, &outcome.findings);
        let shared = Work {
            spent: findings.work,
            first_round: *self.first_round.get_or_insert(findings.work),
        };
        let work = |index: usize| findings.own_work.get(index).copied().unwrap_or(shared);
        let mut forecast: Option<f64> = None;
        let mut note_given_up = |tolerance: Tolerance, estimate: &Estimate, work: Work| {
            let excess = estimate.doubt.map_or(tolerance.excess(estimate), |_| 0.0);
            forecast = Some(forecast.unwrap_or(0.0).max(work.spent * excess));
        };
        let wanted = || (0..self.wanted.len()).filter(|&class| self.wanted[class]);
        for class in wanted() {
            let (tolerance, estimate) = (goal.tolerances[class], &findings.blocking[class]);
            self.classes[class] = patience.status(goal, tolerance, estimate, work(class));
        }

        let (tolerance, overall_work) = (goal.of_overall(), work(self.wanted.len()));
        self.overall = Status::Unwanted;
        for estimate in outcome.headline() {
            let status = patience.status(goal, tolerance, estimate, overall_work);
            if status == Status::GivenUp && goal.aim == Aim::Overall {
                note_given_up(tolerance, estimate, overall_work);
            }
            self.overall = self.overall.neediest(status);
        }

        if goal.aim.is_for_overall() {
            let due = Overall::from_fn(|by| {
                let (shares, sum) = (&self.known.shares[by], &outcome.overall[by]);
                overall::shortfalls(shares, &findings.blocking, sum, tolerance)
            });
            // An estimator that judges the sums as wholes need not be told which classes to serve.
            let is_joint = findings.overall.is_some()
                || self.known.network.has_moves()
                || !self.overall.is_open();
            for class in wanted() {
                self.classes[class] = match due.calls[class].max(due.bandwidth[class]) {
                    _ if is_joint => self.overall,
                    0.0 => Status::Unwanted,
                    f64::INFINITY => patience.awaited(self.classes[class]),
                    shortfall => Status::from_shortfall(shortfall),
                };
            }
        } else if goal.aim == Aim::Classes {
            if findings.own_work.is_empty() && !goal.is_timed {
                patience.give_up_if_failing(&mut self.classes, shared);
            }
            for class in wanted().filter(|&class| self.classes[class] == Status::GivenUp) {
                note_given_up(goal.tolerances[class], &findings.blocking[class], work(class));
            }
        }
        if goal.aim.is_fixed() {
            // Fixed work is done in full, even if no class stands to gain by it.
            for class in wanted() {
                self.classes[class] = self.classes[class].neediest(Status::Met(f64::MIN_POSITIVE));
            }
        }
        forecast.map_or(Ending::Finished, Ending::OutOfReach)
    }

    /// The statuses, for the log.
    fn census(&self) -> String {
        let count = |test: fn(Status) -> bool| self.classes.iter().filter(|&&s| test(s)).count();
        let worst = self.classes.iter().map(|status| status.shortfall()).fold(0.0, f64::max);
        format!(
            "{} classes met, {} open, {} given up; the worst needs {worst:.2} times the work, and \
             the overall blocking {:.2} times",
            count(|status| matches!(status, Status::Met(_))),
            count(Status::is_open),
            count(|status| status == Status::GivenUp),
            self.overall.shortfall(),
        )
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

#[cfg(test)]
mod tests {
    use super::Status::{GivenUp, Met, Open, Unwanted};
    use super::*;

    #[test]
    fn each_aim_and_set_of_statuses_has_its_next_step() {
        let fixed = |count| Aim::Classes.with_samples(Some(count));
        let grow =
            |shortfall, whole| Step::Grow { growth: Growth::default().added(shortfall), whole };
        let table = [
            (Aim::Classes, [Met(0.9), GivenUp], None, Step::End),
            (Aim::Classes, [Open(3.0), Open(2.0)], None, grow(3.0, 3.0)),
            (Aim::Classes, [GivenUp, Open(2.0)], Some(9.0), grow(2.0, 10.0)),
            (Aim::Overall, [Unwanted, Met(1.0)], Some(9.0), Step::End),
            (Aim::Overall, [Unwanted, Open(2.0)], None, grow(2.0, 2.0)),
            (fixed(100), [Open(3.0), Open(2.0)], None, Step::End),
            (fixed(300), [Met(0.1), Unwanted], None, Step::Grow { growth: 2.0, whole: 3.0 }),
            (fixed(300), [Unwanted, Unwanted], None, Step::End),
        ];
        for (row, (aim, classes, work_ahead, expected)) in table.into_iter().enumerate() {
            let findings = Findings { samples: 100, work: 1.0, work_ahead, ..Findings::default() };
            assert_eq!(Step::after(aim, &classes, &findings), expected, "row {row}");
        }
    }
}
