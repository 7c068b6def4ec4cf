"""Rare blocking under any policy: light load, shared retrials, and bounds."""

import numpy as np
import pytest
from scipy.stats import binom

import lossnet as ln
import optical_networks
from lossnet.policies import Policy
from oracles import policy_chains
from oracles.policy_references import assert_honest, assert_overall, assert_solved

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")


def solve(network, method="splitting", **options):
    method = ln.methods.Auto(exact=False) if method == "auto" else method
    return ln.solve(network, method, **{"rng": 1, "workers": 1, **options})


def ring(loads, **options):
    """Five links, with a class on each two neighbours."""
    return ln.Network([2] * 5, loads, np.eye(5) + np.roll(np.eye(5), 1, 0), **options)


@pytest.mark.parametrize(
    "network",
    [
        # Class 2 is blocked by four calls that each hold both of its paths.
        ln.Network(
            [4, 4],
            [0.0032, 0.00095, 0.0029],
            [[1, 2, 1], [1, 0, 0]],
            alternates=[[[0, 1, 0], [1, 0, 1]]],
            holding_times=[0.34, 2.1, 1.1],
        ),
        # A narrow call that hardly moves the level pushes the next to the middle of the spectrum.
        ln.Network(
            [3, 4],
            [0.00083, 0.0012, 0.0016],
            [[2, 1, 2], [2, 0, 0]],
            alternates=[[[0, 0, 3], [2, 1, 0]]],
            policy=Policy("first-fit", "least-loaded-alternate"),
        ),
        # Class 1's link is filled by overflow from a link that it does not use.
        ln.Network([2, 3], [0.01, 1e-7], np.eye(2), alternates=[[[0, 0], [1, 0]]]),
    ],
)
def test_every_way_to_block_is_found_at_light_load(network):
    assert_solved(solve(network, rtol=0.15), policy_chains.exact_blocking(network))


@pytest.mark.parametrize("loads", [[0.01] * 5, [0.02, 0.01, 0.003, 0.003, 0.01]])
def test_classes_that_are_equal_by_symmetry_share_their_samples(loads):
    network = ring(loads, policy="first-fit")
    result, truth = solve(network), policy_chains.solve(network)
    assert_solved(result, truth.blocking)
    assert_overall(result.overall, truth.overall)
    assert len(set(result.blocking)) == len(set(loads))
    assert result.blame.toarray() == pytest.approx(truth.blame, abs=0.05)


def test_overall_intervals_cover_when_each_class_adds_a_little():
    network = ring([0.31, 0.3, 0.29, 0.28, 0.32], policy="first-fit", holding_times=[1, 2, 1, 3, 1])
    truth, seeds = policy_chains.solve(network).overall, 60
    results = [solve(network, until="overall", rtol=0.1, rng=seed).overall for seed in range(seeds)]
    assert all(result.reliable for result in results)
    intervals = (result.confidence_interval() for result in results)
    assert sum(not low <= truth <= high for low, high in intervals) <= binom.isf(1e-3, seeds, 0.05)


def test_rare_overall_blocking_on_a_backbone_is_that_of_plain_simulation():
    result = solve(optical_networks.deeprmsa(35), "auto", until="overall", rtol=0.2)
    assert result.converged
    assert result.diagnostics["split"].all()
    assert_overall(result.overall, 1.53e-6)


@pytest.mark.parametrize("method", ["splitting", "auto"])
def test_a_class_is_done_once_its_bound_is_under_atol(method):
    network = ln.Network([60, 60], [10, 20], np.eye(2), policy="random", bit_rates=[1, 2])
    exact = ln.analytic.erlang_b([10, 20], 60)
    result = solve(network, method, atol=1e-13, rtol=0.2)
    assert result.converged
    low, high = result.confidence_interval()
    assert low[0] <= exact[0] <= high[0] < 2e-13
    assert_honest(result, exact)


@pytest.mark.parametrize("method", ["splitting", "link-issc", "direct"])
def test_blame_is_in_proportion_to_lacking_room(method):
    result = solve(ln.Network([4, 4], [1, 1], [[1, 0], [1, 1]]), method, rtol=0.02)
    assert result.blame[0, 0] == pytest.approx(1 / 17, rel=0.15)


