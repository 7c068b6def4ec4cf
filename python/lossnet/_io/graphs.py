"""GML, GraphML, node-link JSON and lists or tables of edges, with their traffic."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lossnet._io import units
from lossnet._io.edges import Wanted, read_edges
from lossnet._io.formats import file_kind, parse_document
from lossnet._io.gml import parse_gml
from lossnet._io.graphml import parse_graphml
from lossnet._io.grid import Sheet
from lossnet._io.numbers import with_numbers
from lossnet._io.source import File, Source, located, open_source
from lossnet._io.traffic import given_traffic, traffic_in, traffic_units
from lossnet._io.unused import warn_of_unused
from lossnet._io.word_lists import given_paths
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
    """Read GML, GraphML, node-link JSON, or a list, table or matrix of edges, and route on it.

    `traffic` is a CSV or Excel file that holds a matrix with the nodes' names on both sides, or
    the columns `source`, `target` and `value`; an SNDlib file of demands; or any `demands` of
    `models.from_graph`, which describes the other options. `paths` may also be a text file with
    the nodes of a path on each line. A list of `node node km` gives each link a "length".

    Parameters
    ----------
    capacity, unit_size, erlangs_per_unit, services, weight, disjoint, directed, duplex
        As in `models.from_graph`.
    pool_parallel
        Makes one link of parallel edges, with all their units.
    policy, sources, peakedness
        As in `Network`.
    decimal, encoding
        The decimal mark of tables, "." or ",", and the encoding of text files. By default both are
        found from the files.

    Examples
    --------
    >>> import io, lossnet as ln
    >>> gml = 'graph [ node [ id 0 label "A" ] node [ id 1 label "B" ] edge [ source 0 target 1 ] ]'
    >>> ln.read_graph(io.StringIO(gml), {("A", "B"): 8}, capacity=10)
    <Network: 1 link, 1 class, 8 Erlangs, complete-sharing>
    """
    routing = Routing(paths=given_paths(paths, encoding), **options)
    source = open_source(path, encoding)
    sizes = units.OWN_CAPACITY if routing.unit_size is None else units.ANY
    named = ((routing.weight, units.WEIGHT), (routing.capacity, sizes))
    wanted = Wanted(
        routing.directed,
        decimal,
        columns={name: kind for name, kind in named if isinstance(name, str)},
        capacity=sizes
        if routing.capacity is None or isinstance(routing.capacity, Mapping)
        else None,
        options=[name for name, value in options.items() if value is not None],
    )
    topology, own, sheets = read_topology(source, wanted, routing.duplex)
    taken = traffic_units(source, routing.erlangs_per_unit)
    if traffic is None:
        demands = traffic_in(sheets, topology, decimal, taken)
        with located(source.name):
            return route_demands(topology, demands or as_demands(topology, None, own), routing)
    given = given_traffic(traffic, topology, decimal, encoding, taken)
    with located(source.name):
        return route_demands(topology, given, routing)


def read_topology(
    source: Source, wanted: Wanted, duplex: bool
) -> tuple[Topology, Any, list[Sheet]]:
    """A file's nodes and links, its own demands, and its other sheets, which may hold some."""
    with located(source.name):
        kind = file_kind(source)
        graph = None if kind == "table" else _parse(source, kind, wanted.directed)
    others: list[Sheet] = []
    if graph is None:
        graph, others = read_edges(source, wanted)
    with located(source.name):
        topology = as_topology(graph, wanted.directed, duplex)
        if not topology.link_names:
            raise InputError("the graph has no edges")
    warn_of_unused(source.name, graph, wanted.options, wanted.is_optical)
    topology = replace(topology, attributes=[with_numbers(a, a) for a in topology.attributes])
    return topology, graph.about.get("demands"), others


def _parse(source: Source, kind: str, directed: bool | None) -> Graph:
    if kind == "GML":
        return parse_gml(source.composed_text())
    if kind == "GraphML":
        return parse_graphml(source.composed_text(), direction_is_given=directed is not None)
    if kind in ("JSON", "TOML"):
        kind, data = parse_document(source, kind)
        if kind == "node-link":
            return as_graph(data)
    raise InputError(f"this is not a graph but a file of another kind ({kind}): use lossnet.load")
