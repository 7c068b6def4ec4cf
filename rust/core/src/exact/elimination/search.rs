//! The search for a cheap order of elimination.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::plan::Plan;
use super::planner::{Candidate, Planner};
use crate::exact::cost::Cost;
use crate::exact::reduction::subnetwork;
use crate::random::Stream;
use crate::run::Stop;
use crate::{ProductForm, Result};

const MOST_TRIES: u64 = 60;
/// Further orders are tried while planning has taken less than this share of the best plan's time.
const SHARE_OF_BEST: f64 = 0.1;
/// With no plan yet, this share of the limit, but no more than so many nominal seconds.
const HOPELESS: (f64, f64) = (0.005, 0.05);
/// Nominal seconds that one order may take to plan: in all, per variable, and whatever the limit.
const PATIENCE: (f64, f64, f64) = (0.5, 3e-4, 1e-3);
/// Classes in the first neighbourhood that is tried before the whole of a large network.
const FIRST_NEIGHBOURHOOD: usize = 48;

/// How the next variable is picked.
#[derive(Clone, Copy, PartialEq)]
enum Rule {
    /// The sum with the fewest terms: best for trees.
    Cheapest,
    /// By distance from one end of the network, and then by size: best for strips.
    Wave,
    /// The smallest table, among the variables of the last one.
    Sweep,
    /// The table that is smallest beside those that it replaces.
    LeastGrowth,
    /// As the classes were given, which often follows the geometry.
    AsGiven,
}

impl Rule {
    const ALL: [Self; 5] =
        [Self::Cheapest, Self::Wave, Self::Sweep, Self::LeastGrowth, Self::AsGiven];

    fn score(self, variable: usize, depth: u32, candidate: &Candidate, shake: f64) -> f64 {
        match self {
            Self::Cheapest => candidate.terms * shake,
            Self::Wave => f64::from(depth) + (candidate.entries * shake).ln() / 8.0,
            Self::Sweep => candidate.entries * shake,
            Self::LeastGrowth => shake * candidate.entries / candidate.entries_used_up.max(1.0),
            Self::AsGiven => variable as f64,
        }
    }
}

/// Completes a plan, or leaves off once its cost passes the `limit`.
fn complete(
    planner: &mut Planner,
    mut changed: Vec<usize>,
    attempt: u64,
    limit: Cost,
    stop: &Stop,
) -> Result<()> {
    // Once every rule has had its turn, the first four go on with shaken scores.
    let is_shaken = attempt >= Rule::ALL.len() as u64;
    let rule = Rule::ALL[(if is_shaken { attempt % 4 } else { attempt }) as usize];
    let mut stream = Stream::new(0, attempt);
    // Scores are never negative, so their bits sort as they do.
    let (mut heap, mut scores) = (BinaryHeap::new(), Vec::new());
    let patience = PATIENCE.0 + PATIENCE.1 * changed.len() as f64;
    let patience = patience.min(limit.seconds.max(PATIENCE.2));
    while planner.cost.is_within(limit) {
        scores.resize(planner.plan.most.len(), 0);
        for &variable in &changed {
            stop.check()?;
            let shake = if is_shaken { (2.0 * stream.uniform()).exp() } else { 1.0 };
            let candidate =
                if planner.is_hub(variable) { None } else { planner.candidate(variable) };
            let score =
                candidate.map(|c| rule.score(variable, planner.depths[variable], &c, shake));
            scores[variable] = score.unwrap_or(f64::INFINITY).to_bits();
            heap.push(Reverse((scores[variable], variable)));
            if planner.effort > patience {
                planner.cost.seconds = f64::INFINITY;
                return Ok(());
            }
        }
        let nearby = changed.iter().copied().filter(|&variable| !planner.is_hub(variable));
        let nearby = nearby.min_by_key(|&variable| scores[variable]);
        let mut anywhere = std::iter::from_fn(|| heap.pop())
            .filter(|&Reverse((score, v))| planner.is_left(v) && scores[v] == score);
        let next = nearby.filter(|_| rule == Rule::Sweep).or_else(|| Some(anywhere.next()?.0.1));
        let Some(variable) = next else { break };
        changed = planner.sum_out(variable);
        changed = planner.merge(changed, stop)?;
    }
    Ok(())
}

