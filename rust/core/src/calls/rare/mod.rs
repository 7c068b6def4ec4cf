//! The estimators of rare blocking, which sum it over targets that are each sampled in cycles.

mod batches;

use std::collections::BTreeSet;
use std::sync::Arc;

pub use self::batches::{Kind, Options};
use self::batches::{Tally, Task, Tuning, batch_arrivals};
use crate::calls::cycles::importance::Importance;
use crate::calls::engine::Engine;
use crate::calls::published::issc::Rates;

use crate::calls::cycles::targets::{Target, class_targets, link_targets};
use crate::logs::ln_sum;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Measure, Need, Setup, Stop};
use crate::stats::guards::{ENOUGH_BATCHES, RAREST};
use crate::stats::strata::{Total, neyman};
use crate::stats::{Doubt, Estimate, Ratio};
use crate::{Error, Result};

/// Each bandwidth has its own rates at every level.
const MOST_WIDTHS: usize = 512;
/// Nominal seconds: of a long task, and of the longest first round that is attempted.
const LONG_TASK: f64 = 0.1;
const LONGEST_START: f64 = 120.0;
/// Nominal seconds after which fixed work gives up on a backbone that begins next to no cycles.
const SEARCH: f64 = 3.0;

/// All that has been merged for one target.
#[derive(Clone, Default)]
struct Progress {
    tuning: Option<Tuning>,
    tally: Tally,
    /// Events so far, the pilot's included.
    events: u64,
}

pub struct Rare {
    engine: Arc<Engine>,
    kind: Kind,
    options: Options,
    targets: Vec<Target>,
    /// Per class, the target and the part of each of its terms.
    places: Vec<Vec<(usize, usize)>>,
    /// Targets that have not been started share one entry.
    progress: Vec<Arc<Progress>>,
    /// Per link, the arrival rate of its classes.
    link_rates: Vec<f64>,
    has_few_widths: bool,
    pub warm_up: u64,
}

impl Rare {
    pub fn new(setup: Setup, kind: Kind, options: Options) -> Result<Self> {
        if options.subsample.is_some_and(|cycles| !(1e-3..=1e6).contains(&cycles)) {
            return Err(Error::Input("subsample must be between 0.001 and 1,000,000".into()));
        }
        let rare = Self::on(Arc::new(Engine::new(setup.network)?), setup, kind, options)?;
        if !rare.has_few_widths {
            return Err(Error::Method(format!(
                "this method takes at most {MOST_WIDTHS} different bandwidths. Use 'auto' or 'direct'"
            )));
        }
        let seconds = rare.starting_cost() * rare.targets.len() as f64;
        if seconds > LONGEST_START && rare.targets.len() > 1 {
            return Err(Error::Method(format!(
                "this method follows the whole network once for each class or link, and a first \
                 answer would take about {seconds:.0} s of CPU time. Ask for a few with classes=, \
                 or use 'auto'"
            )));
        }
        Ok(rare)
    }

    pub fn on(engine: Arc<Engine>, setup: Setup, kind: Kind, options: Options) -> Result<Self> {
        let (network, assigns_channels) = (setup.network, engine.assigns_channels());
        let widths: BTreeSet<_> = network.hops().iter().map(|hop| hop.units).collect();
        let has_few_widths = widths.len() <= MOST_WIDTHS;
        let targets = match kind {
            _ if !has_few_widths => Vec::new(),
            Kind::Cluster(_) => class_targets(setup, true),
            Kind::Splitting if assigns_channels => class_targets(setup, false),
            Kind::Splitting | Kind::Link => link_targets(network, setup.wanted, kind == Kind::Link),
        };
        let mut places = vec![Vec::new(); network.classes()];
        for (index, target) in targets.iter().enumerate() {
            target
                .parts
                .iter()
                .zip(0..)
                .for_each(|(part, at)| places[part.class].push((index, at)));
        }
        let link_rate =
            |link| network.users(link).iter().map(|u| engine.arrival_rate(u.class)).sum();
        Ok(Self {
            warm_up: if targets.is_empty() { 0 } else { engine.warm_up()? },
            progress: std::iter::repeat_n(Arc::default(), targets.len()).collect(),
            link_rates: (0..network.links()).map(link_rate).collect(),
            engine,
            kind,
            options,
            has_few_widths,
            targets,
            places,
        })
    }

