//! What can happen in one state. Every decision is the policy's own, as in the simulators.

use hashbrown::HashMap;

use super::budget::{Attempt, Failure};
use crate::calls::engine::Engine;
use crate::calls::policy::{AnyRules, Call, Choice, Rules};
use crate::model::sources::CountLaw;
use crate::model::{Features, Hop};

/// So many calls of one kind. A state is a list of these, by ascending kind.
///
/// Calls are of one kind if they hold the same channels or units and behave alike from then on.
/// A kind is numbered when the first such call is seen.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Calls {
    pub kind: u32,
    pub count: u32,
}

/// All that the future depends on about a call in progress. Counting such calls together is exact,
/// and can shrink a chain by orders of magnitude.
#[derive(PartialEq, Eq, Hash)]
struct Likeness<'a> {
    hops: &'a [Hop],
    first_channel: u32,
    holding_time_bits: u64,
    /// The class, if its calls in progress change its arrival rate.
    counted_class: Option<usize>,
    /// Each class that the call may go on as, and the bits of that chance.
    moves: Vec<(usize, u64)>,
    /// Under interference, the noise that other calls may cause it.
    slack: Option<i64>,
}

/// A call of one kind may leave, and one of another kind may arrive.
#[derive(Debug, Clone, Copy)]
pub struct Transition {
    pub leaving: Option<u32>,
    pub arriving: Option<u32>,
    pub rate: f64,
}

impl Transition {
    /// Writes to `next` the state that follows `state`.
    pub fn apply(self, state: &[Calls], next: &mut Vec<Calls>) {
        state.clone_into(next);
        if let Some(kind) = self.leaving {
            let index = next.partition_point(|calls| calls.kind < kind);
            next[index].count -= 1;
            if next[index].count == 0 {
                next.remove(index);
            }
        }
        if let Some(kind) = self.arriving {
            match next.binary_search_by_key(&kind, |calls| calls.kind) {
                Ok(index) => next[index].count += 1,
                Err(index) => next.insert(index, Calls { kind, count: 1 }),
            }
        }
    }
}

/// The calls of one kind ask to go on as this class, at this rate.
#[derive(Debug, Clone, Copy)]
pub struct Moving {
    pub kind: u32,
    pub class: usize,
    pub rate: f64,
}

/// The network, put into one state after another.
pub struct Cursor<'a> {
    pub engine: &'a Engine,
    pub room: Vec<u64>,
    state: Vec<Calls>,
    /// Per class, its calls. Right only for the classes whose arrival rate depends on them.
    counts: Vec<u32>,
    /// Per class.
    laws: Vec<CountLaw>,
    /// Per kind, the call that stands for all.
    examples: Vec<Call>,
    kind_by_call: HashMap<Call, u32>,
    kind_by_likeness: HashMap<Likeness<'a>, u32>,
    choices: Vec<Choice>,
    /// The probability that the class of the last [`Self::choices`] is refused.
    pub refusal: f64,
    /// A user's rule is asked twice. One that draws random numbers of its own, or counts its calls,
    /// would otherwise give a wrong chain and no sign of it.
    second_choices: Option<Vec<Choice>>,
    is_rule_erratic: bool,
}

impl<'a> Cursor<'a> {
    /// At the empty network.
    pub fn new(engine: &'a Engine) -> Self {
        let network = &engine.network;
        Self {
            engine,
            room: engine.paths.empty(),
            state: Vec::new(),
            counts: vec![0; network.classes()],
            laws: (0..network.classes()).map(|class| network.law(class)).collect(),
            examples: Vec::new(),
            kind_by_call: HashMap::new(),
            kind_by_likeness: HashMap::new(),
            choices: Vec::new(),
            refusal: 0.0,
            second_choices: network.features().has_user_rule.then(Vec::new),
            is_rule_erratic: false,
        }
    }

    pub fn state(&self) -> &[Calls] {
        &self.state
    }

    /// Changes only the calls that differ, since states that are visited in turn are much alike.
    pub fn go_to(&mut self, state: &[Calls]) {
        let count_in = |state: &[Calls], kind: u32| {
            state.binary_search_by_key(&kind, |calls| calls.kind).map_or(0, |at| state[at].count)
        };
        // Calls leave first, to make room.
        for (own, other, is_taken) in [(&self.state[..], state, false), (state, &self.state, true)]
        {
            for calls in own {
                let call = self.examples[calls.kind as usize];
                for _ in count_in(other, calls.kind)..calls.count {
                    AnyRules::change(&self.engine.paths, &mut self.room, call, is_taken);
                    let count = &mut self.counts[self.engine.class_of(call)];
                    *count = if is_taken { *count + 1 } else { *count - 1 };
                }
            }
        }
        state.clone_into(&mut self.state);
    }

    /// The class's arrival rate in this state, over its rate in the empty network.
    pub fn arrival_factor(&self, class: usize) -> f64 {
        self.laws[class].factor(self.counts[class].into())
    }

    /// Where a call of the class may go. Empty if it would be refused.
    pub fn choices(&mut self, class: usize) -> &[Choice] {
        self.refusal = AnyRules::choices(&self.engine.paths, &self.room, class, &mut self.choices);
        if let Some(second) = &mut self.second_choices {
            AnyRules::choices(&self.engine.paths, &self.room, class, second);
            self.is_rule_erratic |= *second != self.choices;
        }
        &self.choices
    }

