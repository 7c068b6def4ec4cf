//! The yardstick for speed: the filtered Gibbs sampler as its papers give it, one chain at a time,
//! with cumulative tables and a binary search.
//!
//! `textbook UPDATES` reads "links classes", the capacities, and for each class "load hops link
//! units ...". It prints the nanoseconds per update, then each class's blocking.

use std::time::Instant;

struct Class {
    route: Vec<(usize, i32)>,
    cumulative: Vec<f64>,
    erlang: Vec<f64>,
    calls: i32,
    blocking: f64,
}

impl Class {
    fn vacancies(&self, spare: &[i32]) -> i32 {
        self.route.iter().fold(i32::MAX, |least, &(link, units)| least.min(spare[link] / units))
    }

    /// The first count whose cumulative weight reaches a `uniform` share of that at `room`.
    fn draw(&self, room: usize, uniform: f64) -> i32 {
        let target = uniform * self.cumulative[room];
        let (mut low, mut high) = (0, room);
        while low < high {
            let middle = (low + high) / 2;
            if self.cumulative[middle] < target {
                low = middle + 1;
                // This keeps the branch, as g++ does for `std::lower_bound`. Most draws on a
                // backbone are small, so the processor predicts it and runs ahead. A search
                // without branches makes an update up to 40% slower there.
                std::hint::black_box(());
            } else {
                high = middle;
            }
        }
        low as i32
    }
}

fn read(text: &str) -> (Vec<i32>, Vec<Class>) {
    let mut words = text.split_whitespace();
    let mut number = || -> f64 { words.next().and_then(|w| w.parse().ok()).expect("a number") };
    let (links, count) = (number() as usize, number() as usize);
    let spare: Vec<i32> = (0..links).map(|_| number() as i32).collect();
    let mut classes = Vec::new();
    for _ in 0..count {
        let (load, hops) = (number(), number() as usize);
        let route = (0..hops).map(|_| (number() as usize, number() as i32)).collect();
        let mut class =
            Class { route, cumulative: vec![], erlang: vec![], calls: 0, blocking: 0.0 };
        let (mut weight, mut total) = (1.0, 0.0);
        for calls in 0..=class.vacancies(&spare) {
            total += weight;
            class.cumulative.push(total);
            class.erlang.push(weight / total);
            weight *= load / f64::from(calls + 1);
        }
        classes.push(class);
    }
    (spare, classes)
}

fn main() {
    let updates: usize = std::env::args().nth(1).and_then(|a| a.parse().ok()).expect("UPDATES");
    let (mut spare, mut classes) =
        read(&std::io::read_to_string(std::io::stdin()).expect("a model"));
    let (sweeps, start, mut state) = (updates / classes.len(), Instant::now(), 1u64);
    for _ in 0..sweeps {
        for class in &mut classes {
            // Knuth's congruential generator, which is quicker than any that would be used.
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            let room = (class.vacancies(&spare) + class.calls) as usize;
            let calls = class.draw(room, (state >> 11) as f64 / (1u64 << 53) as f64);
            class.blocking += class.erlang[room];
            for &(link, units) in &class.route {
                spare[link] -= units * (calls - class.calls);
            }
            class.calls = calls;
        }
    }
    println!("{}", start.elapsed().as_nanos() as f64 / (sweeps * classes.len()) as f64);
    classes.iter().for_each(|class| println!("{}", class.blocking / sweeps as f64));
}
