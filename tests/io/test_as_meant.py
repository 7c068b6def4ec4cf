"""Optical researchers' files and typing on the command line, and the hints that messages give."""

import re
import shlex

import pytest

from lossnet.analytic import erlang_b
from samples import INPUTS, written

B_8_ON_10 = erlang_b(8, 10)


@pytest.fixture
def run(run, monkeypatch):
    monkeypatch.chdir(INPUTS / "optical")
    return lambda line, command="solve": run(
        f"{line} --until overall --seed 1 --workers 1", command
    )


@pytest.mark.parametrize(
    ("line", "blocking"),
    [
        ("numbered.csv bare-matrix.csv --capacity 10", 0.04314),
        ("numbered-control.txt bare-matrix.csv --capacity 10", 0.04314),
        ("both-ways.txt --undirected --widths 1 --slots 10 --paths 2 --load 24", 0.1135),
        ("two-cables.txt --widths 1 --slots 10 --load 8 --paths 2", erlang_b(8, 20)),
        ("one-link.txt --bit-rates rates.json --slots 40 --load 8", B_8_ON_10),
        ("miles.csv --bit-rates 100 --slots 24 --load 8", 0.2356),
        ("ccs-links.csv ccs-classes.csv", 6.473e-10),
        ("amplifier.xlsx --traffic 4 --capacity 10", 0.005308),
        ("east-west.xlsx --bit-rates 100 --slots 20 --load 8", B_8_ON_10),
        ("matrix.txt --traffic matrix-traffic.csv --bit-rates 100 --slots 20 --load 8", B_8_ON_10),
        ("other-words.csv --widths 1 --slots 10 --load 8", B_8_ON_10),
        ("pairs.txt --traffic pairs-traffic.csv --widths 1 --slots 10 --load 8", B_8_ON_10),
        ("one-link.txt --formats any-reach.csv --bit-rates 100 --slots 40 --load 8", B_8_ON_10),
        ("towns.csv numbered-and-named.csv --capacity 10", B_8_ON_10),
    ],
)
def test_answers(run, line, blocking):
    status, answer, err = run(line)
    assert (status, "warning" in err) == (0, False)
    assert_overall(answer, blocking)


def assert_overall(answer, blocking):
    overall = answer["overall"]
    assert abs(overall["blocking"] - blocking) < 4 * overall["stderr"] + 5e-4 * blocking


OPTICAL = "one-link.txt --slots 40 --load 8"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("thousands.txt --bit-rates 400 --slots 80 --load 10", "line 1: '1.050' may mean 1050"),
        ("near-names.txt --widths 1 --slots 10 --load 8", "line 2: node 'bonn' is nearly 'Bonn'"),
        ("unplaced.gml --bit-rates 100 --slots 20 --load 12", "none for node 'Peer'"),
        (f"{OPTICAL} --bit-rates 25:100", "range as 25-100"),
        (f"{OPTICAL} --bit-rates 25:100:25", "range as 25-100"),
        (f"{OPTICAL} --widths 1:4", "range as 1-4"),
        (f"{OPTICAL} --bit-rates 100:0,75,400:0,25", "comma in 0,75"),
        (f"{OPTICAL} --bit-rates 100:1,5,400:2", "comma in 1,5"),
        (f"{OPTICAL} --bit-rates 12,5,25", "comma in 12,5"),
        (f"{OPTICAL} --bit-rates 400,1,000", "comma in 1,000"),
        (f"{OPTICAL} --bit-rates 100GHz", "'GHz' is not a unit of bit rate"),
        (f"{OPTICAL} --widths 1 --slots 1,000", "thousands with no comma"),
        (f"{OPTICAL} --widths 1 --traffic 0,5", "decimals with a point"),
    ],
)
def test_refusals(run, line, message):
    status, _, err = run(line)
    assert (status, message in err) == (2, True), err


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("--bit-rates 100G", "--bit-rates 100"),
        ("--bit-rates '100 Gb/s'", "--bit-rates 100"),
        ("--bit-rates 40gbps:3,0.2T:1", "--bit-rates 40:3,200"),
        ("--bit-rates 25\u2013100", "--bit-rates 25-100"),
        ("--bit-rates '25 - 100 Gbit/s'", "--bit-rates 25-100"),
        ("--widths 2 --policy First-Fit", "--widths 2"),
        ("--widths 2 --assignment best_fit -m Direct", "--widths 2 --policy best-fit -m direct"),
        ("--widths 2 --weight HOPS", "--widths 2 --weight hops"),
    ],
)
def test_typing_is_read_as_meant(run, typed, meant):
    answers = [run(f"{OPTICAL} {words}")[1] for words in (typed, meant)]
    assert len({repr((answer["classes"], answer["blocking"])) for answer in answers}) == 1


