//! What the targets' tallies say beside blocking: its causes, the links to blame, and how each was sampled.

use super::estimator::Rare;
use super::sampler::Sampler;
use super::targets::Term;
use crate::calls::policy::ByCause;
use crate::logs::ln_add;
use crate::model::Orbits;
use crate::run::{Figure, Figures, Measure};

impl<S: Sampler> Rare<S> {
    pub(super) fn figures(&self) -> Figures {
        let mut figures = Figures::default()
            .with(Figure::LN_TIME_CONGESTION, self.ln_time_congestion())
            .with(Figure::LN_REFUSAL, self.ln_refusal())
            .with(Figure::FRAGMENTATION, self.fragmentation.means());
        self.engine.add_causes(&mut figures, |class| self.causes(class));
        figures
    }

    /// The class's lost calls by cause, summed over its targets.
    fn causes(&self, class: usize) -> ByCause<f64> {
        let mut sums = ByCause::default();
        for term in &self.targets().terms[class] {
            let tally = self.progress(term.target).tally();
            let own = tally.causes.get(term.part).into_iter().flatten();
            sums.iter_mut().zip(own).for_each(|(sum, lost)| *sum += lost / tally.weight());
        }
        sums
    }

    fn ln_refusal(&self) -> Vec<f64> {
        let (network, targets) = (&self.engine.network, self.targets());
        let mut hops = vec![f64::NEG_INFINITY; network.hops().len()];
        for (target, progress) in self.started() {
            let tally = progress.tally();
            for (part, times) in targets.all[target].parts.iter().zip(&tally.blame) {
                let first = part.hop.unwrap_or(network.hop_range(part.class).start);
                let own = hops[first..].iter_mut().zip(times);
                own.for_each(|(hop, time)| *hop = time.ln() - tally.weight().ln());
            }
        }
        // A hop takes the mean of its equals among the classes that were sampled.
        let Orbits { classes, hops: equals } = &targets.stand_ins;
        let (mut ln_sums, mut counts) =
            (vec![f64::NEG_INFINITY; hops.len()], vec![0u32; hops.len()]);
        let sampled =
            (0..classes.len()).filter(|&k| classes[k] == k && !targets.terms[k].is_empty());
        for hop in sampled.flat_map(|class| network.hop_range(class)) {
            ln_sums[equals[hop]] = ln_add(ln_sums[equals[hop]], hops[hop]);
            counts[equals[hop]] += 1;
        }
        equals.iter().map(|&hop| ln_sums[hop] - f64::from(counts[hop].max(1)).ln()).collect()
    }

    /// Per class, the log share of time for which it is blocked.
    fn ln_time_congestion(&self) -> Vec<f64> {
        let share = |term: &Term| {
            let tally = self.progress(term.target).tally();
            tally.times.get(term.part).map_or(0.0, |time| time / tally.weight())
        };
        self.targets().terms.iter().map(|terms| terms.iter().map(share).sum::<f64>().ln()).collect()
    }

    /// Each of the sampler's diagnostics, for each class's weightiest target.
    pub(super) fn diagnostics(&self) -> Vec<(&'static str, Measure)> {
        let weightiest = |terms: &Vec<Term>| {
            let counted = terms.iter().filter(|&&term| !self.ln_term(term).is_nan());
            let term = counted.max_by(|a, b| self.ln_term(**a).total_cmp(&self.ln_term(**b)))?;
            self.progress(term.target).effort().learnt.as_deref()
        };
        let learnt: Vec<_> = self.targets().terms.iter().map(weightiest).collect();
        let per_class = |value: fn(&S::Learnt) -> f64| {
            Measure::PerClass(learnt.iter().map(|own| own.map_or(f64::NAN, value)).collect())
        };
        S::DIAGNOSTICS.iter().map(|&(name, value)| (name, per_class(value))).collect()
    }
}
