//! The loads of least variance for importance sampling of a blocking set, if the link stood alone.
//!
//! Usually that is exponential tilting to the saddle point. Where calls are few or very unlike,
//! only some mixes fill a blocking set (two fives, no seven), found by the Kaufman-Roberts recursion.

use crate::exact::gcd;
use crate::logs::{ln_add, ln_sum};
use crate::model::sources::saddle;
use crate::run::Stop;
use crate::{ProductForm, Result};

/// A width that the blocking set hardly needs keeps up to this load.
const IDLE_LOAD: f64 = 0.01;
/// The mean of a half-normal law, over its standard deviation.
pub const HALF_NORMAL: f64 = 1.32;

/// `(width, ln load)` by ascending width.
pub type Traffic = [(u32, f64)];

#[derive(Debug)]
pub struct Optimum {
    /// The best log load for each width.
    pub ln_loads: Vec<f64>,
    /// The blocking set's lowest occupancy that can occur.
    pub edge: f64,
    /// At those loads, the relative second moment of one weighted look for the blocking set.
    pub rarity: f64,
    /// And how many standard deviations the mean occupancy lies below the edge.
    pub gap: f64,
}

/// Whether any mix of calls leaves the link less than `width` spare, with no class past the
/// most that its own route admits.
pub fn can_fill(network: &ProductForm, link: usize, width: u32) -> bool {
    let capacity = network.capacities()[link] as usize;
    let mut is_reached = vec![false; capacity + 1];
    is_reached[0] = true;
    network.users(link).iter().filter(|user| network.is_carried(user.class)).any(|user| {
        // The calls of this class that each occupancy takes, beyond those reached without it.
        let (units, most) = (user.units as usize, network.most_calls(user.class));
        let mut calls = vec![0; capacity + 1];
        for occupancy in units..=capacity {
            let below = occupancy - units;
            if !is_reached[occupancy] && is_reached[below] && calls[below] < most {
                (is_reached[occupancy], calls[occupancy]) = (true, calls[below] + 1);
            }
        }
        is_reached.iter().rev().take(width as usize).any(|&is_reached| is_reached)
    })
}

/// The optimum to the blocking set of this width, or `None` if no mix of calls reaches it.
pub fn optimum(
    traffic: &Traffic,
    capacity: u32,
    width: u32,
    stop: &Stop,
) -> Result<Option<Optimum>> {
    let unit = traffic.iter().fold(0, |unit, pair| gcd(pair.0.into(), unit)).max(1) as u32;
    let (edge, capacity) = ((capacity + 1 - width).div_ceil(unit), capacity / unit);
    if edge > capacity || traffic.is_empty() {
        return Ok(None);
    }
    let traffic: Vec<(u32, f64)> = traffic.iter().map(|&(width, ln)| (width / unit, ln)).collect();
    let optimum = match smooth(&traffic, edge, capacity) {
        Some(optimum) => Some(optimum),
        None => {
            Lattice { traffic: &traffic, edge: edge as usize, capacity: capacity as usize, stop }
                .optimum()?
        }
    };
    Ok(optimum.map(|optimum| Optimum { edge: optimum.edge * f64::from(unit), ..optimum }))
}

/// The plain tilt, if under it the narrower calls blur the steps of the wider ones.
fn smooth(traffic: &Traffic, edge: u32, capacity: u32) -> Option<Optimum> {
    let tilt = saddle(traffic, f64::from(edge)).max(0.0);
    let ln_loads: Vec<f64> =
        traffic.iter().map(|&(width, ln)| ln + tilt * f64::from(width)).collect();
    let mut variance: f64 = 0.0;
    for (&(width, _), ln_load) in traffic.iter().zip(&ln_loads) {
        let is_blurred = match variance {
            0.0 => width == 1 || ln_loads.iter().all(|&ln| ln > 1.0),
            _ => variance.sqrt() >= 0.7 * f64::from(width),
        };
        if !is_blurred {
            return None;
        }
        variance += f64::from(width).powi(2) * ln_load.exp().max(f64::MIN_POSITIVE);
    }
    let levels = f64::from(capacity + 1 - edge).min(1.0 / (tilt / 2.0).tanh());
    let rarity = (2.5 * variance.sqrt() / levels).max(2.0);
    Some(Optimum { ln_loads, edge: f64::from(edge), rarity, gap: HALF_NORMAL })
}

struct Lattice<'a> {
    traffic: &'a Traffic,
    edge: usize,
    capacity: usize,
    stop: &'a Stop,
}

