"""`models.cellular`, its files and its command."""

import io
import json

import networkx as nx
import numpy as np
import pytest

import lossnet as ln
from lossnet._cli import main
from oracles import routing_cases
from oracles.policy_references import DEVIATIONS

pytestmark = pytest.mark.filterwarnings("error")

REFERENCES = routing_cases.references("handover")
PATH_OF_THREE = "c three in a row\np edge 3 2\ne 1 2\ne 3 2\n"


def links(network):
    return sorted(np.flatnonzero(row).tolist() for row in network.bandwidths.toarray())


@pytest.mark.parametrize(
    ("name", "arguments", "options"),
    [
        ("two-cells-guarded", (2, 6, 3.5), {"radius": 0, "handovers": 1, "guard": 2}),
        ("row", (nx.path_graph("abc"), 4, 1), {"handovers": 2}),
        (
            "row-random-guarded",
            ((1, 3), 3, 0.7),
            {"handovers": 0.5, "guard": 1, "policy": "random"},
        ),
    ],
)
def test_the_builder_makes_the_reference_networks(name, arguments, options):
    result, entry = ln.solve(ln.models.cellular(*arguments, **options)), REFERENCES[name][1]
    np.testing.assert_allclose(result.blocking, entry["blocking"], rtol=1e-8)
    assert result.dropping.blocking == pytest.approx(entry["dropping"], rel=1e-8)


def test_the_standard_problem():
    grid = ln.models.cellular((7, 7), 70, 7, radius=2, handovers=0.5, policy="first-fit")
    result = ln.solve(grid, until="overall", rtol=0.02, rng=1)
    for found, known, error in (
        (result.overall, 4.993e-2, 8e-5),
        (result.dropping, 1.778e-2, 4e-5),
    ):
        assert found.reliable
        assert abs(found.blocking - known) < DEVIATIONS * np.hypot(found.stderr, error)


@pytest.mark.parametrize("radius", range(4))
def test_links_are_the_maximal_cliques(radius):
    rhombus = nx.grid_2d_graph(4, 5)
    rhombus.add_edges_from(((r, c + 1), (r + 1, c)) for r in range(3) for c in range(4))
    cases = [((4, 5), nx.convert_node_labels_to_integers(rhombus))]
    cases += [(graph, graph) for graph in (nx.gnp_random_graph(14, p, 1) for p in (0.1, 0.3, 0.6))]
    for cells, graph in cases:
        near = nx.power(graph, radius) if radius else nx.empty_graph(graph)
        network = ln.models.cellular(cells, 5, 1, radius=radius)
        assert links(network) == sorted(map(sorted, nx.find_cliques(near)))
        assert len(np.unique(network._layout.positions, axis=0)) == len(graph)


def test_loads_are_of_whole_calls_by_cell_and_service():
    voice, video = ln.models.Service("voice"), ln.models.Service("video", holding_time=4, share=0.5)
    graph = nx.Graph([("a", "b"), ("a", "a")])
    graph.add_node("alone")
    loads = {"a": 2, "alone": 1}
    network = ln.models.cellular(
        graph, 50, loads, handovers=3, services=[voice, video], guard={"b": 1}
    )
    assert network._total_load == pytest.approx(4.5)
    assert network.holding_times[:6].tolist() == [0.25, 1, 0.25, 1, 1, 4]
    names = network.class_names
    assert network.moves[names.index("cell a video"), names.index("cell b handover video")] == 0.75
    assert network._reserve == (0, 0, 1, 1, *[0] * 8)
    assert ln.models.cellular((2, 3), 9, [[1, 2, 3], [4, 5, 6]]).loads.tolist() == [
        1,
        2,
        3,
        4,
        5,
        6,
    ]


