//! Every method by name, with the networks that it supports.

use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::auto::{
    ChainsOrSampled, ConvolutionOrChains, ExactOrSampled, GibbsOrAnnealing, direct_or_splitting,
};
use crate::calls::published::{Combined, Cycles, Issc, Rates, Regenerative};
use crate::calls::splitting;
use crate::exact::{Exact, ReducedLoad};
use crate::model::{Features, Parameters};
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
    /// It follows the calls, on networks that have no features but these.
    Calls(Features, Prepare<Network>),
}

// The features that methods support. Each value is written in full, so that no method takes a new
// feature until someone has said that it may.

const ANY_NETWORK: Features = Features {
    has_alternates: true,
    has_reserves: true,
    assigns_channels: true,
    has_random_choices: true,
    has_user_rule: true,
    has_interference: true,
    has_sources_or_bursts: true,
    has_moves: true,
};
const PRODUCT_FORM: Features = Features {
    has_alternates: false,
    has_reserves: false,
    assigns_channels: false,
    has_random_choices: false,
    has_user_rule: false,
    has_interference: false,
    has_sources_or_bursts: true,
    has_moves: false,
};
const POISSON_PRODUCT_FORM: Features = Features {
    has_alternates: false,
    has_reserves: false,
    assigns_channels: false,
    has_random_choices: false,
    has_user_rule: false,
    has_interference: false,
    has_sources_or_bursts: false,
    has_moves: false,
};
/// The published methods that follow calls take blocking to be a lack of room on one path.
const PUBLISHED: Features = Features {
    has_alternates: false,
    has_reserves: true,
    assigns_channels: true,
    has_random_choices: true,
    has_user_rule: false,
    has_interference: false,
    has_sources_or_bursts: false,
    has_moves: false,
};
const LINK_BY_LINK: Features = Features {
    has_alternates: false,
    has_reserves: true,
    assigns_channels: false,
    has_random_choices: false,
    has_user_rule: false,
    has_interference: false,
    has_sources_or_bursts: false,
    has_moves: false,
};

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
        "auto" if network.policy().parameters().needs_history() => {
            Calls(ANY_NETWORK, |setup, _| {
                Ok(job(calls::direct::Direct::new(setup, Default::default())?))
            })
        }
        "auto" if !network.policy().parameters().has_known_chain() => {
            Calls(ANY_NETWORK, |setup, _| Ok(job(direct_or_splitting::new(setup, false)?)))
        }
        "auto" => Calls(ANY_NETWORK, made_by!(ChainsOrSampled::estimator)),

        "exact" if network.has_product_form() => Stationary(made_by!(Exact::new)),
        "exact" => Calls(ANY_NETWORK, made_by!(calls::chain::Chains::new)),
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

        "direct" => Calls(ANY_NETWORK, made_by!(calls::direct::Direct::new)),
        // Plain runs must first show that the network is not bistable.
        "splitting" if network.has_alternates() || network.has_moves() => {
            Calls(ANY_NETWORK, |setup, _| Ok(job(direct_or_splitting::new(setup, true)?)))
        }
        "splitting" => Calls(ANY_NETWORK, |setup, _| Ok(job(splitting::estimator(setup)?))),
        "regenerative" => Calls(PUBLISHED, made_by!(Regenerative::new)),
        "combined" => Calls(POISSON_PRODUCT_FORM, made_by!(Combined::new)),
        "a-cycles" => Calls(PUBLISHED, made_by!(Issc::estimator, Cycles::OfCluster(Rates::True))),
        "static-issc" => {
            Calls(PUBLISHED, made_by!(Issc::estimator, Cycles::OfCluster(Rates::Static)))
        }
        "dynamic-issc" => {
            Calls(PUBLISHED, made_by!(Issc::estimator, Cycles::OfCluster(Rates::Dynamic)))
        }
        "link-issc" => Calls(LINK_BY_LINK, made_by!(Issc::estimator, Cycles::OfLink)),
        _ => return Err(Error::Input(format!("there is no method '{name}'").into())),
    })
}

