//! 32 Gibbs chains of one network, one in each lane.

use std::ops::Range;

use super::exchange::exchange;
use crate::Result;
use crate::lanes::{Generator, LANES, Lanes, RandomBits, Sums, Vector, vectorised};
use crate::random::Stream;
use crate::run::Stop;
use crate::stationary::filter::Filters;
use crate::stationary::model::{Class, Model};
use crate::stationary::table::Table;

/// Class updates between looks at the stop flag.
const UPDATES_PER_CHECK: usize = 20_000;
/// Rounds of exchanges before the first sweep. Each takes up about half of the room that is left.
const SETTLING_EXCHANGES: usize = 8;

pub struct Chains {
    /// Calls in progress, by place in the model.
    pub calls: Vec<Lanes>,
    /// Spare units, by link.
    pub spare: Vec<Lanes>,
    pub generator: Generator,
}

/// What sweeps record for each class, by place in the model.
pub enum Record<'a> {
    Nothing,
    /// The sums for a second filter, if there is one, follow all those for the first.
    Blocking(&'a Filters, Option<&'a Filters>, &'a mut [Sums]),
}

/// Draws the class's calls afresh, given all the others. Returns its room and its new calls.
#[inline(always)]
pub fn update<V: Vector>(
    class: &Class,
    (table, is_hemmed_in): (&Table, bool),
    calls: &mut Lanes,
    spare: &mut [Lanes],
    generator: &mut impl RandomBits<V>,
) -> (V, V) {
    let old = V::load(calls);
    let room = class.vacancies::<V>(spare).add(old);
    let new = table.draw(room, is_hemmed_in, generator);
    class.occupy(new.sub(old), spare);
    *calls = new.store();
    (room, new)
}

#[inline(always)]
fn sweep_on<V: Vector>(
    model: &Model,
    block: &Range<usize>,
    chains: &mut Chains,
    sweeps: usize,
    record: &mut Record,
) {
    let (classes, calls) = (&model.classes[block.clone()], &mut chains.calls[block.clone()]);
    let (spare, mut generator) = (&mut chains.spare[..], chains.generator.load::<V>());
    // The usual record, one filter of the room alone, has a loop with nothing else in it.
    if let Record::Blocking(filters, None, sums) = record
        && let Some(filters) = filters.by_room()
    {
        let (filters, sums) = (&filters[block.clone()], &mut sums[block.clone()]);
        for _ in 0..sweeps {
            for place in 0..classes.len() {
                let class = &classes[place];
                let law = (&*class.table, class.is_hemmed_in);
                let (room, _) = update(class, law, &mut calls[place], spare, &mut generator);
                filters[place].value(room).accumulate(&mut sums[place]);
            }
        }
        chains.generator = generator.store();
        return;
    }
    for _ in 0..sweeps {
        for place in 0..classes.len() {
            let class = &classes[place];
            let law = (&*class.table, class.is_hemmed_in);
            let (room, new) = update(class, law, &mut calls[place], spare, &mut generator);
            if let Record::Blocking(filters, second, sums) = record {
                let place = block.start + place;
                filters.blocking(place, room, new).accumulate(&mut sums[place]);
                if let Some(filters) = second {
                    filters
                        .blocking(place, room, new)
                        .accumulate(&mut sums[model.classes.len() + place]);
                }
            }
        }
    }
    chains.generator = generator.store();
}

vectorised!(
    fn sweep(model: &Model, block: &Range<usize>, chains: &mut Chains, sweeps: usize, record: &mut Record)
    = sweep_on
);

#[inline(always)]
fn observe_on<V: Vector>(
    model: &Model,
    filters: &Filters,
    chains: &Chains,
    places: &[usize],
    sums: &mut [Sums],
) {
    for &place in places {
        let calls = V::load(&chains.calls[place]);
        let room = model.classes[place].vacancies::<V>(&chains.spare).add(calls);
        filters.blocking(place, room, calls).accumulate(&mut sums[place]);
    }
}

vectorised!(
    /// Adds the blocking of the classes at these places, in the present states, to their sums.
    pub fn observe(model: &Model, filters: &Filters, chains: &Chains, places: &[usize], sums: &mut [Sums])
        = observe_on
);

#[inline(always)]
fn blame_on<V: Vector>(model: &Model, filters: &Filters, chains: &Chains, sums: &mut [Lanes]) {
    for (place, class) in model.classes.iter().enumerate() {
        let (calls, vacancies) =
            (V::load(&chains.calls[place]), class.vacancies::<V>(&chains.spare));
        let blocking = filters.blocking(place, vacancies.add(calls), calls);
        let (network, more) = (&model.network, vacancies.add(V::splat(1)));
        for (hop, sum) in
            network.route(class.index).iter().zip(&mut sums[network.hop_range(class.index)])
        {
            let limits =
                V::load(&chains.spare[hop.link]).less(more.mul(V::splat(hop.units as i32)));
            *sum = V::load(sum).add_f(blocking.only(limits)).store();
        }
    }
}

