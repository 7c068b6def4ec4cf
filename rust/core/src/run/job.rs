//! An estimator with its types erased, and its round in progress.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Estimator, Findings, Need, Stop};
use crate::random::Stream;
use crate::{Error, Result};

/// Tasks per thread between merges, which bounds the tallies in memory.
const BATCH: usize = 64;

/// What the driver sees of an [`Estimator`].
pub trait Job: Send + Sync {
    /// Queues the next round, and returns the number of its tasks.
    fn plan(&mut self, need: &Need) -> Result<usize>;
    /// Runs and merges the queued tasks on the current thread pool, calling `done` after each.
    fn execute(&mut self, seed: u64, stop: &Stop, done: &(dyn Fn() + Sync)) -> Result<()>;
    /// The queued tasks, for [`Job::run_exported`] elsewhere.
    fn export(&self) -> Result<Vec<Vec<u8>>>;
    fn run_exported(&self, task: &[u8], seed: u64, stop: &Stop) -> Result<Vec<u8>>;
    /// Merges the tally of the first queued task.
    fn import(&mut self, tally: &[u8]) -> Result<()>;
    fn is_piloting(&self) -> bool;
    fn finish(&self) -> Findings;
}

pub fn job<E: Estimator>(estimator: E) -> Box<dyn Job> {
    Box::new(Queue { estimator, tasks: VecDeque::new(), planned: 0 })
}

struct Queue<E: Estimator> {
    estimator: E,
    /// Each task with its unit number, which keys its random stream.
    tasks: VecDeque<(u64, E::Task)>,
    planned: u64,
}

impl<E: Estimator> Queue<E> {
    fn merge_next(&mut self, tally: E::Tally) {
        if let Some((_, task)) = self.tasks.pop_front() {
            self.estimator.merge(&task, tally);
        }
    }
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(value)
        .map_err(|error| Error::Input(format!("cannot send work: {error}").into()))
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes)
        .map_err(|error| Error::Input(format!("damaged work: {error}").into()))
}

impl<E: Estimator> Job for Queue<E> {
    fn plan(&mut self, need: &Need) -> Result<usize> {
        self.tasks = (self.planned..).zip(self.estimator.plan(need)?).collect();
        self.planned += self.tasks.len() as u64;
        Ok(self.tasks.len())
    }

    fn execute(&mut self, seed: u64, stop: &Stop, done: &(dyn Fn() + Sync)) -> Result<()> {
        while !self.tasks.is_empty() {
            let threads = rayon::current_num_threads();
            let batch = self.tasks.len().min(BATCH * threads);
            let (next, tallies) = (AtomicUsize::new(0), Mutex::new(Vec::with_capacity(batch)));
            // Tasks start in order, so a stop leaves the longest run of finished ones.
            let work = || {
                loop {
                    let index = next.fetch_add(1, Relaxed);
                    let Some((unit, task)) = self.tasks.get(index).filter(|_| index < batch) else {
                        break;
                    };
                    let stream = Stream::new(seed, *unit);
                    let tally = stop.check().and_then(|()| self.estimator.run(task, stream, stop));
                    // A user's rule is not asked after a stop, so the last refusals may be false.
                    let tally = tally.and_then(|tally| stop.check().map(|()| tally));
                    if tally.is_err() {
                        next.store(batch, Relaxed);
                    }
                    tallies.lock().expect("no panic holds the lock").push((index, tally));
                    done();
                }
            };
            rayon::scope(|scope| {
                (1..threads.min(batch)).for_each(|_| scope.spawn(|_| work()));
                work();
            });
            let mut tallies = tallies.into_inner().expect("no panic holds the lock");
            tallies.sort_by_key(|(index, _)| *index);
            for (_, tally) in tallies {
                self.merge_next(tally?);
            }
        }
        Ok(())
    }

    fn export(&self) -> Result<Vec<Vec<u8>>> {
        self.tasks.iter().map(encode).collect()
    }

    fn run_exported(&self, task: &[u8], seed: u64, stop: &Stop) -> Result<Vec<u8>> {
        let (unit, task): (u64, E::Task) = decode(task)?;
        encode(&self.estimator.run(&task, Stream::new(seed, unit), stop))
    }

    fn import(&mut self, tally: &[u8]) -> Result<()> {
        self.merge_next(decode::<Result<E::Tally>>(tally)??);
        Ok(())
    }

    fn is_piloting(&self) -> bool {
        self.estimator.is_piloting()
    }

    fn finish(&self) -> Findings {
        self.estimator.finish()
    }
}