def test_maps_draw_a_saved_network_by_dropping(tmp_path):
    ln.models.cellular(nx.cycle_graph(4), 2, 0.5, handovers=1).save(tmp_path / "cells.toml")
    result = ln.solve(ln.load(tmp_path / "cells.toml"))
    assert len(result.plot_map("dropping").collections[0].get_paths()) == 4
    assert result.to_html().count("<path d=") == 4
    with pytest.raises(ln.InputError, match="handovers"):
        ln.solve(ln.models.cellular(3, 5, 1)).plot_map("dropping")


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (nx.complete_multipartite_graph(*[3] * 20), {}, "cliques than the limit of 50,600"),
        ((2, 3, 4), {}, r"\(rows, columns\)"),
        ((10**5, 10**5), {}, "cells must be"),
        (1, {"handovers": 1}, "no two cells are adjacent"),
        (7, {"handovers": -1}, "handovers must be"),
        (7, {"handovers": 1, "sources": 9}, "class 'cell 0' has sources"),
        (7, {"radius": 1.5}, "radius must be a whole"),
        (7, {"guard": {"9": 1}}, "no cell '9'"),
        (3, {"guard": 1, "policy": ln.policies.TrunkReservation([1, 0, 0])}, "both give a reserve"),
    ],
)
def test_bad_arguments_are_refused(cells, options, message):
    with pytest.raises(ln.InputError, match=message):
        ln.models.cellular(cells, 10, 1, **options)


@pytest.mark.parametrize(
    "text",
    [
        PATH_OF_THREE,
        "p col 3 4\r\ne 1 2\r\ne 2 1\r\n\r\ne 2 3\r\ne 3 2\r\n",
        "source,target\n1,2\n2,3\n",
        "\n".join(nx.generate_gml(nx.path_graph([1, 2, 3]))),
    ],
)
def test_cells_come_from_any_file_of_a_graph(text):
    network = ln.read_cellular(io.StringIO(text), 4, 1, handovers=2)
    assert network == ln.models.cellular(nx.path_graph([1, 2, 3]), 4, 1, handovers=2)


def test_weights_in_a_dimacs_file_are_loads():
    assert ln.read_cellular(io.StringIO(PATH_OF_THREE + "n 2 5\nn 3 1"), 9).loads.tolist() == [
        0,
        5,
        1,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PATH_OF_THREE + "e 1 4", "line 5: a cell must be a whole number from 1 to 3"),
        (PATH_OF_THREE + "e 1", "line 5: expected 'e CELL CELL'"),
        ("e 1 2\n" + PATH_OF_THREE, "line 1: expected 'p edge"),
        ("p edge 99999999999 1", "line 1: cells must be"),
        (PATH_OF_THREE, "gives no loads"),
    ],
)
def test_a_bad_dimacs_file_is_refused_by_line(text, message):
    with pytest.raises(ln.InputError, match=message):
        ln.read_cellular(io.StringIO(text), 4)


def test_the_command_solves_cells_or_writes_their_model(tmp_path, capsys):
    options = ["--channels", "3", "--load", "0.7", "--handovers", "0.5", "--guard", "1"]
    (tmp_path / "row.col").write_text(PATH_OF_THREE)
    for cells, flag in (("1x3", "--policy"), (str(tmp_path / "row.col"), "--assignment")):
        assert main(["cellular", cells, *options, flag, "random", "--json"]) == 0
        dropping = json.loads(capsys.readouterr().out)["dropping"]["blocking"]
        assert dropping == pytest.approx(REFERENCES["row-random-guarded"][1]["dropping"])
    model = str(tmp_path / "model.toml")
    assert (
        main(["cellular", "2", *options, "--load", "1=2", "--radius", "0", "--model", model]) == 0
    )
    assert ln.load(model) == ln.models.cellular(2, 3, [0.7, 2], radius=0, handovers=0.5, guard=1)
    assert main(["dimension", model, "-t", "1e-3", "--of", "dropping"]) == 0
    assert "for dropping is met" in capsys.readouterr().out
    assert main(["cellular", "7", "--channels", "3"]) == 2
