//! The chances that a call goes on as another class when its stay ends.

use crate::{Error, Result};

#[derive(Debug, Clone, Copy)]
pub struct Move {
    pub from: usize,
    pub to: usize,
    /// That a call of `from` asks to go on as `to`, when its stay ends.
    pub chance: f64,
}

/// Each vector goes by class.
#[derive(Debug, Clone)]
pub struct Moves {
    /// By ascending destination.
    pub(super) leaving: Vec<Vec<Move>>,
    pub(super) entering: Vec<Vec<Move>>,
    pub(super) rates: Vec<f64>,
    pub(super) durations: Vec<f64>,
    pub(super) new_loads: Vec<f64>,
    // These two depend on the policy.
    pub(super) is_moved_into: Vec<bool>,
    pub(super) can_refuse: Vec<bool>,
}

impl Moves {
    /// `all` are in order of origin and then of destination. If no request were refused, calls
    /// would move into each class at these `rates`, and have these mean `durations` left there.
    pub fn new(all: &[Move], rates: Vec<f64>, durations: Vec<f64>) -> Result<Self> {
        let count = rates.len();
        let is_valid = |own: &Move| own.from.max(own.to) < count && own.chance > 0.0;
        let is_sound = all.iter().all(is_valid)
            && all.is_sorted_by(|a, b| (a.from, a.to) < (b.from, b.to))
            && durations.len() == count
            && rates.iter().chain(&durations).all(|value| (0.0..f64::INFINITY).contains(value));
        if !is_sound {
            return Err(Error::Input("the moves are not valid".into()));
        }
        let (mut leaving, mut entering) = (vec![Vec::new(); count], vec![Vec::new(); count]);
        for &own in all {
            leaving[own.from].push(own);
            entering[own.to].push(own);
        }
        let (is_moved_into, can_refuse) = (vec![false; count], vec![false; count]);
        Ok(Self {
            leaving,
            entering,
            rates,
            durations,
            new_loads: Vec::new(),
            is_moved_into,
            can_refuse,
        })
    }
}
