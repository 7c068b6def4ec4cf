//! Stratified sampling: a sum with a term for each stratum, its error, and Neyman's allocation.
//!
//! Strata that share random inputs have correlated errors. Each of their samples therefore belongs
//! to one of [`GROUPS`] groups that share nothing, and their error is measured between groups.
//! Independent strata bring a [`Ratio`] each. See Cochran, "Sampling Techniques", chapter 5.

use super::estimate::Estimate;
use super::guards::UNSEEN_EVENTS;
use super::ratio::Ratio;

pub const GROUPS: usize = 64;

/// A value, and each group's part in its error.
#[derive(Debug, Clone, Copy)]
pub struct Linear {
    pub value: f64,
    pub errors: [f64; GROUPS],
}

impl Linear {
    pub const ZERO: Self = Self { value: 0.0, errors: [0.0; GROUPS] };

    #[must_use]
    pub fn plus(mut self, factor: f64, other: &Self) -> Self {
        self.value += factor * other.value;
        self.errors.iter_mut().zip(&other.errors).for_each(|(own, error)| *own += factor * error);
        self
    }

    /// The product with `numerator / denominator`, by the delta method.
    #[must_use]
    pub fn times_ratio(&self, numerator: &Self, denominator: &Self) -> Self {
        let (ratio, slope) = (numerator.value / denominator.value, self.value / denominator.value);
        Self::ZERO.plus(ratio, self).plus(slope, numerator).plus(-slope * ratio, denominator)
    }

    pub fn variance(&self) -> f64 {
        self.errors.iter().map(|error| error * error).sum::<f64>() * GROUPS as f64
            / (GROUPS - 1) as f64
    }
}

/// What a stratum that is sampled in groups adds to a sum, in units of `exp(ln_scale)`.
pub struct Term {
    pub stratum: usize,
    pub ln_scale: f64,
    pub mean: Linear,
    /// Variance that the samples may not have shown yet.
    pub hidden: f64,
}

/// A sum over strata, in units of `exp(ln_scale)`.
#[derive(Debug, Clone)]
pub struct Total {
    pub ln_scale: f64,
    pub sum: Linear,
    /// Variance that the samples may not have shown yet.
    pub hidden: f64,
    /// Each stratum's own variance, for [`neyman`].
    pub parts: Vec<(usize, f64)>,
    /// The variance, skewness and observations of each independent term.
    independent: Vec<[f64; 3]>,
    /// The sum of the bounds on terms that have no samples.
    bound: f64,
}

impl Default for Total {
    fn default() -> Self {
        let (ln_scale, sum) = (f64::NEG_INFINITY, Linear::ZERO);
        Self { ln_scale, sum, hidden: 0.0, parts: Vec::new(), independent: Vec::new(), bound: 0.0 }
    }
}

impl Total {
    /// Makes room for something of this scale, and returns its size in the total's units.
    fn fit(&mut self, ln_scale: f64) -> f64 {
        if ln_scale <= self.ln_scale {
            return if ln_scale.is_finite() { (ln_scale - self.ln_scale).exp() } else { 0.0 };
        }
        let shrink = (self.ln_scale - ln_scale).exp();
        self.sum = Linear::ZERO.plus(shrink, &self.sum);
        (self.hidden, self.bound) = (self.hidden * (shrink * shrink), self.bound * shrink);
        self.parts.iter_mut().for_each(|part| part.1 *= shrink * shrink);
        self.independent.iter_mut().for_each(|term| term[0] *= shrink * shrink);
        self.ln_scale = ln_scale;
        1.0
    }

    pub fn add(&mut self, term: &Term) {
        let size = self.fit(term.ln_scale);
        self.sum = self.sum.plus(size, &term.mean);
        self.hidden += size * size * term.hidden;
        self.parts.push((term.stratum, size * size * (term.mean.variance() + term.hidden)));
    }

    /// Adds an independent stratum's `mean`, in units of `exp(ln_unit)`. If no one sample passes
    /// that unit it `is_bounded`; otherwise an unseen event is taken to be like those seen.
    pub fn add_ratio(&mut self, stratum: usize, mean: &Ratio, ln_unit: f64, is_bounded: bool) {
        let ln_value = ln_unit + mean.ln_value();
        let (relative, skewness) = if ln_value.is_finite() { mean.spread() } else { (0.0, 0.0) };
        let ln_event =
            if is_bounded { ln_unit - mean.size().ln() } else { ln_value + relative.ln() };
        self.fit(ln_value.max(ln_event));
        let (value, unseen) = (self.fit(ln_value), UNSEEN_EVENTS * self.fit(ln_event));
        self.sum.value += value;
        self.hidden += unseen * unseen;
        self.independent.push([relative * value * value, skewness, mean.observations()]);
        self.parts.push((stratum, relative * value * value + unseen * unseen));
    }

