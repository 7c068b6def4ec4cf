"""Splitting finds ways to block that begin away from a class's own links."""

import runpy

import numpy as np
import pytest

import lossnet as ln
from hidden_ways import solved_network
from oracles import policy_chains
from oracles.policy_references import DEVIATIONS, assert_honest, assert_overall, assert_solved
from oracles.routing_cases import hidden_ways, tied
from samples import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")

SAMPLED = ln.methods.Auto(exact=False)
CASES = hidden_ways()


def solve(network, method=SAMPLED, **options):
    return ln.solve(network, method, **{"rtol": 0.25, "rng": 1, "workers": 1, **options})


@pytest.mark.parametrize(
    "name",
    [
        "bursty-overflow",
        "light-overflow",
        "third-path",
        "two-groups",
        "under-flood-wide",
        "atol-bursty-2",
        "burst-or-crowd",
        "rare-class-in-a-group",
        "one-bursty-class",
        "mutual-overflow",
        "rule-neighbour",
        "seed-482",
        "seed-1682",
        "atol-seed-20032",
        "atol-seed-20258",
    ],
)
def test_a_hidden_way_to_block_is_found(name):
    network, entry = CASES[name]
    result = solve(network, **entry["solve"])
    assert result.converged
    assert_honest(result, np.array(entry["blocking"]))
    if "classes" not in entry["solve"]:
        assert_overall(result.overall, entry["overall"])


@pytest.mark.parametrize("name", ["light-overflow", "atol-bursty-2"])
def test_a_hidden_way_is_found_inside_a_large_network(name):
    _, entry = CASES[name]
    result = solve(tied(name), "auto", classes=[0, 1])
    assert result.converged
    errors = (result.blocking[:2] - entry["blocking"]) / result.stderr[:2]
    assert (abs(errors) < DEVIATIONS).all()


def test_a_roomy_trunk_does_not_crowd_out_a_hidden_way():
    """Thirty busy classes share the trunk, and none of them can matter."""
    small, entry = CASES["light-overflow"]
    classes = {
        "feeder": {"load": 0.9, "route": ["a", "trunk"], "alternates": [["b", "trunk"]]},
        "quiet": {"load": 1e-4, "route": ["b", "trunk"]},
        **{k: {"load": 0.5, "route": ["trunk"], "holding_time": 1 + k % 2} for k in range(30)},
    }
    links = {"a": small.capacities[0], "b": small.capacities[1], "trunk": 1000}
    result = solve(ln.models.from_routes(links, classes), classes=["quiet"])
    assert result.converged
    assert abs(result.blocking[1] - entry["blocking"][1]) < DEVIATIONS * result.stderr[1]


def test_overflow_that_is_too_rare_for_plain_runs_is_found():
    network = ln.Network([16, 4], [2, 1e-5], np.eye(2), alternates=[[[0, 0], [1, 0]]])
    assert_solved(solve(network, classes=[1]), policy_chains.exact_blocking(network))


@pytest.mark.parametrize("seed", [101499, 200097, 200126])
def test_a_rare_order_of_calls_is_found_at_very_light_load(seed):
    network, truth = solved_network(seed)
    result = solve(network)
    assert result.converged
    assert_honest(result, truth.blocking)


def test_a_move_that_only_an_odd_pattern_refuses_is_found():
    network, truth = solved_network(600030, has_moves=True)
    for seed in range(3):
        assert_honest(solve(network, classes=[1], rng=seed), truth.blocking)


def test_a_verified_plan_meets_its_target_despite_a_seldom_burst():
    both = {"alternates": [[[0, 0], [1, 1]]], "peakedness": [2, 1]}
    network = ln.Network([3, 3], [1e-6, 0.1], [[1, 1], [0, 0]], **both)
    plan = ln.dimension(network, 1e-3, method=SAMPLED, rng=1, workers=1)
    assert plan.verified
    assert policy_chains.exact_blocking(plan.network).max() <= 1e-3


def test_the_algorithm_in_plain_python_gives_the_exact_blocking():
    example = runpy.run_path(str(EXAMPLES / "splitting.py"))
    classes = [example["Traffic"](0.5, [[0], [1]]), example["Traffic"](1e-4, [[1]])]
    value, stderr = example["blocking"](example["Chain"]([5, 2], classes), kind=1)
    network = ln.Network([5, 2], [0.5, 1e-4], np.eye(2), alternates=[[[0, 0], [1, 0]]])
    assert stderr < 0.2 * value
    assert abs(value - policy_chains.exact_blocking(network)[1]) < DEVIATIONS * stderr
