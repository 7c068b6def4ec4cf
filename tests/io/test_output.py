"""Writing where the system gets in the way: links, open files, full disks and old terminals."""

import errno
import io
import os
import sys

import pytest

import lossnet as ln
from lossnet._cli import main
from lossnet._support import atomic
from samples import sample, text_of, written


@pytest.mark.parametrize("make", [os.link, os.symlink])
@pytest.mark.parametrize("victim", ["edges.txt", "paths.txt"])
def test_an_input_under_another_name_is_not_overwritten(tmp_path, capsys, make, victim):
    edges, paths = written(tmp_path, "edges.txt", "A B 1"), written(tmp_path, "paths.txt", "A B")
    try:
        make(tmp_path / victim, tmp_path / "other.txt")
    except OSError:
        pytest.skip("this system makes no such links")
    words = ["solve", edges, "--paths", paths, "--traffic=1", "--capacity=1"]
    assert main([*map(str, words), "-o", str(tmp_path / "other.txt")]) == 2
    assert "also has to read it" in capsys.readouterr().err


def test_two_new_outputs_in_different_case(tmp_path, monkeypatch, capsys):
    words = [
        "solve",
        sample("model.toml"),
        "-o",
        tmp_path / "a.json",
        "--save",
        tmp_path / "A.json",
    ]
    ln.load(sample("model.toml"))  # Imports that ask for the platform come first.
    monkeypatch.setattr(sys, "platform", "darwin")
    assert main(list(map(str, words))) == 2
    assert "also has to write it" in capsys.readouterr().err


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def test_saving_over_a_file_that_windows_holds_open(tmp_path, monkeypatch):
    old = written(tmp_path, "model.toml", "old")
    monkeypatch.setattr(atomic, "_HOLDS_OPEN_FILES", True)
    monkeypatch.setattr(os, "replace", failing(errno.EACCES))
    with pytest.raises(ln.InputError, match=r"model\.toml: it is open in another program"):
        ln.load(sample("model.toml")).save(old)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    monkeypatch.setattr(atomic, "open", failing(errno.EACCES), raising=False)
    with pytest.raises(ln.InputError, match="open in another program"):
        atomic.check_not_held(str(old))


def test_a_sweep_on_a_full_disk_gives_its_points(tmp_path, monkeypatch, run):
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    network = ln.load(sample("model.toml"))
    with pytest.warns(ln.LossnetWarning, match="the sweep goes on") as caught:
        swept = ln.sweep(network, load=[1, 2], folder=tmp_path, rng=1)
    assert len(caught) == 1
    assert swept.overall.tolist() == ln.sweep(network, load=[1, 2], rng=1).overall.tolist()
    line = f"edges.csv demands.csv --factors 1,2 --seed 1 --folder '{tmp_path}'"
    _, answer, err = run(line, "sweep")
    assert (answer["values"], "the sweep goes on" in err) == ([1, 2], True)


@pytest.mark.filterwarnings("ignore:.*not reliable")
def test_text_that_the_terminal_cannot_show(tmp_path, monkeypatch):
    model = written(tmp_path, "model.toml", text_of("model.toml").replace("voice", '"Köln"'))
    result = ln.solve(ln.load(model), "direct", samples=20_000, rng=1, workers=1)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp874"))
    shown = repr(result).encode("cp874")
    assert b"+/-" in shown
    assert rb"K\xf6ln" in shown
    assert main(["solve", str(model), "-o", str(tmp_path / "out.txt")]) == 0
    assert "Köln" in (tmp_path / "out.txt").read_text(encoding="utf-8")
