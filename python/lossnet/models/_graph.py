"""A network from a graph and the demands between its nodes."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossnet._network import Network
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, trimmed
from lossnet.models._demands import as_demands
from lossnet.models._routing import Routing, route_demands, takes_routing
from lossnet.models._topology import (
    SOURCE_WORDS,
    TARGET_WORDS,
    Topology,
    distinct,
    field,
    is_two_way,
    opposite_twins,
)

Fields = Mapping[Any, Any]
_COORDINATES = (
    *(("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat")),
    ("x", "y"),
)


@dataclass
class Graph:
    """A graph as its source lists it."""

    nodes: list[tuple[Any, Fields]]
    edges: list[tuple[Any, Any, Fields]]
    directed: bool | None
    """None if the source does not say."""
    about: Fields
    """The graph's own attributes, such as "demands", "node_default" and "edge_default"."""
    sorts_ends: bool = False
    """Whether an undirected link is named from its earlier node, as networkx would list it."""
    order_is_inferred: bool = False


@takes_routing
def from_graph(
    graph: Any,
    demands: Any = None,
    **options: Any,
) -> Network:
    """A network with a link for each edge, and a class for each demand on its shortest path.

    Parameters
    ----------
    graph
        A networkx graph of any kind, or node-link data such as `topohub.get` returns.
    demands
        `{(source, target): value}`, `{source: {target: value}}`, a list of
        `(source, target, value)`, a square array in the order of the nodes, a DataFrame with
        nodes for labels, or one number for every pair. By default the graph's own "demands".
        Nodes go by their ids or their names. Zeros in an array or a DataFrame make no class.
    capacity
        Units for all links, a list of them, the name of an edge attribute (by default
        "capacity"), or a mapping from link names or node pairs that overrides that attribute.
    unit_size
        How much of that attribute makes one unit, such as 64e3 if it is in bits a second.
    erlangs_per_unit
        The load that one unit of demand offers.
    services
        Splits each demand into a class for each `Service`.
    weight
        An edge attribute to route by, or "distance" for that between the nodes' coordinates.
        "estimated-distance" puts nodes that have none amid their neighbours.
        By default paths have the fewest links.
    paths
        How many of its shortest loopless paths a demand has. Or the paths themselves, each a list
        of nodes, in order of trial: one flat list, or `{(source, target): [path, ...]}`.
    disjoint
        Makes each path the shortest that shares no link with those before it.
    directed
        Whether edges are one-way, instead of what the graph says.
    duplex
        Makes two links of each undirected edge, one each way, both with its capacity.
    pool_parallel
        Makes one link of parallel edges, with all their units. Otherwise routes take only one.
    sources, peakedness
        Of every class, as in `Network`. A `Service` can have its own instead.
    policy
        As in `Network`.

    Examples
    --------
    >>> import lossnet as ln, networkx as nx
    >>> ln.models.from_graph(nx.cycle_graph(5), {(0, 2): 8, (1, 4): 5}, capacity=20)
    <Network: 5 links, 2 classes, 13 Erlangs, complete-sharing>
    """
    routing = Routing(**options)
    graph = as_graph(graph)
    topology = as_topology(graph, routing.directed, routing.duplex)
    return route_demands(
        topology, as_demands(topology, demands, graph.about.get("demands")), routing
    )


def as_graph(graph: Any) -> Graph:
    if isinstance(graph, Mapping):
        try:
            return _node_link(graph)
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(
                "node-link data needs nodes with an id, and edges with a source and a target"
            ) from None
    if hasattr(graph, "is_directed") and hasattr(graph, "graph"):
        checks.check_size(nodes=len(graph), links=graph.number_of_edges())
        nodes, edges = list(graph.nodes(data=True)), list(graph.edges(data=True))
        return Graph(nodes, edges, graph.is_directed(), graph.graph)
    raise InputError(f"graph must be a networkx graph or node-link data, not {quoted(graph)}")


