//! The importance function: keeps a target's level up to date as events happen.

use std::collections::BTreeMap;

use super::distance::Distance;
use super::targets::{Level, Target, is_light};
use crate::calls::engine::{AliasTable, Engine, Event, State};
use crate::calls::policy::{AnyRules, Rules};
use crate::model::sources::Traffic;
use crate::random::Stream;

/// At light load, the Erlangs below which a group's arrivals are forced.
const LIGHT_SELDOM: f64 = 0.1;
/// The same in a busy network, as a share of all groups' load. There forcing is dear, and a level has
/// thousands of visits in any case.
const BUSY_SELDOM: f64 = 1.0 / 300.0;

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
    /// See [`is_light`]. Every call then counts, and only the empty network is at level 0.
    pub is_light: bool,
    /// Under [`Level::Places`], arrivals are forced in groups of fewer Erlangs than this.
    pub seldom: f64,
    /// Per path, whether its calls can move the level. Empty unless other events may be skipped.
    pub is_watched: Vec<bool>,
    distance: Option<Distance>,
    /// Under [`Level::Places`], the widest class and its sources, if those are finite.
    sources: Option<(usize, u32)>,
    /// Per path, the most units that a call takes on one of the target's links.
    effects: Vec<u32>,
    /// Per class, its group, or `u32::MAX`.
    members: Vec<u32>,
}

impl<'a> Importance<'a> {
    pub fn new(
        engine: &'a Engine,
        target: &'a Target,
        headroom: &[f32],
        is_for_overall: bool,
    ) -> Self {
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
        let load: f64 = groups.iter().map(|group| group.load).sum();
        let offered = |class: usize| {
            let own = &units[network.paths(class)];
            network.loads()[class] * f64::from(own.iter().copied().find(|&u| u > 0).unwrap_or(0))
        };
        let width = (0..network.classes()).map(offered).sum::<f64>() / load;
        let distance = is_by_places
            .then(|| Distance::new(&engine.paths, target, width, headroom, is_for_overall));
        let (bottom, top) = match &distance {
            Some(distance) => (0, distance.most + u32::from(is_light)),
            None => (target.parts[0].level, target.parts[target.parts.len() - 1].level),
        };
        let seldom = if is_light { LIGHT_SELDOM } else { BUSY_SELDOM * load.max(3.0) };
        let is_forced = !is_by_places || is_light || groups.iter().any(|group| group.load < seldom);
        let can_skip = !is_forced && engine.is_plain && network.policy().rule.is_none();
        let (widest, sources) =
            (target.parts[0].class, network.law(target.parts[0].class).sources());
        Self {
            sources: sources.is_finite().then_some((widest, sources as u32)),
            levels_per_unit: distance.as_ref().map_or(1.0, Distance::levels_per_unit),
            is_watched: units.iter().filter(|_| can_skip).map(|&units| units > 0).collect(),
            effects: units,
            engine,
            target,
            groups,
            fastest,
            bottom,
            top,
            is_light,
            seldom,
            distance,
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
        let mut walker = Walker { state, level: 0, blocked: 0 };
        let units = walker.state.calls().map(|call| self.effects[call.path()]);
        let units = units.fold(0, u32::saturating_add);
        self.measure::<AnyRules>(&mut walker, units, false);
        walker
    }

    /// Sets the level after a call with this effect has come, or `has_left`. Under
    /// [`Level::Places`] it needs neither.
    #[inline(always)]
    fn measure<R: Rules>(&self, walker: &mut Walker, effect: u32, has_left: bool) {
        let (engine, parts, state) = (self.engine, &self.target.parts, &walker.state);
        let Some(distance) = &self.distance else {
            walker.level = if has_left { walker.level - effect } else { walker.level + effect };
            let is_blocked = walker.level >= self.bottom
                && (self.target.function != Level::Cluster
                    || engine.is_blocked::<AnyRules>(state, parts[0].class));
            walker.blocked = u32::from(is_blocked);
            return;
        };
        let (left, is_open) = distance.of::<R>(&engine.paths, &state.room);
        walker.level = distance.most.saturating_sub(left)
            + u32::from(self.is_light && state.calls().next().is_some());
        let mut blocked = usize::from(!is_open);
        while !is_open
            && blocked < parts.len()
            && engine.is_blocked::<R>(state, parts[blocked].class)
        {
            blocked += 1;
        }
        walker.blocked = blocked as u32;
        if let Some((class, sources)) = self.sources
            && state.counts[class] == sources
        {
            self.measure_with_idle_source(walker, distance, class);
        }
    }

    /// A class whose sources are all busy offers no call, and so loses none however full its paths
    /// are. Its level is that which one of those sources will find once its call has left.
    #[cold]
    fn measure_with_idle_source(&self, walker: &mut Walker, distance: &Distance, class: usize) {
        let (engine, state) = (self.engine, &mut walker.state);
        let Some(call) = state.calls().find(|&call| engine.class_of(call) == class) else { return };
        AnyRules::change(&engine.paths, &mut state.room, call, false);
        let left = distance.of::<AnyRules>(&engine.paths, &state.room).0;
        AnyRules::change(&engine.paths, &mut state.room, call, true);
        walker.level = distance.most.saturating_sub(left) + u32::from(self.is_light);
    }

    /// Carries the event out, and sets the level if it may have moved or `is_stale`. Gives the
    /// departure that would undo an admission.
    #[inline(always)]
    pub fn apply<R: Rules>(
        &self,
        walker: &mut Walker,
        event: Event,
        is_stale: bool,
        stream: &mut Stream,
    ) -> Option<Event> {
        let change = self.engine.apply::<R>(&mut walker.state, event, stream);
        let (effect, has_left) = change
            .map_or((0, false), |(held, has_left)| (self.effects[held.call.path()], has_left));
        if effect != 0 || is_stale {
            self.measure::<R>(walker, effect, has_left);
        }
        change.filter(|_| !has_left).map(|(held, _)| Event::Departure(held))
    }
}
