//! The order in which variables are summed out, and the factors that arise.

use crate::ProductForm;

/// Whether the class is held by its link's first factor, and so needs no variable.
pub fn is_local(network: &ProductForm, class: usize) -> bool {
    network.route(class).len() == 1 && network.law(class).shape == 0.0
}

/// The steps for one connected network. Its first factors are the links.
#[derive(Clone, Default)]
pub struct Plan {
    /// For each of the first variables, its classes and the steps that one call takes.
    pub bundles: Vec<Vec<(usize, u32)>>,
    /// Per variable, its largest value.
    pub most: Vec<u32>,
    pub factors: Vec<Factor>,
    pub steps: Vec<Step>,
}

#[derive(Clone)]
pub struct Factor {
    /// Per axis, its largest value.
    pub extents: Vec<u32>,
    /// Directions. The first is that of the variable whose step uses the factor up.
    pub channels: Vec<Vec<u32>>,
    /// The factors that it is summed from.
    pub inputs: Vec<Input>,
}

#[derive(Clone)]
pub struct Input {
    pub factor: usize,
    /// Its coordinates from those of the sum: `(its axis, the sum's axis, multiple)`.
    pub terms: Vec<(usize, usize, u32)>,
    /// Its channel for each of the sum's, unless it does not change in that direction.
    pub channels: Vec<Option<usize>>,
}

/// A variable, with the factors that depend on nothing else.
#[derive(Clone)]
pub struct Taken {
    pub variable: usize,
    pub own: Vec<usize>,
}

#[derive(Clone)]
pub enum Step {
    /// Two variables that matter only through a sum of multiples of them become that sum.
    Merge { members: [(Taken, u32); 2], into: usize },
    /// A variable is summed out of its factors, which makes a new one.
    Sum { taken: Taken, into: usize },
    /// The last variable.
    Close(Taken),
}

/// The size of a table whose axes have these largest values.
pub fn entries(extents: &[u32]) -> f64 {
    extents.iter().map(|&extent| f64::from(extent) + 1.0).product()
}

impl Input {
    /// Where the sum's point or direction lies on the input's axes.
    pub fn locate(&self, point: &[u32], located: &mut [u64]) {
        located.fill(0);
        for &(axis, from, multiple) in &self.terms {
            located[axis] += u64::from(multiple) * u64::from(point[from]);
        }
    }
}

impl Plan {
    /// Gives each factor the channels that later steps read.
    pub fn open_channels(&mut self) {
        for sum in (0..self.factors.len()).rev() {
            let (earlier, later) = self.factors.split_at_mut(sum);
            let Factor { channels, inputs, .. } = &mut later[0];
            for input in inputs {
                let factor = &mut earlier[input.factor];
                let mut located = vec![0; factor.extents.len()];
                for direction in channels.iter() {
                    input.locate(direction, &mut located);
                    let direction: Vec<u32> = located.iter().map(|&units| units as u32).collect();
                    let known = factor.channels.iter().position(|known| *known == direction);
                    let moves = direction.iter().any(|&units| units > 0);
                    input.channels.push(moves.then(|| known.unwrap_or(factor.channels.len())));
                    if moves && known.is_none() {
                        factor.channels.push(direction);
                    }
                }
            }
        }
    }
}
