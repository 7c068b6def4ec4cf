import itertools
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import topohub

import lossnet as ln
from lossnet.models import Service, cellular, from_graph, from_routes, single_link, star
from oracles import references

pytestmark = pytest.mark.filterwarnings("ignore:.*no traffic")


def routes(net):
    columns = net.bandwidths.toarray().T
    return {
        name: {net.link_names[j] for j in np.flatnonzero(column)}
        for name, column in zip(net.class_names, columns, strict=True)
    }


@pytest.mark.parametrize(
    ("name", "net"),
    [
        ("star-moderate", star([90, 100, 110, 120], [10, 2], [1, 5])),
        ("seven-cells-50-14", cellular(7, 50, 14)),
        ("hex-37", cellular(37, 50, 16)),
    ],
)
def test_shapes_are_the_reference_networks(name, net):
    assert net.replace(link_names=None, class_names=None) == references.network(name)


@pytest.mark.parametrize("name", ["nobel-us", "germany50"])
@pytest.mark.parametrize("weight", ["dist", "distance"])
def test_topohub_backbones_have_the_reference_routes(name, weight):
    services = [Service("narrow"), Service("wide", bandwidth=4, share=1 / 16)]
    net = from_graph(topohub.get(f"sndlib/{name}"), capacity=100, weight=weight, services=services)
    reference = references.network(f"{name}-uniform")
    assert (net.bandwidths != reference.bandwidths).nnz == 0
    ratios = net.loads / reference.loads
    np.testing.assert_allclose(ratios, ratios[0], rtol=2e-4)


@pytest.mark.parametrize("cells", [*range(1, 41), 200])
def test_cellular_links_are_the_maximal_cliques(cells):
    net = cellular(cells, 5, 1.0)
    centres = net._layout.positions
    adjacent = np.isclose(np.linalg.norm(centres - centres[:, None], axis=2), 1)
    cliques = sorted(sorted(clique) for clique in nx.find_cliques(nx.Graph(adjacent)))
    assert sorted(np.flatnonzero(row).tolist() for row in net.bandwidths.toarray()) == cliques


def test_single_link():
    assert single_link(10, 8) == ln.Network([10], [8], [[1]])
    assert single_link(20, [1, 2], [1, 5]) == ln.Network([20], [1, 2], [[1, 5]])


def test_routes_by_name_in_every_form():
    classes = {
        "list": {"load": 1, "route": ["a", "New York"], "bandwidth": 2, "holding_time": 3},
        "text": {"load": 2, "route": "New York b a"},
        "commas": {"load": 2, "route": "b, New York"},
        "units": {"load": 0, "route": {"b": 3, "a": 1}, "reserve": 4},
        "twice": {"load": 1, "route": "a a"},
    }
    net = from_routes({"a": 5, "b": 6, "New York": 7}, classes)
    assert net.bandwidths.toarray().tolist() == [[2, 1, 0, 1, 2], [0, 1, 1, 3, 0], [2, 1, 1, 0, 0]]
    assert net.holding_times.tolist() == [3, 1, 1, 1, 1]
    assert net.policy == ln.policies.TrunkReservation([0, 0, 0, 4, 0])


def test_paths_are_shortest_and_do_not_depend_on_the_order_of_edges():
    rng = np.random.default_rng(5)
    for seed in range(10):
        graph = nx.connected_watts_strogatz_graph(12, 4, 0.4, seed=seed)
        for a, b in graph.edges:
            graph.edges[a, b].update(km=int(rng.integers(4)), name=f"{a}_{b}")
        demands = dict.fromkeys(itertools.permutations(graph, 2), 1)
        net = from_graph(graph, demands, capacity=5, weight="km")
        lengths = np.array([km for *_, km in graph.edges(data="km")]) @ net.bandwidths
        assert lengths.tolist() == [nx.shortest_path_length(graph, *p, "km") for p in demands]
        found = routes(net)
        assert all(found[f"{a}->{b}"] == found[f"{b}->{a}"] for a, b in demands)
        shuffled = nx.Graph(list(graph.edges(data=True))[::-1])
        assert routes(from_graph(shuffled, demands, capacity=5, weight="km")) == found


