//! Inverse convolution (Lassila and Virtamo), for all classes at once.
//!
//! A class's blocking is a sum over the links of its route. Each link's strip has a known
//! probability if no other link has a limit, and can be drawn from exactly; sampling only finds
//! the share of it that the other links allow. A strip serves every class of its width.

mod draws;
mod link;
mod rounds;
mod split;
mod totals;

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use self::draws::{Order, fulfil};
use self::link::Link;
use self::split::Rows;
use super::model::{Model, ensure};
use super::strata::{Account, Deal, GROUPS, Stratum, Total, allocate};
use super::strips::Strips;
use super::table::reach;
use crate::ProductForm;
use crate::lanes::LANES;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Measure, Need, Setup, Stop};
use crate::stats::{Doubt, Estimate};
use crate::{Error, Result};

/// Limits on the convolutions themselves: bytes, and multiplications.
const LIMITS: (f64, f64) = (2e9, 3e10);
/// Nominal seconds to store one entry, and to take one step of a search in all lanes.
const ENTRY_SECONDS: f64 = 15e-9;
const STEP_SECONDS: f64 = 8e-9;

const FEW_ALLOWED: &str =
    "the network is so busy that hardly any independent draw is an allowed state";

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
    bases: Deal,
    /// Each strip with batches, and whether its link's laws are stored.
    strips: Vec<(usize, Deal, bool)>,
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
struct Prices {
    entries: f64,
    /// Seconds for a batch with stored laws, and what searching adds to that.
    batch: f64,
    search: f64,
    is_stored: bool,
}

pub struct InverseConvolution {
    model: Arc<Model>,
    strips: Arc<Strips>,
    wanted: Vec<bool>,
    /// By strip, its wanted classes.
    classes: Vec<Vec<usize>>,
    tables: Vec<(OnceLock<Link>, OnceLock<Vec<Rows>>)>,
    prices: Vec<Prices>,
    spare_bytes: f64,
    /// The share of the probe's draws that were allowed.
    probed: Option<f64>,
    /// By strip, the log of its mass, once its link is convolved.
    ln_masses: Vec<f64>,
    /// By strip, and last the base draws.
    strata: Vec<Stratum>,
    waiting: Vec<Task>,
    work: f64,
}

impl InverseConvolution {
    pub fn new(setup: Setup<ProductForm>, options: Options) -> Result<Self> {
        let model = Arc::new(Model::new(setup.network, setup.stop)?);
        let this = Self::on(&model, &Arc::new(Strips::new(setup.network)), setup.wanted, options);
        this.set_up_seconds().map(|_| this)
    }

    pub fn on(model: &Arc<Model>, strips: &Arc<Strips>, wanted: &[bool], options: Options) -> Self {
        let network = &model.network;
        Self {
            model: model.clone(),
            strips: strips.clone(),
            wanted: wanted.to_vec(),
            classes: strips.classes(network, wanted),
            tables: (0..network.links()).map(|_| Default::default()).collect(),
            prices: vec![Prices::default(); network.links()],
            spare_bytes: options.max_memory as f64,
            probed: None,
            ln_masses: vec![f64::NEG_INFINITY; strips.len()],
            strata: Vec::new(),
            waiting: Vec::new(),
            work: 0.0,
        }
    }

    fn needed_links(&self) -> impl Iterator<Item = usize> {
        let is_needed =
            |&link: &usize| self.strips.on_link(link).any(|s| !self.classes[s].is_empty());
        (0..self.model.network.links()).filter(is_needed)
    }

    /// The nominal seconds that the convolutions take, or why they are out of reach.
    pub fn set_up_seconds(&self) -> Result<f64> {
        let network = &self.model.network;
        let forecasts = self.needed_links().map(|link| Link::forecast(&self.model, link));
        let (bytes, products) =
            forecasts.fold((0.0, 0.0), |sum, link| (sum.0 + link.0, sum.1 + link.1));
        let refuse = |why: String| {
            Err(Error::Method(format!("'inverse-convolution' {why}. Use 'auto' or 'annealed'")))
        };
        if bytes > LIMITS.0 || products > LIMITS.1 {
            return refuse(format!(
                "would need {:.1} GB and {products:.0e} multiplications for its convolutions, past its limits of {} GB and {:.0e}",
                bytes / 1e9,
                LIMITS.0 / 1e9,
                LIMITS.1
            ));
        }
        let drawn = |user: &crate::model::User| {
            f64::from(user.units)
                * reach(network.loads()[user.class]).min(f64::from(network.most_calls(user.class)))
        };
        match (0..network.links())
            .find(|&link| network.users(link).iter().map(drawn).sum::<f64>() > 2e9)
        {
            Some(link) => {
                refuse(format!("cannot count the units that are offered to link #{link}"))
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
            Link::new(&self.model, link, &self.strips[self.strips.on_link(link)], stop)
        })
    }

