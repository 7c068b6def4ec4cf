//! The paths and what they ask of the links, laid out for the rules to read quickly.
//!
//! Mispredicted branches are most of the cost of an event. So a short path repeats its last hop,
//! and loops run equally long for nearly every path.

use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytemuck::cast_slice_mut;

use super::bitmap::{Step, below};
use crate::model::{Assignment, Routing};
use crate::{Error, Message, Network, Result};

/// The most words in the channel bitmaps of all links: 64 MB.
const MOST_WORDS: usize = 1 << 23;
/// The lengths of bitmap that the rules are compiled for.
const FIXED_WORDS: [usize; 3] = [1, 2, 6];
/// Hops are read in groups: so many always, and up to [`PADDED`] if enough paths are longer.
pub const SHORT: usize = 4;
pub const PADDED: usize = 6;
/// The widest call whose shifts are in a table.
pub const DOUBLED: u32 = 32;
/// The bytes of a call up to so wide are set by one masked store, which is quicker than a loop.
const BYTES_AT_ONCE: usize = 16;

/// A call in progress: its path, and its first channel, which is 0 if units are only counted. They
/// share a word that is never 0, so that even an optional call fits in one register.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Call(NonZeroU64);

impl Call {
    #[inline(always)]
    pub fn new(path: usize, first_channel: u32) -> Self {
        Self(NonZeroU64::MIN | u64::from(first_channel) << 1 | (path as u64) << 32)
    }

    #[inline(always)]
    pub fn path(self) -> usize {
        (self.0.get() >> 32) as usize
    }

    #[inline(always)]
    pub fn first_channel(self) -> u32 {
        self.0.get() as u32 >> 1
    }
}

/// Half a cache line.
#[derive(Debug, Clone, Copy)]
#[repr(align(32))]
pub struct Path {
    pub links: [u32; PADDED],
    /// The units on its first link.
    pub width: u32,
    /// Whether it has hops beyond the padded ones.
    pub is_long: bool,
}

#[derive(Debug)]
pub struct Paths {
    pub network: Arc<Network>,
    pub all: Vec<Path>,
    /// Per path, its class.
    pub classes: Vec<u32>,
    /// Per path, the units and the needs of its padded hops.
    pub units: Vec<[[u32; PADDED]; 2]>,
    /// The hops that each path is padded to.
    pub padding: usize,
    /// Words in a link's bitmap; 0 if units are only counted.
    pub words: usize,
    /// The bitmaps of the lowest 0, 1, 2... channels, if their length is fixed.
    pub below: Vec<u64>,
    /// Per width up to [`DOUBLED`], the shifts that find runs of so many channels by doubling.
    pub steps: [[Step; 5]; DOUBLED as usize + 1],
    /// Of the calls that fit a link.
    pub widest: u32,
    /// Per class, its first path.
    pub starts: Vec<u32>,
    /// For a user's rule, each class's `widths` and then its `paths`, and where each class starts.
    pub candidates: (Vec<i64>, Vec<u32>),
    /// Whether every call takes the first place that there is.
    pub is_first_place: bool,
    pub reserves_channels: bool,
    /// Words after the bitmaps. Under most-used they count each channel's busy links, and for a
    /// user's rule their bytes are the `free` of its requests.
    pub extra_words: usize,
    /// The channels of the largest link.
    pub channels: usize,
    /// The first wrong answer of a user's rule, which ends the run. Without the box, the compiler
    /// would take every field here to be one that can change.
    pub failure: Box<OnceLock<Error>>,
}

impl Paths {
    pub fn new(network: &Arc<Network>) -> Result<Self> {
        let words = bitmap_words(network)?;
        let classes = 0..network.classes();
        let numbers = || classes.clone().flat_map(|k| network.paths(k).map(move |path| (k, path)));
        let long = classes.clone().filter(|&class| network.first_path(class).len() > SHORT);
        let padding = if long.count() * 6 > classes.len() { PADDED } else { SHORT };
        let padded = |path: usize| -> [usize; PADDED] {
            let hops = network.path_hops(path);
            std::array::from_fn(|index| (hops.start + index).min(hops.end - 1))
        };
        let hops = network.hops();
        let describe = |(_, path): (usize, usize)| {
            let width = network.path(path)[0].units;
            Path {
                links: padded(path).map(|hop| hops[hop].link as u32),
                is_long: network.path(path).len() > padding,
                width,
            }
        };
        let units = |(class, path): (usize, usize)| {
            let needs = padded(path).map(|hop| network.need(class, hop));
            [padded(path).map(|hop| hops[hop].units), needs]
        };
        let counts = if FIXED_WORDS.contains(&words) { 0..64 * words as u32 + 1 } else { 0..0 };
        let policy = network.policy();
        let reserves =
            policy.reserve.iter().chain(&policy.alternate_reserve).any(|&units| units > 0);
        let channels = network.capacities().iter().copied().max().unwrap_or(0) as usize;
        let extra_words = match (&policy.rule, policy.assignment) {
            (Some(_), _) => (network.links() * channels + BYTES_AT_ONCE).div_ceil(8),
            (None, assignment) => {
                usize::from(assignment == Some(Assignment::MostUsed)) * 64 * words
            }
        };
        if extra_words > MOST_WORDS {
            return Err(too_many(network, channels, 8));
        }
        let is_first_fit = policy.assignment == Some(Assignment::FirstFit) && !reserves;
        Ok(Self {
            is_first_place: policy.rule.is_none()
                && (words == 0 || is_first_fit)
                && (policy.routing == Routing::Ordered || !network.has_alternates()),
            starts: classes
                .clone()
                .map(|k| network.paths(k).start)
                .chain([network.path_count()])
                .map(|path| path as u32)
                .collect(),
            reserves_channels: reserves && words > 0,
            candidates: if policy.rule.is_some() {
                candidates(network)
            } else {
                Default::default()
            },
            failure: Box::default(),
            extra_words,
            channels,
            classes: numbers().map(|(class, _)| class as u32).collect(),
            all: numbers().map(describe).collect(),
            units: numbers().filter(|_| words == 0).map(units).collect(),
            below: counts.flat_map(|count| below(count, words)).collect(),
            steps: std::array::from_fn(|width| {
                [1, 2, 4, 8, 16].map(|run| Step::new((width as u32).saturating_sub(run).min(run)))
            }),
            widest: hops
                .iter()
                .map(|hop| hop.units)
                .filter(|&units| units as usize <= channels)
                .max()
                .unwrap_or(1),
            network: network.clone(),
            padding,
            words,
        })
    }