vectorised!(
    /// Adds each class's blocking to the sums of the hops that limit its room: those are the links
    /// that refuse it once it has filled that room.
    pub fn blame(model: &Model, filters: &Filters, chains: &Chains, sums: &mut [Lanes]) = blame_on
);

/// Gives each class up to its load in calls, with `odds` out of 256 in each lane.
#[inline(always)]
fn fill_on<V: Vector>(model: &Model, chains: &mut Chains, odds: &dyn Fn(&Class) -> Lanes) {
    let mut generator = chains.generator.load::<V>();
    for (class, calls) in model.classes.iter().zip(&mut chains.calls) {
        let limit =
            model.exchanges.start_limits.get(class.index).map_or(1e9, |limit| limit.min(1e9));
        let load = V::splat(model.network.loads()[class.index].ceil().min(limit) as i32);
        let more = class.vacancies::<V>(&chains.spare).min(load.sub(V::load(calls)));
        let more = more.only(generator.bits().shr(24).less(V::load(&odds(class))));
        class.occupy(more, &mut chains.spare);
        *calls = V::load(calls).add(more).store();
    }
    chains.generator = generator.store();
}

vectorised!(fn fill(model: &Model, chains: &mut Chains, odds: &dyn Fn(&Class) -> Lanes) = fill_on);

#[inline(always)]
fn occupy_on<V: Vector>(model: &Model, chains: &mut Chains) {
    for (class, calls) in model.classes.iter().zip(&chains.calls) {
        class.occupy(V::load(calls), &mut chains.spare);
    }
}

vectorised!(fn occupy(model: &Model, chains: &mut Chains) = occupy_on);

impl Chains {
    /// Chains that go on from these calls.
    pub fn resumed(model: &Model, calls: Vec<Lanes>, stream: &mut Stream) -> Self {
        let mut chains =
            Self { calls, spare: model.capacities(), generator: Generator::new(stream) };
        occupy(model, &mut chains);
        chains
    }

    /// Chains that start far apart, so that they disagree for as long as they remember it:
    /// wide calls get the first pick in some lanes, narrow ones in others, and chance in the rest.
    pub fn dispersed(model: &Model, stream: &mut Stream) -> Self {
        let mut chains = Self::resumed(model, vec![Lanes::default(); model.classes.len()], stream);
        let network = &model.network;
        let size = |class: usize| {
            network.route(class).iter().map(|hop| f64::from(hop.units)).sum::<f64>().ln()
        };
        let typical = (0..network.classes()).map(size).sum::<f64>() / network.classes() as f64;
        let first = |large, small| {
            Lanes(std::array::from_fn::<_, LANES, _>(|lane| [large, small, 32, 96][lane % 4]))
        };
        let (large, small) = (first(256, 0), first(0, 256));
        fill(model, &mut chains, &|class| if size(class.index) > typical { large } else { small });
        fill(model, &mut chains, &|_| Lanes::splat(128));
        // A sweep would give the room that is left to whichever class came first, however unlikely.
        for _ in 0..SETTLING_EXCHANGES {
            chains.exchange(model);
        }
        chains
    }

    /// Updates only the class at this place.
    pub fn update(&mut self, model: &Model, place: usize) {
        sweep(model, &(place..place + 1), self, 1, &mut Record::Nothing);
    }

    /// Proposes the exchanges that follow a sweep.
    pub fn exchange(&mut self, model: &Model) {
        if !model.exchanges.after_sweep.is_empty() {
            self.propose(model, &model.exchanges.after_sweep, &[]);
        }
    }

    /// Proposes the exchanges of these numbers, as [`exchange`] does.
    pub fn propose(&mut self, model: &Model, numbers: &[u32], tilts: &[f32]) {
        exchange(model, (&mut self.calls, &mut self.spare, &mut self.generator), numbers, tilts);
    }

    pub fn sweep(
        &mut self,
        model: &Model,
        sweeps: usize,
        mut record: Record,
        stop: &Stop,
    ) -> Result<()> {
        let run = match model.blocks.len() {
            _ if !model.exchanges.after_sweep.is_empty() => 1,
            1 => UPDATES_PER_CHECK.div_ceil(model.classes.len().max(1)),
            _ => model.repeats,
        };
        for done in (0..sweeps).step_by(run) {
            for block in &model.blocks {
                stop.check()?;
                sweep(model, block, self, run.min(sweeps - done), &mut record);
            }
            self.exchange(model);
        }
        Ok(())
    }
}
