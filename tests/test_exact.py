"""The method `exact`, against known values and the brute force."""

import numpy as np
import pytest
from scipy.special import gammaln, logsumexp

import brute_force
import lossnet as ln
import references
from lossnet import _core


def exact(network, **options):
    return ln.solve(network, "exact", workers=1, **options)


def check_against_brute_force(network):
    result, truth = exact(network), brute_force.solve(network)
    np.testing.assert_allclose(result.log_blocking, truth.log_blocking, rtol=1e-13, atol=1e-11)
    np.testing.assert_allclose(result.blame.toarray(), truth.blame, atol=1e-11)


def log_erlang(capacity, load):
    calls = np.arange(capacity + 1)
    weights = calls * np.log(load) - gammaln(calls + 1)
    return weights[-1] - logsumexp(weights)


@pytest.mark.parametrize(
    ("capacities", "loads", "bandwidths", "expected"),
    [
        ([200], [180], [[1]], [0.0103249952]),
        ([100], [20], [[1]], [2.799666e-37]),
        ([20], [10], [[5]], [0.646663]),
        ([10, 10, 10], [100], [[1], [1], [1]], [0.901085]),
        ([10], [8, 0], [[1, 1]], [0.121661, 0.121661]),
        ([10], [8, 3], [[1, 11]], [0.121661, 1]),
        ([10, 7, 0], [8], [[1], [0], [0]], [0.121661]),
        ([10, 0], [8, 5], [[1, 1], [0, 1]], [0.121661, 1]),
        ([10], [0], [[1]], [0]),
    ],
)
def test_known_values(capacities, loads, bandwidths, expected):
    result = exact(ln.Network(capacities, loads, bandwidths))
    np.testing.assert_allclose(result.blocking, expected, rtol=1e-6)
    assert result.converged
    assert result.reliable.all()
    assert not result.stderr.any()


@pytest.mark.parametrize(
    ("capacity", "load"),
    [(100_000, 99_000), (100_000, 10), (4_000_000, 4e6), (2000, 6000), (50, 1e12), (3, 5e-324)],
)
def test_one_link_of_any_size_and_load(capacity, load):
    result = exact(ln.Network([capacity], [load], [[1]]))
    assert result.log_blocking[0] == pytest.approx(log_erlang(capacity, load), rel=1e-8, abs=1e-12)


def test_link_occupancy():
    logs = _core.link_occupancy(5, [2.0, 3.0], [2, 4])
    np.testing.assert_allclose(np.exp(logs), np.array([1, 0, 2, 0, 2 + 3, 0]) / 8)


def random_network(seed):
    rng = np.random.default_rng(seed)
    links, classes = rng.integers(1, 6), rng.integers(1, 9)
    bandwidths = rng.choice([1, 1, 1, 2, 3], (links, classes))
    if rng.random() < 0.5:
        bandwidths[:] = bandwidths[0]
    bandwidths *= rng.random((links, classes)) < rng.uniform(0.2, 0.7)
    bandwidths[rng.integers(links, size=classes), np.arange(classes)] |= 1
    scales = rng.choice([1, 1, 2], links)
    spread = rng.choice([1, 1, 10, 150])
    loads = 10 ** rng.uniform(-spread, min(spread, 12), classes) * (rng.random(classes) < 0.85)
    return ln.Network(rng.integers(0, 9 * scales), loads, bandwidths * scales[:, None])


def test_random_networks_match_the_brute_force():
    for seed in range(300):
        check_against_brute_force(random_network(seed))


@pytest.mark.parametrize("name", references.data("product-form"))
def test_reference_networks(name):
    result = exact(references.network(name))
    np.testing.assert_allclose(result.blocking, references.blocking(name), rtol=1e-9)


def test_refuses_what_is_out_of_reach():
    with pytest.raises(ln.MethodError, match=r"would need at least .* Use 'auto'"):
        exact(references.network("germany50-planned"))
