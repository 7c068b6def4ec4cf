//! One cycle of multilevel aggregation. See Horton and Leutenegger, "A Multi-Level Solution
//! Algorithm for Steady-State Markov Chains".
//!
//! Gauss-Seidel soon gets the ratios right between states that exchange much flow, but hardly moves
//! weight along slow transitions, such as those of long calls. So states with much flow between
//! them are grouped. The flows between groups are the rates of a smaller chain, whose stationary
//! weights are the factors by which the groups are wrong. That chain is treated in the same way,
//! down to one that is cheap to solve by elimination.

use super::budget::{Attempt, Budget};
use super::gth::Band;
use super::rates::{Rates, Sparse};
use crate::exact::Mass;

/// Nominal seconds for each transition of a level: in one visit, and to group its states.
pub const VISIT_SECONDS: f64 = 1e-8;
const GROUPING_SECONDS: f64 = 3e-8;
/// A state is paired only along an inflow of at least this share of its largest.
const STRONG: f64 = 0.25;
/// All visits to a level may take this share of the time of those to the level above.
const COARSER_SHARE: f64 = 0.8;
/// A chain with so few states is never grouped.
const FEWEST_STATES: usize = 32;
const NONE: u32 = u32::MAX;

/// The chain of groups below some chain.
pub struct Level<M> {
    /// Per state of the chain above, its group.
    groups: Vec<u32>,
    /// Per transition of the chain above, the one here that it adds to, or `NONE` within a group.
    targets: Vec<u32>,
    rates: Rates<M>,
    below: Below<M>,
}

/// How a chain is corrected between sweeps.
pub enum Below<M> {
    /// To be decided from the weights at the next visit.
    Undecided,
    Elimination(Band),
    Groups(Box<Level<M>>),
}

/// Brings `weights` nearer to the stationary ones. `seconds` is the time that one visit to this
/// chain should take: the levels below get a second visit, or elimination, where it fits.
pub fn cycle<M: Mass>(
    rates: &Rates<M>,
    below: &mut Below<M>,
    weights: &mut [M],
    seconds: f64,
    budget: &mut Budget,
) -> Attempt<()> {
    if let Below::Undecided = below {
        let band = Band::of(&rates.incoming);
        if rates.states() <= FEWEST_STATES || band.cost::<M>().seconds <= 2.0 * seconds {
            *below = Below::Elimination(band);
        }
    }
    if let Below::Elimination(band) = below {
        weights.copy_from_slice(&band.solve(rates, budget)?);
        return Ok(());
    }
    budget.spend(visit_seconds(rates))?;
    rates.balance(0..rates.states(), weights);
    if let Below::Undecided = below {
        budget.spend(visit_seconds(rates) * GROUPING_SECONDS / VISIT_SECONDS)?;
        *below = Below::Groups(Box::new(Level::of_fours(rates, weights, budget)?));
    }
    if let Below::Groups(level) = below {
        level.sum_flows(rates, weights);
        let mut factors = vec![M::ONE; level.rates.states()];
        let share = COARSER_SHARE * seconds;
        let visits = if 2.0 * visit_seconds(&level.rates) <= share { 2 } else { 1 };
        for _ in 0..visits {
            cycle(&level.rates, &mut level.below, &mut factors, share / f64::from(visits), budget)?;
            if let Below::Elimination(_) = level.below {
                break;
            }
        }
        for (weight, &group) in weights.iter_mut().zip(&level.groups) {
            *weight = *weight * factors[group as usize];
        }
    }
    rates.balance((0..rates.states()).rev(), weights);
    Ok(())
}

pub fn visit_seconds<M: Mass>(rates: &Rates<M>) -> f64 {
    VISIT_SECONDS * M::SLOWNESS.sqrt() * rates.incoming.entries() as f64
}

impl<M: Mass> Level<M> {
    /// Pairs of pairs: with pairs alone, the levels would shrink too slowly.
    fn of_fours(above: &Rates<M>, weights: &[M], budget: &mut Budget) -> Attempt<Self> {
        let mut first = Self::new(above, pairs(above, weights));
        budget.spend(0.0)?;
        first.sum_flows(above, weights);
        let second = pairs(&first.rates, &vec![M::ONE; first.rates.states()]);
        let groups = first.groups.iter().map(|&pair| second[pair as usize]).collect();
        drop(first);
        budget.spend(0.0)?;
        Ok(Self::new(above, groups))
    }

    /// With its transitions laid out, and their rates still zero.
    fn new(above: &Rates<M>, groups: Vec<u32>) -> Self {
        let mut members: Vec<u32> = (0..above.states() as u32).collect();
        members.sort_by_key(|&state| groups[state as usize]);
        let (mut incoming, mut targets) = (Sparse::default(), vec![NONE; above.incoming.entries()]);
        // Per group, its latest entry.
        let mut latest = vec![NONE; above.states()];
        for own in members.chunk_by(|&a, &b| groups[a as usize] == groups[b as usize]) {
            let row_start = incoming.entries() as u32;
            for entry in own.iter().flat_map(|&state| above.incoming.span(state as usize)) {
                let from = groups[above.incoming.columns[entry] as usize];
                if from as usize == incoming.rows() {
                    continue;
                }
                let target = &mut latest[from as usize];
                if *target == NONE || *target < row_start {
                    *target = incoming.entries() as u32;
                    incoming.push(from, M::ZERO);
                }
                targets[entry] = *target;
            }
            incoming.end_row();
        }
        Self { groups, targets, rates: Rates::new(incoming), below: Below::Undecided }
    }

    fn sum_flows(&mut self, above: &Rates<M>, weights: &[M]) {
        let Sparse { columns, values, .. } = &above.incoming;
        let flows = &mut self.rates.incoming.values;
        flows.fill(M::ZERO);
        for ((&from, &rate), &target) in columns.iter().zip(values).zip(&self.targets) {
            if let Some(flow) = flows.get_mut(target as usize) {
                *flow = *flow + weights[from as usize] * rate;
            }
        }
        self.rates.sum_leaving();
    }
}

/// Per state, its group. A state pairs with the free state that sends it most flow. If all its
/// strong inflows come from states that are taken, it joins the group of the strongest.
fn pairs<M: Mass>(rates: &Rates<M>, weights: &[M]) -> Vec<u32> {
    let (mut groups, mut count) = (vec![NONE; rates.states()], 0);
    for state in 0..rates.states() {
        if groups[state] != NONE {
            continue;
        }
        let outflow = weights[state] * rates.leaving[state];
        let inflows = || {
            let share = move |from: usize, rate: M| (weights[from] * rate / outflow).plain();
            rates.incoming.row(state).map(move |(from, rate)| (from, share(from, rate)))
        };
        let by_flow = |a: &(usize, f64), b: &(usize, f64)| a.1.total_cmp(&b.1);
        let (strongest, most) = inflows().max_by(by_flow).unwrap_or((state, 0.0));
        let free = inflows().filter(|&(from, flow)| groups[from] == NONE && flow >= STRONG * most);
        let partner = free.max_by(by_flow).map_or(strongest, |(from, _)| from);
        if groups[partner] == NONE {
            groups[partner] = count;
            count += 1;
        }
        groups[state] = groups[partner];
    }
    groups
}
