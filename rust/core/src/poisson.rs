//! Poisson weights and sums of them, in logarithms.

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

/// `ln(load^calls / calls!)`.
pub fn ln_weight(load: f64, calls: u32) -> f64 {
    if calls == 0 {
        0.0
    } else {
        f64::from(calls) * load.ln() - libm::lgamma(f64::from(calls) + 1.0)
    }
}

/// [`ln_weight`] for 0 to `most` calls.
pub fn ln_weights(load: f64, most: u32) -> Vec<f64> {
    (0..=most).map(|calls| ln_weight(load, calls)).collect()
}
