//! The 32 lanes as weighted particles: Gibbs updates, reweighting and systematic resampling.
//!
//! A member's load changes just before its update, with its own calls summed out. The weight then
//! depends only on its room, so a class that no link limits adds no variance.

use std::sync::Arc;

use super::super::blocking_sets;
use super::super::gibbs::chains::{Chains, update};
use super::super::model::Model;
use super::super::table::Table;
use super::neighbours::{Move, Region, Turn};
use crate::Result;
use crate::lanes::{LANES, Lanes, Sums, Vector, math, vectorised};
use crate::random::Stream;
use crate::run::Stop;

/// A blocking set being measured.
pub struct Score<'a> {
    pub width: u32,
    pub classes: &'a [usize],
    /// Weights in the blocking set, after every member's update.
    pub often: Sums,
    /// The same after every pass, and then the part that counts for each class's other full links.
    pub sums: &'a mut [f64],
}

pub struct Particles<'a> {
    pub model: &'a Model,
    pub chains: Chains,
    pub stream: Stream,
    /// Each lane's log weight is `ln_common` plus its float here.
    ln_weights: Lanes,
    ln_common: f64,
    moves: Vec<Move>,
    turns: Vec<Turn>,
    kept: Vec<Lanes>,
}

/// What a pass does beside its updates.
enum Mode<'a, 'b> {
    Mix,
    /// Reweighs from these tables of the members.
    Anneal(&'a [Arc<Table>]),
    /// Measures, with the log weights that undo the members' tilts, and those tilts.
    Measure(&'a mut Lanes, &'a [f32], &'a mut [Score<'b>]),
}

#[inline(always)]
fn pass_on<V: Vector>(
    particles: &mut Particles,
    link: usize,
    tables: &[Arc<Table>],
    mode: &mut Mode,
) {
    let (model, calls, spare) =
        (particles.model, &mut particles.chains.calls[..], &mut particles.chains.spare[..]);
    let mut generator = particles.chains.generator.load::<V>();
    for next in &particles.moves {
        let (class, calls) = (&model.classes[next.place as usize], &mut calls[next.place as usize]);
        let table = match next.member {
            Some(member) => &tables[member as usize],
            None => &class.table,
        };
        let old = V::load(calls);
        let (room, new) = update(class, (table, true), calls, spare, &mut generator);
        let Some(member) = next.member else { continue };
        match mode {
            Mode::Mix => {}
            Mode::Anneal(before) => {
                let before = &before[member as usize];
                if !Arc::ptr_eq(before, table) {
                    let gain = before.deficit(room).sub_f(table.deficit(room));
                    particles.ln_weights = V::load(&particles.ln_weights).add_f(gain).store();
                    particles.ln_common += table.ln_total - before.ln_total;
                }
            }
            Mode::Measure(ln_weights, tilts, scores) => {
                let change = new.sub(old).to_f().mul_f(V::splat_f(tilts[member as usize]));
                let ln_weight = V::load(ln_weights).sub_f(change);
                **ln_weights = ln_weight.store();
                let (weights, spare) = (math::exp(ln_weight), V::load(&spare[link]));
                for score in &mut **scores {
                    weights
                        .only(spare.less(V::splat(score.width as i32)))
                        .accumulate(&mut score.often);
                }
            }
        }
    }
    particles.chains.generator = generator.store();
    if let Mode::Measure(ln_weights, _, scores) = mode {
        let weights = math::exp(V::load(ln_weights));
        for score in &mut **scores {
            let weights = weights.only(V::load(&spare[link]).less(V::splat(score.width as i32)));
            score.sums[0] += f64::from(math::total(&weights.store()));
            for (number, &class) in score.classes.iter().enumerate() {
                score.sums[1 + number] +=
                    blocking_sets::ceded(model.network.route(class), spare, weights);
            }
        }
    }
}

vectorised!(fn pass(particles: &mut Particles, link: usize, tables: &[Arc<Table>], mode: &mut Mode) = pass_on);

#[inline(always)]
fn permute_on<V: Vector>(rows: &mut [Lanes], chosen: &[u32], parents: &Lanes) {
    let parents = V::load(parents);
    for &row in chosen {
        let row = &mut rows[row as usize];
        *row = parents.lookup(&row.0).store();
    }
}

vectorised!(fn permute(rows: &mut [Lanes], chosen: &[u32], parents: &Lanes) = permute_on);

#[inline(always)]
fn centre_on<V: Vector>(floats: &mut Lanes) -> (f32, f32) {
    let mean = math::total(floats) / LANES as f32;
    let centred = V::load(floats).sub_f(V::splat_f(mean));
    *floats = centred.store();
    (mean, math::total(&centred.mul_f(centred).store()) / LANES as f32)
}

vectorised!(
    /// Subtracts the mean, and returns it with the variance.
    fn centre(floats: &mut Lanes) -> (f32, f32) = centre_on
);

#[inline(always)]
fn exponentials_on<V: Vector>(logs: &Lanes, ln_scale: f32) -> Lanes {
    math::exp(V::load(logs).sub_f(V::splat_f(ln_scale))).store()
}

vectorised!(fn exponentials(logs: &Lanes, ln_scale: f32) -> Lanes = exponentials_on);

