//! Calls that disturb each other: crosstalk between cores, and cross-phase noise within a spectrum.
//!
//! All noise is a ratio to the call's own signal, and adds up over the call's fibres. The physics
//! that gives the numbers here is in the Python package.

use super::network::{Network, require};
use crate::{Message, Result};

/// Noise that equals a limit meets it, so rounding must not decide. This is 4e-6 dB.
const LENIENCY: f64 = 1.0 + 1e-6;
/// Noise that two calls would get from the same sums, taken in another order.
const ROUNDING: f64 = 1e-12;

/// The links are fibres of equally many *spectra* each, fibre by fibre. A path keeps one spectrum.
#[derive(Debug, Clone)]
pub struct Interference {
    pub measure: Measure,
    /// Per spectrum of a fibre, the spectra of the same band in the neighbouring cores.
    pub neighbours: Vec<Vec<usize>>,
    /// Per link.
    pub couplings: Vec<Coupling>,
    /// Per path.
    pub budgets: Vec<Budget>,
    /// The last channels of every call, which carry no signal.
    pub guard: u32,
    /// Whether a new call must leave the calls in progress within their limits.
    pub recheck: bool,
    /// Whether the assignment picks among the places that pass. Otherwise it picks among the free
    /// places, and the path fails if that one does not pass.
    pub every_place: bool,
}

/// How users state noise, for messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Measure {
    Crosstalk,
    SignalToNoise,
}

/// The noise that one link lets a call cause to another.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Coupling {
    /// Suffered by a call whose whole signal lies beside a signal in one neighbouring core.
    pub crosstalk: f64,
    /// Times ln((Δ + b/2) / (Δ - b/2)), suffered from a signal of bandwidth b in the same spectrum,
    /// at a distance Δ between centres.
    pub cross_phase: f64,
}

/// The noise of a call on one path.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    /// In an empty network.
    pub alone: f64,
    /// The most with which the call is admitted.
    pub admitted: f64,
    /// The most that later calls may raise it to.
    pub limit: f64,
}

impl Budget {
    /// The noise that other calls may add when the call is admitted. Negative if it never is.
    pub fn at_admission(self) -> f64 {
        self.admitted * LENIENCY - self.alone
    }

    /// The same while the call is in progress.
    pub fn in_progress(self) -> f64 {
        self.limit * LENIENCY - self.alone
    }

    pub fn is_like(self, other: Self) -> bool {
        (self.alone - other.alone).abs() <= ROUNDING * self.alone
            && (self.admitted, self.limit) == (other.admitted, other.limit)
    }
}

impl Interference {
    pub fn spectra(&self) -> usize {
        self.neighbours.len()
    }

    /// The links whose calls cause crosstalk on this link, and suffer it from there.
    pub fn beside(&self, link: usize) -> impl Iterator<Item = usize> {
        let own = link % self.spectra();
        let is_coupled = self.couplings[link].crosstalk > 0.0;
        self.neighbours[own].iter().filter(move |_| is_coupled).map(move |other| link - own + other)
    }

    /// Whether the path `narrow` has a place that passes whenever `wide`, which has the same links,
    /// has one. If the wide signal is a whole number of narrow ones, one of those has no more
    /// crosstalk than their mean, and causes less. Cross-phase noise allows no such proof.
    pub fn is_easier(&self, network: &Network, narrow: usize, wide: usize) -> bool {
        let signal = |path: usize| network.path(path)[0].units.saturating_sub(self.guard);
        self.every_place
            && network.path(wide).iter().all(|hop| self.couplings[hop.link].cross_phase == 0.0)
            && signal(wide).is_multiple_of(signal(narrow))
            && self.budgets[narrow].at_admission() >= self.budgets[wide].at_admission()
    }

    pub(super) fn check(&self, network: &Network) -> Result<()> {
        let spectra = self.spectra();
        let is_whole = spectra > 0
            && network.links().is_multiple_of(spectra)
            && self.couplings.len() == network.links()
            && self.budgets.len() == network.path_count();
        require(is_whole, || "interference needs every link's coupling and path's budget".into())?;
        let is_mutual = |(own, others): (usize, &Vec<usize>)| {
            let lists_own = |&k: &usize| self.neighbours.get(k).is_some_and(|n| n.contains(&own));
            others.is_sorted_by(|a, b| a < b)
                && !others.contains(&own)
                && others.iter().all(lists_own)
        };
        let are_mutual = self.neighbours.iter().enumerate().all(is_mutual);
        require(are_mutual, || "neighbouring cores must be mutual, and ascending".into())?;
        let is_size = |value: f64| (0.0..1e100).contains(&value);
        for (link, own) in self.couplings.iter().enumerate() {
            let is_valid = is_size(own.crosstalk)
                && is_size(own.cross_phase)
                && self.beside(link).all(|other| self.couplings[other].crosstalk == own.crosstalk);
            require(is_valid, || Message::of_link(link).then(" has no valid coupling"))?;
        }
        for class in (0..network.classes()).filter(|&class| !network.is_out_of_reach(class)) {
            for path in network.paths(class) {
                let (hops, Budget { alone, admitted, limit }) =
                    (network.path(path), self.budgets[path]);
                let is_valid = alone >= 0.0 && is_size(admitted) && admitted <= limit;
                require(is_valid, || {
                    Message::of_class(class).then(" has no valid limit on noise")
                })?;
                require(
                    hops.iter().all(|hop| hop.link % spectra == hops[0].link % spectra),
                    || Message::of_class(class).then(" changes its core or band along a path"),
                )?;
                require(hops[0].units > self.guard, || {
                    Message::of_class(class).then(" has no slots for a signal beside its guard")
                })?;
            }
        }
        Ok(())
    }
}
