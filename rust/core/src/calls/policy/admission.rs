//! Admission: whether a path can take a call, and what the call takes from its links.

use std::marker::PhantomData;
use std::ops::Range;

use super::assignment;
use super::bitmap::{Bitmap, Pairs, Registers, Step, within};
use super::paths::{DOUBLED, PADDED, Paths, SHORT};
use crate::random::Stream;

/// The channels that are free all along a path.
#[derive(Debug, Clone, Copy, Default)]
pub struct FreeRuns {
    pub channels: u32,
    /// The runs of adjacent channels that they lie in.
    pub runs: u32,
    /// The first channel of the lowest run that is as wide as the path's calls.
    pub start: u32,
    /// The length of that run, or 0 if there is none.
    pub length: u32,
}

/// A way of keeping the links in `room`.
pub trait Admission {
    /// What a path has for a call.
    type Places;

    fn places(paths: &Paths, room: &[u64], path: usize) -> Self::Places;
    /// The places that the path would have if there were no interference.
    #[inline(always)]
    fn free_places(paths: &Paths, room: &[u64], path: usize) -> Self::Places {
        Self::places(paths, room, path)
    }
    /// The places that the assignment picks from, or none if the path is sure to fail.
    #[inline(always)]
    fn open_places(paths: &Paths, room: &[u64], path: usize) -> Self::Places {
        Self::places(paths, room, path)
    }
    /// The places that the path would have if it had only this one of the network's hops.
    fn places_on(paths: &Paths, room: &[u64], path: usize, hop: usize) -> Self::Places;
    fn count(places: &Self::Places) -> u32;
    /// The runs of adjacent places.
    fn runs(places: &Self::Places) -> u32;
    fn is_none(places: &Self::Places) -> bool;
    /// The first channel of the path's lowest place.
    fn first_fit(paths: &Paths, room: &[u64], path: usize) -> Option<u32>;
    /// The first channel of the place that the policy assigns.
    fn assign(
        paths: &Paths,
        room: &[u64],
        path: usize,
        places: &Self::Places,
        stream: &mut Stream,
    ) -> u32;
    /// The same from the `free` places, of which there must be one. `None` if noise rules it out.
    #[inline(always)]
    fn assign_free(
        paths: &Paths,
        room: &[u64],
        path: usize,
        free: Self::Places,
        stream: &mut Stream,
    ) -> Option<u32> {
        Some(Self::assign(paths, room, path, &free, stream))
    }
    /// Sets each channel's mark to whether a place starts there. Counted units have no channels.
    fn mark(_places: &Self::Places, _marks: &mut [bool]) {}
    fn starts_at(_places: &Self::Places, _channel: u32) -> bool {
        false
    }
    fn free_runs(_paths: &Paths, _room: &[u64], _path: usize) -> FreeRuns {
        FreeRuns::default()
    }
    /// The units that are spare all along the path.
    fn spare(paths: &Paths, room: &[u64], path: usize) -> u32;
    /// The most places that reserves leave on these hops of the path, where `places` ignores them.
    fn unreserved(paths: &Paths, room: &[u64], path: usize, hops: Range<usize>) -> u32;

    #[inline(always)]
    fn keeps_reserves(paths: &Paths, room: &[u64], path: usize) -> bool {
        !paths.reserves_channels
            || Self::unreserved(paths, room, path, paths.network.path_hops(path)) > 0
    }

    /// See [`super::Rules::openings`].
    #[inline(always)]
    fn openings(paths: &Paths, room: &[u64], some: Range<usize>) -> [u32; 2] {
        add_openings::<Self>(
            paths,
            room,
            some,
            #[inline(always)]
            |_, places| [Self::count(&places), Self::runs(&places)],
        )
    }

    /// Takes the room of a call on this path and first channel, or gives it back.
    fn change(paths: &Paths, room: &mut [u64], path: usize, first: u32, is_taken: bool);
}