/// The best of several orders, or the first within the limit if any will do.
fn search(
    network: &ProductForm,
    is_wide: bool,
    limit: Cost,
    any: bool,
    stop: &Stop,
) -> Result<Planner> {
    let mut start = Planner::new(network, &depths(network), is_wide, stop)?;
    let variables = start.merge((0..start.plan.most.len()).collect(), stop)?;
    let mut best = start.clone();
    complete(&mut best, variables.clone(), 0, limit, stop)?;
    let mut effort = best.effort;
    for attempt in 1..MOST_TRIES.min((variables.len() as u64).saturating_pow(2)) {
        let is_found = best.cost.is_within(limit);
        let (bound, allowed) = if is_found {
            (Cost { seconds: best.cost.seconds, ..limit }, SHARE_OF_BEST * best.cost.seconds)
        } else {
            (limit, (HOPELESS.0 * limit.seconds).min(HOPELESS.1))
        };
        if (effort > allowed && (is_found || attempt > 1)) || (any && is_found) {
            break;
        }
        let mut other = start.clone();
        complete(&mut other, variables.clone(), attempt, bound, stop)?;
        effort += other.effort;
        if other.cost.is_within(bound) {
            best = other;
        }
    }
    Ok(best)
}

/// At most `size` classes by their distance from `start`, and the links that they use, each with
/// its own distance.
fn explore(network: &ProductForm, start: usize, size: usize) -> (Vec<usize>, Vec<(usize, u32)>) {
    let (mut classes, mut links, mut next) = (vec![start], Vec::new(), 0);
    let (mut distances, mut is_seen) =
        (vec![None; network.classes()], vec![false; network.links()]);
    distances[start] = Some(0);
    while let Some(&class) = classes.get(next) {
        let distance = distances[class].unwrap_or(0);
        for hop in network.route(class) {
            if !std::mem::replace(&mut is_seen[hop.link], true) {
                links.push((hop.link, distance));
                for user in network.users(hop.link) {
                    if classes.len() < size && distances[user.class].is_none() {
                        distances[user.class] = Some(distance + 1);
                        classes.push(user.class);
                    }
                }
            }
        }
        next += 1;
    }
    (classes, links)
}

/// Each link's distance from one end of the network.
fn depths(network: &ProductForm) -> Vec<u32> {
    let end = explore(network, 0, usize::MAX).0.pop().unwrap_or(0);
    let mut depths = vec![0; network.links()];
    for (link, depth) in explore(network, end, usize::MAX).1 {
        depths[link] = depth;
    }
    depths
}

/// The network of the `size` classes that are nearest to the one with the longest route.
fn neighbourhood(network: &ProductForm, size: usize) -> Result<ProductForm> {
    let centre = (0..network.classes()).max_by_key(|&class| network.route(class).len());
    let (classes, links) = explore(network, centre.unwrap_or(0), size);
    let links: Vec<usize> = links.into_iter().map(|(link, _)| link).collect();
    subnetwork(network, &links, &classes)
}

/// A plan within the limit for a connected network, and its cost. With no plan,
/// the cost is that at which the search left off.
pub fn find_plan(
    network: &ProductForm,
    is_wide: bool,
    limit: Cost,
    stop: &Stop,
) -> Result<(Option<Plan>, Cost)> {
    // A piece is no harder than the whole, and shows far sooner that a mesh is out of reach.
    let mut size = FIRST_NEIGHBOURHOOD;
    while 4 * size <= network.classes() && size < 1000 {
        let cost = search(&neighbourhood(network, size)?, is_wide, limit, true, stop)?.cost;
        if !cost.is_within(limit) {
            return Ok((None, cost));
        }
        size *= 3;
    }
    let Planner { mut plan, cost, .. } = search(network, is_wide, limit, false, stop)?;
    if !cost.is_within(limit) {
        return Ok((None, cost));
    }
    plan.open_channels();
    Ok((Some(plan), cost))
}
