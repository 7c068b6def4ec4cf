//! The observer that counts one run.

use super::options::Tuning;
use super::tally::{Counts, Tally, Task, Tests};
use crate::Network;
use crate::calls::engine::{Engine, Fragmentation, Observer, Origin, Request};
use crate::calls::policy::{AnyRules, ByCause, Call, Rules};
use crate::random::Stream;

/// Classes with few calls of their own, which are also tested once in every `period` arrivals of
/// any class. Poisson arrivals see time averages, so a probe sees the states that a call would.
pub struct Probes {
    pub classes: Vec<usize>,
    pub period: usize,
}

pub static NO_PROBES: Probes = Probes { classes: Vec::new(), period: usize::MAX };

impl Probes {
    pub fn new(engine: &Engine, wanted: &[bool], tuning: &Tuning) -> Self {
        let is_below =
            |class: usize, share: f64| engine.arrival_rate(class) < share * engine.arrivals.rate;
        let seldom = tuning.seldom / wanted.len() as f64;
        let mut classes: Vec<_> = (0..wanted.len())
            .filter(|&k| (wanted[k] || engine.network.is_moved_into(k)) && is_below(k, seldom))
            .collect();
        let period = wanted.len().max(tuning.arrivals_per_probe * classes.len());
        classes.retain(|&class| is_below(class, 1.0 / period as f64));
        Self { period: if classes.is_empty() { usize::MAX } else { period }, classes }
    }
}

/// Something that is done once in every `period` Poisson arrivals.
struct Periodic {
    period: usize,
    left: usize,
}

impl Periodic {
    /// Whether it is due after so many more arrivals, which must be no more than are `left`.
    fn is_due_after(&mut self, arrivals: usize) -> bool {
        let is_due = self.left == arrivals;
        self.left = if is_due { self.period } else { self.left - arrivals };
        is_due
    }
}

/// Whether the class's lost calls count in a run's total. In a race, a class arrives even under a
/// policy that never admits it. Where calls move, the driver adds such a class's calls itself.
pub fn is_counted(network: &Network, class: usize) -> bool {
    !network.has_moves() || network.most_calls(class) > 0
}

pub struct Counter<'a> {
    engine: &'a Engine,
    probes: &'a Probes,
    probing: Periodic,
    /// Looks at the links' fragmentation.
    looking: Periodic,
    /// Arrivals until the sooner of those two, so that an arrival counts down only once.
    until_pause: usize,
    /// For the rules' choices in probes, which must not shift those in the run.
    choices: Stream,
    hops_per_blame: usize,
    /// Per path, the calls and the probes that found a place on it.
    carried: Vec<u32>,
    probed: Vec<u32>,
    /// Per class, the calls and the probes that found no place.
    blocked: Vec<u32>,
    /// Per class, the tests by bursts and moves, which do not come at Poisson times, and the tests by
    /// void requests, which are no calls. Both are empty if all requests are Poisson.
    bursts: Vec<Tests>,
    voids: Vec<Tests>,
    blame: Vec<f64>,
    /// Per class, its `blocked` by cause. Empty if there can be only one cause.
    causes: Vec<ByCause<u32>>,
    fragmentation: Fragmentation,
    counts: Counts,
}

impl<'a> Counter<'a> {
    pub fn new(
        engine: &'a Engine,
        probes: &'a Probes,
        tuning: &Tuning,
        task: &Task,
        choices: Stream,
    ) -> Self {
        let network = &engine.network;
        let has_causes = engine.paths.network.features().has_several_causes();
        // Even a short run looks once in each half.
        let usual = tuning.arrivals_per_link_look * network.links() as u64;
        let period = usual.min(task.arrivals / 2).max(1) as usize;
        let period = if engine.assigns_channels() { period } else { usize::MAX };
        Self {
            engine,
            probes,
            probing: Periodic { period: probes.period, left: 1 },
            looking: Periodic { period, left: period },
            until_pause: 1,
            choices,
            hops_per_blame: tuning.hops_per_blame,
            carried: vec![0; network.path_count()],
            probed: Vec::new(),
            blocked: vec![0; network.classes()],
            bursts: vec![Tests::default(); engine.counted_classes()],
            voids: vec![Tests::default(); engine.counted_classes()],
            blame: vec![0.0; network.hops().len()],
            causes: vec![ByCause::default(); if has_causes { network.classes() } else { 0 }],
            fragmentation: Fragmentation::default(),
            counts: Counts::default(),
        }
    }

    /// Marks the middle of the run.
    pub fn end_first_half(&mut self) {
        self.counts.lost_early = std::mem::take(&mut self.counts.lost_late);
    }

