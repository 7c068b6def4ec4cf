//! The uniform steps that the chains of Metropolis and of uniform Gibbs sampling take.

use crate::lanes::{Generator, Vector};

/// A whole number below `bound`, which is at most 2^22: the top of its product with 30 random
/// bits, taken ten bits at a time.
#[inline(always)]
pub fn below<V: Vector>(bound: V, generator: &mut Generator<V>) -> V {
    let (bits, mut carry) = (generator.bits(), V::splat(0));
    for shift in [2, 12, 22] {
        carry = bits.shr(shift).and(V::splat(1023)).mul(bound).add(carry).shr(10);
    }
    carry
}
