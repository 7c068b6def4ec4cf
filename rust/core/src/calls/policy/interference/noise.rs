//! A network's interference in whole numbers.

use std::collections::HashMap;

use super::ledger::{Ledger, Signal};
use crate::model::{Assignment, Interference};
use crate::{Network, Result};

/// The whole number that stands for a shape of 1.
const FULL_SHAPE: f64 = (1u64 << 30) as f64;
/// Weights are scaled so that no call can suffer more than this times [`FULL_SHAPE`].
const HEAVIEST: f64 = (1u64 << 31) as f64;
/// A slack that no calls can use up.
pub const UNLIMITED: i64 = 1 << 62;
/// Nominal seconds of an event: to keep the ledger, and for each call that shares a fibre.
const BARE_COST: f64 = 6e-8;
const COST_PER_CALL: f64 = 3e-9;

/// Of one link, or summed over the links that two calls share.
#[derive(Debug, Clone, Copy, Default)]
pub struct Weights {
    pub crosstalk: u32,
    pub cross_phase: u32,
}

/// What interference needs to know of one path.
#[derive(Debug, Clone, Copy)]
pub struct Lightpath {
    /// The most that the call may suffer when it is admitted.
    pub budget: i64,
    /// The same for crosstalk alone, as a sum of weights over the shared channels.
    pub most_overlap: i64,
    /// Its slack if it suffers nothing.
    pub slack: i64,
    /// Where its fibres start in [`Noise::fibres`]. Paths over the same fibres have the same start.
    pub route: u32,
    pub hops: u32,
    pub spectrum: u32,
    signal_width: u32,
}

impl Lightpath {
    #[inline(always)]
    pub fn signal(&self, first: u32) -> Signal {
        Signal { first, width: self.signal_width }
    }
}

#[derive(Debug)]
pub struct Noise {
    /// Per path.
    pub lightpaths: Vec<Lightpath>,
    /// Per link.
    pub weights: Vec<Weights>,
    /// Per spectrum, its neighbours. All are empty if there is no crosstalk.
    pub neighbours: Vec<Vec<usize>>,
    pub has_cross_phase: bool,
    /// Whether the assignment sees only the places that pass.
    pub every_place: bool,
    /// Whether it sees the free places, and its pick among them is not random.
    pub tries_one_place: bool,
    /// Whether a free place that the assignment picks is also its pick among the places that pass,
    /// provided that the place passes.
    pub keeps_pick: bool,
    pub ledger: Ledger,
    /// The routes end to end. A fibre goes by its first link.
    fibres: Vec<u32>,
    /// Per width of a signal, the shape of one overlapping channel.
    shares: Vec<i64>,
    /// The log of each whole number, as a shape.
    logs: Vec<i64>,
    /// The noise that 1 stands for.
    pub unit: f64,
    /// The nominal seconds that interference adds to an event.
    pub event_cost: f64,
}

