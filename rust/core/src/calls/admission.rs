//! The policies: whether a call fits, and what it takes from the links.
//!
//! `room` holds each link's spare units, or a bitmap of its free channels. Mispredicted branches
//! are most of the cost of an event, so short routes are padded with links that never fill, and
//! loops run equally long for every class.

use super::channels::{Places, lowest, nth_bit, words_of};
use crate::model::Assignment;
use crate::random::Stream;
use crate::{Error, Network, Result};

/// The most words in the channel bitmaps of all links: 64 MB.
const MOST_WORDS: usize = 1 << 23;
const MOST_PADDING: usize = 6;

#[derive(Debug, Clone, Copy)]
struct Hop {
    /// Where the link lies in `room`.
    offset: u32,
    /// 0 for padding.
    units: u32,
}

#[derive(Debug, Clone, Copy)]
struct Route {
    hops: (u32, u32),
    reserve: u32,
    width: u32,
}

#[derive(Debug)]
pub struct Admission {
    routes: Vec<Route>,
    hops: Vec<Hop>,
    padding: usize,
    /// Words in a link's bitmap; 0 if the policy only counts units.
    words: usize,
    /// The doublings that reach the widest call.
    doublings: u32,
    is_random: bool,
}

impl Admission {
    pub fn new(network: &Network) -> Result<Self> {
        let words = bitmap_words(network)?;
        let longest = (0..network.classes()).map(|class| network.first_path(class).len()).max();
        let padding = longest.unwrap_or(0).min(MOST_PADDING);
        let hop = |link: usize, units| Hop { offset: (link * words.max(1)) as u32, units };
        let (mut routes, mut hops) = (Vec::new(), Vec::new());
        for class in 0..network.classes() {
            let (route, start) = (network.first_path(class), hops.len() as u32);
            hops.extend(route.iter().map(|real| hop(real.link, real.units)));
            hops.extend((route.len()..padding).map(|spare| hop(network.links() + spare, 0)));
            let (reserve, width) = (network.reserve(class), route[0].units);
            routes.push(Route { hops: (start, hops.len() as u32), reserve, width });
        }
        let widest = routes.iter().map(|route| route.width).max().unwrap_or(1);
        let doublings = widest.min(64).next_power_of_two().ilog2();
        let is_random = network.policy().assignment == Some(Assignment::Random);
        Ok(Self { routes, hops, padding, words, doublings, is_random })
    }

    pub fn assigns_channels(&self) -> bool {
        self.words > 0
    }

    /// Nominal seconds that each hop adds to an event.
    pub fn hop_cost(&self) -> f64 {
        2e-9 + 1e-9
            * self.words as f64
            * f64::from(1 + self.doublings / 2 + u32::from(self.is_random))
    }

    pub fn empty(&self, network: &Network) -> Vec<u64> {
        let capacities = network.capacities().iter();
        let bitmap = |&capacity: &u32| {
            (0..self.words as u32).map(move |word| lowest(capacity.saturating_sub(64 * word)))
        };
        let mut room: Vec<_> = match self.words {
            0 => capacities.map(|&capacity| u64::from(capacity)).collect(),
            _ => capacities.flat_map(bitmap).collect(),
        };
        room.resize(room.len() + self.padding * self.words.max(1), u64::MAX);
        room
    }

    #[inline(always)]
    fn route(&self, class: usize) -> (&Route, &[Hop]) {
        let route = &self.routes[class];
        (route, &self.hops[route.hops.0 as usize..route.hops.1 as usize])
    }

    /// Calls `visit`, until it returns true, with each word's first channel and the highest
    /// channel of every place in it that is free on all these hops.
    #[inline(always)]
    fn search(
        &self,
        room: &[u64],
        hops: &[Hop],
        width: u32,
        mut visit: impl FnMut(u32, u64) -> bool,
    ) {
        let mut places = Places::new(width, self.doublings);
        for word in 0..self.words {
            let mut free = u64::MAX;
            for hop in hops {
                free &= room[hop.offset as usize + word];
            }
            if visit(64 * word as u32, places.next(free)) {
                return;
            }
        }
    }

    #[inline(always)]
    fn count_places(&self, room: &[u64], hops: &[Hop], width: u32) -> u32 {
        let mut count = 0;
        self.search(room, hops, width, |_, tops| {
            count += tops.count_ones();
            false
        });
        count
    }

