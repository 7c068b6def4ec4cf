//! Where a call is carried.

use std::num::NonZeroU64;

/// A call's path, and its first channel, which is 0 if units are only counted. The two share a
/// word that is never 0, so that even an optional call fits in one register.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Call(NonZeroU64);

impl Call {
    #[inline(always)]
    pub fn new(path: usize, first_channel: u32) -> Self {
        Self(NonZeroU64::MIN | u64::from(first_channel << 1) | (path as u64) << 32)
    }

    #[inline(always)]
    pub fn path(self) -> usize {
        (self.0.get() >> 32) as usize
    }

    #[inline(always)]
    pub fn first_channel(self) -> u32 {
        self.0.get() as u32 >> 1
    }
}