    /// What the rules keep of the empty network: each link's spare units, or its free channels.
    pub fn empty(&self) -> Vec<u64> {
        let capacities = self.network.capacities().iter();
        let mut room: Vec<u64> = match self.words {
            0 => capacities.clone().map(|&capacity| u64::from(capacity)).collect(),
            words => capacities.clone().flat_map(|&capacity| below(capacity, words)).collect(),
        };
        room.resize(room.len() + self.extra_words, 0);
        if self.network.policy().rule.is_some() {
            let free: &mut [u8] = cast_slice_mut(&mut room[self.bitmaps()..]);
            for (link, &capacity) in capacities.enumerate() {
                free[link * self.channels..][..capacity as usize].fill(1);
            }
        }
        room
    }

    /// The words of all links' bitmaps.
    #[inline(always)]
    pub fn bitmaps(&self) -> usize {
        self.words * self.network.links()
    }

    /// Keeps the extra words up to date.
    pub fn change_extras(&self, room: &mut [u64], call: Call, is_taken: bool) {
        let (path, extra) = (&self.all[call.path()], &mut room[self.bitmaps()..]);
        let (first, width) = (call.first_channel() as usize, path.width as usize);
        if self.network.policy().rule.is_some() {
            let free: &mut [u8] = cast_slice_mut(extra);
            if path.is_long || width > BYTES_AT_ONCE {
                for hop in self.network.path(call.path()) {
                    free[hop.link * self.channels + first..][..width].fill(u8::from(!is_taken));
                }
                return;
            }
            let mask = (u128::MAX / 255) >> (8 * (BYTES_AT_ONCE - width));
            for &link in &path.links[..self.padding] {
                if let Some(bytes) = free[link as usize * self.channels + first..].first_chunk_mut()
                {
                    let old = u128::from_le_bytes(*bytes);
                    *bytes = if is_taken { old & !mask } else { old | mask }.to_le_bytes();
                }
            }
        } else {
            let links = self.network.path(call.path()).len() as u64;
            for busy in &mut extra[first..][..width] {
                *busy = if is_taken { *busy + links } else { *busy - links };
            }
        }
    }

    /// The hops of a long path beyond the padded ones.
    #[inline(always)]
    pub fn beyond(&self, path: usize) -> Range<usize> {
        let hops = self.network.path_hops(path);
        hops.start + self.padding..hops.end
    }

    /// Nominal seconds that each hop adds to an event.
    pub fn hop_cost(&self) -> f64 {
        1e-9 * (2 + self.words / 2) as f64
    }
}

fn candidates(network: &Network) -> (Vec<i64>, Vec<u32>) {
    let (mut numbers, mut starts) = (Vec::new(), vec![0]);
    for class in 0..network.classes() {
        let paths = network.paths(class).map(|path| network.path(path));
        let longest = paths.clone().map(<[_]>::len).max().unwrap_or(0);
        numbers.extend(paths.clone().map(|path| i64::from(path[0].units)));
        for path in paths {
            numbers.extend((0..longest).map(|hop| path.get(hop).map_or(-1, |hop| hop.link as i64)));
        }
        starts.push(numbers.len() as u32);
    }
    (numbers, starts)
}

/// The words that a link's channels take, or 0 if the policy assigns none.
fn bitmap_words(network: &Network) -> Result<usize> {
    if !network.policy().assigns_channels() {
        return Ok(0);
    }
    let paths = |class: usize| network.paths(class).map(|path| network.path(path));
    let is_uneven = |&k: &usize| paths(k).any(|p| p.iter().any(|hop| hop.units != p[0].units));
    if let Some(class) = (0..network.classes()).find(is_uneven) {
        return Err(Error::Method(Message::of_class(class).then(
            " takes different bandwidths on its links, but when channels are \
             assigned a call holds the same ones all along its path",
        )));
    }
    let all = (0..network.classes()).flat_map(paths);
    let usable = all.filter_map(|path| path.iter().map(|h| network.capacities()[h.link]).min());
    let channels = usable.max().unwrap_or(0) as usize;
    let words = channels.div_ceil(64);
    if words * network.links() > MOST_WORDS {
        return Err(too_many(network, channels, 64));
    }
    Ok(FIXED_WORDS.into_iter().find(|&fixed| fixed >= words).unwrap_or(words))
}

fn too_many(network: &Network, channels: usize, per_word: usize) -> Error {
    Error::Method(format!(
        "{} links of up to {channels} channels are too many to assign one by one: the limit is {} \
         channels in all",
        network.links(),
        per_word * MOST_WORDS
    ).into())
}
