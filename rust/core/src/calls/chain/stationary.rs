//! The stationary law of a chain, with a small relative error in every state however rare.

use super::budget::{Attempt, Budget, Failure};
use super::gth::Band;
use super::multilevel::{Below, VISIT_SECONDS, cycle, visit_seconds};
use super::rates::{Rates, Sparse};
use crate::exact::{Anderson, Cost, Mass, Wide, ln_share, sum};
use crate::random::Stream;

/// The least that solving is expected to take for each transition.
pub const PER_TRANSITION: Cost = Cost { seconds: 50.0 * VISIT_SECONDS, bytes: 28.0 };
/// A whole iteration usually takes as long as so many visits to the finest level.
const USUAL_VISITS: f64 = 200.0;
/// The earlier steps that the acceleration draws on. Each takes four floats a state.
const DEPTH: usize = 4;
/// Nominal seconds for each state, to accelerate one cycle.
const ACCELERATION_SECONDS: f64 = 8e-8;
/// The cycles between one grouping of the states and the next. Groups follow the flows, which are
/// far out at first. The last number repeats.
const CYCLES_PER_GROUPING: [usize; 3] = [2, 6, 40];
/// The iteration ends once a cycle changes no weight by more than this share.
const SETTLED: f64 = 1e-11;
/// It is given up after so many groupings in a row that did not halve the change.
const MOST_STALLS: usize = 4;
/// The weights are then disturbed by up to this share, and must all come back to within `RETURNED`.
const DISTURBANCE: f64 = 1e-2;
const RETURNED: f64 = 1e-9;

/// Per state, its probability up to a common factor. `outgoing` has the rates from each state.
pub fn weights(outgoing: Sparse<f64>, budget: &mut Budget) -> Attempt<Vec<Wide>> {
    let rates = Rates::new(outgoing.transposed());
    if let Some(weights) = solve(&rates, budget)? {
        return Ok(weights.into_iter().map(Wide::from).collect());
    }
    let rates = Rates::new(rates.incoming.map(Wide::from));
    solve(&rates, budget)?.ok_or(Failure::ExtremeRates)
}

/// By the cheaper method, or by the other if that fails. `None` if `M` lacks the range.
fn solve<M: Mass>(rates: &Rates<M>, budget: &mut Budget) -> Attempt<Option<Vec<M>>> {
    let Some(guess) = normalised(first_guess(rates)) else { return Ok(None) };
    let (states, transitions) = (rates.states() as f64, rates.incoming.entries() as f64);
    let number = size_of::<M>() as f64;
    let matrix_bytes = transitions * (4.0 + number) + states * (4.0 + 2.0 * number);
    let band = Band::of(&rates.incoming);
    let elimination = Cost { bytes: band.cost::<M>().bytes + matrix_bytes, ..band.cost::<M>() };
    // The coarser levels together are about as large as the finest.
    let levels_bytes = 2.0 * (matrix_bytes + 4.0 * transitions);
    let iteration = Cost {
        seconds: USUAL_VISITS * visit_seconds(rates),
        bytes: levels_bytes + states * (number + 8.0 * (4 * DEPTH + 8) as f64),
    };
    if !budget.allows(elimination) || elimination.seconds > iteration.seconds {
        // How long an iteration takes shows only as it goes.
        budget.require(Cost { seconds: iteration.seconds / 2.0, ..iteration })?;
        match iterate(rates, guess, budget) {
            Err(Failure::NoConvergence) if budget.allows(elimination) => {}
            outcome => return outcome,
        }
    }
    budget.require(elimination)?;
    Ok(normalised(band.solve(rates, budget)?))
}

/// Balances each state with the states before it. That is exact if the chain is reversible.
fn first_guess<M: Mass>(rates: &Rates<M>) -> Vec<M> {
    let mut back = vec![M::ZERO; rates.states()];
    for state in 0..rates.states() {
        for (from, rate) in rates.incoming.row(state).filter(|&(from, _)| from > state) {
            back[from] = back[from] + rate;
        }
    }
    let mut weights = vec![M::ONE; rates.states()];
    for state in 1..rates.states() {
        let earlier = rates.incoming.row(state).filter(|&(from, _)| from < state);
        let inflow = earlier.fold(M::ZERO, |sum, (from, rate)| sum + weights[from] * rate);
        let leaving = if back[state].is_zero() { rates.leaving[state] } else { back[state] };
        weights[state] = (inflow / leaving).tidy();
    }
    weights
}

