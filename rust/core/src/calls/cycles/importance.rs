//! The importance function: keeps a target's level up to date as events happen.

use std::collections::BTreeMap;

use super::distance::{Stage, stages};
use super::targets::{Level, Target};
use crate::calls::engine::{AliasTable, Engine, Event, State};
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
    /// Under [`Level::Places`], the classes that have no place. Otherwise 1 if any is blocked.
    pub blocked: u32,
}

impl Walker {
    pub fn copy(&mut self, source: &Self) {
        self.state.clone_from(&source.state);
        (self.level, self.blocked) = (source.level, source.blocked);
    }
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
    /// The most levels that one more unit in use can add.
    pub levels_per_unit: f32,
    stages: Vec<Stage>,
    /// Per path, the units that a call takes on the target's links: 0 if it cannot move the level.
    units: Vec<u32>,
    /// Per class, its group, or `u32::MAX`.
    members: Vec<u32>,
}

impl<'a> Importance<'a> {
    pub fn new(engine: &'a Engine, target: &'a Target, headroom: &[f32]) -> Self {
        let (network, is_by_places) = (&engine.network, target.function == Level::Places);
        let hops =
            target.parts.iter().flat_map(|part| &network.hops()[network.hop_range(part.class)]);
        let mut links = match target.function {
            Level::Link(link) => vec![link],
            Level::Cluster | Level::Places => hops.map(|hop| hop.link).collect(),
        };
        links.sort_unstable();
        links.dedup();
        let mut units = vec![0; network.path_count()];
        for user in links.into_iter().flat_map(|link| network.users(link)) {
            units[user.path] = user.units.max(units[user.path]);
        }
        let mut kinds = BTreeMap::<_, (u32, Vec<usize>)>::new();
        for class in (0..network.classes()).filter(|&class| engine.arrival_rate(class) > 0.0) {
            let own = &units[network.paths(class)];
            let Some(rank) = own.iter().position(|&units| units > 0) else { continue };
            // A class with far fewer calls than others of its width would be lost among them.
            let rarity = libm::ilogb(engine.arrivals.rate / engine.arrival_rate(class)) / 14;
            let width = if is_by_places { own[rank].ilog2() } else { own[rank] };
            let (widest, classes) = kinds.entry((width, rarity, rank > 0)).or_default();
            *widest = own[rank].max(*widest);
            classes.push(class);
        }
        let (mut groups, mut fastest) = (Vec::new(), 0.0f64);
        let mut members = vec![u32::MAX; network.classes()];
        for (units, classes) in kinds.into_values() {
            for &class in &classes {
                members[class] = groups.len() as u32;
                fastest = fastest.max(engine.departure_rate(class));
            }
            groups.push(Group {
                units,
                load: classes.iter().map(|&class| network.loads()[class]).sum(),
                arrivals: AliasTable::new(classes.iter().map(|&k| (k, engine.arrival_rate(k)))),
            });
        }
        let stages =
            if is_by_places { stages(&engine.paths, target, headroom) } else { Vec::new() };
        let level =
            |part: usize| stages.get(part).map_or(target.parts[part].level, |stage| stage.top);
        let (bottom, top) = (level(0), level(target.parts.len() - 1));
        let levels_per_unit = stages.first().map_or(1.0, Stage::levels_per_unit);
        Self {
            engine,
            target,
            groups,
            fastest,
            bottom,
            top,
            levels_per_unit,
            stages,
            units,
            members,
        }
    }

    pub fn traffic(&self) -> Vec<Traffic> {
        self.groups.iter().map(|group| (group.units, group.load.ln())).collect()
    }

    /// The group of a class that can move the level.
    #[inline(always)]
    pub fn group_of(&self, class: usize) -> Option<usize> {
        (self.members[class] != u32::MAX).then_some(self.members[class] as usize)
    }

    pub fn walker(&self, state: State) -> Walker {
        let level = state.calls().map(|call| self.units[call.path as usize]).sum();
        let mut walker = Walker { state, level, blocked: 0 };
        self.measure::<AnyRules>(&mut walker, 0, false);
        walker
    }

    /// Sets the level after a call of so many units has come, or `has_left`.
    #[inline(always)]
    fn measure<R: Rules>(&self, walker: &mut Walker, units: u32, has_left: bool) {
        if self.stages.is_empty() {
            walker.level = if has_left { walker.level - units } else { walker.level + units };
            let is_blocked = walker.level >= self.bottom
                && (self.target.function != Level::Cluster
                    || self
                        .engine
                        .is_blocked::<AnyRules>(&walker.state, self.target.parts[0].class));
            walker.blocked = u32::from(is_blocked);
            return;
        }
        // A departure can only open classes, and an arrival only close them.
        let mut index = walker.blocked.saturating_sub(u32::from(has_left)) as usize;
        let (mut open, mut is_closing) = (None, !has_left);
        while let Some(stage) = self.stages.get(index) {
            let distance = stage.distance::<R>(&self.engine.paths, &walker.state.room);
            if distance > 0 {
                open = Some((index, stage.top - distance));
                if index == 0 || is_closing {
                    break;
                }
                index -= 1;
            } else if open.is_some() {
                break;
            } else {
                (index, is_closing) = (index + 1, true);
            }
        }
        let (blocked, level) = open.unwrap_or((self.stages.len(), self.top));
        (walker.blocked, walker.level) = (blocked as u32, level);
    }

    /// Carries the event out. Gives the departure that would undo an admission.
    #[inline(always)]
    pub fn apply<R: Rules>(
        &self,
        walker: &mut Walker,
        event: Event,
        stream: &mut Stream,
    ) -> Option<Event> {
        let (held, has_left) = match event {
            Event::Arrival(class) => {
                (self.engine.admit::<R>(&mut walker.state, class, stream)?, false)
            }
            Event::Departure(held) => {
                self.engine.release::<R>(&mut walker.state, held);
                (held, true)
            }
            Event::Nothing => return None,
        };
        let units = self.units[held.call.path as usize];
        if units != 0 {
            self.measure::<R>(walker, units, has_left);
        }
        (!has_left).then_some(Event::Departure(held))
    }
}
