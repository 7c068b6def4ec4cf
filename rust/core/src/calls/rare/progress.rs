//! All that is known of each target, and the estimates that follow.

use std::sync::Arc;

use super::batches::{Kind, Tally, Tuning, Turn};
use crate::Network;
use crate::calls::cycles::overflow::ln_unseen_overflow;
use crate::calls::cycles::targets::{Target, cluster_targets, link_targets, place_targets};
use crate::calls::published::issc::Rates;
use crate::logs::{ln_add, ln_sum};
use crate::model::Orbits;
use crate::stats::guards::{ENOUGH_BATCHES, RAREST};
use crate::stats::strata::Total;
use crate::stats::{Doubt, Estimate, Overall, Ratio, Reason, Z95};

/// The work on one target for one purpose.
#[derive(Clone, Default)]
pub struct Effort {
    pub tuning: Option<Tuning>,
    /// The batches that count.
    pub tally: Tally,
    /// The pilots' events included.
    pub events: u64,
}

#[derive(Clone, Default)]
pub struct Progress {
    /// Batches for the overall blocking spend little on rare classes, and would add heavy tails to
    /// those for the classes. So they are kept apart, and have levels of their own.
    pub for_classes: Effort,
    pub for_overall: Effort,
    /// The target's part of the two overall figures, from pilots too. It only guides the work.
    pub rough: [Ratio; 2],
}

impl Progress {
    pub fn merge(&mut self, turn: &Turn, tally: &Tally, learnt: Tuning) {
        let effort =
            if turn.is_for_overall { &mut self.for_overall } else { &mut self.for_classes };
        let recent = tally.events as f64 / (tally.events + effort.tally.events) as f64;
        effort.events += tally.events;
        if turn.batches > 0 {
            effort.tally.merge(tally);
        }
        for (rough, own) in self.rough.iter_mut().zip(&tally.overall) {
            let arrivals = (tally.batches() * turn.arrivals) as f64;
            match own.ln_value() {
                f64::NEG_INFINITY => rough.add(0.0, arrivals),
                ln_value => rough.add_ln(ln_value + arrivals.ln(), arrivals),
            }
        }
        match &mut effort.tuning {
            Some(tuning) => {
                tuning.visits.merge(&learnt.visits);
                tuning.events_per_arrival +=
                    recent * (learnt.events_per_arrival - tuning.events_per_arrival);
            }
            None => effort.tuning = Some(learnt),
        }
    }

    /// The work that the estimates come from.
    pub fn effort(&self) -> &Effort {
        let (classes, overall) = (&self.for_classes, &self.for_overall);
        if classes.tally.batches() >= ENOUGH_BATCHES || overall.tally.batches() == 0 {
            classes
        } else {
            overall
        }
    }

    pub fn tally(&self) -> &Tally {
        &self.effort().tally
    }

    /// The log probability that could hide beyond the levels reached. That says nothing until
    /// batches have counted.
    pub fn ln_unseen(&self) -> f64 {
        let tuning = self.effort().tuning.as_ref().filter(|_| self.tally().batches() > 0);
        tuning.map_or(0.0, |tuning| tuning.visits.ln_unseen())
    }
}

pub struct Targets {
    pub kind: Kind,
    pub all: Vec<Target>,
    /// Per class, the target and the part of each of its terms.
    pub terms: Vec<Vec<(usize, usize)>>,
    /// Targets that have not been started share one entry.
    pub progress: Vec<Arc<Progress>>,
    /// Each class's share of the calls and of the bandwidth, with those of the classes it stands for.
    pub shares: [Vec<f64>; 2],
    /// Per class, the one among its equals that is sampled; and per hop, the lowest of its equals.
    pub stand_ins: Orbits,
    /// Per class, that of its sources.
    peakedness: Vec<f64>,
    /// See [`ln_unseen_overflow`].
    ln_overflow: Vec<f64>,
}

