//! Keeps a target's level up to date as events happen, and scores its blocked time.

use std::collections::BTreeMap;

use super::engine::{Engine, Event, State};
use super::picker::Picker;
use super::targets::{Gauge, Target};
use crate::model::sources::Traffic;
use crate::random::Stream;

/// Classes that move the level alike.
#[derive(Debug)]
pub struct Group {
    pub units: u32,
    pub load: f64,
    pub arrivals: Picker,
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

pub struct Focus<'a> {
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

impl<'a> Focus<'a> {
    pub fn new(engine: &'a Engine, target: &'a Target) -> Self {
        let network = &engine.network;
        let links = match target.gauge {
            Gauge::Link(link) => vec![link],
            Gauge::Cluster(k) | Gauge::Places(k) => {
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
                arrivals: Picker::new(classes.iter().map(|&k| (k, engine.arrival_rate(k)))),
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
        let level = state.calls().map(|class| self.members[class].1).sum();
        let mut walker = Walker { state, level, is_blocked: false };
        self.measure(&mut walker, level);
        walker
    }

    pub fn scores(&self) -> Scores {
        let hops = match self.target.gauge {
            Gauge::Link(_) => 0,
            Gauge::Cluster(class) | Gauge::Places(class) => {
                self.engine.network.first_path(class).len()
            }
        };
        Scores { parts: vec![0.0; self.target.parts.len()], blame: vec![0.0; hops] }
    }

    #[inline(always)]
    fn measure(&self, walker: &mut Walker, occupancy: u32) {
        walker.level = match self.target.gauge {
            Gauge::Places(class) => self.top - self.engine.rules.places(&walker.state.room, class),
            _ => occupancy,
        };
        walker.is_blocked = walker.level >= self.bottom
            && match self.target.gauge {
                Gauge::Cluster(class) => self.engine.is_blocked(&walker.state, class),
                _ => true,
            };
    }

    /// Carries the event out. Gives the departure that would undo an admission.
    #[inline(always)]
    pub fn apply(&self, walker: &mut Walker, event: Event, stream: &mut Stream) -> Option<Event> {
        let (undo, change) = match event {
            Event::Arrival(class) => {
                let seat = self.engine.admit(&mut walker.state, class, stream)?;
                (Some(Event::Departure(class, seat)), self.members[class].1)
            }
            Event::Departure(class, seat) => {
                self.engine.release(&mut walker.state, seat);
                (None, self.members[class].1.wrapping_neg())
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
        if let Gauge::Cluster(class) | Gauge::Places(class) = self.target.gauge {
            scores.parts[0] += time;
            return self.engine.rules.blame(&walker.state.room, class, time, &mut scores.blame);
        }
        // With many classes on the link, looking at a few of the steps is enough.
        let stride = self.target.parts.len().div_ceil(4);
        if stride > 1 && stream.below(stride) > 0 {
            return;
        }
        let parts = self.target.parts.iter().take_while(|part| part.level <= walker.level);
        for (part, score) in parts.zip(&mut scores.parts) {
            let links = self.engine.rules.refusals(&walker.state.room, part.class);
            *score += time * stride as f64 / f64::from(links);
        }
    }
}
