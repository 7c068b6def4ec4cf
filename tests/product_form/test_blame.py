"""Blame and utilisation under every method that uses the product form, against enumeration."""

import numpy as np
import pytest

import lossnet as ln
from lossnet import methods
from oracles import brute_force

NETWORKS = {
    # Link 0 is full only when link 1 is too, and its share of class 0 is 1/17.
    "nested links": ln.Network([4, 4], [1, 1], [[1, 0], [1, 1]]),
    "twin links": ln.Network([6, 6, 9], [2, 1.5], [[1, 0], [1, 0], [1, 2]]),
    "unlike widths": ln.Network([12, 10, 14], [2, 1, 1.5], [[1, 3, 0], [2, 0, 1], [1, 2, 3]]),
}
METHODS = [
    *("exact", "auto", "annealed", "gibbs", "inverse-convolution", "monte-carlo", "ross"),
    *("composite-twist", "gaussian", "metropolis"),
    methods.Auto(exact=False),
    methods.Gibbs(filtered=False),
    methods.Gibbs(every_update=True),
    methods.MonteCarlo(filtered=True),
]
WITHOUT_BLAME = ["single-twist", "uniform-gibbs", methods.UniformGibbs(every_update=True)]


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("method", METHODS + WITHOUT_BLAME, ids=str)
def test_blame_and_utilisation_are_as_documented(method, name):
    network = NETWORKS[name]
    truth = brute_force.solve(network)
    result = ln.solve(network, method, rtol=0.01, rng=1)
    # At this tolerance a share's standard error is under 0.004, so these limits are 5 or more.
    if method in WITHOUT_BLAME:
        assert result.blame is None
    else:
        assert result.blame.toarray() == pytest.approx(truth.blame, abs=0.02)
    busy = network.bandwidths @ (network.loads * (1 - truth.blocking))
    assert result.utilisation == pytest.approx(busy / network.capacities, rel=0.01)


@pytest.mark.parametrize("method", ["gibbs", "annealed", "metropolis", "monte-carlo"])
def test_a_short_run_gives_blame_near_the_truth(method):
    runs = [ln.solve(NETWORKS["nested links"], method, rng=seed) for seed in range(20)]
    errors = np.array([run.blame[0, 0] for run in runs]) - 1 / 17
    # No wider than counting the 1,600 blocked states that a tolerance of 5% stands for, twice over.
    assert np.sqrt(np.mean(errors**2)) < 2 * np.sqrt(1 / 17 * 16 / 17 / 1600)
