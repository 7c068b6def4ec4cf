//! The law of the number of calls that a class would have in progress if none were refused, and
//! Chernoff's bound on the units that such calls take.
//!
//! The calls in progress are never more than those would be, so the bound holds under every policy.

/// The mean calls of one width, as `(units, ln load)`.
pub type Traffic = (u32, f64);

/// Poisson, Engset or Pascal calls: the family of Delbrouck, "On the Steady-State Distribution in
/// a Service Facility Carrying Mixtures of Traffic with Different Peakedness Factors and Capacity
/// Requirements". With `n` calls in progress, `rate * (1 + shape * n)` arrive in a holding time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct CountLaw {
    /// A log, since a tilted rate may pass the range of floats.
    pub ln_rate: f64,
    /// Zero for Poisson, positive for Pascal, and minus one over the sources for Engset.
    pub shape: f64,
}

/// The Poisson law of this log load.
impl From<f64> for CountLaw {
    fn from(ln_rate: f64) -> Self {
        Self { ln_rate, shape: 0.0 }
    }
}

impl CountLaw {
    /// The law whose weight of `n` calls is `exp(tilt * n)` times this one's.
    #[must_use]
    pub fn tilted(self, tilt: f64) -> Self {
        Self { ln_rate: self.ln_rate + tilt, ..self }
    }

    /// For maps of tables.
    pub fn key(self) -> [u64; 2] {
        [self.ln_rate.to_bits(), self.shape.to_bits()]
    }

    pub fn of_key([ln_rate, shape]: [u64; 2]) -> Self {
        Self { ln_rate: f64::from_bits(ln_rate), shape: f64::from_bits(shape) }
    }

    /// The number of sources: infinite but for Engset.
    pub fn sources(self) -> f64 {
        if self.shape < 0.0 { (-self.shape).recip().round() } else { f64::INFINITY }
    }

    /// The arrival rate with so many calls in progress, over that with none.
    pub fn factor(self, calls: f64) -> f64 {
        if calls < self.sources() { 1.0 + self.shape * calls } else { 0.0 }
    }

    /// The log of the weight of one more call than `calls`, over that of `calls`.
    pub fn ln_step(self, calls: u32) -> f64 {
        let calls = f64::from(calls);
        self.ln_rate - ((calls + 1.0) / self.factor(calls)).ln()
    }

    /// The log weight of so many calls, that of none being 1.
    pub fn ln_weight(self, calls: u32) -> f64 {
        match self.shape {
            0.0 if calls > 0 => ln_weight(1.0, calls) + f64::from(calls) * self.ln_rate,
            _ => (0..calls).map(|fewer| self.ln_step(fewer)).sum(),
        }
    }

    /// The log weights of 0 to `top` calls, less that of `centre`, near which they are precise.
    pub fn ln_weights_about(self, centre: u32, top: u32) -> Vec<f64> {
        let mut ln_weights = vec![0.0; top as usize + 1];
        for calls in (0..centre).rev() {
            ln_weights[calls as usize] = ln_weights[calls as usize + 1] - self.ln_step(calls);
        }
        for calls in centre..top {
            ln_weights[calls as usize + 1] = ln_weights[calls as usize] + self.ln_step(calls);
        }
        ln_weights
    }

    /// The log of the sum of all weights. It is infinite once a Pascal law is tilted so far that
    /// each call brings another, and so is the mean.
    pub fn ln_total(self) -> f64 {
        match self.shape {
            0.0 => self.ln_rate.exp(),
            shape if shape < 0.0 => crate::logs::ln_add(0.0, self.ln_rate + (-shape).ln()) / -shape,
            shape => -(-(self.ln_rate.exp() * shape).min(1.0)).ln_1p() / shape,
        }
    }

    pub fn mean(self) -> f64 {
        match self.shape {
            0.0 => self.ln_rate.exp(),
            shape => ((-self.ln_rate).exp() - shape).max(0.0).recip(),
        }
    }

    /// The variance over the mean.
    pub fn peakedness(self) -> f64 {
        if self.shape == 0.0 { 1.0 } else { (1.0 + self.shape * self.mean()).max(0.0) }
    }

    /// The likeliest number of calls up to `top`.
    pub fn mode(self, top: u32) -> u32 {
        match self.mean() {
            f64::INFINITY if self.shape > 0.0 && self.ln_weight(top) < 0.0 => 0,
            f64::INFINITY => top,
            mean => ((mean * (1.0 - self.shape)) as u32).min(top),
        }
    }

