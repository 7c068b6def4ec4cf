//! The standard clock: which event comes next, and what it does under each policy.
//!
//! Calls in progress lie in pools, one for each octave of holding times, so the next departure
//! is a uniform draw from a pool and no event looks at the rest of the network.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::channels::{Places, lowest, nth_bit, words_of};
use super::picker::{Picker, locate};
use crate::network::Policy;
use crate::random::Stream;
use crate::run::Stop;
use crate::{Error, Network, Result};

/// The most words in the channel bitmaps of all links: 64 MB.
const MOST_WORDS: usize = 1 << 23;
/// The longest warm-up, in nominal seconds. Error bars need dozens of them.
const LONGEST_WARM_UP: f64 = 0.4;

#[derive(Debug, Clone, Copy)]
struct Call {
    class: u32,
    first_channel: u32,
}

/// The calls in progress.
#[derive(Debug)]
pub struct State {
    /// Per link, the spare units, or a bitmap of the free channels.
    room: Vec<u64>,
    pools: Vec<Vec<Call>>,
}

impl Clone for State {
    fn clone(&self) -> Self {
        Self { room: self.room.clone(), pools: self.pools.clone() }
    }

    // The derived one would allocate for every copy.
    fn clone_from(&mut self, source: &Self) {
        self.room.clone_from(&source.room);
        self.pools.clone_from(&source.pools);
    }
}

impl State {
    /// The class of every call.
    pub fn calls(&self) -> impl Iterator<Item = usize> {
        self.pools.iter().flatten().map(|call| call.class as usize)
    }

    pub fn bytes(&self) -> usize {
        8 * (self.room.len() + self.pools.iter().map(Vec::len).sum::<usize>()) + 64
    }
}

/// Where a call in progress is kept.
#[derive(Debug, Clone, Copy)]
pub struct Seat {
    pool: u32,
    index: u32,
}

#[derive(Debug, Clone, Copy)]
pub enum Event {
    Arrival(usize),
    Departure(usize, Seat),
    /// A call slower than its pool was drawn, and stays.
    Nothing,
}

#[derive(Debug, Clone, Copy)]
struct Class {
    hops: (u32, u32),
    reserve: u32,
    width: u32,
    pool: u32,
    /// The departure rate as a share of the pool's.
    pace: f64,
}

#[derive(Debug)]
pub struct Engine {
    pub network: Arc<Network>,
    /// Arrivals of the classes that are ever carried.
    pub arrivals: Picker,
    classes: Vec<Class>,
    /// Each hop's offset in [`State::room`], and its units.
    hops: Vec<(u32, u32)>,
    /// Per pool, a call's departure rate and its inverse.
    pools: Vec<(f64, f64)>,
    /// Words in a link's bitmap; 0 if the policy only counts units.
    words: usize,
    is_random: bool,
    /// The unit of time: the longest holding time.
    longest: f64,
    /// Nominal CPU seconds per event.
    pub event_cost: f64,
}

impl Engine {
    pub fn new(network: &Arc<Network>) -> Result<Self> {
        let words = bitmap_words(network)?;
        let carried = || (0..network.classes()).filter(|&class| network.is_carried(class));
        let holding = network.holding_times();
        let longest = carried().map(|class| holding[class]).reduce(f64::max).unwrap_or(1.0);
        let speed = |class: usize| longest / holding[class];
        let (mut octaves, mut pools) = (BTreeMap::new(), Vec::<(f64, f64)>::new());
        for class in carried() {
            let pool = *octaves.entry(libm::ilogb(speed(class))).or_insert(pools.len());
            pools.resize(octaves.len(), (0.0, 0.0));
            let fastest = pools[pool].0.max(speed(class));
            pools[pool] = (fastest, 1.0 / fastest);
        }
        let describe = |class: usize| {
            let pool = octaves.get(&libm::ilogb(speed(class))).copied().unwrap_or(0);
            let hops = network.hop_range(class);
            Class {
                hops: (hops.start as u32, hops.end as u32),
                reserve: network.reserve(class),
                width: network.route(class)[0].units,
                pool: pool as u32,
                pace: pools.get(pool).map_or(1.0, |pool| speed(class) / pool.0),
            }
        };
        let rate = |class: usize| network.loads()[class] * speed(class);
        let arrivals = Picker::new(carried().map(|class| (class, rate(class))));
        if carried().next().is_some() && !(1e-290..1e290).contains(&arrivals.rate) {
            return Err(Error::Method(
                "the loads and holding times are too extreme to follow call by call".into(),
            ));
        }
        let touched = |class| network.route(class).len() as f64 * rate(class) / arrivals.rate;
        let hop_cost = if words == 0 { 1.5e-9 } else { 2e-9 + 1e-9 * words as f64 };
        Ok(Self {
            network: network.clone(),
            classes: (0..network.classes()).map(describe).collect(),
            hops: network
                .hops()
                .iter()
                .map(|h| ((h.link * words.max(1)) as u32, h.units))
                .collect(),
            event_cost: 2e-8 + hop_cost * carried().map(touched).sum::<f64>(),
            is_random: *network.policy() == Policy::Random,
            arrivals,
            pools,
            words,
            longest,
        })
    }

