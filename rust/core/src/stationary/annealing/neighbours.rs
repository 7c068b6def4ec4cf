//! The classes that a run updates: those that it tilts, and those of neighbouring links that fill.
//!
//! Holding the rest of the network still is exact, since each update is one of Gibbs's.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::super::exchanges::Exchanges;
use super::super::gibbs::chains::Chains;
use super::super::model::Model;
use super::super::table::Table;
use super::tables::TableCache;
use crate::Result;
use crate::lanes::{LANES, Lanes};
use crate::model::User;

/// Classes of less load than this have no calls to give way.
const IDLE_LOAD: f64 = 1e-3;
/// A neighbour has at most this many classes updated, or four for each unit of the link.
const MOST_OUTSIDERS: usize = 512;
/// A link is sometimes full, and often, if its mean spare units lie within so many deviations of
/// refusing a call.
const FULL: (f64, f64) = (3.2, 1.3);
/// While loads change, an often full link has one outsider updated after each of its members, since the
/// weights vary with the room. A stay varies mostly with the members' own calls, so there an outsider
/// comes only after so many members.
const MEMBERS_PER_OUTSIDER_IN_STAY: usize = 4;
/// Such a link has at least so many outsiders updated in a pass.
const FEWEST_OUTSIDERS: usize = 4;
/// The turns that an outsider of the mean size has, for each turn of the smallest.
const MEAN_TURNS: f64 = 3.0;
/// The same for an exchange. Under heavy overload most classes have next to no calls.
const MEAN_EXCHANGE_TURNS: f64 = 8.0;
/// Exchanges in a pass, for each move of a class that has one. Most of them are refused.
const EXCHANGES_PER_MOVE: usize = 2;
/// The turns of the members' exchanges, beside those of all outsiders'.
const MEMBERS_SHARE: f64 = 0.5;
/// Outsiders off the members' main links still take up the room that others leave, so they count as
/// if this share of the members' calls crossed their routes.
const INDIRECT_SHARE: f64 = 0.01;

/// A class whose load is tilted.
#[derive(Debug)]
pub struct Member {
    pub class: usize,
    pub place: usize,
    /// What it takes on the region's link, if anything.
    pub units: u32,
    /// The neighbours on its route.
    neighbours: Vec<usize>,
}

/// A link whose other classes, its outsiders, must be able to give way or move in.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Neighbour {
    pub link: usize,
    /// The units of the widest member on it.
    widest: u32,
    /// The steps from which the link is sometimes full, and often.
    pub seldom_from: usize,
    often_from: usize,
    /// Its occupancy shifts during a run, so its outsiders have to follow.
    is_shifted: bool,
}

#[derive(Debug)]
pub struct Region {
    pub link: usize,
    /// By ascending class.
    pub members: Vec<Member>,
    pub neighbours: Vec<Neighbour>,
    /// For each neighbour, its [`rota`].
    outsiders: Vec<Vec<u32>>,
    /// Their [`exchange_rota`] and the members'.
    exchanges: Vec<u32>,
    /// All that a run may change or read: places of classes, and links.
    pub places: Vec<u32>,
    pub links: Vec<u32>,
}

/// One update in a pass: of a member, by number, or of an outsider.
#[derive(Debug, Clone, Copy)]
pub struct Move {
    pub place: u32,
    pub member: Option<u32>,
}

/// The updates of a pass, and the numbers of the exchanges that follow them.
#[derive(Debug, Clone)]
pub struct Pass {
    pub moves: Vec<Move>,
    pub exchanges: Vec<u32>,
}

/// For one link, means and variances over the particles.
pub struct Occupancy {
    /// Of the units that the region's classes take.
    taken: (f64, f64),
    spare: (f64, f64),
}

pub fn distinct<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.sort_unstable();
    items.dedup();
    items
}

/// The mean and variance over lanes.
pub fn moments(lanes: &Lanes) -> (f64, f64) {
    let mean = lanes.0.iter().map(|&value| f64::from(value)).sum::<f64>() / LANES as f64;
    let squares: f64 = lanes.0.iter().map(|&value| (f64::from(value) - mean).powi(2)).sum();
    (mean, squares / (LANES - 1) as f64)
}

