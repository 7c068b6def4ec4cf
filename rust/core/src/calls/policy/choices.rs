//! Every answer that a policy can give to a request, with its probability.

use super::admission::{Admission, Channels};
use super::bitmap::Bitmap;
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

/// The equally likely draws of one path.
struct Draws {
    passing: Vec<Draw>,
    /// The free places that may be drawn, and are then found too noisy.
    failing: usize,
}

impl Draws {
    fn new(paths: &Paths, room: &[u64], path: usize) -> Self {
        type Any = Channels<Vec<u64>>;
        let calls = AnyRules::first_channels(paths, room, path).into_iter();
        let priced = |call| Draw { call, cost: cost::<Any>(paths, room, call) };
        let passing: Vec<_> = calls.map(|channel| priced(Call::new(path, channel))).collect();
        let drawn = match paths.network.may_refuse_places() {
            true => Any::free_places(paths, room, path).count() as usize,
            false => passing.len(),
        };
        Self { failing: drawn - passing.len(), passing }
    }

    fn share(&self, count: usize) -> f64 {
        count as f64 / (self.passing.len() + self.failing) as f64
    }
}

impl AnyRules {
    /// Sets `choices` to the law of [`Rules::choose`], and gives the probability of a refusal.
    pub fn choices(paths: &Paths, room: &[u64], class: usize, choices: &mut Vec<Choice>) -> f64 {
        choices.clear();
        if !paths.network.features().has_random_choices || paths.words == 0 {
            let call = Self::choose(paths, room, class, &mut Stream::new(0, 0));
            choices.extend(call.map(|call| Choice { call, probability: 1.0 }));
            return f64::from(call.is_none());
        }
        // Each path draws one of its places. The lowest cost wins, and the earlier path on a tie.
        let all = paths.network.paths(class).map(|path| Draws::new(paths, room, path));
        let all: Vec<_> = all.filter(|draws| !draws.passing.is_empty()).collect();
        for (rank, own) in all.iter().enumerate() {
            for draw in &own.passing {
                let mut probability = own.share(1);
                for (other, rivals) in all.iter().enumerate().filter(|&(other, _)| other != rank) {
                    let beaten =
                        rivals.passing.iter().filter(|r| (draw.cost, rank) < (r.cost, other));
                    probability *= rivals.share(beaten.count() + rivals.failing);
                }
                if probability > 0.0 {
                    choices.push(Choice { call: draw.call, probability });
                }
            }
        }
        all.iter().map(|draws| draws.share(draws.failing)).product()
    }
}
