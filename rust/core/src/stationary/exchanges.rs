//! Exchange moves, which trade some classes' calls for others' on links that are always full.
//!
//! Updated alone, a class of load `a` and blocking `B` takes about `a B^2` sweeps to forget its
//! calls, since it must give one up before another class can have the room. An exchange does both
//! at once, by Metropolis's rule. There are two kinds:
//!
//! - A step along a direction that leaves the full links as full as they were. The directions come
//!   from integer elimination, as in the simplex method, with the most numerous classes as pivots.
//! - A step of one class, after which its main rivals are drawn afresh into the room that is left
//!   (Rosenbluth's regrowth). This finds other packings of unlike widths.
//!
//! The most likely state only guides the choice of moves: every one of them keeps the exact law.

use std::collections::HashMap;
use std::sync::Arc;

use super::modes::Centre;
use super::table::top;
use crate::lanes::Lookup;
use crate::model::CountLaw;
use crate::run::Stop;
use crate::{ProductForm, Result};

/// Exchanges are made if some class would take the first number of sweeps to forget its calls,
/// and then for every class that would take the second.
const SLOW: (f64, f64) = (30.0, 4.0);
/// A link that holds this many of its widest calls behaves much as if calls were a fluid.
const MANY_CALLS: u32 = 16;
/// The most classes and links in one direction.
const LONGEST: usize = 96;
/// The most directions by which others are shortened, which keeps the work linear.
const MOST_SOFTER: usize = 2048;
/// The most times that an exchange is repeated in one sweep.
const MOST_REPEATS: usize = 16;
/// A class with fewer calls than this on average is usually absent.
const SELDOM: f64 = 0.2;
/// The usual step reaches this many deviations, near which a random walk mixes fastest.
const DEVIATIONS: f64 = 3.0;

/// A class's part in a step.
#[derive(Debug)]
pub struct Shift {
    pub class: usize,
    pub calls: i32,
    pub top: i32,
    /// By calls, the log weight less a line, so that single precision is enough.
    pub ln_weights: Arc<Lookup>,
}

#[derive(Debug)]
pub struct Exchange {
    /// The least numerous class first.
    pub shifts: Vec<Shift>,
    /// Whether that class is usually absent, so that most steps can be refused by it alone.
    pub is_screened: bool,
    /// The units that one step takes, on each link where it takes any.
    pub units: Vec<(usize, i32)>,
    /// What the shifts' lines add to the log weight in one step.
    pub slope: f32,
    /// The most steps in a usual proposal, and the log of the most that could ever fit.
    pub radius: f32,
    pub ln_span: f32,
    /// The classes that are drawn afresh after the step.
    pub rivals: Vec<usize>,
}

/// A network's exchanges. Every list is empty unless it is heavily overloaded.
#[derive(Debug, Default)]
pub struct Exchanges {
    pub all: Vec<Exchange>,
    /// The numbers of those that follow each sweep.
    pub after_sweep: Vec<u32>,
    /// By class, the number of its own step, if its calls are like a fluid. Annealing needs one even
    /// for a light class, whose load it may raise.
    pub steps: Vec<Option<u32>>,
    /// By class, whether its calls can leave by a step: its own, or that of a class which usually
    /// has calls and so can take their room.
    is_traded: Vec<bool>,
    /// By class, whether it has a step and would be slow without it.
    is_stuck: Vec<bool>,
    /// By class, its calls in the most likely state, and its [`start_limits`].
    pub usual_calls: Vec<f64>,
    pub start_limits: Vec<f64>,
}

impl Exchanges {
    pub fn is_stuck(&self, class: usize) -> bool {
        self.is_stuck[class]
    }

    pub fn trades(&self, class: usize) -> bool {
        self.is_traded.get(class) == Some(&true)
    }

    pub fn step(&self, class: usize) -> Option<&Exchange> {
        Some(&self.all[(*self.steps.get(class)?)? as usize])
    }
}

/// Changes in the calls of classes, and then in the units on links, which are numbered after the
/// classes. Ascending, with no zeros.
type Direction = Vec<(usize, i64)>;

fn entry(direction: &Direction, index: usize) -> i64 {
    direction.binary_search_by_key(&index, |entry| entry.0).map_or(0, |at| direction[at].1)
}

