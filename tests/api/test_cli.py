import csv
import io
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

import lossnet as ln
from lossnet._cli import main
from oracles import references
from samples import EXAMPLES, sample, written

MODEL = "examples/model.toml"
COMMAND = [sys.executable, "-m", "lossnet"]
posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and pipes")


class Run(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    shutil.copytree(EXAMPLES, tmp_path / "examples", ignore=shutil.ignore_patterns("output"))
    monkeypatch.chdir(tmp_path)
    return lambda line: Run(main(shlex.split(line)), *capsys.readouterr())


def test_the_table(run):
    status, out, err = run(f"solve {MODEL}")
    assert (status, err) == (0, "")
    assert re.search(r"voice +35 +0\.01029", out)
    assert "voice" not in run(f"solve {MODEL} --rows 1").out


def test_json_and_csv(run):
    expected = references.blocking("two-class-1")
    np.testing.assert_allclose(run(f"solve --json {MODEL}").json()["blocking"], expected)
    rows = csv.DictReader(io.StringIO(run(f"solve {MODEL} --csv").out))
    np.testing.assert_allclose([float(row["blocking"]) for row in rows], expected)
    assert run(f"solve {MODEL} --json --class video").json()["blocking"][0] is None


@pytest.mark.parametrize(
    "files",
    [
        shlex.quote(str(sample("backbone.xml"))),
        "examples/backbone.gml --json examples/traffic.csv",
        f"{shlex.quote(str(sample('backbone.graphml')))} --traffic examples/traffic.csv",
    ],
)
def test_every_form_of_a_backbone_gives_one_answer(run, files):
    options = "--json --capacity 12 --scale 0.1"
    expected = ln.solve(ln.read_sndlib(sample("backbone.txt"), 12, 0.1), "exact").blocking
    np.testing.assert_allclose(run(f"solve {files} {options}").json()["blocking"], expected)


def test_standard_input_and_services(run, monkeypatch):
    text = b"NODES ( A B ) LINKS ( L ( A B ) 0 0 0 0 ( ) ) DEMANDS ( D ( A B ) 1 20 UNLIMITED )"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text)))
    answer = run("solve - --capacity 20 --service wide:5:50% --json").json()
    assert (answer["classes"], answer["blocking"]) == (["D wide"], [pytest.approx(0.646663)])


def test_a_seed_gives_the_bits_of_the_library(run):
    answer = run(f"solve {MODEL} -m direct --samples 4e5 --seed 7 --workers 1 --json")
    result = ln.solve(ln.load(MODEL), "direct", samples=400_000, rng=7, workers=1)
    assert (answer.status, answer.json()["blocking"]) == (0, result.blocking.tolist())


def test_a_result_is_saved_shown_and_refined(run):
    first = run(f"solve {MODEL} -m direct --rtol 20% --seed 1 --save r.json --json").json()
    assert run("solve r.json --json").json() == first
    assert run("solve r.json --rtol 3% --save r.json").status == 0
    assert ln.load("r.json").samples > first["samples"]
    assert run("solve r.json --capacity 0 --json").json()["blocking"] == [1, 1]


def test_falling_short_has_its_own_status(run):
    answer = run(f"solve {MODEL} -m direct --rtol 1e-6 --timeout 0.05 --json")
    assert (answer.status, answer.json()["converged"]) == (3, False)
    assert answer.err.count("timeout") == 1


