//! Overall blocking: the classes' blocking, summed with their shares of the calls or the bandwidth.

use super::Findings;

use crate::Network;
use crate::logs::{ln_add, ln_sum};
use crate::stats::{Estimate, Overall, Tolerance, Weighting, Z95};

/// Doubted classes may add their bounds to the error of a reliable sum while those are under its
/// half-width, or under this share of it: the half-width of the usual tolerance.
const DOUBTED_SHARE: f64 = 0.05;

/// The classes that have a share, with its log.
fn terms<'a>(
    shares: &'a [f64],
    blocking: &'a [Estimate],
) -> impl Iterator<Item = (f64, &'a Estimate)> + Clone {
    shares.iter().zip(blocking).filter(|(share, _)| **share > 0.0).map(|(s, class)| (s.ln(), class))
}

/// One overall figure, from findings whose every class is settled.
pub fn overall(shares: &Overall<Vec<f64>>, by: Weighting, findings: &Findings) -> Estimate {
    let terms = terms(&shares[by], &findings.blocking);
    // `max` takes a class with no estimate as 0.
    let sum = |part: &dyn Fn(&Estimate) -> f64| {
        ln_sum(terms.clone().map(|(ln_share, class)| ln_share + part(class).max(f64::NEG_INFINITY)))
    };
    let ln_value = sum(&|class| class.ln_value).min(0.0);
    if terms.clone().all(|(_, class)| class.is_exact) {
        return Estimate::exact(ln_value);
    }
    let is_whole = terms.clone().all(|(_, class)| !class.ln_value.is_nan());
    let doubted = terms.clone().filter(|(_, class)| class.doubt.is_some());
    let own = findings.overall.map(|both| both[by]).filter(|own| !own.ln_value.is_nan());
    if let Some(own) = own.filter(|own| own.doubt.is_none()) {
        return Estimate { ln_value, ..own };
    }

    // Where the error of the sum was not measured the classes' errors are added, an upper bound.
    let is_alike = shares[by].iter().zip(&shares.calls).all(|(a, b)| (a - b).abs() <= 1e-9 * b);
    let measured = own.map(|own| own.ln_stderr).or(findings.ln_overall_stderr.filter(|_| is_alike));
    let measured = measured.filter(|ln| ln.is_finite()).unwrap_or(f64::INFINITY);
    let ln_trusted = measured.min(sum(&|c| c.doubt.map_or(c.ln_stderr, |_| f64::NEG_INFINITY)));
    let ln_doubted = ln_sum(doubted.clone().map(|(ln_share, class)| ln_share + reach(class)));
    let ln_stderr = ln_add(ln_trusted, ln_doubted - Z95.ln());
    let ln_bound = ln_add(ln_value, ln_stderr + Z95.ln()).min(0.0);
    let trusted = Estimate { ln_value, ln_stderr, ln_bound, doubt: None, is_exact: false };
    if ln_doubted <= (ln_trusted + Z95.ln()).max(ln_value + DOUBTED_SHARE.ln()) {
        return trusted;
    }
    if let Some(own) = own {
        let ln_exact = sum(&|class| if class.is_exact { class.ln_value } else { f64::NAN });
        return Estimate {
            ln_value,
            ln_bound: ln_bound.min(ln_add(own.ln_bound, ln_exact)),
            ..own
        };
    }
    let weightiest = doubted.max_by(|a, b| (a.0 + reach(a.1)).total_cmp(&(b.0 + reach(b.1))));
    let doubt = weightiest.and_then(|(_, class)| class.doubt);
    let has_errors = terms.clone().all(|(_, class)| !class.ln_stderr.is_nan());
    let ln_stderr = if has_errors { measured.min(sum(&|class| class.ln_stderr)) } else { f64::NAN };
    Estimate { ln_value: if is_whole { ln_value } else { f64::NAN }, ln_stderr, doubt, ..trusted }
}

