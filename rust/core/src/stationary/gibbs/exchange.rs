//! Makes the moves of [`crate::stationary::exchanges`] in every lane.

use crate::lanes::math::{self, ROUNDER};
use crate::lanes::{Generator, LANES, Lanes, Vector, vectorised};
use crate::stationary::exchanges::{Exchange, Shift};
use crate::stationary::model::Model;

/// The chains' calls, spare units and generator.
type State<'a> = (&'a mut [Lanes], &'a mut [Lanes], &'a mut Generator);

/// Up to this many lanes are weighed quicker one by one than by gathering from the tables for all.
const FEW_LANES: u32 = 10;

/// A number of steps, as likely either way. One in four is of any order of size, so that chains
/// that start far from the likely states get there quickly.
#[inline(always)]
fn propose<V: Vector>(exchange: &Exchange, generator: &mut Generator<V>) -> V {
    let (bits, uniform) = (generator.bits(), generator.uniform());
    let near = uniform.mul_f(V::splat_f(exchange.radius)).add_f(V::splat_f(1.0));
    let far = math::exp(uniform.mul_f(V::splat_f(exchange.ln_span)));
    let size = V::select(bits.and(V::splat(3)).less(V::splat(1)), far, near);
    let size = size.sub_f(V::splat_f(0.5)).add_f(V::splat_f(ROUNDER)).sub(V::splat_f(ROUNDER));
    V::select(bits.less(V::splat(0)), V::splat(0).sub(size), size)
}

/// A number that is negative where one of these classes cannot take so many steps.
#[inline(always)]
fn slack<V: Vector>(model: &Model, shifts: &[Shift], steps: V, calls: &[Lanes]) -> V {
    let mut signs = V::splat(0);
    for shift in shifts {
        let old = V::load(&calls[model.places[shift.class]]);
        let new = old.add(steps.mul(V::splat(shift.calls)));
        // A tilted class may hold more calls than its table has weights for.
        signs = signs.or(new).or(V::splat(shift.top).sub(new.max(old)));
    }
    signs
}

/// What so many steps add to the log weights of these classes, which must be able to take them.
#[inline(always)]
fn weigh<V: Vector>(model: &Model, shifts: &[Shift], steps: V, calls: &[Lanes]) -> V {
    let mut lanes = V::bits(moving(steps));
    if lanes.count_ones() > FEW_LANES {
        let mut gain = V::splat(0);
        for shift in shifts {
            let old = V::load(&calls[model.places[shift.class]]);
            let new = old.add(steps.mul(V::splat(shift.calls)));
            gain = gain.add_f(new.lookup(&shift.ln_weights).sub_f(old.lookup(&shift.ln_weights)));
        }
        return gain;
    }
    let (steps, mut gains) = (steps.store(), [0.0; LANES]);
    while lanes != 0 {
        let lane = lanes.trailing_zeros() as usize;
        for shift in shifts {
            let ln_weight = |calls: i32| f32::from_bits(shift.ln_weights[calls as usize] as u32);
            let old = calls[model.places[shift.class]].0[lane];
            gains[lane] += ln_weight(old + steps.0[lane] * shift.calls) - ln_weight(old);
        }
        lanes &= lanes - 1;
    }
    V::load(&Lanes::from_floats(gains))
}

#[inline(always)]
fn moving<V: Vector>(steps: V) -> V::Mask {
    V::splat(0).less(steps.and(V::splat(i32::MAX)))
}

#[inline(always)]
fn moves<V: Vector>(steps: V) -> bool {
    V::any(moving(steps))
}

#[inline(always)]
fn step<V: Vector>(
    model: &Model,
    exchange: &Exchange,
    steps: V,
    calls: &mut [Lanes],
    spare: &mut [Lanes],
) {
    for shift in &exchange.shifts {
        let calls = &mut calls[model.places[shift.class]];
        *calls = V::load(calls).add(steps.mul(V::splat(shift.calls))).store();
    }
    for &(link, units) in &exchange.units {
        spare[link] = V::load(&spare[link]).sub(steps.mul(V::splat(units))).store();
    }
}

#[inline(always)]
fn exchange_on<V: Vector>(model: &Model, state: State, numbers: &[u32], tilts: &[f32]) {
    let (calls, spare, stored) = state;
    let (mut generator, zero, mut drawn) = (stored.load::<V>(), V::splat(0), Vec::new());
    for &number in numbers {
        let exchange = &model.exchanges.all[number as usize];
        // The rivals leave in reverse order, so that each sees the room that it was drawn into.
        let mut ln_odds = zero;
        for &rival in exchange.rivals.iter().rev() {
            let class = model.class(rival);
            class.occupy(zero.sub(V::load(&calls[model.places[rival]])), spare);
            ln_odds = ln_odds.add_f(class.table.deficit(class.vacancies::<V>(spare)));
        }
        let mut steps = propose(exchange, &mut generator);
        let mut slope = exchange.slope;
        if !tilts.is_empty() {
            slope += exchange.shifts.iter().map(|s| s.calls as f32 * tilts[s.class]).sum::<f32>();
        }
        let mut line = steps.to_f().mul_f(V::splat_f(slope));
        let (screen, shifts) = exchange.shifts.split_at(exchange.is_screened.into());
        if exchange.is_screened {
            // Delayed acceptance (Christen and Fox): each factor of the odds has a test of its own.
            steps = steps.only(V::splat(-1).less(slack(model, screen, steps, calls)));
            let gain = weigh(model, screen, steps, calls);
            let passes = generator.uniform().less(math::exp(gain.add_f(line)));
            (steps, line) = (steps.only(passes), zero);
            if !moves(steps) {
                continue;
            }
        }
        let mut signs = slack(model, shifts, steps, calls);
        for &(link, units) in &exchange.units {
            signs = signs.or(V::load(&spare[link]).sub(steps.mul(V::splat(units))));
        }
        let fits = V::splat(-1).less(signs);
        let steps = steps.only(fits);
        let gain = weigh(model, shifts, steps, calls).add_f(line).only(fits);
        if exchange.rivals.is_empty() {
            let accepted = steps.only(generator.uniform().less(math::exp(gain)));
            if moves(accepted) {
                step(model, exchange, accepted, calls, spare);
            }
            continue;
        }
        step(model, exchange, steps, calls, spare);
        drawn.clear();
        for &rival in &exchange.rivals {
            let class = model.class(rival);
            let room = class.vacancies::<V>(spare);
            let new = class.table.draw(room, true, &mut generator);
            ln_odds = ln_odds.sub_f(class.table.deficit(room));
            class.occupy(new, spare);
            drawn.push(new.store());
        }
        let accepts = generator.uniform().less(math::exp(ln_odds.add_f(gain)));
        step(model, exchange, V::select(accepts, zero, zero.sub(steps)), calls, spare);
        for (&rival, new) in exchange.rivals.iter().zip(&drawn) {
            let (calls, new) = (&mut calls[model.places[rival]], V::load(new));
            let kept = V::select(accepts, new, V::load(calls));
            model.class(rival).occupy(kept.sub(new), spare);
            *calls = kept.store();
        }
    }
    *stored = generator.store();
}

vectorised!(
    /// Proposes the exchanges of these numbers in turn. `tilts` is empty, or has the log factor on
    /// each class's load; rivals are always drawn at their true loads.
    pub fn exchange(model: &Model, state: State, numbers: &[u32], tilts: &[f32])
        = exchange_on
);
