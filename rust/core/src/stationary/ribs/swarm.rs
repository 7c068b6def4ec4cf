//! The lanes of a backbone as a weighted swarm that climbs towards a link's strips.
//!
//! A member's load changes just before its update, with its own calls summed out. The weight then
//! depends only on its room, so a class that nothing hems in climbs without adding variance.

use std::sync::Arc;

use super::super::chains::{Chains, update};
use super::super::model::Model;
use super::super::overlap;
use super::super::table::Table;
use super::site::{Move, Site, Turn};
use crate::Result;
use crate::lanes::{LANES, Lanes, Sums, Vector, math, vectorised};
use crate::random::Stream;
use crate::run::Stop;

/// A strip being measured.
pub struct Gauge<'a> {
    pub width: u32,
    pub classes: &'a [usize],
    /// Weights in the strip, after every member's update.
    pub often: Sums,
    /// The same after every pass, and then the part of it that each class cedes to other links.
    pub sums: &'a mut [f64],
}

pub struct Swarm<'a> {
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
enum Duty<'a, 'b> {
    Mix,
    /// Reweighs from these tables of the members.
    Climb(&'a [Arc<Table>]),
    /// Measures, with the log weights that undo the members' tilts, and those tilts.
    Dwell(&'a mut Lanes, &'a [f32], &'a mut [Gauge<'b>]),
}

#[inline(always)]
fn pass_on<V: Vector>(swarm: &mut Swarm, link: usize, tables: &[Arc<Table>], duty: &mut Duty) {
    let (model, calls, spare) =
        (swarm.model, &mut swarm.chains.calls[..], &mut swarm.chains.spare[..]);
    let mut generator = swarm.chains.generator.load::<V>();
    for step in &swarm.moves {
        let (class, calls) = (&model.classes[step.place as usize], &mut calls[step.place as usize]);
        let table = match step.member {
            Some(member) => &tables[member as usize],
            None => &class.table,
        };
        let old = V::load(calls);
        let (room, new) = update(class, (table, true), calls, spare, &mut generator);
        let Some(member) = step.member else { continue };
        match duty {
            Duty::Mix => {}
            Duty::Climb(before) => {
                let before = &before[member as usize];
                if !Arc::ptr_eq(before, table) {
                    let gain = before.deficit(room).sub_f(table.deficit(room));
                    swarm.ln_weights = V::load(&swarm.ln_weights).add_f(gain).store();
                    swarm.ln_common += table.ln_total - before.ln_total;
                }
            }
            Duty::Dwell(ln_weights, tilts, gauges) => {
                let change = new.sub(old).to_f().mul_f(V::splat_f(tilts[member as usize]));
                let ln_weight = V::load(ln_weights).sub_f(change);
                **ln_weights = ln_weight.store();
                let (weights, spare) = (math::exp(ln_weight), V::load(&spare[link]));
                for gauge in &mut **gauges {
                    weights
                        .only(spare.less(V::splat(gauge.width as i32)))
                        .accumulate(&mut gauge.often);
                }
            }
        }
    }
    swarm.chains.generator = generator.store();
    if let Duty::Dwell(ln_weights, _, gauges) = duty {
        let weights = math::exp(V::load(ln_weights));
        for gauge in &mut **gauges {
            let weights = weights.only(V::load(&spare[link]).less(V::splat(gauge.width as i32)));
            gauge.sums[0] += f64::from(math::total(&weights.store()));
            for (number, &class) in gauge.classes.iter().enumerate() {
                gauge.sums[1 + number] +=
                    overlap::ceded(model.network.route(class), spare, weights);
            }
        }
    }
}

vectorised!(fn pass(swarm: &mut Swarm, link: usize, tables: &[Arc<Table>], duty: &mut Duty) = pass_on);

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

impl<'a> Swarm<'a> {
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

