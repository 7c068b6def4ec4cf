//! Admission: whether a path can take a call, and what the call takes from its links.

use std::marker::PhantomData;
use std::ops::Range;

use super::assignment;
use super::bitmap::{Bitmap, Pairs, Registers, Step, lowest};
use super::paths::{DOUBLED, PADDED, Paths, SHORT};
use crate::random::Stream;

/// A way of keeping the links in `room`.
pub trait Admission {
    /// What a path has for a call.
    type Places;

    fn places(paths: &Paths, room: &[u64], path: usize) -> Self::Places;
    /// The places that the path would have if it had only this one of the network's hops.
    fn places_on(paths: &Paths, room: &[u64], path: usize, hop: usize) -> Self::Places;
    fn count(places: &Self::Places) -> u32;
    /// The runs of adjacent places.
    fn runs(places: &Self::Places) -> u32;
    fn is_none(places: &Self::Places) -> bool;
    fn first(places: &Self::Places) -> u32;
    /// The first channel of the place that the policy assigns.
    fn assign(
        paths: &Paths,
        room: &[u64],
        path: usize,
        places: &Self::Places,
        stream: &mut Stream,
    ) -> u32;
    /// The units that are spare all along the path.
    fn spare(paths: &Paths, room: &[u64], path: usize) -> u32;
    /// The most places that reserves leave on these hops of the path, where `places` ignores them.
    fn unreserved(paths: &Paths, room: &[u64], path: usize, hops: Range<usize>) -> u32;

    #[inline(always)]
    fn keeps_reserves(paths: &Paths, room: &[u64], path: usize) -> bool {
        !paths.reserves_channels
            || Self::unreserved(paths, room, path, paths.network.path_hops(path)) > 0
    }

    /// Takes the room of a call on this path and first channel, or gives it back.
    fn change(paths: &Paths, room: &mut [u64], path: usize, first: u32, is_taken: bool);
}

/// Each link's spare units are counted. A path has a place for every unit that its tightest link
/// could lose and still admit the call.
pub struct Units;

impl Admission for Units {
    type Places = i64;

    #[inline(always)]
    fn places(paths: &Paths, room: &[u64], path: usize) -> i64 {
        let (layout, needs) = (&paths.all[path], &paths.units[path].needed);
        let on = |hop: usize| room[layout.links[hop] as usize] as i64 + 1 - i64::from(needs[hop]);
        let mut least = on(0).min(on(1)).min(on(2).min(on(3)));
        if paths.padding > SHORT {
            least = least.min(on(4).min(on(5)));
        }
        if layout.is_long {
            let beyond = paths.beyond(path).map(|hop| Self::places_on(paths, room, path, hop));
            least = beyond.fold(least, i64::min);
        }
        least
    }

    fn places_on(paths: &Paths, room: &[u64], path: usize, hop: usize) -> i64 {
        let need = paths.network.need(paths.classes[path] as usize, hop);
        room[paths.network.hops()[hop].link] as i64 + 1 - i64::from(need)
    }

    #[inline(always)]
    fn count(places: &i64) -> u32 {
        (*places).max(0) as u32
    }

    #[inline(always)]
    fn runs(places: &i64) -> u32 {
        u32::from(*places > 0)
    }

    #[inline(always)]
    fn is_none(places: &i64) -> bool {
        *places <= 0
    }

    #[inline(always)]
    fn first(_: &i64) -> u32 {
        0
    }

    fn assign(_: &Paths, _: &[u64], _: usize, _: &i64, _: &mut Stream) -> u32 {
        0
    }

    fn spare(paths: &Paths, room: &[u64], path: usize) -> u32 {
        paths.network.path(path).iter().map(|hop| room[hop.link]).min().unwrap_or(0) as u32
    }

    fn unreserved(_: &Paths, _: &[u64], _: usize, _: Range<usize>) -> u32 {
        u32::MAX
    }

    #[inline(always)]
    fn change(paths: &Paths, room: &mut [u64], path: usize, _: u32, is_taken: bool) {
        let changed = |spare: u64, units: u32| match is_taken {
            true => spare - u64::from(units),
            false => spare + u64::from(units),
        };
        let units = &paths.units[path].taken;
        update(paths, room, path, |spare, hop| changed(spare, units[hop]));
        if paths.all[path].is_long {
            for hop in &paths.network.hops()[paths.beyond(path)] {
                room[hop.link] = changed(room[hop.link], hop.units);
            }
        }
    }
}