    /// Widens the error by a term that has no samples, of which only a bound is known. If its
    /// `stratum` is given, [`neyman`] may send work there.
    pub fn add_bound(&mut self, stratum: Option<usize>, ln_bound: f64) {
        let size = self.fit(ln_bound);
        self.bound += size;
        self.parts.extend(stratum.map(|stratum| (stratum, size * size)));
    }

    /// Adds a class's share to the overall blocking. Errors that were not measured between groups
    /// may be common to the classes, so they are taken to add up.
    pub fn add_share(&mut self, share: f64, class: &Self) {
        let size = self.fit(class.ln_scale + share.ln());
        self.sum = self.sum.plus(size, &class.sum);
        let apart = class.independent.iter().map(|term| term[0]).sum::<f64>() + class.hidden;
        self.bound += size * (apart + class.bound * class.bound).sqrt();
    }

    /// The quotient by a sum over other strata, by the delta method.
    #[must_use]
    pub fn over(mut self, other: &Self) -> Self {
        let slope = self.sum.value / other.sum.value;
        self.sum = self.sum.plus(-slope, &Linear { value: 0.0, ..other.sum });
        self.hidden += slope * slope * other.hidden;
        self.parts.extend(other.parts.iter().map(|part| (part.0, slope * slope * part.1)));
        let turned = |&[variance, skew, count]: &[f64; 3]| [slope * slope * variance, -skew, count];
        self.independent.extend(other.independent.iter().map(turned));
        self.ln_scale -= other.ln_value();
        self
    }

    pub fn ln_value(&self) -> f64 {
        self.ln_scale + self.sum.value.max(0.0).ln()
    }

    /// The log of the sum of the bounds on terms that have no samples.
    pub fn ln_bound(&self) -> f64 {
        self.ln_scale + self.bound.ln()
    }

    /// The variance that the samples show, and the third central moment.
    pub fn moments(&self) -> (f64, f64) {
        let grouped = (self.sum.variance(), self.sum.errors.iter().map(|e| e.powi(3)).sum());
        let add = |sum: (f64, f64), t: &[f64; 3]| (sum.0 + t[0], sum.1 + t[1] * t[0].powf(1.5));
        self.independent.iter().fold(grouped, add)
    }

    /// The estimate, with Welch and Satterthwaite's degrees of freedom for the measured variance.
    pub fn estimate(&self) -> Estimate {
        let (measured, third) = self.moments();
        let terms = self.independent.iter().map(|term| (term[0], term[2]));
        let terms = terms.chain([(self.sum.variance(), GROUPS as f64)]);
        let observations = match measured > 0.0 {
            true => terms.map(|(v, count)| (v / measured).powi(2) / count).sum::<f64>().recip(),
            false => terms.map(|term| term.1).fold(f64::INFINITY, f64::min),
        };
        let variance = measured + self.hidden + self.bound * self.bound;
        let relative = variance / self.sum.value / self.sum.value;
        Estimate::sampled(self.ln_value(), relative, third / variance.powf(1.5), observations)
    }
}

/// Neyman's allocation: the samples that each stratum should reach, for the least cost.
///
/// `strata` gives the samples that each has had and the cost of one more; those with none are left
/// out. A demand is the [`Total::parts`] of a sum and the factor by which their variance must
/// fall. Each builds on what is planned for those before it, so the neediest should come first.
pub fn neyman(
    strata: &[(f64, f64)],
    demands: impl IntoIterator<Item = (Vec<(usize, f64)>, f64)>,
) -> Vec<f64> {
    let mut planned: Vec<f64> = strata.iter().map(|stratum| stratum.0).collect();
    for (mut open, shortfall) in demands {
        open.retain(|part| strata[part.0].0 > 0.0);
        let mut allowed = open.iter().map(|part| part.1).sum::<f64>() / shortfall;
        // From here on a variance is that of one sample.
        open.iter_mut().for_each(|(stratum, variance)| *variance *= strata[*stratum].0);
        loop {
            let price: f64 =
                open.iter().map(|&(s, variance)| (variance * strata[s].1).sqrt()).sum();
            let factor = price / allowed;
            let ideal = |&(s, variance): &(usize, f64)| (variance / strata[s].1).sqrt() * factor;
            let (short, enough): (Vec<(usize, f64)>, Vec<_>) =
                open.iter().partition(|part| ideal(part) > planned[part.0]);
            if enough.is_empty() {
                short.iter().for_each(|part| planned[part.0] = ideal(part));
                break;
            }
            // Strata that already have more than their due leave the others more to spend.
            allowed -= enough.iter().map(|&(s, variance)| variance / planned[s]).sum::<f64>();
            open = short;
        }
    }
    planned
}
