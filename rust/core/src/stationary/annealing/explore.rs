//! The schedules for a link's blocking sets: one for them all where raising the link's loads is
//! enough, and otherwise one for each stratum of each set.

use serde::{Deserialize, Serialize};

use super::particles::Particles;
use super::pilot::{Pilots, TYPICAL};
use super::schedule::{Context, Schedule, Target};
use super::strata::{Part, Relaxation};
use crate::lanes::LANES;
use crate::logs::ln_add;
use crate::{ProductForm, Result};

/// The updates that a stratum's calls are meant to last: usually, where that proves too slow, and
/// where it takes so much easing of other links that the stratum is seldom hit.
const TURNOVERS: [f64; 3] = [4.0, 1.0, 14.0];
/// The most strata that are cut in two for one set.
const MOST_CUTS: usize = 200;
/// A cut pays if it leaves this share of the bound: for a stratum that the pilot hit, and did not.
const WORTH_CUTTING: (f64, f64) = (0.6, 1.2);
/// Nominal seconds to choose a cut, for each hop of the classes on the link.
const CUTTING_SECONDS: f64 = 20e-6;

#[derive(Debug, Serialize, Deserialize)]
pub struct Exploration {
    pub link: usize,
    pub schedules: Vec<Schedule>,
    /// Blocking sets with states that no schedule can be trusted to find.
    pub unreached: Vec<usize>,
    pub seconds: f64,
}

/// Whether any mix of calls leaves the link less than `width` spare, with no class past the
/// most that its own route admits.
fn can_fill(network: &ProductForm, link: usize, width: u32) -> bool {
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

fn only_target(schedule: &Schedule) -> Target {
    schedule.stages[0].targets[0]
}

/// Schedules for strata that make up the set, or `None` if some stratum has none. The stratum of
/// the largest bound goes first, since what it holds may show that the others need no more care.
fn stratify(pilots: &mut Pilots, set: usize) -> Result<Option<Vec<Schedule>>> {
    let (network, spare) = (&pilots.particles.model.network, &pilots.particles.chains.spare);
    let passing = |class: usize, links: &[usize]| {
        let others = network.route(class).iter().filter(|h| links.binary_search(&h.link).is_err());
        let fits = |&lane: &usize| others.clone().all(|h| spare[h.link].0[lane] >= h.units as i32);
        (1 + (0..LANES).filter(fits).count()) as f64 / (1 + LANES) as f64
    };
    let relaxation = Relaxation::new(network, &pilots.context.sets[set], passing);
    let hops: usize = network.users(pilots.link).iter().map(|u| network.route(u.class).len()).sum();
    let mut open: Vec<Part> = relaxation.whole().into_iter().collect();
    let (mut schedules, mut ln_found, mut cuts) = (Vec::new(), f64::NEG_INFINITY, 0);
    while let Some(part) = open.pop() {
        let pilot = |pilots: &mut Pilots, turnover| {
            pilots.towards(set, &relaxation.proposal(&part, turnover))
        };
        let mut schedule = pilot(pilots, TURNOVERS[0])?;
        if schedule.is_none() {
            schedule = pilot(pilots, TURNOVERS[1])?;
        }
        let target = schedule.as_ref().map(only_target);
        let is_good_enough = target.is_some_and(|own| {
            own.share >= TYPICAL || own.ln_bound + (10.0 * TYPICAL).ln() < ln_found
        });
        if !is_good_enough && cuts < MOST_CUTS {
            pilots.seconds += hops as f64 * CUTTING_SECONDS;
            let is_hit = target.is_some_and(|own| own.share > 0.0);
            let left = if is_hit { WORTH_CUTTING.0 } else { WORTH_CUTTING.1 };
            let ln_worth =
                if target.is_some() { part.priced.ln_bound + left.ln() } else { f64::MAX };
            if let Some((halves, _)) = relaxation.split(&part).filter(|split| split.1 < ln_worth) {
                open.extend(halves);
                open.sort_by(|a, b| a.priced.ln_bound.total_cmp(&b.priced.ln_bound));
                cuts += 1;
                continue;
            }
        }
        let Some(mut schedule) = schedule else { return Ok(None) };
        if !is_good_enough && let Some(slower) = pilot(pilots, TURNOVERS[2])? {
            // A run's passes are set by its variance, so the shorter run is the cheaper.
            let is_hit = only_target(&slower).share > 0.0;
            if is_hit && slower.passes() < schedule.passes() {
                schedule = slower;
            }
        }
        let target = only_target(&schedule);
        ln_found = ln_add(ln_found, target.ln_bound + target.share.ln());
        schedules.push(schedule);
    }
    Ok(Some(schedules))
}

pub fn explore(context: &Context, particles: &mut Particles, link: usize) -> Result<Exploration> {
    let network = &particles.model.network;
    let is_needed = |&set: &usize| {
        !context.classes[set].is_empty() && can_fill(network, link, context.sets[set].width)
    };
    let sets: Vec<usize> = context.sets.on_link(link).rev().filter(is_needed).collect();
    let mut pilots = Pilots::new(context, particles, link);
    let mut schedules = Vec::from_iter(pilots.raise(&sets)?);
    let (reached, mut unreached) =
        (schedules.iter().flat_map(Schedule::targets).count(), Vec::new());
    for &set in &sets[reached..] {
        match stratify(&mut pilots, set)? {
            Some(strata) => schedules.extend(strata),
            None => unreached.push(set),
        }
    }
    Ok(Exploration { link, schedules, unreached, seconds: pilots.seconds })
}