impl Noise {
    /// The links have up to so many `channels`, in bitmaps of so many `words`. The ledger is to
    /// begin at the word `start` of the room.
    pub fn new(
        network: &Network,
        model: &Interference,
        (channels, words): (usize, usize),
        start: usize,
    ) -> Result<Self> {
        // The shapes of all calls on one side of a signal add up to less than ln(2 channels).
        let most_shape = 2.0 * libm::log(2.0 * channels as f64 + 2.0);
        let most_on = |link: usize| {
            let own = model.couplings[link];
            own.crosstalk * model.beside(link).count() as f64 + own.cross_phase * most_shape
        };
        let paths = 0..network.path_count();
        let most =
            paths.clone().map(|path| network.path(path).iter().map(|h| most_on(h.link)).sum());
        let scale = HEAVIEST / most.fold(1e-200, f64::max);
        let weights: Vec<_> = (model.couplings.iter().enumerate())
            .map(|(link, own)| Weights {
                crosstalk: model
                    .beside(link)
                    .next()
                    .map_or(0, |_| whole(own.crosstalk * scale) as u32),
                cross_phase: whole(own.cross_phase * scale) as u32,
            })
            .collect();
        let has_crosstalk = weights.iter().any(|own| own.crosstalk > 0);
        let ledger = Ledger::new(network, (channels, words), start, has_crosstalk)?;
        let allowed = |noise: f64| match noise >= 0.0 {
            true => whole(noise * scale * FULL_SHAPE).min(UNLIMITED),
            false => -1,
        };

        let (mut fibres, mut routes) = (Vec::new(), HashMap::<Vec<u32>, u32>::new());
        let (mut lightpaths, mut own) = (Vec::with_capacity(paths.len()), Vec::new());
        for (path, budget) in paths.zip(&model.budgets) {
            let hops = network.path(path);
            let spectrum = hops[0].link % model.spectra();
            own.clear();
            own.extend(hops.iter().map(|hop| (hop.link - hop.link % model.spectra()) as u32));
            if !routes.contains_key(&own) {
                routes.insert(own.clone(), fibres.len() as u32);
                fibres.extend(&own);
            }
            let signal_width = hops[0].units.saturating_sub(model.guard).max(1);
            lightpaths.push(Lightpath {
                most_overlap: allowed(budget.at_admission()) / share(signal_width.into()).max(1),
                budget: allowed(budget.at_admission()),
                slack: if model.recheck { allowed(budget.in_progress()) } else { UNLIMITED },
                route: routes[&own],
                hops: hops.len() as u32,
                spectrum: spectrum as u32,
                signal_width,
            });
        }
        let (policy, counts) = (network.policy(), (0..=2 * channels).map(|n| n.max(1) as f64));
        Ok(Self {
            neighbours: match has_crosstalk {
                true => model.neighbours.clone(),
                false => vec![Vec::new(); model.spectra()],
            },
            has_cross_phase: weights.iter().any(|own| own.cross_phase > 0),
            // A user's rule picks a place itself.
            every_place: model.every_place || policy.rule.is_some(),
            tries_one_place: !model.every_place && !network.may_refuse_places(),
            keeps_pick: !matches!(
                policy.assignment,
                Some(Assignment::Random | Assignment::BestFit | Assignment::ExactFit)
            ),
            shares: counts.clone().map(share).collect(),
            logs: counts.map(|count| whole(FULL_SHAPE * libm::log(count))).collect(),
            event_cost: BARE_COST + COST_PER_CALL * calls_met(network, model),
            unit: (scale * FULL_SHAPE).recip(),
            lightpaths,
            weights,
            ledger,
            fibres,
        })
    }

    /// The path's fibres, as the link that each has in this `spectrum`.
    #[inline(always)]
    pub fn links(&self, path: &Lightpath, spectrum: usize) -> impl Iterator<Item = usize> {
        let fibres = &self.fibres[path.route as usize..][..path.hops as usize];
        fibres.iter().map(move |&fibre| fibre as usize + spectrum)
    }

    /// The shape of the crosstalk that one overlapping channel causes to a signal so wide.
    #[inline(always)]
    pub fn share(&self, width: u32) -> i64 {
        self.shares[width as usize]
    }

    /// The shape of the cross-phase noise that `source` causes to `victim`, which it does not overlap.
    #[inline(always)]
    pub fn cross_phase(&self, victim: Signal, source: Signal) -> i64 {
        // In half channels, so that centres are whole.
        let distance = (victim.first + victim.end()).abs_diff(source.first + source.end());
        self.logs[(distance + source.width) as usize]
            - self.logs[(distance - source.width) as usize]
    }
}

/// Roughly the calls in progress that a call finds on its fibres, counted once on each.
fn calls_met(network: &Network, model: &Interference) -> f64 {
    let mut calls = vec![0.0; network.links() / model.spectra()];
    for (class, load) in network.loads().iter().enumerate() {
        let own = load.min(network.most_calls(class).into());
        network.first_path(class).iter().for_each(|hop| calls[hop.link / model.spectra()] += own);
    }
    let all = network.loads().iter().sum::<f64>().max(f64::MIN_POSITIVE);
    calls.iter().map(|calls| calls * (calls / all)).sum()
}

fn share(width: f64) -> i64 {
    whole(FULL_SHAPE / width)
}

fn whole(value: f64) -> i64 {
    (value + 0.5) as i64
}
