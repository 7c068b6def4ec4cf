//! The sampler behind `auto` when there is no product form.
//!
//! Plain simulation serves all classes at once, at a cost set by the rarest. Splitting costs
//! much the same for a class however rare, but each class must be paid for. The overall blocking
//! comes first, from whichever is forecast to be cheaper. Then the rarest classes are handed to
//! splitting for as long as that lowers the forecast total.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::division::{Divided, Pair, Rule, Task, cheaper_apart};
use super::phase::{Facts, Phase, Quicker};
use crate::Result;
use crate::calls::Engine;
use crate::calls::direct::{self, Direct};
use crate::calls::rare::Rare;
use crate::calls::splitting::Splitting;
use crate::exact::counted;
use crate::logs::{ln_add, ln_hypot, ln_sum};
use crate::run::{
    Aim, Estimator, Figure, Findings, Goal, Growth, Measure, Need, Setup, Status, Work,
};
use crate::stats::guards::MOST_UNSEEN;
use crate::stats::{Estimate, Overall, Tolerance, Weighting, Z95};

struct Options {
    /// Plain runs look for blocked calls until they have spent this share of what splitting would
    /// cost. For single classes they look for no more than so many nominal seconds.
    search_share: f64,
    longest_search: f64,
    /// The overall blocking gets rounds of its own if the classes would take more nominal seconds.
    long_run: f64,
    /// Under fixed work, a cycle of splitting counts as so many arrivals.
    arrivals_per_cycle: u64,
    /// Plain runs are costed at no looser a tolerance, since a looser estimate is seldom reliable.
    loosest_rtol: f64,
    /// A doubted estimate is forecast to need at least this multiple of its work.
    least_doubted_excess: f64,
}

const OPTIONS: Options = Options {
    search_share: 0.05,
    longest_search: 2.0,
    long_run: 2.0,
    arrivals_per_cycle: 50,
    loosest_rtol: 0.2,
    least_doubted_excess: 1.5,
};

pub struct DirectOrSplitting {
    goal: Goal,
    /// Each class's share of the overall figures.
    shares: Overall<Vec<f64>>,
    /// Whether plain runs only check for bistability and measure overflow.
    must_split: bool,
    has_moves: bool,
    phase: Phase,
    /// Nominal seconds that plain runs still need for their classes.
    plain_ahead: f64,
}

/// Which classes splitting would serve more cheaply, and the nominal seconds of each side then.
#[derive(Default)]
struct Division {
    rare: Vec<usize>,
    plain_seconds: f64,
    splitting_seconds: f64,
}

pub fn new(setup: Setup, must_split: bool) -> Result<Divided<DirectOrSplitting>> {
    let engine = Arc::new(Engine::new(setup.network)?);
    setup.stop.check()?;
    let direct = Direct::on(engine.clone(), setup, &direct::Options::default())?;
    let splitting = Splitting::on(engine, setup)?;
    setup.stop.check()?;
    let splitting = if must_split { splitting.checked()? } else { splitting };
    let (goal, shares) = (setup.goal.clone(), setup.network.overall_shares());
    Ok(Divided {
        rule: DirectOrSplitting {
            goal,
            shares,
            must_split,
            has_moves: setup.network.has_moves(),
            phase: Phase::Start,
            plain_ahead: 0.0,
        },
        pair: Pair::new((direct, splitting), setup.wanted, setup.network),
    })
}

/// The further seconds that plain runs would take, after `work` of them.
fn plain_seconds(estimate: &Estimate, tolerance: Tolerance, work: f64) -> f64 {
    let mut excess = tolerance.excess(estimate);
    if estimate.doubt.is_some() {
        let rtol = tolerance.rtol_at(estimate.ln_value).min(OPTIONS.loosest_rtol);
        // More calls lower the bound on a class that is hardly ever blocked, in proportion.
        let over_atol = (estimate.ln_bound - tolerance.atol.ln()).exp();
        excess = Tolerance::relative(rtol).excess(estimate).min(over_atol);
        excess = excess.max(OPTIONS.least_doubted_excess);
    }
    work * (excess - 1.0).max(0.0)
}