def as_topology(graph: Graph, directed: bool | None, duplex: bool) -> Topology:
    checks.check_size(nodes=len(graph.nodes), links=len(graph.edges))
    index: dict[Any, int] = {}
    for node, _ in graph.nodes:
        if node in index:
            raise InputError(f"two nodes have the id {quoted(node)}")
        index[node] = len(index)
    # A file may have a number in quotes in one place and bare in another.
    known = {str(node): i for node, i in index.items()} | index
    named = [node if node in known else str(node) for edge in graph.edges for node in edge[:2]]
    for node in (node for node in named if node not in known):
        raise InputError(f"an edge names the unknown node {quoted(node)}")
    ends = np.array([known[node] for node in named], dtype=np.int64).reshape(-1, 2)
    twins = opposite_twins(graph.directed, ends, directed)
    directed, is_inferred = direction(graph.directed, ends, directed, duplex)
    if graph.sorts_ends and not directed:
        ends.sort()
    details = [_lowered(fields, graph.about.get("node_default")) for _, fields in graph.nodes]
    labels = [_name(fields) or str(node) for node, fields in zip(index, details, strict=True)]
    attributes = [_lowered(fields, graph.about.get("edge_default")) for *_, fields in graph.edges]
    link_names = [_name(fields) for fields in attributes]
    if not all(link_names) or len(set(link_names)) < len(link_names):
        names, joint = distinct(labels), "->" if directed else "--"
        link_names = distinct(f"{names[a]}{joint}{names[b]}" for a, b in ends.tolist())
    return Topology(
        list(index),
        labels,
        _positions(details),
        link_names,
        ends,
        attributes,
        directed,
        is_inferred,
        {node for node, fields in enumerate(details) if _is_true(fields.get("hyperedge"))},
        about=graph.about,
        order_is_inferred=graph.order_is_inferred,
        is_geographic=any("latitude" in fields or "lat" in fields for fields in details),
        twins=twins,
    )


def direction(
    stated: bool | None, ends: NDArray[np.int64], asked: bool | None, duplex: bool
) -> tuple[bool, bool]:
    """Whether links are one-way, and whether that is inferred as neither user nor source says."""
    if asked is not None or stated is not None:
        return bool(stated if asked is None else asked), False
    is_inferred = not duplex and is_two_way(ends)
    return is_inferred, is_inferred


def as_flag(value: Any, what: str) -> bool | None:
    """A file's yes or no, which may be a number or a word."""
    if value is None or _is_true(value) or str(value).lower() in ("0", "0.0", "false", "no"):
        return None if value is None else _is_true(value)
    raise InputError(f"{what} must be true or false, not {quoted(value)}")


def _is_true(value: Any) -> bool:
    return str(value).lower() in ("1", "1.0", "true", "yes")


def _node_link(data: Fields) -> Graph:
    listed = data["edges"] if data.get("edges") or "links" not in data else data["links"]
    if data.get("links") and data["links"] != listed:
        raise InputError("node-link data has either edges or links, but this has both")
    checks.check_size(nodes=len(data.get("nodes", ())), links=len(listed))
    edges = [_edge(edge) for edge in listed]
    named = dict.fromkeys(node for edge in edges for node in edge[:2])
    # Where nodes have no ids, as in D3's files, edges give their names or their places in the list.
    by_place = all(isinstance(node, int) for node in named)
    nodes: list[tuple[Any, Fields]] = []
    for place, node in enumerate(data.get("nodes", named)):
        if not isinstance(node, Mapping):
            nodes.append((_hashable(node), {}))
        elif by_place and "id" not in _lowered(node, None):
            nodes.append((place, node))
        else:
            nodes.append((_hashable(field(node, ("id", "name", "label"))), node))
    about = {key: value for key, value in data.items() if key != "demands"}
    about |= dict(data.get("graph") or {})
    if data.get("demands"):
        about["demands"] = data["demands"]
    return Graph(nodes, edges, as_flag(data.get("directed"), "directed"), about)


def _edge(edge: Any) -> tuple[Any, Any, Fields]:
    if isinstance(edge, list | tuple):
        source, target, fields = edge if len(edge) == 3 else (*edge, {})
        return _hashable(source), _hashable(target), dict(fields)
    return _hashable(field(edge, SOURCE_WORDS)), _hashable(field(edge, TARGET_WORDS)), edge


def _hashable(node: Any) -> Any:
    """JSON has made lists of the nodes that were tuples."""
    node = tuple(node) if isinstance(node, list) else node
    hash(node)
    return node


def _lowered(fields: Fields, defaults: Any) -> Mapping[str, Any]:
    own = {str(key).strip().lower(): value for key, value in fields.items() if value is not None}
    return {**_lowered(defaults, None), **own} if isinstance(defaults, Mapping) else own


def _name(fields: Mapping[str, Any]) -> str:
    return trimmed(str(fields.get("name", ""))) or trimmed(str(fields.get("label", "")))


def _positions(nodes: list[Mapping[str, Any]]) -> NDArray[np.float64]:
    """In the first kind of coordinates that any node has, lest degrees be mixed with pixels."""
    drawn = [g if isinstance(g := node.get("graphics"), Mapping) else {} for node in nodes]
    kinds = (
        [(place.get(x), place.get(y)) for place in places]
        for places in (nodes, drawn)
        for x, y in _COORDINATES
        if any(x in place and y in place for place in places)
    )
    positions = np.full((len(nodes), 2), np.nan)
    points: list[Any] = next(kinds, []) or [fields.get("pos") for fields in nodes]
    for node, point in enumerate(points):
        with suppress(TypeError, ValueError, OverflowError):
            x, y = map(float, point.split(",") if isinstance(point, str) else point)
            if math.isfinite(x) and math.isfinite(y):
                positions[node] = x, y
    return positions
