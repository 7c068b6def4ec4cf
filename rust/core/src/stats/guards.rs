//! The constants that decide whether an estimate is reliable, each with its reason.

/// The two-sided 95% point of the normal distribution.
pub const Z95: f64 = 1.959_963_984_540_054;

/// Events that may be due though none was seen: `ln 40`, the Poisson mean at which a count of
/// zero has the 2.5% chance that a 95% interval leaves on each side.
pub const MOST_UNSEEN: f64 = 3.688_879_454_113_936;
/// The same as a standard error, in events. Every allowance for unseen events is this many times
/// the most that one event could add, so that the interval reaches [`MOST_UNSEEN`] of them.
pub const UNSEEN_EVENTS: f64 = MOST_UNSEEN / Z95;

/// The least reciprocal of a trusted relative variance. The interval then spans 31% either way;
/// much wider, a symmetric interval no longer describes a positive number.
pub const ENOUGH_SAMPLES: f64 = 40.0;
/// Degrees of freedom behind a trusted error bar. With `n` of them a standard error is itself
/// known to `1 / sqrt(2 n)`, here 14%.
pub const ENOUGH_OBSERVATIONS: f64 = 24.0;
/// A stratum with fewer batches cannot measure its own variance: these know it to 25%.
pub const ENOUGH_BATCHES: u64 = 32;
/// Samples must sum to this many times the largest that one can be. States not yet seen then hold
/// under 15% of the estimate, which is [`MOST_UNSEEN`] over this.
pub const ENOUGH_HITS: f64 = 25.0;
/// The largest trusted skewness of an estimate. A sum that rests on `n` like outliers has
/// `1 / sqrt(n)`, so this asks for eleven.
pub const MOST_SKEW: f64 = 0.3;

/// The factor by which a standard error is widened, so that normal quantiles keep their level.
///
/// Student's 97.5% point is `1 + 1.21 / n` times the normal one to first order, and 1.5 covers the
/// higher orders. Edgeworth's expansion of a studentised mean adds about `1.2 skewness^2` (Hall,
/// "The Bootstrap and Edgeworth Expansion"), doubled because samples understate their skewness.
pub fn widening(observations: f64, skewness_squared: f64) -> f64 {
    1.0 + 1.5 / (observations - 2.0).max(1.0) + 2.5 * skewness_squared
}

/// Chains have mixed once a window holds this many correlation times of every class. The variance
/// between chains is then a quarter of the whole, which is Gelman and Rubin's R of 1.15.
pub const TIMES_PER_WINDOW: f64 = 4.0;

/// The most updates that a call of a class may last, on average, at the loads that annealing ends
/// with. In balance calls enter as often as they leave, so states that hold such a call for a share
/// `p` of the time are entered once in `24 / p` updates. A stratum's first round, of 1,024
/// particles, then enters any that hold 10% over [`MOST_UNSEEN`] times in each pass.
pub const LONGEST_TURNOVER: f64 = 24.0;
/// A class whose load rises by less than this factor is exempt. Its calls then last at most that
/// much longer than in the Gibbs chains, whose mixing is tested.
pub const SLIGHT_RISE: f64 = 2.0;
/// Annealing may hold a link's other classes still while its own calls there shift by under this
/// many deviations. Two means of 32 particles differ by 0.25 by chance, so this is a test at three
/// standard errors, and a smaller shift adds under 0.6 to the variance of a particle's log weight.
pub const MOST_SHIFT: f64 = 0.75;
/// The share of a standard error that may be a bound on states which annealing did not reach. More
/// runs cannot lower that part, and past this it is over a quarter of the variance.
pub const UNREACHED_SHARE: f64 = 0.5;

/// The least relative variance of one of so many annealing `runs`, given that of their log weights.
///
/// A weight is a product of many factors, so near lognormal, with relative variance `e^v - 1`.
/// Samples understate that, but not `v`. Enough runs measure `v` to 25%, and the floor then lies
/// low enough to bind only if they have missed the tail. With fewer, `v` is taken as 1 more, and
/// the pilot's value counts as a run that is out by its whole size either way.
pub fn least_run_variance(runs: u64, ln_variance: f64) -> f64 {
    match runs >= ENOUGH_BATCHES {
        true => 0.5 * (0.8 * ln_variance).min(50.0).exp_m1(),
        false => 2.0 + (ln_variance + 1.0).min(50.0).exp_m1(),
    }
}

/// The least relative error of a value from single-precision tables: about one rounding.
pub const TABLE_ROUNDING: f64 = 1e-7;
/// The same for single-precision sums of up to 256 exponentials, whose roundings add as a root.
pub const SUM_ROUNDING: f64 = 2e-6;
/// The same for the exponential of a single-precision log weight, which may be about 100 in size.
pub const LOG_ROUNDING: f64 = 1e-5;

/// Under a twisted law, states count as sampled if a standard error's worth of them is due this
/// many draws: just over [`MOST_UNSEEN`].
pub const DRAWS_DUE: f64 = 4.0;
/// The blocking that may lie in other states, in standard errors or in any case as a share. It is
/// added to the error, and a bias of 0.75 then leaves the coverage at 95%.
pub const TOLERATED_TAIL: (f64, f64) = (0.75, 0.02);
/// The forecast of that blocking is scaled to match the estimate, but never by less than this: an
/// estimate far below its forecast may be the one at fault.
pub const LEAST_FORECAST_SCALE: f64 = 0.25;

/// Standard errors by which the halves of plain runs may differ before their warm-up counts as too
/// short. A settled network passes that once in 700 tests.
pub const DRIFT: f64 = 3.5;
/// Likelihood ratios must be worth so many equal samples. Heavy tails look tame until many have
/// been seen, so this is several times [`ENOUGH_SAMPLES`].
pub const ENOUGH_WEIGHTS: f64 = 300.0;
/// The most of their mean square that one may hold. With infinite variance the largest keeps a
/// good share however many are drawn, and otherwise its share goes to 0.
pub const LARGEST_WEIGHT: f64 = 0.2;
/// The weights of call-by-call methods underflow not far below this blocking.
pub const RAREST: f64 = 1e-250;
/// Standard errors within which an estimate of any law stays on one side 97.5% of the time:
/// `sqrt 39`, by Cantelli's inequality.
pub const CANTELLI: f64 = 6.244_997_998_398_398;
/// Standard errors by which runs from an empty and from a congested network must differ for it to
/// be called bistable. With 16 runs a side, one regime passes that once in a million tests.
pub const TWO_REGIMES: f64 = 6.0;
/// Events of retrials that count as one independent visit to a level. A visit lasts until a call
/// on the target's links leaves, which on a backbone is tens of events; this leaves a margin.
pub const EVENTS_PER_VISIT: f64 = 300.0;
