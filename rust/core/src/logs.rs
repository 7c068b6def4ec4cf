//! Sums of numbers that are kept as logarithms, so that they never underflow.

/// `ln(exp(a) + exp(b))`.
pub fn ln_add(a: f64, b: f64) -> f64 {
    let (low, high) = if a < b { (a, b) } else { (b, a) };
    if low == f64::NEG_INFINITY { high } else { high + (low - high).exp().ln_1p() }
}

/// The logarithm of the sum of the exponentials.
pub fn ln_sum(terms: impl IntoIterator<Item = f64, IntoIter: Clone>) -> f64 {
    let terms = terms.into_iter();
    let top = terms.clone().fold(f64::NEG_INFINITY, f64::max);
    if top.is_finite() { top + terms.map(|term| (term - top).exp()).sum::<f64>().ln() } else { top }
}

/// The log of `sqrt(exp(a)^2 + exp(b)^2)`, as for the sum of independent errors.
pub fn ln_hypot(a: f64, b: f64) -> f64 {
    ln_add(2.0 * a, 2.0 * b) / 2.0
}
