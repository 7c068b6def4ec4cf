//! Several policies on the same traffic, so that their ratios have small errors: the method of
//! common random numbers. See Law, "Simulation Modeling and Analysis", chapter 11.

use std::sync::Arc;

use super::direct::{Counts, Direct, Options, Tally, Task, is_counted};
use super::engine::Engine;
use crate::random::Stream;
use crate::run::{Estimator, Findings, Need, Rival, Setup, Stop};
use crate::stats::guards::UNSEEN_EVENTS;
use crate::stats::{Estimate, Ratio, Weighting};
use crate::{Error, Network, Result};

pub struct Race {
    entrants: Vec<Entrant>,
    /// The figure whose ratios are wanted.
    compared: Weighting,
}

struct Entrant {
    network: Arc<Network>,
    direct: Direct,
    /// The entrant's lost or dropped calls against the first entrant's, run by run.
    ratio: Ratio,
    /// The same for admitted calls, by which the dropping is divided.
    admitted: Ratio,
    /// Classes that never fit are not counted in the runs. They lose so many calls for each arrival.
    uncounted: f64,
}

impl Race {
    /// The `rivals` differ from the setup's network only in their policies.
    pub fn new(setup: Setup, rivals: &[Arc<Network>], options: &Options) -> Result<Self> {
        let mut networks = [setup.network].into_iter().chain(rivals);
        // Policies meet the same requests only if they run on the same clock.
        let is_ordered = networks.any(|own| own.policy().parameters().needs_history());
        let first = setup.network;
        if rivals.iter().any(|rival| rival.hops() != first.hops() || rival.loads() != first.loads())
        {
            return Err(Error::Input("the networks of a race must differ only in policy".into()));
        }
        let (wanted, mut entrants) = (vec![true; first.classes()], Vec::new());
        for network in [first].into_iter().chain(rivals) {
            let engine = Arc::new(Engine::with_common_traffic(network)?);
            let shares = network.arrival_shares();
            let classes = (0..shares.len()).filter(|&class| engine.network.is_carried(class));
            let carried: f64 = classes.clone().map(|class| shares[class]).sum();
            let counted: f64 = classes.filter(|&k| is_counted(network, k)).map(|k| shares[k]).sum();
            let wanted = if carried > 0.0 { &wanted } else { setup.wanted };
            let direct = Direct::on(engine, Setup { wanted, ..setup }, options)?;
            entrants.push(Entrant {
                network: network.clone(),
                direct: direct.for_race(is_ordered),
                ratio: Ratio::default(),
                admitted: Ratio::default(),
                uncounted: ((1.0 - counted) / carried).max(0.0),
            });
        }
        Ok(Self { entrants, compared: setup.goal.compared })
    }

    /// The plain runs of the first policy.
    pub fn first(&self) -> &Direct {
        &self.entrants[0].direct
    }
}

impl Estimator for Race {
    type Task = Task;
    type Tally = Vec<Tally>;

    fn plan(&mut self, need: &Need) -> Result<Vec<Task>> {
        if self.entrants.iter().any(|entrant| entrant.direct.should_restart()) {
            for entrant in &mut self.entrants {
                entrant.direct.restart();
                (entrant.ratio, entrant.admitted) = Default::default();
            }
        }
        // The slowest policy has the shortest tasks.
        let slowest = self.entrants.iter_mut().map(|entrant| &mut entrant.direct);
        let slowest = slowest.max_by(|a, b| a.arrival_cost().total_cmp(&b.arrival_cost()));
        slowest.map_or(Ok(Vec::new()), |direct| direct.plan(need))
    }

    fn run(&self, task: &Task, stream: Stream, stop: &Stop) -> Result<Vec<Tally>> {
        self.entrants.iter().map(|entrant| entrant.direct.run(task, stream.clone(), stop)).collect()
    }

    fn merge(&mut self, task: &Task, tallies: Vec<Tally>) {
        let sum =
            |tally: &Tally, of: &dyn Fn(&Counts) -> f64| tally.runs.iter().map(of).sum::<f64>();
        let lost = |(tally, entrant): (&Tally, &Entrant)| match self.compared {
            Weighting::Moves => sum(tally, &|run| run.dropped),
            _ => sum(tally, &|run| run.lost() + entrant.uncounted * run.arrivals as f64),
        };
        let lost: Vec<f64> = tallies.iter().zip(&self.entrants).map(lost).collect();
        let admitted = |tally| sum(tally, &|run| run.arrivals as f64 - run.lost());
        let admitted: Vec<f64> = tallies.iter().map(admitted).collect();
        for (index, tally) in tallies.into_iter().enumerate() {
            self.entrants[index].ratio.add(lost[index], lost[0]);
            self.entrants[index].admitted.add(admitted[index], admitted[0]);
            self.entrants[index].direct.merge(task, tally);
        }
    }

    fn finish(&self) -> Findings {
        let mut all = self.entrants[0].direct.finish();
        let by = self.compared;
        let overall = |all: &Findings| all.overall.map_or(Estimate::UNKNOWN, |all| all[by]);
        let first = overall(&all);
        let first_unseen = self.entrants[0].direct.unseen_error(by, &first);
        for Entrant { network, direct, ratio: pairs, admitted, .. } in &self.entrants[1..] {
            let findings = direct.finish();
            // Runs that all agree may still hide a difference of a few calls.
            let ratio: Estimate = pairs.estimate().at_least(UNSEEN_EVENTS / pairs.size());
            let divisor_error =
                if by == Weighting::Moves { admitted.spread().0.sqrt() } else { 0.0 };
            let ratio = ratio.at_least(ratio.stderr() + ratio.value() * divisor_error);
            // A call that was hardly seen may matter under one policy and not under the other.
            let unseen =
                direct.unseen_error(by, &overall(&findings)).max(ratio.value() * first_unseen);
            let ratio = match first.value() > 0.0 {
                true => ratio.at_least(ratio.stderr().hypot(unseen / first.value())),
                false => ratio,
            };
            let ratio = ratio.doubted(first.doubt).doubted(overall(&findings).doubt);
            all.work += findings.work;
            all.rivals.push(Rival { network: network.clone(), findings, ratio });
        }
        all
    }
}
