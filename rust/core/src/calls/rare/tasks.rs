//! Packs subtasks into tasks. Each task warms up one main trial, which its subtasks take in turn.

use super::batches::LONGEST_PILOT;
use super::estimator::Rare;
use super::sampler::Sampler;
use super::subtask::{Size, Subtask, Task};
use crate::run::TaskSizes;

/// Nominal seconds of a long task. A longer one would leave threads idle at the end of a round.
const LONG_TASK: f64 = 0.05;
/// A task lasts at least so many warm-ups, which then waste little.
const WARM_UPS_PER_TASK: f64 = 20.0;
/// Nominal seconds below which handing a task to a thread costs as much as the task.
const SHORT_TASK: f64 = 5e-4;
/// A pilot for the overall blocking is forecast to take so many events for each arrival of a batch.
const OVERALL_PILOT_EVENTS: f64 = 200.0;

impl<S: Sampler> Rare<S> {
    /// The subtask's forecast nominal seconds.
    pub(super) fn seconds(&self, subtask: &Subtask<S::Learnt>) -> f64 {
        match subtask.expected_events() {
            Some(events) => events * self.event_cost(),
            None if subtask.purpose.is_overall() => {
                OVERALL_PILOT_EVENTS * subtask.arrivals as f64 * self.event_cost()
            }
            None => LONGEST_PILOT / 4.0,
        }
    }

    /// Cuts long subtasks and joins short ones.
    pub(super) fn pack(&self, subtasks: Vec<Subtask<S::Learnt>>) -> Vec<Task<S::Learnt>> {
        let cost = self.event_cost();
        let seconds: f64 = subtasks.iter().map(|subtask| self.seconds(subtask)).sum();
        let warm_up = 2.0 * self.warm_up as f64 * self.engine.event_cost;
        let least = (WARM_UPS_PER_TASK * warm_up).max(SHORT_TASK);
        let sizes = TaskSizes { least: (least / cost) as u64, most: (LONG_TASK / cost) as u64 };
        let count = sizes.count((seconds / cost) as u64).clamp(1, TaskSizes::MOST_COUNT);
        let task_seconds = seconds / count as f64;

        let mut pieces = Vec::new();
        for subtask in subtasks {
            let Size::Counted { batches, weight } = subtask.size else {
                pieces.push((0, subtask));
                continue;
            };
            // Short batches of one target are independent only if they are in different tasks.
            let count = match subtask.arrivals < self.usual_batch() {
                true => batches,
                false => ((self.seconds(&subtask) / task_seconds).round() as u64).clamp(1, batches),
            };
            pieces.extend((0..count).map(|index| {
                let size = Size::Counted { batches: (batches + index) / count, weight };
                (index, Subtask { size, ..subtask.clone() })
            }));
        }
        // Targets alternate, so that a stop leaves something for each.
        pieces.sort_by_key(|(index, _)| *index);
        let (mut tasks, mut filled) = (Vec::<Task<S::Learnt>>::new(), 0.0);
        for (_, subtask) in pieces {
            let seconds = self.seconds(&subtask);
            let has_room = |task: &&mut Task<S::Learnt>| {
                filled + 0.5 * seconds < task_seconds
                    && task.subtasks.iter().all(|own| own.target != subtask.target)
            };
            match tasks.last_mut().filter(has_room) {
                Some(task) => task.subtasks.push(subtask),
                None => {
                    tasks.push(Task { warm_up: self.warm_up, subtasks: vec![subtask] });
                    filled = 0.0;
                }
            }
            filled += seconds;
        }
        tasks
    }
}