    /// The count past which there is no weight to speak of (under 1e-17). A Pascal tail falls only
    /// geometrically, by a factor of e or more in as many calls as its peakedness.
    pub fn reach(self) -> f64 {
        let (mean, peakedness) = (self.mean(), self.peakedness().max(1.0));
        (mean + 9.0 * (mean * peakedness).sqrt() + 20.0 + 45.0 * (peakedness - 1.0))
            .min(self.sources())
    }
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

/// The total load of each width, by ascending width, from pairs of units and load.
pub fn by_width(calls: impl IntoIterator<Item = (u32, f64)>) -> Vec<Traffic> {
    let mut loads: Vec<(u32, f64)> = calls.into_iter().collect();
    loads.sort_by_key(|pair| pair.0);
    let total = |run: &[(u32, f64)]| (run[0].0, run.iter().map(|pair| pair.1).sum::<f64>().ln());
    loads.chunk_by(|a, b| a.0 == b.0).map(total).collect()
}

/// The saddle point: the tilt for each unit at which calls of these widths and laws take
/// `occupancy` units on average. If finite sources cannot take so many, they take nearly all.
pub fn saddle<L: Into<CountLaw> + Copy>(offered: &[(u32, L)], occupancy: f64) -> f64 {
    let laws = || offered.iter().map(|&(units, law)| (f64::from(units), law.into()));
    let most: f64 = laws().map(|(units, law): (f64, CountLaw)| units * law.sources()).sum();
    let occupancy = occupancy.min(most - 0.01);
    // The search starts from above, where some one class takes that much or all take their share.
    let alone = |(units, law): (f64, CountLaw)| {
        let calls = (occupancy / units).min(law.sources() * (occupancy / most).max(0.5));
        (-(calls.recip() + law.shape).ln() - law.ln_rate) / units
    };
    let unlimited = laws().filter(|(_, law)| law.shape >= 0.0).map(alone).reduce(f64::min);
    let mut tilt = unlimited.unwrap_or_else(|| laws().map(alone).fold(f64::MIN, f64::max));
    let (mut low, mut high) = (f64::NEG_INFINITY, tilt);
    for _ in 0..100 {
        let (mut mean, mut slope) = (0.0, 0.0);
        for (units, law) in laws().map(|(units, law)| (units, law.tilted(tilt * units))) {
            let part = units * law.mean();
            (mean, slope) = (mean + part, slope + part * units * law.peakedness());
        }
        let excess = (mean / occupancy).ln();
        if excess.is_nan() || excess.abs() < 1e-6 {
            break;
        }
        *(if excess < 0.0 { &mut low } else { &mut high }) = tilt;
        // Newton's steps on the log of the mean. Only finite sources make them overshoot.
        tilt -= (excess * mean / slope).min(30.0);
        if !(tilt > low && tilt < high) {
            tilt = (low.max(high - 2.0) + high) / 2.0;
        }
    }
    tilt
}

/// Chernoff's bound on the log probability that such calls take this many units or more.
pub fn ln_tail_bound(offered: &[(u32, CountLaw)], occupancy: f64) -> f64 {
    let tilt = saddle(offered, occupancy).max(0.0);
    let growth = |&(units, law): &(u32, CountLaw)| {
        law.tilted(tilt * f64::from(units)).ln_total() - law.ln_total()
    };
    (offered.iter().map(growth).sum::<f64>() - tilt * occupancy).min(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::logs::ln_sum;

    #[test]
    fn totals_means_and_tail_bounds_agree_with_the_weights() {
        for shape in [0.0, -1.0 / 40.0, 0.01, 0.3] {
            let law = CountLaw { ln_rate: 3f64.ln(), shape };
            let ln_weights = law.ln_weights_about(0, law.reach() as u32);
            let ln_total = ln_sum(ln_weights.iter().copied());
            let terms =
                ln_weights.iter().enumerate().map(|(n, ln)| n as f64 * (ln - ln_total).exp());
            assert!((ln_total - law.ln_total()).abs() < 1e-12);
            assert!((terms.sum::<f64>() - law.mean()).abs() < 1e-10);
            for least in [10, 20, 35] {
                let ln_tail = ln_sum(ln_weights[least..].iter().copied()) - ln_total;
                let ln_bound = ln_tail_bound(&[(2, law)], 2.0 * least as f64);
                assert!(ln_tail <= ln_bound && ln_bound < ln_tail + 4.0, "{shape} {least}");
            }
        }
    }
}
