//! Proof that a class with few sources never loses a call, by a search of all reachable states.
//!
//! Sampling can never tell a blocking of zero from a tiny one, and under channel assignment or
//! reserves no simple count can either.

use std::collections::HashSet;

use super::prepared::Engine;
use crate::calls::policy::{AnyRules, Call, Rules};
use crate::model::Assignment;
use crate::random::Stream;
use crate::stats::Estimate;

/// The nominal seconds after which a search gives up.
const LONGEST_SEARCH: f64 = 0.02;

impl Engine {
    /// The estimate of a class, or exactly zero if it was never seen blocked and cannot be.
    pub fn zero_if_proven(&self, class: usize, estimate: Estimate) -> Estimate {
        let is_proven = estimate.ln_value == f64::NEG_INFINITY
            && self.may_all_be_busy(class)
            && self
                .never_refused
                .get_or_init(|| self.search().unwrap_or_default())
                .contains(&class);
        if is_proven { Estimate::exact(f64::NEG_INFINITY) } else { estimate }
    }

    fn may_all_be_busy(&self, class: usize) -> bool {
        f64::from(self.network.most_calls(class)) == self.network.law(class).sources()
    }

    /// The classes whose idle sources find a place in every state. `None` if there are none, or too
    /// many states.
    fn search(&self) -> Option<HashSet<usize>> {
        let (network, paths) = (&*self.network, &self.paths);
        let classes = || (0..network.classes()).filter(|&class| network.is_carried(class));
        let mut never: HashSet<usize> = classes().filter(|&k| self.may_all_be_busy(k)).collect();
        let (mut seen, mut waiting) = (HashSet::new(), vec![Vec::<Call>::new()]);
        let mut steps = (LONGEST_SEARCH / self.event_cost) as usize;
        while let Some(calls) = waiting.pop() {
            let mut room = paths.empty();
            calls.iter().for_each(|&call| AnyRules::change(paths, &mut room, call, true));
            let mut coming = Vec::new();
            for class in classes() {
                steps = steps.checked_sub(1 + calls.len() / 8)?;
                let busy = calls.iter().filter(|&&call| self.class_of(call) == class).count();
                if (busy as f64) < network.law(class).sources() {
                    let places = self.possible_calls(&room, class);
                    if places.is_empty() && never.remove(&class) && never.is_empty() {
                        return None;
                    }
                    coming.extend(places);
                }
            }
            let cost = room.len() / 8 + (coming.len() + calls.len()) * (1 + calls.len() / 8);
            steps = steps.checked_sub(cost)?;
            let fewer = (0..calls.len()).map(|gone| [&calls[..gone], &calls[gone + 1..]].concat());
            for mut next in fewer.chain(coming.iter().map(|&call| [&calls[..], &[call]].concat())) {
                next.sort_unstable();
                if seen.insert(next.clone()) {
                    waiting.push(next);
                }
            }
        }
        Some(never)
    }

    /// Where a call of the class may go. Under random assignment that is taken to be any place on
    /// any path, which can only add states.
    fn possible_calls(&self, room: &[u64], class: usize) -> Vec<Call> {
        let paths = &self.paths;
        if self.network.policy().assignment != Some(Assignment::Random) {
            return AnyRules::choose(paths, room, class, &mut Stream::new(0, 0))
                .into_iter()
                .collect();
        }
        let on_path = |path: usize| {
            let channels = AnyRules::first_channels(paths, room, path);
            channels.into_iter().map(move |channel| Call::new(path, channel))
        };
        self.network.paths(class).flat_map(on_path).collect()
    }
}
