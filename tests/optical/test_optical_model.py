"""`models.optical`, and the readers of optical networks."""

import argparse
import io
import json
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import lossnet as ln
import optical_networks
from lossnet._cli import inputs

NSFNET = Path(__file__).parents[2] / "examples" / "nsfnet.txt"
RING = [("A", "B", 500), ("B", "C", 750), ("C", "A", 2000)]
RING_TEXT = "A B 500\nB C 750\nC A 2000\n"
SETTINGS = {"slots": 40, "bit_rates": [40, 50, 100], "paths": 2}


def widths(network):
    """Each class's slots on each of its paths."""
    rows = [matrix.toarray().max(axis=0) for matrix in (network.bandwidths, *network.alternates)]
    return dict(zip(network.class_names, np.transpose(rows).tolist(), strict=True))


def test_widths_follow_each_paths_length_and_reaches_are_inclusive():
    assert widths(ln.models.optical(RING, 9, **SETTINGS, guard=1)) == {
        "A->B 40-50 Gb/s": [2, 5],  # 500 and 2,750 km
        "A->B 100 Gb/s": [3, 9],
        "A->C 40-50 Gb/s": [3, 3],  # 1,250 and 2,000 km
        "A->C 100 Gb/s": [4, 5],
        "B->C 40-50 Gb/s": [3, 3],  # 750 and 2,500 km
        "B->C 100 Gb/s": [4, 5],
    }


def test_a_merged_class_has_its_members_load_and_mean_bit_rate():
    network = ln.models.optical(RING, 30, **SETTINGS | {"bit_rates": {100: 6, 40: 3, 50: 1}})
    assert network.loads == pytest.approx([4, 6] * 3)
    assert network.bit_rates == pytest.approx([42.5, 100] * 3)


def test_every_rate_of_deeprmsa_is_in_a_class_of_its_own_width():
    network = optical_networks.deeprmsa(120, 1)
    lengths = np.loadtxt(NSFNET)[:, 2].repeat(2) @ (network.bandwidths > 0)
    bits = 1 + (lengths <= 2500) * 1 + (lengths <= 1250) + (lengths <= 625)
    for k, (name, (slots,)) in enumerate(widths(network).items()):
        ends = name.split()[1].split("-")
        rates = range(int(ends[0]), int(ends[-1]) + 1)
        assert {math.ceil(rate / (12.5 * bits[k])) + 1 for rate in rates} == {slots}
        assert network.loads[k] == pytest.approx(120 / 182 * len(rates) / 76)
    assert network.n_classes == 846
    assert network.loads @ network.bit_rates == pytest.approx(120 * 62.5)


def test_fibres_are_shared_or_one_way():
    shared, duplex = (
        ln.models.optical(RING, 6, slots=9, widths=2, paths=2, duplex=d) for d in (False, True)
    )
    assert (shared.n_links, shared.loads.tolist()) == (3, [2] * 3)
    assert (duplex.n_links, duplex.loads.tolist()) == (6, [1] * 6)


def test_traffic_gives_the_shares_of_the_load():
    traffic = {("A", "B"): 30, ("C", "A"): 10}
    network = ln.models.optical(RING, 8, slots=9, widths=2, traffic=traffic, weight="hops")
    assert network.loads.tolist() == [6, 2]
    assert network.bandwidths.toarray().tolist() == [[2, 0], [0, 0], [0, 2]]
    table = io.StringIO("source,target,value\nA,B,30\nC,A,10")
    options = {"slots": 9, "widths": 2, "traffic": table, "weight": "hops"}
    assert ln.read_optical(io.StringIO(RING_TEXT), 8, **options) == network


