//! Admission, routing and assignment together: all that the engine asks of a policy.

use std::ops::Range;

use super::admission::{Admission, Channels, FreeRuns};
use super::bitmap::Bitmap;
use super::call::Call;
use super::paths::Paths;
use super::routing::{first_place, place_on, route};
use super::user::{self, History};
use crate::random::Stream;

/// Deciding only reads the room. [`Self::change`] alone writes it, but for the short cut [`Self::take`].
pub trait Rules {
    /// Where a call of the class would go, or `None` if it would be refused.
    fn choose(paths: &Paths, room: &[u64], class: usize, stream: &mut Stream) -> Option<Call>;
    /// [`Self::choose`] and [`Self::change`] in one, for a class whose first path is at hand.
    #[inline(always)]
    fn take(
        paths: &Paths,
        room: &mut [u64],
        (class, _first_path): (usize, usize),
        stream: &mut Stream,
    ) -> Option<Call> {
        let call = Self::choose(paths, room, class, stream)?;
        Self::change(paths, room, call, true);
        Some(call)
    }
    /// Takes the call's room, or gives it back.
    fn change(paths: &Paths, room: &mut [u64], call: Call, is_taken: bool);
    /// The places of `some` paths, and the runs of adjacent places that they lie in.
    fn openings(paths: &Paths, room: &[u64], some: Range<usize>) -> [u32; 2];
    /// The number of places that the path has for a call, or that one of its hops has.
    fn places(paths: &Paths, room: &[u64], path: usize, hop: Option<usize>) -> u32;
    /// The place that the policy's assignment would give a call on this path.
    fn place_on(paths: &Paths, room: &[u64], path: usize, stream: &mut Stream) -> Option<Call>;
    /// Sets each channel's mark to whether a call on this path may start there.
    fn mark_places(paths: &Paths, room: &[u64], path: usize, marks: &mut [bool]);
    /// Whether [`Self::mark_places`] would mark the call's first channel on its path.
    fn is_place(paths: &Paths, room: &[u64], call: Call) -> bool;
    fn free_runs(paths: &Paths, room: &[u64], path: usize) -> FreeRuns;
}

impl<A: Admission> Rules for A {
    #[inline(always)]
    fn choose(paths: &Paths, room: &[u64], class: usize, stream: &mut Stream) -> Option<Call> {
        match paths.is_first_place {
            true => first_place::<A>(paths, room, class),
            false => AnyRules::choose(paths, room, class, stream),
        }
    }

    #[inline(always)]
    fn take(
        paths: &Paths,
        room: &mut [u64],
        (class, mut path): (usize, usize),
        stream: &mut Stream,
    ) -> Option<Call> {
        if !paths.is_first_place {
            let call = AnyRules::choose(paths, room, class, stream)?;
            <Self as Rules>::change(paths, room, call, true);
            return Some(call);
        }
        let end = paths.starts[class + 1] as usize;
        let first = loop {
            match A::first_fit(paths, room, path) {
                Some(first) => break first,
                None if path + 1 == end => return None,
                None => path += 1,
            }
        };
        // Read back from a call, the path would have to wait for the channel.
        A::change(paths, room, path, first, true);
        Some(Call::new(path, first))
    }

    #[inline(always)]
    fn openings(paths: &Paths, room: &[u64], some: Range<usize>) -> [u32; 2] {
        A::openings(paths, room, some)
    }

    #[inline(always)]
    fn change(paths: &Paths, room: &mut [u64], call: Call, is_taken: bool) {
        A::change(paths, room, call.path(), call.first_channel(), is_taken);
        if paths.extra_words > 0 {
            paths.change_extras(room, call, is_taken);
        }
    }

    #[inline(always)]
    fn places(paths: &Paths, room: &[u64], path: usize, hop: Option<usize>) -> u32 {
        let places = A::count(&match hop {
            None => A::open_places(paths, room, path),
            Some(hop) => A::places_on(paths, room, path, hop),
        });
        if !paths.reserves_channels {
            return places;
        }
        let hops = hop.map_or(paths.network.path_hops(path), |hop| hop..hop + 1);
        places.min(A::unreserved(paths, room, path, hops))
    }