    /// Nominal seconds per event, with the level kept and copies made.
    fn event_cost(&self) -> f64 {
        1.3 * self.engine.event_cost
    }

    /// Nominal seconds for the pilot and the first round of one target.
    pub fn starting_cost(&self) -> f64 {
        let backbone = 2 * ENOUGH_BATCHES * batch_arrivals(self.warm_up);
        0.005 + (4 * backbone + 10 * self.places.len() as u64) as f64 * self.event_cost()
    }

    /// Whether so many classes can be started in reasonable time.
    pub fn can_start(&self, classes: usize) -> bool {
        let targets = classes.min(self.targets.len());
        classes == 0
            || (self.has_few_widths && self.starting_cost() * targets as f64 <= LONGEST_START)
    }

    /// A rough forecast of the nominal seconds that a class adds, for an error of 10%.
    pub fn class_cost(&self, class: usize, ln_blocking: f64) -> f64 {
        let network = &self.engine.network;

        let local: f64 =
            network.first_path(class).iter().map(|hop| self.link_rates[hop.link]).sum();
        let dilution = (self.engine.arrivals.rate / local).max(1.0);
        let sharers = self.places[class].iter().map(|&(at, _)| self.targets[at].parts.len()).min();
        let events = 2e3 * dilution * (4.0 + ln_blocking.powi(2));
        (self.starting_cost() + events * self.event_cost()) / (sharers.unwrap_or(1) as f64).sqrt()
    }

    fn is_too_rare(&self, class: usize) -> bool {
        let bound = |&(target, part): &(usize, usize)| self.targets[target].parts[part].ln_bound;
        !self.places[class].is_empty() && ln_sum(self.places[class].iter().map(bound)) < RAREST.ln()
    }

    /// The class's blocking, as a sum with a term for each of its targets.
    fn total(&self, class: usize) -> Total {
        let mut total = Total::default();
        for &(target, part) in &self.places[class] {
            let Progress { tuning, tally, .. } = &*self.progress[target];
            if let Some(batches) = tally.parts.get(part).filter(|b| b.ln_value().is_finite()) {
                total.add_ratio(target, batches, 0.0, false);
                continue;
            }
            // Seeing no blocking says nothing until the target has had its first round.
            let tuning = tuning.as_ref().filter(|_| tally.cycles.count() >= ENOUGH_BATCHES);
            let ln_unseen = tuning.map_or(0.0, |tuning| tuning.visits.ln_unseen());
            total.add_bound(Some(target), self.targets[target].parts[part].ln_bound.min(ln_unseen));
        }
        total
    }

    /// Any doubt about the likelihood ratios of a term that is not lost in the error of the sum.
    fn weight_doubt(&self, (target, part): (usize, usize), sum: &Estimate) -> Option<Doubt> {
        let is_weighted = !matches!(self.kind, Kind::Splitting | Kind::Cluster(Rates::True));
        let Tally { parts, ribs, .. } = &self.progress[target].tally;
        let matters = is_weighted && parts.get(part)?.ln_value() > sum.ln_stderr - 1.5;
        ribs.expected.doubt().or(ribs.drawn.tail_doubt()).filter(|_| matters)
    }

    fn estimate(&self, class: usize) -> Estimate {
        let too_rare = Some(Doubt::permanent("blocking is below 1e-250, too rare to simulate"));
        if self.is_too_rare(class) {
            return Estimate { ln_value: f64::NEG_INFINITY, doubt: too_rare, ..Estimate::UNKNOWN };
        }
        let terms = &self.places[class];
        if terms.iter().all(|term| self.progress[term.0].tally.parts.is_empty()) {
            return Estimate::UNKNOWN;
        }
        let mut estimate = self.total(class).estimate();
        if estimate.ln_value.is_finite() && estimate.ln_value < RAREST.ln() {
            estimate = estimate.doubted(too_rare);
        }
        for &term in terms {
            if self.progress[term.0].tally.ribs.is_cut {
                estimate =
                    estimate.doubted(Some(Doubt::permanent("cycles were too long to finish")));
            }
            estimate = estimate.doubted(self.weight_doubt(term, &estimate));
        }
        estimate
    }

