//! Blocking as a sum over independent samplers, one for each blocking set, over a normalising constant
//! that has a sampler of its own.

use serde::{Deserialize, Serialize};

use super::block::{Block, Health, Mean};
use super::exposure::{Evidence, Exposure};
use super::scheme::{Aim, Scheme, weigh_allowed};

use super::twists::Twists;
use crate::ProductForm;
use crate::lanes::LANES;
use crate::random::Stream;
use crate::run::{
    Estimator, Figure, Figures, Findings, Growth, Measure, Need, Setup, Status, Stop, TaskSizes,
};
use crate::stationary::draws::{Draws, draw_cost};
use crate::stationary::groups::{Account, allocate};
use crate::stationary::modes::Mode;
use crate::stats::guards::{ENOUGH_HITS, SUM_ROUNDING, UNSEEN_EVENTS};
use crate::stats::strata::Total;
use crate::stats::{Doubt, Estimate, Ratio, Reason};
use crate::{Error, Result};

/// Each sampler's first rounds of all lanes.
const FIRST_ROUNDS: u64 = 32;
/// The most nominal seconds that they may take together.
const LONGEST_START: f64 = 4.0;
/// With no more samplers than this, asking for fewer classes would not help, so that limit is waived.
const FEW_SAMPLERS: usize = 16;
/// Nominal seconds to test one hop of a class in all lanes.
const HOP_SECONDS: f64 = 5e-9;
/// The sizes of tasks, and the spread of fixed work. Times are in nominal seconds.
#[derive(Debug, Clone, Copy)]
struct Tuning {
    /// A shorter task would be mostly the cost of its tally.
    least_task_seconds: f64,
    /// The longest task,
    task_seconds: f64,
    /// unless that is under this multiple of the time that its tables take to prepare.
    preparations: f64,
    /// Under fixed work, a doubt that this multiple of the work would lift comes before other
    /// classes' precision,
    liftable_doubt: f64,
    /// with a shortfall of this many times that multiple.
    doubt_urgency: f64,
    /// Fixed work ends with a round under this share of the work so far, so that the classes which
    /// are still in doubt get their turn.
    last_round: f64,
    /// Until then, each round takes this share of what it could.
    round_share: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            least_task_seconds: 2e-4,
            task_seconds: 0.03,
            preparations: 20.0,
            liftable_doubt: 64.0,
            doubt_urgency: 4.0,
            last_round: 0.25,
            round_share: 0.6,
        }
    }
}

/// The sampler of the normalising constant.
const NORMALISER: usize = 0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {}

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    /// For each class served, and then for the sampler's own states. The unit is `ln_bound`.
    means: Vec<Mean>,
    overall: Ratio,
    ln_bound: f64,
}

struct Stratum {
    set: Option<usize>,
    classes: Vec<usize>,
    /// Nominal seconds of one round, and of preparing a task.
    round_seconds: f64,
    preparing_seconds: f64,
    sums: Tally,
}

impl Stratum {
    fn own(&self) -> &Mean {
        &self.sums.means[self.classes.len()]
    }
}

pub struct Stratified<S> {
    twists: Twists,
    scheme: S,
    strata: Vec<Stratum>,
    /// For each wanted class, its strata and its number in each.
    members: Vec<Option<Vec<(usize, usize)>>>,
    shares: Vec<f64>,
    work: f64,
}

impl<S: Scheme> Stratified<S> {
    pub fn new(setup: Setup<ProductForm>, _: Options) -> Result<Self> {
        let twists = Twists::new(setup)?;
        let (network, cost) = (twists.network(), draw_cost(setup.network));
        let stratum = |set: Option<usize>, mode: &Mode| Stratum {
            set,
            classes: Vec::new(),
            round_seconds: cost + set.map_or(0.0, |_| S::extra_cost(mode)),
            preparing_seconds: twists.law_cost(mode),
            sums: Tally { means: vec![Mean::default()], ..Tally::default() },
        };
        let mut strata = vec![stratum(None, &Mode::default())];
        let mut numbers = vec![None; twists.model.sets.len()];
        let mut members = vec![None; network.classes()];
        for class in (0..network.classes()).filter(|&class| setup.wanted[class]) {
            let join = |(set, mode): (usize, &Mode)| {
                let number = *numbers[set].get_or_insert_with(|| {
                    strata.push(stratum(Some(set), mode));
                    strata.len() - 1
                });
                let stratum = &mut strata[number];
                stratum.classes.push(class);
                stratum.sums.means.push(Mean::default());
                stratum.round_seconds += HOP_SECONDS * (1 + network.route(class).len()) as f64;
                (number, stratum.classes.len() - 1)
            };
            members[class] = Some(S::sets(&twists, class).into_iter().map(join).collect());
        }
        let start = |stratum: &Stratum| {
            stratum.round_seconds * FIRST_ROUNDS as f64 + stratum.preparing_seconds
        };
        let seconds: f64 = strata.iter().map(start).sum();
        if seconds > LONGEST_START && strata.len() > FEW_SAMPLERS {
            return Err(Error::Method(format!(
                "this method draws the whole network anew for each link that blocks, and a first \
                 look at all {} would take {seconds:.0} s. Ask for a few classes with `classes`, \
                 or use 'auto'",
                strata.len() - 1
            ).into()));
        }
        let (scheme, shares) = (S::new(&twists, setup.stop)?, network.arrival_shares());
        Ok(Self { twists, scheme, strata, members, shares, work: 0.0 })
    }

