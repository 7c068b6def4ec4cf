"""Files that were once misread or refused, each with what its author meant, and their kin."""

import io
import logging
import re
import shlex
import warnings

import networkx as nx
import numpy as np
import pytest

import lossnet as ln
from lossnet.analytic import erlang_b
from lossnet.models import from_graph
from samples import INPUTS, sample, written

pytestmark = pytest.mark.filterwarnings("error::lossnet.LossnetWarning")
B_5_ON_10 = 0.01838


@pytest.mark.parametrize(
    ("line", "blocking", "warning"),
    [
        ("opposite-links.txt --capacity 10", B_5_ON_10, "read as directed"),
        ("opposite-links.txt --capacity 10 --directed", B_5_ON_10, None),
        ("opposite-links.txt --capacity 10 --undirected", 0.2146, "parallel"),
        ("parallel.gml --traffic 5", 0.6757, "--pool-parallel"),
        ("parallel.gml --traffic 95 --pool-parallel", erlang_b(95, 102), None),
        ("no-costs.txt --capacity 10 --weight cost", B_5_ON_10, "'cost' is 0"),
        ("junction.gml --traffic 4 --capacity 10", 0.005308, None),
        ("same-edge-id.graphml --traffic 25 --pool-parallel", erlang_b(25, 30), None),
        ("merged.xlsx", 0.3019, None),
        ("two-nodes.gml two-sheets.xlsx --capacity 10", erlang_b(8, 10), None),
        ("no-declaration.graphml --traffic 5 --capacity 10", B_5_ON_10, None),
        ("trailing-space.gml trailing-space.csv --capacity 10", B_5_ON_10, None),
        ("drawn.graphml --traffic 5 --capacity 10 --undirected", B_5_ON_10, None),
        ("drawn.graphml --traffic 5 --capacity 10 --directed", B_5_ON_10, "'B' to 'A'"),
        ("isolated.gml --traffic 5 --capacity 10", B_5_ON_10, "'A' to 'Planned' and 1 more"),
        ("speed.gml --traffic 5 --capacity LinkSpeedRaw --unit-size 15e6", B_5_ON_10, None),
        ("opposite-links.txt demands-only.txt --capacity 10 --directed", 0.07874, None),
        ("two-nodes.gml demands-only.txt --capacity 10", 0.07874, None),
        ("opposite-links.txt demands.csv --capacity 10 --directed", B_5_ON_10, None),
        ("edges.csv demands.csv", B_5_ON_10, None),
        ("edges.csv --traffic 5", B_5_ON_10, None),
        ("own-demands.json --capacity 10", B_5_ON_10, None),
        ("src-dst.json --traffic 5 --capacity slots", B_5_ON_10, None),
    ],
)
def test_answers(run, line, blocking, warning):
    status, answer, err = run(line)
    assert status == 0
    np.testing.assert_allclose(answer["blocking"], blocking, rtol=3e-4)
    assert warning in err if warning else "warning" not in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("same-label.gml same-label.csv", "'Port', but two nodes have that name"),
        ("formula.xlsx", "formulas were never calculated"),
        ("formula.xls", "row 4: bandwidth is the formula"),
        ("true.xls", "not 'TRUE'"),
        ("drawn.graphml --traffic 5 --capacity 10", "--undirected"),
        ("drawn.graphml --traffic 5 --capacity 10 --duplex", "--undirected"),
        ("unplaced.gml --traffic 1 --capacity 10 --weight distance", "'Peer'"),
        ("speed.gml --traffic 1 --capacity LinkSpeedRaw", "--unit-size"),
        ("speed.gml --traffic 1 --capacity 10 --unit-size 2", "leave one of the two out"),
        ("demands-only.txt --capacity 10", "give the network first"),
        ("foreign.json", "not known: .* SNDlib .* GraphML"),
        ("foreign.json --traffic 1 --capacity 10", "not known"),
        ("foreign.n2p", "not known: .* SNDlib .* GraphML"),
    ],
)
def test_refusals(run, line, message):
    status, _, err = run(line)
    assert status == 2
    assert re.search(message, err)


