//! Proof that a class with few sources, or with only moves, never loses a call, by a search of all reachable states.
//!
//! Sampling can never tell a blocking of zero from a tiny one, and under channel assignment or
//! reserves no simple count can either.

use std::collections::HashSet;

use super::budget::Budget;
use super::parts::independent_parts;
use super::states::States;
use super::transitions::Cursor;
use crate::calls::engine::Engine;
use crate::exact::Cost;
use crate::run::Stop;
use crate::stats::Estimate;

/// The searches of all parts together give up past this.
const LIMIT: Cost = Cost { seconds: 0.05, bytes: 1e8 };
/// To look at the states again, for each transition.
const SECOND_LOOK: Cost = Cost { seconds: 5e-8, bytes: 0.0 };

impl Engine {
    /// The estimate of a class, or exactly zero if it was never seen blocked and cannot be.
    pub fn zero_if_proven(&self, class: usize, estimate: Estimate) -> Estimate {
        let is_proven = estimate.ln_value == f64::NEG_INFINITY
            && self.paths.parameters.has_known_chain()
            && may_be_spared(self, class)
            && self.never_refused.get_or_init(|| never_refused(self)).contains(&class);
        if is_proven { Estimate::exact(f64::NEG_INFINITY) } else { estimate }
    }
}

/// Whether the class can be blocked at times when it has no requests.
fn may_be_spared(engine: &Engine, class: usize) -> bool {
    let network = &engine.network;
    network.may_have_all_sources_busy(class)
        || (network.is_moved_into(class) && network.new_load(class) == 0.0)
}

/// The classes whose requests find a place in every state of a part that could be searched.
fn never_refused(engine: &Engine) -> HashSet<usize> {
    let (stop, mut cursor, mut proven) = (Stop::default(), Cursor::new(engine), HashSet::new());
    let mut budget = Budget::new(LIMIT, &stop);
    for part in independent_parts(&engine.network, &vec![false; engine.network.classes()]) {
        let mut classes = part.clone();
        classes.retain(|&class| may_be_spared(engine, class));
        if classes.is_empty() {
            continue;
        }
        if let Ok((states, _)) = States::reachable(&mut cursor, &part, SECOND_LOOK, &mut budget) {
            for state in 0..states.len() {
                cursor.go_to(states.get(state));
                classes.retain(|&k| {
                    let has_arrivals = engine.arrival_rate(k) * cursor.arrival_factor(k) > 0.0;
                    !has_arrivals || cursor.refusal_of(k) == 0.0
                });
                cursor.for_each_move(|cursor, moving| {
                    if cursor.refusal_of(moving.class) > 0.0 {
                        classes.retain(|&class| class != moving.class);
                    }
                });
            }
            proven.extend(classes);
        }
    }
    proven
}
