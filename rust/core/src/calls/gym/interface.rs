//! What an agent may do with a request, and the call that comes of its action.

use std::ops::Deref;
use std::sync::Arc;

use serde::Deserialize;

use super::observation::{Encoder, Nodes, Observation};
use crate::calls::engine::{Engine, OrderedClock, Simulation};
use crate::calls::policy::{Call, Rules};
use crate::model::Features;
use crate::{Error, Network, Result};

/// The most numbers in the observations and the masks of one step: 1 GB.
const MOST_NUMBERS: usize = 1 << 28;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Actions {
    /// A candidate. The network's assignment picks the place on it.
    Path,
    /// A candidate times the channels of the largest link, plus a first channel.
    Place,
}

/// All that the runs of an agent on one network share.
#[derive(Debug)]
pub struct Interface {
    pub engine: Arc<Engine>,
    encoder: Encoder,
    actions: Actions,
    /// The number of actions, which is also the length of a mask.
    pub action_count: usize,
    /// Whether the mask comes out of the work for the observation.
    is_mask_observed: bool,
}

/// Whether a path takes every call for which it has a free run that is wide enough.
fn only_lacks_room(features: Features) -> bool {
    let Features {
        has_reserves,
        has_interference,
        // The agent takes the place of the routing and of any rule.
        has_alternates: _,
        has_random_choices: _,
        has_user_rule: _,
        assigns_channels: _,
        has_sources_or_bursts: _,
        has_moves: _,
    } = features;
    !(has_reserves || has_interference)
}

impl Interface {
    pub fn new(
        network: &Arc<Network>,
        observation: Observation,
        actions: Actions,
        nodes: Nodes,
    ) -> Result<Self> {
        let mut engine = Engine::new(network)?;
        engine.paths.pad_for_every_candidate();
        if !engine.assigns_channels() || engine.paths.channels == 0 {
            let message = "an agent needs a network that has channels and assigns them: give it a \
                           policy such as 'first-fit'";
            return Err(Error::Input(message.into()));
        }
        let candidates = (0..network.classes()).map(|k| network.paths(k).len()).max().unwrap_or(0);
        let encoder = Encoder::new(&engine.paths, observation, nodes, candidates)?;
        let action_count = match actions {
            Actions::Path => candidates,
            Actions::Place => candidates * engine.paths.channels,
        };
        let is_mask_observed = (observation, actions) == (Observation::Deeprmsa, Actions::Path)
            && only_lacks_room(network.features());
        let engine = Arc::new(engine);
        let interface = Self { engine, encoder, actions, action_count, is_mask_observed };
        interface.check_rows(1)?;
        Ok(interface)
    }

    pub fn observation_length(&self) -> usize {
        self.encoder.length
    }

    /// The most runs that may be stepped together. Each also has a state and a rule's memory.
    pub fn most_rows(&self) -> usize {
        let paths = &self.engine.paths;
        let words = paths.bitmaps() + paths.extra_words + paths.parameters.memory;
        MOST_NUMBERS / (self.encoder.length + self.action_count + 2 * words)
    }

    pub fn check_rows(&self, rows: usize) -> Result<()> {
        if rows <= self.most_rows() {
            return Ok(());
        }
        let message = format!(
            "observations of {} numbers and masks of {} are too large: at most {} environments \
             of this network fit in 1 GB, not {rows}",
            self.encoder.length,
            self.action_count,
            self.most_rows()
        );
        Err(Error::Input(message.into()))
    }

    /// Fails unless there is an action for each of so many `rows`, and all are in range.
    pub fn check_actions(&self, actions: &[i64], rows: usize) -> Result<()> {
        if actions.len() != rows {
            return Err(Error::Input(format!("there must be {rows} actions").into()));
        }
        let range = 0..self.action_count as i64;
        let Some(row) = actions.iter().position(|action| !range.contains(action)) else {
            return Ok(());
        };
        let owner = if rows > 1 { format!(" of environment {row}") } else { String::new() };
        let message =
            format!("the action{owner} must be from 0 to {}, not {}", range.end - 1, actions[row]);
        Err(Error::Input(message.into()))
    }

    /// Fills an `observation` of zeros, and a `mask` that is all false, for a request of the class.
    #[inline(always)]
    pub fn show<R: Rules, E: Deref<Target = Engine>>(
        &self,
        simulation: &Simulation<E, OrderedClock>,
        class: usize,
        observation: &mut [f32],
        mask: &mut [bool],
    ) {
        let (paths, room) = (&self.engine.paths, &simulation.state().room[..]);
        let fits = if self.is_mask_observed { &mut *mask } else { &mut [] };
        self.encoder.write::<R>(paths, room, class, observation, fits);
        if self.is_mask_observed {
            return;
        }
        let first = paths.starts[class] as usize;
        for rank in 0..paths.starts[class + 1] as usize - first {
            match self.actions {
                // A copy of the stream makes the very draw that the action then would.
                Actions::Path => {
                    let stream = &mut simulation.choices().clone();
                    mask[rank] = R::place_on(paths, room, first + rank, stream).is_some();
                }
                Actions::Place => {
                    let marks = &mut mask[rank * paths.channels..][..paths.channels];
                    R::mark_places(paths, room, first + rank, marks);
                }
            }
        }
    }

    /// The call that an `action` in range gives a request of the class. `None` if it is impossible.
    #[inline(always)]
    pub fn call<R: Rules, E: Deref<Target = Engine>>(
        &self,
        simulation: &mut Simulation<E, OrderedClock>,
        class: usize,
        action: usize,
    ) -> Option<Call> {
        let paths = &self.engine.paths;
        let mut candidates = paths.network.paths(class);
        match self.actions {
            Actions::Path => simulation.decide_on::<R>(candidates.nth(action)?),
            Actions::Place => {
                let path = candidates.nth(action / paths.channels)?;
                let call = Call::new(path, (action % paths.channels) as u32);
                R::is_place(paths, &simulation.state().room, call).then_some(call)
            }
        }
    }
}
