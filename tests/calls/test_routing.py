"""Several paths a class: `auto`, `direct` and `splitting` against exact Markov chains."""

import numpy as np
import pytest

import lossnet as ln
from oracles import routing_cases
from oracles.policy_references import assert_causes, assert_overall, assert_solved
from oracles.routing_cases import RULES

pytestmark = pytest.mark.filterwarnings("error")

REFERENCES = routing_cases.references("routing")
# Shares have no error bar. Those of runs as tight as these are good to about a third of this.
SHARE_ERROR = 0.04


@pytest.mark.parametrize("name", REFERENCES)
def test_auto_solves_every_reference_case(name):
    network, entry = REFERENCES[name]
    result = ln.solve(network, ln.methods.Auto(exact=False), rng=1, workers=1)
    assert_solved(result, np.array(entry["blocking"]))
    assert_overall(result.overall, entry["overall"])
    assert (1.96 * result.stderr <= 0.05001 * result.blocking).all()


@pytest.mark.parametrize("method", ["direct", "splitting"])
@pytest.mark.parametrize("number", range(len(RULES)), ids=[f"{a}-{r}" for a, r in RULES])
def test_every_figure_is_that_of_the_chain(number, method):
    network, truth = routing_cases.case("routed", number, utilisation=0.8)
    result = ln.solve(network, method, atol=3e-3, rng=number, workers=1)
    assert_solved(result, truth.blocking)
    assert_overall(result.overall, truth.overall)
    assert_overall(result.overall_bandwidth, truth.overall_bandwidth)
    assert result.overflow == pytest.approx(truth.overflow, abs=SHARE_ERROR)
    assert result.utilisation == pytest.approx(truth.utilisation, abs=SHARE_ERROR)
    # A class that is finished by its upper bound may never have been seen blocked.
    blame = truth.blame * (result.blocking > 0)
    assert result.blame.toarray() == pytest.approx(blame, abs=SHARE_ERROR)
    assert_causes(result, truth)


@pytest.mark.parametrize("method", ["reduced-load", "gibbs", "annealed", "monte-carlo"])
def test_methods_for_one_path_refuse_more(method):
    with pytest.raises(ln.MethodError, match="path"):
        ln.solve(REFERENCES["triangle"][0], method)


def test_rules_for_paths_mean_nothing_with_one_path():
    plain = REFERENCES["triangle"][0].replace(alternates=None)
    ruled = plain.replace(policy=ln.policies.Policy(routing="least-loaded", alternate_reserve=2))
    result = ln.solve(ruled, "exact")
    assert result.blocking.tolist() == ln.solve(plain, "exact").blocking.tolist()
    assert result.overflow.tolist() == [0, 0, 0]


def test_a_first_path_that_never_fits_leaves_the_others():
    network = ln.Network([1, 4], [2], [2, 0], alternates=[[0, 1]])
    result = ln.solve(network, rng=1)
    assert_solved(result, ln.analytic.erlang_b([2], 4))
    assert result.overflow == pytest.approx(1 - result.blocking)
    assert result.utilisation == pytest.approx([0, result.overflow[0] / 2])


@pytest.mark.parametrize(("number", "network_seed"), [(0, 1996), (5, 8), (6, 8)])
def test_splitting_finds_the_likelier_of_two_ways_to_block(number, network_seed):
    # At light load the paths can fill in turn, or all at once by calls that cross them all.
    network, truth = routing_cases.case("routed", number, seed=network_seed)
    for seed in range(2):
        assert_solved(ln.solve(network, "splitting", rtol=0.1, rng=seed, workers=1), truth.blocking)


@pytest.mark.parametrize("policy", ["first-fit", "random"])
@pytest.mark.parametrize(("narrow", "wide"), [(1, 9), (2, 12), (9, 40), (17, 200)])
def test_a_path_wider_than_every_link_takes_no_call(policy, narrow, wide):
    capacities = [narrow, wide - 1]
    alternate = ln.Network(
        capacities, [3], [[narrow], [0]], alternates=[[[0], [wide]]], policy=policy
    )
    assert ln.solve(alternate).blocking[0] == pytest.approx(3 / 4)
    trace = ln.trace(ln.Network(capacities, [1, 1], [[narrow, 0], [0, wide]], policy=policy), rng=1)
    assert set(trace.path[trace.classes == 1]) == {-1}