impl Lattice<'_> {
    /// Kaufman and Roberts's weights of the occupancies, in logs throughout: tilted loads can
    /// pass the range of floats.
    fn ln_weights(&self, ln_loads: &[f64]) -> Result<Vec<f64>> {
        let ln_rates: Vec<(usize, f64)> = self
            .traffic
            .iter()
            .zip(ln_loads)
            .map(|(&(w, _), ln)| (w as usize, ln + f64::from(w).ln()))
            .collect();
        let mut ln_weights = vec![0.0; self.capacity + 1];
        for units in 1..=self.capacity {
            self.stop.check()?;
            let fitting = ln_rates.iter().filter(|(width, _)| *width <= units);
            let ln_flow = fitting
                .map(|(width, ln)| ln + ln_weights[units - width])
                .fold(f64::NEG_INFINITY, ln_add);
            ln_weights[units] = ln_flow - (units as f64).ln();
        }
        Ok(ln_weights)
    }

    /// The log weight of the blocking set, and each width's log mean number of calls in it.
    fn set(&self, ln_loads: &[f64]) -> Result<(f64, Vec<f64>)> {
        let ln_weights = self.ln_weights(ln_loads)?;
        let shifted = |by: usize| {
            ln_sum(
                ln_weights[self.edge.saturating_sub(by)..(self.capacity + 1).saturating_sub(by)]
                    .iter()
                    .copied(),
            )
        };
        let ln_set = shifted(0);
        let ln_mean = |(&(width, ln_offered), ln_load): (&(u32, f64), &f64)| {
            (ln_load + shifted(width as usize) - ln_set).max(ln_offered.min(IDLE_LOAD.ln()))
        };
        Ok((ln_set, self.traffic.iter().zip(ln_loads).map(ln_mean).collect()))
    }

    /// The log second moment of sampling at these loads, and the loads towards which it falls.
    fn second_moment(&self, ln_loads: &[f64]) -> Result<(f64, Vec<f64>)> {
        let mirrored: Vec<f64> =
            self.traffic.iter().zip(ln_loads).map(|(pair, ln)| 2.0 * pair.1 - ln).collect();
        let (ln_set, ln_means) = self.set(&mirrored)?;
        Ok((ln_set + ln_loads.iter().map(|ln| ln.exp()).sum::<f64>(), ln_means))
    }

    /// Starts from the mean mix in the blocking set, and descends the convex second moment.
    fn optimum(&self) -> Result<Option<Optimum>> {
        let (ln_set, mut ln_loads) =
            self.set(&self.traffic.iter().map(|pair| pair.1).collect::<Vec<_>>())?;
        if ln_set == f64::NEG_INFINITY {
            return Ok(None);
        }
        let (mut ln_moment, mut towards) = self.second_moment(&ln_loads)?;
        let mut stride = 0.5;
        for _ in 0..40 {
            let slope: f64 = ln_loads
                .iter()
                .zip(&towards)
                .map(|(ln, to)| (to.exp() - ln.exp()) * (to - ln))
                .sum();
            if slope * stride < 0.03 {
                break;
            }
            let trial: Vec<f64> =
                ln_loads.iter().zip(&towards).map(|(ln, to)| ln + stride * (to - ln)).collect();
            match self.second_moment(&trial)? {
                (lower, next) if lower < ln_moment => {
                    (ln_loads, ln_moment, towards) = (trial, lower, next)
                }
                _ => stride /= 2.0,
            }
        }
        let ln_weights = self.ln_weights(&ln_loads)?;
        let ln_total = ln_sum(ln_weights.iter().copied());
        let moment = |power: i32| -> f64 {
            let below = |(units, ln): (usize, &f64)| {
                (self.edge as f64 - units as f64).powi(power) * (ln - ln_total).exp()
            };
            ln_weights.iter().enumerate().map(below).sum()
        };
        let gap = moment(1) / (moment(2) - moment(1).powi(2)).max(1e-9).sqrt();
        let rarity = (ln_moment - 2.0 * ln_set).min(60.0).exp();
        Ok(Some(Optimum { ln_loads, edge: self.edge as f64, rarity, gap }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_that_only_narrower_calls_fill_gets_them() {
        let (traffic, stop) = ([(5, -9.0), (7, -9.0)], Stop::default());
        let full = optimum(&traffic, 10, 1, &stop).unwrap().unwrap();
        assert!((full.ln_loads[0].exp() - 2.0).abs() < 1e-6 && full.ln_loads[1] <= -9.0);
        assert!(optimum(&traffic, 11, 1, &stop).unwrap().is_none());
    }
}
