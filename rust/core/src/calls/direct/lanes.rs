//! Uniformisation in lanes: 32 plain runs at once, on networks of few hops that only count units.
//!
//! The clock ticks at a fixed rate, and one random word says what a tick is. Each class owns a
//! range of words: first its arrivals, then a slice for every call that it could hold. Every
//! class is put to every tick, so there are no branches and no gathers.

use super::tally::{Counts, Tally, Task, Tests};
use crate::Result;
use crate::calls::engine::Engine;
use crate::calls::policy::{ByCause, Cause};
use crate::lanes::{Generator, LANES, Lanes, Vector, vectorised};
use crate::model::Features;
use crate::random::Stream;
use crate::run::Stop;

/// The words of a tick.
const WORDS: f64 = (1u32 << 31) as f64;
/// Every rate spans at least so many words, so that rounding moves it by under a millionth.
const FEWEST_WORDS: f64 = 5e5;
/// The share of the words that rates are scaled to, so that their rounded sum still fits.
const USED_SHARE: f64 = 0.9999;
/// Nominal seconds that each class and each hop adds to a tick of one lane.
const STEP_COST: f64 = 2e-10;
/// Ticks between looks at the stop.
const STRETCH: u64 = 1 << 13;

struct Class {
    /// The class's arrivals are the words from `start` up to `middle`, and departures follow.
    start: i32,
    middle: i32,
    words_per_call: i32,
    bit_rate: f64,
    has_reserve: bool,
    hops: Vec<Hop>,
}

#[derive(Clone, Copy)]
struct Hop {
    link: usize,
    units: i32,
    /// The spare units that admit a call.
    needed: i32,
}

pub struct Uniformised {
    classes: Vec<Class>,
    capacities: Vec<Lanes>,
    ticks_per_arrival: f64,
    /// Nominal seconds.
    pub arrival_cost: f64,
}

#[derive(Clone, Copy, Default)]
struct Counters {
    /// Where the class's departures end.
    end: Lanes,
    offered: Lanes,
    lost: Lanes,
    /// The lost calls that only the class's reserve refused.
    reserved: Lanes,
}

struct Runs {
    generator: Generator,
    spare: Vec<Lanes>,
    classes: Vec<Counters>,
    /// Per hop, arrivals for which the link lacked room.
    refusals: Vec<Lanes>,
}

impl Uniformised {
    /// None if following one run at a time is quicker, or the rates are too unequal.
    pub fn new(engine: &Engine) -> Option<Self> {
        let network = &engine.network;
        let classes = 0..network.classes();
        let Features {
            has_alternates,
            assigns_channels,
            has_random_choices,
            has_user_rule,
            has_interference,
            has_sources_or_bursts,
            // A reserve is part of the units that a hop needs.
            has_reserves: _,
            has_moves,
        } = network.features();
        if has_alternates
            || assigns_channels
            || has_random_choices
            || has_user_rule
            || has_interference
            || has_sources_or_bursts
            || has_moves
            || classes.clone().any(|class| !network.is_carried(class))
        {
            return None;
        }
        // The chance of more calls than this is below 1e-20.
        let likely = |load: f64| (load + 10.0 * load.sqrt() + 20.0).floor();
        let most = |k: usize| likely(network.loads()[k]).min(f64::from(network.most_calls(k)));
        let span = |k: usize| engine.arrival_rate(k) + most(k) * engine.departure_rate(k);
        let clock: f64 = classes.clone().map(span).sum();
        let ticks_per_arrival = clock / engine.arrivals.rate;
        let tick_cost = STEP_COST * (2 + network.classes() + network.hops().len()) as f64;
        let arrival_cost = ticks_per_arrival * tick_cost;
        let words = |rate: f64| (rate / clock * WORDS * USED_SHARE).round();
        let slowest = |k: usize| engine.arrival_rate(k).min(engine.departure_rate(k));
        let is_coarse = classes.clone().any(|class| words(slowest(class)) < FEWEST_WORDS);
        if arrival_cost > 2.0 * engine.event_cost || is_coarse {
            return None;
        }
        let mut end = 0;
        let describe = |class: usize| {
            let (start, words_per_call) = (end, words(engine.departure_rate(class)) as i32);
            let middle = start + words(engine.arrival_rate(class)) as i32;
            end = middle + most(class) as i32 * words_per_call;
            let reserve = network.reserve(class) as i32;
            let route = network.first_path(class).iter();
            let hops = route
                .map(|h| Hop {
                    link: h.link,
                    units: h.units as i32,
                    needed: h.units as i32 + reserve,
                })
                .collect();
            let bit_rate = network.bit_rates()[class];
            Class { start, middle, words_per_call, hops, bit_rate, has_reserve: reserve > 0 }
        };
        Some(Self {
            classes: classes.map(describe).collect(),
            capacities: network.capacities().iter().map(|&c| Lanes::splat(c as i32)).collect(),
            ticks_per_arrival: ticks_per_arrival / USED_SHARE,
            arrival_cost,
        })
    }

