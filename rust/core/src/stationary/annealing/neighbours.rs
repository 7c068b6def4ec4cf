//! The classes that a link's runs update: its own, and those of neighbouring links that fill.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::super::model::Model;
use super::super::table::Table;
use super::tables::TableCache;
use crate::Result;

/// Classes of less load than this have no calls to give way.
const IDLE_LOAD: f64 = 1e-3;
/// A neighbour has at most this many classes updated, or four for each unit of the link.
const MOST_OUTSIDERS: usize = 512;

/// A class on the link that is annealed.
#[derive(Debug)]
pub struct Member {
    pub class: usize,
    pub place: usize,
    /// Its width's number among [`Region::widths`].
    pub kind: usize,
    /// The neighbours on its route.
    neighbours: Vec<usize>,
}

/// Another link of some member. If it fills, its other classes must be able to give way.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Neighbour {
    pub link: usize,
    /// The steps from which the link is sometimes full, and often.
    pub seldom_from: usize,
    pub often_from: usize,
}

#[derive(Debug)]
pub struct Region {
    pub link: usize,
    pub members: Vec<Member>,
    /// The members' widths, ascending.
    pub widths: Vec<u32>,
    pub neighbours: Vec<Neighbour>,
    /// For each neighbour, the places of its classes.
    outsiders: Vec<Vec<u32>>,
    /// All that a run may change or read: places of classes, and links.
    pub places: Vec<u32>,
    pub links: Vec<u32>,
}

/// One update in a pass: of a member, by number, or of a neighbour's class.
#[derive(Debug, Clone, Copy)]
pub struct Move {
    pub place: u32,
    pub member: Option<u32>,
}

fn distinct<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.sort_unstable();
    items.dedup();
    items
}

impl Region {
    /// The region with every other link of a member as a neighbour that never fills.
    pub fn unexplored(model: &Model, link: usize) -> Self {
        let network = &model.network;
        let carried = network.users(link).iter().filter(|user| network.is_carried(user.class));
        let others = carried.flat_map(|user| network.route(user.class)).map(|hop| hop.link);
        let idle = |link| Neighbour { link, seldom_from: usize::MAX, often_from: usize::MAX };
        Self::new(
            model,
            link,
            distinct(others.filter(|&other| other != link)).into_iter().map(idle).collect(),
        )
    }

    /// `neighbours` are by ascending link.
    pub fn new(model: &Model, link: usize, neighbours: Vec<Neighbour>) -> Self {
        let network = &model.network;
        let users = network.users(link);
        let carried = || users.iter().filter(|user| network.is_carried(user.class));
        let widths = distinct(carried().map(|user| user.units));
        let member = |user: &crate::model::User| {
            let neighbour = |hop: &crate::model::Hop| {
                neighbours.binary_search_by_key(&hop.link, |neighbour| neighbour.link).ok()
            };
            Member {
                class: user.class,
                place: model.places[user.class],
                kind: widths.partition_point(|&width| width < user.units),
                neighbours: network.route(user.class).iter().filter_map(neighbour).collect(),
            }
        };
        let members: Vec<Member> = carried().map(member).collect();
        let most = MOST_OUTSIDERS.max(4 * network.capacities()[link] as usize);
        let outside = |neighbour: &Neighbour| -> Vec<u32> {
            let all = network.users(neighbour.link);
            let some = all.iter().step_by(all.len().div_ceil(most)).map(|user| user.class);
            let is_outside =
                |&class: &usize| users.binary_search_by_key(&class, |user| user.class).is_err();
            let busy = some.filter(|&class| network.loads()[class] > IDLE_LOAD).filter(is_outside);
            busy.map(|class| model.places[class] as u32).collect()
        };
        let outsiders: Vec<Vec<u32>> = neighbours.iter().map(outside).collect();
        let on_link = users.iter().map(|user| model.places[user.class] as u32);
        let places = distinct(on_link.chain(outsiders.iter().flatten().copied()));
        let hops =
            places.iter().flat_map(|&place| network.route(model.classes[place as usize].index));
        let links = distinct(hops.map(|hop| hop.link as u32));
        Self { link, members, widths, neighbours, outsiders, places, links }
    }

    /// Each member's table when the load of each width is tilted by so much.
    pub fn tables(
        &self,
        model: &Model,
        cache: &TableCache,
        tilts: &[f64],
    ) -> Result<Vec<Arc<Table>>> {
        self.members
            .iter()
            .map(|member| cache.table(model, member.class, tilts[member.kind]))
            .collect()
    }

    /// The next pass at this step. A member takes what room there is, so each is followed by one
    /// class of each often full neighbour on its route, which renews that room; `turns` says which.
    pub fn order_pass(&self, step: usize, turns: &mut [Turn], moves: &mut Vec<Move>) {
        moves.clear();
        turns.iter_mut().for_each(|turn| turn.taken = 0);
        let mut visit = |neighbour: usize, most: usize, moves: &mut Vec<Move>| {
            let (outsiders, turn) = (&self.outsiders[neighbour], &mut turns[neighbour]);
            if turn.taken < most.min(outsiders.len()) {
                turn.next = if turn.next + 1 < outsiders.len() { turn.next + 1 } else { 0 };
                turn.taken += 1;
                moves.push(Move { place: outsiders[turn.next], member: None });
            }
        };
        for (number, member) in self.members.iter().enumerate() {
            moves.push(Move { place: member.place as u32, member: Some(number as u32) });
            for &neighbour in member
                .neighbours
                .iter()
                .filter(|&&neighbour| self.neighbours[neighbour].often_from <= step)
            {
                visit(neighbour, usize::MAX, moves);
            }
        }
        for neighbour in (0..self.neighbours.len())
            .filter(|&neighbour| self.neighbours[neighbour].seldom_from <= step)
        {
            visit(neighbour, 1, moves);
        }
    }

    /// A turn for each neighbour, starting anywhere.
    pub fn turns(&self, mut below: impl FnMut(usize) -> usize) -> impl Iterator<Item = Turn> {
        self.outsiders.iter().map(move |outsiders| Turn { next: below(outsiders.len()), taken: 0 })
    }
}

/// Whose turn it is in a neighbour, and how many have had one in this pass.
#[derive(Debug, Clone, Copy)]
pub struct Turn {
    next: usize,
    taken: usize,
}
