//! Two estimators that divide the classes between them.

use crate::logs::ln_add;
use crate::random::Stream;
use crate::run::{Either, Estimator, Findings, Need, Stop};
use crate::{ProductForm, Result};

pub type Task<A, B> = Either<<A as Estimator>::Task, <B as Estimator>::Task>;
pub type Tally<A, B> = Either<<A as Estimator>::Tally, <B as Estimator>::Tally>;

pub struct Pair<A, B> {
    pub first: A,
    pub second: B,
    /// By class, who estimates it: the first, the second, or neither if it is not wanted.
    pub owners: [Vec<bool>; 2],
}

impl<A: Estimator, B: Estimator> Pair<A, B> {
    /// All wanted classes start with the first.
    pub fn new(first: A, second: B, wanted: &[bool]) -> Self {
        Self { first, second, owners: [wanted.to_vec(), vec![false; wanted.len()]] }
    }

    pub fn hand_over(&mut self, class: usize) {
        self.owners[1][class] |= std::mem::take(&mut self.owners[0][class]);
    }

    /// The number of classes that each has.
    pub fn counts(&self) -> [usize; 2] {
        [0, 1].map(|side| self.owners[side].iter().filter(|&&owns| owns).count())
    }

    fn piloting(&self) -> [bool; 2] {
        let [first, second] = self.counts();
        [first > 0 && self.first.is_piloting(), second > 0 && self.second.is_piloting()]
    }

    pub fn is_piloting(&self) -> bool {
        self.piloting().contains(&true)
    }

    pub fn plan(&mut self, need: &Need) -> Result<Vec<Task<A, B>>> {
        let shortfalls = [0, 1].map(|side| -> Vec<f64> {
            need.shortfall
                .iter()
                .zip(&self.owners[side])
                .map(|(&s, &owns)| if owns { s } else { 0.0 })
                .collect()
        });
        let worst = [0, 1].map(|side| shortfalls[side].iter().copied().fold(0.0, f64::max));
        let done = need
            .target
            .map_or([0; 2], |_| [self.first.finish().samples, self.second.finish().samples]);
        // Fixed work goes to each in proportion to what it would take to meet the tolerance.
        let wants = [0, 1].map(|side| done[side].max(1) as f64 * worst[side].sqrt());
        let budget = need.samples(done[0] + done[1], need.target.unwrap_or(0)) as f64;
        let piloting = self.piloting();
        let side = |side: usize| {
            let share = wants[side] / (wants[0] + wants[1]);
            let is_due = match (piloting.contains(&true), need.target) {
                (true, _) => piloting[side],
                (false, Some(_)) => share > 0.0,
                (false, None) => worst[side] > 1.0,
            };
            let target = need.target.map(|_| done[side] + (budget * share).ceil().max(1.0) as u64);
            is_due.then(|| Need {
                target,
                growth: Need::growth_for(worst[side]),
                shortfall: &shortfalls[side],
            })
        };
        let mut tasks = Vec::new();
        if let Some(need) = side(1) {
            tasks.extend(self.second.plan(&need)?.into_iter().map(Either::Second));
        }
        if let Some(need) = side(0) {
            tasks.extend(self.first.plan(&need)?.into_iter().map(Either::First));
        }
        // A pilot that found nothing to do must not end the other's work.
        if tasks.is_empty() && piloting.contains(&true) && !self.is_piloting() {
            return self.plan(need);
        }
        Ok(tasks)
    }

    pub fn run(&self, task: &Task<A, B>, stream: Stream, stop: &Stop) -> Result<Tally<A, B>> {
        match task {
            Either::First(task) => self.first.run(task, stream, stop).map(Either::First),
            Either::Second(task) => self.second.run(task, stream, stop).map(Either::Second),
        }
    }

    pub fn merge(&mut self, task: &Task<A, B>, tally: Tally<A, B>) {
        match (task, tally) {
            (Either::First(task), Either::First(tally)) => self.first.merge(task, tally),
            (Either::Second(task), Either::Second(tally)) => self.second.merge(task, tally),
            _ => {}
        }
    }

    /// Each class from its owner, with the second's explanation.
    pub fn finish(&self, network: &ProductForm) -> Findings {
        let mut first = self.first.finish();
        let counts = self.counts();
        if counts[1] == 0 {
            return first;
        }
        let mut second = self.second.finish();
        first.blocking.resize(network.classes(), crate::stats::Estimate::UNKNOWN);
        for class in 0..network.classes() {
            // Until the second has anything to say, the first's guess stands.
            if !self.owners[1][class] || second.blocking[class].ln_value.is_nan() {
                second.blocking[class] = first.blocking[class];
                if let (Some(from), Some(to)) = (&first.ln_refusal, &mut second.ln_refusal) {
                    to[network.hop_range(class)].copy_from_slice(&from[network.hop_range(class)]);
                }
            }
        }
        if counts[0] > 0 {
            // The first's error is that of all the classes it began with, which is no smaller.
            let errors = first.ln_overall_stderr.zip(second.ln_overall_stderr);
            second.ln_overall_stderr = errors.map(|(a, b)| ln_add(2.0 * a, 2.0 * b) / 2.0);
        }
        second.samples += first.samples;
        second.work += first.work;
        second.measures.extend(first.measures);
        second
    }
}
