//! The figures that a result has beside blocking.
//!
//! A figure is declared once here, and once in `python/lossnet/_solving/figures.py` under the same
//! name. The layers between an estimator and a saved result go by [`Per`] alone.

use crate::stats::Estimate;

/// What a figure has a value for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Per {
    Class,
    Link,
    Path,
    Hop,
    /// The network as a whole, with one value or a fixed list.
    Network,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Figure {
    pub name: &'static str,
    pub per: Per,
}

impl Figure {
    /// The log share of the time in which the class would be refused. It is needed only for
    /// classes whose requests are not Poisson: for the others it is their blocking.
    pub const LN_TIME_CONGESTION: Self = Self { name: "log_time_congestion", per: Per::Class };
    /// The path's share of its class's carried calls, if any class has several paths.
    pub const PATH_SHARES: Self = Self { name: "path_shares", per: Per::Path };
    /// The log probability that the hop's link lacks room for the class, up to a factor per class.
    /// The driver turns it into [`Self::BLAME`].
    pub const LN_REFUSAL: Self = Self { name: "log_refusal", per: Per::Hop };
    /// The link's share of the class's blocking.
    pub const BLAME: Self = Self { name: "blame", per: Per::Hop };
    /// For each `Cause` in order, its share of the class's blocking. They are needed only where
    /// [`crate::model::Features::has_several_causes`].
    pub const CAUSES: [Self; 5] = [
        Self { name: "cause_reach", per: Per::Class },
        Self { name: "cause_capacity", per: Per::Class },
        Self { name: "cause_fragmentation", per: Per::Class },
        Self { name: "cause_interference", per: Per::Class },
        Self { name: "cause_policy", per: Per::Class },
    ];
    /// The mean over time of 1 - longest free run / free channels, if channels are assigned.
    pub const FRAGMENTATION: Self = Self { name: "fragmentation", per: Per::Link };
    /// Moves refused over new calls admitted. The driver works it out from the overall figures.
    pub const DROPPING: Self = Self { name: "dropping", per: Per::Network };
}

/// The figures that an estimator gives. NaN stands for a value that is not known.
#[derive(Debug, Clone, Default)]
pub struct Figures {
    values: Vec<(Figure, Vec<f64>)>,
    estimates: Vec<(Figure, Estimate)>,
}

impl Figures {
    /// With these values of the figure, unless they are `None`.
    #[must_use]
    pub fn with(mut self, figure: Figure, values: impl Into<Option<Vec<f64>>>) -> Self {
        if let Some(values) = values.into() {
            self.set(figure, values);
        }
        self
    }

    /// With a probability for the whole network that has its own error. It is judged like the
    /// overall blocking, and a run for the overall figures waits for it. So an estimator should
    /// give it from the start, as [`Estimate::UNKNOWN`] if need be.
    #[must_use]
    pub fn with_estimate(mut self, figure: Figure, estimate: Estimate) -> Self {
        self.estimates.retain(|(known, _)| *known != figure);
        self.estimates.push((figure, estimate));
        self
    }

    pub fn set(&mut self, figure: Figure, values: Vec<f64>) {
        self.take(figure);
        self.values.push((figure, values));
    }

    pub fn get(&self, figure: Figure) -> Option<&[f64]> {
        self.values().find(|(known, _)| *known == figure).map(|(_, values)| values)
    }

    pub fn take(&mut self, figure: Figure) -> Option<Vec<f64>> {
        let index = self.values().position(|(known, _)| known == figure)?;
        Some(self.values.remove(index).1)
    }

    pub fn values(&self) -> impl Iterator<Item = (Figure, &[f64])> {
        self.values.iter().map(|(figure, values)| (*figure, &values[..]))
    }

    pub fn estimates(&self) -> impl Iterator<Item = (Figure, &Estimate)> {
        self.estimates.iter().map(|(figure, estimate)| (*figure, estimate))
    }

    pub fn estimates_mut(&mut self) -> impl Iterator<Item = &mut Estimate> {
        self.estimates.iter_mut().map(|(_, estimate)| estimate)
    }

    /// Takes over what a second estimator of the same network has found.
    ///
    /// `owned` lists the classes, paths or hops that the second estimator answers for. A figure of
    /// a link or of the network has no owner: it is taken where none is known here, and an
    /// estimate also if it is the only reliable one.
    pub fn overlay(&mut self, second: &Self, owned: impl Fn(Per) -> Vec<usize>) {
        for (figure, from) in second.values() {
            let known = self.take(figure);
            let is_new = known.is_none();
            let mut values = known.unwrap_or_else(|| vec![f64::NAN; from.len()]);
            let taken = match figure.per {
                Per::Class | Per::Path | Per::Hop => owned(figure.per),
                Per::Link | Per::Network => {
                    (0..from.len()).filter(|&index| values[index].is_nan()).collect()
                }
            };
            taken.iter().for_each(|&index| values[index] = from[index]);
            if !(is_new && taken.is_empty()) {
                self.set(figure, values);
            }
        }
        for (figure, &estimate) in second.estimates() {
            match self.estimates.iter_mut().find(|(known, _)| *known == figure) {
                Some((_, own)) if own.doubt.is_some() && estimate.doubt.is_none() => {
                    *own = estimate
                }
                Some(_) => {}
                None => self.estimates.push((figure, estimate)),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_overlay_takes_what_is_owned_or_unknown() {
        let per_link = Figure { name: "per link", per: Per::Link };
        let share = Figure { name: "share", per: Per::Network };
        let mut first = Figures::default()
            .with(Figure::LN_REFUSAL, vec![1.0; 3])
            .with(per_link, vec![1.0, f64::NAN])
            .with_estimate(share, Estimate::UNKNOWN);
        let second = Figures::default()
            .with(Figure::LN_REFUSAL, vec![2.0; 3])
            .with(Figure::PATH_SHARES, vec![2.0; 2])
            .with(per_link, vec![2.0; 2])
            .with_estimate(share, Estimate::exact(-1.0));
        first.overlay(&second, |per| if per == Per::Hop { vec![1, 2] } else { vec![] });
        assert_eq!(first.get(Figure::LN_REFUSAL), Some(&[1.0, 2.0, 2.0][..]));
        assert_eq!(first.get(Figure::PATH_SHARES), None);
        assert_eq!(first.get(per_link), Some(&[1.0, 2.0][..]));
        assert_eq!(first.estimates().next(), Some((share, &Estimate::exact(-1.0))));
    }
}