def test_a_request_that_no_format_carries_is_always_blocked():
    options = {"slots": 40, "bit_rates": 50, "paths": 2, "formats": {"QPSK": (2, 1000)}}
    with pytest.warns(ln.LossnetWarning, match="33.3% of all requests .* 'A->C 50 Gb/s'"):
        network = ln.models.optical(RING, 45, **options)
    assert not network.alternates
    for capacity in (40, 44):
        result = ln.solve(network.replace(capacities=capacity), "direct", rng=1, rtol=0.3)
        assert result.blocking[1] == 1
        assert (
            abs(result.blocking[0] - ln.analytic.erlang_b(15, capacity // 2)) < 4 * result.stderr[0]
        )


def test_a_path_out_of_reach_is_passed_over():
    options = {"formats": {"QPSK": (2, 1300)}, "weight": "hops", "traffic": {("A", "C"): 1}}
    network = ln.models.optical(RING, 1, slots=9, bit_rates=50, paths=2, **options)
    assert (network.bandwidths.toarray().ravel().tolist(), network.alternates) == ([2, 2, 0], [])


def test_lengths_come_from_an_attribute_or_the_globe():
    graph = nx.Graph([("Oslo", "Rome")])
    with pytest.raises(ln.InputError, match="no length"):
        ln.models.optical(graph, 1, slots=20, bit_rates=100)
    nx.set_node_attributes(graph, {"Oslo": (10.7, 59.9), "Rome": (12.5, 41.9)}, "pos")
    assert ln.models.optical(graph, 1, slots=20, bit_rates=100).bandwidths.max() == 4
    nx.set_edge_attributes(graph, 2600, "distance")
    data = nx.node_link_data(graph, edges="links")
    assert ln.models.optical(data, 1, slots=20, bit_rates=100).bandwidths.max() == 8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"slots": None}, "link 'A--B' has no number of slots"),
        ({"bit_rates": None}, "either bit_rates"),
        ({"widths": 3}, "either bit_rates"),
        ({"bit_rates": []}, "at least one entry"),
        ({"bit_rates": [100, -1]}, "a bit rate must be"),
        ({"bit_rates": {100: math.nan}}, "share of 100 in bit_rates"),
        ({"bit_rates": range(1, 10**12)}, "limit of 10,000"),
        ({"bit_rates": 100e9}, r"a request for 1e\+11 Gb/s"),
        ({"formats": {"QPSK": (2500, 2)}}, "efficiency of format 'QPSK'"),
        ({"formats": {"QPSK": 2500}}, "format 'QPSK' must be"),
        ({"guard": 0.5}, "guard must be a whole number"),
        ({"load": -1}, "the total load"),
        ({"topology": "ring.txt"}, "read_optical takes a file"),
        ({"topology": [("A", "B")]}, r"must be \(node, node, km\)"),
        ({"topology": [("A", "B", -5)]}, "link 'A--B'"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(ln.InputError, match=message):
        ln.models.optical(**{"topology": RING, "load": 9} | SETTINGS | changes)


@pytest.mark.parametrize(
    "text",
    [
        RING_TEXT,
        "# Routes, from here to there\n3\n3\n" + RING_TEXT,
        "\ufeffnode node km\r\nA\tB\t500\r\n\r\nB  C  750,0 # buried\r\nC;A;2e3",
        "source,target,Length (km)\nA,B,500\nB,C,750\nC,A,2000",
    ],
)
def test_lists_of_links_are_read_in_their_usual_forms(text):
    assert ln.load(io.StringIO(text), load=9, **SETTINGS) == ln.models.optical(RING, 9, **SETTINGS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3\n4\n" + RING_TEXT, "announces 4 links, but has 3"),
        (RING_TEXT + "C D", "line 4: a link is 'node node km'"),
        (RING_TEXT + "C D far", "line 4: length must be"),
        (RING_TEXT + "C D 1,050", "line 4: '1,050' may mean"),
        (RING_TEXT + "B A 500", "lines 1 and 4 list one link both ways"),
    ],
)
def test_bad_lists_of_links_name_the_line(text, message):
    with pytest.raises(ln.InputError, match=message):
        ln.read_optical(io.StringIO(text), 9, **SETTINGS)


def test_formats_come_from_a_table():
    table = io.StringIO("name,maximum_length,spectral_efficiency,osnr\nlow,9000,1,9\nhigh,600,4,20")
    network = ln.read_optical(io.StringIO(RING_TEXT), 9, slots=20, bit_rates=100, formats=table)
    assert list(widths(network).values()) == [[2], [8], [8]]


