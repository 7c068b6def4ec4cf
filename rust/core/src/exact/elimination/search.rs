//! The search for a cheap order of elimination.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Plan;
use super::planner::{Candidate, Planner};
use crate::exact::Cost;
use crate::network::Hop;
use crate::random::Stream;
use crate::run::Stop;
use crate::{Network, Result};

const MOST_TRIES: u64 = 60;
/// Further orders are tried while planning has taken less than this share of the best plan's time.
const SHARE_OF_BEST: f64 = 0.1;
/// With no plan yet, this share of the limit, but no more than so many nominal seconds.
const HOPELESS: (f64, f64) = (0.01, 0.1);
/// Classes in the first neighbourhood that is tried before the whole of a large network.
const FIRST_NEIGHBOURHOOD: usize = 48;

/// How the next variable is picked.
#[derive(Clone, Copy, PartialEq)]
enum Rule {
    /// The sum with the fewest terms: best for trees.
    Cheapest,
    /// The smallest table, among the variables of the last one: best for strips.
    Sweep,
    /// The table that is smallest beside those that it replaces.
    LeastGrowth,
    /// As the classes were given, which often follows the geometry.
    AsGiven,
}

impl Rule {
    const ALL: [Self; 4] = [Self::Cheapest, Self::Sweep, Self::LeastGrowth, Self::AsGiven];

    fn score(self, variable: usize, candidate: &Candidate) -> f64 {
        match self {
            Self::Cheapest => candidate.terms,
            Self::Sweep => candidate.entries,
            Self::LeastGrowth => candidate.entries / candidate.entries_used_up.max(1.0),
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
    // Once every rule has had its turn, the first three go on with shaken scores.
    let is_shaken = attempt >= Rule::ALL.len() as u64;
    let rule = Rule::ALL[(if is_shaken { attempt % 3 } else { attempt }) as usize];
    let mut stream = Stream::new(0, attempt);
    // Scores are never negative, so their bits sort as they do.
    let (mut heap, mut scores) = (BinaryHeap::new(), Vec::new());
    while planner.cost.is_within(limit) {
        scores.resize(planner.plan.most.len(), 0);
        for &variable in &changed {
            stop.check()?;
            let shake = if is_shaken { (2.0 * stream.uniform()).exp() } else { 1.0 };
            let score = rule.score(variable, &planner.candidate(variable)) * shake;
            scores[variable] = score.to_bits();
            heap.push(Reverse((scores[variable], variable)));
            if planner.effort > limit.seconds {
                planner.cost.seconds += planner.effort;
                return Ok(());
            }
        }
        let nearby = changed.iter().copied().min_by_key(|&variable| scores[variable]);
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
    network: &Network,
    is_wide: bool,
    limit: Cost,
    any: bool,
    stop: &Stop,
) -> Result<Planner> {
    let mut start = Planner::new(network, is_wide, stop)?;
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
        if effort > allowed || (any && is_found) {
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

/// The network of about `size` classes that are nearest to the one with the longest route.
fn neighbourhood(network: &Network, size: usize) -> Result<Network> {
    let centre = (0..network.classes()).max_by_key(|&class| network.route(class).len());
    let (mut classes, mut links) = (Vec::from_iter(centre), Vec::new());
    let (mut is_in, mut place) = (vec![false; network.classes()], vec![None; network.links()]);
    classes.iter().for_each(|&class| is_in[class] = true);
    let mut next = 0;
    while let Some(&class) = classes.get(next) {
        for hop in network.route(class) {
            if place[hop.link].is_none() {
                place[hop.link] = Some(links.len());
                links.push(hop.link);
                for user in network.users(hop.link) {
                    if classes.len() < size && !std::mem::replace(&mut is_in[user.class], true) {
                        classes.push(user.class);
                    }
                }
            }
        }
        next += 1;
    }
    let renumber = |hop: &Hop| Some(Hop { link: place[hop.link]?, ..*hop });
    Network::new(
        links.iter().map(|&link| network.capacities()[link]).collect(),
        classes.iter().map(|&class| network.loads()[class]).collect(),
        classes.iter().map(|&class| network.route(class).iter().filter_map(renumber)),
    )
}

/// A plan within the limit for a connected network of several links, and its cost. With no plan,
/// the cost is that at which the search left off.
pub fn find_plan(
    network: &Network,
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
