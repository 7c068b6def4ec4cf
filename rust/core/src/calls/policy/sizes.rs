//! How many words the state of the links takes, and the limit on that.

use crate::model::Assignment;
use crate::{Error, Message, Network, Result};

/// The most words in the channel bitmaps of all links: 64 MB.
pub const MOST_WORDS: usize = 1 << 23;
/// The lengths of bitmap that the rules are compiled for.
pub const FIXED_WORDS: [usize; 3] = [1, 2, 6];
/// The bytes of a call up to so wide are set by one masked store, which is quicker than a loop.
pub const BYTES_AT_ONCE: usize = 16;

/// The words that a link's channels take, or 0 if the policy assigns none.
pub fn bitmap_words(network: &Network) -> Result<usize> {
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

/// The words that follow the bitmaps, for links of up to so many `channels` in so many `words`.
pub fn extra_words(network: &Network, channels: usize, words: usize) -> Result<usize> {
    let extra_words = if network.policy().parameters().free {
        (network.links() * channels + BYTES_AT_ONCE).div_ceil(8)
    } else if network.policy().assignment == Some(Assignment::MostUsed) {
        64 * words
    } else {
        0
    };
    if extra_words > MOST_WORDS { Err(too_many(network, channels, 8)) } else { Ok(extra_words) }
}

fn too_many(network: &Network, channels: usize, per_word: usize) -> Error {
    let message = format!(
        "{} links of up to {channels} channels are too many to assign one by one: the limit is {} \
         channels in all",
        network.links(),
        per_word * MOST_WORDS
    );
    Error::Method(message.into())
}
