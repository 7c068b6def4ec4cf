//! Each class's paths as a user's rule sees them.

use crate::Network;

#[derive(Debug, Default)]
pub struct Candidates {
    /// For each class in turn, its `widths` and then its `paths`, which are read together.
    numbers: Vec<i64>,
    /// Where each class starts in `numbers`.
    starts: Vec<u32>,
}

impl Candidates {
    pub fn new(network: &Network) -> Self {
        let (mut numbers, mut starts) = (Vec::new(), vec![0]);
        for class in 0..network.classes() {
            let paths = network.paths(class).map(|path| network.path(path));
            let longest = paths.clone().map(<[_]>::len).max().unwrap_or(0);
            numbers.extend(paths.clone().map(|path| i64::from(path[0].units)));
            for path in paths {
                let link = |hop: usize| path.get(hop).map_or(-1, |hop| hop.link as i64);
                numbers.extend((0..longest).map(link));
            }
            starts.push(numbers.len() as u32);
        }
        Self { numbers, starts }
    }

    /// The `widths` and the `paths` of a class that has `count` paths.
    #[inline]
    pub fn of_class(&self, class: usize, count: usize) -> (&[i64], &[i64]) {
        self.numbers[self.starts[class] as usize..self.starts[class + 1] as usize].split_at(count)
    }
}