/// The sum of what `count` makes of each path's free places, as far as reserves allow.
#[inline(always)]
fn add_openings<A: Admission + ?Sized>(
    paths: &Paths,
    room: &[u64],
    some: Range<usize>,
    mut count: impl FnMut(usize, A::Places) -> [u32; 2],
) -> [u32; 2] {
    let (mut places, mut runs) = (0, 0);
    for path in some {
        let mut own = count(path, A::free_places(paths, room, path));
        if paths.reserves_channels {
            let most = A::unreserved(paths, room, path, paths.network.path_hops(path));
            own = [own[0].min(most), own[1].min(most)];
        }
        (places, runs) = (places + own[0], runs + own[1]);
    }
    [places, runs]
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
    fn first_fit(paths: &Paths, room: &[u64], path: usize) -> Option<u32> {
        (Self::places(paths, room, path) > 0).then_some(0)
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

/// An empty bitmap of any fixed length, or of no words.
const NO_CHANNELS: [u64; 6] = [0; 6];

/// Each link has a bitmap of its free channels. A place is as many adjacent channels as the call
/// is wide, free all along the path, and is marked by its first. Under interference, which `NOISY`
/// says, a place must also be quiet enough.
pub struct Channels<B, const NOISY: bool = false>(PhantomData<B>);

/// The work on a path's calls that each kind of bitmap does in its own way.
pub trait Flip: Bitmap {
    /// Flips a call's channels on all its links.
    fn flip(paths: &Paths, room: &mut [u64], path: usize, first: u32);

    /// The lowest place among the channels that are `free` all along the path.
    #[inline(always)]
    fn first_fit(paths: &Paths, free: Self, path: usize) -> Option<u32> {
        lowest_place(paths, free, path)
    }
}

#[inline(always)]
fn lowest_place<B: Flip>(paths: &Paths, free: B, path: usize) -> Option<u32> {
    let places = Channels::<B>::fitting(paths, free, path);
    if places.is_empty() { None } else { Some(places.first()) }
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
mod avx2 {
    use bytemuck::cast_slice_mut;

    use super::{Flip, PADDED, Paths, SHORT, flip_words, lowest_place};
    use crate::lanes::words::{LONGEST_RUN, Words};

    impl Flip for Words<2> {
        #[inline(always)]
        fn flip(paths: &Paths, room: &mut [u64], path: usize, first: u32) {
            flip_words::<2, Self>(paths, room, path, first);
        }
    }

    /// Where all calls are narrow, neither job needs to work on six words in full.
    impl Flip for Words<6> {
        #[inline(always)]
        fn flip(paths: &Paths, room: &mut [u64], path: usize, first: u32) {
            if paths.widest > LONGEST_RUN {
                flip_words::<6, Self>(paths, room, path, first);
            } else if paths.padding > SHORT {
                flip_bytes::<PADDED>(paths, room, path, first);
            } else {
                flip_bytes::<SHORT>(paths, room, path, first);
            }
        }

        #[inline(always)]
        fn first_fit(paths: &Paths, free: Self, path: usize) -> Option<u32> {
            if paths.widest > LONGEST_RUN {
                return lowest_place(paths, free, path);
            }
            // A width that is not in the table is too wide for any link.
            let [a, b, c, d, _] = paths.steps.get(paths.all[path].width as usize)?;
            free.first_run([a.channels(), b.channels(), c.channels(), d.channels()])
        }
    }

    /// Rewrites only the four bytes of each bitmap that hold the call. All are read first, so a
    /// repeated hop changes once.
    #[inline(always)]
    fn flip_bytes<const HOPS: usize>(paths: &Paths, room: &mut [u64], path: usize, first: u32) {
        const BYTES: usize = size_of::<Words<6>>();
        let (layout, start) = (paths.all[path], (first as usize / 8).min(BYTES - 4));
        let mask = ((1u32 << layout.width) - 1) << (first - 8 * start as u32);
        let bitmaps: &mut [[u8; BYTES]] = cast_slice_mut(room.as_chunks_mut::<6>().0);
        let (mut values, links) = ([0; HOPS], layout.links);
        for hop in 0..HOPS {
            values[hop] = u32::from_le_bytes(*four(&mut bitmaps[links[hop] as usize], start));
        }
        for hop in 0..HOPS {
            *four(&mut bitmaps[links[hop] as usize], start) = (values[hop] ^ mask).to_le_bytes();
        }
        if layout.is_long {
            for hop in &paths.network.hops()[paths.beyond(path)] {
                let bytes = four(&mut bitmaps[hop.link], start);
                *bytes = (u32::from_le_bytes(*bytes) ^ mask).to_le_bytes();
            }
        }
    }

    #[inline(always)]
    fn four(bytes: &mut [u8], start: usize) -> &mut [u8; 4] {
        bytes[start..].first_chunk_mut().expect("the start leaves four bytes")
    }
}

impl Flip for Vec<u64> {
    fn flip(paths: &Paths, room: &mut [u64], path: usize, first: u32) {
        for hop in paths.network.path(path) {
            for word in first / 64..(first + hop.units).div_ceil(64) {
                room[hop.link * paths.words + word as usize] ^=
                    within(word, first, first + hop.units);
            }
        }
    }
}

impl<B: Flip, const NOISY: bool> Channels<B, NOISY> {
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

    /// Under interference, the one of the `free` places that the path would try, if that is fixed.
    #[inline(always)]
    fn sole_pick(paths: &Paths, room: &[u64], path: usize, free: &B) -> Option<u32> {
        (paths.noise().tries_one_place && !free.is_empty())
            .then(|| Self::assign(paths, room, path, free, &mut Stream::new(0, 0)))
    }

    /// The channels at which a free run as wide as the path's calls begins.
    #[inline(always)]
    fn fitting(paths: &Paths, mut free: B, path: usize) -> B {
        let width = paths.all[path].width;
        // The steps below suffice only for calls that fit some link.
        if width > paths.widest {
            return B::at(&NO_CHANNELS, 0, 0);
        }
        if paths.widest > 1 {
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

impl<B: Flip, const NOISY: bool> Admission for Channels<B, NOISY> {
    type Places = B;

    #[inline(always)]
    fn places(paths: &Paths, room: &[u64], path: usize) -> B {
        let mut places = Self::free_places(paths, room, path);
        if NOISY {
            paths.noise().keep_passing(room, path, places.as_mut());
        }
        places
    }

    #[inline(always)]
    fn free_places(paths: &Paths, room: &[u64], path: usize) -> B {
        Self::fitting(paths, Self::free(paths, room, path), path)
    }

    #[inline(always)]
    fn open_places(paths: &Paths, room: &[u64], path: usize) -> B {
        if !NOISY {
            return Self::places(paths, room, path);
        }
        let mut free = Self::free_places(paths, room, path);
        match Self::sole_pick(paths, room, path, &free) {
            Some(first) if paths.noise().passes(room, path, first) => {}
            Some(_) => free.as_mut().fill(0),
            None => paths.noise().keep_passing(room, path, free.as_mut()),
        }
        free
    }

    #[inline(always)]
    fn openings(paths: &Paths, room: &[u64], some: Range<usize>) -> [u32; 2] {
        if !NOISY {
            return add_openings::<Self>(
                paths,
                room,
                some,
                #[inline(always)]
                |_, free| [free.count(), Self::runs(&free)],
            );
        }
        let noise = paths.noise();
        noise.survey(room, |survey| {
            add_openings::<Self>(paths, room, some, |path, mut free| {
                let Some(first) = Self::sole_pick(paths, room, path, &free) else {
                    survey.keep_passing(path, free.as_mut());
                    return [free.count(), Self::runs(&free)];
                };
                // One test decides for all the places, so they count by how easily it is passed.
                [
                    (noise.test(room, path, |tester| tester.ease(first)) * free.count() as f32)
                        .ceil() as u32,
                    0,
                ]
            })
        })
    }

    #[inline(always)]
    fn places_on(paths: &Paths, room: &[u64], path: usize, hop: usize) -> B {
        let link = paths.network.hops()[hop].link;
        let mut free = B::at(room, link, paths.words);
        if NOISY {
            paths.noise().keep_clear(room, path, link, &mut free);
        }
        Self::fitting(paths, free, path)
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
    fn first_fit(paths: &Paths, room: &[u64], path: usize) -> Option<u32> {
        B::first_fit(paths, Self::free(paths, room, path), path)
    }

    #[inline(always)]
    fn assign(paths: &Paths, room: &[u64], path: usize, places: &B, stream: &mut Stream) -> u32 {
        // A user's rule has no assignment. An agent that chooses only the path then gets first-fit.
        let Some(rule) = paths.network.policy().assignment else { return places.first() };
        assignment::place(rule, places, paths.all[path].width, &room[paths.bitmaps()..], stream)
    }

    #[inline(always)]
    fn assign_free(
        paths: &Paths,
        room: &[u64],
        path: usize,
        free: B,
        stream: &mut Stream,
    ) -> Option<u32> {
        if !NOISY {
            return Some(Self::assign(paths, room, path, &free, stream));
        }
        paths.noise().assign(
            room,
            path,
            free,
            #[inline(always)]
            |places| Self::assign(paths, room, path, places, stream),
        )
    }

    #[inline(always)]
    fn mark(places: &B, marks: &mut [bool]) {
        places.mark(marks);
    }

    #[inline(always)]
    fn starts_at(places: &B, channel: u32) -> bool {
        places
            .as_ref()
            .get(channel as usize / 64)
            .is_some_and(|word| word >> (channel % 64) & 1 == 1)
    }

    #[inline(always)]
    fn free_runs(paths: &Paths, room: &[u64], path: usize) -> FreeRuns {
        let free = Self::free(paths, room, path);
        let (channels, runs) = (free.count(), <Self as Admission>::runs(&free));
        let fitting = Self::fitting(paths, free.clone(), path);
        if fitting.is_empty() {
            return FreeRuns { channels, runs, start: 0, length: 0 };
        }
        let start = fitting.first();
        FreeRuns { channels, runs, start, length: free.first_gap(start) - start }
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
    fn change(paths: &Paths, room: &mut [u64], path: usize, first: u32, is_taken: bool) {
        <B as Flip>::flip(paths, room, path, first);
        if NOISY && is_taken {
            paths.noise().enter(room, path, first);
        } else if NOISY {
            paths.noise().leave(room, path, first);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::Network;
    use crate::calls::policy::Words;
    use crate::lanes::if_bit_instructions;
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

    #[test]
    fn first_fit_in_registers_agrees_with_plain_words() {
        type Plain = Channels<Vec<u64>>;
        type Quick = Channels<Words<6>>;
        let mut stream = Stream::new(2, 0);
        for trial in 0..60 {
            // Calls are narrow in most trials, and the last class fits on no link.
            let (widest, channels) = (1 + trial % 20, [129, 320, 383, 384][stream.below(4)]);
            let widths = (0..24).map(|k| 1 + (widest + k) % widest).chain([400]);
            let mut path = |units: u32| {
                let (start, hops) = (stream.below(8), 1 + stream.below(3 + trial as usize % 6));
                [(start..start + hops).map(move |link| Hop { link: link % 8, units })]
            };
            let classes: Vec<_> = widths.map(&mut path).collect();
            let policy = Policy { assignment: Some(Assignment::FirstFit), ..Policy::default() };
            let network = Network::new(vec![channels; 8], vec![1.0; 25], classes).unwrap();
            let paths = Paths::new(&Arc::new(network.with_policy(policy).unwrap())).unwrap();
            let (mut plain, mut quick, mut calls) = (paths.empty(), paths.empty(), Vec::new());
            if_bit_instructions(|| {
                for _ in 0..600 {
                    let path = stream.below(25);
                    let first = Plain::first_fit(&paths, &plain, path);
                    assert_eq!(Quick::first_fit(&paths, &quick, path), first);
                    calls.extend(first.map(|first| (path, first)));
                    let leaves = !calls.is_empty() && stream.below(4) == 0;
                    let left = leaves.then(|| calls.swap_remove(stream.below(calls.len())));
                    for (path, first) in first.map(|first| (path, first)).into_iter().chain(left) {
                        Plain::change(&paths, &mut plain, path, first, true);
                        Quick::change(&paths, &mut quick, path, first, true);
                    }
                    assert_eq!(quick, plain);
                }
            });
        }
    }
}