    /// In how many ways a call of the class could be given channels.
    #[inline(always)]
    pub fn places(&self, room: &[u64], class: usize) -> u32 {
        let (route, hops) = self.route(class);
        self.count_places(room, hops, route.width)
    }

    /// Under a policy that counts units, the links that would refuse the class.
    #[inline(always)]
    pub fn refusals(&self, room: &[u64], class: usize) -> u32 {
        let ((route, hops), mut count) = (self.route(class), 0);
        for hop in hops {
            count += u32::from(room[hop.offset as usize] < u64::from(hop.units + route.reserve));
        }
        count
    }

    #[inline(always)]
    pub fn is_blocked(&self, room: &[u64], class: usize) -> bool {
        if self.words == 0 { self.refusals(room, class) > 0 } else { self.places(room, class) == 0 }
    }

    /// For a blocked class, adds `amount` for each hop at fault: those that lack room, or those
    /// with the fewest places if it is only together that they have none.
    pub fn blame(&self, room: &[u64], class: usize, amount: f64, blame: &mut [f64]) {
        let (route, hops) = self.route(class);
        let places = |index: usize| match self.words {
            0 => u32::from(
                room[hops[index].offset as usize] >= u64::from(hops[index].units + route.reserve),
            ),
            _ => self.count_places(room, &hops[index..=index], route.width),
        };
        let fewest = (0..blame.len()).map(places).min();
        for (index, share) in blame.iter_mut().enumerate() {
            *share += if Some(places(index)) == fewest { amount } else { 0.0 };
        }
    }

    /// The highest channel of the place that the policy chooses.
    #[inline(always)]
    fn assign(&self, room: &[u64], hops: &[Hop], width: u32, stream: &mut Stream) -> Option<u32> {
        let mut top = None;
        if !self.is_random {
            self.search(room, hops, width, |base, tops| {
                top = (tops != 0).then_some(base + tops.trailing_zeros());
                tops != 0
            });
            return top;
        }
        let mut rank = stream.below(self.count_places(room, hops, width) as usize) as u32;
        self.search(room, hops, width, |base, tops| {
            let here = tops.count_ones();
            if rank < here {
                top = Some(base + nth_bit(tops, rank));
            }
            rank = rank.wrapping_sub(here);
            top.is_some()
        });
        top
    }

    #[inline(always)]
    fn flip(room: &mut [u64], hops: &[Hop], first_channel: u32, width: u32) {
        words_of(first_channel, width, |word, mask| {
            for hop in hops {
                room[hop.offset as usize + word] ^= mask & u64::from(hop.units > 0).wrapping_neg();
            }
        });
    }

    /// Takes room for a call, and gives its first channel unless it is blocked.
    #[inline(always)]
    pub fn take(&self, room: &mut [u64], class: usize, stream: &mut Stream) -> Option<u32> {
        let (route, hops) = self.route(class);
        if self.words > 0 {
            let first_channel = self.assign(room, hops, route.width, stream)? + 1 - route.width;
            Self::flip(room, hops, first_channel, route.width);
            return Some(first_channel);
        }
        if self.refusals(room, class) > 0 {
            return None;
        }
        for hop in hops {
            room[hop.offset as usize] -= u64::from(hop.units);
        }
        Some(0)
    }

    #[inline(always)]
    pub fn give_back(&self, room: &mut [u64], class: usize, first_channel: u32) {
        let (route, hops) = self.route(class);
        if self.words > 0 {
            return Self::flip(room, hops, first_channel, route.width);
        }
        for hop in hops {
            room[hop.offset as usize] += u64::from(hop.units);
        }
    }
}

/// The words that a link's channels take, or 0 if the policy assigns none.
fn bitmap_words(network: &Network) -> Result<usize> {
    if network.policy().assignment.is_none() {
        return Ok(0);
    }
    let is_uneven =
        |&class: &usize| network.first_path(class).windows(2).any(|h| h[0].units != h[1].units);
    if let Some(class) = (0..network.classes()).find(is_uneven) {
        return Err(Error::Method(format!(
            "class #{class} takes different bandwidths on its links, but under first-fit and \
             random assignment a call holds the same channels on all of them"
        )));
    }
    let usable =
        |class| network.first_path(class).iter().map(|h| network.capacities()[h.link]).min();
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