impl Targets {
    pub fn new(kind: Kind, network: &Network, wanted: &[bool]) -> Self {
        let is_by_places = kind == Kind::Splitting
            && (network.policy().assigns_channels() || network.has_alternates());
        let mut stand_ins = match is_by_places {
            true => network.orbits(),
            false => Orbits {
                classes: (0..wanted.len()).collect(),
                hops: (0..network.hops().len()).collect(),
            },
        };
        let mut first_wanted = vec![None; wanted.len()];
        for (class, orbit) in stand_ins.classes.iter_mut().enumerate() {
            *orbit = if wanted[class] { *first_wanted[*orbit].get_or_insert(class) } else { class };
        }
        let sampled: Vec<_> =
            (0..wanted.len()).map(|k| wanted[k] && stand_ins.classes[k] == k).collect();
        let all = match kind {
            _ if is_by_places => place_targets(network, &sampled),
            Kind::Cluster(_) => cluster_targets(network, &sampled),
            Kind::Splitting | Kind::Link => link_targets(network, &sampled, kind == Kind::Link),
        };
        let Overall { calls, bandwidth } = network.overall_shares();
        let (mut terms, mut shares) = (vec![Vec::new(); wanted.len()], [calls, bandwidth]);
        for (index, target) in all.iter().enumerate() {
            target.parts.iter().zip(0..).for_each(|(part, at)| terms[part.class].push((index, at)));
        }
        for (class, &stand_in) in stand_ins.classes.iter().enumerate().filter(|(k, own)| k != *own)
        {
            terms[class] = terms[stand_in].clone();
            shares.iter_mut().for_each(|shares| shares[stand_in] += shares[class]);
        }
        let progress = std::iter::repeat_n(Arc::default(), all.len()).collect();
        let peakedness = (0..wanted.len()).map(|class| network.peakedness(class)).collect();
        Self {
            kind,
            all,
            terms,
            progress,
            shares,
            stand_ins,
            peakedness,
            ln_overflow: ln_unseen_overflow(network),
        }
    }

    /// For each class that is sampled, the greatest or least of the values of those it stands for.
    pub fn gather(&self, values: &[f64], choose: fn(f64, f64) -> f64) -> Vec<f64> {
        let mut gathered = values.to_vec();
        self.stand_ins
            .classes
            .iter()
            .zip(values)
            .for_each(|(&own, &value)| gathered[own] = choose(gathered[own], value));
        gathered
    }

    pub fn is_too_rare(&self, class: usize) -> bool {
        let bound = |&(target, part): &(usize, usize)| self.all[target].parts[part].ln_bound;
        !self.terms[class].is_empty() && ln_sum(self.terms[class].iter().map(bound)) < RAREST.ln()
    }

    /// The class's blocking, as a sum with a term for each of its targets.
    pub fn total(&self, class: usize) -> Total {
        let mut total = Total::default();
        for &(target, part) in &self.terms[class] {
            let progress = &self.progress[target];
            match progress.tally().parts.get(part).filter(|own| own.ln_value().is_finite()) {
                Some(batches) => total.add_ratio(target, batches, 0.0, false),
                None => total.add_bound(
                    Some(target),
                    self.all[target].parts[part].ln_bound.min(progress.ln_unseen()),
                ),
            }
        }
        total
    }

    /// Any doubt about the ribs of a term. Their weights do not matter if it is lost in the error
    /// of the sum.
    pub fn rib_doubt(&self, target: usize, ln_term: f64, sum: &Estimate) -> Option<Doubt> {
        let is_weighted = !matches!(self.kind, Kind::Splitting | Kind::Cluster(Rates::True));
        let ribs = &self.progress[target].tally().ribs;
        if ribs.is_cut {
            return Some(Doubt::permanent(Reason::LongCycles));
        }
        let matters = is_weighted && ln_term > sum.ln_stderr - 1.5;
        ribs.expected.doubt().or(ribs.drawn.tail_doubt()).filter(|_| matters)
    }

    pub fn ln_term(&self, (target, part): (usize, usize)) -> f64 {
        self.progress[target].tally().parts.get(part).map_or(f64::NAN, Ratio::ln_value)
    }

