//! The importance function: keeps a target's level up to date, and scores its blocked time.

use std::collections::BTreeMap;

use super::targets::{Level, Target};
use crate::calls::engine::AliasTable;
use crate::calls::engine::{Engine, Event, State};
use crate::calls::policy::{AnyRules, Rules};
use crate::model::sources::Traffic;
use crate::random::Stream;

/// Classes that move the level alike.
#[derive(Debug)]
pub struct Group {
    pub units: u32,
    pub load: f64,
    pub arrivals: AliasTable,
}

/// A state with its level.
#[derive(Debug, Clone)]
pub struct Walker {
    pub state: State,
    pub level: u32,
    /// Whether any part is blocked.
    pub is_blocked: bool,
}

impl Walker {
    pub fn copy(&mut self, source: &Self) {
        self.state.clone_from(&source.state);
        (self.level, self.is_blocked) = (source.level, source.is_blocked);
    }
}

/// Weighted time spent blocked.
#[derive(Debug, Default)]
pub struct Scores {
    pub parts: Vec<f64>,
    /// Per hop of a target's only class.
    pub blame: Vec<f64>,
}

pub struct Importance<'a> {
    pub engine: &'a Engine,
    pub target: &'a Target,
    pub groups: Vec<Group>,
    /// The highest departure rate in any group.
    pub fastest: f64,
    /// The levels of the first and the last part.
    pub bottom: u32,
    pub top: u32,
    /// Per class, its group and its units; no units if it cannot move the level.
    members: Vec<(u32, u32)>,
}

impl<'a> Importance<'a> {
    pub fn new(engine: &'a Engine, target: &'a Target) -> Self {
        let network = &engine.network;
        let links = match target.function {
            Level::Link(link) => vec![link],
            Level::Cluster(k) | Level::Places(k) => {
                network.first_path(k).iter().map(|h| h.link).collect()
            }
        };
        let mut members = vec![(0, 0); network.classes()];
        for user in links.into_iter().flat_map(|link| network.users(link)) {
            if network.is_carried(user.class) {
                members[user.class].1 = user.units.max(members[user.class].1);
            }
        }
        // A class with far fewer calls than others of its width would be lost among them.
        let mut kinds = BTreeMap::<_, Vec<usize>>::new();
        for (class, &(_, units)) in members.iter().enumerate().filter(|(_, member)| member.1 > 0) {
            let rarity = libm::ilogb(engine.arrivals.rate / engine.arrival_rate(class)) / 14;
            kinds.entry((units, rarity)).or_default().push(class);
        }
        let (mut groups, mut fastest) = (Vec::new(), 0.0f64);
        for ((units, _), classes) in kinds {
            for &class in &classes {
                members[class].0 = groups.len() as u32;
                fastest = fastest.max(engine.departure_rate(class));
            }
            groups.push(Group {
                units,
                load: classes.iter().map(|&class| network.loads()[class]).sum(),
                arrivals: AliasTable::new(classes.iter().map(|&k| (k, engine.arrival_rate(k)))),
            });
        }
        let (bottom, top) = (target.parts[0].level, target.parts[target.parts.len() - 1].level);
        Self { engine, target, groups, fastest, bottom, top, members }
    }

    pub fn traffic(&self) -> Vec<Traffic> {
        self.groups.iter().map(|group| (group.units, group.load.ln())).collect()
    }

    /// The group of a class that can move the level.
    #[inline(always)]
    pub fn group_of(&self, class: usize) -> Option<usize> {
        let (group, units) = self.members[class];
        (units > 0).then_some(group as usize)
    }

    pub fn walker(&self, state: State) -> Walker {
        let level = state.calls().map(|call| self.members[self.engine.class_of(call)].1).sum();
        let mut walker = Walker { state, level, is_blocked: false };
        self.measure(&mut walker, level);
        walker
    }

    pub fn scores(&self) -> Scores {
        let hops = match self.target.function {
            Level::Link(_) => 0,
            Level::Cluster(class) | Level::Places(class) => {
                self.engine.network.first_path(class).len()
            }
        };
        Scores { parts: vec![0.0; self.target.parts.len()], blame: vec![0.0; hops] }
    }

    fn places(&self, walker: &Walker, class: usize, hop: Option<usize>) -> u32 {
        let path = self.engine.network.paths(class).start;
        AnyRules::places(&self.engine.paths, &walker.state.room, path, hop)
    }

    #[inline(always)]
    fn measure(&self, walker: &mut Walker, occupancy: u32) {
        walker.level = match self.target.function {
            Level::Places(class) => self.top - self.places(walker, class, None),
            _ => occupancy,
        };
        walker.is_blocked = walker.level >= self.bottom
            && match self.target.function {
                Level::Cluster(class) => self.engine.is_blocked::<AnyRules>(&walker.state, class),
                _ => true,
            };
    }

    /// Carries the event out. Gives the departure that would undo an admission.
    #[inline(always)]
    pub fn apply(&self, walker: &mut Walker, event: Event, stream: &mut Stream) -> Option<Event> {
        let (undo, change) = match event {
            Event::Arrival(class) => {
                let held = self.engine.admit::<AnyRules>(&mut walker.state, class, stream)?;
                (Some(Event::Departure(held)), self.members[class].1)
            }
            Event::Departure(held) => {
                self.engine.release::<AnyRules>(&mut walker.state, held);
                (None, self.members[self.engine.class_of(held.call)].1.wrapping_neg())
            }
            Event::Nothing => return None,
        };
        if change != 0 {
            self.measure(walker, walker.level.wrapping_add(change));
        }
        undo
    }

    /// Credits weighted time to the parts that a blocked walker blocks.
    pub fn score(&self, walker: &Walker, time: f64, scores: &mut Scores, stream: &mut Stream) {
        if let Level::Cluster(class) | Level::Places(class) = self.target.function {
            scores.parts[0] += time;
            return self.engine.blame::<AnyRules>(&walker.state, class, time, &mut scores.blame);
        }
        // With many classes on the link, looking at a few of the steps is enough.
        let stride = self.target.parts.len().div_ceil(4);
        if stride > 1 && stream.below(stride) > 0 {
            return;
        }
        let parts = self.target.parts.iter().take_while(|part| part.level <= walker.level);
        for (part, score) in parts.zip(&mut scores.parts) {
            let hops = self.engine.network.hop_range(part.class);
            let links = hops.filter(|&hop| self.places(walker, part.class, Some(hop)) == 0).count();
            *score += time * stride as f64 / links as f64;
        }
    }
}
