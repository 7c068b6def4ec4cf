//! The paths and what they ask of the links, laid out for the rules to read quickly.
//!
//! Mispredicted branches are most of the cost of an event. So a short path repeats its last hop,
//! and loops run equally long for nearly every path.

use std::ops::Range;
use std::sync::Arc;

use super::bitmap::below;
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
        let channels = if FIXED_WORDS.contains(&words) { 0..64 * words as u32 + 1 } else { 0..0 };
        Ok(Self {
            all: numbers().map(describe).collect(),
            units: numbers().filter(|_| words == 0).map(units).collect(),
            below: channels.flat_map(|count| below(count, words)).collect(),
            widest: hops.iter().map(|hop| hop.units).max().unwrap_or(1),
            network: network.clone(),
            padding,
            words,
        })
    }

    /// What the rules keep of the empty network: each link's spare units, or its free channels.
    pub fn empty(&self) -> Vec<u64> {
        let capacities = self.network.capacities().iter();
        match self.words {
            0 => capacities.map(|&capacity| u64::from(capacity)).collect(),
            words => capacities.flat_map(|&capacity| below(capacity, words)).collect(),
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

/// The words that a link's channels take, or 0 if the policy assigns none.
fn bitmap_words(network: &Network) -> Result<usize> {
    if network.policy().assignment.is_none() {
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
        return Err(Error::Method(format!(
            "{} links of up to {channels} channels are too many to assign one by one: the limit \
             is {} channels in all",
            network.links(),
            64 * MOST_WORDS
        )));
    }
    Ok(FIXED_WORDS.into_iter().find(|&fixed| fixed >= words).unwrap_or(words))
}
