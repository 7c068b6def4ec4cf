//! The reduced-load approximation: each link sees Poisson traffic, thinned by the others.
//!
//! With one rate this is the Erlang fixed point, and with many the knapsack approximation. Links
//! are updated one at a time, which with one rate descends a convex function.

use std::sync::Arc;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::anderson::Anderson;
use super::estimator::counted;
use super::link::odds;
use super::reduction::gcd;
use crate::logs::ln_add;
use crate::model::User;
use crate::random::Stream;
use crate::run::{Estimator, Figure, Figures, Findings, Measure, Need, Setup, Stop};
use crate::stats::{Doubt, Estimate, Reason};
use crate::{Error, ProductForm, Result};

/// A link that thins by `exp(-this)` passes nothing that a float can hold.
const MOST_THINNING: f64 = 800.0;
/// Nominal seconds after which an iteration that is past `FAIR_CHANCE` sweeps is given up.
const MOST_SECONDS: f64 = 20.0;
const FAIR_CHANCE: u32 = 200;

/// The earlier sweeps that the acceleration draws on.
const DEPTH: usize = 8;

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// The most that a sweep may still change the log of a link's admission probability.
    pub tolerance: f64,
    pub max_iterations: u32,
}

impl Default for Options {
    fn default() -> Self {
        Self { tolerance: 1e-11, max_iterations: 10_000 }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct FixedPoint {
    /// Per class.
    pub ln_blocking: Vec<f64>,
    /// Per hop, the log probability that the link lacks room for the class.
    pub ln_refusal: Vec<f64>,
    pub converged: bool,
    pub iterations: u32,
    pub residual: f64,
}

/// A link in lowest terms. Each of its distinct widths has a slot among the unknowns.
struct Link {
    capacity: u32,
    first_slot: usize,
    widths: Vec<u32>,
    /// Each class that can fit, and the index of its width.
    users: Vec<(usize, usize)>,
}

struct Equations<'a> {
    network: &'a ProductForm,
    links: Vec<Link>,
    /// Per hop; `None` for a class that never fits.
    slots: Vec<Option<usize>>,
    /// Per slot, from the latest sweep.
    ln_refused: Vec<f64>,
    sweep_seconds: f64,
}

impl<'a> Equations<'a> {
    fn new(network: &'a ProductForm) -> Self {
        let fits: Vec<bool> = (0..network.classes()).map(|k| network.most_calls(k) > 0).collect();
        let (mut slots, mut count) = (vec![None; network.hops().len()], 0);
        let (mut links, mut terms) = (Vec::new(), 5.0 * slots.len() as f64);
        for link in 0..network.links() {
            let users = network.users(link).iter().filter(|user| fits[user.class]);
            let factor = users.clone().fold(0, |g, user| gcd(user.units.into(), g)) as u32;
            let Some(capacity) = network.capacities()[link].checked_div(factor) else { continue };
            let widths =
                users.clone().map(|user| user.units / factor).sorted().dedup().collect_vec();
            let place = |user: &User| {
                let index = widths.partition_point(|&width| width < user.units / factor);
                slots[user.hop] = Some(count + index);
                (user.class, index)
            };
            let users = users.map(place).collect();
            let (size, rates) = (f64::from(capacity), widths.len());
            terms += 50.0 + if rates == 1 { 9.0 * size.sqrt() } else { size * (rates + 4) as f64 };
            links.push(Link { capacity, first_slot: count, widths, users });
            count += rates;
        }
        Self { network, links, slots, ln_refused: vec![0.0; count], sweep_seconds: 2e-9 * terms }
    }

    fn slots_of(&self, class: usize) -> impl Iterator<Item = usize> {
        self.slots[self.network.hop_range(class)].iter().flatten().copied()
    }

    /// Updates each slot's `thinning`, minus the log of its admission probability, link by link.
    fn sweep(&mut self, thinning: &mut [f64], stop: &Stop) -> Result<()> {
        let on_route = |class| self.slots_of(class).map(|slot| thinning[slot]).sum();
        let mut totals: Vec<f64> = (0..self.network.classes()).map(on_route).collect();
        let mut offered = Vec::new();
        for link in &self.links {
            stop.check()?;
            let thinning = &mut thinning[link.first_slot..];
            offered.clear();
            offered.extend(link.widths.iter().map(|&width| (0.0, width)));
            for &(class, index) in &link.users {
                totals[class] = (totals[class] - thinning[index]).max(0.0);
                offered[index].0 += self.network.loads()[class] * (-totals[class]).exp();
            }
            for (index, odds) in odds(link.capacity, &offered, stop)?.into_iter().enumerate() {
                thinning[index] = (-odds.ln_admitted).min(MOST_THINNING);
                self.ln_refused[link.first_slot + index] = odds.ln_refused;
            }
            link.users.iter().for_each(|&(class, index)| totals[class] += thinning[index]);
        }
        Ok(())
    }

