//! Assignment: which of a path's places a call takes. There is always at least one.

use std::cmp::Reverse;

use super::bitmap::Bitmap;
use crate::model::Assignment;
use crate::random::Stream;

/// The first channel of the place. `busy` has the links on which each channel is in use.
#[inline(always)]
pub fn place(
    rule: Assignment,
    places: &impl Bitmap,
    width: u32,
    busy: &[u64],
    stream: &mut Stream,
) -> u32 {
    match rule {
        Assignment::FirstFit => places.first(),
        Assignment::LastFit => places.last(),
        Assignment::Random => places.nth(stream.below(places.count() as usize) as u32),
        Assignment::BestFit => best_fit(places),
        Assignment::ExactFit => exact_fit(places),
        Assignment::MostUsed => most_used(places, width, busy),
    }
}

/// A free run that fits gives a run of places, shorter by the width less one.
#[inline(always)]
fn best_fit(places: &impl Bitmap) -> u32 {
    places.runs().min_by_key(|(first, last)| last - first).map_or(0, |(first, _)| first)
}

#[inline(always)]
fn exact_fit(places: &impl Bitmap) -> u32 {
    places.runs().find(|(first, last)| first == last).map_or(places.first(), |(first, _)| first)
}

#[inline(always)]
fn most_used(places: &impl Bitmap, width: u32, busy: &[u64]) -> u32 {
    let used = |&first: &u32| Reverse(busy[first as usize..][..width as usize].iter().sum::<u64>());
    places.channels().min_by_key(used).unwrap_or(0)
}
