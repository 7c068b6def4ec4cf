//! The method `annealed`: the Gibbs filter for classes that are often blocked, and annealing for
//! the rest.

use std::sync::Arc;

use super::division::{Divided, Pair, Rule, Task, cheaper_apart};
use crate::run::{Findings, Need, Setup};
use crate::stationary::annealing::Annealing;
use crate::stationary::gibbs::{self, Gibbs};
use crate::stationary::model::Model;
use crate::stats::Z95;
use crate::stats::strata::GROUPS;
use crate::{ProductForm, Result};

/// The filter's first round must show a class to this relative error, or it cannot be costed.
const GLIMPSED: f64 = 0.3;
/// A link's annealing runs reach a relative variance of 1 in about so many passes of all lanes.
const PASSES_FOR_UNIT_VARIANCE: f64 = 3.0;
/// And take at least so many, with the pilot.
const LEAST_PASSES: f64 = 400.0;
/// If only the overall figures are wanted, Gibbs keeps all classes if they need under this
/// multiple of its first round.
const NEAR_OVERALL: f64 = 30.0;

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
        let variance = (self.rtol.clamp(1e-3, 0.2) / Z95).powi(2);
        let sweeping = |class: usize| {
            let estimate = gibbs.estimate(class);
            let error = estimate.relative_error();
            let more = estimate.doubt.and_then(|doubt| doubt.more).unwrap_or(0.0);
            let factor =
                if error < GLIMPSED { more.max(error * error / variance) } else { f64::INFINITY };
            (class, (factor - 1.0).max(0.0) * gibbs.measured_seconds())
        };
        let passes = LEAST_PASSES.max(PASSES_FOR_UNIT_VARIANCE / variance);
        let mut start = (GROUPS * (4 + warm_up / 3)) as f64 * self.model.sweep_cost();
        let mut is_counted = vec![false; network.links()];
        let annealing = |class: usize| {
            let links = sets.likeliest_links(network, class);
            let new = links.filter(|&link| !std::mem::replace(&mut is_counted[link], true));
            let users = new.flat_map(|link| network.users(link));
            let pass: f64 = users.map(|user| self.model.update_cost(user.class)).sum();
            std::mem::take(&mut start) + 2.0 * passes * pass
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
            // And sweeps may soon have the overall figures, however rare some classes are.
            if mixing.has_mixed
                && !(need.aim.is_for_overall() && need.overall.shortfall() < NEAR_OVERALL)
            {
                pair.hand_over(self.rare_classes(pair, need, mixing.warm_up));
            }
            pair.second.take_on(&pair.owners[1], mixing, chains);
            self.is_divided = true;
        }
        pair.plan(need)
    }

    fn finish(&self, pair: &Pair<Self>) -> Findings {
        let explanation = format!("Classes were estimated by {}.", Self::account(pair));
        Findings { explanation, ..pair.finish() }
    }
}
