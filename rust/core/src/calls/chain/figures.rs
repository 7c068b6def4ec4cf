//! The figures of a result, from the stationary law of a part.

use itertools::Itertools;

use super::budget::{Attempt, Budget};
use super::states::States;
use super::transitions::{Cursor, Moving};
use crate::Network;
use crate::calls::engine::Engine;
use crate::calls::policy::{ByCause, Cause};
use crate::exact::{Mass, Wide, ln_share, sum};

/// The exact figures of one class.
#[derive(Debug, Clone)]
pub struct ClassFigures {
    pub class: usize,
    pub ln_blocking: f64,
    pub ln_time_congestion: f64,
    /// The refused moves into the class, over the moves that would come if none were refused.
    pub ln_lost_moves: f64,
    /// Per hop of the class, the log share of the time in which its link is at fault. Where calls
    /// move into the class, that time is weighted by the rate of requests.
    pub ln_refusal: Vec<f64>,
    /// Per path of the class, its share of the carried calls.
    pub path_shares: Vec<f64>,
    /// Shares of the lost calls.
    pub causes: ByCause<f64>,
}

pub struct PartFigures {
    pub classes: Vec<ClassFigures>,
    /// Each of the part's links with its mean fragmentation, if channels are assigned.
    pub fragmentation: Vec<(usize, f64)>,
    pub states: usize,
}

/// One class's sums over the states. Its calls find a state in proportion to the state's weight and
/// to the rate at which they arrive there.
struct Sums {
    class: usize,
    offered: Wide,
    lost: ByCause<Wide>,
    lost_moves: Wide,
    blocked_time: Wide,
    /// Per hop.
    at_fault: Vec<Wide>,
    /// Per path.
    carried: Vec<Wide>,
}

pub fn part_figures(
    cursor: &mut Cursor,
    classes: &[usize],
    states: &States,
    weights: &[Wide],
    budget: &mut Budget,
) -> Attempt<PartFigures> {
    let network = &cursor.engine.network;
    let mut all: Vec<_> = classes.iter().map(|&class| Sums::new(network, class)).collect();
    let (mut total, mut blame) = (Wide::ZERO, Vec::new());
    let hops = classes.iter().flat_map(|&class| &network.hops()[network.hop_range(class)]);
    let links = hops.filter(|_| cursor.engine.assigns_channels()).map(|hop| hop.link).unique();
    let mut links: Vec<_> = links.map(|link| (link, Wide::ZERO)).collect();
    for (state, &weight) in weights.iter().enumerate() {
        cursor.go_to(states.get(state));
        all.iter_mut().for_each(|sums| sums.add_arrivals(cursor, weight, &mut blame));
        cursor.for_each_move(|cursor, Moving { class, rate, .. }| {
            let (sums, asking) =
                (&mut all[classes.partition_point(|&k| k < class)], weight * Wide::from(rate));
            let refusal = sums.add_requests(cursor, asking, asking, &mut blame);
            sums.lost_moves = sums.lost_moves + asking * Wide::from(refusal);
        });
        for (link, sum) in &mut links {
            *sum =
                *sum + weight * Wide::from(cursor.engine.paths.fragmentation(&cursor.room, *link));
        }
        total = total + weight;
        cursor.check()?;
        budget.spend(cursor.visit_seconds(classes.len()))?;
    }
    Ok(PartFigures {
        classes: all.into_iter().map(|sums| sums.figures(cursor.engine, total)).collect(),
        fragmentation: links.into_iter().map(|(link, sum)| (link, (sum / total).plain())).collect(),
        states: states.len(),
    })
}

impl Sums {
    fn new(network: &Network, class: usize) -> Self {
        Self {
            class,
            offered: Wide::ZERO,
            lost: Cause::ALL.map(|_| Wide::ZERO),
            lost_moves: Wide::ZERO,
            blocked_time: Wide::ZERO,
            at_fault: vec![Wide::ZERO; network.hop_range(class).len()],
            carried: vec![Wide::ZERO; network.paths(class).len()],
        }
    }

    /// Adds the new calls that meet the cursor's state. `blame` is scratch space.
    fn add_arrivals(&mut self, cursor: &mut Cursor, weight: Wide, blame: &mut Vec<f64>) {
        // Without moves the rate cancels, and leaving it out serves a class that has no load too.
        let (arriving, blamed) = if cursor.engine.network.is_moved_into(self.class) {
            let arriving = weight * Wide::from(cursor.engine.arrival_rate(self.class));
            (arriving, arriving)
        } else {
            (weight * Wide::from(cursor.arrival_factor(self.class)), weight)
        };
        let refusal = self.add_requests(cursor, arriving, blamed, blame);
        self.blocked_time = self.blocked_time + weight * Wide::from(refusal);
    }

    /// Adds requests that meet the cursor's room, and gives the share that is refused.
    fn add_requests(
        &mut self,
        cursor: &mut Cursor,
        asking: Wide,
        blamed: Wide,
        blame: &mut Vec<f64>,
    ) -> f64 {
        let first_path = cursor.engine.network.paths(self.class).start;
        self.offered = self.offered + asking;
        for choice in cursor.choices(self.class) {
            let carried = &mut self.carried[choice.call.path() - first_path];
            *carried = *carried + asking * Wide::from(choice.probability);
        }
        let refusal = cursor.refusal;
        if refusal > 0.0 {
            let [asking, blamed] = [asking, blamed].map(|own| own * Wide::from(refusal));
            let lost = &mut self.lost[cursor.engine.paths.cause(&cursor.room, self.class) as usize];
            *lost = *lost + asking;
            blame.clear();
            blame.resize(self.at_fault.len(), 0.0);
            cursor.engine.blame(&cursor.room, self.class, 1.0, blame);
            for (sum, &share) in self.at_fault.iter_mut().zip(&*blame) {
                *sum = *sum + blamed * Wide::from(share);
            }
        }
        refusal
    }

    fn figures(self, engine: &Engine, total: Wide) -> ClassFigures {
        let carried = self.carried.iter().fold(Wide::ZERO, |sum, &calls| sum + calls);
        // A class that is never carried is put on its first path.
        let share = |(rank, &calls): (usize, &Wide)| match carried.is_zero() {
            true => f64::from(rank == 0),
            false => (calls / carried).plain(),
        };
        let lost = sum(&self.lost);
        ClassFigures {
            class: self.class,
            causes: self.lost.map(|own| if own.is_zero() { 0.0 } else { (own / lost).plain() }),
            // A user's rule may refuse every call that could move here. The class is then like one
            // with no load.
            ln_blocking: match self.offered.is_zero() {
                true => ln_share(self.blocked_time, total),
                false => ln_share(lost, self.offered),
            },
            ln_lost_moves: ln_share(self.lost_moves, total)
                - engine.mean_move_rate(self.class).ln(),
            ln_time_congestion: ln_share(self.blocked_time, total),
            ln_refusal: self.at_fault.iter().map(|&time| ln_share(time, total)).collect(),
            path_shares: self.carried.iter().enumerate().map(share).collect(),
        }
    }
}
