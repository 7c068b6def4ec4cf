//! Asks a user's own rule, and checks its answer.

use std::cell::Cell;

use bytemuck::cast_slice;

use super::bitmap::lowest;
use super::call::Call;
use super::paths::Paths;
use crate::model::{Request, UserRule};
use crate::random::Stream;
use crate::{Error, Message};

thread_local! {
    /// Room for a rule's `places`, which saves an allocation at every request.
    static PLACES: Cell<Vec<bool>> = const { Cell::new(Vec::new()) };
}

/// What only a run on the ordered clock can give a rule.
pub struct History<'a> {
    pub holding_time: f64,
    pub memory: &'a mut [f64],
}

/// Sets `places`, which has a row of channels for each of the class's paths.
pub type MarkPlaces = fn(&Paths, &[u64], usize, &mut [bool]);

/// After a wrong answer every call is refused, until the engine next looks at the failure.
pub fn ask(
    rule: &dyn UserRule,
    paths: &Paths,
    room: &[u64],
    class: usize,
    stream: &mut Stream,
    history: Option<History>,
    mark_places: MarkPlaces,
) -> Option<Call> {
    if paths.failure.get().is_some() {
        return None;
    }
    assert!(history.is_some() || !paths.parameters.needs_history(), "the method must refuse this");
    let History { holding_time, memory } =
        history.unwrap_or(History { holding_time: f64::NAN, memory: &mut [] });
    let (first_path, links) = (paths.starts[class] as usize, paths.network.links());
    let count = paths.starts[class + 1] as usize - first_path;
    let (widths, candidates) = paths.candidates.of_class(class, count);
    let request = Request {
        class,
        first_path,
        free: match paths.parameters.free {
            true => &cast_slice(&room[paths.bitmaps()..])[..links * paths.channels],
            false => &[],
        },
        links,
        channels: paths.channels,
        paths: candidates,
        hops: (candidates.len() as u32 / count as u32) as usize,
        widths,
        places: &[],
        random: if paths.parameters.random { stream.uniform() } else { f64::NAN },
        holding_time,
        memory,
    };
    if !paths.parameters.places {
        return checked_answer(rule, paths, room, request);
    }
    PLACES.with(|kept| {
        let (mut places, size) = (kept.take(), count * paths.channels);
        if places.len() < size {
            places.resize(size, false);
        }
        mark_places(paths, room, class, &mut places[..size]);
        let call =
            checked_answer(rule, paths, room, Request { places: &places[..size], ..request });
        kept.set(places);
        call
    })
}

#[inline(always)]
fn checked_answer(
    rule: &dyn UserRule,
    paths: &Paths,
    room: &[u64],
    mut request: Request,
) -> Option<Call> {
    let Request { class, paths: candidates, hops, widths, .. } = request;
    let described = || {
        let rows: Vec<_> = candidates.chunks(hops).collect();
        let rest = format!(", with paths {rows:?} and widths {widths:?}");
        Message::from("for a request of ").class(class).then(rest)
    };
    let error = match rule.answer(&mut request) {
        Ok([-1, -1]) => return None,
        Ok([candidate, channel]) if is_marked(&request, candidate, channel) => {
            return Some(Call::new(request.first_path + candidate as usize, channel as u32));
        }
        Ok([candidate, channel]) => match check(paths, room, &request, class, candidate, channel) {
            Ok(call) => return Some(call),
            Err(fault) => {
                let answer =
                    format!(", the rule answered path {candidate}, channel {channel}, but ");
                Error::Input(described().then(answer).then(fault))
            }
        },
        Err(cause) => Error::RuleFailed { request: described(), cause },
    };
    paths.failure.get_or_init(|| error);
    None
}

/// Whether the rule was given `places`, and its answer is one of them.
#[inline(always)]
fn is_marked(request: &Request, candidate: i64, channel: i64) -> bool {
    (0..request.widths.len() as i64).contains(&candidate)
        && (0..request.channels as i64).contains(&channel)
        && request.places.get(candidate as usize * request.channels + channel as usize)
            == Some(&true)
}

fn check(
    paths: &Paths,
    room: &[u64],
    request: &Request,
    class: usize,
    candidate: i64,
    channel: i64,
) -> Result<Call, Message> {
    let Some(&width) = usize::try_from(candidate).ok().and_then(|index| request.widths.get(index))
    else {
        return Err(format!(
            "its paths are 0 to {}; -1, -1 refuses a call",
            request.widths.len() - 1
        )
        .into());
    };
    let path = paths.starts[class] + candidate as u32;
    for link in request.paths[candidate as usize * request.hops..][..request.hops]
        .iter()
        .map_while(|&link| usize::try_from(link).ok())
    {
        let capacity = i64::from(paths.network.capacities()[link]);
        if channel < 0 || channel > capacity - width {
            return Err(Message::from(format!(
                "{width} channels from there do not lie within the {capacity} of "
            ))
            .link(link));
        }
        // Most places lie within one word, and are tested at once.
        let (first, bitmap) = (channel as usize, &room[link * paths.words..][..paths.words]);
        if width < 64
            && !(bitmap.get(first / 64).unwrap_or(&0) >> (first % 64)) & lowest(width as u32) == 0
        {
            continue;
        }
        // Channels that no path can use are not in the bitmap, and always free.
        let is_taken =
            |at: usize| bitmap.get(at / 64).is_some_and(|word| word >> (at % 64) & 1 == 0);
        if let Some(taken) = (first..first + width as usize).position(is_taken) {
            return Err(Message::from(format!("channel {} is taken on ", channel + taken as i64))
                .link(link));
        }
    }
    let call = Call::new(path as usize, channel as u32);
    paths.objection(room, call).map_or(Ok(call), Err)
}