def flex_files(link=(), rates=None, route=(0, 2, 1)):
    """A triangle whose links are 500 km long."""
    pairs = [(a, b) for a in range(3) for b in range(3) if a != b]
    links = [{"src": a, "dst": b, "length": 500, "slots": 20, **dict(link)} for a, b in pairs]
    routes = [{"src": a, "dst": b, "paths": [[a, b], [a, 3 - a - b, b]]} for a, b in pairs]
    routes[0]["paths"][1] = route
    near, far = {"slots": 2, "reach": 500}, {"slots": 5, "reach": 1000}
    usual = {"400": [{"8QAM": near, "BPSK": far}], "100": [{"BPSK": far}, {"8QAM": near}]}
    network = {"nodes": [{"id": node} for node in range(3)], "links": links}
    return [json.dumps(data) for data in (network, {"routes": routes}, rates or usual)]


def read_flex(*arguments, paths=None, **changes):
    files = map(io.StringIO, flex_files(*arguments, **changes))
    return ln.read_flexnetsim(*files, load=12, paths=paths)


def test_flexnetsim_takes_the_first_format_that_reaches():
    network = read_flex()
    assert list(widths(network).items())[:2] == [
        ("0->1 100 Gb/s", [5, 5]),
        ("0->1 400 Gb/s", [2, 5]),
    ]
    assert (network.loads.tolist(), network.policy) == ([1] * 12, "first-fit")
    assert read_flex(paths=1) == network.replace(alternates=[])
    assert read_flex({"slots": {"C": [[20]]}, "number_of_cores": 1}) == network
    with pytest.warns(ln.LossnetWarning, match="no pair has more than 2"):
        assert read_flex(paths=5) == network


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"link": {"number_of_cores": 7, "slots": [9, 9]}}, "cores 7, but slots for 2"),
        ({"link": {"number_of_cores": 10**6}}, "link '0->1' has number_of_cores 1000000"),
        ({"link": {"slots": {"C": [20, -1]}}}, "in the band 'C', capacity of link '0->1'"),
        ({"link": {"slots": [[[20]]]}}, "capacity of link '0->1'"),
        ({"link": {"fibers": [{"slots": 20}] * 2}}, "2 fibers"),
        (
            {"rates": {"10": [{"BPSK": [{"C": {}}, {"L": {}}]}]}},
            "reach of format 'BPSK' of bit rate '10' in the band 'C'",
        ),
        ({"rates": {"10": [{"BPSK": {"slots": 1}}]}}, "reach of format 'BPSK' of bit rate '10'"),
        ({"rates": {"routes": []}}, "the order network, routes, bit rates"),
        ({"route": [0, 7, 1]}, "the path '0 7 1' names the unknown node '7'"),
        ({"route": [0, 2]}, "does not lead from '0' to '1'"),
    ],
)
def test_flexnetsim_files_that_cannot_be_modelled_are_refused_by_name(changes, message):
    with pytest.raises(ln.InputError, match=message):
        read_flex(**changes)


def read_by_command(*words):
    parser = argparse.ArgumentParser()
    inputs.add_arguments(parser)
    return inputs.read(parser.parse_args(list(map(str, words))))


def test_the_command_line_takes_optical_networks_and_policies(tmp_path):
    files = [tmp_path / name for name in ("net.json", "routes.json", "rates.json", "ring.txt")]
    for file, text in zip(files, [*flex_files(), RING_TEXT], strict=True):
        file.write_text(text)
    words = (files[0], "--routes", files[1], "--bit-rates", files[2], "--load", 12, "--paths", 1)
    assert read_by_command(*words) == read_flex(paths=1)

    words = "--load 9 --slots 40 --bit-rates 40-41,100:2 --guard 1 --paths 2 --assignment best-fit"
    words += " --routing least-loaded --reserve 1 --alternate-reserve A--B=3"
    policy = ln.policies.Policy("best-fit", "least-loaded", 1, [3, 0, 0])
    options = SETTINGS | {"bit_rates": [40, 41, 100, 100], "guard": 1, "policy": policy}
    network = read_by_command(files[3], *words.split())
    assert network == ln.models.optical(RING, 9, **options)

    words = "--traffic 1 --capacity 9 --paths 2 --load 6 --reserve A->C=2"
    network = read_by_command(files[3], *words.split())
    assert (network.loads.tolist(), network.policy.reserve) == ([2] * 3, (0, 2, 0))
    assert len(network.alternates) == 1
