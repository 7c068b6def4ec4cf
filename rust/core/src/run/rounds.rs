//! The one rule for how much a round adds, and the one rule for cutting a round into tasks.

/// How work grows from one round to the next: by `overshoot * shortfall^caution`, within limits.
#[derive(Debug, Clone, Copy)]
pub struct Growth {
    /// A round aims this far past the tolerance, since falling short costs another round.
    pub overshoot: f64,
    /// Below 1, a large shortfall is made up over several rounds. That suits variances which are
    /// overstated at first.
    pub caution: f64,
    /// The least factor. Every look at the error is a chance to stop on a lucky low one.
    pub least: f64,
    /// The greatest factor, since a forecast from little work is rough.
    pub most: f64,
}

impl Default for Growth {
    fn default() -> Self {
        Self { overshoot: 1.08, caution: 1.0, least: 1.15, most: 8.0 }
    }
}

impl Growth {
    pub fn of_strata() -> Self {
        Self { overshoot: 1.15, ..Self::default() }
    }

    /// For skewed samples. The allowance for skew in an error fades faster than the error does, so a
    /// round that made up the whole shortfall would overshoot. One large sample can also make the
    /// shortfall seem far greater than it is, so rounds are short.
    pub const fn of_skewed() -> Self {
        Self { overshoot: 1.03, caution: 0.7, least: 1.1, most: 2.0 }
    }

    /// The factor to aim for, before the limits. Neyman's rule spreads it over strata, and
    /// [`Self::limited`] then applies to each.
    pub fn aimed(&self, shortfall: f64) -> f64 {
        self.overshoot * shortfall.powf(self.caution)
    }

    pub fn limited(&self, factor: f64) -> f64 {
        factor.clamp(self.least, self.most)
    }

    /// The work to add, as a multiple of the work so far.
    pub fn added(&self, shortfall: f64) -> f64 {
        self.limited(self.aimed(shortfall)) - 1.0
    }
}

/// The sizes that a task may have, in samples of any kind.
#[derive(Debug, Clone, Copy)]
pub struct TaskSizes {
    /// A smaller task would spend too much of its time on starting.
    pub least: u64,
    /// A larger task would leave threads idle at the end of a round, and lose much to a stop.
    pub most: u64,
}

impl TaskSizes {
    /// Tasks in a round where the sizes allow: enough for the threads of one machine to share evenly.
    pub const USUAL_COUNT: u64 = 16;
    /// Bounds the memory of a queued round.
    pub const MOST_COUNT: u64 = 1 << 14;

    /// The number of tasks for so many samples. Past 2 it is even, so that two threads end together.
    pub fn count(self, samples: u64) -> u64 {
        let least = self.least.max(1);
        let usual = (samples / least).clamp(1, Self::USUAL_COUNT);
        let count = usual.max(samples.div_ceil(self.most.max(least))).min(samples);
        if count > 2 { count & !1 } else { count }
    }

    /// The size of each task. Sizes differ by at most 1, and add up to `samples` unless that
    /// takes too many tasks; a later round then makes up the rest.
    pub fn cut(self, samples: u64) -> Vec<u64> {
        let count = self.count(samples);
        let size = |task: u64| samples / count + u64::from(task < samples % count);
        (0..count.min(Self::MOST_COUNT)).map(size).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_makes_up_the_shortfall_within_its_limits() {
        let growth = Growth { overshoot: 1.1, caution: 0.5, least: 1.2, most: 8.0 };
        for (shortfall, added) in [(1.01, 0.2), (4.0, 1.2), (1e9, 7.0), (f64::INFINITY, 7.0)] {
            assert!((growth.added(shortfall) - added).abs() < 1e-12);
        }
    }

    #[test]
    fn tasks_add_up_and_keep_to_their_sizes() {
        let sizes = TaskSizes { least: 10, most: 100 };
        for (samples, count) in [(0, 0), (3, 1), (25, 2), (55, 4), (999, 16), (4000, 40)] {
            let tasks = sizes.cut(samples);
            assert_eq!((tasks.len(), tasks.iter().sum::<u64>()), (count, samples));
            assert!(tasks.iter().all(|size| (samples.min(10)..=100).contains(size)));
        }
        assert_eq!(sizes.cut(u64::MAX).len() as u64, TaskSizes::MOST_COUNT);
    }
}
