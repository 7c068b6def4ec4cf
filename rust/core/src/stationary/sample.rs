//! States drawn from the stationary distribution.

use std::sync::Arc;

use rayon::prelude::*;

use super::draws::{Draws, Proposal, draw_cost};
use super::gibbs::chains::{Chains, Record};
use super::gibbs::mixing::Mixing;
use super::model::Model;
use crate::lanes::{LANES, Lanes, Vector, vectorised};
use crate::random::Stream;
use crate::run::{Stop, TaskSizes};
use crate::{Error, ProductForm, Result};

/// Rounds of draws that measure the acceptance rate.
const TRIALS: usize = 64;
/// Rejection is exact, so it is preferred down to this acceptance rate.
const LEAST_ACCEPTANCE: f64 = 1.0 / 64.0;

/// One draw in every lane. Returns the lanes that hold an allowed state.
#[inline(always)]
fn allowed_on<V: Vector>(proposals: &[Proposal], draws: &mut Draws) -> u32 {
    let mut generator = draws.generator.load::<V>();
    let least = draws.draw(proposals, &mut generator);
    draws.generator = generator.store();
    V::bits(V::splat(-1).less(least))
}

vectorised!(fn allowed(proposals: &[Proposal], draws: &mut Draws) -> u32 = allowed_on);

fn copy_lane(model: &Model, calls: &[Lanes], lane: usize, row: &mut [i64]) {
    for (count, &place) in row.iter_mut().zip(&model.places) {
        *count = i64::from(calls[place].0[lane]);
    }
}

fn by_rejection(model: &Model, rows: &mut [i64], mut stream: Stream, stop: &Stop) -> Result<()> {
    let (proposals, mut draws) = (Proposal::all(model, &[]), Draws::new(model, &mut stream));
    let mut lanes = 0u32;
    for row in rows.chunks_mut(model.classes.len()) {
        while lanes == 0 {
            stop.check()?;
            lanes = allowed(&proposals, &mut draws);
        }
        copy_lane(model, &draws.calls, lanes.trailing_zeros() as usize, row);
        lanes &= lanes - 1;
    }
    Ok(())
}

fn by_chains(
    model: &Model,
    warm_up: usize,
    rows: &mut [i64],
    mut stream: Stream,
    stop: &Stop,
) -> Result<()> {
    let mut chains = Chains::dispersed(model, &mut stream);
    for (look, rows) in rows.chunks_mut(LANES * model.classes.len()).enumerate() {
        // A quarter of the warm-up leaves a correlation of a few per cent at most.
        let sweeps = if look == 0 { warm_up } else { warm_up.div_ceil(4) };
        chains.sweep(model, sweeps, Record::Nothing, stop)?;
        for (lane, row) in rows.chunks_mut(model.classes.len()).enumerate() {
            copy_lane(model, &chains.calls, lane, row);
        }
    }
    Ok(())
}

/// Fills `rows` with states, each the calls of every class: by rejection where enough draws are
/// allowed, and otherwise from well-spaced sweeps of Gibbs chains.
pub fn sample(network: &Arc<ProductForm>, rows: &mut [i64], seed: u64, stop: &Stop) -> Result<()> {
    let model = Model::new(network, stop)?;
    let proposals = Proposal::all(&model, &[]);
    let mut draws = Draws::new(&model, &mut Stream::new(seed, 0));
    let mut accepted = 0;
    for _ in 0..TRIALS {
        stop.check()?;
        accepted += allowed(&proposals, &mut draws).count_ones();
    }
    let mut warm_up = None;
    if f64::from(accepted) < LEAST_ACCEPTANCE * (TRIALS * LANES) as f64 {
        let mixing = Mixing::measure(&model, Stream::new(seed, 1), stop)?;
        if !mixing.has_mixed {
            return Err(Error::Method(
                "this network's states cannot be sampled: independent draws are seldom allowed, \
                 and Gibbs chains that started apart never came to agree"
                    .into(),
            ));
        }
        warm_up = Some(mixing.warm_up);
    }
    let looks = (rows.len() / network.classes()).div_ceil(LANES) as u64;
    let most = ((0.01 / draw_cost(network)) as u64).max(64);
    let Some(&size) = TaskSizes { least: 16, most }.cut(looks).first() else { return Ok(()) };
    let parts = rows.par_chunks_mut(size as usize * LANES * network.classes());
    parts.enumerate().try_for_each(|(part, rows)| {
        let stream = Stream::new(seed, 2 + part as u64);
        match warm_up {
            None => by_rejection(&model, rows, stream, stop),
            Some(warm_up) => by_chains(&model, warm_up, rows, stream, stop),
        }
    })
}
