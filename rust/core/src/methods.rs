//! Every method by name, with the networks that it supports.

use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::auto::{ConvolutionOrChains, ExactOrSampled, GibbsOrAnnealing, direct_or_splitting};
use crate::calls::published::{Combined, Rates, Regenerative};
use crate::calls::rare::{Kind, Rare};
use crate::exact::{Exact, ReducedLoad};
use crate::run::{Goal, Job, Outcome, Run, Setup, Stop, job};
use crate::stationary::published::{self, Stratified};
use crate::stationary::{convolution, gibbs};
use crate::{Error, Network, ProductForm, Result, calls};

/// Makes a method's estimator from its options in JSON.
type Prepare<N> = fn(Setup<N>, &str) -> Result<Box<dyn Job>>;

enum Method {
    /// It sums or samples the product form.
    Stationary(Prepare<ProductForm>),
    /// The same, for Poisson arrivals only.
    Poisson(Prepare<ProductForm>),
    /// It follows the calls, on networks that meet these needs.
    Calls(&'static [Needs], Prepare<Network>),
}

#[derive(Clone, Copy)]
enum Needs {
    ProductForm,
    NoAssignment,
    OnePath,
    /// It takes blocking to be a lack of room.
    NoUserRule,
    Poisson,
}

const PUBLISHED: &[Needs] = &[Needs::OnePath, Needs::NoUserRule, Needs::Poisson];

/// The [`Prepare`] of a constructor that takes the setup, any further arguments, and its options.
macro_rules! made_by {
    ($new:path $(, $argument:expr)*) => {
        |setup, options| Ok(job($new(setup, $($argument,)* parse(options)?)?))
    };
}

fn method(name: &str, network: &Network) -> Result<Method> {
    use Method::{Calls, Poisson, Stationary};
    Ok(match name {
        "auto" if network.has_product_form() => {
            Stationary(made_by!(ExactOrSampled::estimator, ConvolutionOrChains::estimator))
        }
        "auto" => Calls(&[], |setup, _| Ok(job(direct_or_splitting::new(setup, false)?))),

        "exact" => Stationary(made_by!(Exact::new)),
        "reduced-load" => Poisson(made_by!(ReducedLoad::new)),

        "monte-carlo" => Poisson(made_by!(published::monte_carlo::new)),
        "ross" => Poisson(made_by!(published::ross::new)),
        "single-twist" => Poisson(made_by!(Stratified::<published::SingleTwist>::new)),
        "composite-twist" => Poisson(made_by!(Stratified::<published::CompositeTwist>::new)),
        "gaussian" => Poisson(made_by!(Stratified::<published::Gaussian>::new)),
        "inverse-convolution" => Stationary(made_by!(convolution::InverseConvolution::new)),

        "annealed" => Stationary(|setup, _| Ok(job(GibbsOrAnnealing::estimator(setup)?))),
        "gibbs" => Stationary(made_by!(gibbs::Gibbs::new)),
        "uniform-gibbs" => Poisson(made_by!(published::uniform_gibbs::new)),
        "metropolis" => Poisson(made_by!(published::metropolis::new)),

        "direct" => Calls(&[], made_by!(calls::direct::Direct::new)),
        // Plain runs must first show that the network is not bistable.
        "splitting" if network.has_alternates() => {
            Calls(&[], |setup, _| Ok(job(direct_or_splitting::new(setup, true)?)))
        }
        "splitting" => Calls(&[], made_by!(Rare::new, Kind::Splitting)),
        "regenerative" => Calls(PUBLISHED, made_by!(Regenerative::new)),
        "combined" => Calls(&[Needs::ProductForm, Needs::Poisson], made_by!(Combined::new)),
        "a-cycles" => Calls(PUBLISHED, made_by!(Rare::new, Kind::Cluster(Rates::True))),
        "static-issc" => Calls(PUBLISHED, made_by!(Rare::new, Kind::Cluster(Rates::Static))),
        "dynamic-issc" => Calls(PUBLISHED, made_by!(Rare::new, Kind::Cluster(Rates::Dynamic))),
        "link-issc" => Calls(
            &[Needs::NoAssignment, Needs::OnePath, Needs::Poisson],
            made_by!(Rare::new, Kind::Link),
        ),
        _ => return Err(Error::Input(format!("there is no method '{name}'").into())),
    })
}

impl Needs {
    /// Why a method with this need cannot solve the network, to follow the method's name.
    fn unmet(self, network: &Network) -> Option<&'static str> {
        match self {
            Self::ProductForm => (!network.has_product_form())
                .then_some("relies on the product form, which holds only under complete sharing with one path a class"),
            Self::NoAssignment => network.policy().assigns_channels().then_some(
                "fills one link at a time, but calls that keep their channels are blocked with no \
                 link full",
            ),
            Self::Poisson => (!network.is_poisson()).then_some("assumes Poisson arrivals, so it takes no sources or peakedness"),
            Self::OnePath => network.has_alternates().then_some("takes one path for each class"),
            Self::NoUserRule => network.policy().rule.is_some().then_some("cannot take a rule of your own"),
        }
    }
}

/// Prepares the named method. `options` is a JSON object with the fields of its `Options`.
pub fn prepare(name: &str, options: &str, setup: Setup) -> Result<Box<dyn Job>> {
    let method = method(name, setup.network)?;
    let needs = match method {
        Method::Stationary(_) => &[Needs::ProductForm][..],
        Method::Poisson(_) => &[Needs::ProductForm, Needs::Poisson],
        Method::Calls(needs, _) => needs,
    };
    if let Some(reason) = needs.iter().find_map(|need| need.unmet(setup.network)) {
        return Err(Error::Method(
            format!(
                "'{name}' {reason}. Use 'auto', 'direct' or 'splitting', which follow the calls"
            )
            .into(),
        ));
    }
    match method {
        Method::Stationary(prepare) | Method::Poisson(prepare) => {
            prepare(setup.on(&Arc::new(ProductForm::of(setup.network, name)?)), options)
        }
        Method::Calls(_, prepare) => prepare(setup, options),
    }
}

/// Runs the named method to the end on the current thread pool.
pub fn solve(
    network: &Network,
    name: &str,
    options: &str,
    goal: Goal,
    seed: u64,
) -> Result<Outcome> {
    let (network, stop) = (Arc::new(network.clone()), Stop::default());
    let mut run = Run::new(network, |setup| prepare(name, options, setup), goal, seed, &stop)?;
    run.complete(&stop)?;
    Ok(run.outcome())
}

fn parse<T: DeserializeOwned>(options: &str) -> Result<T> {
    let bad = |error: &dyn std::fmt::Display| Error::Input(format!("bad option {error}").into());
    let value: serde_json::Value = serde_json::from_str(options).map_err(|error| bad(&error))?;
    serde_path_to_error::deserialize(value).map_err(|error| bad(&error))
}
