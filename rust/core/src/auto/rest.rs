//! The parts that are left to the sampler, which sees them as one network.

use std::sync::Arc;

use crate::exact::{Part, Reduction};
use crate::run::Measure;
use crate::{Error, ProductForm, Result};

pub struct Rest {
    pub parts: Vec<Part>,
    pub network: Arc<ProductForm>,
    /// Per original class and link, its number there.
    class_of: Vec<Option<usize>>,
    link_of: Vec<Option<usize>>,
}

impl Rest {
    pub fn new(reduction: &Reduction, parts: Vec<Part>) -> Result<Self> {
        let compose = |first: &[Option<usize>], order: Vec<usize>| {
            first.iter().map(|reduced| order.binary_search(&(*reduced)?).ok()).collect()
        };
        let classes = parts.iter().flat_map(|part| part.classes.clone()).collect();
        let links = parts.iter().flat_map(|part| part.links.clone()).collect();
        Ok(Self {
            network: Arc::new(reduction.extract(&parts)?),
            class_of: compose(&reduction.class_of, classes),
            link_of: compose(&reduction.link_of, links),
            parts,
        })
    }

    /// Per class here, the values of the original classes that it stands for, combined.
    pub fn gather<T: Copy + Default>(&self, values: &[T], combine: fn(T, T) -> T) -> Vec<T> {
        let mut gathered = vec![T::default(); self.network.classes()];
        for (class, &value) in self.class_of.iter().zip(values) {
            class.iter().for_each(|&class| gathered[class] = combine(gathered[class], value));
        }
        gathered
    }

    /// A measure of the classes or links here, as one of the original classes or links.
    pub fn scatter(&self, measure: Measure) -> Measure {
        let spread = |places: &[Option<usize>], values: Vec<f64>| {
            places.iter().map(|place| place.map_or(f64::NAN, |place| values[place])).collect()
        };
        match measure {
            Measure::Single(_) => measure,
            Measure::PerClass(values) => Measure::PerClass(spread(&self.class_of, values)),
            Measure::PerLink(values) => Measure::PerLink(spread(&self.link_of, values)),
        }
    }

    /// The text with each `class #3` and `link #7` numbered as in the original network.
    pub fn renumber(&self, text: &str) -> String {
        let mut pieces = text.split('#');
        let mut renumbered = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let places = if renumbered.ends_with("link ") { &self.link_of } else { &self.class_of };
            let after = piece.trim_start_matches(|c: char| c.is_ascii_digit());
            let number = piece[..piece.len() - after.len()].parse().ok();
            renumbered += &match places.iter().position(|&p| p.is_some() && p == number) {
                Some(original) => format!("#{original}{after}"),
                None => format!("#{piece}"),
            };
        }
        renumbered
    }

    pub fn renumber_error(&self, error: Error) -> Error {
        match error {
            Error::Input(text) => Error::Input(self.renumber(&text)),
            Error::Method(text) => Error::Method(self.renumber(&text)),
            Error::Stopped => Error::Stopped,
        }
    }
}