fn minus(direction: &Direction, times: i64, other: &Direction) -> Direction {
    let mut all = direction.clone();
    all.extend(other.iter().map(|&(index, change)| (index, -times * change)));
    all.sort_by_key(|entry| entry.0);
    let sums = all.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, run.iter().map(|e| e.1).sum()));
    sums.filter(|entry| entry.1 != 0).collect()
}

/// The reciprocal of the variance along a direction, from those of the calls and spare units.
fn stiffness(direction: &Direction, precisions: &[f64]) -> f64 {
    direction.iter().map(|&(index, change)| (change as f64).powi(2) * precisions[index]).sum()
}

fn is_manageable(direction: &Direction) -> bool {
    direction.len() <= LONGEST && direction.iter().all(|entry| entry.1.abs() < 1 << 24)
}

fn alone(network: &ProductForm, class: usize) -> Direction {
    let hops =
        network.route(class).iter().map(|hop| (network.classes() + hop.link, hop.units.into()));
    [(class, 1)].into_iter().chain(hops).collect()
}

/// A direction for each class, and the precisions of all calls and spare units.
fn eliminate(
    network: &ProductForm,
    centre: &Centre,
    stop: &Stop,
) -> Result<(Vec<Direction>, Vec<f64>)> {
    let classes = network.classes();
    let mut directions: Vec<Direction> = (0..classes).map(|class| alone(network, class)).collect();
    let mut precisions: Vec<f64> = centre.calls.iter().map(|x| x.max(1e-30).recip()).collect();
    precisions.resize(classes + network.links(), 0.0);
    let carried =
        |link| network.users(link).iter().map(|u| u.class).filter(|&k| network.is_carried(k));
    let mut crossing: Vec<Vec<usize>> =
        (0..network.links()).map(|l| carried(l).collect()).collect();
    let mut prices = centre.prices(network);
    prices.sort_by(|a, b| b.price.total_cmp(&a.price));
    for price in prices {
        stop.check()?;
        // A link's spare units are about geometric, with the ratio `exp(-price)`.
        let (index, precision) = (classes + price.link, (2.0 * (price.price / 2.0).sinh()).powi(2));
        let mut open = std::mem::take(&mut crossing[price.link]);
        open.sort_unstable();
        open.dedup();
        // Euclid's algorithm on the units taken here, always with the softest pivot.
        let mut previous = i64::MAX;
        loop {
            let sized = open.iter().map(|&number| (number, entry(&directions[number], index)));
            let pivots = sized.filter(|&(_, units)| units != 0 && units.abs() < previous);
            let costed =
                pivots.map(|(n, units)| (stiffness(&directions[n], &precisions), n, units));
            let useful =
                costed.filter(|&(cost, _, units)| cost < precision * (units as f64).powi(2));
            let Some((_, chosen, units)) = useful.min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
            let pivot = directions[chosen].clone();
            for &number in open.iter().filter(|&&number| number != chosen) {
                let times = (entry(&directions[number], index) as f64 / units as f64).round();
                let reduced = minus(&directions[number], times as i64, &pivot);
                if is_manageable(&reduced) {
                    let links = pivot.iter().filter_map(|entry| entry.0.checked_sub(classes));
                    links.for_each(|link| crossing[link].push(number));
                    directions[number] = reduced;
                }
            }
            previous = units.abs();
        }
        precisions[index] = precision;
    }
    Ok((directions, precisions))
}

