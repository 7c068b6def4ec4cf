"""The method `reduced-load`, against its defining equations."""

import numpy as np
import pytest

import lossnet as ln
from oracles import brute_force, references


def approximate(network, says="fixed point converged", **options):
    with pytest.warns(ln.LossnetWarning, match=says):
        return ln.solve(network, ln.methods.ReducedLoad(**options), workers=1)


def substitution(network):
    """The fixed point by damped substitution, each link solved by the brute force."""
    bandwidths = network.bandwidths.toarray()
    admitted = np.ones(bandwidths.shape)
    for _ in range(150):
        thinned = network.loads * admitted.prod(axis=0) / admitted
        for link, units in enumerate(bandwidths):
            on = units > 0
            alone = ln.Network([network.capacities[link]], thinned[link, on], [units[on]])
            admitted[link, on] += 0.6 * (1 - brute_force.blocking(alone) - admitted[link, on])
    return 1 - admitted.prod(axis=0)


def random_network(seed, overload):
    """Long routes over links of every size, on which plain substitution cycles or crawls."""
    rng = np.random.default_rng(seed)
    links, classes = rng.integers(2, 15), rng.integers(1, 30)
    uses = rng.random((links, classes)) < rng.uniform(0.1, 0.9)
    uses[rng.integers(links, size=classes), np.arange(classes)] = True
    bandwidths = uses * rng.choice([[1], [1, 2, 5], [1, 10, 30]][seed % 3], classes)
    size = 10 ** rng.uniform(1.5, 3.3)
    capacities = np.ceil(size * (1 + rng.choice([0, 0.01, 1]) * rng.random(links)))
    loads = rng.exponential(size=classes)
    return ln.Network(capacities, loads * overload * size / (bandwidths @ loads).mean(), bandwidths)


def test_one_route_over_three_links():
    result = approximate(ln.Network([10, 10, 10], [100], [[1], [1], [1]]))
    assert result.blocking[0] == pytest.approx(0.907345, rel=1e-6)
    np.testing.assert_allclose(result.blame.toarray(), 1 / 3)
    assert np.isnan(result.stderr[0])
    assert not result.reliable[0]


@pytest.mark.parametrize(
    ("capacity", "loads", "widths"),
    [
        (10, [8, 0], [1, 1]),
        (10, [8, 0, 3], [1, 4, 11]),
        (21, [10], [5]),
        (1, [1e-300], [1]),
        (999, [990], [1]),
        (100_000, [99_000], [1]),
        (100_000, [10], [1]),
        (50, [1e12], [1]),
        (2000, [3000, 100], [1, 30]),
        (2000, [3, 1], [2, 4]),
    ],
)
def test_one_link_is_exact(capacity, loads, widths):
    network = ln.Network([capacity], loads, [widths])
    expected = ln.solve(network, "exact").log_blocking
    np.testing.assert_allclose(approximate(network).log_blocking, expected, rtol=1e-11, atol=1e-14)


def test_many_rates_match_plain_substitution():
    bandwidths = [[1, 2, 0, 3, 1], [1, 0, 2, 1, 0], [0, 2, 2, 2, 4]]
    network = ln.Network([9, 7, 12], [4, 2, 1.5, 0.5, 0], bandwidths)
    np.testing.assert_allclose(approximate(network).blocking, substitution(network), rtol=1e-8)


@pytest.mark.parametrize("overload", [0.7, 1.2, 3, 100])
def test_converges_on_random_networks(overload):
    for seed in range(30):
        assert approximate(random_network(seed, overload)).diagnostics["fixed_point_converged"]


def test_says_when_it_did_not_converge():
    result = approximate(references.network("star-heavy"), "did not converge", max_iterations=2)
    assert not result.diagnostics["fixed_point_converged"]


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"max_iterations": 0}, {"tolerance": "x"}])
def test_bad_options_are_named(options):
    with pytest.raises(ln.InputError, match=next(iter(options))):
        ln.solve(ln.Network([1], [1], [[1]]), ln.methods.ReducedLoad(**options))
