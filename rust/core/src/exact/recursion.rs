//! A few links, by the recursion over all their occupancies at once.
//!
//! States are made a row at a time, a row being every occupancy of the largest link. Only the
//! rows that a call can reach back to are kept.

use super::cost::{Answer, Cost};
use super::link::{occupancy_weights, units};
use super::mass::{Mass, Wide, accumulate, ln_share};
use super::pack::{add_scaled, sum};
use crate::model::sources::ln_weight;
use crate::run::Stop;
use crate::{ProductForm, Result};

/// Past this, even links of one unit have too many states.
const MOST_LINKS: usize = 40;

/// The links from the slowest axis to the one that makes up a row.
fn axes(network: &ProductForm) -> Vec<usize> {
    let mut links: Vec<usize> = (0..network.links()).collect();
    links.sort_by_key(|&link| network.capacities()[link]);
    let outer = links.len() - 1;
    links[..outer].reverse();
    links
}

fn widest(network: &ProductForm, link: usize) -> usize {
    network.users(link).iter().map(|user| user.units as usize).max().unwrap_or(0)
}

/// Whether the sum of all weights may overflow a plain float.
pub(super) fn may_overflow(network: &ProductForm) -> bool {
    let ln_largest = |(class, &load): (usize, &f64)| {
        ln_weight(load, network.most_calls(class).min(load as u32)) + load.ln_1p() / 2.0
    };
    network.loads().iter().enumerate().map(ln_largest).sum::<f64>() > 690.0
}

pub(super) fn cost(network: &ProductForm, is_wide: bool) -> Cost {
    // For finite sources the recursion would subtract, and lose all precision.
    if network.links() > MOST_LINKS || !network.is_poisson() {
        return Cost::ENDLESS;
    }
    let axes = axes(network);
    let size = |link: usize| f64::from(network.capacities()[link]) + 1.0;
    let states: f64 = axes.iter().map(|&link| size(link)).product();
    let (first, row) = (axes[0], size(axes[axes.len() - 1]));
    let (rows, classes) = (states / row, network.classes() as f64);
    let kept = states / size(first) * (widest(network, first) + 1) as f64;
    let terms = (states - row) * (network.users(first).len() + 3) as f64;
    let per_term = if is_wide { 2.0 } else { 0.45 };
    let nanoseconds = (terms + 4.0 * row * (classes + 4.0)) * per_term
        + rows * classes * (6.0 + axes.len() as f64);
    Cost { seconds: nanoseconds * 1e-9, bytes: (kept + 3.0 * row) * size_of::<Wide>() as f64 }
}

/// A class, as a move among the states.
struct Move {
    load: f64,
    /// Units on each link but that of the row.
    units: Vec<usize>,
    rows_back: usize,
    along_row: usize,
}

/// `None` if the range of `M` was not enough.
#[inline(always)]
pub(super) fn solve<M: Mass>(network: &ProductForm, stop: &Stop) -> Result<Option<Answer>> {
    let axes = axes(network);
    let (&last, outer) = axes.split_last().expect("a part has links");
    let capacity = |link: usize| network.capacities()[link] as usize;
    let sizes: Vec<usize> = outer.iter().map(|&link| capacity(link) + 1).collect();
    let to_move = |class: usize| {
        let on = |link: usize| units(network, class, link) as usize;
        let units: Vec<usize> = outer.iter().map(|&link| on(link)).collect();
        let rows_back = units.iter().zip(&sizes).fold(0, |rows, (units, size)| rows * size + units);
        Move { load: network.loads()[class], units, rows_back, along_row: on(last) }
    };
    let moves: Vec<Move> = (0..network.classes()).map(to_move).collect();
    let kept = moves.iter().map(|m| m.rows_back).max().unwrap_or(0);
    let (length, widest) = (capacity(last) + 1, widest(network, last));

    let local = moves.iter().filter(|m| m.rows_back == 0).map(|m| (m.load, m.along_row as u32));
    let mut row: Vec<M> = occupancy_weights(length - 1, &local.collect::<Vec<_>>(), stop)?;
    let mut earlier = vec![M::ZERO; kept * length];
    let mut blocked = vec![M::ZERO; moves.len()];
    // Per link, the mass by spare units; and for the row, that with fewer spare than the index.
    let mut spare: Vec<Vec<M>> = sizes.iter().map(|&size| vec![M::ZERO; size]).collect();
    let (mut short, mut all_short) = (vec![M::ZERO; widest + 1], vec![M::ZERO; widest + 1]);
    let (mut busy, mut total, mut slot) = (vec![0; sizes.len()], M::ZERO, 0);
    loop {
        stop.check()?;
        let mass = sum(&row);
        total = total + mass;
        if !(total * M::ZERO).is_zero() {
            return Ok(None);
        }
        short[1..].iter_mut().zip(row.iter().rev()).for_each(|(short, &weight)| *short = weight);
        accumulate(short.iter_mut());
        add_scaled(&mut all_short, M::ONE, &short);
        for (spare, busy) in spare.iter_mut().zip(&busy) {
            let index = spare.len() - 1 - busy;
            spare[index] = spare[index] + mass;
        }
        for (blocked, m) in blocked.iter_mut().zip(&moves) {
            let fits = m.units.iter().zip(&busy).zip(&sizes).all(|((u, b), size)| u + b < *size);
            *blocked = *blocked + if fits { short[m.along_row] } else { mass };
        }

        let Some(axis) = (0..sizes.len()).rfind(|&axis| busy[axis] + 1 < sizes[axis]) else {
            break;
        };
        busy[axis] += 1;
        busy[axis + 1..].fill(0);
        for (stored, weight) in earlier[slot * length..].iter_mut().zip(&mut row) {
            *stored = std::mem::replace(weight, M::ZERO).tidy();
        }
        slot = (slot + 1) % kept;
        let axis = busy.iter().position(|&busy| busy > 0).expect("only the first row is idle");
        for m in moves.iter().filter(|m| m.units[axis] > 0 && m.load > 0.0) {
            if m.units.iter().zip(&busy).all(|(units, busy)| units <= busy) {
                let factor = M::from(m.load) * M::from(m.units[axis] as f64 / busy[axis] as f64);
                let from = (slot + kept - m.rows_back) % kept * length;
                add_scaled(&mut row[m.along_row..], factor, &earlier[from..from + length]);
            }
        }
    }

    spare.iter_mut().for_each(|spare| accumulate(spare.iter_mut()));
    let refusal = |link: usize, units: usize| match outer.iter().position(|&l| l == link) {
        Some(axis) => spare[axis][units - 1],
        None => all_short[units],
    };
    let refusals = network.hops().iter().map(|hop| refusal(hop.link, hop.units as usize));
    let ln_blocking: Vec<f64> = blocked.iter().map(|&mass| ln_share(mass, total)).collect();
    Ok(Some(Answer {
        ln_time_congestion: ln_blocking.clone(),
        ln_blocking,
        ln_refusal: refusals.map(|mass| ln_share(mass, total)).collect(),
        ln_trusted: M::LN_TRUSTED,
    }))
}
