use std::sync::Arc;

use super::standard_clock::StandardClock;
use super::{Clock, Engine, OrderedClock, Simulation};
use crate::Network;
use crate::calls::policy::AnyRules;
use crate::model::{Assignment, Hop, Policy};
use crate::random::Stream;
use crate::run::Stop;

const REQUESTS: usize = 100_000;

/// The share of requests that are refused when the caller always takes the last place.
fn refused_share(engine: &Engine, clock: impl Clock) -> f64 {
    let mut simulation = Simulation::new(engine, engine.empty(), clock, Stream::new(1, 1));
    let mut refused = 0;
    for _ in 0..REQUESTS {
        let request = simulation.next_request(&Stop::default()).unwrap().unwrap();
        let (room, places) = (simulation.state().room.clone(), simulation.places(request));
        assert_eq!(simulation.decide::<AnyRules>(request), places.first().copied());
        assert_eq!(simulation.state().room, room);
        refused += usize::from(places.is_empty());
        simulation.answer::<AnyRules>(request, places.last().copied());
    }
    refused as f64 / REQUESTS as f64
}

#[test]
fn both_clocks_give_the_call_congestion_of_poisson_engset_and_pascal_traffic() {
    let cases = [
        (f64::INFINITY, 1.0, None),
        (6.0, 1.0, Some(Assignment::FirstFit)),
        (f64::INFINITY, 2.5, None),
    ];
    for (sources, peakedness, assignment) in cases {
        // Two paths of two units each serve as one link of four.
        let paths = [0, 1].map(|link| [Hop { link, units: 1 }]);
        let network = Network::new(vec![2, 2], vec![3.0], [paths])
            .and_then(|network| network.with_holding_times(vec![7.0]))
            .and_then(|network| network.with_sources(&[sources], &[peakedness]))
            .and_then(|network| network.with_policy(Policy { assignment, ..Policy::default() }));
        let engine = Engine::new(&Arc::new(network.unwrap())).unwrap();
        let law = engine.network.law(0);
        let arriving = |calls: u32| law.ln_weight(calls).exp() * law.factor(calls.into());
        let exact = arriving(4) / (0..=4).map(arriving).sum::<f64>();
        let arrivals = OrderedClock::all_arrivals(&engine.network).unwrap();
        let ordered = OrderedClock::drawing(arrivals, Stream::new(1, 0), Stream::new(1, 2));
        let standard = StandardClock::new(&engine, Stream::new(1, 0));
        // The standard error is about 0.002.
        for share in [refused_share(&engine, ordered), refused_share(&engine, standard)] {
            assert!((share - exact).abs() < 0.01, "{share} for {exact}");
        }
    }
}