def test_one_load_for_every_pair_is_offered_each_way(run):
    for name in ("hub-first.gml", "hub-second.gml"):
        answer = run(f"{name} --traffic 3 --capacity 10 --duplex")[1]
        found = dict(zip(answer["classes"], answer["blocking"], strict=True))
        # Each direction is two links in a row, with a class on each and one on both.
        near, _, far = ln.solve(ln.Network([10, 10], 3, [[1, 0, 1], [0, 1, 1]])).blocking
        assert found == pytest.approx(
            dict.fromkeys(["A->Hub", "Hub->A", "C->Hub", "Hub->C"], near)
            | {"A->C": far, "C->A": far}
        )
        assert min(run(f"{name} --traffic 3 --duplex -t 5%", "dimension")[1]["capacities"]) > 6


def test_one_line_says_what_was_read(run, caplog):
    line = "hub-first.gml --traffic 3 --capacity 10"
    assert run(line)[2] == "lossnet: read: 3 nodes, 2 shared links, 3 classes, 9 Erlangs\n"
    assert "4 one-way links, 6 classes, 36 Erlangs" in run(f"{line} --duplex --scale 2")[2]
    with caplog.at_level(logging.INFO, "lossnet"):
        ln.load(sample("model.toml"))
    assert caplog.messages == ["3 links, 2 classes, 57 Erlangs"]


@pytest.mark.parametrize(
    "build",
    [
        lambda: ln.models.single_link(5, 0),
        lambda: ln.models.star([5, 5], 0),
        lambda: ln.models.cellular(3, 5, 0),
        lambda: ln.models.from_routes({"a": 5}, {"v": {"load": 0, "route": "a"}}),
        lambda: from_graph(nx.path_graph(3), 0, capacity=5),
        lambda: ln.read_sndlib(sample("backbone.txt"), erlangs_per_unit=0),
        lambda: ln.read_tables(text("name,capacity\na,5"), text("name,load,route\nv,0,a")),
        lambda: ln.load(text('{"capacities": [5], "loads": [0], "bandwidths": [[1]]}')),
    ],
)
def test_every_builder_warns_of_no_load(build):
    with pytest.warns(ln.LossnetWarning, match="all loads are zero") as caught:
        build()
    assert [warning.filename for warning in caught] == [__file__]


def test_many_idle_links_get_a_warning_and_a_few_do_not():
    ring = nx.cycle_graph(12)
    one_way = {(a, a + 1): 1 for a in range(9)}
    assert from_graph(ring, one_way, capacity=5).n_classes == 9
    with pytest.warns(ln.LossnetWarning, match="15 of 24 links carry no traffic"):
        from_graph(ring, one_way, capacity=5, duplex=True)


def text(content):
    return io.StringIO(content)


def quietly(file, traffic=1, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ln.LossnetWarning)
        return ln.load(file, traffic=traffic, **options)


def capacities(net):
    return dict(zip(net.link_names, net.capacities.tolist(), strict=True))


def test_links_keep_the_order_of_the_file():
    net = ln.read_graph(INPUTS / "ring.gml", 1, capacity=[10, 20, 30, 40])
    assert capacities(net) == {"A--B": 10, "B--C": 20, "C--D": 30, "A--D": 40}


def test_no_edge_is_lost():
    assert ln.read_graph(INPUTS / "quote-in-comment.gml", 1, capacity=10).n_links == 3
    assert quietly(INPUTS / "same-edge-id.graphml").capacities.tolist() == [10, 20]
    nested = quietly(INPUTS / "nested.graphml", {("A", "D"): 5}, capacity=10)
    assert nested.bandwidths.toarray().ravel().tolist() == [1, 0, 0, 0]
    assert ln.read_graph(INPUTS / "nested.graphml", 1, capacity=10).n_classes == 6


def graphml(body, keys="", default="undirected"):
    nodes = '<node id="A"/><node id="B"/>'
    return f'<graphml>{keys}<graph edgedefault="{default}">{nodes}{body}</graph></graphml>'