/// Replaces the entry of each padded hop. All are read first, so a repeated hop changes once.
#[inline(always)]
fn update<T: Copy>(paths: &Paths, room: &mut [T], path: usize, new: impl Fn(T, usize) -> T) {
    #[inline(always)]
    fn first<const N: usize, T: Copy>(room: &mut [T], links: &[u32], new: impl Fn(T, usize) -> T) {
        let mut values = [room[links[0] as usize]; N];
        for hop in 0..N {
            values[hop] = new(room[links[hop] as usize], hop);
        }
        for hop in 0..N {
            room[links[hop] as usize] = values[hop];
        }
    }
    let links = paths.all[path].links;
    if paths.padding > SHORT {
        first::<PADDED, T>(room, &links, new);
    } else {
        first::<SHORT, T>(room, &links, new);
    }
}

/// Each link has a bitmap of its free channels. A place is as many adjacent channels as the call
/// is wide, free all along the path, and is marked by its first.
pub struct Channels<B>(PhantomData<B>);

/// A bitmap that can flip a call's channels on all its links.
pub trait Flip: Bitmap {
    fn flip(paths: &Paths, room: &mut [u64], path: usize, first: u32);
}

/// Changes the entry of each of the path's links.
#[inline(always)]
fn update_all<T: Copy>(paths: &Paths, room: &mut [T], path: usize, new: impl Fn(T) -> T) {
    update(
        paths,
        room,
        path,
        #[inline(always)]
        |old, _| new(old),
    );
    if paths.all[path].is_long {
        for hop in &paths.network.hops()[paths.beyond(path)] {
            room[hop.link] = new(room[hop.link]);
        }
    }
}

impl Flip for [u64; 1] {
    #[inline(always)]
    fn flip(paths: &Paths, room: &mut [u64], path: usize, first: u32) {
        let mask = u64::MAX >> (64 - paths.all[path].width) << first;
        update_all(paths, room, path, |free| free ^ mask);
    }
}

#[inline(always)]
fn flip_words<const N: usize, B: Registers<N>>(
    paths: &Paths,
    room: &mut [u64],
    path: usize,
    first: u32,
) {
    let (first, below) = (first as usize, paths.below.as_chunks().0);
    let end = first + paths.all[path].width as usize;
    let mask = B::load(B::load(below[end]).flip(below[first]));
    update_all(
        paths,
        room.as_chunks_mut().0,
        path,
        #[inline(always)]
        |free| mask.flip(free),
    );
}

impl<const N: usize> Flip for Pairs<N> {
    #[inline(always)]
    fn flip(paths: &Paths, room: &mut [u64], path: usize, first: u32) {
        flip_words::<N, Self>(paths, room, path, first);
    }
}

#[cfg(target_arch = "x86_64")]
impl<const N: usize> Flip for super::bitmap::Words<N> {
    #[inline(always)]
    fn flip(paths: &Paths, room: &mut [u64], path: usize, first: u32) {
        flip_words::<N, Self>(paths, room, path, first);
    }
}

impl Flip for Vec<u64> {
    fn flip(paths: &Paths, room: &mut [u64], path: usize, first: u32) {
        for hop in paths.network.path(path) {
            for word in first / 64..(first + hop.units).div_ceil(64) {
                let below = |count: u32| lowest(count.saturating_sub(64 * word));
                room[hop.link * paths.words + word as usize] ^=
                    below(first + hop.units) ^ below(first);
            }
        }
    }
}

impl<B: Flip> Channels<B> {
    /// The channels that are free all along the path.
    #[inline(always)]
    fn free(paths: &Paths, room: &[u64], path: usize) -> B {
        let layout = &paths.all[path];
        let mut free = B::at(room, layout.links[0] as usize, paths.words);
        for hop in 1..SHORT {
            free.keep(&B::at(room, layout.links[hop] as usize, paths.words));
        }
        if paths.padding > SHORT {
            for hop in SHORT..PADDED {
                free.keep(&B::at(room, layout.links[hop] as usize, paths.words));
            }
        }
        if layout.is_long {
            for hop in &paths.network.hops()[paths.beyond(path)] {
                free.keep(&B::at(room, hop.link, paths.words));
            }
        }
        free
    }

