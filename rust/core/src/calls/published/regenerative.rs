//! Blockings over arrivals, in cycles that begin and end in one state. From Lassila, Virtamo and
//! Aalto, "Two Approaches to Simulating Loss Networks".

use serde::Deserialize;

use super::samples::{self, Samples};
use super::twist::{Likelihood, Loads, Twist, next_event};
use crate::calls::engine::{Engine, Event, State};
use crate::calls::policy::AnyRules;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Measure, Need, Setup, Stop};
use crate::stats::{Doubt, Estimate, Ratio, Reason};
use crate::{Error, Message, Network, Result};

const LONGEST_CYCLE: u64 = 10_000_000;

#[derive(Debug, Deserialize)]
#[serde(expecting = "it must be \"blocking\" or the number of calls of each class")]
pub enum Start {
    #[serde(rename = "blocking")]
    Blocking,
    #[serde(untagged)]
    Calls(Vec<u32>),
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub state: Option<Start>,
    pub reduce_bias: bool,
    pub twist: Option<Loads>,
    pub twist_whole_cycle: bool,
}

pub struct Regenerative {
    engine: Engine,
    calls: Vec<u32>,
    start: State,
    ends_at_blocking: bool,
    reduce_bias: bool,
    twist: Option<Twist>,
    twist_whole_cycle: bool,
    idle: Vec<usize>,
    samples: Samples,
}

/// A process in the regeneration state, and what its last cycle counted.
struct Cycler {
    state: State,
    /// Per class, calls less those of the regeneration state.
    excess: Vec<i32>,
    /// Per class, blockings and arrivals.
    counts: Vec<[f64; 2]>,
    stream: Stream,
    events: u64,
}

/// Close to the likeliest state, to which the process returns soonest.
fn usual_calls(network: &Network) -> Vec<u32> {
    let offered = |link| network.traffic(link).iter().map(|(b, a)| a.exp() * f64::from(*b)).sum();
    let offered: Vec<f64> = (0..network.links()).map(offered).collect();
    let usual = |class: usize| {
        let room = |link: usize| network.capacities()[link].saturating_sub(network.reserve(class));
        let passing =
            network.first_path(class).iter().map(|h| f64::from(room(h.link)) / offered[h.link]);
        (network.loads()[class] * passing.fold(1.0, f64::min) + 1e-9) as u32
    };
    (0..network.classes()).map(|k| if network.is_carried(k) { usual(k) } else { 0 }).collect()
}

/// The state with these calls, or with as many of them as fit.
fn state_with(engine: &Engine, calls: &mut [u32]) -> State {
    let (network, mut state, mut stream) = (&engine.network, engine.empty(), Stream::new(0, 0));
    // Classes that must leave the most room come first.
    let mut order: Vec<_> = (0..calls.len()).collect();
    order.sort_by_key(|&class| std::cmp::Reverse(network.reserve(class)));
    for class in order {
        let asked = if network.is_carried(class) { calls[class] } else { 0 };
        let admitted =
            (0..asked).map_while(|_| engine.admit::<AnyRules>(&mut state, class, &mut stream));
        calls[class] = admitted.count() as u32;
    }
    state
}

fn asked_calls(engine: &Engine, start: Option<&Start>) -> Result<Vec<u32>> {
    let network = &engine.network;
    let calls = match start {
        None if engine.assigns_channels() => vec![0; network.classes()],
        None => usual_calls(network),
        Some(Start::Calls(calls)) => calls.clone(),
        Some(Start::Blocking) => {
            let full = |k| if network.is_carried(k) { network.most_calls(k) } else { 0 };
            let calls: Vec<_> = (0..network.classes()).map(full).collect();
            if calls.iter().filter(|&&count| count > 0).count() > 1 {
                return Err(Error::Method(
                    "cycles from blocking to blocking need a network with one class: with more, \
                     calls are blocked in many states. Give a state, or leave it out"
                        .into(),
                ));
            }
            calls
        }
    };
    if calls.len() != network.classes() {
        let (given, classes) = (calls.len(), network.classes());
        return Err(Error::Input(
            format!("state has {given} entries for {classes} classes").into(),
        ));
    }
    if engine.assigns_channels() && calls.iter().any(|&count| count > 0) {
        return Err(Error::Method(
            "when calls keep their channels, numbers of calls do not fix the state, so cycles \
             must start from the empty network. Leave the state out"
                .into(),
        ));
    }
    if calls.iter().map(|&count| u64::from(count)).sum::<u64>() > LONGEST_CYCLE {
        return Err(too_long());
    }
    Ok(calls)
}