    /// The probability that a call of the class would be refused.
    pub fn refusal_of(&mut self, class: usize) -> f64 {
        self.choices(class);
        self.refusal
    }

    /// Fails once a user's rule has failed, or has contradicted itself.
    pub fn check(&self) -> Attempt<()> {
        match self.engine.failure() {
            Some(error) => Err(error.clone().into()),
            None if self.is_rule_erratic => Err(Failure::ErraticRule),
            None => Ok(()),
        }
    }

    /// Nominal seconds to go to a state like this one, and to ask about so many classes there.
    pub fn visit_seconds(&self, classes: usize) -> f64 {
        let asked = 1 + usize::from(self.second_choices.is_some());
        let origin = |calls: &Calls| self.engine.class_of(self.examples[calls.kind as usize]);
        let moves: usize = self
            .state
            .iter()
            .map(|calls| self.engine.network.moves_from(origin(calls)).len())
            .sum();
        self.engine.event_cost * (2 * (classes + moves) * asked + self.state.len()) as f64
    }

    /// Adds the arrivals of a class that the policy admits.
    pub fn arrivals(&mut self, class: usize, transitions: &mut Vec<Transition>) {
        let factor = self.arrival_factor(class);
        if factor == 0.0 || self.engine.arrival_rate(class) == 0.0 {
            return;
        }
        for index in 0..self.choices(class).len() {
            let Choice { call, probability } = self.choices[index];
            let rate = self.engine.arrival_rate(class) * factor * probability;
            transitions.push(Transition { leaving: None, arriving: Some(self.kind(call)), rate });
        }
    }

    /// Adds the ways in which a stay can end.
    pub fn departures(&mut self, transitions: &mut Vec<Transition>) {
        transitions.extend(self.state.iter().filter(|calls| self.can_end(calls.kind)).map(
            |calls| {
                let class = self.engine.class_of(self.examples[calls.kind as usize]);
                let ending =
                    self.engine.departure_rate(class) * self.engine.network.ending_chance(class);
                Transition {
                    leaving: Some(calls.kind),
                    arriving: None,
                    rate: f64::from(calls.count) * ending,
                }
            },
        ));
        self.for_each_move(|cursor, Moving { kind, class, rate }| {
            let leaving = Some(kind);
            let refusal = cursor.refusal_of(class);
            if refusal > 0.0 {
                transitions.push(Transition { leaving, arriving: None, rate: rate * refusal });
            }
            for index in 0..cursor.choices.len() {
                let Choice { call, probability } = cursor.choices[index];
                let arriving = Some(cursor.kind(call));
                if arriving != leaving {
                    transitions.push(Transition { leaving, arriving, rate: rate * probability });
                }
            }
        });
    }

    /// Whether a call of this kind can end without being dropped.
    pub fn can_end(&self, kind: u32) -> bool {
        self.engine.network.ending_chance(self.engine.class_of(self.examples[kind as usize])) > 0.0
    }

    /// Shows each move that can be asked for here, with its call already gone from the `room`.
    pub fn for_each_move(&mut self, mut visit: impl FnMut(&mut Self, Moving)) {
        let engine = self.engine;
        for index in (0..self.state.len()).filter(|_| engine.network.has_moves()) {
            let Calls { kind, count } = self.state[index];
            let call = self.examples[kind as usize];
            let leaving = f64::from(count) * engine.departure_rate(engine.class_of(call));
            AnyRules::change(&engine.paths, &mut self.room, call, false);
            for own in engine.network.moves_from(engine.class_of(call)) {
                visit(self, Moving { kind, class: own.to, rate: leaving * own.chance });
            }
            AnyRules::change(&engine.paths, &mut self.room, call, true);
        }
    }

    fn kind(&mut self, call: Call) -> u32 {
        let (network, class) = (&self.engine.network, self.engine.class_of(call));
        let noise = self.engine.paths.noise.as_ref();
        *self.kind_by_call.entry(call).or_insert_with(|| {
            let Features {
                // Policies see only the units and channels that a call holds.
                has_alternates: _,
                has_reserves: _,
                assigns_channels: _,
                has_random_choices: _,
                has_user_rule: _,
                // See `counted_class`.
                has_sources_or_bursts: _,
                // See `moves`.
                has_moves: _,
                // See `slack`.
                has_interference: _,
            } = network.features();
            let likeness = Likeness {
                hops: network.path(call.path()),
                first_channel: call.first_channel(),
                holding_time_bits: network.holding_times()[class].to_bits(),
                counted_class: (self.laws[class].shape != 0.0).then_some(class),
                moves: network
                    .moves_from(class)
                    .iter()
                    .map(|own| (own.to, own.chance.to_bits()))
                    .collect(),
                slack: noise.map(|noise| noise.lightpaths[call.path()].slack),
            };
            *self.kind_by_likeness.entry(likeness).or_insert_with(|| {
                self.examples.push(call);
                self.examples.len() as u32 - 1
            })
        })
    }
}
