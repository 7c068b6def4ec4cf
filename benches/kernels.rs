//! Each kernel on one thread, through the driver: `cargo bench`.

use std::ops::Range;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use lossnet_core::Network;
use lossnet_core::lanes::Path;
use lossnet_core::methods::solve;
use lossnet_core::model::{Assignment, Hop, Policy, Routing};
use lossnet_core::run::Goal;
use serde_json::{Value, from_value};

/// Method, options, network and samples.
type Case = (&'static str, &'static str, &'static str, u64);

const IN_LANES: [Case; 11] = [
    ("gibbs", "{}", "star-moderate", 1 << 19),
    ("gibbs", "{}", "star-heavy", 1 << 19),
    ("gibbs", "{}", "chain-wide", 1 << 18),
    ("inverse-convolution", "{}", "star-moderate", 1 << 20),
    ("inverse-convolution", r#"{"max_memory":0}"#, "star-moderate", 1 << 20),
    ("annealed", "{}", "chain-40", 1 << 19),
    ("monte-carlo", "{}", "star-moderate", 1 << 19),
    ("ross", "{}", "star-moderate", 1 << 19),
    ("composite-twist", "{}", "star-moderate", 1 << 19),
    ("uniform-gibbs", "{}", "two-class-1", 1 << 18),
    ("metropolis", "{}", "star-heavy", 1 << 18),
];

const OTHERS: [Case; 13] = [
    ("exact", "{}", "seven-cells-50-14", 1),
    ("exact", "{}", "chain-100", 1),
    ("exact", "{}", "tree-30", 1),
    ("reduced-load", "{}", "chain-1000", 1),
    ("single-twist", "{}", "star-moderate", 1 << 18),
    ("gaussian", "{}", "two-class-1", 1 << 17),
    ("direct", "{}", "seven-cells-50-14", 1 << 20),
    ("regenerative", "{}", "two-class-1", 1 << 12),
    ("combined", "{}", "two-class-1", 1 << 13),
    ("a-cycles", "{}", "seven-cells-50-10", 1 << 13),
    ("dynamic-issc", "{}", "seven-cells-50-10", 1 << 13),
    ("link-issc", "{}", "seven-cells-50-10", 1 << 13),
    ("splitting", "{}", "seven-cells-50-10", 1 << 13),
];

fn reference(name: &str) -> Network {
    let all: Value = serde_json::from_str(include_str!("../tests/data/product-form.json")).unwrap();
    let field = |key: &str| all[name][key].clone();
    let routes: Vec<Vec<(usize, u32)>> = from_value(field("routes")).unwrap();
    let routes = routes.iter().map(|route| route.iter().map(|&(link, units)| Hop { link, units }));
    let (capacities, loads) = (from_value(field("capacities")), from_value(field("loads")));
    Network::new(capacities.unwrap(), loads.unwrap(), routes.map(|route| [route])).unwrap()
}

fn time(criterion: &mut Criterion, label: &str, case: Case, network: &Network) {
    let (method, options, name, samples) = case;
    let run =
        || solve(network, method, options, Goal::fixed(network.classes(), samples), 1).unwrap();
    let mut group = criterion.benchmark_group(format!("{method}{}", options.replace("{}", "")));
    group.throughput(Throughput::Elements(run().findings.samples.max(1)));
    group.bench_function(format!("{name}{label}"), |bencher| bencher.iter(run));
}

fn kernels(criterion: &mut Criterion) {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    for path in Path::ALL.into_iter().filter(|&path| path <= Path::widest()) {
        path.select();
        for case in IN_LANES {
            time(criterion, &format!(", {}", path.name()), case, &reference(case.2));
        }
    }
    for case in OTHERS {
        time(criterion, "", case, &reference(case.2));
    }
}

/// A ring of 14 links with 100 channels. Calls of three widths go either way round.
fn ring(policy: Policy) -> Network {
    let pairs = (0..14).flat_map(|from| (1..=4).map(move |hops| (from, hops)));
    let classes = pairs.flat_map(|(from, hops)| [2, 3, 6].map(|units| (from, hops, units)));
    let paths = classes.map(|(from, hops, units)| {
        let arc = move |links: Range<usize>| links.map(move |link| Hop { link: link % 14, units });
        [arc(from..from + hops), arc(from + hops..from + 14)]
    });
    Network::new(vec![100; 14], vec![0.4; 168], paths).unwrap().with_policy(policy).unwrap()
}

fn rules(criterion: &mut Criterion) {
    use {Assignment::*, Routing::*};
    let assigned = |assignment| Policy { assignment: Some(assignment), ..Policy::default() };
    let by_assignment = [FirstFit, LastFit, Random, BestFit, ExactFit, MostUsed].map(assigned);
    let by_routing = [LeastLoaded, LeastLoadedAlternate, LowestChannel]
        .map(|routing| Policy { routing, ..assigned(FirstFit) });
    let reserved = Policy { alternate_reserve: vec![5; 14], ..assigned(FirstFit) };
    for policy in by_assignment.into_iter().chain(by_routing).chain([reserved, Policy::default()]) {
        let reserve = if policy.alternate_reserve.is_empty() { "" } else { ", reserved" };
        let label = format!(", {:?}, {:?}{reserve}", policy.assignment, policy.routing);
        time(criterion, &label, ("direct", "{}", "ring", 1 << 19), &ring(policy));
    }
}

/// SNetS's NSFNET with 7 cores of 320 slots at 2,700 Erlangs, as in `optical_networks.py`.
fn seven_cores() -> Network {
    const CORES: usize = 7;
    let lines = |text: &'static str| text.lines().filter(|line| !line.starts_with('#'));
    let numbers = |words: &str| -> Vec<usize> {
        words.split_whitespace().map(|word| word.parse().unwrap()).collect()
    };
    let edges = lines(include_str!("data/snets-nsfnet.txt")).map(numbers);
    let fibres: Vec<_> = edges.flat_map(|e| [([e[0], e[1]], e[2]), ([e[1], e[0]], e[2])]).collect();
    let candidates = |route: &str, bit_rate: u32| {
        let fibre = |ends: &[usize]| fibres.iter().position(|fibre| fibre.0 == ends).unwrap();
        let route: Vec<usize> = numbers(route).windows(2).map(fibre).collect();
        let units = bit_rate.div_ceil(match route.iter().map(|&fibre| fibres[fibre].1).sum() {
            0..=1250usize => 100,
            1251..=2500 => 75,
            _ => 50,
        });
        (0..CORES).map(move |core| {
            route.iter().map(|fibre| Hop { link: fibre * CORES + core, units }).collect::<Vec<_>>()
        })
    };
    let classes: Vec<Vec<_>> = lines(include_str!("data/snets-paths.txt"))
        .flat_map(|pair| [300, 600].map(|bit_rate| (pair, bit_rate)))
        .map(|(pair, rate)| pair.split('|').flat_map(|route| candidates(route, rate)).collect())
        .collect();
    let routes = classes.iter().flat_map(|paths| (0..paths.len()).map(|k| (k / CORES) as u32));
    let (routes, loads) = (routes.collect(), vec![2700.0 / classes.len() as f64; classes.len()]);
    let policy = Policy { assignment: Some(Assignment::FirstFit), ..Policy::default() };
    let network = Network::new(vec![320; fibres.len() * CORES], loads, classes).unwrap();
    network.with_routes(routes).unwrap().with_policy(policy).unwrap()
}

fn cores(criterion: &mut Criterion) {
    time(criterion, "", ("direct", "{}", "snets-7-cores", 1 << 21), &seven_cores());
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1));
    targets = kernels, rules, cores
}
criterion_main!(benches);
