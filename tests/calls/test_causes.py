"""The causes of blocking and the links' fragmentation: exact values, and where they are shown."""

import io
import json
import pickle

import numpy as np
import pytest

import lossnet as ln
from lossnet._report import export
from oracles import policy_chains, routing_cases
from oracles.policy_references import assert_causes

pytestmark = pytest.mark.filterwarnings("error")

METHODS = ["direct", "exact", "splitting"]


def even_channels(free, paths, widths):
    """First-fit on one link, but a call may start only on an even channel."""
    for channel in range(0, free.shape[1] - widths[0] + 1, 2):
        if free[paths[0, 0], channel : channel + widths[0]].all():
            return 0, channel
    return -1, -1


def one_link(policy, **changes):
    return ln.Network([6], [1.5, 0.5], [[1, 2]], policy=policy).replace(**changes)


CASES = {
    "random": one_link("random"),
    "reserve": one_link(ln.policies.TrunkReservation([2, 0])),
    "reserve on channels": one_link(ln.policies.Policy("random", reserve=[1, 1])),
    "rule": one_link(ln.policies.Custom(even_channels, compile=False)),
    "never admitted": one_link(ln.policies.Policy("first-fit", reserve=[0, 5])),
    "bursts": one_link(ln.policies.Policy("random", reserve=[1, 0]), peakedness=[3, 2]),
    "few sources": one_link("random", sources=[3, 2], holding_times=[1, 4]),
    "seldom class": one_link("random", loads=[1.5, 0.02]),
    # Link 1 has channels that no path can use, which are always free.
    "unequal links": ln.Network([5, 70], [1, 1], [[1, 2], [1, 2]], policy="random"),
    "continuity": ln.Network([3, 3], 0.7, [[1, 0, 1], [0, 1, 1]], policy="random"),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_both_are_those_of_the_chain(name, method):
    network = CASES[name]
    result = ln.solve(network, method, rtol=0.1 if name == "rule" else 0.03, rng=1, workers=1)
    # So short a run of splitting measures fragmentation with a standard deviation of 0.03.
    error = 0.1 if (name, method) == ("rule", "splitting") else 0.03
    assert_causes(result, policy_chains.solve(network), error=error)


@pytest.mark.parametrize("method", ["splitting", "a-cycles", "dynamic-issc"])
@pytest.mark.parametrize("name", ["reserve", "reserve on channels", "continuity"])
def test_causes_of_rare_blocking(name, method):
    network = CASES[name].replace(loads=CASES[name].loads * (0.3 if method == "a-cycles" else 0.01))
    result = ln.solve(network, method, rng=1, workers=1)
    assert_causes(result, policy_chains.solve(network))


def test_the_longest_run_may_span_many_words():
    # Three places of 100 channels are split only while the middle one alone is taken.
    def network(width):
        return ln.Network([3 * width], [1], [[width]], policy="first-fit")

    truth = policy_chains.solve(network(1))
    for width in (30, 100, 200):
        result = ln.solve(network(width), "direct", rtol=0.02, rng=1, workers=1)
        assert result.fragmentation == pytest.approx(truth.fragmentation, abs=0.01)
        assert truth.fragmentation > 0.03


@pytest.mark.parametrize("method", ["exact", "gibbs", "direct"])
def test_without_channels_or_reserves_only_capacity_refuses(method):
    result = ln.solve(one_link("complete-sharing"), method, rng=1, workers=1)
    assert result.causes == dict.fromkeys(policy_chains.CAUSES, 0) | {"capacity": 1}
    assert result.fragmentation is None
    assert "cause" not in repr(result) + result.to_csv()
    with pytest.raises(ln.InputError, match="assigns no channels"):
        result.plot_map("fragmentation")


def test_with_no_lost_call_every_share_is_zero():
    result = ln.solve(one_link("first-fit", capacities=60), "direct", samples=1e3, atol=0.5, rng=1)
    assert set(result.causes.values()) == {0}
    assert "cause" not in repr(result)


@pytest.mark.parametrize("policy", ["complete-sharing", "first-fit"])
def test_requests_out_of_reach(policy):
    line, formats = [("A", "B", 500), ("B", "C", 500)], {"QPSK": (2, 600)}
    with pytest.warns(ln.LossnetWarning, match="always blocked"):
        network = ln.models.optical(line, 3, slots=2, bit_rates=25, formats=formats, policy=policy)
    # Two pairs lose Erlang's 1/5 of their calls, and the third loses all.
    causes = ln.solve(network, rtol=0.03, rng=1, workers=1).causes
    assert (causes["reach"], causes["capacity"]) == pytest.approx((5 / 7, 2 / 7), abs=0.02)


def test_each_policy_of_a_race_has_its_own():
    policies = ["complete-sharing", "random", ln.policies.TrunkReservation([2, 0])]
    race = ln.compare_policies(one_link("random"), policies, rtol=0.02, rng=1, workers=1)
    for policy, result in zip(policies, race.results.values(), strict=True):
        assert_causes(result, policy_chains.solve(one_link(policy)))


def test_refine_pools_them():
    network, truth = routing_cases.case("routed", 13, utilisation=0.8)
    rough = ln.solve(network, "direct", samples=2000, until="overall", rng=1, workers=1)
    assert_causes(rough.refine(0.01, workers=1), truth, error=0.015)


@pytest.fixture(scope="module")
def result():
    return ln.solve(CASES["reserve on channels"], "direct", rtol=0.1, rng=1, workers=1)


def test_files_and_pickles_keep_them(result, tmp_path):
    result.save(path := tmp_path / "result.json")
    saved = json.loads(path.read_text())
    # Earlier releases skip the members that they do not know.
    assert saved["version"] == 2
    for copy in (ln.load(path), pickle.loads(pickle.dumps(result))):
        assert copy.causes == result.causes
        assert copy.fragmentation.tolist() == result.fragmentation.tolist()
    older = {k: v for k, v in saved.items() if not k.startswith(("cause", "fragm"))}
    older = ln.load(io.StringIO(json.dumps(older)))
    assert (older.causes, older.fragmentation) == (None, None)
    assert "Why calls are lost" not in older.to_html()
    assert sum(older.refine(0.02, workers=1).causes.values()) == pytest.approx(1)


def test_tables_and_the_report_show_them(result):
    share = f"{100 * result.causes['policy']:.0f}%"
    assert f"policy {share}" in repr(result)
    table = result.to_pandas().filter(like="cause_")
    assert table.sum(axis=1).tolist() == pytest.approx([1, 1])
    assert table["cause_fragmentation"].iloc[0] == 0 < table["cause_fragmentation"].iloc[1]
    page = result.to_html()
    assert f">policy</td><td>{share}<" in page
    assert f"<td>{100 * result.fragmentation[0]:.0f}%<" in page
    summary = export.summary(result)
    assert (summary["causes"], summary["fragmentation"]) == (result.causes, [*result.fragmentation])


def test_a_sweep_has_them_at_each_point():
    networks = [one_link("complete-sharing"), one_link("random")]
    curve = ln.sweep(networks, until="overall", rtol=0.1, rng=1, workers=1)
    assert curve.causes["capacity"].tolist() == [1, curve[1].causes["capacity"]]
    np.testing.assert_equal(curve.fragmentation, [np.nan, curve[1].fragmentation[0]])
    table = curve.to_pandas()
    assert table["cause_fragmentation"].tolist() == [0, curve[1].causes["fragmentation"]]
    assert table["fragmentation"][1] == curve.fragmentation[1]
    assert "main cause" in repr(curve)


@pytest.mark.parametrize("method", METHODS)
def test_like_the_overall_blocking_they_count_new_calls_only(method):
    # Half of the calls on link 1 move to link 0, where new calls must leave them one unit.
    policy = ln.policies.TrunkReservation([1, 0, 0])
    moves = [[0, 0, 0], [0, 0, 0], [0, 0.5, 0]]
    network = ln.Network([2, 16], [1, 0, 2], [[1, 1, 0], [0, 0, 1]], policy=policy, moves=moves)
    # The moves are a Poisson stream of rate 1, so link 0 has 0, 1 and 2 calls as 1 : 2 : 1.
    result = ln.solve(network, method, until="overall", rng=1, workers=1)
    assert result.dropping.blocking > 0.05
    assert result.causes["policy"] == pytest.approx(2 / 3, abs=0.03)
