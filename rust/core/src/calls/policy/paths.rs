//! The paths and what they ask of the links, laid out for the rules to read quickly.
//!
//! Mispredicted branches are most of the cost of an event. So a short path repeats its last hop,
//! and loops run equally long for nearly every path.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::bitmap::{Step, below};
use super::candidates::Candidates;
use super::interference::Noise;
use super::sizes::{FIXED_WORDS, bitmap_words, extra_words};
use crate::model::{Assignment, Features, Parameters, Routing};
use crate::{Error, Network, Result};

/// Hops are read in groups: so many always, and up to [`PADDED`] if enough paths are longer.
pub const SHORT: usize = 4;
pub const PADDED: usize = 6;
/// Paths are padded to [`PADDED`] hops if more than one first path in so many is over [`SHORT`].
/// Two more hops for every call then cost less than the branches that long paths mispredict.
const LONG_PATH_ODDS: usize = 6;
/// The widest call whose shifts are in a table.
pub const DOUBLED: u32 = 32;

/// Half a cache line.
#[derive(Debug, Clone, Copy)]
#[repr(align(32))]
pub struct Path {
    pub links: [u32; PADDED],
    /// The units that a call takes on the first link.
    pub width: u32,
    /// Whether the path has hops beyond the padded ones.
    pub is_long: bool,
}

/// What a call asks of each padded hop of a path, if units are only counted.
#[derive(Debug, Clone, Copy)]
pub struct HopUnits {
    pub taken: [u32; PADDED],
    /// The units taken and the reserve, which must all be spare.
    pub needed: [u32; PADDED],
}

#[derive(Debug)]
pub struct Paths {
    pub network: Arc<Network>,
    pub all: Vec<Path>,
    /// Per path, its class.
    pub classes: Vec<u32>,
    /// Per path. Empty if channels are assigned.
    pub units: Vec<HopUnits>,
    /// The hops that each path is padded to.
    pub padding: usize,
    /// Words in a link's bitmap; 0 if units are only counted.
    pub words: usize,
    /// The bitmaps of the lowest 0, 1, 2... channels, if their length is fixed.
    pub below: Vec<u64>,
    /// Per width up to [`DOUBLED`], the shifts that find runs of so many channels by doubling.
    pub steps: [[Step; 5]; DOUBLED as usize + 1],
    /// The greatest width of a call that fits a link.
    pub widest: u32,
    /// Per class, its first path.
    pub starts: Vec<u32>,
    /// Empty unless a user's rule answers.
    pub candidates: Candidates,
    /// What the user's rule names, if there is one.
    pub parameters: Parameters,
    /// Whether every call takes the first place on the first path that has one.
    pub is_first_place: bool,
    /// Whether reserves must be tested apart from places, as they are when channels are assigned.
    pub reserves_channels: bool,
    /// The words of the room that follow the bitmaps.
    pub extra_words: usize,
    /// `None` without interference.
    pub noise: Option<Box<Noise>>,
    /// The channels of the largest link.
    pub channels: usize,
    /// The first wrong answer of a user's rule, which ends the run. Without the box, the compiler
    /// would take every field here to be one that can change.
    pub failure: Box<OnceLock<Error>>,
}

