//! Two estimators that divide the classes between them.
//!
//! A [`Rule`] says when classes change hands, and [`Divided`] makes one estimator of the two.

use std::ops::Range;

use crate::logs::ln_hypot;
use crate::random::Stream;
use crate::run::{Either, Estimator, Findings, Need, Per, Status, Stop};
use crate::stats::Estimate;
use crate::{Network, Result};

pub type Task<R> =
    Either<<<R as Rule>::First as Estimator>::Task, <<R as Rule>::Second as Estimator>::Task>;

pub trait Rule: Sized + Send + Sync + 'static {
    type First: Estimator;
    type Second: Estimator;

    /// Hands classes over if it is time, and plans the round: usually by [`Pair::plan`].
    fn plan(&mut self, pair: &mut Pair<Self>, need: &Need) -> Result<Vec<Task<Self>>>;

    fn is_piloting(&self, pair: &Pair<Self>) -> bool {
        pair.is_piloting()
    }

    /// Usually [`Pair::finish`], with an explanation.
    fn finish(&self, pair: &Pair<Self>) -> Findings;
}

pub struct Divided<R: Rule> {
    pub rule: R,
    pub pair: Pair<R>,
}

impl<R: Rule> Estimator for Divided<R> {
    type Task = Task<R>;
    type Tally = Either<<R::First as Estimator>::Tally, <R::Second as Estimator>::Tally>;

    fn plan(&mut self, need: &Need) -> Result<Vec<Task<R>>> {
        self.rule.plan(&mut self.pair, need)
    }

    fn run(&self, task: &Task<R>, stream: Stream, stop: &Stop) -> Result<Self::Tally> {
        match task {
            Either::First(task) => self.pair.first.run(task, stream, stop).map(Either::First),
            Either::Second(task) => self.pair.second.run(task, stream, stop).map(Either::Second),
        }
    }

    fn merge(&mut self, task: &Task<R>, tally: Self::Tally) {
        match (task, tally) {
            (Either::First(task), Either::First(tally)) => self.pair.first.merge(task, tally),
            (Either::Second(task), Either::Second(tally)) => self.pair.second.merge(task, tally),
            _ => {}
        }
    }

    fn is_piloting(&self) -> bool {
        self.rule.is_piloting(&self.pair)
    }

    fn finish(&self) -> Findings {
        self.rule.finish(&self.pair)
    }
}

/// The classes to hand over so that the forecast of all the work is least, and the seconds that
/// the second estimator then needs.
///
/// The first estimator serves all its classes at once, so it needs the longest of their `seconds`.
/// The second pays for each class: `added` is called for one class after another, slowest first,
/// and gives the seconds that the class adds.
pub fn cheaper_apart(
    mut seconds: Vec<(usize, f64)>,
    mut added: impl FnMut(usize) -> f64,
) -> (Vec<usize>, f64) {
    seconds.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    let left = |handed: usize| seconds.get(handed).map_or(0.0, |(_, longest)| *longest);
    let (mut best_count, mut best_apart, mut apart) = (0, 0.0, 0.0);
    for (number, &(class, _)) in seconds.iter().enumerate() {
        apart += added(class);
        if apart + left(number + 1) < best_apart + left(best_count) {
            (best_count, best_apart) = (number + 1, apart);
        }
    }
    (seconds[..best_count].iter().map(|(class, _)| *class).collect(), best_apart)
}

pub struct Pair<R: Rule> {
    pub first: R::First,
    pub second: R::Second,
    /// By class, who estimates it: the first, the second, or neither if it is not wanted.
    pub owners: [Vec<bool>; 2],
    /// By class, its paths and its hops in the network.
    paths: Vec<Range<usize>>,
    hops: Vec<Range<usize>>,
}

impl<R: Rule> Pair<R> {
    /// All wanted classes start with the first.
    pub fn new((first, second): (R::First, R::Second), wanted: &[bool], network: &Network) -> Self {
        Self {
            first,
            second,
            owners: [wanted.to_vec(), vec![false; wanted.len()]],
            paths: (0..wanted.len()).map(|class| network.paths(class)).collect(),
            hops: (0..wanted.len()).map(|class| network.hop_range(class)).collect(),
        }
    }

    /// The classes that one side has: 0 for the first, and 1 for the second.
    pub fn classes(&self, side: usize) -> impl Iterator<Item = usize> {
        (0..self.hops.len()).filter(move |&class| self.owners[side][class])
    }

