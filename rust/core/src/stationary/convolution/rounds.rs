//! What draws cost, and the tasks of a round.

use std::sync::Arc;

use super::super::strata::{Account, Deal, ENOUGH_BATCHES, GROUPS};
use super::{ENTRY_SECONDS, InverseConvolution, Round, Task, chunks};
use crate::lanes::LANES;
use crate::run::Need;

/// A strip this small beside another of the same class starts with one batch.
const MINOR: f64 = 1e-3;
/// The first round's nominal seconds, unless that leaves a strip fewer batches than these.
const FIRST_SECONDS: f64 = 0.01;
const FEWEST_BATCHES: u64 = 8;

impl InverseConvolution {
    pub(super) fn account(&self, stratum: usize) -> Account {
        let seconds = self.strips.get(stratum).map_or(self.base_seconds(), |strip| {
            let prices = &self.prices[strip.link];
            prices.batch + if prices.is_stored { 0.0 } else { prices.search }
        });
        Account { batches: self.strata[stratum].batches, seconds, samples: LANES as f64 }
    }

    fn base_seconds(&self) -> f64 {
        0.5 * self.model.sweep_cost()
    }

    /// The batches of the first round: a full set for each strip that may matter.
    pub(super) fn first_batches(&self, need: &Need) -> Vec<u64> {
        let network = &self.model.network;
        let mut is_major = vec![false; self.strips.len()];
        for class in (0..network.classes()).filter(|&class| self.wanted[class]) {
            let strips = || self.strips.of_class(network, class);
            let largest = strips().map(|strip| self.ln_masses[strip]).fold(f64::MIN, f64::max);
            strips()
                .for_each(|strip| is_major[strip] |= self.ln_masses[strip] > largest + MINOR.ln());
        }
        let majors = 1 + is_major.iter().filter(|&&is_major| is_major).count() as u64;
        let affordable =
            need.target.map_or(u64::MAX, |samples| samples.div_ceil(LANES as u64 * majors));
        let seconds: f64 =
            (0..self.strips.len()).filter(|&s| is_major[s]).map(|s| self.account(s).seconds).sum();
        let full = ((FIRST_SECONDS / seconds) as u64)
            .clamp(FEWEST_BATCHES, ENOUGH_BATCHES)
            .min(affordable);
        let batches = |strip: usize| match (is_major[strip], self.ln_masses[strip].is_finite()) {
            (true, _) => full,
            (false, is_possible) => u64::from(is_possible && !self.classes[strip].is_empty()),
        };
        (0..self.strips.len()).map(batches).chain([affordable.min(ENOUGH_BATCHES)]).collect()
    }

    /// The tasks that draw these batches, after those that store whichever laws repay it.
    pub(super) fn deal(&mut self, mut batches: Vec<u64>) -> Vec<Task> {
        let mut newly_stored = Vec::new();
        for (link, prices) in self.prices.iter_mut().enumerate() {
            // Rounds grow, so there is likely to be as much again to come.
            let saving =
                2.0 * prices.search * batches[self.strips.on_link(link)].iter().sum::<u64>() as f64;
            if !prices.is_stored
                && saving > prices.entries * ENTRY_SECONDS
                && 4.0 * prices.entries <= self.spare_bytes
            {
                (prices.is_stored, self.spare_bytes) =
                    (true, self.spare_bytes - 4.0 * prices.entries);
                self.work += prices.entries * ENTRY_SECONDS;
                newly_stored.push(link);
            }
        }
        // Strips' draws on one base are not independent, so bases get a share of the work.
        let base = self.strips.len();
        let seconds: f64 = (0..base).map(|s| batches[s] as f64 * self.account(s).seconds).sum();
        let busiest = batches[..base].iter().copied().max().unwrap_or(0);
        batches[base] =
            batches[base].max(busiest.min((0.3 * seconds / self.base_seconds()) as u64));
        let deal =
            |stratum: usize| Deal::new(stratum, self.strata[stratum].batches, batches[stratum]);
        let with_batches = (0..base).filter(|&strip| batches[strip] > 0);
        let strips = with_batches
            .map(|s| (s, deal(s), self.prices[self.strips[s].link].is_stored))
            .collect();
        let round = Arc::new(Round { bases: deal(base), strips });
        let is_busy = |&group: &usize| {
            round.bases.to(group) > 0 || round.strips.iter().any(|s| s.1.to(group) > 0)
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
