//! The 32 lanes as weighted particles: Gibbs updates, reweighting and systematic resampling.
//!
//! A member's load changes just before its update, with its own calls summed out. The weight then
//! depends only on its room, so a class that no link limits adds no variance.
//!
//! The particles' draws in one update are stratified. Each particle still moves by Gibbs's rule,
//! which is all that keeps a run unbiased, and errors are measured between runs and not lanes.

use std::sync::Arc;

use super::super::blocking_sets::{self, columns_per_class};
use super::super::gibbs::chains::{Chains, update};
use super::super::model::Model;
use super::super::table::Table;
use super::neighbours::{Move, Pass, Region};
use super::prices::Constraint;
use crate::lanes::{Hypercube, LANES, Lanes, Sums, Vector, math, vectorised};
use crate::random::Stream;

pub struct Particles<'a> {
    pub model: &'a Model,
    pub chains: Chains,
    /// For resampling.
    stream: Stream,
    /// For the updates.
    hypercube: Hypercube,
    /// Each lane's log weight is `ln_common` plus its float here.
    ln_weights: Lanes,
    ln_common: f64,
    /// The region's calls and spare units at the start of the run.
    kept: Vec<Lanes>,
    /// By class, if there are exchanges. Zero except while they are made.
    tilts: Vec<f32>,
}

/// The weights that were seen in one blocking set.
pub struct Score<'a> {
    width: u32,
    classes: &'a [usize],
    /// After every member's update.
    often: Sums,
    /// After every pass, and then the part of that which counts for each class's other full links,
    /// and the weighted part that each keeps.
    pub sums: Vec<f64>,
}

/// A measurement in progress, at fixed loads.
pub struct Scores<'a> {
    link: usize,
    /// Each lane's log weight with the members' tilts undone, and those tilts.
    ln_weights: Lanes,
    tilts: Vec<f32>,
    /// For each cut, how far each lane is within it, and each member's factor.
    cuts: Vec<(Lanes, Vec<i32>)>,
    pub sets: Vec<Score<'a>>,
    updates: usize,
    pub passes: usize,
}

/// What a pass does beside its updates.
enum Mode<'a, 'b> {
    Mix,
    /// Reweighs from these tables of the members.
    Anneal(&'a [Arc<Table>]),
    Measure(&'a mut Scores<'b>),
}

impl<'a> Scores<'a> {
    /// For `sets` of a width and the classes that they block. A state that the members' `tables`
    /// favour by `exp(ln_favour)` weighs 1 in a particle of mean weight.
    pub fn new(
        particles: &Particles,
        region: &Region,
        tables: &[Arc<Table>],
        ln_favour: f64,
        sets: impl IntoIterator<Item = (u32, &'a [usize])>,
        cuts: &[Constraint],
    ) -> Self {
        let (model, calls) = (particles.model, &particles.chains.calls);
        let ln_unit = particles.ln_gain() - particles.ln_common - ln_favour;
        let mut ln_weights = particles.ln_weights.floats().map(|own| f64::from(own) - ln_unit);
        let mut tilts = Vec::with_capacity(tables.len());
        for (member, table) in region.members.iter().zip(tables) {
            let tilt = table.law.ln_rate - model.classes[member.place].table.law.ln_rate;
            let lanes = ln_weights.iter_mut().zip(&calls[member.place].0);
            lanes.for_each(|(ln, &calls)| *ln -= tilt * f64::from(calls));
            tilts.push(tilt as f32);
        }
        let cut = |cut: &Constraint| {
            let (mut within, mut factors) = (Lanes::splat(cut.most), vec![0; tables.len()]);
            for &(class, factor) in &cut.factors {
                factors[region.members.partition_point(|member| member.class < class)] = factor;
                let lanes = within.0.iter_mut().zip(&calls[model.places[class]].0);
                lanes.for_each(|(within, calls)| *within -= factor * calls);
            }
            (within, factors)
        };
        let score = |(width, classes): (u32, &'a [usize])| Score {
            width,
            classes,
            often: Sums::default(),
            sums: vec![0.0; 1 + columns_per_class(&model.network) * classes.len()],
        };
        Self {
            link: region.link,
            ln_weights: Lanes::from_floats(ln_weights.map(|ln| ln as f32)),
            tilts,
            cuts: cuts.iter().map(cut).collect(),
            sets: sets.into_iter().map(score).collect(),
            updates: 0,
            passes: 0,
        }
    }

    /// The mean weight in the set of this number, over all updates.
    pub fn mean(&self, set: usize) -> f64 {
        self.sets[set].often.total() / (self.updates.max(1) * LANES) as f64
    }

    /// The weights of the lanes that meet every cut.
    #[inline(always)]
    fn weights<V: Vector>(&self) -> V {
        let mut weights = math::exp(V::load(&self.ln_weights));
        for (within, _) in &self.cuts {
            weights = weights.only(V::splat(-1).less(V::load(within)));
        }
        weights
    }

    /// Allows for the calls that a member has gained.
    #[inline(always)]
    fn follow<V: Vector>(&mut self, member: usize, gained: V) {
        let change = gained.to_f().mul_f(V::splat_f(self.tilts[member]));
        self.ln_weights = V::load(&self.ln_weights).sub_f(change).store();
        for (within, factors) in &mut self.cuts {
            *within = V::load(within).sub(gained.mul(V::splat(factors[member]))).store();
        }
    }

    /// Scores the state after a member has gained so many calls.
    #[inline(always)]
    fn update<V: Vector>(&mut self, member: usize, gained: V, spare: &[Lanes]) {
        self.follow(member, gained);
        let (weights, spare) = (self.weights::<V>(), V::load(&spare[self.link]));
        for score in &mut self.sets {
            weights.only(spare.less(V::splat(score.width as i32))).accumulate(&mut score.often);
        }
        self.updates += 1;
    }

    #[inline(always)]
    fn end_pass<V: Vector>(&mut self, model: &Model, calls: &[Lanes], spare: &[Lanes]) {
        let weights = self.weights::<V>();
        for score in &mut self.sets {
            let is_full = V::load(&spare[self.link]).less(V::splat(score.width as i32));
            if !V::any(is_full) {
                continue;
            }
            let weights = weights.only(is_full);
            score.sums[0] += f64::from(math::total(&weights.store()));
            for (number, &class) in score.classes.iter().enumerate() {
                let route = model.network.route(class);
                score.sums[1 + number] += blocking_sets::ceded(route, spare, weights);
                if let Some(own) = model.class(class).weights {
                    let weights = weights.mul_f(own.at(V::load(&calls[model.places[class]])));
                    score.sums[1 + score.classes.len() + number] +=
                        blocking_sets::kept(route, spare, weights);
                }
            }
        }
        self.passes += 1;
    }
}

#[inline(always)]
fn pass_on<V: Vector>(
    particles: &mut Particles,
    moves: &[Move],
    tables: &[Arc<Table>],
    mode: &mut Mode,
) {
    let (model, calls, spare) =
        (particles.model, &mut particles.chains.calls[..], &mut particles.chains.spare[..]);
    for next in moves {
        let (class, calls) = (&model.classes[next.place as usize], &mut calls[next.place as usize]);
        let table = match next.member {
            Some(member) => &tables[member as usize],
            None => &class.table,
        };
        let old = V::load(calls);
        let (room, new) = update::<V>(class, (table, true), calls, spare, &mut particles.hypercube);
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
            Mode::Measure(scores) => scores.update(member as usize, new.sub(old), spare),
        }
    }
    if let Mode::Measure(scores) = mode {
        scores.end_pass::<V>(model, calls, spare);
    }
}

vectorised!(
    fn pass(particles: &mut Particles, moves: &[Move], tables: &[Arc<Table>], mode: &mut Mode)
    = pass_on
);

#[inline(always)]
fn follow_on<V: Vector>(scores: &mut Scores, member: usize, old: &Lanes, new: &Lanes) {
    scores.follow(member, V::load(new).sub(V::load(old)));
}

vectorised!(fn follow(scores: &mut Scores, member: usize, old: &Lanes, new: &Lanes) = follow_on);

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
    pub fn new(model: &'a Model, chains: Chains, mut stream: Stream) -> Self {
        Self {
            model,
            chains,
            hypercube: Hypercube::new(&mut stream),
            stream,
            ln_weights: Lanes::default(),
            ln_common: 0.0,
            kept: Vec::new(),
            tilts: vec![0.0; model.exchanges.steps.len()],
        }
    }