/// The overall blocking, or the refused moves if they are rarer.
fn rarest(all: &Overall<Estimate>) -> &Estimate {
    if all.moves.ln_value < all.calls.ln_value { &all.moves } else { &all.calls }
}

fn is_reliable(both: &Overall<Estimate>) -> bool {
    both.iter().all(|sum| sum.doubt.is_none())
}

impl DirectOrSplitting {
    fn hand_over(pair: &mut Pair<Self>, plain: &Findings, classes: Vec<usize>) {
        pair.second.warm_up = pair.second.warm_up.max(pair.first.warm_up());
        pair.second.ln_rough = plain.blocking.iter().map(|class| class.ln_value).collect();
        pair.hand_over(classes);
    }

    /// Which method would give the overall figures sooner.
    fn quicker_overall(&self, pair: &Pair<Self>, plain: &Findings) -> Quicker {
        if self.must_split || pair.counts()[0] == 0 {
            return Quicker::Splitting;
        }
        let (tolerance, Some(both)) = (self.goal.of_overall(), plain.overall) else {
            return Quicker::Unknown;
        };
        let ahead =
            both.iter().map(|sum| plain_seconds(sum, tolerance, plain.work)).fold(0.0, f64::max);
        // This test needs no targets, which take a while to make.
        if ahead <= pair.second.starting_cost() {
            return Quicker::Plain;
        }
        let rarest = rarest(&both);
        let splitting = pair.second.overall_cost(rarest.ln_value);
        if ahead <= splitting {
            return Quicker::Plain;
        }
        // Few blocked calls put an upper limit on the blocking, and so a lower limit on the time
        // that plain runs would take.
        let seen = rarest.relative_error().powi(-2).max(0.0);
        let most_due = seen + Z95 * seen.sqrt() + MOST_UNSEEN;
        let rtol = tolerance.rtol_at(rarest.ln_value).min(OPTIONS.loosest_rtol);
        let least_plain = plain.work * (Z95 / rtol).powi(2) / most_due;
        let is_known = rarest.doubt.is_none()
            || least_plain > splitting
            || plain.work >= OPTIONS.search_share * splitting;
        if is_known { Quicker::Splitting } else { Quicker::Unknown }
    }

    fn division(&self, pair: &Pair<Self>, plain: &Findings, need: &Need) -> Division {
        if need.aim.is_for_overall() || self.must_split {
            return Division { rare: pair.classes(0).collect(), ..Division::default() };
        }
        let (splitting, targets) = (&pair.second, pair.second.targets());
        let seconds =
            |k: usize| (k, plain_seconds(&plain.blocking[k], self.goal.tolerances[k], plain.work));
        // The driver may have given up on a class that is out of plain simulation's reach.
        let is_open = |&k: &usize| matches!(need.classes[k], Status::Open(_) | Status::GivenUp);
        let open: Vec<_> = pair.classes(0).filter(is_open).map(seconds).collect();
        let mut paid: BTreeSet<_> = pair.classes(1).map(|k| targets.main_target(k)).collect();
        let (rare, splitting_seconds) = cheaper_apart(open.clone(), |class| {
            let is_new = paid.insert(targets.main_target(class));
            if is_new { splitting.class_cost(class, plain.blocking[class].ln_value) } else { 0.0 }
        });
        let handed: BTreeSet<_> = rare.iter().collect();
        let kept = open.iter().filter(|(class, _)| !handed.contains(class));
        let plain_seconds = kept.map(|&(_, seconds)| seconds).fold(0.0, f64::max);
        Division { rare, plain_seconds, splitting_seconds }
    }

