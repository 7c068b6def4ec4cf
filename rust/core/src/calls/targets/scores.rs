//! The weighted time for which a target's classes are blocked, with its causes and the links to blame.

use super::importance::{Importance, Walker};
use super::kinds::{Level, Part};
use super::moved::Moved;
use crate::calls::policy::{AnyRules, ByCause, Rules};
use crate::random::Stream;

/// A user's rule is asked about one class at one in so many steps.
const ASKING_STRIDE: usize = 4;

#[derive(Debug)]
pub struct Scores {
    /// Per part, blocked time, each moment weighted by the class's arrival rate over its mean.
    parts: Vec<f64>,
    /// The same without those weights, if any class is not Poisson.
    pub times: Vec<f64>,
    /// Under [`Level::Places`], by the number of classes with no place.
    by_blocked: Vec<f64>,
    /// Per part, for its own hop or for each of its class's.
    pub blame: Vec<Vec<f64>>,
    /// Per part, weighted like `parts`. Empty if there can be only one cause.
    pub causes: Vec<ByCause<f64>>,
    /// Finding the cause and the links at fault takes many steps' time, so it is done at only some.
    blame_stride: usize,
    until_blame: usize,
    /// Whether states with a place for every class may score too.
    pub may_refuse_places: bool,
    /// The part whose blocked time [`Self::add`] reports.
    pub focus: usize,
    /// If calls move into the target's class. Such a class has a target of its own.
    pub moved: Option<Moved>,
}

impl Scores {
    pub fn new(importance: &Importance) -> Self {
        let (network, parts) = (&importance.engine.network, &importance.target.parts);
        let hops =
            parts.iter().map(|part| part.hop.map_or(network.hop_range(part.class).len(), |_| 1));
        let has_causes = network.features().has_several_causes();
        let moved = Moved::new(importance.engine, parts[0].class);
        Self {
            parts: vec![0.0; parts.len()],
            times: vec![0.0; if network.is_poisson() && moved.is_none() { 0 } else { parts.len() }],
            moved,
            by_blocked: vec![0.0; parts.len() + 1],
            blame: hops.clone().map(|hops| vec![0.0; hops]).collect(),
            causes: vec![ByCause::default(); if has_causes { parts.len() } else { 0 }],
            blame_stride: 2 * hops.sum::<usize>(),
            until_blame: 1,
            focus: 0,
            may_refuse_places: network.may_refuse_places(),
        }
    }

    /// Credits weighted time in the walker's state. Gives the part of that time for which the
    /// `focus` was blocked.
    #[inline(always)]
    pub fn add(
        &mut self,
        importance: &Importance,
        walker: &Walker,
        time: f64,
        stream: &mut Stream,
    ) -> f64 {
        if let Level::Link(_) = importance.target.level {
            self.add_on_link(importance, walker, time, stream);
            return time * f64::from(walker.reading.level >= importance.lowest_blocked(self.focus));
        }
        if self.moved.is_some() {
            return self.add_with_moves(importance, walker, time, stream);
        }
        let before = self.parts[self.focus];
        if self.times.is_empty() {
            self.by_blocked[walker.reading.blocked as usize] += time;
        } else {
            (0..walker.reading.blocked as usize)
                .for_each(|part| self.credit(importance, walker, part, time));
        }
        if self.may_refuse_places && stream.below(ASKING_STRIDE) == 0 {
            self.ask(importance, walker, time * ASKING_STRIDE as f64, stream);
        }
        self.until_blame -= 1;
        if self.until_blame == 0 {
            self.until_blame = 1 + stream.below(2 * self.blame_stride - 1);
            let time = time * self.blame_stride as f64;
            for part in 0..walker.reading.blocked as usize {
                self.blame(importance, walker, part, time);
                if self.times.is_empty() {
                    self.cause(importance, walker, part, time);
                }
            }
        }
        if walker.reading.blocked as usize > self.focus {
            time
        } else {
            self.parts[self.focus] - before
        }
    }

