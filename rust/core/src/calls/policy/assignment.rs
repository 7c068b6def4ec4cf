//! Assignment: which of a path's places a call takes. There is always at least one.

use super::bitmap::Bitmap;
use crate::model::Assignment;
use crate::random::Stream;

/// The first channel of the place.
#[inline(always)]
pub fn place(rule: Assignment, places: &impl Bitmap, stream: &mut Stream) -> u32 {
    match rule {
        Assignment::FirstFit => places.first(),
        Assignment::Random => places.nth(stream.below(places.count() as usize) as u32),
    }
}
