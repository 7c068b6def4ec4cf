import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lossnet as ln
from lossnet._planning import sweeps
from lossnet._solving import build

PAIR = ln.Network([6, 7], [2.0, 1.5], [[1, 1], [0, 1]], class_names=["a", "b"])
QUICK = {"method": "direct", "samples": 2e4}


@pytest.fixture
def solved(monkeypatch):
    """The requests that are really run."""
    requests, run = [], sweeps.run

    def counted(request, **options):
        requests.append(request)
        return run(request, **options)

    monkeypatch.setattr(sweeps, "run", counted)
    return requests


def test_load_and_capacity_follow_erlangs_formula():
    link = ln.Network([10], [8], [[1]])
    by_load = ln.sweep(link, load=[0.5, 1, 2])
    np.testing.assert_allclose(by_load.overall, ln.analytic.erlang_b([4, 8, 16], 10))
    by_capacity = ln.sweep(link, capacity=range(5, 8))
    np.testing.assert_allclose(by_capacity.blocking[:, 0], ln.analytic.erlang_b(8, [5, 6, 7]))
    assert repr(by_capacity).startswith("Converged at 3 points.")


def test_the_table_is_tidy_for_unlike_networks():
    swept = ln.sweep({"pair": PAIR, "=one": ln.Network([1], [1], [[1]])})
    frame = swept.to_pandas()
    rows = frame[["network", "class"]].to_numpy().tolist()
    assert rows == [["pair", "a"], ["pair", "b"], ["=one", "0"]]
    assert frame["blocking"].iloc[2] == pytest.approx(0.5)
    assert swept.to_csv().splitlines()[3].startswith('"\'=one","0",1.0,0.5')


def test_points_are_independent_and_each_can_be_repeated():
    swept = ln.sweep([PAIR, PAIR], rng=1, **QUICK)
    assert swept.overall[0] != swept.overall[1]
    again = ln.solve(PAIR, rng=swept[1].seed, **QUICK)
    np.testing.assert_array_equal(again.blocking, swept[1].blocking)


def test_a_killed_sweep_resumes(tmp_path, solved):
    script = f"""
import os, sys, lossnet as ln
from lossnet._planning.folder import Folder
keep = Folder.keep
def keep_and_die(folder, result):
    keep(folder, result)
    if result.network.loads[0] == 4:
        os._exit(9)
Folder.keep = keep_and_die
ln.sweep(ln.load(sys.argv[1]), load=[1, 2, 3, 4], folder=sys.argv[2], **{QUICK})
"""
    PAIR.save(tmp_path / "pair.toml")
    command = [sys.executable, "-c", script, tmp_path / "pair.toml", tmp_path / "points"]
    assert subprocess.run(command, check=False).returncode == 9
    resumed = ln.sweep(PAIR, load=[1, 2, 3, 4], folder=tmp_path / "points", **QUICK)
    assert [request.network.loads[0] for request in solved] == [6, 8]
    whole = ln.sweep(PAIR, load=[1, 2, 3, 4], rng=resumed.seed, **QUICK)
    np.testing.assert_array_equal(resumed.blocking, whole.blocking)


@pytest.mark.parametrize(
    "change",
    [
        {"networks": PAIR.replace(capacities=[6, 6])},
        {"networks": PAIR.replace(loads=[2.0, np.nextafter(1.5, 2)])},
        {"networks": PAIR.replace(bandwidths=[[1, 1], [0, 2]])},
        {"networks": PAIR.replace(holding_times=[1, 2])},
        {"networks": PAIR.replace(class_names=["b", "a"])},
        {"networks": PAIR.replace(policy=ln.policies.TrunkReservation([1, 0]))},
        {"method": "exact"},
        {"method": ln.methods.Direct(warm_up=30)},
        {"samples": 3e4},
        {"rtol": 0.1},
        {"atol": 0.1},
        {"classes": ["a"]},
        {"rng": 2},
        {"until": "overall"},
        {"networks": PAIR.replace(bit_rates=[1, 2])},
        {"networks": PAIR.replace(alternates=[[[0, 0], [1, 0]]])},
    ],
)
@pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
def test_a_stale_point_is_never_reused(change, tmp_path, solved):
    arguments = {"networks": PAIR, "load": [1], "folder": tmp_path, "rng": 1, **QUICK}
    counts = [(ln.sweep(**arguments | each), len(solved))[1] for each in ({}, {}, change, change)]
    assert counts == [1, 1, 2, 2]


def test_added_points_leave_the_others_and_damaged_ones_are_redone(tmp_path, solved):
    ln.sweep(PAIR, load=[2], folder=tmp_path, **QUICK)
    ln.sweep(PAIR, load=[1, 2], folder=tmp_path, **QUICK)
    assert len(solved) == 2
    next(tmp_path.glob("point-*")).write_text("{")
    ln.sweep(PAIR, load=[1, 2], folder=tmp_path, **QUICK)
    assert len(solved) == 3


