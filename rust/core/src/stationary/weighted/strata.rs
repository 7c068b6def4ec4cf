//! Blocking as a sum over independent samplers, one for each strip, over a normalising constant
//! that has a sampler of its own.

use serde::{Deserialize, Serialize};

use super::allocation::Allocation;
use super::block::{Block, Health, Mean, ROUNDING};
use super::draws::{Draws, draw_cost};
use super::exposure::{Evidence, Exposure};
use super::part::Part;
use super::scheme::{Aim, Scheme, weigh_allowed};
use super::shared::SELDOM_ALLOWED;
use super::twists::Twists;
use crate::ProductForm;
use crate::lanes::LANES;
use crate::logs::ln_sum;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Measure, Need, Setup, Stop};
use crate::stationary::hits::ENOUGH_HITS;
use crate::stationary::modes::Mode;
use crate::stats::{Doubt, Estimate, Ratio};
use crate::{Error, Result};

/// Each sampler's first rounds of all lanes.
const FIRST_ROUNDS: u64 = 32;
/// The most nominal seconds that they may take together.
const LONGEST_START: f64 = 4.0;
/// Nominal seconds of the shortest and the longest task, unless its tables call for more.
const TASK_SECONDS: (f64, f64) = (2e-4, 0.03);
/// The sampler of the normalising constant.
const NORMALISER: usize = 0;

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    /// For each class served, and then for the sampler's own states. The unit is `ln_bound`.
    means: Vec<Mean>,
    overall: Ratio,
    ln_bound: f64,
}

struct Stratum {
    strip: Option<usize>,
    classes: Vec<usize>,
    /// Nominal seconds of one round, and of preparing a task.
    costs: (f64, f64),
    sums: Tally,
}

impl Stratum {
    fn own(&self) -> &Mean {
        &self.sums.means[self.classes.len()]
    }
}

pub struct Strata<S> {
    twists: Twists,
    scheme: S,
    strata: Vec<Stratum>,
    /// For each wanted class, its strata and its number in each.
    members: Vec<Option<Vec<(usize, usize)>>>,
    shares: Vec<f64>,
    work: f64,
}