impl<'a> Particles<'a> {
    pub fn new(model: &'a Model, chains: Chains, stream: Stream) -> Self {
        let (moves, turns, kept) = Default::default();
        Self {
            model,
            chains,
            stream,
            ln_weights: Lanes::default(),
            ln_common: 0.0,
            moves,
            turns,
            kept,
        }
    }

    /// Starts a run: moves the chains on in the region, then remembers them.
    pub fn start(&mut self, region: &Region, own_tables: &[Arc<Table>]) {
        (self.ln_weights, self.ln_common) = (Lanes::default(), 0.0);
        self.turns.clear();
        self.turns.extend(region.turns(|bound| self.stream.below(bound)));
        self.mix(region, 0, own_tables);
        self.kept.clear();
        self.kept.extend(region.places.iter().map(|&place| self.chains.calls[place as usize]));
        self.kept.extend(region.links.iter().map(|&link| self.chains.spare[link as usize]));
    }

    /// Ends a run, and puts the chains back.
    pub fn restore(&mut self, region: &Region) {
        let (calls, spare) = self.kept.split_at(region.places.len());
        region
            .places
            .iter()
            .zip(calls)
            .for_each(|(&place, kept)| self.chains.calls[place as usize] = *kept);
        region
            .links
            .iter()
            .zip(spare)
            .for_each(|(&link, kept)| self.chains.spare[link as usize] = *kept);
    }

    fn pass(&mut self, region: &Region, step: usize, tables: &[Arc<Table>], mut mode: Mode) {
        region.order_pass(step, &mut self.turns, &mut self.moves);
        pass(self, region.link, tables, &mut mode);
    }

    /// The updates in the last pass.
    pub fn moves(&self) -> &[Move] {
        &self.moves
    }

    pub fn mix(&mut self, region: &Region, step: usize, tables: &[Arc<Table>]) {
        self.pass(region, step, tables, Mode::Mix);
    }

    /// Changes the members' loads, and returns the variance of the log weights.
    pub fn anneal(
        &mut self,
        region: &Region,
        step: usize,
        from: &[Arc<Table>],
        to: &[Arc<Table>],
    ) -> f64 {
        self.pass(region, step, to, Mode::Anneal(from));
        let (mean, variance) = centre(&mut self.ln_weights);
        self.ln_common += f64::from(mean);
        f64::from(variance)
    }

    /// The weights over the largest, and the log of their true mean.
    fn weights(&self) -> (Lanes, f64) {
        let top = self.ln_weights.floats().into_iter().fold(f32::MIN, f32::max);
        let weights = exponentials(&self.ln_weights, top);
        (
            weights,
            self.ln_common
                + f64::from(top)
                + (f64::from(math::total(&weights)) / LANES as f64).ln(),
        )
    }

    /// The log of the mean weight, which estimates the ratio of normalising constants.
    pub fn ln_gain(&self) -> f64 {
        self.weights().1
    }

    /// Copies lanes in proportion to their weights, which leaves every estimate unbiased.
    pub fn resample(&mut self, region: &Region) {
        let (weights, ln_gain) = self.weights();
        let (spacing, weights) =
            (f64::from(math::total(&weights)) / LANES as f64, weights.floats());
        let (mut parent, mut ahead) = (0, f64::from(weights[0]) - spacing * self.stream.uniform());
        let parents = Lanes(std::array::from_fn(|_| {
            while ahead < 0.0 && parent + 1 < LANES {
                parent += 1;
                ahead += f64::from(weights[parent]);
            }
            ahead -= spacing;
            parent as i32
        }));
        permute(&mut self.chains.calls, &region.places, &parents);
        permute(&mut self.chains.spare, &region.links, &parents);
        (self.ln_weights, self.ln_common) = (Lanes::default(), ln_gain);
    }

    /// Per lane, the log of the factor by which these tables favour its calls.
    pub fn ln_ratio(&self, region: &Region, tables: &[Arc<Table>]) -> [f64; LANES] {
        let mut ln_ratio = [0.0; LANES];
        for (member, table) in region.members.iter().zip(tables) {
            let tilt = table.ln_load - self.model.classes[member.place].table.ln_load;
            let calls = &self.chains.calls[member.place].0;
            ln_ratio.iter_mut().zip(calls).for_each(|(ln, &calls)| *ln += tilt * f64::from(calls));
        }
        ln_ratio
    }

    /// Stays at these tables and fills the scores. Returns the log of the unit of their weights,
    /// in which a state favoured by `exp(ln_typical)` weighs about 1.
    pub fn measure(
        &mut self,
        region: &Region,
        (step, passes): (usize, usize),
        tables: &[Arc<Table>],
        ln_typical: f64,
        scores: &mut [Score],
        stop: &Stop,
    ) -> Result<f64> {
        let (ln_ratio, own) = (self.ln_ratio(region, tables), self.ln_weights.floats());
        let undone = std::array::from_fn(|lane| own[lane] + (ln_typical - ln_ratio[lane]) as f32);
        let mut ln_weights = Lanes::from_floats(undone);
        let tilt = |(member, table): (&super::neighbours::Member, &Arc<Table>)| {
            (table.ln_load - self.model.classes[member.place].table.ln_load) as f32
        };
        let tilts: Vec<f32> = region.members.iter().zip(tables).map(tilt).collect();
        for _ in 0..passes {
            stop.check()?;
            self.pass(region, step, tables, Mode::Measure(&mut ln_weights, &tilts, scores));
        }
        Ok(self.ln_common - ln_typical)
    }
}
