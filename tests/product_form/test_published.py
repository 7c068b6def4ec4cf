"""The published estimators of the product form, against exact values."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import lossnet as ln
from lossnet import methods
from oracles import references

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")

AIMED = ["single-twist", "composite-twist", "gaussian"]
NAMES = ["monte-carlo", "ross", *AIMED, "uniform-gibbs", "metropolis"]
VARIANTS = [
    methods.MonteCarlo(filtered=True),
    methods.Ross(loads=[38, 24]),
    methods.UniformGibbs(filtered=False, thinning=2),
    methods.Metropolis(neighbourhood="adjacent"),
    methods.Metropolis(neighbourhood="column", filtered=True),
    methods.Metropolis(thinning=3, batch=100),
]
# A normal passes this with probability 6e-7, and these tests make about 2,000 comparisons.
LIMIT = 5


def solve(network, method, **options):
    return ln.solve(network, method, **{"rng": 1, "workers": 1, **options})


def assert_honest(result, exact):
    sampled = result.reliable & (result.log_stderr > -np.inf)
    certain = result.reliable & ~sampled
    ratios = np.exp(exact.log_blocking[sampled] - result.log_blocking[sampled])
    errors = np.exp(result.log_stderr[sampled] - result.log_blocking[sampled])
    assert (np.abs(ratios - 1) <= LIMIT * errors).all(), (result, exact)
    np.testing.assert_allclose(result.blocking[certain], exact.blocking[certain])


@pytest.mark.parametrize("method", NAMES + VARIANTS, ids=str)
def test_estimates_and_blame_match_the_exact_ones(method):
    network = references.network("two-class-1")
    result, exact = solve(network, method, samples=10**6), solve(network, "exact")
    assert result.reliable.all()
    assert_honest(result, exact)
    assert abs(result.overall.blocking - exact.overall.blocking) < LIMIT * result.overall.stderr
    if result.blame is not None:
        np.testing.assert_allclose(result.blame.toarray(), exact.blame.toarray(), atol=0.08)


@pytest.mark.parametrize("method", [name for name in NAMES if name != "uniform-gibbs"])
def test_a_million_samples_are_reliable_on_the_heavy_star(method):
    result = solve(references.network("star-heavy"), method, samples=10**6)
    assert result.reliable.all()
    assert (abs(result.blocking - references.blocking("star-heavy")) < LIMIT * result.stderr).all()


@pytest.mark.parametrize("method", NAMES)
def test_reported_errors_match_the_spread_over_200_seeds(method):
    network = references.network("two-class-1")
    runs = [solve(network, method, samples=100_000, rng=seed) for seed in range(200)]
    values = np.array([[*run.blocking, run.overall.blocking] for run in runs])
    errors = np.array([[*run.stderr, run.overall.stderr] for run in runs])
    ratios = values.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))
    low, high = np.sqrt(stats.chi2.ppf([1e-5, 1 - 1e-5], 199) / 199)
    assert (ratios < high).all()
    # Under uniform-gibbs the overall error is only a bound.
    assert (ratios[: 2 if method == "uniform-gibbs" else 3] > low).all()
    bias = values.mean(axis=0)[:2] - references.blocking("two-class-1")
    assert (abs(bias) < LIMIT * values.std(axis=0)[:2] / np.sqrt(200)).all()


@pytest.mark.parametrize("method", ["composite-twist", "gaussian"])
@pytest.mark.parametrize("name", ["seven-cells-50-5", "seven-cells-4-1e-06", "chain-wide"])
def test_rare_blocking_on_several_links_is_reached(method, name):
    result = solve(references.network(name), method, rtol=0.1)
    assert result.converged
    assert (abs(result.blocking - references.blocking(name)) < LIMIT * result.stderr).all()


def test_a_single_twist_owns_up_to_the_link_that_it_misses():
    # Two links block class 0 equally, and draws round one never fill the other.
    network = ln.Network([60, 60], [1, 15, 15], [[1, 1, 0], [1, 0, 1]])
    result, exact = solve(network, "single-twist", samples=300_000), solve(network, "exact")
    assert result.blocking[0] < 0.6 * exact.blocking[0]
    assert result.reliable.tolist() == [False, True, True]
    assert result.diagnostics["tail_share"][0] > 0.4
    assert "hardly reach" in result.warnings[0]
    assert not solve(network, methods.Ross(loads=[3.75, 56, 15]), samples=300_000).reliable[0]


AWKWARD = {
    "overload": ln.Network([30, 40], [60, 20, 25], [[1, 2, 0], [1, 0, 3]]),
    "1e-40": ln.Network([100, 90], [12, 3], [[1, 1], [1, 0]]),
    "1e-400": ln.Network([400], [5, 10], [[1, 1]]),
    "large": ln.Network([100_000], [60_000, 13_000], [[1, 3]]),
    "no load, too wide": ln.Network([10, 5], [4, 0, 3, 1], [[1, 2, 0, 1], [0, 1, 6, 1]]),
    "no traffic": ln.Network([3], [0, 2], [[1, 4]]),
    "wide and narrow": ln.Network([100], [5, 0.01], [[1, 50]]),
    "never full": ln.Network([101], [20, 20, 0], [[2, 4, 1]]),
    "huge load": ln.Network([10, 100], [1e12, 1e-9], [[1, 1], [3, 60]]),
    "shielded": ln.Network([10, 10, 19], [30, 30, 0.1], [[1, 0, 0], [0, 1, 0], [1, 1, 2]]),
}


@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_networks_are_covered_or_doubted(method, name):
    result = solve(AWKWARD[name], method, samples=50_000)
    assert_honest(result, solve(AWKWARD[name], "exact"))
    if method == "composite-twist" and name in ("overload", "1e-40", "1e-400"):
        assert result.reliable.all()


@pytest.mark.parametrize("method", NAMES)
def test_random_networks_are_covered_or_doubted(method):
    rng, reliable = np.random.default_rng(5), []
    for _ in range(25):
        bandwidths = rng.choice([0, 0, 1, 1, 2, 7], size=(3, 4))
        bandwidths[rng.integers(3, size=4), range(4)] += 1
        network = ln.Network(rng.integers(5, 40, 3), 10 ** rng.uniform(-1.5, 1.2, 4), bandwidths)
        result = solve(network, method, samples=100_000)
        assert_honest(result, solve(network, "exact"))
        reliable.extend(result.reliable)
    # Doubting everything would pass the check above.
    assert np.mean(reliable) > 1 / 3


@pytest.mark.parametrize("method", NAMES)
def test_threads_and_executors_leave_the_bits_alone(method):
    network = references.network("star-heavy")
    alone = solve(network, method, samples=100_000)
    with ThreadPoolExecutor(2) as executor:
        for options in {"workers": 3}, {"executor": executor}:
            other = solve(network, method, samples=100_000, **options)
            np.testing.assert_array_equal(other.log_blocking, alone.log_blocking)
            np.testing.assert_array_equal(other.log_stderr, alone.log_stderr)


@pytest.mark.parametrize("method", AIMED)
def test_asking_for_one_class_saves_draws(method):
    network = references.network("star-heavy")
    some, every = solve(network, method, classes=[6]), solve(network, method)
    assert some.converged
    assert np.isnan(some.blocking).sum() == 11
    assert some.samples < every.samples / 3


def test_plain_diagnostics_are_counts_of_states():
    result = solve(references.network("seven-cells-50-18"), "monte-carlo", samples=10**6)
    figures = result.diagnostics
    rate = 1 / 19.60
    assert abs(figures["acceptance_rate"] - rate) < LIMIT * np.sqrt(rate / result.samples)
    np.testing.assert_allclose(figures["hit_rate"], result.blocking * figures["acceptance_rate"])
    hits = figures["hit_rate"] * figures["draws"]
    np.testing.assert_allclose(figures["effective_sample_size"], hits, rtol=0.4)


@pytest.mark.parametrize("method", ["monte-carlo", "ross", *AIMED])
def test_draws_that_are_never_allowed_say_so(method):
    result = solve(ln.models.cellular(169, channels=50, load=60), method, samples=5000)
    assert not result.reliable.any()
    assert "allowed states" in result.warnings[0]


def test_a_method_for_few_classes_refuses_thousands():
    network = ln.models.cellular(5000, channels=20, load=2)
    with pytest.raises(ln.MethodError, match="few classes"):
        solve(network, "composite-twist")
    assert solve(network, "composite-twist", classes=[0], rtol=0.3).converged


def test_short_batches_and_short_warm_ups_are_not_reliable():
    network = references.network("two-class-1")
    for options in {"batch": 4}, {"warm_up": 1}:
        method = methods.Metropolis(neighbourhood="adjacent", **options)
        assert not solve(network, method, samples=200_000).reliable.any()


@pytest.mark.parametrize("method", ["monte-carlo", "metropolis"])
def test_a_class_that_was_always_seen_blocked_keeps_a_wide_enough_error(method):
    network = ln.Network([30], [164.6, 0.03], [[1, 5]])
    exact = solve(network, "exact")
    results = [solve(network, method, samples=60_000, rng=seed) for seed in range(40)]
    for result in results:
        assert_honest(result, exact)
    # The wide class is the one at stake. Few of its samples are unblocked, so it is often in doubt.
    assert any(result.reliable[1] for result in results)


def test_the_uniform_filter_counts_every_state_of_a_column():
    # Dividing by the room, as printed, is infinite on this network.
    network = ln.Network([2], [1, 1], [[1, 1]])
    result = solve(network, "uniform-gibbs", samples=10**6)
    assert (abs(result.blocking - 0.4) < LIMIT * result.stderr).all()
    assert (result.stderr < 1e-3).all()


def test_the_fit_is_the_papers():
    assert methods.Gaussian.fit(5, 10) == pytest.approx((2.66, 2.20, 10.51), abs=0.005)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (methods.Ross(loads=[1]), "1 entries for 2 classes"),
        (methods.Ross(loads=[1, 0]), "twisted load of class"),
        (methods.Ross(loads=[-1, 1]), "twisted load of class"),
        (methods.Metropolis(neighbourhood="far"), "neighbourhood"),
        (methods.Metropolis(thinning=0), "thinning"),
        (methods.UniformGibbs(batch=10**9, thinning=10**9), "one batch"),
        (methods.MonteCarlo(filtered="yes"), "filtered"),
    ],
)
def test_bad_options_are_named(method, message):
    with pytest.raises(ln.InputError, match=message):
        solve(references.network("two-class-1"), method)
