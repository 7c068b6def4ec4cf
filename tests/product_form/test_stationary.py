"""Gibbs sampling, inverse convolution and annealing, against exact values.

Estimates are held to 5 standard errors, which a correct one misses about once in a million.
"""

import numpy as np
import pytest
from scipy.special import gammaln, logsumexp

import lossnet as ln
from oracles import references

EASY = ["two-class-1", "two-class-2", "star-moderate", "star-heavy", "seven-cells-50-14"]
EXACTLY_KNOWN = [name for name, spec in references.data("product-form").items() if "loads" in spec]
SAMPLED = ln.methods.Auto(exact=False)
LOW_MEMORY = ln.methods.InverseConvolution(max_memory=0)


def assert_covers(result, log_truth, floor=1.0):
    """At least the share `floor` of the classes is reliable, and those are right. Compares in
    logs, so that it holds below the smallest float."""
    assert result.reliable.mean() >= floor
    certain = result.log_stderr == -np.inf
    assert result.log_blocking[certain] == pytest.approx(log_truth[certain], abs=1e-8)
    judged = result.reliable & ~certain
    log_estimate = result.log_blocking[judged]
    errors = np.expm1(log_truth[judged] - log_estimate)
    assert np.all(np.abs(errors) <= 5 * np.exp(result.log_stderr[judged] - log_estimate) + 1e-9)


def assert_solves(network, method, log_truth=None, **options):
    result = ln.solve(network, method, rng=2, **options)
    assert result.converged
    assert_covers(
        result, ln.solve(network, "exact").log_blocking if log_truth is None else log_truth
    )
    return result


@pytest.mark.parametrize("name", EASY)
@pytest.mark.parametrize(
    "method", ["gibbs", ln.methods.Gibbs(filtered=False), "inverse-convolution", LOW_MEMORY]
)
def test_published_networks(method, name):
    assert_solves(references.network(name), method, np.log(references.blocking(name)))


@pytest.mark.parametrize("name", EXACTLY_KNOWN)
@pytest.mark.parametrize("method", ["annealed", "auto"])
def test_every_reference_network_at_any_rarity(method, name):
    assert_solves(references.network(name), method, np.log(references.blocking(name)))


@pytest.mark.parametrize("method", ["gibbs", "inverse-convolution", LOW_MEMORY, "annealed"])
def test_no_bias_shows_at_a_tight_tolerance(method):
    name = "seven-cells-50-14" if method == "gibbs" else "star-light"
    assert_solves(references.network(name), method, np.log(references.blocking(name)), rtol=0.004)


def test_gibbs_says_that_it_cannot_see_rare_blocking():
    with pytest.warns(ln.LossnetWarning, match="too few samples.*annealed"):
        result = ln.solve(references.network("seven-cells-50-5"), "gibbs", rng=1)
    assert not result.reliable.any()
    assert np.all(result.confidence_interval().high > 0)


def test_inverse_convolution_says_that_a_busy_network_allows_no_draw():
    with pytest.warns(ln.LossnetWarning, match="allowed state.*annealed"):
        result = ln.solve(references.network("germany50-uniform"), "inverse-convolution", rng=1)
    # The few dozen allowed draws may just do for the classes of one busy link.
    assert result.reliable.mean() < 0.02


def test_chains_that_never_agree_are_not_trusted():
    # Four classes meet in a ring. Either opposite pair holds all links for good, and the light
    # class is blocked only by one of the pairs.
    ring = [[2, 2, 0, 0, 1], [0, 2, 2, 0, 0], [0, 0, 2, 2, 0], [2, 0, 0, 2, 0]]
    frozen = ln.Network([2] * 4, [1e9] * 4 + [1], ring)
    with pytest.warns(ln.LossnetWarning, match="never came to agree"):
        assert not ln.solve(frozen, "gibbs", rng=1).reliable[4]


def test_stored_laws_keep_to_their_memory():
    star = references.network("star-moderate")
    stored = [
        ln.solve(star, method, samples=3e6, rng=1).diagnostics["links_with_stored_tables"]
        for method in ("inverse-convolution", LOW_MEMORY)
    ]
    assert stored == [4, 0]


