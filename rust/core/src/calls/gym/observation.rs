//! What an agent sees of a request and of the network, as a row of numbers.

use serde::Deserialize;

use crate::calls::policy::{FreeRuns, Paths, Rules};
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Observation {
    /// The request, and [`PER_CANDIDATE`] numbers about each candidate's free channels. See Chen
    /// and others, "DeepRMSA", with the scaling of Natalino and Monti's optical-rl-gym.
    Deeprmsa,
    /// Links by channels, 1 where free; the request; and candidates by links, the channels needed.
    Spectrum,
}

const PER_CANDIDATE: usize = 5;
/// Stands for a candidate or a free run that is not there.
const MISSING: f32 = -1.0;

/// Which nodes each class joins. A network that has no nodes has a `count` of 0.
#[derive(Debug, Default)]
pub struct Nodes {
    pub count: usize,
    /// Per class, its lower and its higher end. Empty if there are no nodes.
    pub ends: Vec<[u32; 2]>,
}

/// Writes the observations of one network.
#[derive(Debug)]
pub struct Encoder {
    kind: Observation,
    nodes: Nodes,
    /// Per class, its scaled bit rate.
    bit_rates: Vec<f32>,
    /// Per number of channels, up to those of the largest link. Looking up is quicker than dividing.
    scaled: Vec<Scaled>,
    pub length: usize,
}

/// One number of channels, on each of optical-rl-gym's scales.
#[derive(Debug, Clone, Copy)]
struct Scaled {
    of_spectrum: f32,
    as_length: f32,
    as_width: f32,
}

impl Scaled {
    fn new(count: usize, channels: usize) -> Self {
        let (count, channels) = (count as f64, channels.max(1) as f64);
        Self {
            of_spectrum: (2.0 * (count - channels / 2.0) / channels) as f32,
            as_length: ((count - 8.0) / 8.0) as f32,
            as_width: ((count - 5.5) / 3.5) as f32,
        }
    }
}

impl Encoder {
    /// A class has at most so many `candidates`.
    pub fn new(paths: &Paths, kind: Observation, nodes: Nodes, candidates: usize) -> Result<Self> {
        let (network, channels) = (&paths.network, paths.channels);
        let is_valid = nodes.ends.len() == network.classes() * usize::from(nodes.count > 0)
            && nodes.ends.as_flattened().iter().all(|&node| (node as usize) < nodes.count);
        if !is_valid {
            return Err(Error::Input("each class needs two nodes".into()));
        }
        let rest = match kind {
            Observation::Deeprmsa => PER_CANDIDATE * candidates,
            Observation::Spectrum => network.links() * (channels + candidates),
        };
        Ok(Self {
            kind,
            length: 1 + 2 * nodes.count + rest,
            nodes,
            bit_rates: network.bit_rates().iter().map(|rate| (rate / 100.0) as f32).collect(),
            scaled: (0..=channels).map(|count| Scaled::new(count, channels)).collect(),
        })
    }

    /// Fills a `row` of zeros. [`Observation::Deeprmsa`] also sets as many of `fits` as there are to
    /// whether that candidate has a free run that fits.
    #[inline(always)]
    pub fn write<R: Rules>(
        &self,
        paths: &Paths,
        room: &[u64],
        class: usize,
        row: &mut [f32],
        fits: &mut [bool],
    ) {
        let network = &*paths.network;
        let candidates = if network.is_out_of_reach(class) { 0..0 } else { network.paths(class) };
        if self.kind == Observation::Deeprmsa {
            let (all, _) = self.write_request(class, row).as_chunks_mut::<PER_CANDIDATE>();
            let (present, absent) = all.split_at_mut(candidates.len());
            for (rank, numbers) in present.iter_mut().enumerate() {
                let path = candidates.start + rank;
                let free = R::free_runs(paths, room, path);
                *numbers = self.of_candidate(free, paths.all[path].width);
                if let Some(fits) = fits.get_mut(rank) {
                    *fits = free.length > 0;
                }
            }
            return absent.fill([MISSING; PER_CANDIDATE]);
        }
        let (free, rest) = row.split_at_mut(network.links() * paths.channels);
        write_free(paths, room, free);
        for (needs, path) in
            self.write_request(class, rest).chunks_mut(network.links()).zip(candidates)
        {
            network.path(path).iter().for_each(|hop| needs[hop.link] = hop.units as f32);
        }
    }

    /// Writes the bit rate and the two nodes, each one-hot. Gives the rest of the row.
    #[inline(always)]
    fn write_request<'a>(&self, class: usize, row: &'a mut [f32]) -> &'a mut [f32] {
        row[0] = self.bit_rates[class];
        if let Some(&[lower, higher]) = self.nodes.ends.get(class) {
            row[1 + lower as usize] = 1.0;
            row[1 + self.nodes.count + higher as usize] = 1.0;
        }
        &mut row[1 + 2 * self.nodes.count..]
    }

    #[inline(always)]
    fn of_candidate(&self, free: FreeRuns, width: u32) -> [f32; PER_CANDIDATE] {
        let scaled = |count: u32| self.scaled[count as usize];
        let mean_run = f64::from(free.channels) / f64::from(free.runs.max(1));
        // A length of 0 is scaled to `MISSING`, and so are a start and a mean run of 0.
        [
            scaled(free.start).of_spectrum,
            scaled(free.length).as_length,
            match self.scaled.get(width as usize) {
                Some(width) => width.as_width,
                None => Scaled::new(width as usize, 1).as_width,
            },
            scaled(free.channels).of_spectrum,
            ((mean_run - 4.0) / 4.0) as f32,
        ]
    }
}

/// Fills links by channels, which are all 0, with 1 where the channel is free.
fn write_free(paths: &Paths, room: &[u64], free: &mut [f32]) {
    for (link, &capacity) in paths.network.capacities().iter().enumerate() {
        let row = &mut free[link * paths.channels..][..capacity as usize];
        let mut words = room[link * paths.words..][..paths.words].iter();
        for numbers in row.chunks_mut(64) {
            // Channels that no path can use are not in the bitmap, and always free.
            let word = words.next().copied().unwrap_or(u64::MAX);
            for (half, numbers) in numbers.chunks_mut(32).enumerate() {
                let bits = (word >> (32 * half)) as u32;
                for (bit, number) in (0u32..).zip(numbers) {
                    *number = f32::from(bits >> bit & 1 == 1);
                }
            }
        }
    }
}