    /// A call that gives up its place frees room, so only a state with no place can refuse a move.
    /// A user's rule may refuse in any state.
    #[inline(never)]
    fn add_with_moves(
        &mut self,
        importance: &Importance,
        walker: &Walker,
        mut time: f64,
        stream: &mut Stream,
    ) -> f64 {
        let (engine, class) = (importance.engine, importance.target.parts[0].class);
        let Some(moved) = &mut self.moved else { return 0.0 };
        let (room, mut is_refused) = (&walker.state.room, true);
        if self.may_refuse_places {
            if stream.below(ASKING_STRIDE) > 0 {
                return 0.0;
            }
            time *= ASKING_STRIDE as f64;
            is_refused = AnyRules::choose(&engine.paths, room, class, stream).is_none();
        }
        let before = moved.score();
        let lost_new = if is_refused { moved.refuse_new(engine, time) } else { 0.0 };
        let lost_moves = moved.try_move(engine, walker, time, stream);
        self.times[0] += if is_refused { time } else { 0.0 };
        self.parts[0] += lost_new + lost_moves;
        let is_blamed = stream.below(self.blame_stride) == 0;
        let refusals = [(room, lost_new), (&moved.room, lost_moves)];
        for (room, lost) in refusals.into_iter().filter(|&(_, lost)| lost > 0.0) {
            if let Some(causes) = self.causes.first_mut() {
                causes[engine.paths.cause(room, class) as usize] += lost;
            }
            if is_blamed {
                engine.blame(room, class, lost * self.blame_stride as f64, &mut self.blame[0]);
            }
        }
        moved.score() - before
    }

    fn credit(&mut self, importance: &Importance, walker: &Walker, part: usize, time: f64) {
        let (engine, class) = (importance.engine, importance.target.parts[part].class);
        let mut lost = time;
        if let Some(law) = engine.laws.get(class) {
            lost *=
                law.factor(walker.state.counts[class].into()) / engine.network.peakedness(class);
            self.times[part] += time;
        }
        self.parts[part] += lost;
        self.cause(importance, walker, part, lost);
    }

    fn cause(&mut self, importance: &Importance, walker: &Walker, part: usize, lost: f64) {
        if let Some(causes) = self.causes.get_mut(part) {
            let class = importance.target.parts[part].class;
            causes[importance.engine.paths.cause(&walker.state.room, class) as usize] += lost;
        }
    }

    fn blame(&mut self, importance: &Importance, walker: &Walker, part: usize, time: f64) {
        let class = importance.target.parts[part].class;
        importance.engine.blame(&walker.state.room, class, time, &mut self.blame[part]);
    }

    /// Asks the policy about a class that has a place, and may still be refused.
    #[inline(never)]
    fn ask(&mut self, importance: &Importance, walker: &Walker, time: f64, stream: &mut Stream) {
        let open = self.parts.len() - walker.reading.blocked as usize;
        let part = walker.reading.blocked as usize + stream.below(open);
        let Some(&Part { class, .. }) = importance.target.parts.get(part) else { return };
        if AnyRules::choose(&importance.engine.paths, &walker.state.room, class, stream).is_none() {
            self.credit(importance, walker, part, time * open as f64);
            self.blame(importance, walker, part, time * open as f64);
        }
    }

    #[inline(never)]
    fn add_on_link(
        &mut self,
        importance: &Importance,
        walker: &Walker,
        time: f64,
        stream: &mut Stream,
    ) {
        // With many classes on the link, looking at a few of the steps is enough.
        let (network, stride) = (&importance.engine.network, self.parts.len().div_ceil(4));
        if stride > 1 && stream.below(stride) > 0 {
            return;
        }
        let time = time * stride as f64;
        for (index, part) in importance
            .target
            .parts
            .iter()
            .enumerate()
            .take_while(|(_, part)| part.occupancy <= walker.reading.level)
        {
            let refuses = |&hop: &usize| {
                walker.state.room[network.hops()[hop].link]
                    < u64::from(network.need(part.class, hop))
            };
            self.credit(
                importance,
                walker,
                index,
                time / network.hop_range(part.class).filter(refuses).count() as f64,
            );
            self.blame[index][0] += time;
        }
    }

    /// Each part's time since the last call.
    pub fn take(&mut self) -> impl Iterator<Item = f64> {
        let mut deeper = 0.0;
        for (part, time) in self.parts.iter_mut().zip(&mut self.by_blocked[1..]).rev() {
            deeper += std::mem::take(time);
            *part += deeper;
        }
        self.parts.iter_mut().map(std::mem::take)
    }
}