impl Paths {
    pub fn new(network: &Arc<Network>) -> Result<Self> {
        let (features, words) = (network.features(), bitmap_words(network)?);
        let channels = network.capacities().iter().copied().max().unwrap_or(0) as usize;
        let extra_words = extra_words(network, channels, words)?;
        if features.has_interference && !features.assigns_channels {
            return Err(Error::Input("interference needs a policy that assigns channels".into()));
        }
        let used = words * network.links() + extra_words;
        // With no channels to assign, there are no calls to disturb.
        let model = network.interference().filter(|_| words > 0);
        let noise = model.map(|own| Noise::new(network, own, (channels, words), used));
        let (classes, hops) = (0..network.classes(), network.hops());
        let numbers = || classes.clone().flat_map(|k| network.paths(k).map(move |path| (k, path)));
        let long = classes.clone().filter(|&class| network.first_path(class).len() > SHORT);
        let padding = if long.count() * LONG_PATH_ODDS > classes.len() { PADDED } else { SHORT };
        let padded = |path: usize| -> [usize; PADDED] {
            let hops = network.path_hops(path);
            std::array::from_fn(|index| (hops.start + index).min(hops.end - 1))
        };
        let describe = |(_, path): (usize, usize)| Path {
            links: padded(path).map(|hop| hops[hop].link as u32),
            width: network.path(path)[0].units,
            is_long: network.path(path).len() > padding,
        };
        let units = |(class, path): (usize, usize)| HopUnits {
            taken: padded(path).map(|hop| hops[hop].units),
            needed: padded(path).map(|hop| network.need(class, hop)),
        };
        let counts = if FIXED_WORDS.contains(&words) { 0..64 * words as u32 + 1 } else { 0..0 };
        let starts = classes.clone().map(|k| network.paths(k).start).chain([network.path_count()]);
        let widths = hops.iter().map(|hop| hop.units).filter(|&units| units as usize <= channels);
        let mut paths = Self {
            network: network.clone(),
            all: numbers().map(describe).collect(),
            classes: numbers().map(|(class, _)| class as u32).collect(),
            units: numbers().filter(|_| words == 0).map(units).collect(),
            padding,
            words,
            below: counts.flat_map(|count| below(count, words)).collect(),
            steps: std::array::from_fn(|width| {
                [1, 2, 4, 8, 16].map(|run| Step::new((width as u32).saturating_sub(run).min(run)))
            }),
            widest: widths.max().unwrap_or(1),
            starts: starts.map(|path| path as u32).collect(),
            candidates: match features.has_user_rule {
                true => Candidates::new(network),
                false => Candidates::default(),
            },
            parameters: network.policy().parameters(),
            is_first_place: is_first_place(network),
            reserves_channels: features.has_reserves && words > 0,
            extra_words,
            noise: noise.transpose()?.map(Box::new),
            channels,
            failure: Box::default(),
        };
        if paths.parameters.places {
            paths.pad_for_every_candidate();
        }
        Ok(paths)
    }

    /// For work that reads all the paths of each request, which are longer than the first paths.
    pub fn pad_for_every_candidate(&mut self) {
        let hops = |path: usize| self.network.path(path).len();
        let long = (0..self.all.len()).filter(|&path| hops(path) > SHORT).count();
        if long * LONG_PATH_ODDS > self.all.len() {
            self.padding = PADDED;
            for (path, own) in self.all.iter_mut().enumerate() {
                own.is_long = hops(path) > PADDED;
            }
        }
    }

    /// Reads from every cache line of the class's paths, and gives a number to be thrown away. Done
    /// for many classes in a row, the reads wait for memory together and not one by one.
    #[inline(always)]
    pub fn touch_all(&self, class: usize) -> u32 {
        let (mut path, last) = (self.starts[class] as usize, self.starts[class + 1] as usize - 1);
        let mut touched = self.all[last].width;
        while path < last {
            (touched, path) = (touched ^ self.all[path].width, path + 2);
        }
        touched
    }

    /// The hops of a long path beyond the padded ones.
    #[inline(always)]
    pub fn beyond(&self, path: usize) -> Range<usize> {
        let hops = self.network.path_hops(path);
        hops.start + self.padding..hops.end
    }

    /// For the kinds of admission that only networks with interference have.
    #[inline(always)]
    pub fn noise(&self) -> &Noise {
        self.noise.as_deref().expect("the network has interference")
    }

    /// Nominal seconds that each hop adds to an event.
    pub fn hop_cost(&self) -> f64 {
        1e-9 * (2 + self.words / 2) as f64
    }
}

/// Whether the short cuts of the rules hold. They look at nothing but a path's places.
fn is_first_place(network: &Network) -> bool {
    let Features {
        has_alternates,
        has_reserves,
        assigns_channels,
        has_random_choices,
        has_user_rule,
        has_interference,
        // How calls arrive has no bearing on where they go.
        has_sources_or_bursts: _,
        has_moves: _,
    } = network.features();
    let policy = network.policy();
    // Places that are counted in units already allow for reserves.
    let is_first_on_path =
        !assigns_channels || (policy.assignment == Some(Assignment::FirstFit) && !has_reserves);
    let is_first_path = !has_alternates || policy.routing == Routing::Ordered;
    is_first_on_path && is_first_path && !has_random_choices && !has_user_rule && !has_interference
}
