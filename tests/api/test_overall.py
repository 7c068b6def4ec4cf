"""The overall figures and those of several paths: solved, refined, saved and shown."""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lossnet as ln
import optical_networks
from lossnet._io import results
from lossnet._report import export
from lossnet._solving.outcome import long_run
from oracles import brute_force, policy_chains
from oracles.policy_references import assert_overall

DATA = Path(__file__).parents[1] / "data"
# The last class is too rare for `direct`.
MIXED = ln.Network([6, 60], [2, 1, 1], [[1, 3, 0], [0, 0, 1]], holding_times=[1, 2, 1])
RATES = np.array([2, 0.5, 1])
OVERFLOW = ln.Network(
    [3, 3],
    [2, 0.5],
    [[1, 0], [0, 2]],
    alternates=[[[0, 0], [1, 0]]],
    bit_rates=[10, 400],
    class_names=["voice", "video"],
    policy=ln.policies.Policy("best-fit", alternate_reserve=1),
)


def truths():
    blocking = brute_force.blocking(MIXED)
    return [np.average(blocking, weights=RATES * each) for each in (1, np.array([1, 3, 1]))]


def test_calls_are_weighted_by_arrival_rate_and_bit_rate():
    result = ln.solve(MIXED, "exact")
    assert [result.overall.blocking, result.overall_bandwidth.blocking] == pytest.approx(truths())
    assert result.overall.reliable
    assert result.time_congestion is result.blocking


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["auto", "direct", "splitting", "gibbs", "monte-carlo"])
def test_until_overall_stops_without_a_word_about_classes(method):
    result = ln.solve(MIXED, method, until="overall", rng=1)
    assert result.converged
    for found, truth in zip((result.overall, result.overall_bandwidth), truths(), strict=True):
        assert_overall(found, truth)
        assert 1.96 * found.stderr <= 0.05001 * found.blocking
    if method == "direct":
        assert result.reliable.tolist() == [True, True, False]
        assert "overall blocking, at 95% confidence. 2 of 3 classes" in repr(result)


def test_an_overall_that_cannot_be_trusted_says_so():
    with pytest.warns(ln.LossnetWarning) as caught:
        result = ln.solve(ln.Network([60], [1], [[1]]), "direct", samples=1e4, rng=1)
    assert not result.overall.reliable
    assert "overall blocking is not reliable" in str(caught[-1].message)
    assert "(not reliable)" in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": "all"}, "until must be"),
        ({"until": "overall", "classes": [0]}, "counts every class"),
        ({"until": "overall", "rtol": [0.1, 0, 0.1]}, "overall blocking are both 0"),
    ],
)
def test_until_is_checked(options, message):
    with pytest.raises(ln.InputError, match=message):
        ln.solve(MIXED, **options)


@pytest.mark.filterwarnings("error")
def test_refined_overall_errors_are_honest():
    scores, runs = [], 30
    for seed in range(runs):
        rough = ln.solve(MIXED, "direct", until="overall", rng=seed, workers=1)
        rtol = 0.7 * 1.96 * rough.overall.stderr / rough.overall.blocking
        result = rough.refine(rtol, workers=1)
        both = result.overall, result.overall_bandwidth
        assert result.converged
        assert all(1.96 * each.stderr <= 1.0001 * rtol * each.blocking for each in both)
        scores.append([(o.blocking - t) / o.stderr for o, t in zip(both, truths(), strict=True)])
    # A false alarm in 1,000.
    assert (np.square(scores).sum(axis=0) < stats.chi2.isf(1e-3 / 4, runs)).all()
    assert (abs(np.sum(scores, axis=0)) < stats.norm.isf(1e-3 / 8) * runs**0.5).all()


@pytest.mark.filterwarnings("error")
def test_refine_can_change_what_it_aims_at():
    first = ln.solve(MIXED, "direct", until="overall", rng=1)
    every = first.refine(method="exact", until="classes")
    assert every.converged
    assert every.reliable.all()
    assert_overall(every.overall_bandwidth, truths()[1])
    some = ln.solve(MIXED, "direct", classes=[0], rng=1)
    assert not some.overall.reliable
    assert_overall(some.refine(until="overall").overall, truths()[0])


@pytest.mark.filterwarnings("error")
def test_a_class_under_atol_is_refined_for_a_smaller_one():
    first = ln.solve(MIXED, "direct", atol=1e-2, rng=1)
    assert (first.converged, first.blocking[2]) == (True, 0)
    assert first.refine().samples == first.samples
    assert "under " in repr(first)
    finer = first.refine(atol=first.stderr[2] / 100, method="exact")
    assert finer.converged
    assert finer.blocking[2] == pytest.approx(brute_force.blocking(MIXED)[2], rel=1e-9, abs=0)


