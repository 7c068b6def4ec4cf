//! What draws cost, and the tasks of a round.

use std::sync::Arc;

use super::draws::fulfil;
use super::sampler::{InverseConvolution, Prices, Round, Task};
use crate::Result;
use crate::lanes::LANES;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Growth, Need, Stop};
use crate::stationary::congestion::worse;
use crate::stationary::groups::{Account, Allotment, GroupSums, allocate};
use crate::stats::guards::ENOUGH_BATCHES;
use crate::stats::strata::GROUPS;

/// What draws cost, and how the first ones are spread. Times are in nominal seconds.
#[derive(Debug, Clone, Copy)]
struct Tuning {
    /// To store one entry of a conditional law.
    entry_seconds: f64,
    /// A batch of independent draws costs this share of a Gibbs sweep.
    base_sweeps: f64,
    /// A blocking set this small beside another of the same class starts with one batch.
    minor: f64,
    /// The first round takes about this long,
    first_seconds: f64,
    /// unless that leaves a blocking set too few batches to show whether its draws count.
    fewest_batches: u64,
    /// Draws that share a base are not independent, so bases get up to this share of the round's
    /// time.
    base_share: f64,
    /// Batches that measure the share of allowed draws: enough to tell a tenth from a third.
    probe_batches: u64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            entry_seconds: 15e-9,
            base_sweeps: 0.5,
            minor: 1e-3,
            first_seconds: 0.01,
            fewest_batches: 8,
            base_share: 0.3,
            probe_batches: 4,
        }
    }
}

const ENTRY_BYTES: f64 = size_of::<f32>() as f64;

impl InverseConvolution {
    fn account(&self, stratum: usize) -> Account {
        let seconds = self.model.sets.get(stratum).map_or(self.base_seconds(), |set| {
            let prices = &self.prices[set.link];
            prices.batch + if prices.is_stored { 0.0 } else { prices.search }
        });
        Account { batches: self.strata[stratum].batches, seconds, samples: LANES as f64 }
    }

    fn base_seconds(&self) -> f64 {
        Tuning::default().base_sweeps * self.model.sweep_cost()
    }

    /// The batches of the first round: a full set for each blocking set that may matter.
    fn first_batches(&self, need: &Need) -> Vec<u64> {
        let (network, tuning) = (&self.model.network, Tuning::default());
        let mut is_major = vec![false; self.model.sets.len()];
        for class in (0..network.classes()).filter(|&class| self.wanted[class]) {
            let sets = || self.model.sets.of_class(network, class);
            let largest = sets().map(|set| self.ln_masses[set]).fold(f64::MIN, f64::max);
            sets()
                .for_each(|set| is_major[set] |= self.ln_masses[set] > largest + tuning.minor.ln());
        }
        let majors = 1 + is_major.iter().filter(|&&is_major| is_major).count() as u64;
        let affordable =
            need.aim.samples().map_or(u64::MAX, |samples| samples.div_ceil(LANES as u64 * majors));
        let seconds: f64 = (0..self.model.sets.len())
            .filter(|&s| is_major[s])
            .map(|s| self.account(s).seconds)
            .sum();
        let full = ((tuning.first_seconds / seconds) as u64)
            .clamp(tuning.fewest_batches, ENOUGH_BATCHES)
            .min(affordable);
        let batches = |set: usize| match (is_major[set], self.ln_masses[set].is_finite()) {
            (true, _) => full,
            (false, is_possible) => u64::from(is_possible && !self.classes[set].is_empty()),
        };
        (0..self.model.sets.len()).map(batches).chain([affordable.min(ENOUGH_BATCHES)]).collect()
    }

    /// The tasks that draw these batches, after those that store whichever laws repay it.
    fn tasks(&mut self, mut batches: Vec<u64>) -> Vec<Task> {
        let (mut newly_stored, tuning) = (Vec::new(), Tuning::default());
        for (link, prices) in self.prices.iter_mut().enumerate() {
            let saving =
                prices.search * batches[self.model.sets.on_link(link)].iter().sum::<u64>() as f64;
            if !prices.is_stored
                && saving > prices.entries * tuning.entry_seconds
                && ENTRY_BYTES * prices.entries <= self.spare_bytes
            {
                (prices.is_stored, self.spare_bytes) =
                    (true, self.spare_bytes - ENTRY_BYTES * prices.entries);
                self.work += prices.entries * tuning.entry_seconds;
                newly_stored.push(link);
            }
        }

        let base = self.model.sets.len();
        let seconds: f64 = (0..base).map(|s| batches[s] as f64 * self.account(s).seconds).sum();
        let busiest = batches[..base].iter().copied().max().unwrap_or(0);
        batches[base] = batches[base]
            .max(busiest.min((tuning.base_share * seconds / self.base_seconds()) as u64));
        let allotment = |stratum: usize| {
            Allotment::new(stratum, self.strata[stratum].batches, batches[stratum])
        };
        let with_batches = (0..base).filter(|&set| batches[set] > 0);
        let sets = with_batches
            .map(|s| (s, allotment(s), self.prices[self.model.sets[s].link].is_stored))
            .collect();
        let round = Arc::new(Round { bases: allotment(base), sets });
        let is_busy = |&group: &usize| {
            round.bases.to(group) > 0 || round.sets.iter().any(|s| s.1.to(group) > 0)
        };
        let draws =
            (0..GROUPS).filter(is_busy).map(|group| Task::Draw(round.clone(), group)).collect();
        if newly_stored.is_empty() {
            return draws;
        }
        self.waiting = draws;
        chunks(&newly_stored).map(Task::Store).collect()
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
            let columns = (0..self.classes.len()).map(|set| self.columns(set)).chain([1]);
            self.strata = columns.map(GroupSums::new).collect();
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
                batches = allocate(&accounts, need, Growth::of_strata(), done, |k| {
                    worse(&self.model.network, k, |kind| self.total(k, kind, &allowed)).parts
                })
            }
            // Nothing can be estimated until some state is allowed.
            None => batches[self.model.sets.len()] = need.samples(done, 1).div_ceil(LANES as u64),
        }
        Ok(self.tasks(batches))
    }

    fn run(&self, task: &Task, stream: Stream, stop: &Stop) -> Result<Vec<f64>> {
        match task {
            Task::Probe => {
                let batches = Tuning::default().probe_batches;
                Ok(vec![
                    fulfil(&self.model, batches, &mut [], stream, stop)?
                        / (batches * LANES as u64) as f64,
                ])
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
                    self.prices[link] = Prices {
                        entries: next(),
                        batch: next(),
                        search: next(),
                        tilt: next(),
                        is_stored: false,
                    };
                    self.model.sets.on_link(link).for_each(|set| self.ln_masses[set] = next());
                }
            }
            Task::Store(_) => {}
            Task::Draw(round, group) => {
                let bases = (self.model.sets.len(), round.bases.to(*group).max(1));
                let sets =
                    round.sets.iter().map(|(set, allotment, _)| (*set, allotment.to(*group)));
                let mut sums = &tally[..];
                for (stratum, batches) in [bases].into_iter().chain(sets).filter(|pair| pair.1 > 0)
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
        self.findings()
    }
}
