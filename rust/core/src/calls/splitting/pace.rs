//! How far a trial goes in one step, between two looks at its cell.

use super::coordinates::Coordinates;
use super::reach::Reach;
use crate::calls::engine::{Engine, NearClock};
use crate::calls::targets::{Importance, Level};

/// Departures that may lower the level before it is measured again: one for each path beyond the first,
/// up to this. Measuring takes time for each path, while a stale level delays the end of a retrial.
const MOST_UNMEASURED: usize = 3;
/// A stride may have one event for so many calls in progress. It then replaces 5% of the calls, while
/// an e-fold of rarity takes about a tenth of them.
const CALLS_PER_STRIDE: f64 = 10.0;
/// The same under interference, where counting places is several times dearer.
const CALLS_PER_NOISY_STRIDE: f64 = 5.0;
/// With so many events for each path beyond the first, counting places is a small part of the work.
const EVENTS_PER_PATH: f64 = 4.0;
/// A shorter stride saves no more than going on until the level may rise does.
const LEAST_STRIDE: usize = 6;

pub enum Pace<'a> {
    /// One event. It suits any network.
    Single,
    /// About so many events. Only the first state is scored, and stands for them all.
    Stride(usize),
    /// Up to the first call that comes on a watched path, or until more than `departures` have left
    /// such paths. No earlier event can start a spell of blocking.
    UntilRise { is_watched: Vec<bool>, departures: usize },
    /// One event on a watched path. Each class has one path, so all other events can wait.
    Near(NearClock<'a>),
}

impl<'a> Pace<'a> {
    pub fn new(importance: &Importance<'a>, coordinates: &Coordinates, reach: &Reach) -> Self {
        let (engine, target) = (importance.engine, importance.target);
        let paths = engine.network.paths(target.parts[0].class).len();
        // Arrivals are forced beside single events.
        if !reach.seldom.is_empty() {
            return Self::Single;
        }
        if let Some(stride) = stride(engine, paths).filter(|_| target.level == Level::Places) {
            return Self::Stride(stride);
        }
        if !(engine.is_plain && engine.network.features().is_refusal_local()) {
            return Self::Single;
        }
        let moves_cell = |(path, &moves): (usize, &bool)| moves || importance.effect(path) > 0;
        let is_watched = coordinates.is_moved_by.iter().enumerate().map(moves_cell).collect();
        match engine.network.has_alternates() {
            true => Self::UntilRise { is_watched, departures: MOST_UNMEASURED.min(paths - 1) },
            false => Self::Near(NearClock::new(engine, is_watched)),
        }
    }

    /// The stages by which a trial may be later than its cell calls for before it is cut. With one, trials
    /// that hover between two cells are not split and cut at every event. Under the near clock a prompt
    /// cut gains more, as it saves the events that were put off.
    #[inline(always)]
    pub fn slack(&self) -> u32 {
        u32::from(!matches!(self, Self::Near(_)))
    }
}

/// Counting a class's places takes time for each of its paths. That is mostly saved where
/// so many calls are in progress that a few events hardly move the level.
fn stride(engine: &Engine, paths: usize) -> Option<usize> {
    let calls =
        if engine.paths.noise.is_some() { CALLS_PER_NOISY_STRIDE } else { CALLS_PER_STRIDE };
    let slowest = engine.network.loads().iter().sum::<f64>() / calls;
    let stride = (EVENTS_PER_PATH * (paths - 1) as f64).min(slowest) as usize;
    (stride >= LEAST_STRIDE).then_some(stride)
}