/// The overall figures where calls move, with the dropping in the place of the refused moves.
/// `certain` has each class's blocking if the network alone decides it.
pub fn with_moves(
    network: &Network,
    shares: &Overall<Vec<f64>>,
    certain: &[Option<f64>],
    findings: &Findings,
) -> Overall<Estimate> {
    let own = |by: Weighting| findings.overall.map_or(Estimate::UNKNOWN, |all| all[by]);
    let of_new_calls = |by: Weighting| {
        let classes = || shares[by].iter().zip(certain).filter(|(share, _)| **share > 0.0);
        let ln_shut = classes().map(|(share, own)| share * own.unwrap_or(0.0)).sum::<f64>().ln();
        if classes().all(|(_, own)| own.is_some()) {
            return Estimate::exact(ln_shut.min(0.0));
        }
        let own = own(by);
        let ln_value =
            if own.ln_value.is_nan() { f64::NAN } else { ln_add(own.ln_value, ln_shut).min(0.0) };
        let ln_bound = ln_add(own.ln_bound, ln_shut).min(0.0);
        match own.doubt {
            // What is in doubt is too small to matter beside the calls that never fit.
            Some(_) if reach(&own) <= ln_shut + DOUBTED_SHARE.ln() => Estimate {
                ln_value,
                ln_bound,
                ln_stderr: reach(&own) - Z95.ln(),
                doubt: None,
                ..own
            },
            _ => Estimate { ln_value, ln_bound, ..own },
        }
    };
    let (calls, bandwidth) = (of_new_calls(Weighting::Calls), of_new_calls(Weighting::Bandwidth));
    let moves = match network.can_drop() {
        true => dropping(own(Weighting::Moves), &calls),
        false => Estimate::exact(f64::NEG_INFINITY),
    };
    let bounded = |sum: Estimate| match sum.ln_value == f64::NEG_INFINITY && !sum.is_exact {
        true => Estimate { ln_stderr: sum.ln_stderr.min(sum.ln_bound - Z95.ln()), ..sum },
        false => sum,
    };
    Overall { calls, bandwidth, moves }.map(bounded)
}

/// The `dropped` calls' share of all new calls, over the share that is not `blocked`. The two rise
/// together, so their relative errors are added.
fn dropping(dropped: Estimate, blocked: &Estimate) -> Estimate {
    let ln_admitted = (-blocked.ln_value.exp_m1()).ln();
    let ln_error = if blocked.doubt.is_some() { reach(blocked) } else { blocked.ln_stderr };
    let relative = (ln_error - ln_admitted).exp();
    let ln_value = dropped.ln_value - ln_admitted;
    let ln_least_admitted = ln_admitted + (1.0 - Z95 * relative).max(0.0).ln();
    let sum = Estimate {
        ln_value: if ln_value > 0.0 { 0.0 } else { ln_value },
        ln_stderr: ln_add(dropped.ln_stderr, dropped.ln_value + relative.ln()) - ln_admitted,
        ln_bound: (dropped.ln_bound - ln_least_admitted).min(0.0),
        ..dropped
    };
    sum.doubted(blocked.doubt.filter(|_| relative.is_nan() || relative > DOUBTED_SHARE))
}

/// The log of how far a doubted class may be from its estimate.
fn reach(class: &Estimate) -> f64 {
    class.ln_bound.max(class.ln_value)
}

/// Per class, the factor by which its variance should fall for the `sum` to meet its tolerance;
/// infinite for a doubted class whose bound is too large to leave.
pub fn shortfalls(
    shares: &[f64],
    blocking: &[Estimate],
    sum: &Estimate,
    tolerance: Tolerance,
) -> Vec<f64> {
    let (ln_allowed, excess) = (tolerance.ln_allowed(sum), tolerance.excess(sum));
    let doubted = blocking.iter().filter(|class| class.doubt.is_some()).count() as f64;
    // Half of the error may come from doubted classes, and the rest is shared by size.
    let ln_allowed_doubt = ln_allowed.min(sum.ln_value + DOUBTED_SHARE.ln()) - (2.0 * doubted).ln();
    let shortfall = |(&share, class): (&f64, &Estimate)| match class.doubt {
        _ if share == 0.0 || class.is_exact => 0.0,
        Some(_) if share.ln() + reach(class) <= ln_allowed_doubt => 0.0,
        Some(_) => f64::INFINITY,
        None => {
            let size = (share.ln() + class.ln_value - sum.ln_value).exp();
            let due = 0.4 * size + 0.1 / blocking.len() as f64;
            let alone = ((share.ln() + class.ln_stderr - ln_allowed).exp() / due).powi(2);
            alone.min(excess)
        }
    };
    shares.iter().zip(blocking).map(shortfall).collect()
}