def test_a_class_never_seen_blocked_is_bounded_by_its_own_samples():
    result = solve(ln.Network([12] * 100, [3] * 100, np.eye(100)), "direct", samples=10**6)
    high = result.confidence_interval().high[result.blocking == 0]
    assert len(high) > 10
    assert (ln.analytic.erlang_b(3, 12) < high).all()
    assert (high < 1e-3).all()


def test_a_level_that_is_measured_only_now_and_then_gives_the_same_blocking():
    """With so many calls and paths, several events pass between two counts of the places."""
    spare = [[[int(link == path)] for link in range(4)] for path in range(1, 4)]
    network = ln.Network([45] * 4, [130], [[1], [0], [0], [0]], alternates=spare)
    assert_solved(solve(network, rtol=0.15), ln.analytic.erlang_b(130, 180))


@pytest.mark.parametrize(
    "network",
    [
        # Calls on the far links push the two-link calls up the band, which breaks up link 0.
        ln.Network(
            [5, 5, 5],
            [0.02, 0.5, 1.5, 1.0],
            [[3, 1, 0, 0], [0, 1, 1, 1], [0, 0, 0, 1]],
            policy="first-fit",
        ),
        # Class 0 is often refused by two links at once, and each of those has a level of its own.
        ln.Network(
            [8, 8, 9],
            [0.5, 3.0, 3.0, 2.0],
            [[1, 1, 0, 0], [1, 0, 1, 1], [0, 0, 0, 1]],
            policy=Policy(reserve=[2, 0, 0, 0]),
        ),
        # The near calls are so few that most near events do nothing.
        ln.Network([4, 80], [0.4, 60.0], [[1, 0], [1, 1]], policy=Policy(reserve=[1, 0])),
    ],
)
def test_far_events_that_are_put_off_give_the_same_blocking(network):
    result = solve(network, rtol=0.03, classes=[0])
    assert result.converged
    assert abs(result.blocking[0] - ln.solve(network, "exact").blocking[0]) < 4 * result.stderr[0]


def test_a_proven_bound_is_reported():
    result = solve(ln.Network([4000], [1], [[1]], policy="first-fit"))
    assert 0 < result.confidence_interval().high[0] < 1e-250


def test_one_hopeless_class_does_not_end_the_run_for_others():
    network = ln.Network([4000, 30], [1, 5], np.eye(2), policy="first-fit")
    result = solve(network, "auto", rtol=0.1)
    assert result.reliable.tolist() == [False, True]
    assert_honest(result, np.array([0, ln.analytic.erlang_b(5, 30)]))


def test_blocking_far_under_atol_is_bounded_without_being_reached():
    """The narrow class's places must not hide how far the wide class is from blocking."""
    network = ln.Network([100], [1.0, 1.0], [[2, 5]], policy="first-fit")
    result = ln.solve(network, "splitting", atol=1e-12, rtol=0.2, rng=1, workers=1)
    assert result.converged
    assert (result.confidence_interval()[1] < 1e-12).all()
    assert result.diagnostics["events"] < 3e6


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"holding_times": [1, 2, 30]},
        {"peakedness": [1.5, 1, 1]},
        {"moves": [[0.3, 0.2, 0], [0.4, 0, 0], [0, 0, 0]]},
    ],
    ids=lambda changes: next(iter(changes), "plain"),
)
def test_places_that_are_counted_only_every_few_events_give_the_exact_blocking(changes):
    """The busy link apart puts enough calls in progress for that."""
    classes = {
        0: {"load": 2, "route": ["a"], "alternates": [["b"], ["c"]]},
        1: {"load": 1, "route": ["c"], "alternates": [["a"], ["b"]]},
        2: {"load": 70, "route": ["apart"]},
    }
    links = {"a": 5, "b": 4, "c": 4, "apart": 90}
    network = ln.models.from_routes(links, classes).replace(**changes)
    result = ln.solve(network, "splitting", classes=[0], rtol=0.15, rng=1, workers=1)
    assert result.converged
    assert abs(result.blocking[0] - ln.solve(network, "exact").blocking[0]) < 4 * result.stderr[0]
