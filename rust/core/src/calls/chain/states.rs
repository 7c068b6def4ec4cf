//! Every state that a part can reach from the empty network, and the transitions between them.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::budget::{Attempt, Budget, Failure};
use super::rates::Sparse;
use super::transitions::{Calls, Cursor};
use crate::exact::Cost;
use crate::random::Stream;

/// To find where one transition leads, and to store it in a list that grows by doubling.
const LISTING: Cost = Cost { seconds: 8e-8, bytes: 16.0 };
/// To index one state.
const STATE_BYTES: f64 = 32.0;
/// The walk that bounds the number of states ends after so many refusals for each kind of call in
/// progress. By then overflow has had time to spread.
const REFUSALS_PER_KIND: usize = 16;

/// Numbered in the order of a breadth-first search, which keeps the matrix of rates in a band.
pub struct States {
    calls: Vec<Calls>,
    starts: Vec<usize>,
}

impl States {
    /// The states of the part that these classes make up, and from each state its transitions.
    ///
    /// `later` is the least that the caller will spend on each transition. The search is given up
    /// as soon as that is out of reach, long before it has spent the budget itself.
    pub fn reachable(
        cursor: &mut Cursor,
        classes: &[usize],
        later: Cost,
        budget: &mut Budget,
    ) -> Attempt<(Self, Sparse<f64>)> {
        refuse_if_plainly_too_many(cursor, classes, later, budget)?;
        let mut states = Self { calls: Vec::new(), starts: vec![0, 0] };
        let (hasher, mut numbers) = (DefaultHashBuilder::default(), HashTable::<u32>::new());
        numbers.insert_unique(hasher.hash_one(states.get(0)), 0, |_| 0);
        let (mut outgoing, mut transitions, mut next) = (Sparse::default(), Vec::new(), Vec::new());
        while outgoing.rows() < states.len() {
            cursor.go_to(states.get(outgoing.rows()));
            transitions.clear();
            cursor.departures(&mut transitions);
            classes.iter().for_each(|&class| cursor.arrivals(class, &mut transitions));
            cursor.check()?;
            for transition in &transitions {
                if !transition.rate.is_normal() {
                    return Err(Failure::ExtremeRates);
                }
                transition.apply(cursor.state(), &mut next);
                let is_next = |&number: &u32| states.get(number as usize) == next;
                let hash = |&number: &u32| hasher.hash_one(states.get(number as usize));
                let entry = numbers.entry(hasher.hash_one(&next[..]), is_next, hash);
                let number = *entry.or_insert(states.len() as u32).get();
                if number as usize == states.len() {
                    states.calls.extend(&next);
                    states.starts.push(states.calls.len());
                }
                outgoing.push(number, transition.rate);
            }
            outgoing.end_row();

            let listing = LISTING.seconds * transitions.len() as f64;
            budget.spend(cursor.visit_seconds(classes.len()) + listing)?;
            // Each state that waits has a departure for each kind of call in it.
            let waiting = states.calls.len() - states.starts[outgoing.rows()];
            let least = (outgoing.entries() + waiting) as f64;
            budget.require(cost_ahead(states.bytes(), least, later))?;
        }
        states.calls.shrink_to_fit();
        Ok((states, outgoing))
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn get(&self, number: usize) -> &[Calls] {
        &self.calls[self.starts[number]..self.starts[number + 1]]
    }

    pub fn bytes(&self) -> f64 {
        size_of_val(&self.calls[..]) as f64 + STATE_BYTES * self.len() as f64
    }
}

/// The least that is still to be spent on a chain with so many transitions.
fn cost_ahead(state_bytes: f64, transitions: f64, later: Cost) -> Cost {
    // States and transitions are numbered in 32 bits.
    if transitions > f64::from(u32::MAX / 2) {
        return Cost { seconds: f64::INFINITY, bytes: transitions * later.bytes };
    }
    let bytes = state_bytes + transitions * LISTING.bytes.max(later.bytes);
    Cost { seconds: transitions * later.seconds, bytes }
}

/// Bounds the chain's size from below, in next to no time or memory.
///
/// Any calls that can end may leave, so a state with `n[i]` of kind `i` proves that there are at least
/// `product(n[i] + 1)` states. A random walk looks for the state where that is largest: it offers
/// calls, and ends one whenever one is refused. A backbone is refused after a few dozen steps.
fn refuse_if_plainly_too_many(
    cursor: &mut Cursor,
    classes: &[usize],
    later: Cost,
    budget: &mut Budget,
) -> Attempt<()> {
    let (mut stream, mut refusals) = (Stream::new(0, 0), 0);
    let (mut transitions, mut next) = (Vec::new(), Vec::new());
    let mut classes = classes.to_vec();
    classes.retain(|&class| cursor.engine.arrival_rate(class) > 0.0);
    cursor.go_to(&[]);
    while !classes.is_empty() && refusals < REFUSALS_PER_KIND * (1 + cursor.state().len()) {
        transitions.clear();
        cursor.arrivals(classes[stream.below(classes.len())], &mut transitions);
        cursor.check()?;
        if transitions.is_empty() {
            refusals += 1;
            cursor.departures(&mut transitions);
        }
        if !transitions.is_empty() {
            transitions[stream.below(transitions.len())].apply(cursor.state(), &mut next);
            cursor.go_to(&next);
        }
        let ending = cursor.state().iter().filter(|calls| cursor.can_end(calls.kind));
        let counts = ending.map(|calls| f64::from(calls.count));
        let states: f64 = counts.clone().map(|count| count + 1.0).product();
        let departures = states * counts.map(|count| count / (count + 1.0)).sum::<f64>();
        budget.spend(cursor.visit_seconds(1))?;
        budget.require(cost_ahead(STATE_BYTES * states, departures, later))?;
    }
    Ok(())
}