    /// Starts a rib: moves the backbone on at the site, then remembers it.
    pub fn leave(&mut self, site: &Site, own_tables: &[Arc<Table>]) {
        (self.ln_weights, self.ln_common) = (Lanes::default(), 0.0);
        self.turns.clear();
        self.turns.extend(site.turns(|bound| self.stream.below(bound)));
        self.mix(site, 0, own_tables);
        self.kept.clear();
        self.kept.extend(site.places.iter().map(|&place| self.chains.calls[place as usize]));
        self.kept.extend(site.links.iter().map(|&link| self.chains.spare[link as usize]));
    }

    /// Ends a rib, and puts the backbone back.
    pub fn come_back(&mut self, site: &Site) {
        let (calls, spare) = self.kept.split_at(site.places.len());
        site.places
            .iter()
            .zip(calls)
            .for_each(|(&place, kept)| self.chains.calls[place as usize] = *kept);
        site.links
            .iter()
            .zip(spare)
            .for_each(|(&link, kept)| self.chains.spare[link as usize] = *kept);
    }

    fn pass(&mut self, site: &Site, knot: usize, tables: &[Arc<Table>], mut duty: Duty) {
        site.schedule(knot, &mut self.turns, &mut self.moves);
        pass(self, site.link, tables, &mut duty);
    }

    /// The updates in the last pass.
    pub fn moves(&self) -> &[Move] {
        &self.moves
    }

    pub fn mix(&mut self, site: &Site, knot: usize, tables: &[Arc<Table>]) {
        self.pass(site, knot, tables, Duty::Mix);
    }

    /// Changes the members' loads, and returns the variance of the log weights.
    pub fn climb(
        &mut self,
        site: &Site,
        knot: usize,
        from: &[Arc<Table>],
        to: &[Arc<Table>],
    ) -> f64 {
        self.pass(site, knot, to, Duty::Climb(from));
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
    pub fn resample(&mut self, site: &Site) {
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
        permute(&mut self.chains.calls, &site.places, &parents);
        permute(&mut self.chains.spare, &site.links, &parents);
        (self.ln_weights, self.ln_common) = (Lanes::default(), ln_gain);
    }

    /// Per lane, the log of the factor by which these tables favour its calls.
    pub fn ln_favour(&self, site: &Site, tables: &[Arc<Table>]) -> [f64; LANES] {
        let mut ln_favour = [0.0; LANES];
        for (member, table) in site.members.iter().zip(tables) {
            let tilt = table.ln_load - self.model.classes[member.place].table.ln_load;
            let calls = &self.chains.calls[member.place].0;
            ln_favour.iter_mut().zip(calls).for_each(|(ln, &calls)| *ln += tilt * f64::from(calls));
        }
        ln_favour
    }

    /// Stays at these tables and fills the gauges. Returns the log of the unit of their weights,
    /// in which a state favoured by `exp(ln_typical)` weighs about 1.
    pub fn dwell(
        &mut self,
        site: &Site,
        (knot, passes): (usize, usize),
        tables: &[Arc<Table>],
        ln_typical: f64,
        gauges: &mut [Gauge],
        stop: &Stop,
    ) -> Result<f64> {
        let (ln_favour, own) = (self.ln_favour(site, tables), self.ln_weights.floats());
        let undone = std::array::from_fn(|lane| own[lane] + (ln_typical - ln_favour[lane]) as f32);
        let mut ln_weights = Lanes::from_floats(undone);
        let tilt = |(member, table): (&super::site::Member, &Arc<Table>)| {
            (table.ln_load - self.model.classes[member.place].table.ln_load) as f32
        };
        let tilts: Vec<f32> = site.members.iter().zip(tables).map(tilt).collect();
        for _ in 0..passes {
            stop.check()?;
            self.pass(site, knot, tables, Duty::Dwell(&mut ln_weights, &tilts, gauges));
        }
        Ok(self.ln_common - ln_typical)
    }
}
