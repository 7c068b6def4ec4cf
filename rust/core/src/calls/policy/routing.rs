//! Routing: which of the paths that can take a call does.

use super::admission::Admission;
use super::call::Call;
use super::paths::Paths;
use crate::model::Routing;
use crate::random::Stream;

/// The place that the policy's assignment would give a call on this path.
#[inline(always)]
pub fn place_on<A: Admission>(
    paths: &Paths,
    room: &[u64],
    path: usize,
    stream: &mut Stream,
) -> Option<Call> {
    let places = A::free_places(paths, room, path);
    if A::is_none(&places) || !A::keeps_reserves(paths, room, path) {
        return None;
    }
    Some(Call::new(path, A::assign_free(paths, room, path, places, stream)?))
}

#[inline(always)]
pub fn route<A: Admission>(
    paths: &Paths,
    room: &[u64],
    class: usize,
    stream: &mut Stream,
) -> Option<Call> {
    let mut best: Option<(u32, Call)> = None;
    for path in paths.network.paths(class) {
        let Some(call) = place_on::<A>(paths, room, path, stream) else { continue };
        let cost = cost::<A>(paths, room, call);
        if cost == 0 {
            return Some(call);
        }
        if best.is_none_or(|(least, _)| cost < least) {
            best = Some((cost, call));
        }
    }
    best.map(|(_, call)| call)
}

/// What the routing holds against a call's path and place. The lowest cost wins, and nothing beats 0.
#[inline(always)]
pub fn cost<A: Admission>(paths: &Paths, room: &[u64], call: Call) -> u32 {
    match paths.network.policy().routing {
        Routing::Ordered => 0,
        Routing::LeastLoadedAlternate if !paths.network.is_overflow(call.path()) => 0,
        Routing::LeastLoaded | Routing::LeastLoadedAlternate => {
            u32::MAX - A::spare(paths, room, call.path())
        }
        Routing::LowestChannel => call.first_channel(),
        Routing::HighestChannel => u32::MAX - call.first_channel(),
    }
}

/// [`route`] for ordered routing with first-fit, or with units only counted. That policy is by far
/// the most used, and short enough to be compiled into the engine's loops.
#[inline(always)]
pub fn first_place<A: Admission>(paths: &Paths, room: &[u64], class: usize) -> Option<Call> {
    for path in paths.starts[class]..paths.starts[class + 1] {
        if let Some(first) = A::first_fit(paths, room, path as usize) {
            return Some(Call::new(path as usize, first));
        }
    }
    None
}
