//! Asks a user's own rule, and checks its answer.

use bytemuck::cast_slice;

use super::bitmap::lowest;
use super::paths::{Call, Paths};
use crate::Error;
use crate::model::{Request, UserRule};

/// After a wrong answer every call is refused, until the engine next looks at the failure.
pub fn ask(rule: &dyn UserRule, paths: &Paths, room: &[u64], class: usize) -> Option<Call> {
    if paths.failure.get().is_some() {
        return None;
    }
    let ((numbers, starts), links) = (&paths.candidates, paths.network.links());
    let own = &numbers[starts[class] as usize..starts[class + 1] as usize];
    let (widths, candidates) =
        own.split_at((paths.starts[class + 1] - paths.starts[class]) as usize);
    let free = &cast_slice(&room[paths.bitmaps()..])[..links * paths.channels];
    let request = Request { free, links, paths: candidates, widths };
    let fault = match rule.answer(&request) {
        Ok([-1, -1]) => return None,
        Ok([candidate, channel]) => match check(paths, room, &request, class, candidate, channel) {
            Ok(call) => return Some(call),
            Err(fault) => format!("answered path {candidate}, channel {channel}, but {fault}"),
        },
        Err(failure) => format!("failed: {failure}"),
    };
    let rows = candidates.chunks(candidates.len() / widths.len());
    let rows: Vec<_> = rows.collect();
    paths.failure.get_or_init(|| {
        Error::Input(format!(
            "for a request of class #{class}, with paths {rows:?} and widths {widths:?}, the rule {fault}"
        ))
    });
    None
}

fn check(
    paths: &Paths,
    room: &[u64],
    request: &Request,
    class: usize,
    candidate: i64,
    channel: i64,
) -> Result<Call, String> {
    let Some(&width) = usize::try_from(candidate).ok().and_then(|index| request.widths.get(index))
    else {
        return Err(format!(
            "its paths are 0 to {}; -1, -1 refuses a call",
            request.widths.len() - 1
        ));
    };
    let path = paths.starts[class] + candidate as u32;
    let hops = request.paths.len() / request.widths.len();
    for link in request.paths[candidate as usize * hops..][..hops]
        .iter()
        .map_while(|&link| usize::try_from(link).ok())
    {
        let capacity = i64::from(paths.network.capacities()[link]);
        if channel < 0 || channel > capacity - width {
            return Err(format!(
                "{width} channels from there do not lie within the {capacity} of link #{link}"
            ));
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
            return Err(format!("channel {} is taken on link #{link}", channel + taken as i64));
        }
    }
    Ok(Call::new(path as usize, channel as u32))
}
