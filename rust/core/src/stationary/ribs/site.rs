//! The part of the network that a link's ribs move. Holding the rest still is exact.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::super::model::Model;
use super::super::table::Table;
use super::ladder::Ladder;
use crate::Result;

/// Classes of less load than this have no calls to give way.
const IDLE_LOAD: f64 = 1e-3;
/// A bath holds at most this many classes, or four for each unit of the link to be filled.
const BATH_SIZE: usize = 512;

/// A class on the link.
#[derive(Debug)]
pub struct Member {
    pub class: usize,
    pub place: usize,
    /// Its width's number among [`Site::widths`].
    pub kind: usize,
    /// The baths on its route.
    baths: Vec<usize>,
}

/// Another link of some member. If it fills, its other classes must be able to give way.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Bath {
    pub link: usize,
    /// The knots from which the link is sometimes full, and often.
    pub warm_from: usize,
    pub hot_from: usize,
}

#[derive(Debug)]
pub struct Site {
    pub link: usize,
    pub members: Vec<Member>,
    /// The members' widths, ascending.
    pub widths: Vec<u32>,
    pub baths: Vec<Bath>,
    /// For each bath, the places of its classes.
    bathers: Vec<Vec<u32>>,
    /// All that a rib may change or read: places of classes, and links.
    pub places: Vec<u32>,
    pub links: Vec<u32>,
}

/// One update in a pass: of a member, by number, or of a bath's class.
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

impl Site {
    /// The site with a cold bath on every other link that a member uses.
    pub fn unexplored(model: &Model, link: usize) -> Self {
        let network = &model.network;
        let carried = network.users(link).iter().filter(|user| network.is_carried(user.class));
        let others = carried.flat_map(|user| network.route(user.class)).map(|hop| hop.link);
        let cold = |link| Bath { link, warm_from: usize::MAX, hot_from: usize::MAX };
        Self::new(
            model,
            link,
            distinct(others.filter(|&other| other != link)).into_iter().map(cold).collect(),
        )
    }

    /// `baths` are by ascending link.
    pub fn new(model: &Model, link: usize, baths: Vec<Bath>) -> Self {
        let network = &model.network;
        let users = network.users(link);
        let carried = || users.iter().filter(|user| network.is_carried(user.class));
        let widths = distinct(carried().map(|user| user.units));
        let member = |user: &crate::model::User| {
            let bath = |hop: &crate::model::Hop| {
                baths.binary_search_by_key(&hop.link, |bath| bath.link).ok()
            };
            Member {
                class: user.class,
                place: model.places[user.class],
                kind: widths.partition_point(|&width| width < user.units),
                baths: network.route(user.class).iter().filter_map(bath).collect(),
            }
        };
        let members: Vec<Member> = carried().map(member).collect();
        let most = BATH_SIZE.max(4 * network.capacities()[link] as usize);
        let bathe = |bath: &Bath| -> Vec<u32> {
            let all = network.users(bath.link);
            let some = all.iter().step_by(all.len().div_ceil(most)).map(|user| user.class);
            let is_outside =
                |&class: &usize| users.binary_search_by_key(&class, |user| user.class).is_err();
            let busy = some.filter(|&class| network.loads()[class] > IDLE_LOAD).filter(is_outside);
            busy.map(|class| model.places[class] as u32).collect()
        };
        let bathers: Vec<Vec<u32>> = baths.iter().map(bathe).collect();
        let on_link = users.iter().map(|user| model.places[user.class] as u32);
        let places = distinct(on_link.chain(bathers.iter().flatten().copied()));
        let hops =
            places.iter().flat_map(|&place| network.route(model.classes[place as usize].index));
        let links = distinct(hops.map(|hop| hop.link as u32));
        Self { link, members, widths, baths, bathers, places, links }
    }

    /// Each member's table when the load of each width is tilted by so much.
    pub fn tables(&self, model: &Model, ladder: &Ladder, tilts: &[f64]) -> Result<Vec<Arc<Table>>> {
        self.members
            .iter()
            .map(|member| ladder.table(model, member.class, tilts[member.kind]))
            .collect()
    }

    /// The next pass at this knot. A member takes what room there is, so each is followed by one
    /// class of every hot bath on its route, which renews that room. `turns` rotates each bath.
    pub fn schedule(&self, knot: usize, turns: &mut [Turn], moves: &mut Vec<Move>) {
        moves.clear();
        turns.iter_mut().for_each(|turn| turn.taken = 0);
        let mut stir = |bath: usize, most: usize, moves: &mut Vec<Move>| {
            let (bathers, turn) = (&self.bathers[bath], &mut turns[bath]);
            if turn.taken < most.min(bathers.len()) {
                turn.next = if turn.next + 1 < bathers.len() { turn.next + 1 } else { 0 };
                turn.taken += 1;
                moves.push(Move { place: bathers[turn.next], member: None });
            }
        };
        for (number, member) in self.members.iter().enumerate() {
            moves.push(Move { place: member.place as u32, member: Some(number as u32) });
            for &bath in member.baths.iter().filter(|&&bath| self.baths[bath].hot_from <= knot) {
                stir(bath, usize::MAX, moves);
            }
        }
        for bath in (0..self.baths.len()).filter(|&bath| self.baths[bath].warm_from <= knot) {
            stir(bath, 1, moves);
        }
    }

    /// A turn for each bath, starting anywhere.
    pub fn turns(&self, mut below: impl FnMut(usize) -> usize) -> impl Iterator<Item = Turn> {
        self.bathers.iter().map(move |bathers| Turn { next: below(bathers.len()), taken: 0 })
    }
}

/// Whose turn it is in a bath, and how many have had one in this pass.
#[derive(Debug, Clone, Copy)]
pub struct Turn {
    next: usize,
    taken: usize,
}
