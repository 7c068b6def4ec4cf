//! Markov chains other than the Gibbs sampler, with a chain in every lane.

mod batches;
pub mod metropolis;
pub mod uniform_gibbs;

use crate::lanes::{Generator, Vector};

/// A whole number below `bound`, which is at most 2^22: the top of its product with 30 random
/// bits, taken ten bits at a time.
#[inline(always)]
fn below<V: Vector>(bound: V, generator: &mut Generator<V>) -> V {
    let (bits, mut carry) = (generator.bits(), V::splat(0));
    for shift in [2, 12, 22] {
        carry = bits.shr(shift).and(V::splat(1023)).mul(bound).add(carry).shr(10);
    }
    carry
}

/// The log Poisson weights of 0 to `top` calls, less that of `centre` calls. They keep their
/// precision near the centre.
fn ln_weights_about(ln_load: f64, centre: u32, top: u32) -> Vec<f64> {
    let mut ln_weights = vec![0.0; top as usize + 1];
    for calls in 1..ln_weights.len() {
        ln_weights[calls] = ln_weights[calls - 1] + ln_load - (calls as f64).ln();
    }
    let origin = ln_weights[centre as usize];
    ln_weights.iter_mut().for_each(|ln_weight| *ln_weight -= origin);
    ln_weights
}
