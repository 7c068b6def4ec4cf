//! Every method by name.

use serde::de::DeserializeOwned;

use crate::auto::Auto;
use crate::calls::{Kind, Rates};
use crate::exact::{Exact, ReducedLoad};
use crate::run::{Job, Setup, job};
use crate::stationary::{walks, weighted};
use crate::{Error, Result, calls, stationary};

/// Prepares the named method. `options` is a JSON object with the fields of its `Options`.
pub fn prepare(name: &str, options: &str, setup: Setup) -> Result<Box<dyn Job>> {
    if name == "auto" && !setup.network.has_product_form() {
        return Ok(job(calls::Automatic::new(setup)?));
    }
    if name == "auto" {
        return Ok(job(Auto::new(setup, parse(options)?, stationary::Hybrid::new)?));
    }
    if let Some(job) = follow_calls(name, options, setup)? {
        return Ok(job);
    }
    if !setup.network.has_product_form() {
        return Err(Error::Method(format!(
            "'{name}' relies on the product form, which holds only under complete sharing. \
             Use 'auto', 'direct' or 'splitting', which follow the calls"
        )));
    }
    use_product_form(name, options, setup)
}

fn use_product_form(name: &str, options: &str, setup: Setup) -> Result<Box<dyn Job>> {
    Ok(match name {
        // Deterministic.
        "exact" => job(Exact::new(setup, parse(options)?)?),
        "reduced-load" => job(ReducedLoad::new(setup, parse(options)?)?),

        // Independent draws.
        "monte-carlo" => job(weighted::monte_carlo::new(setup, parse(options)?)?),
        "ross" => job(weighted::ross::new(setup, parse(options)?)?),
        "single-twist" => job(weighted::single_twist::new(setup, parse(options)?)?),
        "composite-twist" => job(weighted::composite_twist::new(setup, parse(options)?)?),
        "gaussian" => job(weighted::gaussian::new(setup, parse(options)?)?),
        "inverse-convolution" => job(stationary::InverseConvolution::new(setup, parse(options)?)?),

        // Markov chains.
        "annealed" => job(stationary::Annealed::new(setup)?),
        "gibbs" => job(stationary::Gibbs::new(setup, parse(options)?)?),
        "uniform-gibbs" => job(walks::uniform_gibbs::new(setup, parse(options)?)?),
        "metropolis" => job(walks::metropolis::new(setup, parse(options)?)?),
        _ => return Err(Error::Input(format!("there is no method '{name}'"))),
    })
}

fn follow_calls(name: &str, options: &str, setup: Setup) -> Result<Option<Box<dyn Job>>> {
    let rare = |kind| calls::Rare::new(setup, kind, parse(options)?).map(job);
    Ok(Some(match name {
        "direct" => job(calls::Direct::new(setup, parse(options)?)?),
        "regenerative" => job(calls::Regenerative::new(setup, parse(options)?)?),
        "combined" if setup.network.has_product_form() => {
            job(calls::Combined::new(setup, parse(options)?)?)
        }
        "a-cycles" => rare(Kind::Cluster(Rates::True))?,
        "static-issc" => rare(Kind::Cluster(Rates::Static))?,
        "dynamic-issc" => rare(Kind::Cluster(Rates::Dynamic))?,
        "link-issc" => rare(Kind::Link)?,
        "splitting" => rare(Kind::Splitting)?,
        _ => return Ok(None),
    }))
}

fn parse<T: DeserializeOwned>(options: &str) -> Result<T> {
    let bad = |error: &dyn std::fmt::Display| Error::Input(format!("bad option {error}"));
    let value: serde_json::Value = serde_json::from_str(options).map_err(|error| bad(&error))?;
    serde_path_to_error::deserialize(value).map_err(|error| bad(&error))
}