/// Takes from each of these classes' directions whichever softer one softens it most, while any
/// does (Lagrange's reduction, pair by pair). Elimination leaves long detours through its pivots,
/// which are slow to weigh and seldom accepted. Only directions that sweeps use are taken from
/// others, so those span the same lattice afterwards.
fn shorten(
    directions: &mut [Direction],
    precisions: &[f64],
    mut classes: Vec<usize>,
    is_swept: impl Fn(usize) -> bool,
    stop: &Stop,
) -> Result<()> {
    let own = |class: usize| stiffness(&directions[class], precisions);
    classes.sort_by(|&a, &b| own(a).total_cmp(&own(b)));
    // The softer directions with their stiffness, and by index those that change it.
    let mut softer: Vec<(usize, f64)> = Vec::new();
    let mut changing: Vec<Vec<(usize, f64)>> = vec![Vec::new(); precisions.len()];
    let mut products = Vec::new();
    for class in classes {
        stop.check()?;
        loop {
            products.clear();
            products.resize(softer.len(), 0.0);
            for &(index, change) in &directions[class] {
                for &(number, other) in &changing[index] {
                    products[number] += change as f64 * other * precisions[index];
                }
            }
            let gains = products.iter().zip(&softer).map(|(product, &(other, stiffness))| {
                (2.0 * product.abs() - 1.001 * stiffness, other, (product / stiffness).round())
            });
            let best = gains.filter(|gain| gain.0 > 0.0).max_by(|a, b| a.0.total_cmp(&b.0));
            let shorter = best.map(|(_, other, times)| {
                minus(&directions[class], times as i64, &directions[other])
            });
            let Some(shorter) = shorter.filter(is_manageable) else { break };
            directions[class] = shorter;
        }
        if is_swept(class) && softer.len() < MOST_SOFTER {
            let changes = directions[class].iter();
            changes.for_each(|&(index, by)| changing[index].push((softer.len(), by as f64)));
            softer.push((class, stiffness(&directions[class], precisions)));
        }
    }
    Ok(())
}

/// Whether some class would be slow even if each link turned away only its own excess.
fn may_be_slow(network: &ProductForm) -> bool {
    let excess = |link: usize| {
        let units =
            network.users(link).iter().map(|u| f64::from(u.units) * network.loads()[u.class]);
        (1.0 - f64::from(network.capacities()[link]) / units.sum::<f64>()).max(0.0)
    };
    let excess: Vec<f64> = (0..network.links()).map(excess).collect();
    (0..network.classes()).any(|class| {
        let blocking: f64 = network.route(class).iter().map(|hop| excess[hop.link]).sum();
        network.law(class).ln_rate.exp() * blocking.min(1.0).powi(2) > SLOW.0
    })
}

/// Per class, the most calls that a chain starts with: three deviations above the most likely
/// number, since far beyond that even exchanges may find no way back. Where only a few calls fit,
/// the most likely real numbers say little of the whole ones, and there is no such limit. Nor is
/// there for other sources than Poisson, for which they are only a guide.
fn start_limits(network: &ProductForm, centre: &Centre) -> Vec<f64> {
    let is_roomy = |link: usize| {
        network.users(link).iter().all(|user| MANY_CALLS * user.units <= network.capacities()[link])
    };
    let is_roomy: Vec<bool> = (0..network.links()).map(is_roomy).collect();
    let limit = |(class, calls): (usize, &f64)| match network
        .route(class)
        .iter()
        .all(|hop| is_roomy[hop.link] && network.is_poisson())
    {
        true => (calls + 3.0 * calls.sqrt()).floor(),
        false => f64::INFINITY,
    };
    centre.calls.iter().enumerate().map(limit).collect()
}

