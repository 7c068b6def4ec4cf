//! A state drawn from the product form, then a path of a fixed number of arrivals. From Lassila,
//! Virtamo and Aalto, "Two Approaches to Simulating Loss Networks".

use serde::Deserialize;

use super::samples::{self, Samples};
use super::twist::{Likelihood, Loads, Twist, next_event};
use crate::calls::engine::{Engine, Event, State};
use crate::calls::policy::AnyRules;
use crate::logs::{ln_add, ln_sum};
use crate::model::sources::ln_weights;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Measure, Need, Setup, Stop};
use crate::stats::Ratio;
use crate::stats::guards::UNSEEN_EVENTS;
use crate::{Error, Result};

const LONGEST_PATH: u32 = 1_000_000;
/// Entries in the tables of all classes.
const MOST_ENTRIES: usize = 5_000_000;
/// Calls and classes drawn in vain before a start is given up.
const MOST_DRAWS: u64 = 5_000_000;

#[derive(Debug, Default, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Weighting {
    #[default]
    Running,
    WholePath,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Start {
    #[default]
    Twisted,
    Stationary,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub path_length: u32,
    pub twist: Option<Loads>,
    pub likelihood: Weighting,
    pub start: Start,
}

impl Default for Options {
    fn default() -> Self {
        Self { path_length: 10, twist: None, likelihood: Weighting::Running, start: Start::Twisted }
    }
}

/// A Poisson law, cut off where the class alone would fill a link.
struct Law {
    ln_masses: Vec<f64>,
    cumulative: Vec<f64>,
}

impl Law {
    fn new(load: f64, most: u32) -> Self {
        let mut ln_masses = ln_weights(load, most);
        let (ln_total, mut sum) = (ln_sum(ln_masses.iter().copied()), 0.0);
        ln_masses.iter_mut().for_each(|ln_mass| *ln_mass -= ln_total);
        let accumulate = |ln_mass: &f64| {
            sum += ln_mass.exp();
            sum
        };
        Self { cumulative: ln_masses[..most as usize].iter().map(accumulate).collect(), ln_masses }
    }
}

pub struct Combined {
    engine: Engine,
    path_length: u32,
    likelihood: Weighting,
    twist: Option<Twist>,
    laws: Vec<Law>,
    twisted_laws: Option<Vec<Law>>,
    idle: Vec<usize>,
    samples: Samples,
}

/// What a task carries from path to path.
struct Walk<'a> {
    empty: State,
    state: State,
    stream: Stream,
    events: u64,
    /// Per class, the log of the weighted blockings on this path.
    ln_blocked: Vec<f64>,
    stop: &'a Stop,
}

impl Combined {
    pub fn new(setup: Setup, options: Options) -> Result<Self> {
        let network = setup.network;
        if !(1..=LONGEST_PATH).contains(&options.path_length) {
            return Err(Error::Input("path_length must be between 1 and 1,000,000".into()));
        }
        let engine = Engine::new(network)?;
        let twist = options.twist.map(|loads| Twist::new(&engine, loads)).transpose()?;
        let start = twist.as_ref().filter(|_| options.start == Start::Twisted);
        let most = |class: usize| {
            let load = network.loads()[class].max(start.map_or(0.0, |twist| twist.loads[class]));
            let reach = (load + 12.0 * load.sqrt() + 20.0) as u32;
            if network.is_carried(class) { reach.min(network.most_calls(class)) } else { 0 }
        };
        let classes = 0..network.classes();
        if classes.clone().map(|class| most(class) as usize).sum::<usize>() > MOST_ENTRIES {
            return Err(Error::Method("'combined' cannot draw so many calls. Use 'auto'".into()));
        }
        let laws = |loads: &[f64]| classes.clone().map(|k| Law::new(loads[k], most(k))).collect();
        Ok(Self {
            laws: laws(network.loads()),
            twisted_laws: start.map(|twist| laws(&twist.loads)),
            idle: samples::idle_classes(network, setup.wanted),
            samples: Samples::new(network.classes()),
            path_length: options.path_length,
            likelihood: options.likelihood,
            engine,
            twist,
        })
    }