    /// Summed over the first link that refuses, so that nothing is taken from 1.
    fn ln_blocking(&self, class: usize, thinning: &[f64]) -> f64 {
        let add = |(ln_sum, before): (f64, f64), slot: usize| {
            (ln_add(ln_sum, self.ln_refused[slot] - before), before + thinning[slot])
        };
        match self.network.most_calls(class) {
            0 => 0.0,
            _ => self.slots_of(class).fold((f64::NEG_INFINITY, 0.0), add).0.min(0.0),
        }
    }
}

pub struct ReducedLoad {
    network: Arc<ProductForm>,
    options: Options,
    found: Option<FixedPoint>,
}

impl ReducedLoad {
    pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<Self> {
        if !(options.tolerance > 0.0 && options.tolerance < 1.0) {
            let message = format!("tolerance must be between 0 and 1, not {}", options.tolerance);
            return Err(Error::Input(message.into()));
        }
        if options.max_iterations == 0 {
            return Err(Error::Input("max_iterations must be at least 1".into()));
        }
        Ok(Self { network: setup.network.clone(), options, found: None })
    }
}

impl Estimator for ReducedLoad {
    type Task = ();
    type Tally = FixedPoint;

    fn plan(&mut self, _: &Need) -> Result<Vec<()>> {
        Ok(vec![(); usize::from(self.found.is_none())])
    }

    fn run(&self, (): &(), _: Stream, stop: &Stop) -> Result<FixedPoint> {
        let Self { network, options, .. } = self;
        let mut equations = Equations::new(network);
        let affordable = ((MOST_SECONDS / equations.sweep_seconds) as u32).max(FAIR_CHANCE);
        let mut point = vec![0.0; equations.ln_refused.len()];
        let (mut anderson, mut iterations) = (Anderson::new(DEPTH), 0);
        loop {
            let mut image = point.clone();
            equations.sweep(&mut image, stop)?;
            iterations += 1;
            let changes =
                point.iter().zip(&image).map(|(old, new)| (new - old).abs() / new.max(1.0));
            let residual = changes.fold(0.0, f64::max);
            // The first sweep starts from no thinning at all, so a small change proves nothing.
            let converged = residual <= options.tolerance && iterations > 1;
            if converged || iterations >= options.max_iterations.min(affordable) {
                let refusal = |slot: &Option<usize>| slot.map_or(0.0, |s| equations.ln_refused[s]);
                let blocking = |class| equations.ln_blocking(class, &image);
                return Ok(FixedPoint {
                    ln_blocking: (0..network.classes()).map(blocking).collect(),
                    ln_refusal: equations.slots.iter().map(refusal).collect(),
                    converged,
                    iterations,
                    residual,
                });
            }
            point = anderson.next(point, &image);
            point.iter_mut().for_each(|thinning| *thinning = thinning.clamp(0.0, MOST_THINNING));
        }
    }

    fn merge(&mut self, (): &(), found: FixedPoint) {
        self.found = Some(found);
    }

    fn finish(&self) -> Findings {
        let Some(found) = &self.found else {
            let explanation = "The fixed point was not sought, or the search was stopped.".into();
            return Findings { explanation, ..Findings::default() };
        };
        let (outcome, reason) = if found.converged {
            ("converged", Reason::Approximation)
        } else {
            ("did not converge", Reason::NoFixedPoint)
        };
        let doubt = Some(Doubt::permanent(reason));
        let estimate = |&ln_value: &f64| Estimate { ln_value, doubt, ..Estimate::UNKNOWN };
        Findings {
            blocking: found.ln_blocking.iter().map(estimate).collect(),
            figures: Figures::default().with(Figure::LN_REFUSAL, found.ln_refusal.clone()),
            explanation: format!(
                "An approximation that treats the links as independent; it {outcome} in {}.",
                counted(found.iterations as usize, "iteration", "iterations")
            ),
            measures: vec![
                ("fixed_point_converged", Measure::Single(found.converged.into())),
                ("iterations", Measure::Single(found.iterations.into())),
                ("residual", Measure::Single(found.residual)),
            ],
            ..Findings::default()
        }
    }
}
