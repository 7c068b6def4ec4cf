//! The test for heavy tails that no sample has shown yet.
//!
//! A law that is aimed elsewhere gives the states of a blocking set huge weights and draws none of
//! them, so the sample looks healthy. The blocking set's own mode tells both how much blocking lies
//! there and what weights its states would get.

use rayon::prelude::*;

use super::normal::ln_tail;
use crate::exact::{link_occupancy, units};
use crate::logs::ln_sum;
use crate::run::Stop;
use crate::stationary::blocking_sets::BlockingSet;
use crate::stationary::model::Model;
use crate::stationary::modes::{Centre, Mode};
use crate::stats::guards::{DRAWS_DUE, LEAST_FORECAST_SCALE, TOLERATED_TAIL};
use crate::stats::{Doubt, Estimate, Reason};
use crate::{ProductForm, Result};

/// Terms of the occupancy recursion, over all blocking sets.
const MOST_TERMS: usize = 200_000_000;

/// For each blocking set that has a mode, the log of its probability, as if the other links only
/// twisted the loads.
pub fn ln_forecasts(model: &Model, modes: &[Option<Mode>], stop: &Stop) -> Result<Vec<f64>> {
    let sets = modes.iter().flatten().count();
    let forecast = |(set, mode): (_, &Option<Mode>)| {
        stop.check()?;
        Ok(mode.as_ref().map_or(0.0, |mode| ln_forecast(&model.network, set, mode, sets)))
    };
    model.sets.par_iter().zip(modes).map(forecast).collect()
}

/// `sets` is the number that share the allowance, past which the mode's looser bound stands in.
fn ln_forecast(network: &ProductForm, set: &BlockingSet, mode: &Mode, sets: usize) -> f64 {
    let capacity = network.capacities()[set.link];
    let mut traffic: Vec<(f64, u32)> = (mode.ln_calls.iter())
        .map(|&(class, ln_calls)| (ln_calls.exp(), units(network, class, set.link)))
        .filter(|pair| pair.1 > 0)
        .collect();
    traffic.sort_by_key(|pair| pair.1);
    let widths = traffic.chunk_by(|a, b| a.1 == b.1).count();
    let Some(own) = mode.own else { return mode.ln_bound };
    if capacity as usize * (widths + 10) > MOST_TERMS / sets.max(10) {
        return mode.ln_bound;
    }
    let ln_shares = link_occupancy(capacity, &traffic);
    let in_set = ln_shares.iter().rev().take(set.width as usize).enumerate();
    let discount = |spare: usize| own.price * (spare as f64 - f64::from(own.slack));
    mode.ln_bound + ln_sum(in_set.map(|(spare, ln_share)| ln_share - discount(spare).max(0.0)))
}

/// The blocking in one blocking set, and the law of the log weights that its states get.
#[derive(Debug, Clone, Copy)]
pub struct Exposure {
    pub ln_forecast: f64,
    pub mean: f64,
    pub deviation: f64,
}

impl Exposure {
    /// For a log weight that grows by `slope(class)` with each call, and has this mean and
    /// variance when the calls are Poisson about the centre.
    pub fn new(
        network: &ProductForm,
        (centre, set, mode): (&Centre, &BlockingSet, &Mode),
        ln_forecast: f64,
        (mut mean, mut variance): (f64, f64),
        slope: impl Fn(usize) -> f64,
    ) -> Self {
        let (mut covariance, mut link_variance) = (0.0, f64::MIN_POSITIVE);
        for &(class, ln_calls) in &mode.ln_calls {
            let (calls, slope) = (ln_calls.exp(), slope(class));
            let more = (calls - centre.calls[class]) * slope;
            (mean, variance) = (mean + more, variance + more * slope);
            let width = f64::from(units(network, class, set.link));
            covariance += calls * slope * width;
            link_variance += calls * width * width;
        }
        // The blocking set holds the link's occupancy still, but for its own width.
        let free = (f64::from(set.width).powi(2) / 4.0 / link_variance).min(1.0);
        variance -= covariance * covariance / link_variance * (1.0 - free);
        Self { ln_forecast, mean, deviation: variance.max(0.0).sqrt() }
    }
}

/// A class's sample, to be held against its exposures.
#[derive(Debug, Clone, Copy)]
pub struct Evidence {
    pub ln_blocking: f64,
    pub relative_error: f64,
    /// The sum of the weights.
    pub total: f64,
    /// Weights up to this are already allowed for in the error.
    pub ln_safe: f64,
}

impl Evidence {
    /// The estimate, widened by the share of the blocking whose weights are too large for this
    /// sample and doubted if that is much; and the share.
    pub fn judge(&self, mut estimate: Estimate, exposures: &[Exposure]) -> (Estimate, f64) {
        let ln_all = ln_sum(exposures.iter().map(|exposure| exposure.ln_forecast));
        let ln_scale = (-ln_all).max(LEAST_FORECAST_SCALE.ln() - self.ln_blocking);
        let unseen = |more: f64| {
            let due = self.total * self.relative_error * more.sqrt() / DRAWS_DUE;
            let ln_limit = due.ln().max(self.ln_safe) + 1e-9;
            let beyond = |exposure: &Exposure| {
                let deviations = (ln_limit - exposure.mean) / exposure.deviation.max(1e-12);
                (ln_scale + exposure.ln_forecast + ln_tail(deviations)).exp()
            };
            exposures.iter().map(beyond).sum::<f64>()
        };
        let is_enough = |&more: &f64| {
            unseen(more)
                <= TOLERATED_TAIL.1.max(TOLERATED_TAIL.0 * self.relative_error / more.sqrt())
        };
        let more = (0..24).map(|doublings| f64::from(1 << doublings)).find(is_enough);
        let doubt =
            Doubt { reason: Reason::TwistMissesStates, more: Some(more.unwrap_or(f64::INFINITY)) };
        let share = unseen(1.0);
        estimate.ln_stderr =
            estimate.ln_value + estimate.relative_error().hypot(share.min(1.0)).ln();
        (estimate.doubted((more != Some(1.0)).then_some(doubt)), share)
    }
}