fn too_long() -> Error {
    Error::Method(
        format!(
            "a regenerative cycle takes more than {LONGEST_CYCLE} events: the network hardly ever \
         returns to the same state. Use 'auto' or 'direct'"
        )
        .into(),
    )
}

impl Regenerative {
    pub fn new(setup: Setup, options: Options) -> Result<Self> {
        let engine = Engine::new(setup.network)?;
        let asked = asked_calls(&engine, options.state.as_ref())?;
        let mut calls = asked.clone();
        let start = state_with(&engine, &mut calls);
        let unreached = (0..calls.len()).find(|&class| calls[class] != asked[class]);
        if let Some(class) = unreached.filter(|_| options.state.is_some()) {
            return Err(Error::Input(
                Message::from("the network is never in this state: ")
                    .class(class)
                    .then(format!(" cannot have {} calls in it", asked[class])),
            ));
        }
        Ok(Self {
            ends_at_blocking: matches!(options.state, Some(Start::Blocking)),
            twist: options.twist.map(|loads| Twist::new(&engine, loads)).transpose()?,
            idle: samples::idle_classes(setup.network, setup.wanted),
            samples: Samples::new(calls.len()),
            reduce_bias: options.reduce_bias,
            twist_whole_cycle: options.twist_whole_cycle,
            engine,
            calls,
            start,
        })
    }

    /// Runs one cycle, and gives its likelihood ratio.
    fn cycle(
        &self,
        cycler: &mut Cycler,
        mut twist: Option<&Twist>,
        stop: &Stop,
    ) -> Result<Likelihood> {
        let Cycler { state, excess, counts, stream, events } = cycler;
        let (engine, mut ratio, mut distance) = (&self.engine, Likelihood::ONE, 0);
        counts.fill([0.0; 2]);
        for _ in 0..LONGEST_CYCLE {
            *events += 1;
            if events.is_multiple_of(256) {
                stop.check()?;
            }
            let (class, change) = match next_event(engine, twist, state, &mut ratio, stream) {
                Event::Burst(_) | Event::Move(_) | Event::Nothing => continue,
                Event::Departure(held) => {
                    engine.release::<AnyRules>(state, held);
                    (engine.class_of(held.call), -1)
                }
                Event::Arrival(class) => {
                    for &idle in &self.idle {
                        counts[idle][0] += f64::from(engine.is_blocked::<AnyRules>(state, idle));
                        counts[idle][1] += 1.0;
                    }
                    counts[class][1] += 1.0;
                    (class, i32::from(engine.admit::<AnyRules>(state, class, stream).is_some()))
                }
            };
            if change == 0 {
                counts[class][0] += 1.0;
                twist = twist.filter(|_| self.twist_whole_cycle);
            }
            distance += (excess[class] + change).abs() - excess[class].abs();
            excess[class] += change;
            if distance == 0 && (change == 0 || !self.ends_at_blocking) {
                return Ok(ratio);
            }
        }
        Err(too_long())
    }

    /// Twisted cycles that wander below the usual state have weights of infinite variance.
    fn twist_doubt(&self) -> Option<Doubt> {
        self.twist.as_ref()?;
        let usual = usual_calls(&self.engine.network);
        if self.twist_whole_cycle {
            Some(Doubt::permanent(Reason::WholeCycleTwist))
        } else if self.calls.iter().zip(usual).any(|(&calls, usual)| calls < usual) {
            Some(Doubt::permanent(Reason::TwistFromBelow))
        } else {
            self.samples.weights.doubt()
        }
    }

