//! The paths and what they ask of the links, laid out for the rules to read quickly.
//!
//! Mispredicted branches are most of the cost of an event. So a short path repeats its last hop,
//! and loops run equally long for nearly every path.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytemuck::cast_slice_mut;

use super::bitmap::below;
use crate::model::{Assignment, Routing};
use crate::{Error, Network, Result};

/// The most words in the channel bitmaps of all links: 64 MB.
const MOST_WORDS: usize = 1 << 23;
/// The lengths of bitmap that the rules are compiled for.
const FIXED_WORDS: [usize; 3] = [1, 2, 5];
/// Hops are read in groups: so many always, and up to [`PADDED`] if enough paths are longer.
pub const SHORT: usize = 4;
pub const PADDED: usize = 6;

/// A call in progress.
#[derive(Debug, Clone, Copy)]
pub struct Call {
    pub path: u32,
    /// 0 if units are only counted.
    pub first_channel: u32,
}

#[derive(Debug, Clone, Copy)]
pub struct Path {
    pub links: [u32; PADDED],
    /// The units on its first link.
    pub width: u32,
    /// The shifts that find runs of `width` channels, up to 16, by doubling.
    pub shifts: [u8; 4],
    pub class: u32,
    /// Whether it has hops beyond the padded ones.
    pub is_long: bool,
}

#[derive(Debug)]
pub struct Paths {
    pub network: Arc<Network>,
    pub all: Vec<Path>,
    /// Per path, the units and the needs of its padded hops.
    pub units: Vec<[[u32; PADDED]; 2]>,
    /// The hops that each path is padded to.
    pub padding: usize,
    /// Words in a link's bitmap; 0 if units are only counted.
    pub words: usize,
    /// The bitmaps of the lowest 0, 1, 2... channels, if their length is fixed.
    pub below: Vec<u64>,
    pub widest: u32,
    /// Per class, its first path.
    pub starts: Vec<u32>,
    /// For a user's rule, each class's `paths` and `widths`.
    pub candidates: Vec<[Vec<i64>; 2]>,
    /// Whether every call takes the first place that there is.
    pub is_first_place: bool,
    pub reserves_channels: bool,
    /// Words after the bitmaps. Under most-used they count each channel's busy links, and for a
    /// user's rule their bytes are the `free` of its requests.
    pub extra_words: usize,
    /// The channels of the largest link.
    pub channels: usize,
    /// The first wrong answer of a user's rule, which ends the run.
    pub failure: OnceLock<Error>,
}

impl Paths {
    pub fn new(network: &Arc<Network>) -> Result<Self> {
        let words = bitmap_words(network)?;
        let classes = 0..network.classes();
        let numbers = || classes.clone().flat_map(|k| network.paths(k).map(move |path| (k, path)));
        let long = classes.clone().filter(|&class| network.first_path(class).len() > SHORT);
        let padding = if long.count() * 8 > classes.len() { PADDED } else { SHORT };
        let padded = |path: usize| -> [usize; PADDED] {
            let hops = network.path_hops(path);
            std::array::from_fn(|index| (hops.start + index).min(hops.end - 1))
        };
        let hops = network.hops();
        let describe = |(class, path): (usize, usize)| {
            let width = network.path(path)[0].units;
            Path {
                links: padded(path).map(|hop| hops[hop].link as u32),
                shifts: [1, 2, 4, 8].map(|run: u32| width.saturating_sub(run).min(run) as u8),
                class: class as u32,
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
            (Some(_), _) => (network.links() * channels).div_ceil(8),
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
            candidates: classes
                .clone()
                .filter(|_| policy.rule.is_some())
                .map(|k| candidates(network, k))
                .collect(),
            failure: OnceLock::new(),
            extra_words,
            channels,
            all: numbers().map(describe).collect(),
            units: numbers().filter(|_| words == 0).map(units).collect(),
            below: counts.flat_map(|count| below(count, words)).collect(),
            widest: hops.iter().map(|hop| hop.units).max().unwrap_or(1),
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
        let (hops, extra) = (self.network.path(call.path as usize), &mut room[self.bitmaps()..]);
        let (first, width) = (call.first_channel as usize, hops[0].units as usize);
        if self.network.policy().rule.is_some() {
            let free: &mut [u8] = cast_slice_mut(extra);
            for hop in hops {
                free[hop.link * self.channels + first..][..width].fill(u8::from(!is_taken));
            }
        } else {
            let links = hops.len() as u64;
            for busy in &mut extra[first..][..width] {
                *busy = if is_taken { *busy + links } else { *busy - links };
            }
        }
    }

    /// The hops of a long path beyond the padded ones.
    pub fn beyond(&self, path: usize) -> Range<usize> {
        let hops = self.network.path_hops(path);
        hops.start + self.padding..hops.end
    }

    /// Nominal seconds that each hop adds to an event.
    pub fn hop_cost(&self) -> f64 {
        1e-9 * (1 + self.words) as f64
    }
}

fn candidates(network: &Network, class: usize) -> [Vec<i64>; 2] {
    let paths = network.paths(class).map(|path| network.path(path));
    let longest = paths.clone().map(<[_]>::len).max().unwrap_or(0);
    let links = paths
        .clone()
        .flat_map(|path| (0..longest).map(|i| path.get(i).map_or(-1, |hop| hop.link as i64)));
    [links.collect(), paths.map(|path| i64::from(path[0].units)).collect()]
}

/// The words that a link's channels take, or 0 if the policy assigns none.
fn bitmap_words(network: &Network) -> Result<usize> {
    if !network.policy().assigns_channels() {
        return Ok(0);
    }
    let paths = |class: usize| network.paths(class).map(|path| network.path(path));
    let is_uneven = |&k: &usize| paths(k).any(|p| p.iter().any(|hop| hop.units != p[0].units));
    if let Some(class) = (0..network.classes()).find(is_uneven) {
        return Err(Error::Method(format!(
            "class #{class} takes different bandwidths on its links, but when channels are \
             assigned a call holds the same ones all along its path"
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
    ))
}