    fn facts(
        &self,
        pair: &Pair<Self>,
        plain: &Findings,
        need: &Need,
        division: &Division,
    ) -> Facts {
        let [kept, handed] = pair.counts();
        let seconds = division.plain_seconds + division.splitting_seconds;
        let is_long = !self.must_split && (kept == 0 || seconds > OPTIONS.long_run);
        let search =
            (OPTIONS.search_share * division.splitting_seconds).min(OPTIONS.longest_search);
        Facts {
            is_unsettled: pair.first.unsettled().is_some() && handed == 0,
            can_split: pair.second.is_possible,
            is_only_for_overall: need.aim.is_for_overall(),
            should_do_overall_first: need.overall.is_open() && is_long,
            quicker_overall: self.quicker_overall(pair, plain),
            has_searched: plain.work >= search || handed > 0,
        }
    }

    /// Fixed work: plain runs get the samples, and splitting then takes the classes left in doubt.
    fn plan_fixed(
        &self,
        pair: &mut Pair<Self>,
        plain: &Findings,
        need: &Need,
        samples: u64,
    ) -> Result<Vec<Task<Self>>> {
        if plain.samples < samples && !self.must_split {
            return pair.tasks([Some(*need), None]);
        }
        let is_enough =
            need.aim.is_for_overall() && plain.overall.as_ref().is_some_and(is_reliable);
        let is_split =
            |&k: &usize| self.must_split || (plain.blocking[k].doubt.is_some() && !is_enough);
        let classes: Vec<_> = pair.classes(0).filter(is_split).collect();
        if self.must_split || pair.second.can_start(classes.len()) {
            Self::hand_over(pair, plain, classes);
        }
        let cycles = samples.div_ceil(if self.must_split { 1 } else { OPTIONS.arrivals_per_cycle });
        let [_, statuses] = pair.statuses(need);
        pair.tasks([None, Some(Need { classes: &statuses, ..need.with_samples(Some(cycles)) })])
    }

    /// Puts splitting's classes into the findings of the plain runs, with overall figures whose
    /// errors are those of the very samples that the classes then come from.
    fn combine(&self, pair: &Pair<Self>, all: &mut Findings, mut split: Findings) {
        let (Some(plain), Some(own)) = (all.overall, split.overall) else { return };
        let [kept, handed] = pair.counts();
        if self.has_moves {
            // Each side's figure covers every class, so the better one is taken whole.
            let rank = |sum: &Estimate| match sum.doubt {
                None => (0, sum.relative_error()),
                Some(_) => (1, sum.ln_bound),
            };
            let better = |by: Weighting| {
                if rank(&own[by]) <= rank(&plain[by]) { own[by] } else { plain[by] }
            };
            all.overall = Some(Overall::from_fn(better));
        } else if kept == 0 && (is_reliable(&own) || !is_reliable(&plain)) {
            for class in pair.classes(1).filter(|&class| split.blocking[class].ln_value.is_nan()) {
                // Splitting's overall error has this class's bound, and none of its plain samples.
                if is_reliable(&own) {
                    all.blocking[class].ln_value = f64::NEG_INFINITY;
                    all.blocking[class] = all.blocking[class].doubted(Estimate::UNKNOWN.doubt);
                }
            }
            all.overall = Some(own);
        } else if is_reliable(&plain) {
            // A doubted class keeps its plain estimate, unless it could not move the sum.
            let ln_size =
                |k: usize| ln_add(split.blocking[k].ln_value, split.blocking[k].ln_stderr);
            let ln_most = Overall::from_fn(|by| plain[by].ln_stderr - (2.0 * handed as f64).ln());
            let is_small = |k: usize| {
                let fits =
                    Overall::from_fn(|by| self.shares[by][k].ln() + ln_size(k) < ln_most[by]);
                fits.calls && fits.bandwidth
            };
            let is_taken = |&k: &usize| split.blocking[k].doubt.is_none() || is_small(k);
            let (taken, left): (Vec<_>, Vec<_>) = pair.classes(1).partition(is_taken);
            left.into_iter().for_each(|class| split.blocking[class] = Estimate::UNKNOWN);
            // The plain runs' error is that of all classes, which is no less than that of the rest.
            all.overall = Some(Overall::from_fn(|by| {
                let errors =
                    taken.iter().map(|&k| self.shares[by][k].ln() + split.blocking[k].ln_stderr);
                let started = pair.second.overall(&split.blocking, false).map(|own| own[by]);
                let measured =
                    started.filter(|own| own.doubt.is_none()).map_or(0.0, |own| own.ln_stderr);
                let ln_taken = ln_sum(errors).min(measured);
                Estimate { ln_stderr: ln_hypot(plain[by].ln_stderr, ln_taken), ..plain[by] }
            }));
        } else {
            all.overall = Some(Overall::from_fn(|by| {
                let doubt = plain[by].doubt.or(own[by].doubt);
                plain[by].plus(own[by]).doubted(doubt)
            }));
        }
        pair.overlay(all, &split);
    }