/// Exchanges come in the `order` in which the classes' calls lie in memory.
pub fn choose(network: &ProductForm, order: &[usize], stop: &Stop) -> Result<Exchanges> {
    if !may_be_slow(network) {
        return Ok(Default::default());
    }
    let (centre, classes, loads) =
        (Centre::new(network, stop)?, network.classes(), network.loads());
    let memory =
        |k: usize| network.law(k).ln_rate.exp() * (1.0 - centre.calls[k] / loads[k]).powi(2);
    let carried = order.iter().copied().filter(|&class| network.is_carried(class));
    let is_slow = |class: usize| memory(class) > SLOW.1;
    if !carried.clone().any(|class| memory(class) > SLOW.0) {
        return Ok(Default::default());
    }
    let (mut directions, precisions) = eliminate(network, &centre, stop)?;
    let limits = start_limits(network, &centre);
    // Stiffness tells which steps are accepted only where the most likely state is a good guide.
    let is_fluid = |k: usize| limits[k].is_finite();
    let fluid = carried.clone().filter(|&k| is_fluid(k) && directions[k] != alone(network, k));
    let fluid = fluid.collect();
    shorten(&mut directions, &precisions, fluid, is_slow, stop)?;

    let mut tables = HashMap::new();
    let mut exchange = |direction: &Direction, rivals: Vec<usize>| {
        let (own, links) = direction.split_at(direction.partition_point(|entry| entry.0 < classes));
        let (mut shifts, mut slope, mut span) = (Vec::new(), 0.0, u32::MAX);
        for &(class, calls) in own {
            let law = network.law(class);
            let top = top(network, class, law.ln_rate);
            let usual = (centre.calls[class] as u32).clamp(1, top);
            // The rate at which the weights are level there.
            let level =
                CountLaw { ln_rate: -CountLaw { ln_rate: 0.0, ..law }.ln_step(usual - 1), ..law };
            let ln_weights = tables.entry((level.key(), usual, top)).or_insert_with(|| {
                let ln_weights = level.ln_weights_about(usual, top).into_iter();
                Arc::new(Lookup::of_floats(ln_weights.map(|ln_weight| ln_weight as f32)))
            });
            slope += calls as f64 * (law.ln_rate - level.ln_rate);
            span = span.min(top / calls.unsigned_abs() as u32);
            let (calls, top, ln_weights) = (calls as i32, top as i32, ln_weights.clone());
            shifts.push(Shift { class, calls, top, ln_weights });
        }
        shifts.sort_by(|a, b| centre.calls[a.class].total_cmp(&centre.calls[b.class]));
        let felt = if rivals.is_empty() { direction } else { &own.to_vec() };
        let radius = (DEVIATIONS / stiffness(felt, &precisions).sqrt()).min(span.into());
        (span > 0).then(|| Exchange {
            is_screened: rivals.is_empty() && centre.calls[shifts[0].class] < SELDOM,
            shifts,
            units: links.iter().map(|&(index, units)| (index - classes, units as i32)).collect(),
            slope: slope as f32,
            radius: radius.max(1.0) as f32,
            ln_span: f64::from(span).ln_1p() as f32,
            rivals,
        })
    };

    // On each full link, the two classes that hold the most of it.
    let holders = |link: usize| {
        let is_full = precisions[classes + link] > 0.0;
        let users = network.users(link).iter().filter(|u| is_full && network.is_carried(u.class));
        let mut users: Vec<_> =
            users.map(|u| (f64::from(u.units) * centre.calls[u.class], *u)).collect();
        users.sort_by(|a, b| b.0.total_cmp(&a.0));
        users.into_iter().map(|pair| pair.1).take(2).collect::<Vec<_>>()
    };
    let holders: Vec<_> = (0..network.links()).map(holders).collect();
    let (mut all, mut after_sweep, mut common) = (Vec::new(), Vec::new(), Vec::new());
    let mut add = |direction: &Direction, rivals: Vec<usize>| {
        all.push(exchange(direction, rivals)?);
        Some(all.len() as u32 - 1)
    };
    let mut steps = vec![None; classes];
    for class in carried.filter(|&class| is_slow(class) || is_fluid(class)) {
        let own = alone(network, class);
        let step =
            if directions[class] != own { add(&directions[class], Vec::new()) } else { None };
        steps[class] = step.filter(|_| is_fluid(class));
        if !is_slow(class) {
            continue;
        }
        common.extend(step.filter(|_| centre.calls[class] >= SELDOM));
        after_sweep.extend(step);
        let rival = |link: usize| holders[link].iter().find(|user| user.class != class);
        let mut rivals: Vec<usize> =
            network.route(class).iter().filter_map(|hop| Some(rival(hop.link)?.class)).collect();
        rivals.sort_unstable();
        rivals.dedup();
        if !rivals.is_empty() && (!is_fluid(class) || directions[class] == own) {
            after_sweep.extend(add(&own, rivals));
        }
    }
    // Classes that usually have calls have the furthest to walk, so they get as much time again.
    for _ in 0..(after_sweep.len() / common.len().max(1)).min(MOST_REPEATS) {
        after_sweep.extend(&common);
    }
    let mut is_traded: Vec<bool> = steps.iter().map(Option::is_some).collect();
    let usual = steps.iter().zip(&centre.calls).filter(|pair| *pair.1 >= SELDOM);
    for shift in usual.filter_map(|pair| *pair.0).flat_map(|step| &all[step as usize].shifts) {
        is_traded[shift.class] |= is_fluid(shift.class);
    }
    let is_stuck = (0..classes).map(|k| steps[k].is_some() && memory(k) > SLOW.0).collect();
    Ok(Exchanges {
        all,
        after_sweep,
        steps,
        is_traded,
        is_stuck,
        usual_calls: centre.calls,
        start_limits: limits,
    })
}
