//! How long chains take to forget their start, and the states that have.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::chains::{Chains, Record};
use crate::Result;
use crate::lanes::{LANES, Lanes, Vector, vectorised};
use crate::random::Stream;
use crate::run::Stop;
use crate::stationary::model::Model;
use crate::stats::guards::TIMES_PER_WINDOW;
use crate::stats::{Doubt, Reason};

/// States looked at in each window.
const LOOKS: usize = 16;
/// Nominal seconds, and sweeps in any case, that a window may take.
const LONGEST_WINDOW: (f64, usize) = (1.5, 512);
/// However cheap a sweep is.
const MOST_SWEEPS: usize = 1 << 19;
/// Bytes of saved states in one pool.
const POOL_BYTES: usize = 128 << 20;

pub const NOT_MIXING: Doubt = Doubt::permanent(Reason::NotMixing);

/// Moves the chains on by so many sweeps.
pub type Sweep<'a> = &'a dyn Fn(&mut Chains, usize) -> Result<()>;

/// What a pilot learnt.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Mixing {
    /// The sweeps that a new chain needs.
    pub warm_up: usize,
    pub has_mixed: bool,
    /// The sweeps that the pilot made.
    pub sweeps: usize,
}

/// Adds the calls' distances from their origins, and the squares of those, to the moments.
#[inline(always)]
fn look_on<V: Vector>(calls: &[Lanes], origins: &[i32], moments: &mut [[Lanes; 2]]) {
    for ((calls, &origin), [sum, squares]) in calls.iter().zip(origins).zip(moments) {
        let distance = V::load(calls).sub(V::splat(origin)).to_f();
        *sum = V::load(sum).add_f(distance).store();
        *squares = V::load(squares).add_f(distance.mul_f(distance)).store();
    }
}

vectorised!(fn look(calls: &[Lanes], origins: &[i32], moments: &mut [[Lanes; 2]]) = look_on);

/// The variance between the lanes' means, as a share of the whole variance. It is 1 for chains
/// that stand still, and the correlation time over the window for those that mix.
fn disagreement([sums, squares]: &[Lanes; 2]) -> f64 {
    let means = sums.floats().map(|sum| f64::from(sum) / LOOKS as f64);
    let mean = means.iter().sum::<f64>() / LANES as f64;
    let second =
        squares.floats().iter().map(|&sum| f64::from(sum)).sum::<f64>() / (LANES * LOOKS) as f64;
    let between = means.iter().map(|lane| (lane - mean).powi(2)).sum::<f64>() / (LANES - 1) as f64;
    // The constant keeps one brief visit of a rare call from counting as disagreement.
    between / (second - mean * mean + 0.25 / LANES as f64)
}

impl Mixing {
    /// Runs dispersed chains through doubling windows until they agree on every class's calls.
    pub fn measure(model: &Model, stream: Stream, stop: &Stop) -> Result<Self> {
        let sweep = |chains: &mut Chains, n| chains.sweep(model, n, Record::Nothing, stop);
        Self::of(model, model.sweep_cost(), stream, &sweep)
    }

    /// The same for any kind of sweep, which takes `cost` nominal seconds.
    pub fn of(model: &Model, cost: f64, mut stream: Stream, sweep: Sweep) -> Result<Self> {
        let mut chains = Chains::dispersed(model, &mut stream);
        let longest = ((LONGEST_WINDOW.0 / cost) as usize).clamp(LONGEST_WINDOW.1, MOST_SWEEPS);
        let mut window = LOOKS;
        sweep(&mut chains, window / 2)?;
        loop {
            let origins: Vec<i32> = chains.calls.iter().map(|calls| calls.0[0]).collect();
            let mut moments = vec![[Lanes::default(); 2]; origins.len()];
            for _ in 0..LOOKS {
                sweep(&mut chains, window / LOOKS)?;
                look(&chains.calls, &origins, &mut moments);
            }
            let worst = moments.iter().map(disagreement).fold(0.0, f64::max);
            let has_mixed = worst * TIMES_PER_WINDOW <= 1.0;
            if has_mixed || 2 * window > longest {
                // A start fades over about half a correlation time, here by e^-16 or more.
                let needed = ((8.0 * worst).max(1.0) * window as f64) as usize;
                let warm_up = if has_mixed { needed } else { LOOKS };
                return Ok(Self { warm_up, has_mixed, sweeps: 2 * window });
            }
            window *= 2;
        }
    }
}

/// The calls of 32 warm chains, by place in the model.
pub type Saved = Arc<Vec<Lanes>>;

/// Where a task's chains come from, and whether to hand them back.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Start {
    slot: usize,
    saved: Option<Saved>,
    pub sweeps: usize,
    /// The chains are those that this slot had last.
    pub is_own: bool,
    keeps: bool,
}

impl Start {
    pub fn chains(&self, model: &Model, stream: &mut Stream, stop: &Stop) -> Result<Chains> {
        self.chains_by(model, stream, &|chains, n| chains.sweep(model, n, Record::Nothing, stop))
    }

    /// The chains, warmed by any kind of sweep.
    pub fn chains_by(&self, model: &Model, stream: &mut Stream, sweep: Sweep) -> Result<Chains> {
        let mut chains = match &self.saved {
            Some(calls) => Chains::resumed(model, calls.to_vec(), stream),
            None => Chains::dispersed(model, stream),
        };
        sweep(&mut chains, self.sweeps)?;
        Ok(chains)
    }

    pub fn save(&self, chains: Chains) -> Option<Saved> {
        self.keeps.then(|| Arc::new(chains.calls))
    }
}

/// Warm chains kept between rounds, as far as memory allows.
#[derive(Debug)]
pub struct Pool {
    slots: Vec<Option<Saved>>,
    /// The chains kept last, from which new ones branch.
    pub ancestor: Option<Saved>,
}

impl Pool {
    pub fn new(model: &Model) -> Self {
        let bytes = size_of::<Lanes>() * model.classes.len().max(1);
        Self { slots: vec![None; (POOL_BYTES / bytes).clamp(1, 64)], ancestor: None }
    }

    /// The start of a round's task of this number. Chains that are already warm need only part
    /// from their past, or from their siblings, to be as good as independent.
    pub fn start(&mut self, slot: usize, warm_up: usize) -> Start {
        let is_own = self.slots.get(slot).is_some_and(Option::is_some);
        let (saved, sweeps) =
            match (self.slots.get_mut(slot).and_then(Option::take), &self.ancestor) {
                (Some(own), _) => (Some(own), warm_up / 8),
                (None, Some(ancestor)) => (Some(ancestor.clone()), warm_up / 4),
                (None, None) => (None, warm_up),
            };
        Start { slot, saved, sweeps, is_own, keeps: slot < self.slots.len() }
    }

    pub fn put(&mut self, start: &Start, saved: Option<Saved>) {
        if let Some(slot) = self.slots.get_mut(start.slot) {
            self.ancestor.clone_from(&saved);
            *slot = saved;
        }
    }
}
