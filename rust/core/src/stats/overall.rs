//! The two ways to weigh classes in an overall figure.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Weighting {
    /// Every call counts once.
    Calls,
    /// Every call counts by its bit rate.
    Bandwidth,
}

/// A value for each of the two overall figures.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Overall<T> {
    pub calls: T,
    pub bandwidth: T,
}

impl<T> Overall<T> {
    pub fn from_fn(mut value: impl FnMut(Weighting) -> T) -> Self {
        Self { calls: value(Weighting::Calls), bandwidth: value(Weighting::Bandwidth) }
    }

    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> Overall<U> {
        Overall { calls: change(self.calls), bandwidth: change(self.bandwidth) }
    }

    pub fn as_ref(&self) -> Overall<&T> {
        Overall { calls: &self.calls, bandwidth: &self.bandwidth }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        [&self.calls, &self.bandwidth].into_iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        [&mut self.calls, &mut self.bandwidth].into_iter()
    }
}

impl<T> Index<Weighting> for Overall<T> {
    type Output = T;

    fn index(&self, by: Weighting) -> &T {
        match by {
            Weighting::Calls => &self.calls,
            Weighting::Bandwidth => &self.bandwidth,
        }
    }
}

impl<T> IndexMut<Weighting> for Overall<T> {
    fn index_mut(&mut self, by: Weighting) -> &mut T {
        match by {
            Weighting::Calls => &mut self.calls,
            Weighting::Bandwidth => &mut self.bandwidth,
        }
    }
}