    /// Per target, the factor by which its work should grow.
    fn growth(&self, need: &Need) -> Vec<f64> {
        let (mut growth, mut demands) = (vec![0.0f64; self.targets.len()], Vec::new());
        let cycles: u64 = self.progress.iter().map(|progress| progress.tally.cycle_count).sum();
        let is_lost = (cycles as f64) < self.work() && self.work() > SEARCH;
        for (class, &shortfall) in need.shortfall.iter().enumerate() {
            let factor = match need.target {
                _ if self.is_too_rare(class) => continue,
                Some(target) if shortfall == 0.0 || is_lost || cycles >= target => continue,
                Some(target) => target as f64 / cycles.max(1) as f64,
                None if shortfall <= 1.0 => continue,
                // A forecast from few batches is rough, so the last stretch is left for later.
                None if shortfall > 6.0 => (0.5 * shortfall).max(6.0),
                None => (1.05 * shortfall).max(1.15),
            };
            let total = self.total(class);
            let sum = total.estimate();
            if need.target.is_none() && sum.doubt.is_none() {
                // If only their weights are in doubt, small terms need the work more than large ones.
                let terms = self.places[class].iter();
                let mut doubted =
                    terms.filter(|&&t| self.weight_doubt(t, &sum).is_some()).peekable();
                if doubted.peek().is_some() {
                    doubted.for_each(|term| growth[term.0] = growth[term.0].max(2.0));
                    continue;
                }
            }
            let is_new = |part: &&(usize, f64)| self.progress[part.0].events == 0;
            let started: f64 = total.parts.iter().filter(|p| !is_new(p)).map(|part| part.1).sum();
            let largest = total.parts.iter().map(|part| part.1).fold(0.0, f64::max);
            // A bound this far below the error that is aimed at needs no samples.
            let negligible = (0.01 * started / factor).max(1e-4 * largest);
            let new = total.parts.iter().filter(is_new);
            new.clone().filter(|part| part.1 > negligible).for_each(|part| growth[part.0] = 2.0);
            // What is not yet started may dwarf the rest, so it comes first.
            if new.clone().all(|part| part.1 <= started) {
                demands.push((total.parts, factor.min(8.0)));
            }
        }
        let strata: Vec<_> = self.progress.iter().map(|p| (p.events as f64, 1.0)).collect();
        for (target, events) in neyman(&strata, demands).into_iter().enumerate() {
            growth[target] = growth[target].max((events / strata[target].0.max(1.0)).min(16.0));
        }
        growth
    }

    fn work(&self) -> f64 {
        self.events() * self.event_cost()
    }

    pub fn events(&self) -> f64 {
        self.progress.iter().map(|progress| progress.events as f64).sum()
    }

    /// A figure of each class's weightiest target.
    fn per_class(&self, figure: impl Fn(&Tuning, &Tally) -> f64) -> Vec<f64> {
        let weightiest = |places: &Vec<(usize, usize)>| {
            let piloted = places.iter().filter_map(|&(target, part)| {
                let Progress { tuning, tally, .. } = &*self.progress[target];
                Some((tally.parts.get(part)?.ln_value(), figure(tuning.as_ref()?, tally)))
            });
            piloted.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(f64::NAN, |(_, figure)| figure)
        };
        self.places.iter().map(weightiest).collect()
    }

    fn ln_refusal(&self) -> Vec<f64> {
        let network = &self.engine.network;
        let mut hops = vec![f64::NEG_INFINITY; network.hops().len()];
        for (target, progress) in self.targets.iter().zip(&self.progress) {
            let tally = &progress.tally;
            for (part, batches) in target.parts.iter().zip(&tally.parts) {
                if let Some(hop) = part.hop {
                    hops[hop] = batches.ln_value();
                }
                let own = hops[network.hop_range(part.class)].iter_mut();
                own.zip(&tally.blame).for_each(|(hop, time)| *hop = time.ln());
            }
        }
        hops
    }
}

impl Estimator for Rare {
    type Task = Task;
    type Tally = Tally;