impl<S: Scheme> Strata<S> {
    pub fn new(setup: Setup<ProductForm>) -> Result<Self> {
        let twists = Twists::new(setup)?;
        let (network, cost) = (twists.network(), draw_cost(setup.network));
        let stratum = |strip: Option<usize>, mode: &Mode| Stratum {
            strip,
            classes: Vec::new(),
            costs: (cost + strip.map_or(0.0, |_| S::extra_cost(mode)), twists.law_cost(mode)),
            sums: Tally { means: vec![Mean::default()], ..Tally::default() },
        };
        let mut strata = vec![stratum(None, &Mode::default())];
        let mut numbers = vec![None; twists.strips.len()];
        let mut members = vec![None; network.classes()];
        for class in (0..network.classes()).filter(|&class| setup.wanted[class]) {
            let join = |(strip, mode): (usize, &Mode)| {
                let number = *numbers[strip].get_or_insert_with(|| {
                    strata.push(stratum(Some(strip), mode));
                    strata.len() - 1
                });
                let stratum = &mut strata[number];
                stratum.classes.push(class);
                stratum.sums.means.push(Mean::default());
                stratum.costs.0 += 5e-9 * (1 + network.route(class).len()) as f64;
                (number, stratum.classes.len() - 1)
            };
            members[class] = Some(S::strips(&twists, class).into_iter().map(join).collect());
        }
        let start = |stratum: &Stratum| stratum.costs.0 * FIRST_ROUNDS as f64 + stratum.costs.1;
        let seconds: f64 = strata.iter().map(start).sum();
        if seconds > LONGEST_START && strata.len() > 16 {
            return Err(Error::Method(format!(
                "this method draws the whole network anew for each link that blocks, and a first \
                 look at all {} would take {seconds:.0} s. Ask for a few classes with `classes`, \
                 or use 'auto'",
                strata.len() - 1
            )));
        }
        let (scheme, shares) = (S::new(&twists, setup)?, network.arrival_shares());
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

    fn normaliser(&self) -> Part {
        let allowed = &self.allowed().ratio;
        let part = Part::new(allowed, -allowed.ln_value());
        Part { third_moment: -part.third_moment, ..part }
    }

    /// The log of the sum of `(stratum, mean)`, and each one's part in it. With no hits at all,
    /// the parts are relative to the bounds.
    fn parts<'a>(
        &'a self,
        means: impl Iterator<Item = (usize, &'a Ratio)> + Clone,
    ) -> (f64, Vec<Part>) {
        let ln_bound = |number: usize| self.strata[number].sums.ln_bound;
        let ln_total = ln_sum(means.clone().map(|(number, m)| ln_bound(number) + m.ln_value()));
        let ln_unit = match ln_total.is_finite() {
            true => ln_total,
            false => ln_sum(means.clone().map(|(number, _)| ln_bound(number))),
        };
        (ln_total, means.map(|(n, mean)| Part::new(mean, ln_bound(n) - ln_unit)).collect())
    }

    fn numerator(&self, members: &[(usize, usize)]) -> (f64, Vec<Part>) {
        self.parts(members.iter().map(|&(n, index)| (n, &self.strata[n].sums.means[index].ratio)))
    }

    fn estimate(&self, class: usize, members: &[(usize, usize)]) -> (Estimate, Health) {
        if members.is_empty() {
            return (Estimate::exact(f64::NEG_INFINITY), Health::UNKNOWN);
        }
        if !self.is_normalised() && self.allowed().draws() > 0.0 {
            let more = Some(ENOUGH_HITS / self.allowed().total());
            let doubt = Some(Doubt { reason: SELDOM_ALLOWED, more });
            return (Estimate { doubt, ..Estimate::UNKNOWN }, Health::UNKNOWN);
        }
        let means = members.iter().map(|&(number, index)| &self.strata[number].sums.means[index]);
        if means.clone().any(|mean| mean.draws() == 0.0) {
            return (Estimate::UNKNOWN, Health::UNKNOWN);
        }
        let (ln_numerator, parts) = self.numerator(members);
        let numerator = Part::sum(parts.iter());
        let whole = Part::sum(parts.iter().chain([&self.normaliser()]));
        let ln_blocking = ln_numerator - self.allowed().ratio.ln_value();
        let variance = whole.whole_variance().max(ROUNDING * ROUNDING);
        let scarcity = ENOUGH_HITS * whole.unseen;
        let estimate =
            Estimate::sampled(ln_blocking, variance, whole.skewness(), whole.observations)
                .doubted((scarcity > 1.0).then(|| Doubt::too_few(scarcity)));

        let exposures: &[Exposure] = self.scheme.exposures(class);
        let total = means.clone().map(Mean::total).sum();
        let evidence =
            Evidence { ln_blocking, relative_error: variance.sqrt(), total, ln_safe: 0.0 };
        let is_exposed = !exposures.is_empty() && total > 0.0;
        let (estimate, tail_share) =
            if is_exposed { evidence.judge(estimate, exposures) } else { (estimate, 0.0) };
        let health = Health {
            draws: means.clone().map(Mean::draws).sum(),
            hits: means.map(|mean| mean.hits as f64).sum(),
            spread: (if total > 0.0 { numerator.variance } else { f64::NAN }, numerator.skewness()),
            tail_share,
        };
        (estimate, health)
    }

    /// The further draws of each stratum.
    fn allocate(&self, need: &Need) -> Vec<f64> {
        let done: Vec<f64> = self.strata.iter().map(|stratum| stratum.own().draws()).collect();
        let (total, first) = (done.iter().sum::<f64>(), FIRST_ROUNDS * LANES as u64);
        let budget = need.samples(total as u64, first) as f64;
        if !self.is_normalised() {
            return vec![if total == 0.0 { first as f64 } else { budget }];
        }
        if !self.has_started() {
            return done.iter().map(|&done| (first as f64 - done).max(0.0)).collect();
        }
        let (mut allocation, normaliser) = (Allocation::new(done), self.normaliser());
        let least_shortfall = if need.target.is_some() { 0.0 } else { 1.0 };
        for (class, &shortfall) in need.shortfall.iter().enumerate() {
            let members = self.members[class].as_ref().filter(|_| shortfall > least_shortfall);
            let Some(members) = members else { continue };
            // Under fixed work, a doubt that is within reach comes before others' precision.
            let doubt = need.target.and_then(|_| self.estimate(class, members).0.doubt?.more);
            let shortfall = doubt
                .filter(|&more| more <= 64.0)
                .map_or(shortfall, |more| shortfall.max(4.0 * more));
            let (ln_numerator, parts) = self.numerator(members);
            let numbered = members.iter().map(|member| member.0).zip(&parts);
            let normaliser = ln_numerator.is_finite().then_some((NORMALISER, &normaliser));
            let variances = numbered.chain(normaliser).map(|(n, part)| (n, part.whole_variance()));
            allocation.ask(&variances.collect::<Vec<_>>(), shortfall);
        }
        let needed = allocation.needed(0.1).max(0.05 * total);
        allocation.spread(match need.target {
            // The last rounds are small, so that what the others leave in doubt gets its turn.
            Some(_) if budget > 0.25 * total => 0.6 * budget,
            Some(_) => budget,
            None => budget.min(needed),
        })
    }

    fn ln_overall_stderr(&self) -> Option<f64> {
        let numbered = self.strata.iter().enumerate().skip(1);
        let (ln_total, parts) = self.parts(numbered.map(|(n, stratum)| (n, &stratum.sums.overall)));
        let variance = Part::sum(parts.iter().chain([&self.normaliser()])).whole_variance();
        let ln_overall = ln_total - self.allowed().ratio.ln_value();
        self.has_started().then_some(ln_overall + 0.5 * variance.ln())
    }

    fn ln_refusal(&self) -> Vec<f64> {
        let mut by_strip = vec![f64::NEG_INFINITY; self.twists.strips.len()];
        for stratum in self.strata.iter().filter(|stratum| stratum.own().hits > 0) {
            if let Some(strip) = stratum.strip {
                by_strip[strip] = stratum.sums.ln_bound + stratum.own().ratio.ln_value();
            }
        }
        self.twists.strips.of_hop.iter().map(|&strip| by_strip[strip]).collect()
    }
}

impl<S: Scheme> Estimator for Strata<S> {
    /// A stratum, and rounds of all lanes.
    type Task = (usize, u64);
    type Tally = Tally;

