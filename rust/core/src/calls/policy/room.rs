//! The *room*: all that the rules keep of the links, as one slice of words that is quick to copy.
//!
//! If units are only counted, each link has one word, of its spare units. Otherwise each link has
//! a bitmap of its free channels, and extra words may follow the bitmaps. Under most-used, the
//! extra words count each channel's busy links. For a user's rule that reads `free`, their bytes
//! are that array. Under interference, the ledger of the calls in progress comes last.

use bytemuck::cast_slice_mut;

use super::bitmap::{below, longest_run};
use super::call::Call;
use super::paths::Paths;
use super::sizes::BYTES_AT_ONCE;

impl Paths {
    /// The room of the empty network.
    pub fn empty(&self) -> Vec<u64> {
        let capacities = self.network.capacities().iter();
        let mut room: Vec<u64> = match self.words {
            0 => capacities.clone().map(|&capacity| u64::from(capacity)).collect(),
            words => capacities.clone().flat_map(|&capacity| below(capacity, words)).collect(),
        };
        room.resize(room.len() + self.extra_words, 0);
        if self.parameters.free {
            let free: &mut [u8] = cast_slice_mut(&mut room[self.bitmaps()..]);
            for (link, &capacity) in capacities.enumerate() {
                free[link * self.channels..][..capacity as usize].fill(1);
            }
        }
        self.noise.iter().for_each(|noise| noise.ledger.append_to(&mut room));
        room
    }

    /// The words of all links' bitmaps.
    #[inline(always)]
    pub fn bitmaps(&self) -> usize {
        self.words * self.network.links()
    }

    /// The link's channels that no path can use. They are not in its bitmap, and always free.
    #[inline(always)]
    pub fn unusable(&self, link: usize) -> u32 {
        self.network.capacities()[link].saturating_sub(64 * self.words as u32)
    }

    /// The link's spare units or free channels, whatever the reserves.
    #[inline(always)]
    pub fn free_units(&self, room: &[u64], link: usize) -> u32 {
        if self.words == 0 {
            return room[link] as u32;
        }
        let mut free = self.unusable(link);
        for word in &room[link * self.words..][..self.words] {
            free += word.count_ones();
        }
        free
    }

    /// 1 - longest free run / free channels, or 0 for a full link. Channels must be assigned.
    pub fn fragmentation(&self, room: &[u64], link: usize) -> f64 {
        let free = self.free_units(room, link);
        let longest = longest_run(&room[link * self.words..][..self.words], self.unusable(link));
        f64::from(free - longest) / f64::from(free.max(1))
    }

    /// Updates the extra words for a call that is taken or released.
    pub fn change_extras(&self, room: &mut [u64], call: Call, is_taken: bool) {
        let (path, extra) = (&self.all[call.path()], &mut room[self.bitmaps()..]);
        let (first, width) = (call.first_channel() as usize, path.width as usize);
        if self.parameters.free {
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
}
