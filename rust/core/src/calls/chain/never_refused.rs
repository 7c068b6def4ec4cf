//! Proof that a class with few sources never loses a call, by a search of all reachable states.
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
            && may_all_be_busy(self, class)
            && self.never_refused.get_or_init(|| never_refused(self)).contains(&class);
        if is_proven { Estimate::exact(f64::NEG_INFINITY) } else { estimate }
    }
}

fn may_all_be_busy(engine: &Engine, class: usize) -> bool {
    f64::from(engine.network.most_calls(class)) == engine.network.law(class).sources()
}

/// The classes whose idle sources find a place in every state of a part that could be searched.
fn never_refused(engine: &Engine) -> HashSet<usize> {
    let (stop, mut cursor, mut proven) = (Stop::default(), Cursor::new(engine), HashSet::new());
    let mut budget = Budget::new(LIMIT, &stop);
    for part in independent_parts(&engine.network, &vec![false; engine.network.classes()]) {
        let mut classes = part.clone();
        classes.retain(|&class| may_all_be_busy(engine, class));
        if classes.is_empty() {
            continue;
        }
        if let Ok((states, _)) = States::reachable(&mut cursor, &part, SECOND_LOOK, &mut budget) {
            for state in 0..states.len() {
                cursor.go_to(states.get(state));
                classes
                    .retain(|&k| cursor.arrival_factor(k) == 0.0 || !cursor.choices(k).is_empty());
            }
            proven.extend(classes);
        }
    }
    proven
}