def test_points_that_ran_out_of_time_are_reported_and_redone(tmp_path, solved):
    for _ in range(2):
        with pytest.warns(ln.LossnetWarning, match="1 of 1 points.*At load 2.*timeout"):
            ln.sweep(PAIR, "direct", load=[2], samples=1e12, timeout=0, folder=tmp_path)
    assert len(solved) == 2


def test_ctrl_c_keeps_the_finished_points(monkeypatch):
    run = sweeps.run

    def interrupted(request, **options):
        if request.network.capacities[0] == 5:
            raise KeyboardInterrupt
        return run(request, **options)

    monkeypatch.setattr(sweeps, "run", interrupted)
    with pytest.raises(KeyboardInterrupt) as stop:
        ln.sweep(PAIR, capacity=[3, 4, 5, 6])
    assert stop.value.result.values == (3, 4)


@pytest.mark.parametrize(
    ("networks", "options", "message"),
    [
        (PAIR, {}, "needs load"),
        (PAIR, {"load": [1], "capacity": [2]}, "not both"),
        (PAIR, {"load": []}, "from 1 to"),
        (PAIR, {"load": range(10**12)}, "from 1 to"),
        (PAIR, {"load": [1, -1]}, "load must be"),
        (PAIR.replace(sources=[5, 9]), {"load": [1, 3]}, "at load 3: .*class 'a'.*sources"),
        (PAIR.replace(loads=0), {"total_load": [1]}, "no traffic"),
        (PAIR, {"capacity": [2.5]}, "whole"),
        ([PAIR, "file.toml"], {}, "must be a lossnet.Network"),
        (PAIR, {"load": [1], "folder": __file__}, "cannot make the folder"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(networks, options, message, solved):
    with pytest.raises(ln.InputError, match=message):
        ln.sweep(networks, **options)
    assert not solved


def test_a_refusal_names_its_point():
    with pytest.raises(ln.MethodError, match="at network 'ff'"):
        ln.sweep({"ff": PAIR.replace(policy="first-fit")}, "reduced-load")


def test_a_folder_of_the_first_format_keeps_its_seed(tmp_path):
    shutil.copy(
        Path(__file__).parents[1] / "data" / "sweep-v1.json", tmp_path / "lossnet-sweep.json"
    )
    network = ln.Network([10], [8], [[1]])
    resumed = ln.sweep(network, load=[1.0], folder=tmp_path)
    assert resumed[0].seed == ln.sweep(network, load=[1.0], rng=4242)[0].seed


def test_points_that_the_first_release_saved_are_not_solved_again(tmp_path, solved, monkeypatch):
    monkeypatch.setattr("lossnet._planning.folder.build_id", lambda: "0.1.0")
    shutil.copytree(Path(__file__).parents[1] / "data" / "sweep-folder-v1", tmp_path / "points")
    resumed = ln.sweep(
        [PAIR, PAIR.replace(policy="first-fit")], folder=tmp_path / "points", **QUICK
    )
    assert not solved
    assert resumed.to_pandas(by="point")["overall_reliable"].all()


def test_overall_curves_by_total_load():
    network = ln.Network([10], [3, 1], [[1, 3]], bit_rates=[1, 5])
    swept = ln.sweep(network, "direct", total_load=[4, 8], until="overall", rng=1)
    exact = ln.sweep(network, load=[1, 2]).blocking
    frame = swept.to_pandas()
    assert frame["total_load"].tolist() == [4, 8]
    for name, weights in (("overall", [3, 1]), ("overall_bandwidth", [3, 5])):
        np.testing.assert_array_equal(frame[name], getattr(swept, name))
        errors = frame[name] - np.average(exact, axis=1, weights=weights)
        assert (abs(errors) < 4 * frame[f"{name}_stderr"]).all()
        assert ((frame[f"{name}_low"] < frame[name]) & (frame[name] < frame[f"{name}_high"])).all()
    assert len(swept.to_csv(by="class").splitlines()) == 5
    ax = swept.plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["overall", "by bandwidth"]
    assert len(ax.collections) == 2


def test_a_column_that_only_some_networks_have_keeps_its_rows():
    routed = PAIR.replace(loads=5, alternates=[[[0, 0], [1, 0]]])
    frame = ln.sweep([PAIR, routed, PAIR], rng=1, **QUICK).to_pandas()
    assert frame["overflow"].isna().tolist() == [True, True, False, False, True, True]


@pytest.mark.parametrize("language", ["Rust", "Python"])
def test_another_build_of_the_same_version_is_told_apart(language, tmp_path, solved, monkeypatch):
    ln.sweep(PAIR, load=[1], folder=tmp_path, rng=1)
    first = build.build_id()
    if language == "Rust":
        monkeypatch.setattr(ln._core, "SOURCE_HASH", "changed")
    else:
        monkeypatch.setattr(build, "_python_hash", lambda: "changed")
    ln.sweep(PAIR, load=[1], folder=tmp_path, rng=1)
    assert len(solved) == 2
    with pytest.raises(ln.LossnetError, match="install the same release or commit"):
        sweeps.solve_point(first, solved[0])