def test_names_stay_text(run, tmp_path):
    names = ["<script>", "=1+1", "Köln", "\x1b[2J"]
    ln.models.single_link(5, [1] * 4, class_names=names).save("odd.toml")
    table = run("solve odd.toml").out
    assert all(name in table for name in [*names[:3], r"\x1b[2J"])
    assert run("solve odd.toml --json").json()["classes"] == names
    assert run("solve odd.toml -o odd.csv") == (0, "", "")
    rows = csv.DictReader(io.StringIO((tmp_path / "odd.csv").read_text("utf-8-sig")))
    assert [row["class"] for row in rows] == ["<script>", "'=1+1", "Köln", r"\x1b[2J"]
    page = run("report odd.toml -o -").out
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "\x1b" not in table + page + run("solve '\x1b[2J'").err + run("solve a '--\x1b'").err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("solve absent.toml", 2, "cannot read absent.toml"),
        ("solve examples", 2, "cannot read examples"),
        ("solve examples/links.csv", 2, "table of classes"),
        ("solve examples/backbone.gml", 2, "--traffic"),
        (f"solve {MODEL} --csv out.csv", 2, "use --output"),
        (f"solve {MODEL} --duplex", 2, "duplex does not apply"),
        (f"solve {MODEL} -m exat", 2, "did you mean 'exact'"),
        (f"solve {MODEL} -m direct --option colour=red", 2, "no option 'colour'"),
        (f"solve {MODEL} --rtol -1", 2, "rtol must be"),
        (f"solve {MODEL} --rtol 0,1", 2, "with a point"),
        (f"solve {MODEL} --capacity 2.5", 2, "whole number"),
        (f"solve {MODEL} --service video", 2, "NAME:BANDWIDTH"),
        (f"solve {MODEL} --save {MODEL}", 2, "has to read it"),
        (f"solve {MODEL} --save absent/r.json", 2, "folder is missing"),
        (f"solve {MODEL} -o r.json --save r.json", 2, "has to write it"),
        (f"solve {MODEL} -m exact --policy first-fit", 1, "product form"),
        (f"dimension {MODEL}", 2, "--target"),
        (f"dimension {MODEL} -t vioce=1%", 2, "did you mean 'voice'"),
        (f"dimension {MODEL} -t 1% --growth --module 4", 2, "--growth"),
        (f"dimension {MODEL} -t 1% --costs examples/links.csv", 2, "cost, module or minimum"),
        (f"sweep {MODEL}", 2, "--loads"),
        (f"sweep {MODEL} --loads 9:1:1", 2, "FIRST:LAST:STEP"),
        (f"sweep {MODEL} --loads 1:1e9:1", 2, "at most 100,000"),
        (f"sweep {MODEL} --loads 1 --plot curve.bmp", 2, ".png"),
        (f"dimension {MODEL} -t video=1% --of overall", 2, "no class"),
        ("erlang --load 5", 2, "exactly two"),
        ("erlang --load 17 --blocking 1", 2, "did you mean 1%"),
        ("erlang --load 10 --servers 3 --sources 10", 2, "10 sources cannot offer 10"),
        ("erlang --load 1 --servers 3 --sources 9 --retry 0.5", 2, "not allowed with"),
        ("erlang --load nan --servers 3", 2, "load"),
    ],
)
def test_trouble_takes_one_line(run, line, status, message):
    answer = run(line)
    assert (answer.status, answer.out, answer.err.count("\n")) == (status, "", 1)
    assert message in answer.err


def test_sweep(run, tmp_path):
    expected = ln.sweep(ln.load(MODEL), load=[0.8, 0.9, 1, 2])
    line = f"sweep {MODEL} --factors 0.8:1:0.1,2"
    data = run(f"{line} --json --plot curve.svg").json()
    assert data["values"] == [0.8, 0.9, 1, 2]
    np.testing.assert_allclose(data["points"]["overall_bandwidth"], expected.overall_bandwidth)
    assert "<svg" in (tmp_path / "curve.svg").read_text()
    rows = csv.DictReader(io.StringIO(run(f"{line} --until overall --csv").out))
    np.testing.assert_allclose([float(row["overall"]) for row in rows], expected.overall)


def test_dimension(run, tmp_path):
    written(tmp_path, "costs.csv", "Name;Cost;Module\ntrunk;2,5;\nwest;;7\n")
    line = f"dimension {MODEL} -t 1% -t video=1e-3 --module 4 --costs costs.csv --save sized.toml"
    answer, sized = run(line + " --json"), ln.load("sized.toml")
    assert (answer.status, answer.json()["capacities"]) == (0, sized.capacities.tolist())
    assert answer.json()["cost"] == sized.capacities @ [1, 1, 2.5]
    assert not (sized.capacities % [7, 4, 4]).any()
    assert (ln.solve(sized).blocking <= [0.01, 0.001]).all()