    #[inline(always)]
    fn place_on(paths: &Paths, room: &[u64], path: usize, stream: &mut Stream) -> Option<Call> {
        place_on::<A>(paths, room, path, stream)
    }

    #[inline(always)]
    fn mark_places(paths: &Paths, room: &[u64], path: usize, marks: &mut [bool]) {
        match A::keeps_reserves(paths, room, path) {
            true => A::mark(&A::places(paths, room, path), marks),
            false => marks.fill(false),
        }
    }

    #[inline(always)]
    fn is_place(paths: &Paths, room: &[u64], call: Call) -> bool {
        A::keeps_reserves(paths, room, call.path())
            && A::starts_at(&A::places(paths, room, call.path()), call.first_channel())
    }

    #[inline(always)]
    fn free_runs(paths: &Paths, room: &[u64], path: usize) -> FreeRuns {
        <A as Admission>::free_runs(paths, room, path)
    }
}

/// `each_kind!(paths, Bitmap, R => work)` compiles `work` for each kind of admission, called `R` in
/// it, and runs the one that the paths need. What it calls must be `#[inline(always)]` to gain.
macro_rules! each_kind {
    ($paths:expr, $bitmap:ident, $rules:ident => $work:expr) => {{
        use $crate::calls::policy::{$bitmap, Channels, each_kind as one};
        match $paths.words {
            _ if $paths.noise.is_none() => one!(@plain $paths, $bitmap, $rules => $work),
            1 => one!(@ $rules = Channels<[u64; 1], true> => $work),
            2 => one!(@ $rules = Channels<$bitmap<2>, true> => $work),
            6 => one!(@ $rules = Channels<$bitmap<6>, true> => $work),
            _ => one!(@ $rules = Channels<Vec<u64>, true> => $work),
        }
    }};
    (@plain $paths:expr, $bitmap:ident, $rules:ident => $work:expr) => {{
        use $crate::calls::policy::{$bitmap, Channels, Units, each_kind as one};
        match $paths.words {
            0 => one!(@ $rules = Units => $work),
            1 => one!(@ $rules = Channels<[u64; 1]> => $work),
            2 => one!(@ $rules = Channels<$bitmap<2>> => $work),
            6 => one!(@ $rules = Channels<$bitmap<6>> => $work),
            _ => one!(@ $rules = Channels<Vec<u64>> => $work),
        }
    }};
    (@ $rules:ident = $kind:ty => $work:expr) => {{
        type $rules = $kind;
        $work
    }};
}
pub(crate) use each_kind;

