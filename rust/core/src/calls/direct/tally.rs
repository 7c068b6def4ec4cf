//! What plain runs count.

use serde::{Deserialize, Serialize};

use crate::calls::engine::{Engine, Observer, State};
use crate::calls::policy::{AnyRules, Call, Rules};
use crate::random::Stream;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Task {
    pub warm_up: u64,
    pub arrivals: u64,
    /// Whether the warm-up starts from congestion, and not from an empty network.
    pub is_congested: bool,
}

/// What one run counted.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Counts {
    /// Per class, the times that it was tested and found blocked, and all the times.
    pub tests: Vec<[u32; 2]>,
    /// Calls lost in each half of the run.
    pub lost: [f64; 2],
    /// The sum of their bit rates.
    pub lost_bandwidth: f64,
    pub arrivals: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Tally {
    pub runs: Vec<Counts>,
    /// Each hop whose link was at fault, and how often.
    pub blame: Vec<(usize, f64)>,
    /// Per path, the calls that it took. Empty if each class has one.
    pub carried: Vec<u32>,
    /// Per class, the looks at Poisson times that found it blocked, and all of them. Empty if all
    /// classes are Poisson.
    pub looks: Vec<[u32; 2]>,
}

impl Tally {
    pub fn new(runs: Vec<Counts>, blame: impl IntoIterator<Item = f64>) -> Self {
        let blame = blame.into_iter().enumerate().filter(|(_, times)| *times > 0.0).collect();
        Self { runs, blame, carried: Vec::new(), looks: Vec::new() }
    }
}

/// Classes with few calls of their own, which are also tested once in every `period` arrivals of
/// any class. By PASTA, those arrivals see the same states as their own would.
pub struct Probes {
    classes: Vec<usize>,
    period: usize,
}

impl Probes {
    pub fn new(engine: &Engine, wanted: &[bool]) -> Self {
        let is_below =
            |class: usize, share: f64| engine.arrival_rate(class) < share * engine.arrivals.rate;
        let seldom = 0.5 / wanted.len() as f64;
        let mut classes: Vec<_> =
            (0..wanted.len()).filter(|&k| wanted[k] && is_below(k, seldom)).collect();
        // Probes should take a small part of the time.
        let period = wanted.len().max(12 * classes.len());
        classes.retain(|&class| is_below(class, 1.0 / period as f64));
        Self { period: if classes.is_empty() { usize::MAX } else { period }, classes }
    }
}

/// Counts one run.
pub struct Counter<'a> {
    engine: &'a Engine,
    probes: &'a Probes,
    until_probe: usize,
    choices: Stream,
    carried: Vec<u32>,
    blocked: Vec<u32>,
    looks: Vec<[u32; 2]>,
    arrivals: u64,
    blame: Vec<f64>,
    pub lost: f64,
    lost_bandwidth: f64,
}

impl<'a> Counter<'a> {
    pub fn new(engine: &'a Engine, probes: &'a Probes, choices: Stream) -> Self {
        let network = &engine.network;
        Self {
            until_probe: 1,
            carried: vec![0; network.path_count()],
            looks: vec![[0; 2]; engine.laws.len()],
            arrivals: 0,
            blocked: vec![0; network.classes()],
            blame: vec![0.0; network.hops().len()],
            lost: 0.0,
            lost_bandwidth: 0.0,
            engine,
            probes,
            choices,
        }
    }

    #[inline(always)]
    fn count(&mut self, room: &[u64], class: usize, call: Option<Call>) {
        match call {
            Some(call) => self.carried[call.path()] += 1,
            None => self.count_blocked(room, class),
        }
    }

    #[inline(never)]
    fn count_blocked(&mut self, room: &[u64], class: usize) {
        self.blocked[class] += 1;
        // Blame takes as long as many arrivals where a class has many hops, so some will do.
        let hops = self.engine.network.hop_range(class);
        if self.engine.laws.is_empty()
            && (self.blocked[class] as usize - 1).is_multiple_of(1 + hops.len() / 8)
        {
            self.engine.blame(room, class, 1.0, &mut self.blame[hops]);
        }
    }

    #[inline(always)]
    fn probe_if_due(&mut self, room: &[u64], counts: &[u32]) {
        self.until_probe -= 1;
        if self.until_probe == 0 {
            self.probe(room, counts);
        }
    }

    #[inline(never)]
    fn probe(&mut self, room: &[u64], counts: &[u32]) {
        self.until_probe = self.probes.period;
        for &class in &self.probes.classes {
            let call = AnyRules::choose(&self.engine.paths, room, class, &mut self.choices);
            self.look(room, class, call);
            // A bursty class's calls see other states than a Poisson stream does.
            let is_bursty = self.engine.laws.get(class).is_some_and(|law| law.shape > 0.0);
            if !is_bursty && !self.engine.is_source_busy(counts, class, &mut self.choices) {
                self.count(room, class, call);
            }
        }
    }

    /// Blame is by time, so unless all calls are Poisson it is counted here.
    #[inline(always)]
    fn look(&mut self, room: &[u64], class: usize, call: Option<Call>) {
        let Some([blocked, all]) = self.looks.get_mut(class) else { return };
        (*blocked, *all) = (*blocked + u32::from(call.is_none()), *all + 1);
        if call.is_none() {
            let hops = self.engine.network.hop_range(class);
            self.engine.blame(room, class, 1.0, &mut self.blame[hops]);
        }
    }

    pub fn tally(self, lost: [f64; 2]) -> Tally {
        let network = &self.engine.network;
        let tests = |(class, &blocked): (usize, &u32)| {
            [blocked, blocked + self.carried[network.paths(class)].iter().sum::<u32>()]
        };
        let tests = self.blocked.iter().enumerate().map(tests).collect();
        let counts =
            Counts { tests, lost, lost_bandwidth: self.lost_bandwidth, arrivals: self.arrivals };
        let carried = if network.has_alternates() { self.carried } else { Vec::new() };
        Tally { carried, looks: self.looks, ..Tally::new(vec![counts], self.blame) }
    }
}

impl Observer for Counter<'_> {
    #[inline(always)]
    fn tick(&mut self, state: &State, class: usize, call: Option<Call>) {
        self.look(&state.room, class, call);
        self.probe_if_due(&state.room, &state.counts);
    }

    #[inline(always)]
    fn arrival(&mut self, room: &[u64], class: usize, call: Option<Call>) {
        self.arrivals += 1;
        if call.is_none() {
            self.lost += 1.0;
            self.lost_bandwidth += self.engine.network.bit_rates()[class];
        }
        self.count(room, class, call);
    }

    #[inline(always)]
    fn expect(&mut self, path: usize) {
        self.arrivals += 1;
        self.carried[path] += 1;
    }

    #[inline(always)]
    fn before_expected(&mut self, room: &[u64]) {
        self.probe_if_due(room, &[]);
    }

    #[inline(always)]
    fn instead(&mut self, room: &[u64], class: usize, path: usize, call: Option<Call>) {
        self.arrivals -= 1;
        self.carried[path] -= 1;
        self.arrival(room, class, call);
    }
}
