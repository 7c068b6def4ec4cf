//! Tables in the form that [`super::Vector::lookup`] reads fastest.

use std::ops::Deref;

use super::{LANES, Lanes};

/// Words aligned to a cache line, padded with zeros to a power of two of at least 8.
#[derive(Debug, Clone)]
pub struct Lookup {
    blocks: Box<[Lanes]>,
    length: usize,
}

impl Lookup {
    /// The length of a table of so many entries.
    #[inline]
    pub fn padded(entries: usize) -> usize {
        entries.next_power_of_two().max(8)
    }

    pub fn new(words: &[i32]) -> Self {
        let length = Self::padded(words.len());
        let mut blocks = vec![Lanes::default(); length.div_ceil(LANES)].into_boxed_slice();
        for (block, words) in blocks.iter_mut().zip(words.chunks(LANES)) {
            block.0[..words.len()].copy_from_slice(words);
        }
        Self { blocks, length }
    }

    pub fn of_floats(floats: impl IntoIterator<Item = f32>) -> Self {
        Self::new(&floats.into_iter().map(|float| float.to_bits() as i32).collect::<Vec<_>>())
    }
}

impl Deref for Lookup {
    type Target = [i32];

    #[inline(always)]
    fn deref(&self) -> &[i32] {
        // SAFETY: the blocks are words with no padding, and `new` made at least `length` of them.
        unsafe { std::slice::from_raw_parts(self.blocks.as_ptr().cast(), self.length) }
    }
}