    fn plan(&mut self, need: &Need) -> Result<Vec<Task>> {
        let growth =
            if self.is_piloting() { vec![0.0; self.targets.len()] } else { self.growth(need) };
        let (mut tasks, warm_up) = (Vec::new(), self.warm_up);
        for (target, (progress, growth)) in self.progress.iter().zip(growth).enumerate() {
            let Some(tuning) = &progress.tuning else {
                let pilot = Task { target, warm_up, tuning: None, batches: 0 };
                tasks.extend((growth > 1.0).then_some((0, pilot)));
                continue;
            };
            let batches = match progress.tally.cycles.count() {
                0 if need.target.is_some() => ENOUGH_BATCHES,
                0 => ENOUGH_BATCHES.max((progress.events as f64 / tuning.events_per_batch) as u64),
                _ if progress.tally.ribs.is_cut => 0,
                done => (done as f64 * (growth - 1.0)).ceil() as u64,
            };
            let most = (LONG_TASK / (tuning.events_per_batch * self.event_cost())) as u64;
            let sizes = Need::split(batches, (most / 16).clamp(4, ENOUGH_BATCHES), most);
            let task = |batches| Task { target, warm_up, tuning: Some(tuning.clone()), batches };
            tasks.extend(sizes.into_iter().take(1024).map(task).enumerate());
        }
        // Targets take turns, so that a stop leaves something for each.
        tasks.sort_by_key(|(turn, _)| *turn);
        Ok(tasks.into_iter().map(|(_, task)| task).collect())
    }

    fn run(&self, task: &Task, stream: Stream, stop: &Stop) -> Result<Tally> {
        let importance = Importance::new(&self.engine, &self.targets[task.target]);
        batches::run(&importance, (self.kind, self.options), task, stream, stop)
    }

    fn merge(&mut self, task: &Task, more: Tally) {
        let Progress { tuning, tally, events } = Arc::make_mut(&mut self.progress[task.target]);
        *events += more.events;
        let Some(tuning) = tuning else {
            *tuning = Some(more.tuning);
            return;
        };
        tally.parts.resize(more.parts.len(), Default::default());
        tally.parts.iter_mut().zip(&more.parts).for_each(|(sum, more)| sum.merge(more));
        tally.blame.resize(more.blame.len(), 0.0);
        tally.blame.iter_mut().zip(&more.blame).for_each(|(sum, more)| *sum += more);
        tally.cycles.merge(&more.cycles);
        tally.cycle_count += more.cycle_count;
        tally.events += more.events;
        tally.ribs.merge(&more.ribs);
        tuning.visits.merge(&more.tuning.visits);
        tuning.events_per_batch = tally.events as f64 / tally.cycles.count() as f64;
    }

    fn is_piloting(&self) -> bool {
        self.progress.iter().any(|target| target.tuning.is_some() && target.tally.parts.is_empty())
    }

    fn finish(&self) -> Findings {
        let blocking: Vec<_> = (0..self.places.len()).map(|class| self.estimate(class)).collect();
        let shares = self.engine.network.arrival_shares();
        let ln_variances = self.targets.iter().map(|target| {
            let class = target.parts[0].class;
            2.0 * (shares[class].ln() + blocking[class].ln_stderr)
        });
        let are_independent = self.targets.iter().all(|t| t.parts[0].hop.is_none());
        let mut measures = vec![
            ("events", Measure::Single(self.events())),
            (
                "threshold",
                Measure::PerClass(self.per_class(|tuning, _| f64::from(tuning.threshold))),
            ),
        ];
        if self.kind != Kind::Splitting {
            let variance = |ribs: &Ratio| ribs.spread().0 * ribs.count() as f64;
            measures.extend([
                ("subsample", Measure::PerClass(self.per_class(|tuning, _| tuning.subsample))),
                (
                    "reach_probability",
                    Measure::PerClass(self.per_class(|_, t| t.ribs.reach.ln_value().exp())),
                ),
                (
                    "reach_relative_variance",
                    Measure::PerClass(self.per_class(|_, t| variance(&t.ribs.reach))),
                ),
                (
                    "effective_ribs",
                    Measure::PerClass(self.per_class(|_, t| t.ribs.drawn.effective_samples())),
                ),
            ]);
        }
        let samples = self.progress.iter().map(|progress| progress.tally.cycle_count).sum();
        let ribs = match self.kind {
            Kind::Splitting => "splitting them into copies as they neared blocking",
            Kind::Cluster(Rates::True) => "at the true rates",
            Kind::Cluster(_) => "with more calls offered around each class until it was blocked",
            Kind::Link => "with more calls offered to one link at a time until it was full",
        };
        Findings {
            ln_overall_stderr: are_independent.then(|| 0.5 * ln_sum(ln_variances)),
            ln_refusal: Some(self.ln_refusal()),
            explanation: format!("Followed {samples} spells of high occupancy, {ribs}."),
            work: self.work(),
            blocking,
            samples,
            measures,
        }
    }
}
