//! A network whose stationary law is a truncated product of its classes' count laws.
//!
//! See Kelly, "Loss Networks". That takes one path a class, no reserves and no channel
//! assignment. Exact sums and stationary samplers see only this view, so they cannot be handed
//! a network for which their answers would be wrong.

use std::ops::Range;
use std::sync::Arc;

use super::sources::{CountLaw, Traffic};
use super::{Hop, Network, User};
use crate::stats::Overall;
use crate::{Error, Result};

#[derive(Debug, Clone)]
pub struct ProductForm(Arc<Network>);

/// Passes on those methods of [`Network`] whose meaning does not depend on paths or policy.
macro_rules! forward {
    ($($name:ident($($argument:ident)?) -> $output:ty;)*) => {$(
        #[doc = concat!("See [`Network::", stringify!($name), "`].")]
        #[inline]
        pub fn $name(&self $(, $argument: usize)?) -> $output {
            self.0.$name($($argument)?)
        }
    )*};
}

impl ProductForm {
    /// `purpose` is what needs the view, and starts the message if the network has none.
    pub fn of(network: &Arc<Network>, purpose: &str) -> Result<Self> {
        if network.has_product_form() {
            return Ok(Self(network.clone()));
        }
        Err(Error::Method(
            format!(
                "{purpose} relies on the product form, which holds only under complete sharing \
                 and with no moves"
            )
            .into(),
        ))
    }

    /// See [`Network::new`].
    pub fn new<R: IntoIterator<Item = Hop>>(
        capacities: Vec<u32>,
        loads: Vec<f64>,
        routes: impl IntoIterator<Item = R>,
    ) -> Result<Self> {
        Ok(Self(Arc::new(Network::new(capacities, loads, routes.into_iter().map(|r| [r]))?)))
    }

    pub fn with_holding_times(self, holding_times: Vec<f64>) -> Result<Self> {
        Ok(Self(Arc::new(Arc::unwrap_or_clone(self.0).with_holding_times(holding_times)?)))
    }

    pub fn with_bit_rates(self, bit_rates: Vec<f64>) -> Result<Self> {
        Ok(Self(Arc::new(Arc::unwrap_or_clone(self.0).with_bit_rates(bit_rates)?)))
    }

    /// With the sources of these classes of another network, whose loads they must have too.
    #[must_use]
    pub fn with_sources_of(self, other: &Self, classes: &[usize]) -> Self {
        Self(Arc::new(Arc::unwrap_or_clone(self.0).with_sources_of(&other.0, classes)))
    }

    /// The network behind this view.
    pub fn whole(&self) -> &Network {
        &self.0
    }

    /// See [`Network::ln_overall_error_factors`].
    pub fn ln_overall_error_factor(&self, blocking: impl Fn(usize) -> f64) -> f64 {
        if self.is_poisson() { 0.0 } else { self.0.ln_overall_error_factors(blocking).calls }
    }

    /// The hops of the class's only path, by ascending link.
    #[inline]
    pub fn route(&self, class: usize) -> &[Hop] {
        self.0.path(class)
    }

    /// See [`Network::hop_range`].
    #[inline]
    pub fn hop_range(&self, class: usize) -> Range<usize> {
        self.0.path_hops(class)
    }

    forward! {
        links() -> usize;
        classes() -> usize;
        capacities() -> &[u32];
        loads() -> &[f64];
        holding_times() -> &[f64];
        arrival_rate(class) -> f64;
        arrival_shares() -> Vec<f64>;
        hops() -> &[Hop];
        users(link) -> &[User];
        most_calls(class) -> u32;
        is_carried(class) -> bool;
        occupancy_bounds() -> Vec<u32>;
        offered(link) -> Vec<(u32, CountLaw)>;
        is_poisson() -> bool;
        peakedness(class) -> f64;
        law(class) -> CountLaw;
        ln_most_factor(class) -> f64;
        bit_rates() -> &[f64];
        overall_shares() -> Overall<Vec<f64>>;
        traffic(link) -> Vec<Traffic>;
    }
}
