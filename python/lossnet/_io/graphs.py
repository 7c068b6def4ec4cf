"""GML, GraphML, node-link JSON and lists or tables of edges, with their traffic."""

from dataclasses import replace
from typing import Any

from lossnet._io.columns import missing_header
from lossnet._io.edge_lists import given_paths, parse_edge_list
from lossnet._io.edge_table import find_edges, parse_edges
from lossnet._io.formats import file_kind, parse_document
from lossnet._io.gml import parse_gml
from lossnet._io.graphml import parse_graphml
from lossnet._io.grid import Sheet
from lossnet._io.numbers import with_numbers
from lossnet._io.sheets import open_sheets
from lossnet._io.source import File, Source, located, open_source
from lossnet._io.traffic import ENDS, given_traffic, traffic_in
from lossnet._network import Network
from lossnet._support.errors import InputError
from lossnet.models._candidates import Paths
from lossnet.models._demands import as_demands
from lossnet.models._graph import Graph, as_graph, as_topology
from lossnet.models._routing import Routing, route_demands, takes_routing
from lossnet.models._topology import Topology


@takes_routing
def read_graph(
    path: File | Source,
    traffic: Any = None,
    *,
    paths: Paths | File = 1,
    decimal: str | None = None,
    encoding: str | None = None,
    **options: Any,
) -> Network:
    """Read GML, GraphML, node-link JSON or a table of edges, and route on shortest paths.

    `traffic` is a CSV or Excel file that holds a matrix with the nodes' names on both sides, or
    the columns `source`, `target` and `value`; an SNDlib file of demands; or any `demands` of
    `models.from_graph`, which describes the other options. `paths` may also be a text file with
    the nodes of a path on each line. A list of `node node km` gives each link a "length".

    >>> import io, lossnet as ln
    >>> gml = 'graph [ node [ id 0 label "A" ] node [ id 1 label "B" ] edge [ source 0 target 1 ] ]'
    >>> ln.read_graph(io.StringIO(gml), {("A", "B"): 8}, capacity=10)
    <Network: 1 link, 1 class, 8 Erlangs, complete-sharing>
    """
    routing = Routing(paths=given_paths(paths, encoding), **options)
    source = open_source(path, encoding)
    asked = [word for word in (routing.capacity, routing.weight) if isinstance(word, str)]
    topology, own, sheets = read_topology(source, asked, routing.directed, routing.duplex, decimal)
    if traffic is None:
        demands = traffic_in(sheets, topology, decimal)
        with located(source.name):
            return route_demands(topology, demands or as_demands(topology, None, own), routing)
    given = given_traffic(traffic, topology, decimal, encoding)
    with located(source.name):
        return route_demands(topology, given, routing)


def read_topology(
    source: Source, asked: list[str], directed: bool | None, duplex: bool, decimal: str | None
) -> tuple[Topology, Any, list[Sheet]]:
    """A file's nodes and links, its own demands, and its other sheets, which may hold some.

    Of a table's further columns, only those `asked` for are read.
    """
    with located(source.name):
        kind = file_kind(source, default="table")
        graph = None if kind == "table" else _parse(source, kind, directed, decimal)
    others = []
    if graph is None:
        name, sheets = open_sheets(source, None)
        if (table := find_edges(sheets)) is None:
            raise InputError(f"{name}: {missing_header(sheets, ENDS)}")
        graph = parse_edges(table, asked, decimal)
        others = [sheet for sheet in sheets if sheet.title != table.sheet.title]
    with located(source.name):
        topology = as_topology(graph, directed, duplex)
        if not topology.link_names:
            raise InputError("the graph has no edges")
    topology = replace(topology, attributes=[with_numbers(a, a) for a in topology.attributes])
    return topology, graph.about.get("demands"), others


def _parse(source: Source, kind: str, directed: bool | None, decimal: str | None) -> Graph:
    if kind == "edge list":
        return parse_edge_list(source.composed_text(), directed, decimal)
    if kind == "GML":
        return parse_gml(source.composed_text())
    if kind == "GraphML":
        return parse_graphml(source.composed_text(), direction_is_given=directed is not None)
    if kind in ("JSON", "TOML"):
        kind, data = parse_document(source, kind)
        if kind == "node-link":
            return as_graph(data)
    raise InputError(f"this is not a graph but a file of another kind ({kind}): use lossnet.load")