    fn allowed(&self) -> &Mean {
        self.strata[NORMALISER].own()
    }

    /// Until the constant is roughly known, draws for the numerators would be wasted.
    fn is_normalised(&self) -> bool {
        self.allowed().total() >= ENOUGH_HITS / 4.0
    }

    fn has_started(&self) -> bool {
        self.strata.iter().all(|stratum| stratum.own().draws() > 0.0)
    }

    /// The sum of some strata's means.
    fn total<'a>(&self, means: impl IntoIterator<Item = (usize, &'a Ratio)>) -> Total {
        let mut total = Total::default();
        for (number, mean) in means {
            total.add_ratio(number, mean, self.strata[number].sums.ln_bound, true);
        }
        total
    }

    fn numerator(&self, members: &[(usize, usize)]) -> Total {
        self.total(members.iter().map(|&(n, index)| (n, &self.strata[n].sums.means[index].ratio)))
    }

    fn normalised(&self, numerator: Total) -> Total {
        numerator.over(&self.total([(NORMALISER, &self.allowed().ratio)]))
    }

    fn estimate(&self, class: usize, members: &[(usize, usize)]) -> (Estimate, Health) {
        if members.is_empty() {
            return (Estimate::exact(f64::NEG_INFINITY), Health::UNKNOWN);
        }
        if !self.is_normalised() && self.allowed().draws() > 0.0 {
            let more = Some(ENOUGH_HITS / self.allowed().total());
            let doubt = Some(Doubt { reason: Reason::SeldomAllowed, more });
            return (Estimate { doubt, ..Estimate::UNKNOWN }, Health::UNKNOWN);
        }
        let means = members.iter().map(|&(number, index)| &self.strata[number].sums.means[index]);
        if means.clone().any(|mean| mean.draws() == 0.0) {
            return (Estimate::UNKNOWN, Health::UNKNOWN);
        }
        let numerator = self.numerator(members);
        let (variance, third) = numerator.moments();
        let spread = (variance / numerator.sum.value.powi(2), third / variance.powf(1.5));
        let whole = self.normalised(numerator);
        let scarcity = ENOUGH_HITS * whole.hidden.sqrt() / UNSEEN_EVENTS / whole.sum.value;
        let estimate = (whole.estimate().with_unseen(f64::INFINITY, SUM_ROUNDING))
            .doubted((scarcity > 1.0).then(|| Doubt::too_few(scarcity)));
        let (ln_blocking, relative_error) = (estimate.ln_value, estimate.relative_error());

        let exposures: &[Exposure] = self.scheme.exposures(class);
        let total = means.clone().map(Mean::total).sum();
        let evidence = Evidence { ln_blocking, relative_error, total, ln_safe: 0.0 };
        let is_exposed = !exposures.is_empty() && total > 0.0;
        let (estimate, tail_share) =
            if is_exposed { evidence.judge(estimate, exposures) } else { (estimate, 0.0) };
        let health = Health {
            draws: means.clone().map(Mean::draws).sum(),
            hits: means.map(|mean| mean.hits as f64).sum(),
            spread,
            tail_share,
        };
        (estimate, health)
    }

    /// The further rounds of each stratum.
    fn rounds(&self, need: &Need) -> Vec<u64> {
        let had = |stratum: &Stratum| stratum.own().draws() as u64 / LANES as u64;
        let done = self.strata.iter().map(had).sum::<u64>() * LANES as u64;
        let budget = need.samples(done, FIRST_ROUNDS * LANES as u64);
        if !self.is_normalised() {
            return vec![budget.div_ceil(LANES as u64).max(FIRST_ROUNDS)];
        }
        if !self.has_started() {
            return self.strata.iter().map(|s| FIRST_ROUNDS.saturating_sub(had(s))).collect();
        }
        let members = |class: usize| self.members[class].as_deref().unwrap_or_default();
        let tuning = Tuning::default();
        let urgency = |(class, &status): (usize, &Status)| {
            let doubt =
                need.aim.samples().and_then(|_| self.estimate(class, members(class)).0.doubt?.more);
            doubt.filter(|&more| more <= tuning.liftable_doubt).map_or(status, |more| {
                status.neediest(Status::from_shortfall(tuning.doubt_urgency * more))
            })
        };
        let classes: Vec<Status> = need.classes.iter().enumerate().map(urgency).collect();
        let is_last = budget as f64 <= tuning.last_round * done as f64;
        let part = done + (tuning.round_share * budget as f64) as u64;
        let target = need.aim.samples().map(|all| if is_last { all } else { part });
        let account =
            |s| Account { batches: had(s), seconds: s.round_seconds, samples: LANES as f64 };
        let accounts: Vec<Account> = self.strata.iter().map(account).collect();
        let parts = |class| self.normalised(self.numerator(members(class))).parts;
        allocate(
            &accounts,
            &need.of(&classes).with_samples(target),
            Growth::of_strata(),
            done,
            parts,
        )
    }

    fn ln_overall_stderr(&self) -> Option<f64> {
        let means = self.strata.iter().map(|stratum| &stratum.sums.overall).enumerate().skip(1);
        self.has_started().then(|| self.normalised(self.total(means)).estimate().ln_stderr)
    }

    fn ln_refusal(&self) -> Vec<f64> {
        let mut by_set = vec![f64::NEG_INFINITY; self.twists.model.sets.len()];
        for stratum in self.strata.iter().filter(|stratum| stratum.own().hits > 0) {
            if let Some(set) = stratum.set {
                by_set[set] = stratum.sums.ln_bound + stratum.own().ratio.ln_value();
            }
        }
        self.twists.model.sets.by_hop(&by_set)
    }
}

