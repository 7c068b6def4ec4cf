//! Random networks of three fibres, with calls that come and go at random.

use std::sync::Arc;

use itertools::Itertools;

use crate::Network;
use crate::calls::engine::Engine;
use crate::calls::policy::{AnyRules, Call, Channels, Paths, Rules, admission::Admission};
use crate::model::{Assignment, Budget, Coupling, Hop, Interference, Measure, Policy};
use crate::random::Stream;

const CORES: usize = 3;

fn random_engine(stream: &mut Stream) -> Engine {
    let (slots, guard) = ([7, 60, 100, 300, 500][stream.below(5)], stream.below(2) as u32);
    let routes = [&[0][..], &[1], &[2], &[0, 1], &[1, 2], &[0, 1, 2]];
    let classes = routes.map(|route| {
        let units = 1 + guard + stream.below(slots / 3) as u32;
        (0..CORES).map(move |core| route.iter().map(move |f| Hop { link: f * CORES + core, units }))
    });
    let [crosstalk, cross_phase] = [[1.0, 0.0], [0.0, 0.3], [1.0, 0.3]][stream.below(3)];
    let lengths = [(); 3].map(|()| 0.2 + stream.uniform());
    let coupling = |km: f64| Coupling { crosstalk: crosstalk * km, cross_phase: cross_phase * km };
    let budget = |_| {
        let admitted = 0.1 + 2.0 * stream.uniform();
        Budget { alone: 0.1, admitted, limit: 1.2 * admitted }
    };
    let interference = Interference {
        measure: Measure::Crosstalk,
        neighbours: vec![vec![1], vec![0, 2], vec![1]],
        couplings: lengths.iter().flat_map(|&km| [coupling(km); CORES]).collect(),
        budgets: (0..routes.len() * CORES).map(budget).collect(),
        guard,
        recheck: true,
        every_place: true,
    };
    let policy = Policy { assignment: Some(Assignment::Random), ..Policy::default() };
    let network = Network::new(vec![slots as u32; 3 * CORES], vec![1.0; routes.len()], classes)
        .and_then(|network| network.with_policy(policy)?.with_interference(interference));
    Engine::new(&Arc::new(network.unwrap())).unwrap()
}

/// The calls on each link, each with its slack.
fn slacks(paths: &Paths, room: &[u64]) -> Vec<Vec<(Call, i64)>> {
    let ledger = &paths.noise().ledger;
    let on_link = |link| ledger.calls_on(room, link).map(|own| (own.call(room), own.slack(room)));
    (0..paths.network.links()).map(|link| on_link(link).sorted().collect()).collect()
}

/// Calls `check` with the room and the calls after each event of many runs.
fn in_random_states(check: impl Fn(&Paths, &mut [u64], &[Call])) {
    let (mut stream, mut refused) = (Stream::new(23, 0), 0);
    for _ in 0..40 {
        let engine = random_engine(&mut stream);
        let (paths, mut state, mut calls) = (&engine.paths, engine.empty(), Vec::new());
        for _ in 0..40 {
            if let Some(index) = Some(stream.below(30)).filter(|&index| index < calls.len()) {
                AnyRules::change(paths, &mut state.room, calls.swap_remove(index), false);
            } else if let Some(call) =
                AnyRules::choose(paths, &state.room, stream.below(6), &mut stream)
            {
                AnyRules::change(paths, &mut state.room, call, true);
                calls.push(call);
            } else {
                refused += 1;
            }
            // A copy leaves out the end of the room, and must go on as if it had not.
            let mut copy = engine.empty();
            copy.room[paths.noise().ledger.start + 1..].fill(u64::MAX);
            copy.clone_from(&state);
            state = copy;
            check(paths, &mut state.room, &calls);
        }
    }
    assert!(refused > 50);
}

#[test]
fn slacks_depend_only_on_the_calls_in_progress() {
    in_random_states(|paths, room, calls| {
        let mut fresh = paths.empty();
        calls.iter().rev().for_each(|&call| AnyRules::change(paths, &mut fresh, call, true));
        assert_eq!(slacks(paths, room), slacks(paths, &fresh));
        assert!(slacks(paths, room).iter().flatten().all(|&(_, slack)| slack >= 0));
    });
}

#[test]
fn a_place_passes_if_it_leaves_no_slack_short_and_its_departure_restores_them() {
    in_random_states(|paths, room, calls| {
        let (path, before) = (7 * calls.len() % paths.all.len(), slacks(paths, room));
        let passing = AnyRules::first_channels(paths, room, path);
        let lightpath = paths.noise().lightpaths[path];
        let free = <Channels<Vec<u64>> as Admission>::places(paths, room, path);
        for first in crate::calls::policy::bitmap::Bitmap::channels(&free) {
            assert_eq!(paths.noise().passes(room, path, first), passing.contains(&first));
            if first % 16 > 0 {
                continue;
            }
            let new = Call::new(path, first);
            AnyRules::change(paths, room, new, true);
            let least = |call| if call == new { lightpath.slack - lightpath.budget } else { 0 };
            let passes = slacks(paths, room).concat().iter().all(|&(call, own)| own >= least(call));
            assert_eq!(passes, passing.contains(&first));
            AnyRules::change(paths, room, new, false);
            assert_eq!(slacks(paths, room), before);
        }
    });
}
