//! The importance function: keeps a target's level up to date as events happen.

use std::collections::BTreeMap;

use super::distance::{ALL_PATHS, Stage, stages};
use super::targets::{Level, Target, is_light};
use crate::Network;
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
    /// See [`Stage::distance`].
    powers: Vec<f32>,
}

impl Walker {
    pub fn copy(&mut self, source: &Self) {
        self.state.clone_from(&source.state);
        self.powers.copy_from_slice(&source.powers);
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
    /// See [`is_light`]. Every call then counts, and only the empty network is at level 0.
    pub is_light: bool,
    stages: Vec<Stage>,
    /// Per path, 0 if its calls cannot move the level. Otherwise the units that they add to it or,
    /// under [`Level::Places`], the set of the target's paths that they cross.
    effects: Vec<u32>,
    /// Per class, its group, or `u32::MAX`.
    members: Vec<u32>,
}

/// Per path of the network, the ranks of the target's paths that share a link with it.
fn crossings(network: &Network, target: &Target) -> Vec<u32> {
    let mut by_link = BTreeMap::<usize, u32>::new();
    for (rank, path) in network.paths(target.parts[0].class).enumerate() {
        network
            .path(path)
            .iter()
            .for_each(|hop| *by_link.entry(hop.link).or_default() |= 1 << (rank % 32));
    }
    let mut crossings = vec![0; network.path_count()];
    for (link, ranks) in by_link {
        network.users(link).iter().for_each(|user| crossings[user.path] |= ranks);
    }
    crossings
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
        let is_light = is_by_places && is_light(network);
        let mut units = vec![u32::from(is_light); network.path_count()];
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
            let alone = if is_light { class } else { 0 };
            let (widest, classes) = kinds.entry((width, rarity, rank > 0, alone)).or_default();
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
        let effects = match target.function {
            Level::Places if is_light => vec![ALL_PATHS; units.len()],
            Level::Places => crossings(network, target),
            Level::Link(_) | Level::Cluster => units,
        };
        let level = |part: usize| {
            stages
                .get(part)
                .map_or(target.parts[part].level, |stage| stage.top + u32::from(is_light))
        };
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
            is_light,
            stages,
            effects,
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
        let paths =
            self.target.parts.iter().map(|part| self.engine.network.paths(part.class).len());
        let mut walker =
            Walker { state, level: 0, blocked: 0, powers: vec![0.0; paths.max().unwrap_or(0)] };
        let units = || walker.state.calls().map(|call| self.effects[call.path()]).sum();
        let effect = if self.stages.is_empty() { units() } else { ALL_PATHS };
        self.measure::<AnyRules>(&mut walker, effect, false);
        walker
    }

    /// Sets the level after a call with this effect has come, or `has_left`.
    #[inline(always)]
    fn measure<R: Rules>(&self, walker: &mut Walker, effect: u32, has_left: bool) {
        if self.stages.is_empty() {
            walker.level = if has_left { walker.level - effect } else { walker.level + effect };
            let is_blocked = walker.level >= self.bottom
                && (self.target.function != Level::Cluster
                    || self
                        .engine
                        .is_blocked::<AnyRules>(&walker.state, self.target.parts[0].class));
            walker.blocked = u32::from(is_blocked);
            return;
        }
        // A departure can only open classes, and an arrival only close them.
        let (paths, room) = (&self.engine.paths, &walker.state.room);
        let (mut index, mut changed) = (walker.blocked as usize, effect);
        while index > 0 && has_left && self.stages[index - 1].has_place::<R>(paths, room, effect) {
            (index, changed) = (index - 1, ALL_PATHS);
        }
        walker.level = self.top;
        while let Some(stage) = self.stages.get(index) {
            let distance = stage.distance::<R>(paths, room, changed, &mut walker.powers);
            if distance > 0 {
                walker.level = stage.top - distance
                    + u32::from(self.is_light && walker.state.calls().next().is_some());
                break;
            }
            (index, changed) = (index + 1, ALL_PATHS);
        }
        walker.blocked = index as u32;
    }

    /// Carries the event out. Gives the departure that would undo an admission.
    #[inline(always)]
    pub fn apply<R: Rules>(
        &self,
        walker: &mut Walker,
        event: Event,
        stream: &mut Stream,
    ) -> Option<Event> {
        let engine = self.engine;
        let (held, has_left) = match event {
            Event::Arrival(class) if engine.is_source_busy(&walker.state, class, stream) => {
                return None;
            }
            Event::Arrival(class) => (engine.admit::<R>(&mut walker.state, class, stream)?, false),
            Event::Burst(parent) => (
                engine.admit::<AnyRules>(&mut walker.state, engine.class_of(parent), stream)?,
                false,
            ),
            Event::Departure(held) => {
                engine.release::<R>(&mut walker.state, held);
                (held, true)
            }
            Event::Nothing => return None,
        };
        let effect = self.effects[held.call.path()];
        if effect != 0 {
            self.measure::<R>(walker, effect, has_left);
        }
        (!has_left).then_some(Event::Departure(held))
    }
}