impl<S: Scheme> Estimator for Stratified<S> {
    /// A stratum, and rounds of all lanes.
    type Task = (usize, u64);
    type Tally = Tally;

    fn plan(&mut self, need: &Need) -> Result<Vec<Self::Task>> {
        let (rounds, tuning) = (self.rounds(need), Tuning::default());
        let strata = || rounds.iter().zip(&self.strata);
        let seconds: f64 = strata().map(|(&rounds, own)| rounds as f64 * own.round_seconds).sum();
        let usual = (seconds / TaskSizes::USUAL_COUNT as f64)
            .clamp(tuning.least_task_seconds, tuning.task_seconds);
        let mut tasks = Vec::new();
        for (number, (&rounds, stratum)) in strata().enumerate() {
            let seconds = usual.max(tuning.preparations * stratum.preparing_seconds);
            let size = (seconds / stratum.round_seconds) as u64;
            let sizes = TaskSizes { least: size, most: size }.cut(rounds);
            tasks.extend(sizes.into_iter().map(|size| (number, size)));
        }
        // Long tasks first, so that the threads finish together.
        tasks.sort_by_key(|task| std::cmp::Reverse(task.1));
        Ok(tasks)
    }

    fn run(
        &self,
        &(number, rounds): &Self::Task,
        mut stream: Stream,
        stop: &Stop,
    ) -> Result<Tally> {
        let (twists, stratum, centre) = (&self.twists, &self.strata[number], Mode::default());
        let mode = stratum.set.and_then(|set| twists.modes[set].as_ref()).unwrap_or(&centre);
        let (law, classes) = (twists.law(mode, stop)?, &stratum.classes[..]);
        let (proposals, mut draws) =
            (twists.proposals(&law), Draws::new(&twists.model, &mut stream));
        let mut fill: Box<dyn FnMut(&mut Block)> = match stratum.set {
            Some(set) => {
                let aim = Aim { twists, set: twists.model.sets[set], mode, classes, proposals };
                S::sampler(aim, draws, stream)
            }
            None => Box::new(move |block| weigh_allowed(twists, &proposals, &mut draws, block)),
        };
        let shares: Vec<f64> = classes.iter().map(|&class| self.shares[class]).collect();
        let means = vec![Mean::default(); classes.len() + 1];
        let mut tally = Tally { means, overall: Ratio::default(), ln_bound: law.ln_bound };
        Block::each(classes.len() + 1, rounds, stratum.round_seconds, stop, |block| {
            fill(block);
            block.record(&mut tally.means);
            tally.overall.merge(&Ratio::of_equals(&block.blend(&shares), block.rounds as f64));
        })?;
        Ok(tally)
    }

    fn merge(&mut self, &(number, rounds): &Self::Task, tally: Tally) {
        let Stratum { sums, round_seconds, preparing_seconds, .. } = &mut self.strata[number];
        sums.means.iter_mut().zip(&tally.means).for_each(|(sum, part)| sum.merge(part));
        sums.overall.merge(&tally.overall);
        sums.ln_bound = tally.ln_bound;
        self.work += rounds as f64 * *round_seconds + *preparing_seconds;
    }

    fn is_piloting(&self) -> bool {
        self.is_normalised() && !self.has_started()
    }

    fn finish(&self) -> Findings {
        let estimate = |(class, members): (usize, &Option<Vec<_>>)| match members {
            Some(members) => self.estimate(class, members),
            None => (Estimate::UNKNOWN, Health::UNKNOWN),
        };
        let (blocking, health): (_, Vec<_>) = self.members.iter().enumerate().map(estimate).unzip();
        let allowed = self.allowed();
        let mut measures =
            vec![("acceptance_rate", Measure::Single(allowed.hits as f64 / allowed.draws()))];
        measures.extend(Health::measures(&health));
        Findings {
            blocking,
            ln_overall_stderr: self.ln_overall_stderr(),
            figures: Figures::default()
                .with(Figure::LN_REFUSAL, S::TELLS_BLAME.then(|| self.ln_refusal())),
            samples: self.strata.iter().map(|stratum| stratum.own().draws() as u64).sum(),
            work: self.work,
            explanation: S::EXPLANATION.into(),
            measures,
            ..Findings::default()
        }
    }
}