def test_the_normalising_constant_comes_with_its_error():
    network = ln.Network([20, 25, 30], [8, 6], [[2, 0], [0, 3], [2, 3]])
    first, second = np.ogrid[:11, :9]
    weights = first * np.log(8) - gammaln(first + 1) + second * np.log(6) - gammaln(second + 1)
    truth = logsumexp(weights[2 * first + 3 * second <= 30])
    figures = ln.solve(network, "inverse-convolution", rtol=0.01, rng=1).diagnostics
    error = figures["normalising_constant_relative_error"]
    assert 0 < error < 0.01
    assert figures["log_normalising_constant"] == pytest.approx(truth, abs=5 * error)


AWKWARD = {
    "no load": ([10], [8, 0], [[1, 1]]),
    "no load, wide": ([30], [3, 0], [[1, 7]]),
    "wider than its link": ([4, 9], [2, 1], [[1, 5], [1, 1]]),
    "unused link": ([6, 9], [2], [[1], [0]]),
    "no capacity": ([0, 5], [1, 1], [[1, 0], [1, 1]]),
    "duplicate links": ([12, 12, 12], [2, 0.5], [[1, 2]] * 3),
    "a huge link": ([100_000], [50_000, 24_500], [[1, 2]]),
    "one class, rare": ([100], [20], [[1]]),
    "unlike widths on a route": ([40, 70], [3, 2, 4], [[1, 3, 0], [5, 0, 2]]),
    "only two fives fill it": ([10], [1e-3, 1e-3, 0], [[5, 7, 1]]),
    "a wide call or many narrow": ([100], [30, 1e-19], [[1, 50]]),
    "odd capacity, even calls": ([21], [1, 1e-6], [[2, 1]]),
    "a trunk that cannot fill": ([8, 8, 17], [1, 1, 1, 1], [[1, 1, 0, 0], [0, 0, 1, 1], [1] * 4]),
    "below the smallest float": ([300, 250], [2, 1, 3], [[1, 1, 0], [0, 1, 1]]),
    "loads near the smallest float": ([5, 4], [1e-200, 1e-250], [[1, 1], [0, 2]]),
}


@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize("method", ["annealed", "inverse-convolution", SAMPLED])
def test_awkward_networks(method, case):
    assert_solves(ln.Network(*AWKWARD[case]), method)


@pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
def test_gibbs_is_right_or_doubtful_on_awkward_networks():
    reliable = []
    for network in (ln.Network(*case) for case in AWKWARD.values()):
        result = ln.solve(network, "gibbs", samples=2e5, rng=1)
        assert_covers(result, ln.solve(network, "exact").log_blocking, floor=0)
        reliable.extend(result.reliable)
    assert np.mean(reliable) > 0.3


def test_blocking_below_the_smallest_float_is_no_confident_zero():
    result = ln.solve(ln.Network(*AWKWARD["below the smallest float"]), "annealed", rng=1)
    assert np.all(result.blocking == 0)
    assert np.all(np.isfinite(result.log_blocking))
    assert np.all(result.confidence_interval().high > 0)


@pytest.mark.parametrize("method", ["annealed", SAMPLED])
def test_a_cold_link_behind_an_overloaded_one(method):
    # The trunk fills only if its classes crowd all others out of the hot link.
    network = references.from_routes(
        [40, 45], [60, 10, 5, 2], [[(0, 1)], [(0, 2)], [(0, 1), (1, 1)], [(1, 1)]]
    )
    assert_solves(network, method)


@pytest.mark.parametrize(
    ("method", "name"),
    [("gibbs", "star-heavy"), ("inverse-convolution", "star-heavy"), ("annealed", "star-light")],
)
def test_errors_match_the_spread_over_seeds(method, name):
    network = references.network(name)
    runs = [ln.solve(network, method, rng=seed, workers=1) for seed in range(200)]
    estimates = np.array([[*run.blocking, run.overall.blocking] for run in runs])
    errors = np.array([[*run.stderr, run.overall.stderr] for run in runs])
    # The spread of 200 is known to 5%, and errors are widened by a few more.
    ratios = estimates.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))
    assert np.all((ratios > 0.65) & (ratios < 1.25))
