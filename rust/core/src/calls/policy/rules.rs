//! Admission, routing and assignment together: all that the engine asks of a policy.

use super::admission::Admission;
use super::paths::{Call, Paths};
use super::routing::{first_place, route};
use super::user;
use crate::lanes::with_bit_instructions;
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
        #[inline(never)]
        fn any<A: Admission>(
            paths: &Paths,
            room: &[u64],
            class: usize,
            stream: &mut Stream,
        ) -> Option<Call> {
            match &paths.network.policy().rule {
                Some(rule) => user::ask(&**rule, paths, room, class),
                None => with_bit_instructions(
                    #[inline(always)]
                    || route::<A>(paths, room, class, stream),
                ),
            }
        }
        if paths.is_first_place {
            first_place::<A>(paths, room, class)
        } else {
            any::<A>(paths, room, class, stream)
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

/// `with_rules!(paths, R => work)` compiles `work` for each kind of [`Rules`], called `R` in it,
/// and runs the one that the paths need. What it calls must be `#[inline(always)]` to gain.
macro_rules! with_rules {
    ($paths:expr, $rules:ident => $work:expr) => {{
        use $crate::calls::policy::{Channels, Units};
        match $paths.words {
            0 => with_rules!(@ $rules = Units => $work),
            1 => with_rules!(@ $rules = Channels<[u64; 1]> => $work),
            2 => with_rules!(@ $rules = Channels<[u64; 2]> => $work),
            5 => with_rules!(@ $rules = Channels<[u64; 5]> => $work),
            _ => with_rules!(@ $rules = Channels<Vec<u64>> => $work),
        }
    }};
    (@ $rules:ident = $kind:ty => $work:expr) => {{
        type $rules = $kind;
        $crate::lanes::with_bit_instructions(#[inline(always)] || $work)
    }};
}
pub(crate) use with_rules;

/// Rules of any kind, chosen anew at each call: slower, but compiled only once.
pub struct AnyRules;

impl Rules for AnyRules {
    fn choose(paths: &Paths, room: &[u64], class: usize, stream: &mut Stream) -> Option<Call> {
        with_rules!(paths, R => R::choose(paths, room, class, stream))
    }

    fn change(paths: &Paths, room: &mut [u64], call: Call, is_taken: bool) {
        with_rules!(paths, R => <R as Rules>::change(paths, room, call, is_taken));
    }

    fn places(paths: &Paths, room: &[u64], path: usize, hop: Option<usize>) -> u32 {
        with_rules!(paths, R => <R as Rules>::places(paths, room, path, hop))
    }
}
