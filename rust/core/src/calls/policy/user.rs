//! Asks a user's own rule, and checks its answer.

use bytemuck::cast_slice;

use super::bitmap::lowest;
use super::call::Call;
use super::paths::Paths;
use crate::model::{Request, UserRule};
use crate::{Error, Message};

/// After a wrong answer every call is refused, until the engine next looks at the failure.
pub fn ask(rule: &dyn UserRule, paths: &Paths, room: &[u64], class: usize) -> Option<Call> {
    if paths.failure.get().is_some() {
        return None;
    }
    let (count, links) = (paths.starts[class + 1] - paths.starts[class], paths.network.links());
    let (widths, candidates) = paths.candidates.of_class(class, count as usize);
    let free = &cast_slice(&room[paths.bitmaps()..])[..links * paths.channels];
    let request = Request { free, links, paths: candidates, widths };
    let described = || {
        let rows: Vec<_> = candidates.chunks(candidates.len() / widths.len()).collect();
        let rest = format!(", with paths {rows:?} and widths {widths:?}");
        Message::from("for a request of ").class(class).then(rest)
    };
    let error = match rule.answer(&request) {
        Ok([-1, -1]) => return None,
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
    let hops = request.paths.len() / request.widths.len();
    for link in request.paths[candidate as usize * hops..][..hops]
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
        // The bitmaps say the same as the bytes, for many channels at once.
        let (first, bitmap) = (channel as usize, &room[link * paths.words..][..paths.words]);
        if width < 64
            && !(bitmap.get(first / 64).unwrap_or(&0) >> (first % 64)) & lowest(width as u32) == 0
        {
            continue;
        }
        let place = &request.free[link * paths.channels + first..][..width as usize];
        if let Some(taken) = place.iter().position(|&is_free| is_free == 0) {
            return Err(Message::from(format!("channel {} is taken on ", channel + taken as i64))
                .link(link));
        }
    }
    Ok(Call::new(path as usize, channel as u32))
}