    pub fn assigns_channels(&self) -> bool {
        self.words > 0
    }

    /// The rate at which one call of the class leaves.
    #[inline]
    pub fn departure_rate(&self, class: usize) -> f64 {
        self.longest / self.network.holding_times()[class]
    }

    /// Zero for a class that is never carried, whose arrivals change nothing.
    pub fn arrival_rate(&self, class: usize) -> f64 {
        let is_carried = self.network.is_carried(class);
        if is_carried { self.network.loads()[class] * self.departure_rate(class) } else { 0.0 }
    }

    pub fn empty(&self) -> State {
        let capacities = self.network.capacities().iter();
        let bitmap = |&capacity: &u32| {
            (0..self.words as u32).map(move |word| lowest(capacity.saturating_sub(64 * word)))
        };
        let room = match self.words {
            0 => capacities.map(|&capacity| u64::from(capacity)).collect(),
            _ => capacities.flat_map(bitmap).collect(),
        };
        State { room, pools: vec![Vec::new(); self.pools.len()] }
    }

    /// The arrivals after which an empty network has forgotten that it was empty.
    pub fn warm_up(&self) -> Result<u64> {
        // The shortfall in calls decays as exp(-t), and must end far below their spread.
        let load = self.network.loads().iter().sum::<f64>().min(self.arrivals.rate);
        let arrivals = self.arrivals.rate * (10.0 + 0.5 * load.ln_1p()) + 16.0;
        if self.can_afford_warm_up(arrivals as u64) {
            return Ok(arrivals as u64);
        }
        Err(Error::Method(format!(
            "this network is beyond call-by-call simulation: {:.1e} calls arrive during its \
             longest holding time, and every run must first last several of those. Scale down the \
             loads and capacities or bring the holding times closer; under complete sharing, use \
             'auto'",
            self.arrivals.rate
        )))
    }

    pub fn can_afford_warm_up(&self, arrivals: u64) -> bool {
        2.0 * arrivals as f64 * self.event_cost <= LONGEST_WARM_UP
    }

    /// The state just after so many arrivals to an empty network.
    pub fn warmed(&self, arrivals: u64, stream: &mut Stream, stop: &Stop) -> Result<State> {
        let mut state = self.empty();
        for arrival in 0..arrivals {
            if arrival % 256 == 0 {
                stop.check()?;
            }
            let class = self.next_arrival(&mut state, stream);
            self.admit(&mut state, class, stream);
        }
        Ok(state)
    }

    /// The rate of all events but arrivals.
    #[inline(always)]
    pub fn leaving_rate(&self, state: &State) -> f64 {
        let rate = |(calls, pool): (&Vec<Call>, &(f64, f64))| calls.len() as u32 as f64 * pool.0;
        match (&state.pools[..], &self.pools[..]) {
            ([calls], [pool]) => rate((calls, pool)),
            (calls, pools) => calls.iter().zip(pools).map(rate).sum(),
        }
    }

    /// The event at a point that is uniform up to the sum of the arrival and leaving rates.
    #[inline(always)]
    pub fn event_at(&self, state: &State, arrivals: &Picker, point: f64) -> Event {
        if point < arrivals.rate {
            return Event::Arrival(arrivals.class_at(point));
        }
        let mut point = point - arrivals.rate;
        for (pool, (calls, (rate, holding))) in state.pools.iter().zip(&self.pools).enumerate() {
            let span = calls.len() as u32 as f64 * rate;
            if point < span {
                let (index, within) = locate(point * holding, calls.len());
                let class = calls[index].class as usize;
                if within > self.classes[class].pace {
                    break;
                }
                return Event::Departure(class, Seat { pool: pool as u32, index: index as u32 });
            }
            point -= span;
        }
        Event::Nothing
    }

    /// Lets calls leave until one arrives, and gives its class.
    #[inline(always)]
    pub fn next_arrival(&self, state: &mut State, stream: &mut Stream) -> usize {
        loop {
            let point = stream.uniform() * (self.arrivals.rate + self.leaving_rate(state));
            match self.event_at(state, &self.arrivals, point) {
                Event::Arrival(class) => return class,
                Event::Departure(_, seat) => self.release(state, seat),
                Event::Nothing => {}
            }
        }
    }

    #[inline(always)]
    fn route(&self, class: &Class) -> &[(u32, u32)] {
        &self.hops[class.hops.0 as usize..class.hops.1 as usize]
    }

    /// Word by word, the highest channel of each place that is free on all these hops.
    #[inline(always)]
    fn tops(&self, state: &State, hops: &[(u32, u32)], width: u32) -> impl Iterator<Item = u64> {
        let mut places = Places::new(width);
        (0..self.words).map(move |word| {
            places
                .next(hops.iter().fold(u64::MAX, |free, h| free & state.room[h.0 as usize + word]))
        })
    }

    #[inline(always)]
    fn count_places(&self, state: &State, hops: &[(u32, u32)], width: u32) -> u32 {
        self.tops(state, hops, width).map(u64::count_ones).sum()
    }

