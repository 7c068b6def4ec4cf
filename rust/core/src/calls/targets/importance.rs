//! The importance level: keeps a target's level up to date as events happen.

use super::distance::{Distance, Measured};
use super::kinds::{Level, Target};
use crate::calls::engine::{Engine, Event, Held, State};
use crate::calls::policy::{AnyRules, Call, Rules};
use crate::random::Stream;

/// A state with its level.
#[derive(Debug, Clone)]
pub struct Walker {
    pub state: State,
    pub reading: Reading,
}

/// How near a state is to blocking.
#[derive(Debug, Clone, Copy, Default)]
pub struct Reading {
    pub level: u32,
    /// The level by stages, which is never higher. Narrow classes' places do not add to it while a wide
    /// class has any, so the states at which it is high give a tighter bound on blocking.
    pub staged_level: u32,
    /// Under [`Level::Places`], the classes that have no place. Otherwise 1 if any is blocked.
    pub blocked: u32,
}

impl Walker {
    pub fn copy(&mut self, source: &Self) {
        self.state.clone_from(&source.state);
        self.reading = source.reading;
    }
}

pub struct Importance<'a> {
    pub engine: &'a Engine,
    pub target: &'a Target,
    /// The level at which the target's last part is blocked.
    pub top: u32,
    distance: Option<Distance>,
    /// Under [`Level::Places`], the widest class and its sources, if those are finite.
    sources: Option<(usize, u32)>,
    /// Per path, the most units that a call takes on one of the target's links.
    effects: Vec<u32>,
}

impl<'a> Importance<'a> {
    /// `headroom` has every link's usual spare units. Under [`Level::Places`] the level aims to block
    /// so many of the first parts. A wide class is blocked soonest by calls that are scattered, and a narrow
    /// one by calls that fill the links, so no one level serves both well.
    pub fn new(
        engine: &'a Engine,
        target: &'a Target,
        headroom: &[f32],
        aimed_parts: usize,
    ) -> Self {
        let (network, parts) = (&*engine.network, &target.parts);
        let mut effects = vec![0; network.path_count()];
        for user in target.links(network).into_iter().flat_map(|link| network.users(link)) {
            effects[user.path] = user.units.max(effects[user.path]);
        }
        let distance = (target.level == Level::Places).then(|| {
            let (mut calls, mut units) = (0.0, 0.0);
            for (class, &load) in network.loads().iter().enumerate() {
                if let Some(&effect) = effects[network.paths(class)].iter().find(|&&own| own > 0)
                    && engine.request_rate(class) > 0.0
                {
                    (calls, units) = (calls + load, units + load * f64::from(effect));
                }
            }
            Distance::new(&engine.paths, target, units / calls, headroom, aimed_parts)
        });
        let (widest, sources) = (parts[0].class, network.law(parts[0].class).sources());
        Self {
            top: distance.as_ref().map_or(parts[parts.len() - 1].occupancy, |own| own.most),
            sources: sources.is_finite().then_some((widest, sources as u32)),
            effects,
            engine,
            target,
            distance,
        }
    }

    /// The most units that a call on the path takes on one of the target's links.
    #[inline(always)]
    pub fn effect(&self, path: usize) -> u32 {
        self.effects[path]
    }

    /// The lowest staged level at which this part of the target loses a call for want of room.
    pub fn lowest_blocked(&self, part: usize) -> u32 {
        match &self.distance {
            Some(distance) => distance.most.saturating_sub(distance.when_blocked(part)),
            None => self.target.parts[part].occupancy,
        }
    }

    pub fn walker(&self, state: State) -> Walker {
        let mut walker = Walker { state, reading: Reading::default() };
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
            let before = walker.reading.level;
            let level = if has_left { before - effect } else { before + effect };
            let is_blocked = level >= parts[0].occupancy
                && (self.target.level != Level::Cluster
                    || engine.is_blocked::<AnyRules>(state, parts[0].class));
            walker.reading = Reading { level, staged_level: level, blocked: is_blocked.into() };
            return;
        };
        let measured = distance.of::<R>(&engine.paths, &state.room);
        let mut blocked = usize::from(!measured.is_open);
        while !measured.is_open
            && blocked < parts.len()
            && engine.is_blocked::<R>(state, parts[blocked].class)
        {
            blocked += 1;
        }
        walker.reading = self.reading(measured, blocked as u32);
        if let Some((class, sources)) = self.sources
            && state.counts[class] == sources
        {
            self.measure_with_idle_source(walker, distance, class);
        }
    }

    #[inline(always)]
    fn reading(&self, Measured { whole, by_stages, .. }: Measured, blocked: u32) -> Reading {
        let [level, staged_level] = [whole, by_stages].map(|left| self.top.saturating_sub(left));
        Reading { level, staged_level, blocked }
    }

    /// A class whose sources are all busy offers no call, and so loses none however full its paths
    /// are. Its level is that which one of those sources will find once its call has left.
    #[cold]
    fn measure_with_idle_source(&self, walker: &mut Walker, distance: &Distance, class: usize) {
        let (engine, state) = (self.engine, &mut walker.state);
        let Some(call) = state.calls().find(|&call| engine.class_of(call) == class) else { return };
        AnyRules::change(&engine.paths, &mut state.room, call, false);
        let measured = distance.of::<AnyRules>(&engine.paths, &state.room);
        AnyRules::change(&engine.paths, &mut state.room, call, true);
        walker.reading = self.reading(measured, walker.reading.blocked);
    }

    /// Carries the event out, and sets the level if it may have moved or `is_stale`. Gives the call
    /// that came or left, and whether it left.
    #[inline(always)]
    pub fn apply<R: Rules>(
        &self,
        walker: &mut Walker,
        event: Event,
        is_stale: bool,
        stream: &mut Stream,
    ) -> Option<(Held, bool)> {
        let change = self.engine.apply::<R>(&mut walker.state, event, stream);
        self.follow::<R>(walker, change.map(|(held, has_left)| (held.call, has_left)), is_stale);
        change
    }

    /// Sets the level after a `change` that the engine has made, if it may have moved or `is_stale`.
    #[inline(always)]
    pub fn follow<R: Rules>(
        &self,
        walker: &mut Walker,
        change: Option<(Call, bool)>,
        is_stale: bool,
    ) {
        let (effect, has_left) =
            change.map_or((0, false), |(call, has_left)| (self.effects[call.path()], has_left));
        // Under interference, a call on any link may use up the slack of a call on the target's.
        if effect != 0 || is_stale || (self.engine.paths.noise.is_some() && change.is_some()) {
            self.measure::<R>(walker, effect, has_left);
        }
    }
}
