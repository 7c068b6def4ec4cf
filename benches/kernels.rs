//! Each kernel on one thread, through the driver: `cargo bench`.

use std::ops::Range;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use lossnet_core::Network;
use lossnet_core::lanes::Path;
use lossnet_core::methods::solve;
use lossnet_core::model::{
    Assignment, Budget, Coupling, Hop, Interference, Measure, Policy, Routing,
};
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

#[derive(Clone, Copy)]
struct Format {
    gigabits_per_slot: f64,
    reach: f64,
    /// The most noise, in dB over the signal.
    limit: f64,
}

/// NSFNET as in `optical_networks.py`, with requests of 300 or 600 Gb/s on three routes a pair.
/// `cores` has each core's neighbours, in order of trial. `fibre` gives the coupling of a fibre of
/// so many km, and the noise that the fibre adds to a lone call of so many slots. With no `measure`,
/// calls do not disturb each other.
fn nsfnet(
    (load, slots): (f64, u32),
    cores: &[&[usize]],
    formats: [Format; 3],
    measure: Option<Measure>,
    fibre: impl Fn(f64, u32) -> (Coupling, f64),
) -> Network {
    let numbers = |text: &str| text.split_whitespace().map(|word| word.parse().unwrap()).collect();
    let lines = |text: &'static str| text.lines().filter(|line| !line.starts_with('#'));
    let edges = lines(include_str!("data/snets-nsfnet.txt")).map(numbers);
    let fibres: Vec<[u32; 3]> =
        edges.flat_map(|e: Vec<u32>| [[e[0], e[1], e[2]], [e[1], e[0], e[2]]]).collect();
    let km = |number: usize| f64::from(fibres[number][2]);
    let listed: Vec<Vec<Vec<u32>>> = lines(include_str!("data/snets-paths.txt"))
        .map(|line| line.split('|').map(numbers).collect())
        .collect();
    let is_noise = measure == Some(Measure::SignalToNoise);
    let (mut classes, mut ranks, mut budgets) = (Vec::new(), Vec::new(), Vec::new());
    for (routes, rate) in listed.iter().flat_map(|routes| [(routes, 300.0), (routes, 600.0)]) {
        let mut paths = Vec::<Vec<Hop>>::new();
        for (rank, nodes) in (0..).zip(routes) {
            let find = |ends: &[u32]| fibres.iter().position(|own| own[..2] == *ends).unwrap();
            let route: Vec<usize> = nodes.windows(2).map(find).collect();
            let reaches = |own: &&Format| route.iter().map(|&f| km(f)).sum::<f64>() <= own.reach;
            // Only the problem of noise falls back on wider formats.
            for format in formats.iter().filter(reaches).take(if is_noise { 3 } else { 1 }) {
                let units = (rate / format.gigabits_per_slot) as u32;
                let alone = route.iter().map(|&f| fibre(km(f), units).1).sum();
                let limit = 10f64.powf(format.limit / 10.0);
                for core in (0..cores.len()).filter(|_| alone <= limit) {
                    paths.push(
                        route.iter().map(|f| Hop { link: f * cores.len() + core, units }).collect(),
                    );
                    ranks.push(rank);
                    budgets.push(Budget { alone, admitted: limit, limit });
                }
            }
        }
        classes.push(paths);
    }
    let links = fibres.len() * cores.len();
    let policy = Policy { assignment: Some(Assignment::FirstFit), ..Policy::default() };
    let loads = vec![load / classes.len() as f64; classes.len()];
    let network = Network::new(vec![slots; links], loads, classes).unwrap();
    let network = network.with_routes(ranks).unwrap().with_policy(policy).unwrap();
    let Some(measure) = measure else { return network };
    let interference = Interference {
        neighbours: cores.iter().map(|own| own.to_vec()).collect(),
        couplings: (0..links).map(|link| fibre(km(link / cores.len()), 1).0).collect(),
        guard: 0,
        recheck: true,
        every_place: !is_noise,
        measure,
        budgets,
    };
    network.with_interference(interference).unwrap()
}

fn optical(criterion: &mut Criterion) {
    let formats = |reaches: [f64; 3], limits: [f64; 3]| {
        [0, 1, 2].map(|i| Format {
            gigabits_per_slot: [100.0, 75.0, 50.0][i],
            reach: reaches[i],
            limit: limits[i],
        })
    };
    // Every other core of the ring comes first, and the centre last.
    let hexagon: [&[usize]; 7] = [
        &[3, 5, 6],
        &[3, 4, 6],
        &[4, 5, 6],
        &[0, 1, 6],
        &[1, 2, 6],
        &[0, 2, 6],
        &[0, 1, 2, 3, 4, 5],
    ];
    let limits = formats([1250.0, 2500.0, f64::INFINITY], [-25.57, -23.23, -19.03]);
    let coupled = |km, _| (Coupling { crosstalk: 6.4e-6 * km, cross_phase: 0.0 }, 0.0);
    let crosstalk = nsfnet((200.0, 60), &hexagon, limits, Some(Measure::Crosstalk), coupled);
    let seven_cores = nsfnet((2700.0, 320), &hexagon, limits, None, coupled);
    // The constants are those of `GaussianNoise` at -7 dBm, with its defaults.
    let amplified = |km: f64, slots: u32| {
        let spans = (km / 80.0).ceil();
        let amplifiers = spans * 2.5447e-5 * (10f64.powf(0.02 * km / spans) - 1.0);
        let cross_phase = spans * 4.3408e-5;
        let self_phase = cross_phase * (0.34015 * f64::from(slots * slots)).asinh();
        (Coupling { crosstalk: 0.0, cross_phase }, amplifiers + self_phase)
    };
    let limits = formats([f64::INFINITY; 3], [-15.49, -13.15, -8.95]);
    let noise = nsfnet((100.0, 160), &[&[]], limits, Some(Measure::SignalToNoise), amplified);
    time(criterion, "", ("direct", "{}", "snets-7-cores", 1 << 21), &seven_cores);
    time(criterion, "", ("direct", "{}", "crosstalk", 1 << 18), &crosstalk);
    time(criterion, "", ("direct", "{}", "noise", 1 << 18), &noise);
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1));
    targets = kernels, rules, optical
}
criterion_main!(benches);