/// The deviations by which a link's mean spare units lie above refusing a call of this width.
fn margin((mean, variance): (f64, f64), width: u32) -> f64 {
    let width = f64::from(width);
    (mean + 1.0 - width) / (variance + 0.3 * width * width).sqrt()
}

/// The class's usual calls. Under heavy overload its load says little of them.
fn calls(model: &Model, class: usize) -> f64 {
    match model.exchanges.trades(class) {
        true => model.exchanges.usual_calls[class],
        false => model.network.loads()[class],
    }
}

/// These numbers in turn. Where a pass cannot take them all, those of larger size come more often.
fn rota(sized: Vec<(u32, f64)>, mean_turns: f64) -> Vec<u32> {
    let mean = sized.iter().map(|pair| pair.1).sum::<f64>() / sized.len() as f64;
    let mut turns = Vec::new();
    for (number, &(item, size)) in sized.iter().enumerate() {
        let due = if sized.len() > FEWEST_OUTSIDERS { mean_turns * size / mean } else { 1.0 };
        // Multiples of the golden ratio spread the classes' turns evenly.
        let (count, phase) = (due.round().max(1.0), (number as f64 * 0.618_034).fract());
        turns.extend((0..count as usize).map(|turn| ((turn as f64 + phase) / count, item)));
    }
    turns.sort_by(|a, b| a.0.total_cmp(&b.0));
    turns.into_iter().map(|turn| turn.1).collect()
}

/// The exchanges of the classes at these places, in turn. Those that have furthest to move come most
/// often: members with many calls, and the classes that must give way on their links.
fn exchange_rota(model: &Model, tilted: &[usize], places: &[u32]) -> Vec<u32> {
    let (network, Exchanges { steps, usual_calls, .. }) = (&model.network, &model.exchanges);
    if steps.is_empty() {
        return Vec::new();
    }
    let total = tilted.iter().map(|&class| usual_calls[class]).sum::<f64>().max(f64::MIN_POSITIVE);
    let mut shares = vec![0.0; network.links()];
    for &class in tilted {
        network.route(class).iter().for_each(|hop| shares[hop.link] += usual_calls[class] / total);
    }
    let outside = |&place: &u32| {
        let class = model.classes[place as usize].index;
        let share: f64 = network.route(class).iter().map(|hop| shares[hop.link]).sum();
        let step = steps[class].filter(|_| tilted.binary_search(&class).is_err())?;
        Some((step, calls(model, class).powf(0.7) * (share + INDIRECT_SHARE)))
    };
    let mut sized: Vec<(u32, f64)> = places.iter().filter_map(outside).collect();
    let due = MEMBERS_SHARE * sized.iter().map(|pair| pair.1).sum::<f64>().max(1.0);
    sized.extend(tilted.iter().filter_map(|&k| Some((steps[k]?, due * usual_calls[k] / total))));
    rota(sized, MEAN_EXCHANGE_TURNS)
}

impl Region {
    /// The region whose neighbours are the `shifted` links and, not yet full, those of the members.
    pub fn unexplored(model: &Model, link: usize, tilted: &[usize], shifted: &[usize]) -> Self {
        let hops = tilted.iter().flat_map(|&class| model.network.route(class));
        let hops = hops.map(|hop| (hop.link, hop.units)).chain(shifted.iter().map(|&own| (own, 0)));
        let hops = distinct(hops.filter(|hop| hop.0 != link));
        let neighbour = |hops: &[(usize, u32)]| {
            let ((link, widest), is_shifted) = (hops[hops.len() - 1], hops[0].1 == 0);
            let seldom_from = if is_shifted { 0 } else { usize::MAX };
            Neighbour { link, widest, seldom_from, often_from: usize::MAX, is_shifted }
        };
        Self::new(model, link, tilted, hops.chunk_by(|a, b| a.0 == b.0).map(neighbour).collect())
    }

