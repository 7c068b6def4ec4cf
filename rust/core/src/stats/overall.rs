//! The ways to weigh requests in an overall figure.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Weighting {
    /// Every new call counts once.
    Calls,
    /// Every new call counts by its bit rate.
    Bandwidth,
    /// Refused moves, over all new calls. Where no move can be refused this is the same as `Calls`,
    /// so that a method which knows nothing of moves need not tell the two apart.
    Moves,
}

/// A value for each of the overall figures.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Overall<T> {
    pub calls: T,
    pub bandwidth: T,
    pub moves: T,
}

impl<T> Overall<T> {
    pub fn from_fn(mut value: impl FnMut(Weighting) -> T) -> Self {
        Self {
            calls: value(Weighting::Calls),
            bandwidth: value(Weighting::Bandwidth),
            moves: value(Weighting::Moves),
        }
    }

    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> Overall<U> {
        Overall {
            calls: change(self.calls),
            bandwidth: change(self.bandwidth),
            moves: change(self.moves),
        }
    }

    pub fn as_ref(&self) -> Overall<&T> {
        Overall { calls: &self.calls, bandwidth: &self.bandwidth, moves: &self.moves }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        [&self.calls, &self.bandwidth, &self.moves].into_iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        [&mut self.calls, &mut self.bandwidth, &mut self.moves].into_iter()
    }
}

impl<T> Index<Weighting> for Overall<T> {
    type Output = T;

    fn index(&self, by: Weighting) -> &T {
        match by {
            Weighting::Calls => &self.calls,
            Weighting::Bandwidth => &self.bandwidth,
            Weighting::Moves => &self.moves,
        }
    }
}

impl<T> IndexMut<Weighting> for Overall<T> {
    fn index_mut(&mut self, by: Weighting) -> &mut T {
        match by {
            Weighting::Calls => &mut self.calls,
            Weighting::Bandwidth => &mut self.bandwidth,
            Weighting::Moves => &mut self.moves,
        }
    }
}