/// Why a method that has these `supported` features cannot solve a network with these `features`.
/// The reason follows the method's name.
fn refusal(supported: Features, features: Features) -> Option<&'static str> {
    if features.has_moves && !supported.has_moves {
        return Some("assumes that every request is a new call, so it takes no moves");
    }
    if features.has_interference && !supported.has_interference {
        return Some(
            "takes calls to be refused only for want of room, but here they also disturb each other",
        );
    }
    if supported.has_product_form() && !features.has_product_form() {
        return Some(
            "relies on the product form, which holds only under complete sharing with one path a \
             class",
        );
    }
    let Features {
        has_alternates,
        has_reserves,
        assigns_channels,
        has_random_choices,
        has_user_rule,
        // See above.
        has_interference: _,
        has_sources_or_bursts,
        has_moves: _,
    } = features;
    Some(if assigns_channels && !supported.assigns_channels {
        "fills one link at a time, but calls that keep their channels are blocked with no link full"
    } else if has_alternates && !supported.has_alternates {
        "takes one path for each class"
    } else if has_user_rule && !supported.has_user_rule {
        "cannot take a rule of your own"
    } else if has_sources_or_bursts && !supported.has_sources_or_bursts {
        "assumes Poisson arrivals, so it takes no sources or peakedness"
    } else if has_reserves && !supported.has_reserves {
        "takes no reserves"
    } else if has_random_choices && !supported.has_random_choices {
        "takes no policy that chooses at random"
    } else {
        return None;
    })
}

/// Why the named method cannot give a user's rule these `parameters`.
fn parameter_refusal(name: &str, parameters: Parameters) -> Option<&'static str> {
    let Parameters { holding_time, memory, random, places: _, free: _ } = parameters;
    Some(match name {
        "auto" | "direct" => return None,
        _ if holding_time => "`holding_time`, as it never knows when a call will end",
        _ if memory > 0 => "`memory`, as it does not follow the requests of one run in order",
        "exact" if random => "`random`, as it would need the chance of each answer",
        _ => return None,
    })
}

/// Prepares the named method. `options` is a JSON object with the fields of its `Options`. With
/// `rivals`, which differ from the setup's network only in policy, the method is a race.
pub fn prepare(
    name: &str,
    options: &str,
    setup: Setup,
    rivals: &[Arc<Network>],
) -> Result<Box<dyn Job>> {
    match (name, rivals) {
        (_, []) => {}
        ("direct", _) => return Ok(job(calls::Race::new(setup, rivals, &parse(options)?)?)),
        _ => {
            return Err(Error::Method(
                format!("'{name}' cannot race policies. Use 'direct'").into(),
            ));
        }
    }
    let method = method(name, setup.network)?;
    if let Some(reason) = parameter_refusal(name, setup.network.policy().parameters()) {
        let message = format!("'{name}' cannot give a rule {reason}. Use 'auto' or 'direct'");
        return Err(Error::Method(message.into()));
    }
    let supported = match method {
        Method::Stationary(_) => PRODUCT_FORM,
        Method::Poisson(_) => POISSON_PRODUCT_FORM,
        Method::Calls(supported, _) => supported,
    };
    if let Some(reason) = refusal(supported, setup.network.features()) {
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
    let mut run = Run::new(network, |setup| prepare(name, options, setup, &[]), goal, seed, &stop)?;
    run.complete(&stop)?;
    Ok(run.outcome())
}

fn parse<T: DeserializeOwned>(options: &str) -> Result<T> {
    let bad = |error: &dyn std::fmt::Display| Error::Input(format!("bad option {error}").into());
    let value: serde_json::Value = serde_json::from_str(options).map_err(|error| bad(&error))?;
    serde_path_to_error::deserialize(value).map_err(|error| bad(&error))
}