    pub fn counts(&self) -> [usize; 2] {
        [0, 1].map(|side| self.classes(side).count())
    }

    pub fn hand_over(&mut self, classes: impl IntoIterator<Item = usize>) {
        for class in classes {
            self.owners[1][class] |= std::mem::take(&mut self.owners[0][class]);
        }
    }

    /// For each side, the statuses of its own classes. The other classes are unwanted.
    pub fn statuses(&self, need: &Need) -> [Vec<Status>; 2] {
        let own = |(&status, &owns): (&Status, &bool)| if owns { status } else { Status::Unwanted };
        [0, 1].map(|side| need.classes.iter().zip(&self.owners[side]).map(own).collect())
    }

    fn piloting(&self) -> [bool; 2] {
        let [first, second] = self.counts();
        [first > 0 && self.first.is_piloting(), second > 0 && self.second.is_piloting()]
    }

    pub fn is_piloting(&self) -> bool {
        self.piloting().contains(&true)
    }

    /// The tasks of each side that has a need.
    pub fn tasks(&mut self, [first, second]: [Option<Need>; 2]) -> Result<Vec<Task<R>>> {
        let second = second.map_or(Ok(Vec::new()), |need| self.second.plan(&need))?;
        let first = first.map_or(Ok(Vec::new()), |need| self.first.plan(&need))?;
        let first = first.into_iter().map(Either::First);
        Ok(second.into_iter().map(Either::Second).chain(first).collect())
    }

    /// A round in which pilots go first, and otherwise each side grows as its own classes need.
    pub fn plan(&mut self, need: &Need) -> Result<Vec<Task<R>>> {
        let (statuses, piloting) = (self.statuses(need), self.piloting());
        let (needs, fixed) = (statuses.each_ref().map(|own| need.of(own)), need.aim.samples());
        let samples = |_| [self.first.finish().samples, self.second.finish().samples];
        let done = fixed.map_or([0; 2], samples);
        // Fixed work goes to each side in proportion to its samples and its worst relative error.
        let wants =
            [0, 1].map(|side| done[side].max(1) as f64 * needs[side].worst().shortfall().sqrt());
        let budget = need.samples(done[0] + done[1], fixed.unwrap_or(0)) as f64;
        let tasks = self.tasks([0, 1].map(|side| {
            let share = wants[side] / (wants[0] + wants[1]);
            let is_due = match (piloting.contains(&true), fixed) {
                (true, _) => piloting[side],
                (false, Some(_)) => share > 0.0,
                (false, None) => needs[side].worst().is_open(),
            };
            let samples = fixed.map(|_| done[side] + (budget * share).ceil().max(1.0) as u64);
            is_due.then(|| needs[side].with_samples(samples))
        }))?;
        // A pilot that found nothing to do must not end the other's work.
        if tasks.is_empty() && piloting.contains(&true) && !self.is_piloting() {
            return self.plan(need);
        }
        Ok(tasks)
    }

    /// Puts the second's classes into the first's findings. Until the second has anything to say
    /// of a class, the first's guess stands.
    pub fn overlay(&self, all: &mut Findings, second: &Findings) {
        all.blocking.resize(self.hops.len(), Estimate::UNKNOWN);
        let known = || self.classes(1).filter(|&class| !second.blocking[class].ln_value.is_nan());
        known().for_each(|class| all.blocking[class] = second.blocking[class]);
        all.figures.overlay(&second.figures, |per| match per {
            Per::Path => known().flat_map(|class| self.paths[class].clone()).collect(),
            Per::Hop => known().flat_map(|class| self.hops[class].clone()).collect(),
            _ => known().collect(),
        });
    }

    /// Each class from its owner, with the work of both and the first's explanation.
    pub fn finish(&self) -> Findings {
        let (mut all, [kept, handed]) = (self.first.finish(), self.counts());
        if handed > 0 {
            let second = self.second.finish();
            self.overlay(&mut all, &second);
            // The first's error is that of all the classes it began with, which is no smaller.
            let first = if kept > 0 { all.ln_overall_stderr } else { Some(f64::NEG_INFINITY) };
            let errors = first.zip(second.ln_overall_stderr);
            all.ln_overall_stderr = errors.map(|(a, b)| ln_hypot(a, b));
            all.overall = second.overall.filter(|_| kept == 0);
            (all.samples, all.work) = (all.samples + second.samples, all.work + second.work);
            all.measures.extend(second.measures);
        }
        all
    }
}
