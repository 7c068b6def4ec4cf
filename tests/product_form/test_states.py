"""Stationary samples, and the most likely blocking state."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import lossnet as ln
from oracles import references


@pytest.mark.parametrize("loads", [[2, 1, 0.5], [12, 6, 4]], ids=["rejection", "chains"])
def test_samples_follow_the_product_form(loads):
    network = ln.Network([7, 6], loads, [[1, 2, 0], [1, 1, 3]])
    grid = np.mgrid[:7, :4, :3].reshape(3, -1).T
    fits = (grid @ network.bandwidths.T <= network.capacities).all(axis=1)
    expected = stats.poisson.pmf(grid, loads).prod(axis=1) * fits
    states = ln.sample(network, 50_001, rng=1)
    counts = np.bincount(np.ravel_multi_index(states.T, (7, 4, 3)), minlength=len(grid))
    assert not counts[~fits].any()
    # Five deviations of a Poisson count, on the square-root scale.
    assert abs(np.sqrt(counts) - np.sqrt(expected / expected.sum() * len(states))).max() < 2.5
    np.testing.assert_array_equal(states, ln.sample(network, 50_001, rng=1, workers=1))


def test_samples_of_an_overloaded_network_give_its_blocking():
    network, blocking = references.network("chain-40"), references.blocking("chain-40")
    states = ln.sample(network, 2000, rng=2)
    errors = states.mean(axis=0) - network.loads * (1 - blocking)
    assert (abs(errors) < 5 * np.sqrt(network.loads / 2000)).all()


def test_sampling_checks_its_arguments():
    network = ln.Network([5], [1], [[1]])
    assert ln.sample(network, 0).shape == (0, 1)
    for size in -1, 2.5, 1e12, "many":
        with pytest.raises(ln.InputError, match="size"):
            ln.sample(network, size)
    with pytest.raises(ln.MethodError, match="complete sharing"):
        ln.sample(network.replace(policy="first-fit"), 5)


@pytest.mark.parametrize("name", ["star-light", "star-heavy", "tree-cold-trunk"])
def test_the_most_likely_blocking_state_is_the_optimum(name):
    network = references.network(name)
    matrix, blocked = network.bandwidths.toarray(), network.n_classes - 1

    def cost(calls):
        return special.kl_div(calls, network.loads).sum()

    def best_on(link):
        least = np.zeros(network.n_links)
        least[link] = network.capacities[link] - matrix[link, blocked] + 1
        limits = optimize.LinearConstraint(matrix, least, network.capacities)
        bounds = optimize.Bounds(1e-9)
        found = optimize.minimize(cost, network.loads, constraints=limits, bounds=bounds)
        return found.fun if found.success else np.inf

    state = ln.most_likely_blocking_state(network, network.class_names[blocked])
    spare = network.capacities - matrix @ state
    assert spare.min() > -0.01
    assert (spare < matrix[:, blocked] - 0.99).any()
    links = np.flatnonzero(matrix[:, blocked])
    assert cost(state) == pytest.approx(min(map(best_on, links)), rel=1e-3, abs=1e-3)


def test_a_class_that_nothing_blocks_has_no_such_state():
    network = ln.Network([3], [0], [[1]], class_names=["idle"])
    with pytest.raises(ln.MethodError, match="idle"):
        ln.most_likely_blocking_state(network, 0)
    with pytest.raises(ln.InputError, match="no class"):
        ln.most_likely_blocking_state(network, "busy")