    /// The channels at which a free run as wide as the path's calls begins.
    #[inline(always)]
    fn fitting(paths: &Paths, mut free: B, path: usize) -> B {
        if paths.widest > 1 {
            let width = paths.all[path].width;
            let steps = &paths.steps[width.min(DOUBLED) as usize];
            for &step in &steps[..3] {
                free.keep_followed(step);
            }
            // Widths vary from call to call, so every call takes as many steps as the widest needs.
            if paths.widest > 8 {
                free.keep_followed(steps[3]);
                if paths.widest > 16 {
                    free.keep_followed(steps[4]);
                    let mut run = DOUBLED;
                    while run < width && (run == DOUBLED || !free.is_empty()) {
                        let step = run.min(63);
                        free.keep_followed(Step::new((width - run).min(step)));
                        run += step;
                    }
                }
            }
        }
        free
    }
}

impl<B: Flip> Admission for Channels<B> {
    type Places = B;

    #[inline(always)]
    fn places(paths: &Paths, room: &[u64], path: usize) -> B {
        Self::fitting(paths, Self::free(paths, room, path), path)
    }

    #[inline(always)]
    fn places_on(paths: &Paths, room: &[u64], path: usize, hop: usize) -> B {
        Self::fitting(paths, B::at(room, paths.network.hops()[hop].link, paths.words), path)
    }

    #[inline(always)]
    fn count(places: &B) -> u32 {
        places.count()
    }

    #[inline(always)]
    fn runs(places: &B) -> u32 {
        let mut followed = places.clone();
        followed.keep_followed(Step::new(1));
        places.count() - followed.count()
    }

    #[inline(always)]
    fn is_none(places: &B) -> bool {
        places.is_empty()
    }

    #[inline(always)]
    fn first(places: &B) -> u32 {
        places.first()
    }

    #[inline(always)]
    fn assign(paths: &Paths, room: &[u64], path: usize, places: &B, stream: &mut Stream) -> u32 {
        let Some(rule) = paths.network.policy().assignment else { return 0 };
        assignment::place(rule, places, paths.all[path].width, &room[paths.bitmaps()..], stream)
    }

    #[inline(always)]
    fn spare(paths: &Paths, room: &[u64], path: usize) -> u32 {
        Self::free(paths, room, path).count()
    }

    #[inline(always)]
    fn unreserved(paths: &Paths, room: &[u64], path: usize, hops: Range<usize>) -> u32 {
        let (network, mut least) = (&paths.network, u32::MAX);
        for hop in hops {
            let link = network.hops()[hop].link;
            let free = B::at(room, link, paths.words).count() + paths.unusable(link);
            least = least
                .min((free + 1).saturating_sub(network.need(paths.classes[path] as usize, hop)));
        }
        least
    }

    #[inline(always)]
    fn change(paths: &Paths, room: &mut [u64], path: usize, first: u32, _: bool) {
        <B as Flip>::flip(paths, room, path, first);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::Network;
    use crate::model::{Assignment, Hop, Policy};

    #[test]
    fn places_and_ranks_match_a_search_channel_by_channel() {
        let mut stream = Stream::new(1, 0);
        for _ in 0..500 {
            let width = 1 + stream.below(140).pow(2) / 140;
            let path = (0..7).map(|link| Hop { link, units: width as u32 });
            let policy = Policy { assignment: Some(Assignment::Random), ..Policy::default() };
            let network = Network::new(vec![300; 7], vec![1.0], [[path]]).unwrap();
            let paths = Paths::new(&Arc::new(network.with_policy(policy).unwrap())).unwrap();
            let (mut room, mut is_free) = (paths.empty(), [true; 300]);
            for _ in 0..stream.below(12) {
                let (link, channel) = (stream.below(7), stream.below(300));
                room[6 * link + channel / 64] &= !(1 << (channel % 64));
                is_free[channel] = false;
            }
            let fits = |&first: &usize| !is_free[first..first + width].contains(&false);
            let places = Channels::<Pairs<6>>::places(&paths, &room, 0);
            assert!(
                (0..places.count())
                    .map(|k| places.nth(k) as usize)
                    .eq((0..301 - width).filter(fits))
            );
            assert_eq!(Channels::<Vec<u64>>::places(&paths, &room, 0), places.as_ref());
        }
    }
}