    /// Counts a test that found no place.
    #[inline(never)]
    fn count_blocked(&mut self, class: usize, origin: Origin, room: &[u64]) {
        if let Some(causes) = self.causes.get_mut(class).filter(|_| origin != Origin::Void) {
            causes[self.engine.paths.cause(room, class) as usize] += 1;
        }
        match origin {
            Origin::Poisson | Origin::Replay => self.blocked[class] += 1,
            Origin::Void => self.voids[class].add(true),
            Origin::Burst => {
                self.blocked[class] += 1;
                // Blame is a share of the time, which only tests at Poisson times measure.
                return self.bursts[class].add(true);
            }
            Origin::Move => {
                self.blocked[class] += 1;
                self.bursts[class].add(true);
            }
        }
        let hops = self.engine.network.hop_range(class);
        // Where calls move into the class, blame is a share of the refused requests.
        let earlier = match self.engine.network.is_moved_into(class) {
            true if origin == Origin::Void => return,
            true => self.blocked[class] as usize - 1,
            false => self.blocked_looks(class) as usize - 1,
        };
        if earlier.is_multiple_of(1 + hops.len() / self.hops_per_blame) {
            self.engine.blame(room, class, 1.0, &mut self.blame[hops]);
        }
    }

    /// The class's tests at Poisson times that found no place.
    fn blocked_looks(&self, class: usize) -> u32 {
        let blocked = |tests: &[Tests]| tests.get(class).map_or(0, |tests| tests.blocked);
        self.blocked[class] - blocked(&self.bursts) + blocked(&self.voids)
    }

    #[inline(never)]
    fn pause(&mut self, room: &[u64], counts: &[u32]) {
        let arrivals = self.probing.left.min(self.looking.left);
        if self.probing.is_due_after(arrivals) {
            self.probe(room, counts);
        }
        if self.looking.is_due_after(arrivals) {
            self.fragmentation.look(&self.engine.paths, room);
        }
        self.until_pause = self.probing.left.min(self.looking.left);
    }

    fn probe(&mut self, room: &[u64], counts: &[u32]) {
        for &class in &self.probes.classes {
            let call = AnyRules::choose(&self.engine.paths, room, class, &mut self.choices);
            self.count_probe(class, call, room, counts);
        }
    }

    /// Counts a probe of the class, which was given this `call`.
    pub fn count_probe(&mut self, class: usize, call: Option<Call>, room: &[u64], counts: &[u32]) {
        self.probed.resize(self.carried.len(), 0);
        // Bursts and moves see other states than a Poisson stream does.
        let is_bursty = self.engine.laws.get(class).is_some_and(|law| law.shape > 0.0);
        let is_void = is_bursty
            || self.engine.network.is_moved_into(class)
            || self.engine.is_source_busy(counts, class, &mut self.choices);
        match (call, is_void) {
            (Some(call), false) => self.probed[call.path()] += 1,
            (Some(_), true) => self.voids[class].add(false),
            (None, false) => self.count_blocked(class, Origin::Poisson, room),
            (None, true) => self.count_blocked(class, Origin::Void, room),
        }
    }

    pub fn tally(self) -> Tally {
        let network = &self.engine.network;
        let tests = |(class, &blocked): (usize, &u32)| {
            let probed = self.probed.get(network.paths(class)).unwrap_or_default();
            let placed: u32 = self.carried[network.paths(class)].iter().chain(probed).sum();
            Tests { blocked, all: blocked + placed }
        };
        let tests: Vec<_> = self.blocked.iter().enumerate().map(tests).collect();
        let looks = |class: usize| Tests {
            blocked: self.blocked_looks(class),
            all: tests[class].all - self.bursts[class].all + self.voids[class].all,
        };
        let looks = (0..self.voids.len()).map(looks).collect();
        let carried: u64 = self.carried.iter().map(|&calls| u64::from(calls)).sum();
        let requests =
            carried + self.counts.arrivals + (self.counts.lost() + self.counts.dropped) as u64;
        let counts = Counts { tests, arrivals: requests - self.counts.moves, ..self.counts };
        let tally = Tally::new(vec![counts], self.carried, self.blame).with_causes(self.causes);
        Tally { probed: self.probed, looks, fragmentation: self.fragmentation, ..tally }
    }
}

impl Observer for Counter<'_> {
    #[inline(always)]
    fn before(&mut self, request: Request, room: &[u64], counts: &[u32]) {
        if matches!(request.origin, Origin::Poisson | Origin::Void) {
            self.until_pause -= 1;
            if self.until_pause == 0 {
                self.pause(room, counts);
            }
        }
    }

    #[inline(always)]
    fn carried(&mut self, request: Request, path: usize) {
        match request.origin {
            Origin::Poisson | Origin::Replay => {}
            Origin::Void => return self.voids[request.class].add(false),
            Origin::Burst => self.bursts[request.class].add(false),
            Origin::Move => {
                self.bursts[request.class].add(false);
                self.counts.moves += 1;
            }
        }
        self.carried[path] += 1;
    }

    #[inline(always)]
    fn refused(&mut self, request: Request, room: &[u64]) {
        if request.origin == Origin::Move {
            self.counts.moves += 1;
            self.counts.dropped += 1.0;
        } else if !is_counted(&self.engine.paths.network, request.class) {
            self.counts.arrivals += 1;
        } else if request.origin != Origin::Void {
            self.counts.lost_late += 1.0;
            self.counts.lost_bandwidth += self.engine.network.bit_rates()[request.class];
        }
        self.count_blocked(request.class, request.origin, room);
    }
}
