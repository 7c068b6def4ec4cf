"""The paths that builders and readers give each demand."""

import io
import itertools

import networkx as nx
import numpy as np
import pytest

import lossnet as ln

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
SQUARE = nx.Graph(["AB", "BC", "CD", "DA", "AC"])


def paths_of(network, k):
    """The links of each path of class `k`, in order of trial."""
    columns = (matrix[:, [k]] for matrix in (network.bandwidths, *network.alternates))
    return [frozenset(column.nonzero()[0].tolist()) for column in columns if column.nnz]


def named_paths(network, k=0):
    return [sorted(network.link_names[j] for j in path) for path in paths_of(network, k)]


def random_graph(seed):
    """Connected, with parallel links, weights of 0 and many ties that floats would miss."""
    rng = np.random.default_rng(seed)
    graph = nx.cycle_graph(6, nx.MultiDiGraph if seed % 2 else nx.MultiGraph)
    graph.add_edges_from(pair for pair in rng.integers(6, size=(7, 2)).tolist() if len({*pair}) > 1)
    for link, (*_, fields) in enumerate(graph.edges(data=True)):
        fields["tenths"] = int(rng.integers(4))
        fields.update(link=link, km=fields["tenths"] / 10)
    return graph


def every_path(graph, a, b):
    """By weight, then hops, then the nodes and links met on the way back from the target."""
    ranked = []
    for path in nx.all_simple_edge_paths(
        graph, *((a, b) if graph.is_directed() else sorted((a, b)))
    ):
        fields = [graph.edges[edge] for edge in path]
        back = [(edge[0], each["link"]) for edge, each in zip(path, fields, strict=True)][::-1]
        ranked.append((sum(each["tenths"] for each in fields), len(path), back))
    return [frozenset(link for _, link in back) for *_, back in sorted(ranked)]


@pytest.mark.parametrize("seed", range(12))
def test_the_k_shortest_are_the_first_of_all_paths(seed):
    graph, pairs = random_graph(seed), list(itertools.permutations(range(6), 2))
    one, many, apart = (
        ln.models.from_graph(graph, dict.fromkeys(pairs, 1), capacity=5, weight="km", **options)
        for options in ({}, {"paths": 7}, {"paths": 3, "disjoint": True})
    )
    for k, pair in enumerate(pairs):
        expected, disjoint = every_path(graph, *pair), []
        for path in expected:
            disjoint += [path] * all(path.isdisjoint(other) for other in disjoint)
        assert paths_of(one, k) == expected[:1]
        assert paths_of(many, k) == expected[:7]
        assert paths_of(apart, k) == disjoint[:3]


def test_ties_do_not_hang_on_the_order_of_the_graph():
    grid = nx.relabel_nodes(nx.grid_2d_graph(3, 3), lambda node: "abcdefghi"[3 * node[0] + node[1]])
    found = []
    for edges in (list(grid.edges), list(grid.edges)[::-1]):
        data = {"edges": [{"source": a, "target": b} for a, b in edges]}
        found.append(named_paths(ln.models.from_graph(data, {("a", "i"): 1}, capacity=5, paths=4)))
    assert found[0] == found[1]
    assert [len(path) for path in found[0]] == [4] * 4


@pytest.mark.parametrize(
    "paths", [[["A", "D", "C"], ["A", "C"]], {("C", "A"): [["C", "D", "A"], ["C", "A"]]}]
)
def test_listed_paths_keep_their_order_and_serve_both_directions(paths):
    network = ln.models.from_graph(SQUARE, {("A", "C"): 1}, capacity=5, paths=paths, duplex=True)
    assert named_paths(network) == [["A--D:to:D", "C--D:to:C"], ["A--C:to:C"]]


def test_services_share_the_paths_at_their_own_widths():
    services = [ln.models.Service("voice"), ln.models.Service("video", bandwidth=3)]
    network = ln.models.from_graph(SQUARE, {("A", "C"): 1}, capacity=5, paths=9, services=services)
    assert [matrix.sum(axis=0).tolist() for matrix in network.alternates] == [[2, 6], [2, 6]]


def test_paths_come_from_a_file():
    links, demands = "A B 1\nB C 1\nA C 1", {("A", "C"): 1}
    paths = io.StringIO("# tried in this order\nA B C | A C\n")
    network = ln.read_graph(io.StringIO(links), demands, capacity=5, paths=paths)
    assert named_paths(network) == [["A--B", "B--C"], ["A--C"]]
    with pytest.raises(ln.InputError, match=r"line 2: the path 'A X C' names the unknown node 'X'"):
        ln.read_graph(io.StringIO(links), demands, capacity=5, paths=io.StringIO("A C\nA X C"))


def test_only_admissible_paths_count_where_sndlib_lists_them():
    text = """NODES ( A B C D )
        LINKS ( AB ( A B ) 0 0 0 0 ( ) BC ( B C ) 0 0 0 0 ( ) CD ( C D ) 0 0 0 0 ( )
                AC ( A C ) 0 0 0 0 ( ) BD ( B D ) 0 0 0 0 ( ) )
        DEMANDS ( D1 ( A C ) 1 1 UNLIMITED D2 ( A B ) 1 1 UNLIMITED )
        ADMISSIBLE_PATHS ( D1 ( P1 ( AB BD CD ) P2 ( AB BC ) ) )"""
    network = ln.read_sndlib(io.StringIO(text), 5, paths=3)
    assert named_paths(network, 0) == [["AB", "BC"], ["AB", "BD", "CD"]]
    assert named_paths(network, 1) == [["AB"], ["AC", "BC"], ["AC", "BD", "CD"]]
    assert len(named_paths(ln.read_sndlib(io.StringIO(text), 5, paths=3, disjoint=True))) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": 10**6}, "paths must be a whole number from 1 to 250, not 1000000"),
        ({"paths": 0}, "paths must be a whole number"),
        ({"paths": 2.5}, "paths must be a whole number"),
        ({"paths": None}, "paths must be a whole number"),
        ({"paths": [["A", "B", "D", "C"]]}, "'A B D C' is broken: no link leads from 'B' to 'D'"),
        ({"paths": [["A", "Z", "C"]]}, "'A Z C' names the unknown node 'Z'"),
        ({"paths": [["A", "B", "A", "C"]]}, "comes to 'A' twice"),
        ({"paths": [["A", "B"]]}, "no path is listed for demand 'A->C'"),
        ({"paths": ["A", "B", "C"]}, "a path must be a list of two or more nodes, not 'A'"),
        ({"paths": {("A", "C"): [["A", "B"]]}}, "'A B' does not lead from 'A' to 'C'"),
        ({"paths": {"A": [["A", "C"]]}}, r"must map \(source, target\)"),
        ({"paths": [["A", "C"]] * 251}, "paths of demand 'A->C' must be"),
        ({"paths": [["A", "C"]], "disjoint": True}, "disjoint applies to a number"),
    ],
)
def test_bad_paths_are_named(options, message):
    with pytest.raises(ln.InputError, match=message):
        ln.models.from_graph(SQUARE, {("A", "C"): 1}, capacity=5, **options)


def test_too_many_paths_in_all_are_refused_before_the_search():
    with pytest.raises(ln.InputError, match="paths=250 for 4,950 demands"):
        ln.models.from_graph(nx.grid_2d_graph(10, 10), 1, capacity=5, paths=250)
