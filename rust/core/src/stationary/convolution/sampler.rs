//! The convolutions and stored laws of every link, and what a task does with them.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::draws::{Order, fulfil};
use super::link::{Link, Member};
use super::split::Rows;
use crate::lanes::LANES;
use crate::random::Stream;
use crate::run::{Setup, Stop};
use crate::stationary::blocking_sets::columns_per_class;
use crate::stationary::groups::{Allotment, GroupSums};
use crate::stationary::model::{Model, ensure};
use crate::{Error, Message, ProductForm, Result};

/// Limits on the convolutions themselves: bytes, and multiplications.
const LIMITS: (f64, f64) = (2e9, 3e10);
/// Nominal seconds of one step of a search in all lanes.
const STEP_SECONDS: f64 = 8e-9;

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// Bytes for stored conditional laws. Links without them search their convolutions.
    pub max_memory: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self { max_memory: 128 << 20 }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Round {
    pub(super) bases: Allotment,
    /// Each blocking set with batches, and whether its link's laws are stored.
    pub(super) sets: Vec<(usize, Allotment, bool)>,
}

#[derive(Serialize, Deserialize)]
pub enum Task {
    /// Counts allowed states, to learn whether the method can work at all.
    Probe,
    Convolve(Vec<usize>),
    /// Builds these links' stored laws ahead of the draws, which would wait for each other.
    Store(Vec<usize>),
    Draw(Arc<Round>, usize),
}

/// What the planning of rounds knows of a link.
#[derive(Debug, Clone, Copy, Default)]
pub struct Prices {
    pub(super) entries: f64,
    /// Seconds for a batch with stored laws, and what searching adds to that.
    pub(super) batch: f64,
    pub(super) search: f64,
    pub(super) is_stored: bool,
    /// What each unit on the link adds to the log of a class's rate, in its convolution.
    pub(super) tilt: f64,
}

pub struct InverseConvolution {
    pub model: Arc<Model>,
    pub(super) wanted: Vec<bool>,
    /// By blocking set, its wanted classes.
    pub(super) classes: Vec<Vec<usize>>,
    tables: Vec<(OnceLock<Link>, OnceLock<Vec<Rows>>)>,
    pub(super) prices: Vec<Prices>,
    pub(super) spare_bytes: f64,
    /// The share of the probe's draws that were allowed.
    pub(super) probed: Option<f64>,
    /// By blocking set, the log of its mass, once its link is convolved.
    pub(super) ln_masses: Vec<f64>,
    /// By blocking set, and last the base draws.
    pub(super) strata: Vec<GroupSums>,
    pub(super) waiting: Vec<Task>,
    pub(super) work: f64,
}

impl InverseConvolution {
    pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<Self> {
        let this = Self::on(&Model::new(setup.network, setup.stop)?, setup.wanted, options);
        this.set_up_seconds().map(|_| this)
    }

    pub fn on(model: &Arc<Model>, wanted: &[bool], options: Options) -> Self {
        let Model { network, sets, .. } = &**model;
        Self {
            model: model.clone(),
            wanted: wanted.to_vec(),
            classes: sets.classes(network, wanted),
            tables: (0..network.links()).map(|_| Default::default()).collect(),
            prices: vec![Prices::default(); network.links()],
            spare_bytes: options.max_memory as f64,
            probed: None,
            ln_masses: vec![f64::NEG_INFINITY; sets.len()],
            strata: Vec::new(),
            waiting: Vec::new(),
            work: 0.0,
        }
    }

    pub(super) fn needed_links(&self) -> impl Iterator<Item = usize> {
        let is_needed =
            |&link: &usize| self.model.sets.on_link(link).any(|s| !self.classes[s].is_empty());
        (0..self.model.network.links()).filter(is_needed)
    }

