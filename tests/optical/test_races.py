"""`compare_policies` and `trace`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rules

import lossnet as ln
from lossnet.policies import Custom
from oracles import policy_chains

LINK = ln.models.single_link(9, loads=[1.5, 0.5], bandwidths=[1, 3])
TRIANGLE = ln.models.optical(
    [("A", "B", 1), ("B", "C", 1), ("C", "A", 1)], 9, slots=[8, 8, 6], widths=[1, 3], paths=2
)
FITS = ["first-fit", "last-fit", "random"]


@pytest.fixture
def axes():
    from matplotlib.figure import Figure

    return Figure().subplots()


def test_rules_that_admit_the_same_calls_have_a_ratio_of_exactly_one():
    mine = Custom(rules.last_fit)
    race = ln.compare_policies(
        LINK, {"first": "first-fit", "last": "last-fit", "mine": mine}, rng=1
    )
    assert race.ratio.tolist() == [1, 1, 1]
    assert race.converged
    assert race.results["mine"] is race.results[2]
    assert race.results["mine"].network.policy == mine


def test_the_interval_of_a_ratio_covers_the_exact_one():
    """True coverage of 95% fails this once in 1,000."""
    policies = ["first-fit", "random"]
    exact = np.array([policy_chains.solve(LINK.replace(policy=p)).overall for p in policies])
    races = [
        ln.compare_policies(LINK, policies, rtol=0.2, rng=seed, workers=1) for seed in range(200)
    ]
    assert all(race.converged for race in races)
    misses = np.array([abs(r.ratio - exact / exact[0]) > 1.96 * r.ratio_stderr for r in races])
    assert (misses.sum(axis=0) <= 20).all()


def test_the_table_says_which_differences_are_real(axes):
    race = ln.compare_policies(LINK, [*FITS, "complete-sharing"], rng=1)
    verdicts = ["", "no clear difference", "blocks more", "blocks less"]
    assert race.to_pandas()["verdict"].tolist() == verdicts
    assert "blocks more" in next(line for line in repr(race).split("\n") if "random" in line)
    assert (1.96 * race.ratio_stderr <= 0.05 * race.ratio).all()
    assert race.overall / race.overall[0] == pytest.approx(race.ratio, rel=0.01)
    assert [label.get_text() for label in race.plot(ax=axes).get_yticklabels()] == list(race.names)


def test_a_race_runs_over_loads_on_any_executor(axes):
    race = ln.compare_policies(LINK, FITS, total_load=[2, 3], rng=1)
    assert race.ratio.shape == race.overall.shape == (2, 3)
    assert [result.network.loads.sum() for result in race.results["random"]] == [2, 3]
    assert len(race.to_csv().splitlines()) == 7
    assert race.plot(ax=axes).get_xlabel() == "Total load (Erlangs)"
    with ThreadPoolExecutor(2) as pool:
        again = ln.compare_policies(LINK, FITS, total_load=3, rng=1, executor=pool)
    assert again.ratio[0].tolist() == race.ratio[1].tolist()


@pytest.mark.parametrize("options", [{"timeout": 0}, {"timeout": 0.05}, {"samples": 1000}])
def test_a_race_that_sees_no_blocking_says_so(options, axes):
    with pytest.warns(ln.LossnetWarning, match="timeout|not reliable"):
        race = ln.compare_policies(LINK.replace(loads=1e-7), FITS[:2], rng=1, **options)
    assert not race.converged
    assert not race.reliable[1]
    assert "not reliable" in repr(race)
    race.plot(ax=axes)


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        ("first-fit", "a mapping from names or a list"),
        (["first-fit"], "from 2 to 100"),
        ({"a": "first-fit", "b": "frist-fit"}, "policy 'b'.*did you mean 'first-fit'"),
        ({"a": "first-fit", "b": rules.first_fit}, r"policies.Custom\(rule\)"),
        (["random", Custom(lambda *_: 1 // 0, name="bad", compile=False)], "rule bad raised Zero"),
    ],
)
def test_bad_entrants_are_named(policies, message):
    with pytest.raises(ln.InputError, match=message):
        ln.compare_policies(LINK, policies)


def test_a_trace_gives_back_what_the_rule_saw(axes):
    seen = []

    def spy(*arguments):
        seen.append([array.tolist() for array in arguments])
        return rules.best_fit(*arguments)

    trace = ln.trace(TRIANGLE.replace(policy=Custom(spy, compile=False)), 60, rng=1)
    assert [[array.tolist() for array in trace.arguments(i)] for i in range(60)] == seen
    assert set(trace.path) == {-1, 0, 1}
    assert trace.to_pandas().equals(
        ln.trace(TRIANGLE.replace(policy="best-fit"), 60, rng=1).to_pandas()
    )
    assert repr(trace).count(" refused") == 1 + (trace.path[20:] < 0).sum()

    refused = int(trace.path.argmin())
    is_white = (trace.plot(refused, ax=axes).images[0].get_array() == 1).all(axis=2)
    assert is_white.tolist() == seen[refused][0]


def test_a_trace_ends_at_the_request_on_which_the_rule_failed():
    def forgets_the_edge(free, paths, widths):
        path, channel = rules.first_fit(free, paths, widths)
        return (0, 99) if path < 0 else (path, channel)

    with pytest.raises(ln.InputError, match="channel 99") as caught:
        ln.trace(TRIANGLE.replace(policy=Custom(forgets_the_edge, compile=False)), 500, rng=1)
    trace = caught.value.result
    assert len(trace) == ln.trace(TRIANGLE, 500, rng=1).path.argmin() + 1
    assert forgets_the_edge(*trace.arguments(-1)) == (0, 99)
    assert "the rule failed" in repr(trace)


def test_a_trace_without_channels_has_no_spectrum():
    trace = ln.trace(LINK, 5, rng=1)
    assert "channel" not in trace.to_pandas()
    with pytest.raises(ln.InputError, match="no spectrum under complete-sharing"):
        trace.plot()
