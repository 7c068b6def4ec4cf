//! Routing: which of the paths that can take a call does.

use super::admission::Admission;
use super::paths::{Call, Paths};
use crate::model::Routing;
use crate::random::Stream;

#[inline(always)]
pub fn route<A: Admission>(
    paths: &Paths,
    room: &[u64],
    class: usize,
    stream: &mut Stream,
) -> Option<Call> {
    match paths.network.policy().routing {
        Routing::Ordered => {
            for path in paths.network.paths(class) {
                let places = A::places(paths, room, path);
                if !A::is_none(&places) {
                    let first_channel = A::assign(paths, &places, stream);
                    return Some(Call { path: path as u32, first_channel });
                }
            }
            None
        }
    }
}