    /// In how many ways a call of the class could be given channels.
    #[inline]
    pub fn places(&self, state: &State, class: usize) -> u32 {
        let class = &self.classes[class];
        self.count_places(state, self.route(class), class.width)
    }

    /// Under a policy that counts units, whether each link of the route would refuse the class.
    #[inline(always)]
    pub fn refusals(&self, state: &State, class: usize) -> impl Iterator<Item = bool> {
        let class = &self.classes[class];
        let lacks = |h: &(u32, u32)| state.room[h.0 as usize] < u64::from(h.1 + class.reserve);
        self.route(class).iter().map(lacks)
    }

    #[inline(always)]
    pub fn is_blocked(&self, state: &State, class: usize) -> bool {
        if self.words == 0 {
            return self.refusals(state, class).fold(false, |any, lacks| any | lacks);
        }
        let class = &self.classes[class];
        self.tops(state, self.route(class), class.width).all(|tops| tops == 0)
    }

    /// For a blocked class, adds `amount` for each hop at fault: those that lack room, or those
    /// with the fewest places if it is only together that they have none.
    pub fn blame(&self, state: &State, class: usize, amount: f64, hops: &mut [f64]) {
        if self.words == 0 {
            let refusals = self.refusals(state, class).zip(hops);
            return refusals.for_each(|(lacks, hop)| *hop += if lacks { amount } else { 0.0 });
        }
        let class = &self.classes[class];
        let places = self.route(class).chunks(1).map(|h| self.count_places(state, h, class.width));
        let fewest = places.clone().min();
        places
            .zip(hops)
            .filter(|(own, _)| Some(*own) == fewest)
            .for_each(|(_, hop)| *hop += amount);
    }

    #[inline(always)]
    fn assign(&self, state: &State, class: &Class, stream: &mut Stream) -> Option<u32> {
        let tops = || self.tops(state, self.route(class), class.width).zip((0u32..).step_by(64));
        let top = if self.is_random {
            let count = self.count_places(state, self.route(class), class.width);
            let mut rank = stream.below(count as usize) as u32;
            tops().find_map(|(tops, base)| {
                let here = tops.count_ones();
                let top = (rank < here).then(|| base + nth_bit(tops, rank));
                rank = rank.wrapping_sub(here);
                top
            })
        } else {
            tops().find(|(tops, _)| *tops != 0).map(|(tops, base)| base + tops.trailing_zeros())
        };
        top.map(|top| top + 1 - class.width)
    }

    #[inline(always)]
    fn flip(&self, state: &mut State, class: &Class, first_channel: u32) {
        words_of(first_channel, class.width, |word, mask| {
            self.route(class).iter().for_each(|hop| state.room[hop.0 as usize + word] ^= mask);
        });
    }

    /// Offers a call of a carried class, and gives its seat unless it is blocked.
    #[inline(always)]
    pub fn admit(&self, state: &mut State, class: usize, stream: &mut Stream) -> Option<Seat> {
        let about = &self.classes[class];
        let mut call = Call { class: class as u32, first_channel: 0 };
        if self.words > 0 {
            call.first_channel = self.assign(state, about, stream)?;
            self.flip(state, about, call.first_channel);
        } else if self.is_blocked(state, class) {
            return None;
        } else {
            self.route(about).iter().for_each(|h| state.room[h.0 as usize] -= u64::from(h.1));
        }
        let pool = &mut state.pools[about.pool as usize];
        pool.push(call);
        Some(Seat { pool: about.pool, index: pool.len() as u32 - 1 })
    }

    #[inline(always)]
    pub fn release(&self, state: &mut State, seat: Seat) {
        let call = state.pools[seat.pool as usize].swap_remove(seat.index as usize);
        let class = &self.classes[call.class as usize];
        if self.words > 0 {
            self.flip(state, class, call.first_channel);
        } else {
            self.route(class).iter().for_each(|h| state.room[h.0 as usize] += u64::from(h.1));
        }
    }
}

/// The words that a link's channels take, or 0 if the policy assigns none.
fn bitmap_words(network: &Network) -> Result<usize> {
    if !matches!(network.policy(), Policy::FirstFit | Policy::Random) {
        return Ok(0);
    }
    let is_uneven =
        |&class: &usize| network.route(class).windows(2).any(|h| h[0].units != h[1].units);
    if let Some(class) = (0..network.classes()).find(is_uneven) {
        return Err(Error::Method(format!(
            "class #{class} takes different bandwidths on its links, but under first-fit and \
             random assignment a call holds the same channels on all of them"
        )));
    }
    let usable = |class| network.route(class).iter().map(|h| network.capacities()[h.link]).min();
    let channels = (0..network.classes()).filter_map(usable).max().unwrap_or(0) as usize;
    let words = channels.div_ceil(64).max(1);
    if words * network.links() > MOST_WORDS {
        return Err(Error::Method(format!(
            "{} links of up to {channels} channels are too many to assign one by one: the limit \
             is {} channels in all",
            network.links(),
            64 * MOST_WORDS
        )));
    }
    Ok(words)
}