    fn rows(&self, link: usize, stop: &Stop) -> Result<&[Rows]> {
        ensure(&self.tables[link].1, || Rows::of_link(self.link(link, stop)?, stop))
            .map(Vec::as_slice)
    }

    /// For each link its entries, the prices of a batch and of searching, and its strips' masses.
    fn convolve(&self, links: &[usize], stop: &Stop) -> Result<Vec<f64>> {
        let mut figures = Vec::new();
        for &link in links {
            let link = self.link(link, stop)?;
            let classes = link.members.iter().map(|member| self.model.classes[member.place].index);
            let batch = classes.map(|class| self.model.update_cost(class)).sum::<f64>() + 50e-9;
            let steps = |member: &link::Member| {
                // Wide laws spread the lanes too far for a window, and are searched one by one.
                let counts = member.bulk.masses.len() as f64;
                counts * if member.occupancy.masses.len() > 1000 { 5.0 } else { 0.35 }
            };
            let search = link.members.iter().skip(1).map(steps).sum::<f64>() * STEP_SECONDS;
            figures.extend([Rows::entries(link) as f64, batch, search]);
            figures.extend(link.targets.iter().map(|target| target.ln_mass));
        }
        Ok(figures)
    }

    fn draw(&self, round: &Round, group: usize, stream: Stream, stop: &Stop) -> Result<Vec<f64>> {
        let dealt = || round.strips.iter().filter(|(_, deal, _)| deal.to(group) > 0);
        let mut sums =
            vec![0.0; 1 + dealt().map(|(strip, ..)| 1 + self.classes[*strip].len()).sum::<usize>()];
        let (mut orders, mut rest) = (Vec::new(), &mut sums[1..]);
        for &(strip, deal, is_stored) in dealt() {
            let (number, classes) = (self.strips[strip].link, &self.classes[strip]);
            let (link, sums);
            (link, (sums, rest)) = (self.link(number, stop)?, rest.split_at_mut(1 + classes.len()));
            let rows = if is_stored { self.rows(number, stop)? } else { &[] };
            let target = &link.targets[strip - self.strips.on_link(number).start];
            orders.push(Order { link, rows, target, classes, batches: deal.to(group), sums });
        }
        sums[0] = fulfil(&self.model, round.bases.to(group).max(1), &mut orders, stream, stop)?;
        Ok(sums)
    }

    fn samples(&self) -> u64 {
        self.strata.iter().map(|stratum| stratum.batches * LANES as u64).sum()
    }
}

fn chunks(links: &[usize]) -> impl Iterator<Item = Vec<usize>> {
    links.chunks(links.len().div_ceil(GROUPS).max(1)).map(<[usize]>::to_vec)
}

impl Estimator for InverseConvolution {
    type Task = Task;
    type Tally = Vec<f64>;

    fn plan(&mut self, need: &Need) -> Result<Vec<Task>> {
        if !self.waiting.is_empty() {
            return Ok(std::mem::take(&mut self.waiting));
        }
        if self.probed.is_none() {
            return Ok(vec![Task::Probe]);
        }
        if self.strata.is_empty() {
            let columns = self.classes.iter().map(|classes| 1 + classes.len()).chain([1]);
            self.strata = columns.map(Stratum::new).collect();
            self.work += self.set_up_seconds()?;
            return Ok(chunks(&self.needed_links().collect::<Vec<_>>())
                .map(Task::Convolve)
                .collect());
        }
        let (done, mut batches) = (self.samples(), vec![0; self.strata.len()]);
        let accounts: Vec<Account> =
            (0..self.strata.len()).map(|stratum| self.account(stratum)).collect();
        match self.allowed() {
            _ if done == 0 => batches = self.first_batches(need),
            Some(allowed) => {
                batches = allocate(&accounts, need, done, |k| self.total(k, &allowed).parts)
            }
            // Nothing can be estimated until some state is allowed.
            None => batches[self.strips.len()] = need.samples(done, 1).div_ceil(LANES as u64),
        }
        Ok(self.deal(batches))
    }