/// `each_kind!` with the processor's instructions for bits, or `None` if the processor lacks them.
/// Also `None` under interference, whose own cost would hide the gain.
macro_rules! each_quick_kind {
    ($paths:expr, $rules:ident => $work:expr) => {{
        use $crate::{calls::policy, lanes::if_bit_instructions};
        match $paths.noise {
            None => policy::each_kind!(
                @plain $paths, Words, $rules => if_bit_instructions(#[inline(always)] || $work)
            ),
            Some(_) => None,
        }
    }};
}
pub(crate) use each_quick_kind;

/// `each_quick_kind!` for a long loop. An x86 processor too old for the instructions gets
/// [`AnyRules`], which saves compiling every loop twice.
macro_rules! with_rules {
    ($paths:expr, $rules:ident => $work:expr) => {{
        use $crate::calls::policy::{AnyRules, each_kind, each_quick_kind};
        match each_quick_kind!($paths, $rules => $work) {
            Some(done) => done,
            None => each_kind!(@ $rules = AnyRules => $work),
        }
    }};
}
pub(crate) use with_rules;

/// Rules of any kind, chosen anew at each call: slower, but compiled only once.
pub struct AnyRules;

impl AnyRules {
    /// [`Rules::choose`] in a run that keeps the `history` which a user's rule may need.
    pub fn choose_with(
        paths: &Paths,
        room: &[u64],
        class: usize,
        stream: &mut Stream,
        history: History,
    ) -> Option<Call> {
        match &paths.network.policy().rule {
            Some(rule) => user::ask(&**rule, paths, room, class, stream, Some(history), mark_class),
            None => Self::choose(paths, room, class, stream),
        }
    }

    /// Every place that a call of the class may take, by path and then by channel. If units are
    /// only counted, a path that admits the call is one place.
    pub fn all_places(paths: &Paths, room: &[u64], class: usize) -> Vec<Call> {
        let on_path = |path: usize| {
            let channels = match paths.words {
                0 => vec![0; usize::from(<Self as Rules>::places(paths, room, path, None) > 0)],
                _ => Self::first_channels(paths, room, path),
            };
            channels.into_iter().map(move |channel| Call::new(path, channel))
        };
        paths.network.paths(class).flat_map(on_path).collect()
    }

    /// The first channel of each of the path's places, when channels are assigned.
    pub fn first_channels(paths: &Paths, room: &[u64], path: usize) -> Vec<u32> {
        type Any = Channels<Vec<u64>>;
        let mut places = <Any as Admission>::places(paths, room, path);
        paths.noise.iter().for_each(|noise| noise.keep_passing(room, path, &mut places));
        places.channels().filter(|_| Any::keeps_reserves(paths, room, path)).collect()
    }
}

/// [`Rules::mark_places`] for each of the class's paths, in a row of `marks` for each.
fn mark_class(paths: &Paths, room: &[u64], class: usize, marks: &mut [bool]) {
    #[inline(always)]
    fn mark<R: Rules>(paths: &Paths, room: &[u64], class: usize, mut marks: &mut [bool]) {
        for path in paths.starts[class]..paths.starts[class + 1] {
            let (row, later) = marks.split_at_mut(paths.channels);
            R::mark_places(paths, room, path as usize, row);
            marks = later;
        }
    }
    if each_quick_kind!(paths, R => mark::<R>(paths, room, class, marks)).is_none() {
        mark::<AnyRules>(paths, room, class, marks);
    }
}

impl Rules for AnyRules {
    #[inline(never)]
    fn choose(paths: &Paths, room: &[u64], class: usize, stream: &mut Stream) -> Option<Call> {
        if let Some(rule) = &paths.network.policy().rule {
            return user::ask(&**rule, paths, room, class, stream, None, mark_class);
        }
        let quick = each_quick_kind!(paths, A => match paths.is_first_place {
            true => first_place::<A>(paths, room, class),
            false => route::<A>(paths, room, class, stream),
        });
        quick.unwrap_or_else(
            || each_kind!(paths, Pairs, A => route::<A>(paths, room, class, stream)),
        )
    }

    #[inline(never)]
    fn change(paths: &Paths, room: &mut [u64], call: Call, is_taken: bool) {
        each_kind!(paths, Pairs, R => <R as Rules>::change(paths, room, call, is_taken));
    }

    #[inline(never)]
    fn openings(paths: &Paths, room: &[u64], some: Range<usize>) -> [u32; 2] {
        each_kind!(paths, Pairs, R => <R as Rules>::openings(paths, room, some))
    }

    #[inline(never)]
    fn places(paths: &Paths, room: &[u64], path: usize, hop: Option<usize>) -> u32 {
        each_kind!(paths, Pairs, R => <R as Rules>::places(paths, room, path, hop))
    }

    #[inline(never)]
    fn place_on(paths: &Paths, room: &[u64], path: usize, stream: &mut Stream) -> Option<Call> {
        each_kind!(paths, Pairs, R => place_on::<R>(paths, room, path, stream))
    }

    #[inline(never)]
    fn mark_places(paths: &Paths, room: &[u64], path: usize, marks: &mut [bool]) {
        each_kind!(paths, Pairs, R => R::mark_places(paths, room, path, marks));
    }

    #[inline(never)]
    fn is_place(paths: &Paths, room: &[u64], call: Call) -> bool {
        each_kind!(paths, Pairs, R => R::is_place(paths, room, call))
    }

    #[inline(never)]
    fn free_runs(paths: &Paths, room: &[u64], path: usize) -> FreeRuns {
        each_kind!(paths, Pairs, R => <R as Rules>::free_runs(paths, room, path))
    }
}