@pytest.mark.parametrize(
    ("points", "one", "many"),
    [
        ("--factors 0,8", "0.8", [0, 8]),
        ("--factors 0,8,1,1,2", "0.8", [0, 8, 1, 1, 2]),
        ("--loads 500,1,000", "1000", [500, 1, 0]),
        ("--loads 500,1,500", "1500", [500, 1, 500]),
        ("--capacities 2,000", "2000", [2, 0]),
        ("--loads 0,10,20", None, [0, 10, 20]),
        ("--factors 0,0.5,1", None, [0, 0.5, 1]),
        ("--capacities 0,10", None, [0, 10]),
    ],
)
def test_commas_in_a_sweep(run, points, one, many):
    files, (option, listed) = "ccs-links.csv ccs-classes.csv", points.split()
    if one is not None:
        status, _, err = run(f"{files} {points}", "sweep")
        assert (status, f"for one number write {one}," in err) == (2, True)
        listed = shlex.quote(listed.replace(",", ", "))
    assert run(f"{files} {option} {listed}", "sweep")[1]["values"] == many


def test_the_line_of_what_was_read_gives_the_lengths(run):
    err = run("unit-weights.gml --bit-rates 400 --slots 80 --load 10")[2]
    assert "is 1 km, but its ends are 3,3" in err
    assert "lengths of 1 km from 'weight'" in err
    assert "lengths of 100 to 120 km from 'length'" in run(f"two-cables.txt {WIDTHS}")[2]


FILES = {
    "uneven.txt": "A B 1\nB A 2",
    "mixed.txt": "A B 1\nB A 1\nB C 1",
    "megabits.csv": "from,to,Traffic (Mb/s)\nWest,East,80",
    "gigabits.csv": "from,to,km,Capacity (Gb/s)\nA,B,1,10",
}
WIDTHS = "--widths 1 --slots 10 --load 8"


@pytest.mark.parametrize(
    ("line", "hints"),
    [
        ("one-link.txt --widths 1 --slots 100", ["--load 120"]),
        ("one-link.txt --widths 1 --load 300", ["--slots 320"]),
        ("one-link.txt --traffic 1", ["--capacity 100"]),
        ("one-link.txt --capacity 9", ["--traffic 1"]),
        ("thousands.txt --bit-rates 400 --slots 80 --load 1", ["--decimal ,", "--decimal ."]),
        (f"@mixed.txt {WIDTHS}", ["--undirected"]),
        (f"both-ways.txt {WIDTHS}", ["--directed", "--undirected"]),
        ("towns.csv @megabits.csv --capacity 10", ["--erlangs-per-unit 0.1"]),
        ("@gigabits.csv --traffic 1", ["--unit-size 1"]),
        ("@gigabits.csv --widths 1 --load 300", ["--slots 320"]),
        ("one-link.txt --widths 1 --slots 10 --load 200", ["--load 10"]),
        ("one-link.txt --traffic 1 --capacity 10 --load 200", ["--load 10"]),
        ("one-link.txt --traffic 200 --capacity 10", ["--erlangs-per-unit 0.05"]),
        ("two-cables.txt --traffic 8 --capacity 10", ["--pool-parallel"]),
        (
            "unplaced.gml --traffic 1 --capacity 9 --weight distance",
            ["--weight estimated-distance"],
        ),
        (f"two-cables.txt {WIDTHS}", ["--paths 2"]),
        ("unplaced.gml --bit-rates 100 --slots 20 --load 12", ["--length estimated-distance"]),
        ("unit-weights.gml --bit-rates 400 --slots 80 --load 10", ["--length estimated-distance"]),
        ("../opposite-links.txt --capacity 10 --undirected", ["--pool-parallel"]),
        ("@uneven.txt --bit-rates 100 --slots 20 --load 8 --undirected", ["--directed"]),
        ("../speed.gml --traffic 1 --capacity LinkSpeedRaw", ["--unit-size 15e6"]),
        ("../drawn.graphml --traffic 5 --capacity 10", ["--undirected"]),
        ("../drawn.graphml --traffic 5 --capacity 10 --duplex", ["--undirected"]),
    ],
)
def test_a_hint_works_when_it_is_followed(run, tmp_path, line, hints):
    def path(match):
        return shlex.quote(str(written(tmp_path, match[1], FILES[match[1]])))

    line = re.sub(r"@(\S+)", path, line)
    err = run(line)[2]
    for hint in hints:
        assert hint.split()[0] in err
        status, _, after = run(f"{line} {hint}")
        assert (status, re.findall("(?:warning|note|error):.*", after)) == (0, [])