    /// `tilted` classes and `neighbours` are in ascending order.
    pub fn new(model: &Model, link: usize, tilted: &[usize], neighbours: Vec<Neighbour>) -> Self {
        let network = &model.network;
        let member = |&class: &usize| {
            let route = network.route(class).iter();
            let number = |link| neighbours.binary_search_by_key(&link, |own| own.link).ok();
            Member {
                class,
                place: model.places[class],
                units: route.clone().find(|hop| hop.link == link).map_or(0, |hop| hop.units),
                neighbours: route.filter_map(|hop| number(hop.link)).collect(),
            }
        };
        let members: Vec<Member> = tilted.iter().map(member).collect();
        let most = MOST_OUTSIDERS.max(4 * network.capacities()[link] as usize);
        let outside = |neighbour: &Neighbour| {
            let all = network.users(neighbour.link);
            let some = all.iter().step_by(all.len().div_ceil(most));
            let busy = some.filter(|user| network.loads()[user.class] > IDLE_LOAD);
            let outside = busy.filter(|user| tilted.binary_search(&user.class).is_err());
            // An update moves the link's room by about the deviation of the class's units.
            let deviation = |user: &User| calls(model, user.class).sqrt() * f64::from(user.units);
            let sized = |user: &User| (model.places[user.class] as u32, deviation(user));
            rota(outside.map(sized).collect(), MEAN_TURNS)
        };
        let outsiders: Vec<Vec<u32>> = neighbours.iter().map(outside).collect();
        let inside =
            network.users(link).iter().map(|user| user.class).chain(tilted.iter().copied());
        let inside = inside.map(|class| model.places[class] as u32);
        let updated = distinct(inside.chain(outsiders.iter().flatten().copied()));
        let step = |&place: &u32| model.exchanges.step(model.classes[place as usize].index);
        let shifts = updated.iter().filter_map(step).flat_map(|step| &step.shifts);
        let exchanged = shifts.map(|shift| model.places[shift.class] as u32);
        let places = distinct(exchanged.chain(updated.iter().copied()));
        let hops =
            places.iter().flat_map(|&place| network.route(model.classes[place as usize].index));
        let links = distinct(hops.map(|hop| hop.link as u32));
        let exchanges = exchange_rota(model, tilted, &updated);
        Self { link, members, neighbours, outsiders, exchanges, places, links }
    }

    /// Each member's table when its load is tilted by so much.
    pub fn tables(
        &self,
        model: &Model,
        cache: &TableCache,
        tilts: &[f64],
    ) -> Result<Vec<Arc<Table>>> {
        let tilts = self.members.iter().zip(tilts);
        tilts.map(|(member, &tilt)| cache.table(model, member.class, tilt)).collect()
    }

    /// Marks the neighbours that are near full for some member, from this step on.
    pub fn mark_full(&mut self, spare: &[Lanes], step: usize) {
        for neighbour in self.neighbours.iter_mut().filter(|own| own.widest > 0) {
            let margin = margin(moments(&spare[neighbour.link]), neighbour.widest);
            if margin < FULL.0 {
                neighbour.seldom_from = neighbour.seldom_from.min(step);
            }
            if margin < FULL.1 {
                neighbour.often_from = neighbour.often_from.min(step);
            }
        }
    }

    /// That of each of the region's links.
    pub fn occupancies(&self, model: &Model, chains: &Chains) -> Vec<Occupancy> {
        let mut taken = vec![Lanes::default(); self.links.len()];
        for &place in &self.places {
            let calls = &chains.calls[place as usize].0;
            for hop in model.network.route(model.classes[place as usize].index) {
                let taken =
                    &mut taken[self.links.partition_point(|&own| (own as usize) < hop.link)];
                taken.0.iter_mut().zip(calls).for_each(|(sum, n)| *sum += hop.units as i32 * n);
            }
        }
        let occupancy = |(&link, taken): (&u32, &Lanes)| Occupancy {
            taken: moments(taken),
            spare: moments(&chains.spare[link as usize]),
        };
        self.links.iter().zip(&taken).map(occupancy).collect()
    }