    /// Adds all that splitting knows to the findings of the plain runs.
    fn add_splitting(&self, pair: &Pair<Self>, all: &mut Findings) {
        let (mut split, handed) = (pair.second.finish(), pair.counts()[1]);
        for class in (0..2).flat_map(|side| pair.classes(side)) {
            if pair.second.targets().is_too_rare(class) {
                all.blocking[class] = split.blocking[class];
            }
        }
        // If plain runs never forget their start, nor does the main trial of splitting.
        if let Some(doubt) = pair.first.unsettled().filter(|doubt| doubt.more.is_none()) {
            for own in split
                .blocking
                .iter_mut()
                .chain(split.overall.iter_mut().flat_map(Overall::iter_mut))
            {
                *own = Estimate { ln_bound: 0.0, ..*own }.doubted(Some(doubt));
            }
        }
        let (own_work, measures) =
            (std::mem::take(&mut split.own_work), std::mem::take(&mut split.measures));
        let (samples, work, explanation) = (split.samples, split.work, split.explanation.clone());
        self.combine(pair, all, split);
        if pair.second.is_possible {
            self.account(pair, all, own_work);
        }
        if self.must_split {
            (all.samples, all.explanation) = (0, explanation);
            all.measures.extend(measures);
        } else if handed > 0 {
            all.explanation += &format!(
                " For {} blocked too rarely for that, splitting copied the runs that came \
                     near blocking.",
                counted(handed, "class", "classes")
            );
        }
        (all.samples, all.work) = (all.samples + samples, all.work + work);
    }

    /// Sets the work that each class is judged by, and the forecast of the work to come.
    fn account(&self, pair: &Pair<Self>, all: &mut Findings, own_work: Vec<Work>) {
        let (splitting, handed, overall) = (&pair.second, pair.counts()[1], all.blocking.len());
        // A class is not given up while splitting has yet to try it.
        all.own_work = own_work;
        if !self.goal.aim.is_for_overall() {
            let may_be_handed =
                |k: usize| self.phase != Phase::Divided && all.blocking[k].doubt.is_some();
            let due = pair.classes(1).chain(pair.classes(0).filter(|&class| may_be_handed(class)));
            all.work_ahead = Some(self.plain_ahead + splitting.work_ahead(due, &all.blocking));
        } else if let Some(calls) = all.overall.as_ref().map(rarest) {
            let Work { spent, first_round } = all.own_work[overall];
            let counted = if handed > 0 { spent - first_round } else { all.work };
            // First errors are rough, and plain runs will give way to splitting if they are slower.
            let measured = counted * (self.goal.of_overall().excess(calls) - 1.0);
            all.work_ahead = Some(measured.min(splitting.overall_cost(calls.ln_value)).max(0.0));
        }
        let plain = Work { spent: all.work, first_round: 0.0 };
        let is_seen = |&class: &usize| all.blocking[class].doubt.is_none();
        pair.classes(0).filter(is_seen).for_each(|class| all.own_work[class] = plain);
        if handed == 0 && all.overall.as_ref().is_some_and(is_reliable) {
            all.own_work[overall] = plain;
        }
    }
}

impl Rule for DirectOrSplitting {
    type First = Direct;
    type Second = Rare<Splitting>;

