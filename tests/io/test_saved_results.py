import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lossnet as ln
from lossnet._io import results
from oracles import brute_force

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning", "error::RuntimeWarning")

SAMPLE = Path(__file__).parents[1] / "data" / "result-v1.json"
PAIR = ln.Network([6, 7], [2.0, 1.5, 1.0], [[1, 1, 0], [0, 1, 2]], class_names=["Köln", "b", "c"])
ODD = ln.Network([0, 2, 400], [1, 0, 1], np.eye(3))


@pytest.mark.parametrize(
    ("network", "options"),
    [
        (PAIR, {"method": "direct", "rtol": [0.1, 0.2, 0.3], "rng": 2**80}),
        (PAIR, {"method": ln.methods.Exact(max_memory=1e8), "classes": ["b"]}),
        (PAIR, {"method": "reduced-load"}),
        (ODD, {}),
        (ODD, {"method": "direct", "samples": 1e12, "timeout": 0}),
        (ln.models.cellular(7, 3, 1.0, policy="first-fit"), {"method": "direct", "samples": 1e4}),
    ],
)
def test_a_result_loads_back_whole(network, options, tmp_path):
    result = ln.solve(network, **options)
    result.save(tmp_path / "result.json")
    json.loads((tmp_path / "result.json").read_bytes(), parse_constant=pytest.fail)
    loaded = ln.load(tmp_path / "result.json")
    assert loaded.network == network
    assert loaded._request.method == result._request.method
    np.testing.assert_array_equal(loaded.log_blocking, result.log_blocking)
    assert results.to_dict(loaded) == results.to_dict(result)
    assert loaded.to_html() == result.to_html()


def test_the_first_format_still_loads_and_refines():
    result = ln.load(SAMPLE)
    assert (result.network, result.method, result.seed) == (PAIR, "direct", 7)
    np.testing.assert_allclose(result.blocking, brute_force.blocking(PAIR), rtol=0.1)
    assert result.refine(0.01).converged


@pytest.mark.parametrize("value", [None, "x", -1.5j, [], [[]], {"x": {}}, [0.5, 2.5, 3.5, 4.5]])
def test_a_damaged_file_is_refused_or_harmless(value):
    sample = json.loads(SAMPLE.read_bytes())
    damaged = [sample | {key: value} for key in sample]
    damaged += [sample | {"request": sample["request"] | {key: value}} for key in sample["request"]]
    refused = 0
    for data in damaged:
        try:
            results.from_dict(data).to_html()
        except ln.InputError:
            refused += 1
    assert refused >= len(damaged) - 6


def test_a_later_format_is_refused_by_name(tmp_path):
    (tmp_path / "new.json").write_text(json.dumps(json.loads(SAMPLE.read_bytes()) | {"version": 4}))
    with pytest.raises(ln.InputError, match=r"new\.json.*version 4"):
        ln.load(tmp_path / "new.json")


def test_refining_does_only_the_missing_work():
    first = ln.solve(PAIR, "direct", rtol=0.012, rng=1)
    refined, afresh = first.refine(0.01), ln.solve(PAIR, "direct", rtol=0.01, rng=2)
    assert refined.converged
    assert (1.96 * refined.stderr <= 0.010001 * refined.blocking).all()
    assert 0 < refined.samples - first.samples < 0.6 * afresh.samples
    np.testing.assert_allclose(refined.blame.sum(axis=0), 1)
    assert refined.refine(0.01).samples == refined.samples
    np.testing.assert_array_equal(first.refine(0.01).blocking, refined.blocking)


def test_refined_errors_are_honest():
    truth, runs = brute_force.blocking(PAIR), 30
    overall = truth @ PAIR.loads / PAIR.loads.sum()
    scores = []
    for seed in range(runs):
        result = ln.solve(PAIR, "direct", samples=4e4, rng=seed, workers=1)
        for _ in range(2):
            result = result.refine(0.75 * 1.96 * result.stderr / result.blocking, workers=1)
        error = (result.overall.blocking - overall) / result.overall.stderr
        scores.append([*(result.blocking - truth) / result.stderr, error])
    # A false alarm in 1,000. Reused streams would make the squares two or three times as large.
    assert (np.square(scores).sum(axis=0) < stats.chi2.isf(1e-3 / 8, runs)).all()
    assert (abs(np.sum(scores, axis=0)) < stats.norm.isf(1e-3 / 16) * runs**0.5).all()


def test_unreliable_classes_are_replaced_and_good_ones_kept():
    network = ln.Network([3, 40], [3, 1], np.eye(2))
    first = ln.solve(network, "direct", samples=1e5, rng=1)
    assert first.reliable.tolist() == [True, False]
    refined = first.refine(method="exact")
    assert refined.converged
    assert not refined.warnings
    assert refined.log_blocking[0] == first.log_blocking[0]
    assert refined.blocking[1] == pytest.approx(brute_force.blocking(network)[1], rel=1e-9, abs=0)


def test_exact_results_are_kept():
    exact = ln.solve(PAIR, "exact", classes=[0, 2])
    refined = exact.refine(1e-9, method="direct")
    np.testing.assert_array_equal(refined.log_blocking, exact.log_blocking)
    assert (refined.method, refined.samples, refined.converged) == ("exact", 0, True)


def test_refining_out_of_time_loses_nothing():
    first = ln.solve(PAIR, "direct", rng=1)
    with pytest.warns(ln.LossnetWarning, match="timeout"):
        refined = first.refine(1e-6, timeout=0.05)
    assert not refined.converged
    assert refined.reliable.all()
    assert (refined.stderr <= 1.02 * first.stderr).all()