    /// The links with classes held still, whose room the run changed by more than `most`
    /// deviations.
    pub fn shifted(
        &self,
        model: &Model,
        before: &[Occupancy],
        after: &[Occupancy],
        most: f64,
    ) -> Vec<usize> {
        let network = &model.network;
        let is_shifted = |&(link, (before, after)): &(usize, (&Occupancy, &Occupancy))| {
            let neighbour = self.neighbours.iter().find(|own| own.link == link);
            let fall = (before.taken.0 - after.taken.0) / (before.taken.1 + 0.25).sqrt();
            // A link on which members take more is marked as soon as it holds them back.
            let shift = match neighbour {
                Some(own) if own.is_shifted || own.often_from == 0 => 0.0,
                Some(_) => fall,
                None => fall.abs(),
            };
            let is_held = |user: &User| {
                network.loads()[user.class] > IDLE_LOAD
                    && self.members.binary_search_by_key(&user.class, |own| own.class).is_err()
                    && margin(before.spare, user.units).min(margin(after.spare, user.units))
                        < FULL.0
                    && (neighbour.is_some()
                        || self.places.binary_search(&(model.places[user.class] as u32)).is_err())
            };
            shift > most && network.users(link).iter().any(is_held)
        };
        let links = self.links.iter().map(|&link| link as usize).zip(before.iter().zip(after));
        links.filter(is_shifted).map(|pair| pair.0).collect()
    }
}

/// The order of the updates in one pass after another.
pub struct Order {
    /// For each neighbour, the outsiders that have had a turn.
    turns: Vec<usize>,
    /// For each neighbour, the members that have had a turn.
    members: Vec<usize>,
    /// The turns that the region's exchanges have had.
    exchanged: usize,
}

impl Order {
    pub fn new(region: &Region) -> Self {
        let none = vec![0; region.neighbours.len()];
        Self { turns: none.clone(), members: none, exchanged: 0 }
    }

    /// The next pass at this step.
    pub fn next(&mut self, model: &Model, region: &Region, step: usize) -> Pass {
        self.spaced(model, region, step, 1)
    }

    /// The next pass of a stay at this step.
    pub fn next_of_stay(&mut self, model: &Model, region: &Region, step: usize) -> Pass {
        self.spaced(model, region, step, MEMBERS_PER_OUTSIDER_IN_STAY)
    }

    /// Members take what room there is. So after each `spacing` of them comes an outsider of each often
    /// full link on their routes, who renews it.
    fn spaced(&mut self, model: &Model, region: &Region, step: usize, spacing: usize) -> Pass {
        let (mut moves, before) = (Vec::new(), self.turns.clone());
        let visit = |number: usize, turn: &mut usize, most: usize, moves: &mut Vec<Move>| {
            let rota = &region.outsiders[number];
            if *turn - before[number] < most.min(rota.len()) {
                moves.push(Move { place: rota[*turn % rota.len()], member: None });
                *turn += 1;
            }
        };
        for (number, member) in region.members.iter().enumerate() {
            moves.push(Move { place: member.place as u32, member: Some(number as u32) });
            for &neighbour in &member.neighbours {
                self.members[neighbour] += 1;
                if region.neighbours[neighbour].often_from <= step
                    && self.members[neighbour].is_multiple_of(spacing)
                {
                    visit(neighbour, &mut self.turns[neighbour], usize::MAX, &mut moves);
                }
            }
        }
        for (number, neighbour) in region.neighbours.iter().enumerate() {
            let least = match neighbour.is_shifted || neighbour.often_from <= step {
                true => FEWEST_OUTSIDERS,
                false => usize::from(neighbour.seldom_from <= step),
            };
            (0..least).for_each(|_| visit(number, &mut self.turns[number], least, &mut moves));
        }
        let exchanges = self.exchanges(model, region, &mut moves);
        Pass { moves, exchanges }
    }

    /// Each member's own exchange, and then the next of the region's, in proportion to the moves.
    /// Those take the place of the updates of outsiders that updates hardly move.
    fn exchanges(&mut self, model: &Model, region: &Region, moves: &mut Vec<Move>) -> Vec<u32> {
        if region.exchanges.is_empty() {
            return Vec::new();
        }
        let class = |own: &Move| model.classes[own.place as usize].index;
        let step = |class: usize| model.exchanges.steps[class];
        let mut exchanges: Vec<u32> = region.members.iter().filter_map(|m| step(m.class)).collect();
        let traded = moves.iter().filter(|own| step(class(own)).is_some()).count();
        let count = EXCHANGES_PER_MOVE * traded;
        let turns = self.exchanged..self.exchanged + count;
        exchanges.extend(turns.map(|turn| region.exchanges[turn % region.exchanges.len()]));
        self.exchanged += count;
        moves.retain(|own| own.member.is_some() || !model.exchanges.is_stuck(class(own)));
        exchanges
    }
}