    /// The nominal seconds that the convolutions take, or why they are out of reach.
    pub fn set_up_seconds(&self) -> Result<f64> {
        let network = &self.model.network;
        let forecasts = self.needed_links().map(|link| Link::forecast(&self.model, link));
        let (bytes, products) =
            forecasts.fold((0.0, 0.0), |sum, link| (sum.0 + link.0, sum.1 + link.1));
        let refuse = |why: Message| {
            Err(Error::Method(
                Message::from("'inverse-convolution' ")
                    .then(why)
                    .then(". Use 'auto' or 'annealed'"),
            ))
        };
        if bytes > LIMITS.0 || products > LIMITS.1 {
            return refuse(format!(
                "would need {:.1} GB and {products:.0e} multiplications for its convolutions, past its limits of {} GB and {:.0e}",
                bytes / 1e9,
                LIMITS.0 / 1e9,
                LIMITS.1).into());
        }
        let drawn = |user: &crate::model::User| {
            f64::from(user.units)
                * network.law(user.class).reach().min(f64::from(network.most_calls(user.class)))
        };
        match (0..network.links())
            .find(|&link| network.users(link).iter().map(drawn).sum::<f64>() > 2e9)
        {
            Some(link) => {
                refuse(Message::from("cannot count the units that are offered to ").link(link))
            }
            None => Ok(products * 0.3e-9 + bytes * 0.5e-9),
        }
    }

    /// The share of independent draws that the network allows, once it has been probed.
    pub fn allowed_share(&self) -> Option<f64> {
        self.probed
    }

    fn link(&self, link: usize, stop: &Stop) -> Result<&Link> {
        ensure(&self.tables[link].0, || {
            Link::new(&self.model, link, &self.model.sets[self.model.sets.on_link(link)], stop)
        })
    }

    pub(super) fn rows(&self, link: usize, stop: &Stop) -> Result<&[Rows]> {
        ensure(&self.tables[link].1, || Rows::of_link(self.link(link, stop)?, stop))
            .map(Vec::as_slice)
    }

    /// For each link its entries, the prices of a batch and of searching, its tilt, and its blocking sets' masses.
    pub(super) fn convolve(&self, links: &[usize], stop: &Stop) -> Result<Vec<f64>> {
        let mut figures = Vec::new();
        for &link in links {
            let link = self.link(link, stop)?;
            let classes = link.members.iter().map(|member| self.model.classes[member.place].index);
            let batch = classes.map(|class| self.model.update_cost(class)).sum::<f64>() + 50e-9;
            let steps = |member: &Member| {
                // Wide laws spread the lanes too far for a window, and are searched one by one.
                let counts = member.bulk.masses.len() as f64;
                counts * if member.occupancy.masses.len() > 1000 { 5.0 } else { 0.35 }
            };
            let search = link.members.iter().skip(1).map(steps).sum::<f64>() * STEP_SECONDS;
            figures.extend([Rows::entries(link) as f64, batch, search, link.tilt]);
            figures.extend(link.targets.iter().map(|target| target.ln_mass));
        }
        Ok(figures)
    }

    pub(super) fn draw(
        &self,
        round: &Round,
        group: usize,
        stream: Stream,
        stop: &Stop,
    ) -> Result<Vec<f64>> {
        let allotted = || round.sets.iter().filter(|(_, allotment, _)| allotment.to(group) > 0);
        let mut sums = vec![0.0; 1 + allotted().map(|(set, ..)| self.columns(*set)).sum::<usize>()];
        let (mut orders, mut rest) = (Vec::new(), &mut sums[1..]);
        for &(set, allotment, is_stored) in allotted() {
            let (number, classes) = (self.model.sets[set].link, &self.classes[set]);
            let (link, sums);
            (link, (sums, rest)) = (self.link(number, stop)?, rest.split_at_mut(self.columns(set)));
            let rows = if is_stored { self.rows(number, stop)? } else { &[] };
            let target = &link.targets[set - self.model.sets.on_link(number).start];
            let weighted = |(number, &class): (usize, &usize)| {
                let weights = self.model.class(class).weights?;
                let member = link.members.iter().position(|m| m.place == self.model.places[class]);
                Some((number, member?, weights))
            };
            let weighted = classes.iter().enumerate().filter_map(weighted).collect();
            orders.push(Order {
                link,
                rows,
                target,
                classes,
                weighted,
                batches: allotment.to(group),
                sums,
            });
        }
        sums[0] = fulfil(&self.model, round.bases.to(group).max(1), &mut orders, stream, stop)?;
        Ok(sums)
    }

    /// The number of sums that a blocking set keeps.
    pub(super) fn columns(&self, set: usize) -> usize {
        1 + columns_per_class(&self.model.network) * self.classes[set].len()
    }

    pub(super) fn samples(&self) -> u64 {
        self.strata.iter().map(|stratum| stratum.batches * LANES as u64).sum()
    }
}