def test_refine_pools_the_figures_of_paths():
    truth = policy_chains.solve(OVERFLOW)
    result = ln.solve(OVERFLOW, "direct", rng=1).refine(0.01)
    assert result._refinements
    assert_overall(result.overall_bandwidth, truth.overall_bandwidth)
    for figure in ("overflow", "utilisation"):
        assert getattr(result, figure) == pytest.approx(getattr(truth, figure), abs=0.005)


def test_compare_judges_the_overall_figures():
    race = ln.compare(MIXED, ["direct", "gibbs"], until="overall", rtol=0.05, rng=1)
    assert np.isfinite(race.efficiency["direct"]).tolist() == [True, True]
    assert race.to_pandas()["class"].tolist() == ["overall", "by bandwidth"] * 2
    assert "not reliable" not in repr(race)


@pytest.mark.parametrize(
    ("network", "options", "version"),
    [
        (MIXED, {"method": "exact"}, 1),
        (MIXED, {"method": "gibbs", "samples": 1e4}, 1),
        (MIXED, {"method": "direct", "until": "overall"}, 2),
        (OVERFLOW, {}, 2),
        (OVERFLOW, {"timeout": 0}, 2),
    ],
)
@pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
def test_a_result_is_saved_whole_in_the_lowest_version(network, options, version, tmp_path):
    result = ln.solve(network, **options)
    result.save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_bytes())["version"] == version
    for copy in (ln.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert export.summary(copy) == export.summary(result)


def test_version_2_still_loads_and_refines():
    result, truth = ln.load(DATA / "result-v2.json"), policy_chains.solve(OVERFLOW)
    assert (result.network, result._request.until) == (OVERFLOW, "overall")
    assert result.overflow == pytest.approx(truth.overflow, abs=0.02)
    assert_overall(result.overall_bandwidth, truth.overall_bandwidth)
    assert result.refine(0.01).converged


def test_an_earlier_result_is_trusted_overall_only_if_every_class_is():
    data = json.loads((DATA / "result-v1.json").read_bytes())
    pickled = pickle.loads((DATA / "answers-v1.pickle").read_bytes())["result"]
    for result in (results.from_dict(data), pickled):
        network = result.network
        assert result.overall.reliable
        weights = network.loads * network.bit_rates
        assert_overall(
            result.overall_bandwidth, np.average(brute_force.blocking(network), weights=weights)
        )
    doubted = results.from_dict(data | {"reliable": [True, False, True]})
    assert not doubted.overall.reliable
    assert not doubted.overall_bandwidth.reliable


def test_overflow_and_bandwidth_blocking_are_shown():
    result = ln.load(DATA / "result-v2.json")
    for text in (repr(result), result.to_html()):
        assert "overflow" in text
        assert "By bandwidth it is" in text
    assert result.to_pandas()["overflow"].tolist() == result.overflow.tolist()
    assert ",overflow," in result.to_csv()
    summary = export.summary(result)
    assert summary["overall_bandwidth"]["blocking"] == result.overall_bandwidth.blocking
    assert "overflow" not in ln.solve(MIXED, "exact").to_csv()


def test_the_forecast_names_what_would_shorten_the_run():
    request = ln.solve(MIXED, "exact")._request
    assert long_run(request, 100, threads=2) is None
    message = long_run(request, 1200, threads=2)
    assert all(words in message for words in ("10 minutes", 'until="overall"', "atol", "rtol=0.1"))


def test_a_long_run_is_announced_as_it_starts():
    with warnings.catch_warnings():
        # As an error, the warning ends the run.
        warnings.simplefilter("error")
        with pytest.raises(ln.LossnetWarning, match="every class will take about"):
            ln.solve(OVERFLOW, "direct", rtol=1e-5, workers=1, timeout=600)


def test_rough_first_errors_do_not_announce_a_short_run_as_long(monkeypatch):
    """Forecasts are in nominal seconds, so this does not depend on the machine."""
    for module in ("solve", "outcome"):
        monkeypatch.setattr(sys.modules[f"lossnet._solving.{module}"], "LONG_SECONDS", 15)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = ln.solve(optical_networks.deeprmsa(35), until="overall", rng=1001, workers=1)
    assert result.converged