    /// The log of Beale's factor, which removes the bias of order 1 / cycles.
    fn ln_correction(&self, class: usize) -> f64 {
        let (ratio, [product, square]) =
            (&self.samples.classes[class], self.samples.products[class]);
        let (cycles, size) = (ratio.count() as f64, ratio.size());
        let covariance =
            |sum: f64, other: f64| (cycles * sum / (size * other) - 1.0) / (cycles - 1.0);
        let total = ratio.ln_value().exp() * size;
        let correction = covariance(product, total).ln_1p() - covariance(square, size).ln_1p();
        if self.reduce_bias && correction.is_finite() { correction } else { 0.0 }
    }
}

impl Estimator for Regenerative {
    type Task = u64;
    type Tally = Samples;

    fn plan(&mut self, need: &Need) -> Result<Vec<u64>> {
        Ok(self.samples.plan(need))
    }

    fn run(&self, &cycles: &u64, stream: Stream, stop: &Stop) -> Result<Samples> {
        let (classes, twist) = (self.calls.len(), self.twist.as_ref());
        let (excess, mut plain) = (vec![0; classes], vec![[0.0; 2]; classes]);
        let (state, counts) = (self.start.clone(), plain.clone());
        let mut cycler = Cycler { state, excess, counts, stream, events: 0 };
        let mut tally = Samples::new(classes);
        let takes_two = twist.is_some() && !self.twist_whole_cycle;
        for _ in 0..cycles {
            if takes_two {
                // Weighted arrivals can have infinite variance, so a plain cycle counts them.
                self.cycle(&mut cycler, None, stop)?;
                plain.copy_from_slice(&cycler.counts);
            }
            let ratio = self.cycle(&mut cycler, twist, stop)?;
            let ln_weight = twist.map(|_| ratio.ln());
            let weight = ln_weight.map_or(1.0, f64::exp);
            ln_weight.inspect(|&ln_weight| tally.weights.add(ln_weight));
            let mut all = [0.0; 2];
            for (class, &[blocked, offered]) in cycler.counts.iter().enumerate() {
                let size = if takes_two { plain[class][1] } else { offered * weight };
                samples::add(&mut tally.classes[class], blocked, ln_weight, size);
                tally.products[class][0] += blocked * weight * size;
                tally.products[class][1] += size * size;
                if self.engine.network.loads()[class] > 0.0 {
                    all = [all[0] + blocked, all[1] + size];
                }
            }
            samples::add(&mut tally.overall, all[0], ln_weight, all[1]);
        }
        Ok(Samples { events: cycler.events + cycles * classes as u64 / 4, ..tally })
    }

    fn merge(&mut self, _: &u64, tally: Samples) {
        self.samples.merge(&tally);
    }

    fn finish(&self) -> Findings {
        let (samples, doubt) = (&self.samples, self.twist_doubt());
        let judge = |ratio: &Ratio| {
            if self.twist.is_some() { ratio.estimate().doubted(doubt) } else { ratio.share() }
        };
        let estimate = |class: usize| {
            let estimate = judge(&samples.classes[class]);
            Estimate { ln_value: estimate.ln_value + self.ln_correction(class), ..estimate }
        };
        let cycles = samples.count();
        let state = self.calls.iter().map(|&calls| f64::from(calls)).collect();
        let span = if self.ends_at_blocking {
            "one blocked call to the next"
        } else {
            "one state back to it"
        };
        Findings {
            blocking: (0..self.calls.len()).map(estimate).collect(),
            ln_overall_stderr: Some(judge(&samples.overall).ln_stderr),

            samples: cycles,
            work: 1.5 * samples.events as f64 * self.engine.event_cost,
            explanation: format!(
                "Followed {cycles} independent cycles{}, each from {span}.",
                if self.twist.is_some() { " at raised loads" } else { "" },
            ),
            measures: vec![
                ("state", Measure::PerClass(state)),
                ("arrivals_per_cycle", Measure::Single(samples.overall.size() / cycles as f64)),
            ],
            ..Findings::default()
        }
    }
}