/// The weights as shares of their sum, or `None` if overflow or underflow may have harmed any.
fn normalised<M: Mass>(mut weights: Vec<M>) -> Option<Vec<M>> {
    let total = sum(&weights);
    weights.iter_mut().for_each(|weight| *weight = (*weight / total).tidy());
    let least = M::LN_TRUSTED.exp();
    weights.iter().all(|weight| !weight.is_zero() && weight.plain() >= least).then_some(weights)
}

/// Cycles until the weights settle, and then shows that they have converged.
///
/// Small changes prove nothing by themselves: weight may be creeping between two regimes, too
/// slowly to see. But such an error would not be corrected after a random disturbance either.
fn iterate<M: Mass>(
    rates: &Rates<M>,
    guess: Vec<M>,
    budget: &mut Budget,
) -> Attempt<Option<Vec<M>>> {
    let mut iteration = Iteration::new(rates, guess);
    let (mut cycles, mut stalls, mut least_change) = (0, 0, f64::INFINITY);
    for grouping in 0.. {
        iteration.below = Below::Undecided;
        let mut change = f64::INFINITY;
        for _ in 0..CYCLES_PER_GROUPING[grouping.min(CYCLES_PER_GROUPING.len() - 1)] {
            let Some(step) = iteration.step(budget)? else { return Ok(None) };
            (change, cycles) = (step, cycles + 1);
            if change <= SETTLED {
                break;
            }
        }
        iteration.rebase();
        if change <= SETTLED {
            break;
        }
        stalls = if change < least_change / 2.0 { 0 } else { stalls + 1 };
        least_change = least_change.min(change);
        if stalls == MOST_STALLS {
            return Err(Failure::NoConvergence);
        }
    }

    let mut stream = Stream::new(0, 0);
    iteration.ln_factors.fill_with(|| DISTURBANCE * (2.0 * stream.uniform() - 1.0));
    for _ in 0..2 * cycles + CYCLES_PER_GROUPING[CYCLES_PER_GROUPING.len() - 1] {
        let Some(change) = iteration.step(budget)? else { return Ok(None) };
        if change <= RETURNED && iteration.ln_factors.iter().all(|ln| ln.abs() <= RETURNED) {
            return Ok(Some(iteration.base));
        }
    }
    Err(Failure::NoConvergence)
}

/// Multilevel cycles, accelerated in the logs of the weights so that all of them stay positive.
struct Iteration<'a, M> {
    rates: &'a Rates<M>,
    below: Below<M>,
    /// The weights are `base * exp(ln_factors)`. Logs of whole weights would lose digits.
    base: Vec<M>,
    ln_factors: Vec<f64>,
    anderson: Anderson,
}

impl<'a, M: Mass> Iteration<'a, M> {
    fn new(rates: &'a Rates<M>, base: Vec<M>) -> Self {
        let (ln_factors, anderson) = (vec![0.0; base.len()], Anderson::new(DEPTH));
        Self { rates, below: Below::Undecided, base, ln_factors, anderson }
    }

    fn weights(&self) -> Vec<M> {
        let scaled = |(&base, &ln): (&M, &f64)| (base * M::exp(ln)).tidy();
        self.base.iter().zip(&self.ln_factors).map(scaled).collect()
    }

    fn rebase(&mut self) {
        self.base = self.weights();
        self.ln_factors.fill(0.0);
        self.anderson = Anderson::new(DEPTH);
    }

    /// The most that one cycle changed the log of a weight. `None` if `M` lacks the range.
    fn step(&mut self, budget: &mut Budget) -> Attempt<Option<f64>> {
        let mut weights = self.weights();
        cycle(self.rates, &mut self.below, &mut weights, visit_seconds(self.rates), budget)?;
        budget.spend(ACCELERATION_SECONDS * weights.len() as f64)?;
        let Some(weights) = normalised(weights) else { return Ok(None) };
        let ln_factor = |(weight, &base): (M, &M)| ln_share(weight, base);
        let image: Vec<f64> = weights.into_iter().zip(&self.base).map(ln_factor).collect();
        let changes = image.iter().zip(&self.ln_factors).map(|(new, old)| (new - old).abs());
        let change = changes.fold(0.0, f64::max);
        self.ln_factors = self.anderson.next(std::mem::take(&mut self.ln_factors), &image);
        Ok(Some(change))
    }
}