    fn plan(&mut self, pair: &mut Pair<Self>, need: &Need) -> Result<Vec<Task<Self>>> {
        let (plain, samples) =
            (pair.first.finish(), need.aim.samples().filter(|_| !self.must_split));
        let more_plain = |pair: &mut Pair<Self>, growth: f64| {
            pair.tasks([Some(Need { growth, ..need.with_samples(samples) }), None])
        };
        let is_piloting = pair.second.is_piloting();
        if plain.samples == 0 || (pair.first.should_restart() && !is_piloting && samples.is_none())
        {
            return more_plain(pair, 1.0);
        }
        if let Some(samples) = need.aim.samples() {
            return self.plan_fixed(pair, &plain, need, samples);
        }
        if is_piloting {
            let [_, statuses] = pair.statuses(need);
            return pair
                .tasks([None, Some(Need { classes: &statuses, aim: Aim::Classes, ..*need })]);
        }
        let division = self.division(pair, &plain, need);
        let phase = self.phase.next(self.facts(pair, &plain, need, &division));
        if std::mem::replace(&mut self.phase, phase) != phase {
            need.stop.log(|| format!("after {:.3} s of plain runs: {phase}", plain.work));
        }
        match phase {
            Phase::Unsettled => return Ok(Vec::new()),
            Phase::OnlyPlain => return more_plain(pair, need.growth),
            Phase::Start | Phase::SearchingOverall => return more_plain(pair, 1.0),
            Phase::SearchingClasses => return more_plain(pair, 2.0),
            Phase::PlainOverall => {
                return more_plain(pair, Growth::default().added(need.overall.shortfall()));
            }
            Phase::SplittingOverall => {
                Self::hand_over(pair, &plain, pair.classes(0).collect());
                let tasks = pair.tasks([None, Some(Need { aim: Aim::Overall, ..*need })])?;
                // With no overall blocking in reach, single classes may still have some.
                if need.aim.is_for_overall() || !tasks.is_empty() {
                    return Ok(tasks);
                }
            }
            Phase::Divided => {}
        }
        (self.phase, self.plain_ahead) = (Phase::Divided, division.plain_seconds);
        let mut statuses = need.classes.to_vec();
        for &class in division.rare.iter().filter(|&&k| need.classes[k] == Status::GivenUp) {
            statuses[class] = Status::UNTRIED;
        }
        if !division.rare.is_empty() {
            need.stop.log(|| {
                let (count, seconds) = (division.rare.len(), division.splitting_seconds);
                format!(
                    "splitting takes {}, for about {seconds:.3} s",
                    counted(count, "class", "classes")
                )
            });
        }
        Self::hand_over(pair, &plain, division.rare);
        pair.plan(&Need { classes: &statuses, ..*need })
    }

    fn is_piloting(&self, pair: &Pair<Self>) -> bool {
        pair.second.is_piloting()
    }

    fn finish(&self, pair: &Pair<Self>) -> Findings {
        let (mut all, classes) = (pair.first.finish(), pair.owners[1].len());
        all.blocking.resize(classes, Estimate::UNKNOWN);
        // On a large network the targets take seconds to make, which a timeout must not wait for.
        if pair.second.has_targets() {
            self.add_splitting(pair, &mut all);
            let mut both = pair.first.fragmentation().clone();
            both.merge(&pair.second.fragmentation);
            all.figures = all.figures.with(Figure::FRAGMENTATION, both.means());
        } else if pair.second.is_possible {
            all.own_work = vec![Work::default(); classes + 1];
        }
        if !self.must_split {
            all.explanation = format!("This network has no product form. {}", all.explanation);
        }
        let is_split = pair.owners[1].iter().map(|&is_split| f64::from(is_split)).collect();
        all.measures.retain(|(name, _)| *name != "events");
        all.measures.push(("events", Measure::Single(pair.first.events + pair.second.events)));
        all.measures.push(("split", Measure::PerClass(is_split)));
        all
    }
}
