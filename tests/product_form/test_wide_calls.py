"""Annealing where a link's likeliest way to block needs a wide call that others seldom admit.

Estimates are held to 5 standard errors, which a correct one misses about once in a million.
"""

import numpy as np
import pytest
import scipy.sparse

import lossnet as ln
import wide_calls
from calibration import standard_errors
from oracles import references

CASES = references.data("wide-calls")
SAMPLED = ln.methods.Auto(exact=False)
KEPT_OUT = [
    ([85, 69, 96], [3e-4, 6.5, 1.8e-3, 0.0127], [[25, 0, 1, 1], [25, 10, 0, 1], [25, 10, 1, 1]]),
    ([82, 100, 51], [0.37, 3e-4, 26, 8.6e-4], [[16, 16, 1, 0], [0, 16, 0, 4], [0, 2, 0, 4]]),
    ([99, 59], [5.7e-4, 1.3e-3, 1.8e-4], [[10, 1, 25], [10, 0, 25]]),
    ([61, 40], [9.8, 84, 0.54], [[1, 0, 25], [0, 1, 10]]),
    ([15, 8], [9.7e-4, 1.1e-3, 4.3e-6, 16], [[3, 1, 7, 0], [0, 1, 7, 1]]),
    ([34, 25], [13, 5.2e-7, 0.17, 0.28, 1.8e-3], [[0, 10, 1, 10, 25], [1, 0, 1, 10, 25]]),
    ([27, 20], [2.1, 78, 0.44, 2.9], [[1, 1, 10, 0], [1, 0, 10, 1]]),
    # Filling the first link drives class 1 off the last, where the wide class 2 then fits.
    ([45, 46, 44], [4, 35, 3], [[1, 0, 0], [1, 1, 0], [0, 1, 40]]),
]


def reference(name):
    case = CASES[name]
    network = ln.Network(case["capacities"], case["loads"], case["bandwidths"])
    return network, np.log(case["blocking"])


def assert_right(network, method, log_truth, seed):
    result = ln.solve(network, method, rng=seed, workers=1)
    assert result.converged
    errors = standard_errors(result, log_truth)
    assert np.abs(errors).max() < 5
    return errors


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", ["annealed", SAMPLED])
def test_reference_networks(method, name):
    network, log_truth = reference(name)
    for seed in range(2):
        assert_right(network, method, log_truth, seed)


@pytest.mark.parametrize("case", KEPT_OUT)
def test_wide_calls_that_are_kept_out_are_found(case):
    network = ln.Network(*case)
    for seed in range(3):
        assert_right(network, "annealed", ln.solve(network, "exact").log_blocking, seed)


@pytest.mark.parametrize("name", ["wrong-1", "wrong-8"])
def test_as_part_of_a_network_too_large_for_exact_sums(name):
    small, log_truth = reference(name)
    grid = ln.models.cellular(61, 50, 14.0)
    tie = np.zeros((small.n_links + grid.n_links, 1), int)
    tie[[0, small.n_links]] = 1
    bandwidths = scipy.sparse.block_diag([small.bandwidths, grid.bandwidths])
    network = ln.Network(
        np.r_[small.capacities, grid.capacities],
        np.r_[small.loads, grid.loads, 1e-9],
        scipy.sparse.hstack([bandwidths, tie]),
    )
    result = ln.solve(network, rng=1)
    assert result.converged
    own = slice(small.n_classes)
    assert np.all(np.abs(result.blocking[own] - np.exp(log_truth)) < 5 * result.stderr[own])


def test_random_networks_are_covered():
    """With 95% intervals, even if each network's classes all missed together, under 85% would
    be covered less than once in 5,000 seeds."""
    errors = []
    for number in range(100):
        network = wide_calls.network(12, number)
        log_truth = ln.solve(network, "exact").log_blocking
        errors.append(np.mean(np.abs(assert_right(network, "annealed", log_truth, number)) < 1.96))
    assert np.mean(errors) > 0.85


def test_blame_of_an_annealed_class_is_how_often_each_link_lacks_room():
    result = ln.solve(
        ln.Network([4, 4], [1e-3, 1e-3], [[1, 0], [1, 1]]), "annealed", rng=1, rtol=0.01
    )
    assert result.diagnostics["ribs_per_link"].all()
    assert result.blame.toarray()[:, 0] == pytest.approx([1 / 17, 16 / 17], abs=0.005)