    fn run(&self, task: &Task, stream: Stream, stop: &Stop) -> Result<Vec<f64>> {
        match task {
            Task::Probe => {
                Ok(vec![fulfil(&self.model, 4, &mut [], stream, stop)? / (4 * LANES) as f64])
            }
            Task::Convolve(links) => self.convolve(links, stop),
            Task::Store(links) => {
                links.iter().try_for_each(|&link| self.rows(link, stop).map(drop)).map(|()| vec![])
            }
            Task::Draw(round, group) => self.draw(round, *group, stream, stop),
        }
    }

    fn merge(&mut self, task: &Task, tally: Vec<f64>) {
        match task {
            Task::Probe => self.probed = tally.first().copied(),
            Task::Convolve(links) => {
                let mut figures = tally.into_iter();
                let mut next = || figures.next().unwrap_or(f64::NAN);
                for &link in links {
                    self.prices[link] =
                        Prices { entries: next(), batch: next(), search: next(), is_stored: false };
                    self.strips.on_link(link).for_each(|strip| self.ln_masses[strip] = next());
                }
            }
            Task::Store(_) => {}
            Task::Draw(round, group) => {
                let bases = (self.strips.len(), round.bases.to(*group).max(1));
                let strips = round.strips.iter().map(|(strip, deal, _)| (*strip, deal.to(*group)));
                let mut sums = &tally[..];
                for (stratum, batches) in
                    [bases].into_iter().chain(strips).filter(|pair| pair.1 > 0)
                {
                    sums = self.strata[stratum].add(*group, batches, sums);
                    self.work += batches as f64 * self.account(stratum).seconds;
                }
            }
        }
    }

    fn is_piloting(&self) -> bool {
        !self.waiting.is_empty() || self.strata.last().is_none_or(|bases| bases.batches == 0)
    }

    fn finish(&self) -> Findings {
        let network = &self.model.network;
        let mut findings = Findings {
            samples: self.samples(),
            work: self.work,
            explanation:
                "Inverse convolution: independent draws straight into each link's blocking states."
                    .into(),
            ..Findings::default()
        };
        let scarce = |more| Some(Doubt { reason: FEW_ALLOWED, more: Some(more) });
        let Some(allowed) = self.allowed() else {
            let doubt =
                if findings.samples > 0 { scarce(f64::INFINITY) } else { Estimate::UNKNOWN.doubt };
            findings.blocking = vec![Estimate { doubt, ..Estimate::UNKNOWN }; network.classes()];
            return findings;
        };
        let mut overall = Total::default();
        for (class, share) in network.arrival_shares().into_iter().enumerate() {
            let total = self.total(class, &allowed);
            let mut estimate = total.estimate();
            if allowed.0.value < 0.01 {
                estimate.doubt = estimate.doubt.and_then(|doubt| scarce(doubt.more?));
            }
            findings.blocking.push(estimate);
            overall.add_share(share, &total);
        }
        let ln_refusal = |s: usize| self.ln_masses[s] + self.share(s, None).0.value.ln();
        let ln_refusals: Vec<f64> = (0..self.strips.len()).map(ln_refusal).collect();
        let ln_unlimited: f64 = self.model.classes.iter().map(|class| class.table.ln_total).sum();
        let stored = self.prices.iter().filter(|prices| prices.is_stored).count();
        findings.ln_overall_stderr = Some(overall.estimate().ln_stderr);
        findings.ln_refusal =
            Some(self.strips.of_hop.iter().map(|&strip| ln_refusals[strip]).collect());
        findings.measures = vec![
            ("allowed_share", Measure::Single(allowed.0.value)),
            ("log_normalising_constant", Measure::Single(ln_unlimited + allowed.0.value.ln())),
            (
                "normalising_constant_relative_error",
                Measure::Single((allowed.0.variance() + allowed.1).sqrt() / allowed.0.value),
            ),
            ("links_with_stored_tables", Measure::Single(stored as f64)),
        ];
        findings
    }
}
