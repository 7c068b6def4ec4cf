//! The method `annealed`: the Gibbs filter for classes that are often blocked, and annealing for
//! the rest.

use std::sync::Arc;

use super::division::{Divided, Pair, Rule, Task, cheaper_apart};
use crate::run::{Findings, Need, Setup};
use crate::stationary::annealing::Annealing;
use crate::stationary::gibbs::{self, Gibbs};
use crate::stationary::model::Model;
use crate::stats::Z95;

use crate::{ProductForm, Result};

/// The forecasts by which classes are divided.
#[derive(Debug, Clone, Copy)]
struct Tuning {
    /// A looser tolerance saves no work, since a reliable estimate is about this tight anyway.
    loosest_rtol: f64,
    /// Annealing a link reaches a relative variance of 1 for the cost of this many updates of the
    /// link's classes, in all lanes.
    passes_for_unit_variance: f64,
    /// If only the overall figures are wanted, the filter keeps all classes while their shortfall
    /// is under this. Starting to anneal would cost more.
    near_overall: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { loosest_rtol: 0.2, passes_for_unit_variance: 6.0, near_overall: 30.0 }
    }
}

pub struct GibbsOrAnnealing {
    model: Arc<Model>,
    rtol: f64,
    is_divided: bool,
}

impl GibbsOrAnnealing {
    pub fn estimator(setup: Setup<ProductForm>) -> Result<Divided<Self>> {
        Self::on(&Model::new(setup.network, setup.stop)?, setup)
    }

    pub(super) fn on(model: &Arc<Model>, setup: Setup<ProductForm>) -> Result<Divided<Self>> {
        let gibbs = Gibbs::on(model, setup, gibbs::Options::default())?;
        let both = (gibbs, Annealing::new(model, &model.sets, setup.rtol));
        Ok(Divided {
            rule: Self { model: model.clone(), rtol: setup.rtol, is_divided: false },
            pair: Pair::new(both, setup.wanted, setup.network.whole()),
        })
    }

    /// The classes that annealing would serve more cheaply. Sweeps serve all classes at once, and
    /// annealing runs one link each.
    fn rare_classes(&self, pair: &Pair<Self>, need: &Need, warm_up: usize) -> Vec<usize> {
        let (Model { network, sets, .. }, gibbs) = (&*self.model, &pair.first);
        let tuning = Tuning::default();
        let variance = (self.rtol.clamp(f64::EPSILON, tuning.loosest_rtol) / Z95).powi(2);
        let sweeping = |class: usize| {
            let estimate = gibbs.estimate(class);
            let error = estimate.relative_error();
            let more = estimate.doubt.and_then(|doubt| doubt.more).unwrap_or(0.0);
            let factor =
                if error.is_finite() { more.max(error * error / variance) } else { f64::INFINITY };
            (class, (factor - 1.0).max(0.0) * gibbs.measured_seconds())
        };
        let passes = tuning.passes_for_unit_variance / variance;
        let mut start = pair.second.starting_seconds(warm_up);
        let mut is_counted = vec![false; network.links()];
        let annealing = |class: usize| {
            let links = sets.likeliest_links(network, class);
            let new = links.filter(|&link| !std::mem::replace(&mut is_counted[link], true));
            let users = new.flat_map(|link| network.users(link));
            let pass: f64 = users.map(|user| self.model.update_cost(user.class)).sum();
            std::mem::take(&mut start) + passes * pass
        };
        let open =
            pair.classes(0).filter(|&k| !need.aim.is_for_overall() || need.classes[k].is_open());
        cheaper_apart(open.map(sweeping).collect(), annealing).0
    }

    /// How the classes were estimated, to follow "by".
    pub(super) fn account(pair: &Pair<Self>) -> String {
        match pair.counts() {
            [_, 0] => "Gibbs sampling, as blocking is common enough to see directly".into(),
            [0, _] => "annealing, as blocking is too rare to see directly".into(),
            [common, rare] => format!(
                "Gibbs sampling for the {common} most often blocked, and annealing for the {rare} \
                 whose blocking is too rare to see quickly"
            ),
        }
    }
}

impl Rule for GibbsOrAnnealing {
    type First = Gibbs;
    type Second = Annealing;

    fn plan(&mut self, pair: &mut Pair<Self>, need: &Need) -> Result<Vec<Task<Self>>> {
        let is_time = !self.is_divided && !pair.is_piloting();
        if let Some((mixing, chains)) = pair.first.warm_chains().filter(|_| is_time) {
            // If the chains do not mix, no run from them could be trusted either.
            // Sweeps may also soon have the overall figures, however rare some classes are.
            if mixing.has_mixed
                && !(need.aim.is_for_overall()
                    && need.overall.shortfall() < Tuning::default().near_overall)
            {
                pair.hand_over(self.rare_classes(pair, need, mixing.warm_up));
            }
            pair.second.take_on(&pair.owners[1], mixing, chains);
            self.is_divided = true;
            need.stop.log(|| {
                let [common, rare] = pair.counts();
                let verdict = if mixing.has_mixed { "mix" } else { "do not mix" };
                format!(
                    "The chains {verdict}, with a warm-up of {} sweeps. Gibbs sampling keeps \
                     {common} classes, and annealing takes {rare}.",
                    mixing.warm_up
                )
            });
        }
        pair.plan(need)
    }

    fn finish(&self, pair: &Pair<Self>) -> Findings {
        let explanation = format!("Classes were estimated by {}.", Self::account(pair));
        Findings { explanation, ..pair.finish() }
    }
}