EDGE = '<edge source="A" target="B"/>'
GML = (INPUTS / "two-nodes.gml").read_text()


@pytest.mark.parametrize(
    "content",
    [
        graphml(EDGE, '<key id="c" for="all" attr.name="capacity"><default>7</default></key>'),
        graphml(EDGE, '<key id="c" attr.name="Capacity"><default> 7 </default></key>'),
        graphml(EDGE, '<key id="capacity" for="edge"><default>7.0</default></key>'),
        "<!-- <network> -->\n"
        + graphml(EDGE, '<key id="capacity"><default>7</default></key>')
        .replace("<", "<g:")
        .replace("<g:/", "</g:")
        .replace("<g:graphml", '<g:graphml xmlns:g="urn:x"'),
        'Creator "me" '
        + GML.replace("target 1", 'Target "1" Capacity 7 Source "map"').replace("edge", "Edge"),
        '{"nodes": ["A", "B"], "edges": [["A", "B", {"capacity": 7}]]}',
        '{"nodes": [{"name": "A"}, {"name": "B"}], '
        '"links": [{"source": 0, "target": 1, "capacity": 7}]}',
        '{"directed": "false", "links": [{"from": "A", "to": "B", "capacity": "7"}]}',
        "From;To;Length (km);Capacity (ch)\nA;B;1.234;7",
    ],
)
def test_one_graph_in_many_spellings(content):
    net = ln.load(text(content), traffic={("A", "B"): 2})
    assert (capacities(net), net.class_names) == ({"A--B": 7}, ("A->B",))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (graphml(EDGE).replace("</graphml>", "<graph/></graphml>"), "2 graphs"),
        (GML + GML, "line 2: .* a second graph"),
        (graphml(EDGE + '<node id="A"/>'), "two nodes have the id 'A'"),
        (GML.replace("id 1", "id 0"), "two nodes have the id 0"),
        ('{"nodes": [{"id": 1}, {"id": 1}], "links": []}', "two nodes have the id 1"),
        (graphml(EDGE + '<edge source="B" target="A" directed="true"/>'), "--undirected"),
        (graphml("<hyperedge/>"), "hyperedge"),
        (graphml('<edge source="A" target="C"/>'), "unknown node 'C'"),
        (GML.replace("target 1", "target 1 target 0"), "an edge needs one target"),
        (GML.replace('"B"', '"B'), "a quote is never closed"),
        (GML.rstrip("]\n"), "never closed"),
        ("from,to\nOslo,Bodø\nBodø,OSLO.", "line 3: node 'OSLO.' is nearly 'Oslo'"),
        ("digraph { a -> b }", "not known"),
        ("<gexf><graph><nodes/></graph></gexf>", "<gexf>, is not known"),
    ],
)
def test_graphs_that_cannot_be_read_whole(content, message):
    with pytest.raises(ln.InputError, match=message):
        ln.load(text(content), traffic=1, capacity=5)


def test_a_drawing_from_yed():
    def node(name, x):
        shape = f'<y:Geometry x="{x}" y="0"/><y:NodeLabel>{name}\n</y:NodeLabel>'
        return f'<node id="n{x}"><data key="d"><y:ShapeNode>{shape}</y:ShapeNode></data></node>'

    content = (
        '<graphml xmlns:y="urn:y"><key id="d" for="node" yfiles.type="nodegraphics"/>'
        f'<graph edgedefault="directed">{node("Oslo", 0)}{node("Bodø", 400)}'
        '<edge source="n400" target="n0"/></graph></graphml>'
    )
    net = ln.read_graph(text(content), 1, capacity=5, directed=False)
    assert net.link_names == ("Oslo--Bodø",)
    assert net._layout.positions.tolist() == [[0, 0], [400, 0]]