    fn plan(&mut self, need: &Need) -> Result<Vec<Self::Task>> {
        let rounds = self.allocate(need).into_iter().map(|draws| (draws / LANES as f64).ceil());
        let rounds: Vec<(f64, &Stratum)> = rounds.zip(&self.strata).collect();
        let seconds: f64 = rounds.iter().map(|(rounds, stratum)| rounds * stratum.costs.0).sum();
        let per_task = (seconds / 32.0).clamp(TASK_SECONDS.0, TASK_SECONDS.1);
        let mut tasks = Vec::new();
        for (number, (rounds, stratum)) in rounds.into_iter().enumerate() {
            let (per_round, before) = stratum.costs;
            let count = (rounds * per_round / per_task.max(20.0 * before)).ceil().min(rounds);
            let size = (rounds / count).ceil() as u64;
            tasks.extend(std::iter::repeat_n((number, size), count as usize));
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
        let mode = stratum.strip.and_then(|strip| twists.modes[strip].as_ref()).unwrap_or(&centre);
        let (law, classes) = (twists.law(mode, stop)?, &stratum.classes[..]);
        let (sources, mut draws) = (twists.sources(&law), Draws::new(&twists.model, &mut stream));
        let mut fill: Box<dyn FnMut(&mut Block)> = match stratum.strip {
            Some(strip) => {
                let aim = Aim { twists, strip: twists.strips[strip], mode, classes, sources };
                S::sampler(aim, draws, stream)
            }
            None => Box::new(move |block| weigh_allowed(twists, &sources, &mut draws, block)),
        };
        let shares: Vec<f64> = classes.iter().map(|&class| self.shares[class]).collect();
        let means = vec![Mean::default(); classes.len() + 1];
        let mut tally = Tally { means, overall: Ratio::default(), ln_bound: law.ln_bound };
        Block::each(classes.len() + 1, rounds, stratum.costs.0, stop, |block| {
            fill(block);
            block.record(&mut tally.means);
            tally.overall.merge(&Ratio::of_equals(&block.blend(&shares), block.rounds as f64));
        })?;
        Ok(tally)
    }

    fn merge(&mut self, &(number, rounds): &Self::Task, tally: Tally) {
        let Stratum { sums, costs, .. } = &mut self.strata[number];
        sums.means.iter_mut().zip(&tally.means).for_each(|(sum, part)| sum.merge(part));
        sums.overall.merge(&tally.overall);
        sums.ln_bound = tally.ln_bound;
        self.work += rounds as f64 * costs.0 + costs.1;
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
            ln_refusal: S::TELLS_BLAME.then(|| self.ln_refusal()),
            samples: self.strata.iter().map(|stratum| stratum.own().draws() as u64).sum(),
            work: self.work,
            explanation: S::EXPLANATION.into(),
            measures,
        }
    }
}