    /// Starts a run, and remembers the chains in its region.
    pub fn start(&mut self, region: &Region) {
        (self.ln_weights, self.ln_common) = (Lanes::default(), 0.0);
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

    /// Makes the updates, and then the exchanges, when every member has its new load.
    fn make(&mut self, Pass { moves, exchanges }: &Pass, tables: &[Arc<Table>], mut mode: Mode) {
        pass(self, moves, tables, &mut mode);
        if exchanges.is_empty() {
            return;
        }
        let (model, mut before) = (self.model, Vec::with_capacity(tables.len()));
        let members = moves.iter().filter_map(|own| Some((own.member?, own.place as usize)));
        for (member, place) in members.clone() {
            let class = &model.classes[place];
            let tilt = tables[member as usize].law.ln_rate - class.table.law.ln_rate;
            self.tilts[class.index] = tilt as f32;
            before.push(self.chains.calls[place]);
        }
        self.chains.propose(model, exchanges, &self.tilts);
        for ((member, place), old) in members.zip(&before) {
            self.tilts[model.classes[place].index] = 0.0;
            if let Mode::Measure(scores) = &mut mode {
                follow(scores, member as usize, old, &self.chains.calls[place]);
            }
        }
    }

    pub fn mix(&mut self, pass: &Pass, tables: &[Arc<Table>]) {
        self.make(pass, tables, Mode::Mix);
    }

    pub fn measure(&mut self, pass: &Pass, tables: &[Arc<Table>], scores: &mut Scores) {
        self.make(pass, tables, Mode::Measure(scores));
    }

    /// Changes the loads of the members that move, and returns the variance of the log weights.
    pub fn anneal(&mut self, pass: &Pass, from: &[Arc<Table>], to: &[Arc<Table>]) -> f64 {
        self.make(pass, to, Mode::Anneal(from));
        let (mean, variance) = centre(&mut self.ln_weights);
        self.ln_common += f64::from(mean);
        f64::from(variance)
    }

    /// The variance that annealing would add to the log weights. Nothing changes.
    pub fn variance_of(
        &mut self,
        region: &Region,
        pass: &Pass,
        from: &[Arc<Table>],
        to: &[Arc<Table>],
    ) -> f64 {
        let (kept, weights) = (std::mem::take(&mut self.kept), (self.ln_weights, self.ln_common));
        self.start(region);
        let variance = self.anneal(pass, from, to);
        self.restore(region);
        (self.kept, (self.ln_weights, self.ln_common)) = (kept, weights);
        variance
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
}