    /// Runs of about the task's length, one in each lane.
    pub fn follow(&self, task: &Task, stream: &mut Stream, stop: &Stop) -> Result<Tally> {
        let empty =
            |class: &Class| Counters { end: Lanes::splat(class.middle), ..Counters::default() };
        let mut runs = Runs {
            generator: Generator::new(stream),
            spare: self.capacities.clone(),
            classes: self.classes.iter().map(empty).collect(),
            refusals: vec![Lanes::default(); self.classes.iter().map(|c| c.hops.len()).sum()],
        };
        self.pass(&mut runs, task.warm_up, stop)?;
        runs.refusals.fill(Lanes::default());
        for counters in &mut runs.classes {
            *counters = Counters { end: counters.end, ..Counters::default() };
        }
        let lost = |runs: &Runs, lane: usize| -> f64 {
            runs.classes.iter().map(|class| f64::from(class.lost.0[lane])).sum()
        };
        self.pass(&mut runs, task.arrivals / 2, stop)?;
        let early: [f64; LANES] = std::array::from_fn(|lane| lost(&runs, lane));
        self.pass(&mut runs, task.arrivals / 2, stop)?;
        let count = |lane: usize| {
            let test = |class: &Counters| Tests {
                blocked: class.lost.0[lane] as u32,
                all: class.offered.0[lane] as u32,
            };
            let tests: Vec<_> = runs.classes.iter().map(test).collect();
            let arrivals = tests.iter().map(|test| u64::from(test.all)).sum();
            let bandwidth = tests
                .iter()
                .zip(&self.classes)
                .map(|(test, k)| f64::from(test.blocked) * k.bit_rate);
            Counts {
                lost_bandwidth: bandwidth.sum(),
                tests,
                lost_early: early[lane],
                lost_late: lost(&runs, lane) - early[lane],
                arrivals,
                ..Counts::default()
            }
        };
        let total = |counts: &Lanes| counts.0.iter().map(|&count| f64::from(count)).sum::<f64>();
        let carried = runs.classes.iter().map(|k| (total(&k.offered) - total(&k.lost)) as u32);
        let causes = |class: &Counters| {
            let mut causes = ByCause::default();
            causes[Cause::Capacity as usize] = (total(&class.lost) - total(&class.reserved)) as u32;
            causes[Cause::Policy as usize] = total(&class.reserved) as u32;
            causes
        };
        let blame = runs.refusals.iter().map(total);
        let tally = Tally::new((0..LANES).map(count).collect(), carried.collect(), blame);
        Ok(tally.with_causes(runs.classes.iter().map(causes)))
    }

    fn pass(&self, runs: &mut Runs, arrivals: u64, stop: &Stop) -> Result<()> {
        let ticks = (arrivals as f64 * self.ticks_per_arrival).ceil() as u64;
        for done in (0..ticks).step_by(STRETCH as usize) {
            stop.check()?;
            advance(&self.classes, runs, STRETCH.min(ticks - done));
        }
        Ok(())
    }
}

vectorised!(fn advance(classes: &[Class], runs: &mut Runs, ticks: u64) = advance_on);

#[inline(always)]
fn advance_on<V: Vector>(classes: &[Class], runs: &mut Runs, ticks: u64) {
    let (mut generator, zero) = (runs.generator.load::<V>(), V::splat(0));
    for _ in 0..ticks {
        let (word, mut first_hop) = (generator.bits().shr(1), 0);
        for (index, class) in classes.iter().enumerate() {
            let counters = &mut runs.classes[index];
            let end = V::load(&counters.end);
            // Each is -1 in the lanes where it holds, and 0 elsewhere.
            let below_middle = V::splat(-1).only(word.less(V::splat(class.middle)));
            let arrives = V::select(word.less(V::splat(class.start)), zero, below_middle);
            let leaves = V::splat(-1).only(word.less(end)).xor(below_middle);
            let mut is_lost = zero;
            for (hop, &Hop { link, needed, .. }) in class.hops.iter().enumerate() {
                let refuses = arrives.only(V::load(&runs.spare[link]).less(V::splat(needed)));
                let refusals = &mut runs.refusals[first_hop + hop];
                *refusals = V::load(refusals).sub(refuses).store();
                is_lost = is_lost.or(refuses);
            }
            first_hop += class.hops.len();
            if class.has_reserve {
                let mut is_short = zero;
                for &Hop { link, units, .. } in &class.hops {
                    let lacks = V::load(&runs.spare[link]).less(V::splat(units));
                    is_short = is_short.or(arrives.only(lacks));
                }
                counters.reserved = V::load(&counters.reserved).sub(is_lost.xor(is_short)).store();
            }
            let enters = arrives.xor(is_lost);
            for &Hop { link, units, .. } in &class.hops {
                let (spare, units) = (&mut runs.spare[link], V::splat(units));
                *spare = V::load(spare).add(units.and(leaves)).sub(units.and(enters)).store();
            }
            let slice = V::splat(class.words_per_call);
            counters.end = end.add(slice.and(enters)).sub(slice.and(leaves)).store();
            counters.offered = V::load(&counters.offered).sub(arrives).store();
            counters.lost = V::load(&counters.lost).sub(is_lost).store();
        }
    }
    runs.generator = generator.store();
}
