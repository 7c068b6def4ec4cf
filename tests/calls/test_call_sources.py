"""Finite and bursty sources from end to end, against exact Markov chains."""

import pickle

import numpy as np
import pytest

import lossnet as ln
from lossnet._report import export
from oracles import policy_chains, routing_cases
from oracles.policy_references import DEVIATIONS, assert_causes, assert_overall, assert_solved

pytestmark = pytest.mark.filterwarnings("error")

REFERENCES = routing_cases.references("traffic")
SAMPLED = ln.methods.Auto(exact=False)
MIXED, _ = REFERENCES["mixed"]


def assert_time_congestion(result, exact, rtol):
    """It has no error bar of its own, but is about as precise as the blocking."""
    assert result.time_congestion == pytest.approx(exact, rel=DEVIATIONS * rtol / 1.96, abs=0)


@pytest.mark.parametrize(
    ("method", "name"),
    [
        *(("direct", name) for name in REFERENCES if "rare" not in name),
        *((method, name) for method in ("splitting", SAMPLED) for name in REFERENCES),
    ],
)
def test_simulation_gives_the_reference_values(method, name):
    network, entry = REFERENCES[name]
    result = ln.solve(network, method, rtol=0.08, rng=1, workers=1)
    assert_solved(result, np.array(entry["blocking"]))
    assert_overall(result.overall, entry["overall"])
    assert_time_congestion(result, entry["time_congestion"], 0.08)


@pytest.mark.parametrize("number", range(8))
def test_every_figure_is_that_of_the_chain(number):
    network, truth = routing_cases.case("sources", number, utilisation=0.8)
    result = ln.solve(network, SAMPLED, rng=number, workers=1)
    assert_solved(result, truth.blocking)
    assert_overall(result.overall, truth.overall)
    assert_overall(result.overall_bandwidth, truth.overall_bandwidth)
    assert_time_congestion(result, truth.time_congestion, 0.05)
    assert result.overflow == pytest.approx(truth.overflow, abs=0.04)
    assert result.utilisation == pytest.approx(truth.utilisation, abs=0.04)
    assert_causes(result, truth)


def test_utilisation_and_bandwidth_blocking_count_the_calls_that_really_arrive():
    result, truth = ln.solve(MIXED, "exact"), policy_chains.solve(MIXED)
    assert result.utilisation == pytest.approx(truth.utilisation, rel=1e-9)
    assert result.overall_bandwidth.blocking == pytest.approx(truth.overall_bandwidth, rel=1e-9)


def test_refine_pools_both_kinds_of_congestion():
    entry = REFERENCES["mixed"][1]
    rough = ln.solve(MIXED, "gibbs", samples=2e4, rng=1)
    result = rough.refine(0.004)
    assert result._refinements
    assert_overall(result.overall, entry["overall"])
    assert_time_congestion(result, entry["time_congestion"], 0.004)


def test_time_congestion_is_saved_and_shown(tmp_path):
    result = ln.solve(MIXED, "exact")
    result.save(tmp_path / "result.json")
    for copy in (ln.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert export.summary(copy) == export.summary(result)
    assert all("time congestion" in text for text in (repr(result), result.to_html()))
    assert result.to_pandas()["time_congestion"].tolist() == result.time_congestion.tolist()
    assert "time_congestion" in result.to_csv()
    assert "time congestion" in [line.get_label() for line in result.plot().lines]
    assert "time congestion" not in repr(ln.solve(MIXED.replace(sources=None, peakedness=None)))


@pytest.mark.parametrize("method", [SAMPLED, "direct", "splitting"])
@pytest.mark.parametrize(
    ("policy", "loses_calls"),
    [("first-fit", False), ("best-fit", False), ("most-used", False), ("random", True)],
)
def test_sources_that_always_find_a_place_lose_exactly_no_calls(method, policy, loses_calls):
    """Three calls two wide fill six channels, unless one is put across another's place."""
    network = ln.Network([6], [1.0], [[2]], sources=[3], policy=policy)
    result, truth = ln.solve(network, method, rng=1, workers=1), policy_chains.solve(network)
    assert (truth.blocking[0] > 0) == loses_calls
    assert_solved(result, truth.blocking)
    assert (result.stderr[0] > 0) == loses_calls


def test_a_class_that_can_be_blocked_is_not_called_zero_for_not_being_seen_so():
    network = ln.Network([6], [1e-7], [[2]], sources=[3], policy="random")
    with pytest.warns(ln.LossnetWarning):
        result = ln.solve(network, "direct", samples=10**4, rng=1)
    assert result.blocking[0] == 0
    assert not result.reliable[0]


def test_rare_losses_of_a_source_that_often_blocks_itself():
    """Its own call leaves no place 50,000 times as long as others do, but then it offers none."""
    network = ln.Network(
        [5, 6], [0.002, 0.004], [[3, 1], [0, 1]], sources=[1, np.inf], policy="last-fit"
    )
    result, truth = ln.solve(network, SAMPLED, rng=1, workers=1), policy_chains.solve(network)
    assert_solved(result, truth.blocking)
    assert_time_congestion(result, truth.time_congestion, 0.05)
    assert result.diagnostics["events"] < 3e7
