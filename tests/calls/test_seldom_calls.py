"""`direct` allows for long, wide calls that it has hardly seen, where they can matter."""

import numpy as np
import pytest
from scipy.stats import binom

import lossnet as ln
from oracles.routing_cases import hidden_ways

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")

SEEDS = 20


def direct(network, seed=1, **options):
    return ln.solve(network, "direct", rng=seed, workers=1, **options)


def with_seldom_class(capacities, load, bandwidths):
    """Two Erlangs of narrow calls on link 0, and a class whose calls last 300 times as long."""
    return ln.Network(capacities, [2, load], bandwidths, holding_times=[1, 300], policy="first-fit")


def test_short_runs_cover_though_they_may_carry_no_long_call():
    network, exact = hidden_ways()["slow-wide-first-fit"]
    results = [direct(network, seed, samples=200_000) for seed in range(SEEDS)]
    for figures, truth in [
        ([(r.blocking[0], r.stderr[0], r.reliable[0]) for r in results], exact["blocking"][0]),
        (
            [(r.overall.blocking, r.overall.stderr, r.overall.reliable) for r in results],
            exact["overall"],
        ),
    ]:
        value, stderr, reliable = np.array(figures).T
        misses = (np.abs(value - truth) > 1.96 * stderr) & (reliable > 0)
        assert reliable.sum() >= 5
        # A false alarm has a chance of 1 in 1,000.
        assert misses.sum() <= binom.ppf(0.999, reliable.sum(), 0.05)


@pytest.mark.parametrize(
    ("capacities", "load", "bandwidths"),
    [
        pytest.param([8], 1e-9, [[1, 6]], id="vanishing load"),
        pytest.param([8, 8], 1e-3, [[1, 0], [0, 6]], id="another link"),
        pytest.param([8], 1e-3, [[1, 1]], id="narrow calls"),
    ],
)
def test_a_seldom_class_that_cannot_matter_does_not_prolong_the_run(capacities, load, bandwidths):
    result = direct(with_seldom_class(capacities, load, bandwidths), rtol=0.2, classes=[0])
    assert result.converged
    # The first round has 4e5 arrivals, and 25 of the long calls would take 1.5e7.
    assert result.samples < 2e6
    assert abs(result.blocking[0] - ln.analytic.erlang_b(2, 8)) < 4 * result.stderr[0]


def test_a_race_allows_for_a_call_that_only_one_policy_admits():
    network = with_seldom_class([8], 1e-3, [[1, 6]])
    policies = {"shut out": ln.policies.TrunkReservation([0, 8]), "admitted": "complete-sharing"}
    exact = [
        ln.solve(network.replace(policy="complete-sharing")).blocking[0],
        ln.analytic.erlang_b(2, 8),
    ]
    for seed in range(5):
        race = ln.compare_policies(network, policies, samples=200_000, rng=seed, workers=1)
        assert abs(race.ratio[1] - exact[0] / exact[1]) < 3 * race.ratio_stderr[1]