def test_opposite_twins_are_directed_only_if_nobody_says():
    twins = GML.rstrip("]\n") + "edge [ source 1 target 0 ] ]"
    assert quietly(text(twins), capacity=5).link_names == ("A->B", "B->A")
    assert quietly(text("start,end\nA,B\nB,A"), capacity=5).link_names == ("A->B", "B->A")
    assert quietly(text(twins.replace("[", "[ directed 0", 1)), capacity=5).n_classes == 1
    assert quietly(text(twins), capacity=5, duplex=True).n_links == 4


def test_pools_keep_directions_apart_and_take_the_least_weight():
    edges = "from,to,capacity,km\nA,B,1,9\nA,B,2,1\nB,A,4,1\nA,C,8,2\nC,B,16,2"
    options = {"pool_parallel": True, "weight": "km"}
    net = quietly(text(edges), {("A", "B"): 1}, directed=True, **options)
    assert capacities(net) == {"A->B": 3, "B->A": 4, "A->C": 8, "C->B": 16}
    assert net.bandwidths.toarray().ravel().tolist() == [1, 0, 0, 0]
    assert quietly(text(edges), **options).capacities.tolist() == [7, 8, 16]


@pytest.mark.parametrize("traffic", ["from,to,load\n{},{},1\n", ",{0},{1}\n{0},0,1\n{1},0,0"])
@pytest.mark.parametrize("words", [("1", "3"), ("0", "2")], ids=["names", "ids"])
def test_names_that_are_other_nodes_ids(traffic, words):
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: "1", 1: "2", 2: "3"}, "label")
    file = text("\n".join(nx.generate_graphml(graph)))
    assert ln.read_graph(file, text(traffic.format(*words)), capacity=5).class_names == ("1->3",)


def test_a_repeated_name_is_refused_wherever_it_is_used():
    for traffic in (text(",Port,Hub\nHub,1,0"), {("port", "Hub"): 1}):
        with pytest.raises(ln.InputError, match="two nodes have that name"):
            ln.read_graph(INPUTS / "same-label.gml", traffic)
    net = ln.read_graph(INPUTS / "same-label.gml", text("from,to,load\n0,Port #2,1"))
    assert net.class_names == ("Port->Port #2",)


def test_values_that_are_also_ids_make_no_header():
    with pytest.raises(ln.InputError, match="expected the columns"):
        ln.read_graph(INPUTS / "ring.gml", text("A,3\nB,1\nC,2"), capacity=5)


def test_demands_in_json_may_be_in_quotes():
    content = (INPUTS / "own-demands.json").read_text().replace("5", '"5.5"')
    assert ln.load(text(content), capacity=5).loads.tolist() == [5.5]


def test_nodes_without_coordinates_go_amid_their_neighbours():
    graph = nx.Graph(["ax", "xy", "yb", "ac", "cb", "pq"])
    nx.set_node_attributes(graph, {"a": (179, 0), "b": (-179, 0), "c": (180, 1)}, "pos")
    with pytest.raises(ln.InputError, match=r"'x' and 3 more: .*--weight estimated-distance"):
        from_graph(graph, 1, capacity=5, weight="distance")
    demands = dict.fromkeys([("a", "b"), ("a", "c"), ("p", "q")], 1)
    net = from_graph(graph, demands, capacity=5, weight="estimated-distance")
    route = {net.link_names[link] for link in net.bandwidths.toarray()[:, 0].nonzero()[0]}
    assert route == {"a--x", "x--y", "y--b"}


def test_units_are_rounded_down_and_overrides_are_units_already():
    graph = nx.Graph([(0, 1, {"capacity": 0.3}), (1, 2, {"capacity": 0.29}), (2, 0, {})])
    net = from_graph(graph, 1, capacity={(0, 2): 7}, unit_size=0.1)
    assert capacities(net) == {"0--1": 3, "0--2": 7, "1--2": 2}


def test_links_with_ends_are_still_a_table_of_links(run, tmp_path):
    classes = written(tmp_path, "classes.csv", "name,load,route\nv,5,1")
    assert ln.load(INPUTS / "edges.csv", classes=classes).class_names == ("v",)
    assert run(f"edges.csv {shlex.quote(str(classes))}")[1]["classes"] == ["v"]
