"""`trace` on tables of requests, and on traffic that is not Poisson."""

import io

import numpy as np
import pandas as pd
import pytest

import lossnet as ln

RING = [("A", "B", 500), ("B", "C", 500), ("C", "A", 2000)]
LINK = ln.Network([4], [1, 0], [[2, 4]], class_names=["voice", "video"], policy="first-fit")
TABLE = {"time": [0, 1, 2], "holding_time": [5, 5, 5], "class": ["voice", "video", "voice"]}


def ring(**options):
    return ln.models.optical(RING, 30, slots=20, bit_rates=[40, 50, 100], paths=2, **options)


def test_a_replay_matches_first_fit_done_slot_by_slot():
    rng, widths = np.random.default_rng(1), [1, 2, 5]
    network = ln.Network([70], [1, 1, 0], [widths], policy="first-fit")
    # Whole times make many ties.
    time, holding = np.sort(rng.integers(-50, 150, 600)), rng.integers(0, 25, 600)
    classes, busy_until, expected = rng.integers(0, 3, 600), np.full(70, -np.inf), []
    for now, stay, k in zip(time, holding, classes, strict=True):
        fits = (s for s in range(71 - widths[k]) if (busy_until[s : s + widths[k]] <= now).all())
        expected.append(first := next(fits, -1))
        if first >= 0:
            busy_until[first : first + widths[k]] = now + stay
    trace = ln.trace(network, {"time": time, "holding_time": holding, "class": classes})
    assert trace.channel.tolist() == expected
    assert 20 < expected.count(-1) < 300


def test_a_call_that_ends_at_an_arrival_leaves_first_whatever_the_rounding():
    table = {"time": [0.1, 0.3, 0.4], "holding_time": [0.2, 0.1000001, 1], "class": ["video"] * 3}
    assert ln.trace(LINK, table).channel.tolist() == [0, 0, -1]


@pytest.mark.parametrize("policy", ["best-fit", "random"])
def test_a_trace_replays_itself_from_a_frame_and_a_file(policy, tmp_path):
    network = ring(policy=policy, cores=2)
    trace = ln.trace(network, 300, rng=1)
    trace.to_pandas().to_csv(tmp_path / "requests.csv")
    for table in (trace.to_pandas(), tmp_path / "requests.csv"):
        assert ln.trace(network, table, rng=1).to_pandas().equals(trace.to_pandas())


def test_a_trace_gives_routes_cores_and_widths():
    network = ln.models.optical(RING, 1, slots=2, bit_rates=[50], paths=2, cores=2)
    ends = {"source": ["A"] * 5, "target": ["B"] * 5}
    trace = ln.trace(network, {"time": range(5), "holding_time": [np.inf] * 5, **ends})
    # The way round by C is 2,500 km, on which 50 Gb/s takes two slots.
    assert trace.route.tolist() == [0, 0, 0, 0, 1]
    assert trace.core.tolist() == [0, 0, 1, 1, 0]
    assert trace.width.tolist() == [1, 1, 1, 1, 2]
    refused = ln.trace(LINK, TABLE)
    assert [refused.route[1], refused.core[1], refused.band[1], refused.width[1]] == [-1] * 4


@pytest.mark.parametrize("is_saved", [False, True])
def test_ends_and_bit_rates_find_the_class(is_saved, tmp_path):
    network = ring()
    if is_saved:
        network.save(tmp_path / "ring.json")
        network = ln.load(tmp_path / "ring.json")
    text = "Time;Holding time;Source;Target;Bit rate\n0,5;1;A;B;50\n1,5;1;B;A;100\n2;1;A;B;40"
    names = [network.class_names[k] for k in ln.trace(network, io.StringIO(text)).classes]
    assert names == ["A->B 40-50 Gb/s", "A->B 100 Gb/s", "A->B 40-50 Gb/s"]
    for row, message in [
        ("3;1;A;B;70", "line 5: no class from 'A' to 'B' takes a bit_rate of 70"),
        ("3;1;A;D;40", "line 5: there is no class from 'A' to 'D'"),
        ("3;1;A;B;", "line 5: several classes .* give the bit_rate"),
    ]:
        with pytest.raises(ln.InputError, match=message):
            ln.trace(network, io.StringIO(f"{text}\n{row}"))


def test_a_one_way_class_does_not_serve_the_other_way():
    with pytest.warns(ln.LossnetWarning, match="carry no traffic"):
        network = ring(duplex=True, traffic={("A", "B"): 1})
    table = {"time": [0], "holding_time": [1], "source": ["B"], "target": ["A"], "bit_rate": [40]}
    with pytest.raises(ln.InputError, match="no class from 'B' to 'A'"):
        ln.trace(network, table)


def test_positions_are_not_taken_where_names_are_other_numbers():
    network = LINK.replace(class_names=["1", "2"])
    assert ln.trace(network, TABLE | {"class": [1, 2, 1]}).classes.tolist() == [0, 1, 0]
    with pytest.raises(ln.InputError, match="row 1: there is no class '0'"):
        ln.trace(network, TABLE | {"class": [0, 1, 0]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"class": ["voice", "vidoe", 0]},
            "row 2: there is no class 'vidoe'; did you mean 'video'",
        ),
        ({"class": [0, 1, 2]}, "row 3: there is no class '2'"),
        ({"class": [0, None, 1]}, "row 2: the request has no class"),
        ({"time": [0, 2, 1]}, "row 3: time runs backwards"),
        ({"time": [0, "soon", 1]}, "row 2: time must be a number"),
        ({"holding_time": [1, -1, 1]}, "row 2: holding_time must be a number from 0"),
        ({"holding_time": [1, 1, np.nan]}, "row 3: .*holding_time"),
    ],
)
def test_a_bad_row_is_named(change, message):
    for table in (TABLE | change, pd.DataFrame(TABLE | change)):
        with pytest.raises(ln.InputError, match=message):
            ln.trace(LINK, table)


@pytest.mark.parametrize(
    ("requests", "message"),
    [
        (TABLE | {"class": [0]}, "'class' has 1 entries, but 'time' has 3"),
        (TABLE | {"holding_time": 1}, "'holding_time' must be a list"),
        ({"time": [0], "class": [0]}, "but no holding_time"),
        ({"time": [2], "leaves": [1], "class": [0]}, "row 1: the call leaves at 1.0, before"),
        ({name: [] for name in TABLE}, "no rows"),
        ({"time": range(10**9)}, "limit of 1,000,000"),
        ([(0, 1, 0)], "must be a number, a file"),
    ],
)
def test_a_bad_table_is_refused(requests, message):
    with pytest.raises(ln.InputError, match=message):
        ln.trace(LINK, requests)


def test_a_replay_ends_at_the_request_on_which_the_rule_failed():
    def always_the_lowest(free, paths, widths):
        return 0, 0

    network = LINK.replace(policy=ln.policies.Custom(always_the_lowest, compile=False))
    with pytest.raises(ln.InputError, match=r"'video'.*channel 0 is taken") as caught:
        ln.trace(network, TABLE)
    assert caught.value.result.channel.tolist() == [0, -1]


@pytest.mark.parametrize("traffic", [{"sources": 6}, {"peakedness": 3}])
def test_a_trace_of_sources_or_bursts_loses_the_exact_share(traffic):
    network = ln.Network([4], [3], [[1]], holding_times=5, **traffic)
    trace = ln.trace(network, 100_000, rng=1)
    assert (np.diff(trace.time) >= 0).all()
    # About four standard errors.
    assert (trace.path < 0).mean() == pytest.approx(ln.solve(network).blocking[0], abs=0.012)
