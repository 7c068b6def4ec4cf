//! From each class's refusals by cause to the figures of a result.

use super::prepared::Engine;
use crate::calls::policy::{ByCause, Cause};
use crate::run::{Figure, Figures};

impl Engine {
    /// Adds each cause's share of each class's blocking. `refusals` gives a class's lost calls by
    /// cause, on any scale. A class that has none gets NaN.
    pub fn add_causes(&self, figures: &mut Figures, refusals: impl Fn(usize) -> ByCause<f64>) {
        // In a race, only the paths' network has the policy.
        let network = &self.paths.network;
        if !network.features().has_several_causes() {
            return;
        }
        let mut empty = None;
        let mut shares = Cause::ALL.map(|_| Vec::with_capacity(network.classes()));
        for class in 0..network.classes() {
            // A class that is never admitted is never simulated either.
            let own = if network.most_calls(class) == 0 {
                let room = empty.get_or_insert_with(|| self.paths.empty());
                let only = self.paths.cause(room, class);
                Cause::ALL.map(|cause| f64::from(cause == only))
            } else {
                refusals(class)
            };
            let total: f64 = own.iter().sum();
            shares.iter_mut().zip(own).for_each(|(shares, lost)| shares.push(lost / total));
        }
        Figure::CAUSES.into_iter().zip(shares).for_each(|(figure, own)| figures.set(figure, own));
    }
}