def test_dimension_needs_no_capacity_and_its_table_reads_back(run, tmp_path):
    text = "NODES ( A B ) LINKS ( L ( A B ) 0 0 0 0 ( ) ) DEMANDS ( D ( A B ) 1 950 UNLIMITED )"
    written(tmp_path, "one.txt", text)
    assert run("dimension one.txt -t 1% -o links.csv").status == 0
    net = ln.read_tables("links.csv", io.StringIO("name,load,route\nD,950,L"))
    assert net.capacities.tolist() == [979]
    factor = run("dimension one.txt -t 1e-9 --capacity 100 --growth --json").json()["factor"]
    assert factor * 950 == pytest.approx(51.88299069, rel=1e-4)


def test_report(run, tmp_path):
    assert run(f"report {MODEL} --title Plan").status == 0
    assert "<title>Plan" in (tmp_path / "model.html").read_text(encoding="utf-8")
    missed = run(f"report {MODEL} --target 1e-3")
    assert missed.status == 3
    assert "missed" in missed.out


@pytest.mark.parametrize(
    ("options", "name", "value"),
    [
        ("--load 8 --servers 10.5", "blocking", 0.1001060931),
        ("--load 950 --blocking 1%", "servers", 979),
        ("--servers 100 --blocking 1e-9", "load", 51.88299069),
        ("--load 28 --blocking 5% --retry 50%", "servers", 35),
        ("--load 2 --servers 5 --sources 10", "blocking", 0.01656586905),
        ("--load 12 --servers 20 --peakedness 2", "blocking", 0.02861431713),
        ("--load 2 --blocking 0.45 --erlang-c", "servers", 3),
    ],
)
def test_erlang(run, options, name, value):
    assert run(f"erlang {options} --json").json()[name] == pytest.approx(value, rel=1e-9)
    assert re.search(f"{name} +{value}", run(f"erlang {options}").out)


def test_version_and_help(run):
    assert run("--version") == (0, f"lossnet {ln.__version__}\n", "")
    assert run("").status == 2
    for command in ("solve", "sweep", "dimension", "report", "erlang"):
        assert "exit status" in run(f"{command} --help").out


def test_the_commands_of_the_manual(run):
    page = (EXAMPLES.parent / "docs" / "cli.md").read_text(encoding="utf-8")
    lines = re.findall(r"(?m)^lossnet (.*)", page)
    assert lines
    for line in lines:
        assert run(line).status == 0, line


def test_a_scheduler_gives_the_same_bits(run):
    distributed = pytest.importorskip("distributed")
    line = f"solve {MODEL} -m direct --samples 4e5 --seed 3 --json"
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        remote = run(f"{line} --scheduler {cluster.scheduler_address}")
    assert remote.json()["blocking"] == run(line).json()["blocking"]


@posix_only
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_gives_the_result_so_far(tmp_path):
    options = "-m direct --samples 1e13 --workers 1 --progress --json --save"
    command = [*COMMAND, "solve", sample("model.toml"), *options.split(), tmp_path / "r.json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stderr.read(1)  # The progress bar shows that the run has begun.
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, json.loads(out)["converged"]) == (130, False)
    assert b"Traceback" not in err
    assert not ln.load(tmp_path / "r.json").converged


@posix_only
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, "solve", sample("model.toml")]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@posix_only
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "link"])
def test_output_to_a_descriptor_keeps_the_log_behind_it(name, tmp_path):
    log = tmp_path / "log"
    log.write_text("before\n")
    (tmp_path / "link").symlink_to("/dev/stdout")
    with log.open("a") as stream:
        command = [*COMMAND, "solve", sample("model.toml"), "-o", tmp_path / name]
        subprocess.run(command, stdout=stream, check=True)
        stream.write("after\n")
    assert re.fullmatch(r"before\n.*voice.*\nafter\n", log.read_text(), re.S)


def test_a_terminal_that_has_only_ascii(tmp_path):
    ln.models.single_link(5, 1, class_names=["Köln"]).save(tmp_path / "model.toml")
    command, env = [*COMMAND, "solve", tmp_path / "model.toml"], {"PYTHONIOENCODING": "ascii"}
    assert rb"K\xf6ln" in subprocess.check_output(command, env=os.environ | env)
