//! Call congestion, for classes whose arrival rate depends on their calls in progress.
//!
//! Samplers weigh each blocking state by the class's arrival rate there, over its rate with no
//! calls. The mean of that gives the lost calls, and the arrivals follow by Little's law.

use crate::ProductForm;
use crate::lanes::Vector;
use crate::model::CountLaw;
use crate::stats::strata::Total;
use crate::stats::{Estimate, Overall};

/// What a class's blocking states count for. The two are the same for Poisson calls.
#[derive(Clone, Copy, PartialEq)]
pub enum Congestion {
    Time,
    /// Each is weighted by the arrival rate.
    Calls,
}

impl Congestion {
    pub fn is_weighted(self, law: CountLaw) -> bool {
        self == Self::Calls && law.shape != 0.0
    }
}

/// The share of the class's calls that are lost, and its log time congestion, from an `estimate`
/// of either mean.
///
/// Time congestion is reported with no error of its own, and may be far rarer. So the share takes
/// on its doubts, and its relative error if that is the larger.
pub fn both(
    network: &ProductForm,
    class: usize,
    estimate: impl Fn(Congestion) -> Estimate,
) -> (Estimate, f64) {
    let (time, peakedness) = (estimate(Congestion::Time), network.peakedness(class));
    if network.law(class).shape == 0.0 {
        return (time, time.ln_value);
    }
    if always_has_room(network, class) {
        return (Estimate::exact(f64::NEG_INFINITY).doubted(time.doubt), time.ln_value);
    }
    let weighted = estimate(Congestion::Calls);
    let arrivals = peakedness - (peakedness - 1.0) * weighted.value().min(1.0);
    let mut lost = weighted.scaled(-arrivals.ln());
    lost.ln_stderr += (peakedness / arrivals).ln();
    if time.relative_error() > lost.relative_error() {
        lost.ln_stderr = lost.ln_value + time.relative_error().ln();
    }
    (lost.doubted(time.doubt), time.ln_value)
}

/// Of the class's two totals, the one that is less well known, where samples do most good.
pub fn worse(network: &ProductForm, class: usize, total: impl Fn(Congestion) -> Total) -> Total {
    let time = total(Congestion::Time);
    if network.law(class).shape == 0.0 || always_has_room(network, class) {
        return time;
    }
    let calls = total(Congestion::Calls);
    if time.estimate().relative_error() > calls.estimate().relative_error() { time } else { calls }
}

/// Whether the class's links can be full only while all of its sources are busy.
fn always_has_room(network: &ProductForm, class: usize) -> bool {
    let has_room = |link: usize| {
        let carried = network.users(link).iter().filter(|user| network.is_carried(user.class));
        let most =
            carried.map(|user| u64::from(user.units) * u64::from(network.most_calls(user.class)));
        most.sum::<u64>() <= network.capacities()[link].into()
    };
    f64::from(network.most_calls(class)) == network.law(class).sources()
        && network.route(class).iter().all(|hop| has_room(hop.link))
}

/// Per class, what a unit of its weighted mean adds to the overall figures by calls and by
/// bandwidth, as shares of all that would be offered if nothing were refused.
pub fn loss_shares(network: &ProductForm) -> Overall<Vec<f64>> {
    let lost = |(class, share): (usize, f64)| share / network.peakedness(class);
    network.overall_shares().map(|shares| shares.into_iter().enumerate().map(lost).collect())
}

/// A class's weights, in units of the largest ([`ProductForm::ln_most_factor`]).
#[derive(Debug, Clone, Copy)]
pub struct Weights {
    /// The weight is `slope * (calls - origin) + constant`, which is just 0 with no source idle.
    slope: f32,
    origin: i32,
    constant: f32,
}

impl Weights {
    /// `None` for a Poisson class.
    pub fn of(network: &ProductForm, class: usize) -> Option<Self> {
        let law = Some(network.law(class)).filter(|law| law.shape != 0.0)?;
        let (unit, origin) = ((-network.ln_most_factor(class)).exp(), law.sources());
        let origin = if origin < 1e7 { origin } else { 0.0 };
        let (slope, constant) = (law.shape * unit, law.factor(origin) * unit);
        Some(Self { slope: slope as f32, origin: origin as i32, constant: constant as f32 })
    }

    #[inline(always)]
    pub fn at<V: Vector>(self, calls: V) -> V {
        let calls = calls.sub(V::splat(self.origin)).to_f();
        calls.mul_f(V::splat_f(self.slope)).add_f(V::splat_f(self.constant))
    }
}

/// In those units, the mean weight of a sample that holds any call of the class, if its calls are
/// drawn with this tilt. A light bursty class loses most of its calls in its own rare bursts, so
/// this is the size of an event that may not have been seen.
pub fn burst_weight(network: &ProductForm, class: usize, tilt: f64) -> f64 {
    let law = network.law(class).tilted(tilt);
    let calls = (law.mean() / -(-law.ln_total()).exp_m1()).min(network.most_calls(class).into());
    law.factor(calls).max(1.0) * (-network.ln_most_factor(class)).exp()
}