    /// Draws states until one fits. Gives the number drawn, and the last one's log weight.
    fn draw_start(&self, laws: &[Law], walk: &mut Walk) -> Result<(f64, f64)> {
        let (give_up, mut tries) = (walk.events + MOST_DRAWS, 0.0);
        'draw: while walk.events < give_up {
            walk.stop.check()?;
            walk.state.clone_from(&walk.empty);
            tries += 1.0;
            walk.events += 1 + walk.empty.bytes() as u64 / 256;
            let mut ln_weight = 0.0;
            for (class, (law, true_law)) in laws.iter().zip(&self.laws).enumerate() {
                let point = walk.stream.uniform();
                let calls = law.cumulative.partition_point(|&sum| sum <= point);
                walk.events += 1 + calls as u64 / 4;
                ln_weight += true_law.ln_masses[calls] - law.ln_masses[calls];
                let mut admit =
                    |_| self.engine.admit::<AnyRules>(&mut walk.state, class, &mut walk.stream);
                if !(0..calls).all(|call| admit(call).is_some()) {
                    continue 'draw;
                }
            }
            return Ok((tries, ln_weight));
        }
        Err(Error::Method(
            format!(
                "'combined' found no start: none of {tries} states drawn fitted on the links. Use \
             'auto' or 'direct'"
            )
            .into(),
        ))
    }

    /// Follows one path from the start, and gives its likelihood ratio.
    fn follow(&self, walk: &mut Walk) -> Result<Likelihood> {
        let Walk { state, stream, events, ln_blocked, stop, .. } = walk;
        let (engine, mut ratio, mut left) = (&self.engine, Likelihood::ONE, self.path_length);
        ln_blocked.fill(f64::NEG_INFINITY);
        // The start is the state that an arrival finds.
        let mut event = Event::Arrival(engine.arrivals.class(stream.bits()));
        loop {
            *events += 1;
            if events.is_multiple_of(256) {
                stop.check()?;
            }
            let mut count = |class: usize| {
                let ln_weight =
                    if self.likelihood == Weighting::Running { ratio.ln() } else { 0.0 };
                ln_blocked[class] = ln_add(ln_blocked[class], ln_weight);
            };
            match event {
                Event::Arrival(class) => {
                    self.idle
                        .iter()
                        .filter(|&&k| engine.is_blocked::<AnyRules>(state, k))
                        .for_each(|&k| count(k));
                    if engine.admit::<AnyRules>(state, class, stream).is_none() {
                        count(class);
                    }
                    left -= 1;
                    if left == 0 {
                        return Ok(ratio);
                    }
                }
                Event::Departure(held) => engine.release::<AnyRules>(state, held),
                Event::Burst(_) | Event::Move(_) | Event::Nothing => {}
            }
            event = next_event(engine, self.twist.as_ref(), state, &mut ratio, stream);
        }
    }
}

impl Estimator for Combined {
    type Task = u64;
    type Tally = Samples;

    fn plan(&mut self, need: &Need) -> Result<Vec<u64>> {
        Ok(self.samples.plan(need))
    }

    fn run(&self, &paths: &u64, stream: Stream, stop: &Stop) -> Result<Samples> {
        let (engine, classes) = (&self.engine, self.laws.len());
        let (empty, ln_blocked) = (engine.empty(), vec![0.0; classes]);
        let mut walk = Walk { state: empty.clone(), empty, stream, events: 0, ln_blocked, stop };
        // Dividing by a class's own arrivals on the path would be biased.
        let share =
            |class| Some(engine.arrival_rate(class) / engine.arrivals.rate).filter(|&s| s > 0.0);
        let shares: Vec<_> = (0..classes).map(share).collect();
        let mut tally = Samples::new(classes);
        for _ in 0..paths {
            let (mut ln_weight, mut size) = (-f64::from(self.path_length).ln(), 1.0);
            let (true_tries, _) = self.draw_start(&self.laws, &mut walk)?;
            if let Some(laws) = &self.twisted_laws {
                // The numbers of tries estimate the two unknown normalising constants.
                let (tries, ln_start) = self.draw_start(laws, &mut walk)?;
                (ln_weight, size) = (ln_weight + ln_start + true_tries.ln(), tries);
            }
            let ln_path = self.follow(&mut walk)?.ln();
            tally.weights.add(ln_path);
            ln_weight += if self.likelihood == Weighting::WholePath { ln_path } else { 0.0 };
            let mut ln_lost = f64::NEG_INFINITY;
            for ((ratio, &ln_blocked), share) in
                tally.classes.iter_mut().zip(&walk.ln_blocked).zip(&shares)
            {
                let total = if ln_blocked.is_finite() { 1.0 / share.unwrap_or(1.0) } else { 0.0 };
                samples::add(ratio, total, Some(ln_blocked + ln_weight), size);
                if share.is_some() {
                    ln_lost = ln_add(ln_lost, ln_blocked);
                }
            }
            let total = f64::from(ln_lost.is_finite());
            samples::add(&mut tally.overall, total, Some(ln_lost + ln_weight), size);
        }
        Ok(Samples { events: walk.events, ..tally })
    }

    fn merge(&mut self, _: &u64, tally: Samples) {
        self.samples.merge(&tally);
    }

    fn finish(&self) -> Findings {
        let (samples, paths) = (&self.samples, self.samples.count());
        let judge = |ratio: &Ratio| match self.twist {
            Some(_) => ratio.estimate().doubted(samples.weights.doubt()),
            None => ratio
                .estimate()
                .at_least(UNSEEN_EVENTS / paths as f64 / f64::from(self.path_length)),
        };
        let effective = samples.weights.effective_samples();
        Findings {
            blocking: samples.classes.iter().map(judge).collect(),
            ln_overall_stderr: Some(judge(&samples.overall).ln_stderr),

            samples: paths,
            work: 2.0 * samples.events as f64 * self.engine.event_cost,
            explanation: format!(
                "Followed {paths} independent paths of {} arrivals{}, each from a state drawn from \
                 the product form.",
                self.path_length,
                if self.twist.is_some() { " at raised loads" } else { "" }
            ),
            measures: vec![("effective_paths", Measure::Single(effective))],
            ..Findings::default()
        }
    }
}
