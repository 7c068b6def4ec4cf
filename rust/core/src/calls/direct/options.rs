//! The options of plain simulation, and its tuning values. Those decide its speed, and never
//! whether an estimate is reliable.

use serde::Deserialize;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// Arrivals to discard at the start of each run.
    pub warm_up: Option<u64>,
    #[serde(skip)]
    pub tuning: Tuning,
}

#[derive(Debug, Clone, Copy)]
pub struct Tuning {
    /// The fewest runs in a round, so that even the first round can measure its own variance.
    pub runs: u64,
    /// The fewest tasks in a round when each has many runs in lanes, so that threads can share them.
    pub fewest_tasks: u64,
    /// The most tasks in a round, which limits the memory that their tallies take.
    pub most_tasks: u64,
    /// Nominal seconds in the first round: enough for an easy network, and too short to notice.
    pub first_round: f64,
    /// Nominal seconds in a long task. A stop throws away the tasks that are under way.
    pub long_task: f64,
    /// A run counts for at least so many warm-ups, so that most of the work is counted.
    pub warm_ups_per_run: u64,
    /// A long run's warm-up is at least one part in so many of it, a cheap guard against slow drift.
    pub run_per_warm_up: u64,
    /// The factor by which a warm-up that proved too short grows. Each restart loses all counts, so
    /// there should be few.
    pub restart_growth: u64,
    /// Nominal seconds after which two regimes that outlasted a longer warm-up count as stable.
    pub stable_after: f64,
    /// A class is probed if it has under this multiple of the mean class's arrivals.
    pub seldom: f64,
    /// The fewest arrivals for each probe, so that probes take a small part of the time.
    pub arrivals_per_probe: usize,
    /// Finding blame for so many hops takes as long as an arrival. A class with more hops has only
    /// some of its refusals examined.
    pub hops_per_blame: usize,
    /// The arrivals for each link between two looks at the links' fragmentation. A look at one link
    /// takes about as long as an arrival.
    pub arrivals_per_link_look: u64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            runs: 32,
            fewest_tasks: 4,
            most_tasks: 1 << 14,
            first_round: 0.004,
            long_task: 0.1,
            warm_ups_per_run: 2,
            run_per_warm_up: 32,
            restart_growth: 4,
            stable_after: 1.0,
            seldom: 0.5,
            arrivals_per_probe: 12,
            hops_per_blame: 8,
            arrivals_per_link_look: 128,
        }
    }
}