MATRIX = [[0, 0, 4], [2, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    "demands",
    [
        {"a": {"c": 4}, "b": {"a": 2}},
        [("a", "c", 4), ("b", "a", 2)],
        MATRIX,
        np.array(MATRIX),
        scipy.sparse.coo_array(MATRIX),
        pd.DataFrame({"c": [4, None], "a": [None, 2]}, index=["a", "b"]),
        pd.DataFrame({"Load": [4, 2], "Source": ["a", "b"], "Target": ["c", "a"]}),
    ],
)
def test_demands_in_every_form(demands):
    graph = nx.path_graph("abc")
    expected = from_graph(graph, {("a", "c"): 4, ("b", "a"): 2}, capacity=9)
    assert from_graph(graph, demands, capacity=9) == expected


def test_directions():
    ring = nx.cycle_graph("abc", nx.DiGraph)
    assert routes(from_graph(ring, {("b", "a"): 1}, capacity=1)) == {"b->a": {"b->c", "c->a"}}
    demands = {("a", "c"): 1, ("c", "b"): 1}
    net = from_graph(nx.path_graph("abc"), demands, capacity=[3, 4], duplex=True)
    assert routes(net) == {"a->c": {"a--b:to:b", "b--c:to:c"}, "c->b": {"b--c:to:b"}}
    assert net.capacities.tolist() == [3, 3, 4, 4]


def test_capacities_from_attributes_and_overrides():
    graph = nx.MultiGraph([(0, 1, {"Capacity": 7}), (0, 1, {"capacity": 8}), (1, 2, {})])
    net = from_graph(graph, 1.5, capacity={(2, 1): 3})
    assert dict(zip(net.link_names, net.capacities, strict=True)) == {
        "0--1": 7,
        "0--1 #2": 8,
        "1--2": 3,
    }
    assert net.loads.tolist() == [1.5] * 3


def test_traffic_inside_a_node_is_left_out_with_a_warning():
    with pytest.warns(ln.LossnetWarning, match="'0->0'"):
        assert from_graph(nx.path_graph(2), np.ones((2, 2)), capacity=1).n_classes == 2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        from_graph(nx.path_graph(2), {(0, 0): 0, (0, 1): 2}, capacity=1)


def one_class(links=("trunk",), policy=None, **fields):
    return from_routes(dict.fromkeys(links, 5), {"v": {"load": 1} | fields}, policy=policy)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: one_class(route="trnk"), "'v' .* unknown link 'trnk'; did you mean 'trunk'"),
        (lambda: one_class(route=[]), "'v' has no route"),
        (lambda: one_class(), "'v' has no route"),
        (lambda: one_class(route="trunk", bandwith=2), "did you mean 'bandwidth'"),
        (lambda: one_class(route="trunk", bandwidth=0), "bandwidth of class 'v'"),
        (lambda: one_class(route="trunk", load=True), "load of class 'v'"),
        (lambda: one_class(["a", "b", "a b"], route="a b"), "two ways"),
        (lambda: from_graph(nx.Graph(["ab", "cd"]), {("a", "d"): 1}, capacity=1), "'a' to 'd'"),
        (lambda: from_graph(nx.Graph(["ab"]), {("a", "z"): 1}, capacity=1), "unknown node 'z'"),
        (lambda: from_graph(nx.Graph(["ab"]), {("a", "b"): -1}, capacity=1), "demand 'a->b'"),
        (lambda: from_graph(nx.Graph(["ab"]), 1), "no link has a capacity"),
        (lambda: from_graph(nx.Graph(["ab"]), capacity=1), "no demands"),
        (lambda: from_graph(nx.Graph(["ab"]), 1, capacity=1, weight="km"), "'a--b' has no 'km'"),
        (lambda: from_graph(nx.path_graph(2000), 1, capacity=1), "limit"),
        (lambda: cellular(0, 5, 1), "cells must be"),
        (lambda: cellular(10**9, 5, 1), "cells must be"),
        (lambda: cellular(7, 5, [1, 2]), "2 entries for 7 cells"),
        (lambda: star([5], 1), "two links"),
        (lambda: single_link(2.5, 1), "capacity"),
        (lambda: Service("video", bandwidth=0.5), "service 'video'"),
    ],
)
def test_errors_name_the_culprit(build, message):
    with pytest.raises(ln.InputError, match=message):
        build()
