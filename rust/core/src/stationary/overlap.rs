//! A state in which several links refuse a class counts for each of them in equal part.

use crate::lanes::{Lanes, Vector, math};
use crate::model::Hop;

/// The part of `weights` that belongs to other links than the one known to refuse the class.
/// Lanes of weight zero do not matter.
#[inline(always)]
pub fn ceded<V: Vector>(route: &[Hop], spare: &[Lanes], weights: V) -> f64 {
    let mut refusing = V::splat(0);
    for hop in route {
        refusing = refusing.count(V::load(&spare[hop.link]).less(V::splat(hop.units as i32)));
    }
    let shared = weights.only(V::splat(1).less(refusing));
    if !V::any(V::splat(0).less(shared)) {
        return 0.0;
    }
    let own = shared.div_f(refusing.max(V::splat(1)).to_f());
    f64::from(math::total(&shared.sub_f(own).store()))
}
