//! Admission, routing and assignment together: all that the engine asks of a policy.

use super::admission::Admission;
use super::paths::{Call, Paths};
use super::routing::{first_place, route};
use super::user;
use crate::lanes::if_bit_instructions;
use crate::random::Stream;

pub trait Rules {
    /// Where a call of the class would go, or `None` if it would be refused.
    fn choose(paths: &Paths, room: &[u64], class: usize, stream: &mut Stream) -> Option<Call>;
    /// Takes the call's room, or gives it back.
    fn change(paths: &Paths, room: &mut [u64], call: Call, is_taken: bool);
    /// The number of places that the path has for a call, or that one of its hops has.
    fn places(paths: &Paths, room: &[u64], path: usize, hop: Option<usize>) -> u32;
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
    fn change(paths: &Paths, room: &mut [u64], call: Call, is_taken: bool) {
        A::change(paths, room, call, is_taken);
    }

    #[inline(always)]
    fn places(paths: &Paths, room: &[u64], path: usize, hop: Option<usize>) -> u32 {
        let places = A::count(&match hop {
            None => A::places(paths, room, path),
            Some(hop) => A::places_on(paths, room, path, hop),
        });
        if !paths.reserves_channels {
            return places;
        }
        let hops = hop.map_or(paths.network.path_hops(path), |hop| hop..hop + 1);
        places.min(A::unreserved(paths, room, path, hops))
    }
}

/// `each_kind!(paths, R => work)` compiles `work` for each kind of admission, called `R` in it,
/// and runs the one that the paths need. What it calls must be `#[inline(always)]` to gain.
macro_rules! each_kind {
    ($paths:expr, $rules:ident => $work:expr) => {{
        use $crate::calls::policy::{Channels, Pairs, Units};
        match $paths.words {
            0 => each_kind!(@ $rules = Units => $work),
            1 => each_kind!(@ $rules = Channels<[u64; 1]> => $work),
            2 => each_kind!(@ $rules = Channels<Pairs<1>> => $work),
            6 => each_kind!(@ $rules = Channels<Pairs<3>> => $work),
            _ => each_kind!(@ $rules = Channels<Vec<u64>> => $work),
        }
    }};
    (@ $rules:ident = $kind:ty => $work:expr) => {{
        type $rules = $kind;
        $work
    }};
}
pub(crate) use each_kind;

/// The same for a long loop, with the processor's instructions for bits. An x86 processor too old
/// for those gets [`AnyRules`], which saves compiling every loop twice.
macro_rules! with_rules {
    ($paths:expr, $rules:ident => $work:expr) => {{
        use $crate::calls::policy::{AnyRules, each_kind};
        use $crate::lanes::if_bit_instructions;
        match each_kind!($paths, $rules => if_bit_instructions(#[inline(always)] || $work)) {
            Some(done) => done,
            None => each_kind!(@ $rules = AnyRules => $work),
        }
    }};
}
pub(crate) use with_rules;

/// Rules of any kind, chosen anew at each call: slower, but compiled only once.
pub struct AnyRules;

impl Rules for AnyRules {
    #[inline(never)]
    fn choose(paths: &Paths, room: &[u64], class: usize, stream: &mut Stream) -> Option<Call> {
        if let Some(rule) = &paths.network.policy().rule {
            return user::ask(&**rule, paths, room, class);
        }
        let quick = each_kind!(paths, A => if_bit_instructions(#[inline(always)] || route::<A>(paths, room, class, stream)));
        quick.unwrap_or_else(|| each_kind!(paths, A => route::<A>(paths, room, class, stream)))
    }

    #[inline(never)]
    fn change(paths: &Paths, room: &mut [u64], call: Call, is_taken: bool) {
        each_kind!(paths, R => <R as Rules>::change(paths, room, call, is_taken));
    }

    #[inline(never)]
    fn places(paths: &Paths, room: &[u64], path: usize, hop: Option<usize>) -> u32 {
        each_kind!(paths, R => <R as Rules>::places(paths, room, path, hop))
    }
}
