//! The yardstick for following calls: ordered paths with first-fit, as a simulation textbook would
//! have it, with a heap of departures and a bitmap of each link's free channels.
//!
//! `textbook_calls ARRIVALS` reads "links channels classes", then for each class "load paths", and
//! for each of its paths "width hops link ...". It prints the nanoseconds per arrival, and the
//! overall blocking.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

struct Path {
    width: usize,
    links: Vec<usize>,
}

struct Spectrum {
    words: usize,
    free: Vec<u64>,
    /// One word longer than a link's, to shift in from.
    places: Vec<u64>,
}

impl Spectrum {
    fn first_fit(&mut self, path: &Path) -> Option<usize> {
        self.places[..self.words].fill(u64::MAX);
        for link in &path.links {
            let free = &self.free[link * self.words..][..self.words];
            self.places.iter_mut().zip(free).for_each(|(places, free)| *places &= free);
        }
        let mut run = 1;
        while run < path.width {
            let step = run.min(path.width - run).min(63);
            for word in 0..self.words {
                self.places[word] &=
                    self.places[word] >> step | self.places[word + 1] << (64 - step);
            }
            run += step;
        }
        let word = self.places.iter().position(|&places| places != 0)?;
        Some(64 * word + self.places[word].trailing_zeros() as usize)
    }

    fn flip(&mut self, path: &Path, mut first: usize) {
        let end = first + path.width;
        while first < end {
            let count = (end - first).min(64 - first % 64);
            let mask = u64::MAX >> (64 - count) << (first % 64);
            path.links.iter().for_each(|link| self.free[link * self.words + first / 64] ^= mask);
            first += count;
        }
    }
}

/// Steele, Lea and Flood's SplitMix, on (0, 1].
fn uniform(state: &mut u64) -> f64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let bits = (*state ^ *state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    (((bits ^ bits >> 31) >> 11) + 1) as f64 / (1u64 << 53) as f64
}

fn main() {
    let arrivals: f64 = std::env::args().nth(1).expect("ARRIVALS").parse().expect("a number");
    let text = std::io::read_to_string(std::io::stdin()).expect("a model");
    let mut words = text.split_whitespace();
    let mut next = || words.next().expect("more numbers").parse::<f64>().expect("a number");
    let (links, channels, classes) = (next() as usize, next() as usize, next() as usize);
    let (mut cumulative, mut starts, mut paths, mut load) = (Vec::new(), vec![0], Vec::new(), 0.0);
    for _ in 0..classes {
        load += next();
        cumulative.push(load);
        for _ in 0..next() as usize {
            let (width, hops) = (next() as usize, next() as usize);
            paths.push(Path { width, links: (0..hops).map(|_| next() as usize).collect() });
        }
        starts.push(paths.len());
    }
    let words = channels.div_ceil(64);
    let mut spectrum = Spectrum { words, free: vec![0; links * words], places: vec![0; words + 1] };
    spectrum.flip(&Path { width: channels, links: (0..links).collect() }, 0);

    // The bits of a positive time are in its order.
    let mut calls = BinaryHeap::<Reverse<(u64, u32, u32)>>::new();
    let (warm_up, start) = ((30.0 * load) as u64, Instant::now());
    let (mut now, mut lost, mut state) = (0.0, 0.0, 1);
    for arrival in 0..warm_up + arrivals as u64 {
        now -= uniform(&mut state).ln() / load;
        while let Some(&Reverse((_, path, first))) = calls.peek().filter(|c| c.0.0 <= now.to_bits())
        {
            spectrum.flip(&paths[path as usize], first as usize);
            calls.pop();
        }
        let point = uniform(&mut state) * load;
        let class = cumulative.partition_point(|&sum| sum < point);
        let mut own = starts[class]..starts[class + 1];
        match own.find_map(|path| Some((path, spectrum.first_fit(&paths[path])?))) {
            Some((path, first)) => {
                spectrum.flip(&paths[path], first);
                let end = now - uniform(&mut state).ln();
                calls.push(Reverse((end.to_bits(), path as u32, first as u32)));
            }
            None => lost += f64::from(arrival >= warm_up),
        }
    }
    let nanoseconds = start.elapsed().as_secs_f64() * 1e9 / (arrivals + warm_up as f64);
    println!("{nanoseconds} {}", lost / arrivals);
}
