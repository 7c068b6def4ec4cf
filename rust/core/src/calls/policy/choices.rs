//! Every answer that a policy can give to a request, with its probability.

use super::admission::Channels;
use super::call::Call;
use super::paths::Paths;
use super::routing::cost;
use super::rules::{AnyRules, Rules};
use crate::random::Stream;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Choice {
    pub call: Call,
    pub probability: f64,
}

/// A place that a path may draw, and the cost that the routing then gives the path.
struct Draw {
    call: Call,
    cost: u32,
}

impl AnyRules {
    /// Sets `choices` to the law of [`Rules::choose`]. It is empty if the call would be refused.
    pub fn choices(paths: &Paths, room: &[u64], class: usize, choices: &mut Vec<Choice>) {
        choices.clear();
        if !paths.network.features().has_random_choices || paths.words == 0 {
            let call = Self::choose(paths, room, class, &mut Stream::new(0, 0));
            choices.extend(call.map(|call| Choice { call, probability: 1.0 }));
            return;
        }
        // Each path draws one of its places. The lowest cost wins, and the earlier path on a tie.
        let draws = |path: usize| -> Vec<Draw> {
            let calls = Self::first_channels(paths, room, path).into_iter();
            let priced = |call| Draw { call, cost: cost::<Channels<Vec<u64>>>(paths, room, call) };
            calls.map(|channel| priced(Call::new(path, channel))).collect()
        };
        let mut all: Vec<_> = paths.network.paths(class).map(draws).collect();
        all.retain(|draws| !draws.is_empty());
        for (rank, own) in all.iter().enumerate() {
            for draw in own {
                let mut probability = 1.0 / own.len() as f64;
                for (other, rivals) in all.iter().enumerate().filter(|&(other, _)| other != rank) {
                    let beaten = rivals.iter().filter(|r| (draw.cost, rank) < (r.cost, other));
                    probability *= beaten.count() as f64 / rivals.len() as f64;
                }
                if probability > 0.0 {
                    choices.push(Choice { call: draw.call, probability });
                }
            }
        }
    }
}
