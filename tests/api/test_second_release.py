"""What programs and files of the release 468dbeb rely on. Its samples are never regenerated."""

import functools
import json
import pickle
import shutil
import sys

import numpy as np
import pytest

import lossnet as ln
import second_release as release
import surface
from second_release import FOLDER, readings

SEEN = json.loads((FOLDER / "readings.json").read_bytes())
MODELS = sorted(path.name for path in (FOLDER / "models").iterdir())
RESULTS = sorted(path.stem for path in (FOLDER / "results").iterdir())

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")


@functools.cache
def frozen(group):
    return pickle.loads((FOLDER / f"{group}.pickle").read_bytes())


def skip_if_rule_is_lost(name):
    if "rule" in name and sys.version_info[:2] != (3, 11):
        pytest.skip("a rule's hash changes with the version of Python")


def assert_reads(found, expected, where="it", noise=0):
    """Later releases may add attributes, and other platforms round differently."""
    if isinstance(expected, dict):
        assert expected.keys() <= found.keys(), where
        for key, value in expected.items():
            assert_reads(found[key], value, f"{where}.{key}", noise)
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for index, value in enumerate(expected):
            assert_reads(found[index], value, f"{where}[{index}]", noise)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-9, abs=noise, nan_ok=True), where
    else:
        assert found == expected, where


def without_policy(seen):
    """A file gives a policy back in its shortest form, which is equal but reads differently."""
    if isinstance(seen, dict):
        return {key: without_policy(value) for key, value in seen.items() if key != "policy"}
    return seen


def assert_agree(new, old):
    """4.5 standard errors raise a false alarm once in 100,000 figures."""
    assert abs(new.blocking - old["blocking"]) <= 4.5 * np.hypot(new.stderr, old["stderr"]) + 1e-12


def test_nothing_public_is_lost_or_changed():
    promised = (FOLDER / "surface.txt").read_text(encoding="utf-8").splitlines()
    assert "lossnet.trace(requests=20)" in promised
    assert sorted(set(promised) - set(surface.facts())) == []


@pytest.mark.parametrize("name", SEEN["networks"])
def test_a_pickled_network_opens_whole_and_solves_as_before(name):
    skip_if_rule_is_lost(name)
    network, built = frozen("networks")[name], release.networks()[name]
    assert_reads(readings(network), SEEN["networks"][name])
    assert network == built == pickle.loads(pickle.dumps(network))
    layout = readings(built._layout)
    if layout:
        layout.pop("km_source", None)  # Newer than the pickles, and only for messages.
    assert_reads(readings(network._layout), layout, noise=1e-12)
    work = {"samples": 10_000} if name == "rule" else {"rtol": 0.04}
    result = ln.solve(network, until="overall", rng=3, workers=1, **work)
    assert_agree(result.overall, SEEN["solved"][name])


@pytest.mark.parametrize("file", MODELS)
def test_a_model_opens_whole_and_is_saved_in_a_version_no_later(file, tmp_path):
    skip_if_rule_is_lost(file)
    name, path = file.partition(".")[0], FOLDER / "models" / file
    network = ln.load(path)
    assert network == release.networks()[name]
    assert_reads(readings(network), without_policy(SEEN["networks"][name]))
    network.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_bytes())["version"] <= 2
    assert ln.load(tmp_path / "again.json") == network


@pytest.mark.parametrize("name", SEEN["answers"])
def test_a_pickled_answer_opens_whole(name):
    answer = frozen("answers")[name]
    for each in (answer, pickle.loads(pickle.dumps(answer))):
        assert_reads(readings(each), SEEN["answers"][name])
        assert len(repr(each).splitlines()) > 1
    if hasattr(answer, "to_pandas"):
        assert len(answer.to_pandas()) > 0


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole_and_refines(name):
    skip_if_rule_is_lost(name)
    pickled, seen = frozen("answers")[name], SEEN["answers"][name]
    options = {"rule": pickled.network.policy} if name == "rule" else {}
    saved = ln.load(FOLDER / "results" / f"{name}.json", **options)
    assert_reads(readings(saved), without_policy(seen))
    assert saved.network == pickled.network
    # Tighter than what it has, so that a new run must be pooled with it.
    before = saved.overall if name == "out-of-reach" else saved
    rtol = 1.8 * np.nanmax(before.stderr / before.blocking)
    for old in (saved,) if name == "rule" else (saved, pickled):
        new = old.refine(rtol, workers=1)
        assert new.converged
        assert (new.stderr < old.stderr).any()
        assert np.nanmax(np.abs(new.blocking - old.blocking) - 4.5 * old.stderr) <= 1e-12


def test_a_pickled_trace_still_shows_what_its_rule_saw():
    trace = frozen("answers")["trace-of-rule"]
    answers = [release.spares_the_top(*trace.arguments(i)) for i in range(len(trace))]
    assert answers == list(zip(trace.path.tolist(), trace.channel.tolist(), strict=True))


def test_a_sweep_resumes_from_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("lossnet._planning.folder.build_id", lambda: SEEN["folder"][0]["version"])
    folder = shutil.copytree(FOLDER / "sweep-folder", tmp_path / "points")
    # A point that was solved again would have another `cpu_time`.
    assert_reads(readings(release.swept(folder).results), SEEN["folder"])