    /// Judges a sum of terms, each given by its target and its log.
    fn judge(
        &self,
        total: &Total,
        terms: impl Iterator<Item = (usize, f64)>,
        is_bounded: bool,
    ) -> Estimate {
        let mut sum = total.estimate();
        if sum.ln_value == f64::NEG_INFINITY {
            (sum.ln_stderr, sum.ln_bound) = (total.ln_bound() - Z95.ln(), total.ln_bound());
        } else if sum.ln_value < RAREST.ln() {
            sum = sum.doubted(Some(TOO_RARE));
        } else {
            sum = sum.bounded(0.0);
        }
        // The samples of ISSC can be far too low, and show no sign of it.
        if !is_bounded || self.kind != Kind::Splitting {
            sum.ln_bound = 0.0;
        }
        terms.fold(sum, |sum, (target, ln_term)| sum.doubted(self.rib_doubt(target, ln_term, &sum)))
    }

    pub fn estimate(&self, class: usize) -> Estimate {
        if self.is_too_rare(class) {
            return Estimate {
                ln_value: f64::NEG_INFINITY,
                doubt: Some(TOO_RARE),
                ..Estimate::UNKNOWN
            };
        }
        let batches = self.terms[class].iter().map(|term| self.progress[term.0].tally().batches());
        let Some(fewest) = batches.filter(|&batches| batches > 0).min() else {
            return Estimate::UNKNOWN;
        };
        let terms = self.terms[class].iter().map(|&term| (term.0, self.ln_term(term)));
        let lost = self.judge(&self.total(class), terms, fewest >= ENOUGH_BATCHES);
        let lost = with_overflow(lost, self.ln_overflow[class]);
        // That is the lost calls over those that would arrive if none were lost. Each lost call
        // takes `peakedness - 1` arrivals away.
        let ln_arriving = |ln_lost: f64| {
            (1.0 - (self.peakedness[class] - 1.0) * ln_lost.exp()).max(ln_lost.exp()).ln()
        };
        let (ln_fewer, ln_bound) =
            (ln_arriving(lost.ln_value), lost.ln_bound - ln_arriving(lost.ln_bound));
        match self.peakedness[class] {
            1.0 => lost,
            _ => Estimate {
                ln_value: lost.ln_value - ln_fewer,
                ln_stderr: lost.ln_stderr - 2.0 * ln_fewer,
                ln_bound: ln_bound.min(0.0),
                ..lost
            },
        }
    }

    /// The log of a bound on the target's part of an overall figure, if no part passes `ln_most`.
    pub fn ln_overall_bound(&self, target: usize, which: usize, ln_most: f64) -> f64 {
        let parts = self.all[target].parts.iter();
        ln_sum(parts.map(|part| self.shares[which][part.class].ln() + part.ln_bound.min(ln_most)))
    }

    /// The overall figures, once any batch has counted. Targets that were never seen blocked add
    /// their bounds, if `with_bounds`.
    pub fn overall(&self, with_bounds: bool) -> Option<Overall<Estimate>> {
        let of = |which: usize| {
            let mut total = Total::default();
            let terms =
                self.progress.iter().map(|progress| &progress.tally().overall[which]).enumerate();
            for (target, batches) in terms.clone() {
                if batches.ln_value().is_finite() {
                    total.add_ratio(target, batches, 0.0, false);
                } else if with_bounds {
                    total.add_bound(
                        None,
                        self.ln_overall_bound(target, which, self.progress[target].ln_unseen()),
                    );
                }
            }
            let sum = self.judge(
                &total,
                terms.map(|(target, batches)| (target, batches.ln_value())),
                true,
            );
            let sampled = self.all.iter().flat_map(|target| &target.parts).map(|part| part.class);
            with_overflow(
                sum,
                ln_sum(sampled.map(|k| self.shares[which][k].ln() + self.ln_overflow[k])),
            )
        };
        self.progress
            .iter()
            .any(|progress| progress.tally().batches() > 0)
            .then(|| Overall::from_fn(|by| of(by as usize)))
    }
}

/// Puts an estimate in doubt if unseen overflow could add more than it holds.
fn with_overflow(estimate: Estimate, ln_overflow: f64) -> Estimate {
    let reason = Reason::UnseenOverflow;
    let doubt = (estimate.ln_value.is_finite() && ln_overflow > estimate.ln_value)
        .then_some(Doubt::permanent(reason));
    Estimate { ln_bound: ln_add(estimate.ln_bound, ln_overflow).min(0.0), ..estimate }
        .doubted(doubt)
}

const TOO_RARE: Doubt = Doubt::permanent(Reason::TooRare);
