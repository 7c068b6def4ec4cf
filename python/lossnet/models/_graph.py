"""A network from a graph and the demands between its nodes."""

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from lossnet._network import Network
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._services import Policy, Service
from lossnet.models._topology import (
    Capacity,
    Demand,
    Topology,
    as_positions,
    distinct,
    route_demands,
)

_COORDINATES = (("longitude", "latitude"), ("lon", "lat"), ("x", "y"))


def from_graph(
    graph: Any,
    demands: Any = None,
    *,
    capacity: Capacity = None,
    erlangs_per_unit: float = 1.0,
    services: Iterable[Service] | None = None,
    weight: str | None = None,
    duplex: bool = False,
    policy: Policy = "complete-sharing",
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
    erlangs_per_unit
        The load that one unit of demand offers.
    services
        Splits each demand into a class for each `Service`.
    weight
        An edge attribute to route by, or "distance" for that between the nodes' coordinates.
        By default paths have the fewest links.
    duplex
        Makes two links of each undirected edge, one each way, both with its capacity.

    Examples
    --------
    >>> import lossnet as ln, networkx as nx
    >>> ln.models.from_graph(nx.cycle_graph(5), {(0, 2): 8, (1, 4): 5}, capacity=20)
    <Network: 5 links, 2 classes, 13 Erlangs, complete-sharing>
    """
    topology, own_demands = as_topology(graph)
    return route_demands(
        topology,
        as_demands(topology, own_demands if demands is None else demands),
        capacity=capacity,
        erlangs_per_unit=erlangs_per_unit,
        services=services,
        weight=weight,
        duplex=duplex,
        policy=policy,
    )


def as_topology(graph: Any) -> tuple[Topology, Any]:
    """The graph's nodes and links, and its own demands if it has any."""
    if isinstance(graph, Mapping):
        try:
            nodes = {_hashable(node["id"]): node for node in graph["nodes"]}
            listed = graph["edges" if "edges" in graph else "links"]
            edges = [(_hashable(e["source"]), _hashable(e["target"]), e) for e in listed]
            directed, about = bool(graph.get("directed")), dict(graph.get("graph", {}))
        except (KeyError, TypeError, ValueError):
            raise InputError(
                "node-link data needs nodes with an id, and edges with a source and a target"
            ) from None
    elif hasattr(graph, "is_directed") and hasattr(graph, "graph"):
        nodes, edges = dict(graph.nodes(data=True)), list(graph.edges(data=True))
        directed, about = graph.is_directed(), graph.graph
    else:
        raise InputError(f"graph must be a networkx graph or node-link data, not {quoted(graph)}")
    checks.check_size(links=len(edges))
    details = [_lowered(fields, about.get("node_default")) for fields in nodes.values()]
    names = distinct(
        str(_first(fields, "name", "label", default=node))
        for node, fields in zip(nodes, details, strict=True)
    )
    index = {node: i for i, node in enumerate(nodes)}
    for node in (node for edge in edges for node in edge[:2] if node not in index):
        raise InputError(f"an edge names the unknown node {quoted(node)}")
    ends = [(index[a], index[b]) for a, b, _ in edges]
    attributes = [_lowered(fields, about.get("edge_default")) for *_, fields in edges]
    link_names = [str(_first(fields, "name", "label", default="")) for fields in attributes]
    if not all(link_names) or len(set(link_names)) < len(link_names):
        link_names = distinct(f"{names[a]}{'->' if directed else '--'}{names[b]}" for a, b in ends)
    # Text means a name before it means an id: a GML file labels its nodes 0, 1, ... as it likes.
    aliases = {str(node): i for node, i in index.items()} | {n: i for i, n in enumerate(names)}
    topology = Topology(
        names,
        as_positions([_position(fields) for fields in details]),
        link_names,
        np.array(ends, dtype=np.int64).reshape(-1, 2),
        attributes,
        directed,
        aliases | index,
    )
    return topology, about.get("demands")


def as_demands(topology: Topology, demands: Any) -> list[Demand]:
    """The demands, from any of the forms that `from_graph` takes."""
    if demands is None or (isinstance(demands, Mapping) and not demands):
        raise InputError(
            "the graph has no demands of its own: give some "
            "(--traffic FILE, or --traffic ERLANGS for every pair, on the command line)"
        )
    triples = itertools.islice(_triples(topology, demands), checks.MAX_CLASSES + 1)
    found = list(itertools.starmap(topology.demand, triples))
    checks.check_size(classes=len(found))
    return found


def _triples(topology: Topology, demands: Any) -> Iterator[tuple[int, int, Any]]:
    count = len(topology.node_names)
    if isinstance(demands, numbers.Real):
        checks.check_size(classes=math.comb(count, 2) * (1 + topology.directed))
        pairs = itertools.permutations if topology.directed else itertools.combinations
        yield from ((a, b, demands) for a, b in pairs(range(count), 2))
    elif _is_matrix(topology, demands):
        yield from _matrix_triples(topology, demands)
    else:
        for entry in _listed(demands):
            try:
                source, target, value = entry
                hash((source, target))
            except (TypeError, ValueError):
                raise InputError(
                    f"a demand must be (source, target, value), not {quoted(entry)}"
                ) from None
            yield topology.node(source, "a demand"), topology.node(target, "a demand"), value


def _is_matrix(topology: Topology, demands: Any) -> bool:
    if hasattr(demands, "columns"):
        return not {"source", "target"} <= {str(column).lower() for column in demands.columns}
    if isinstance(demands, list | tuple) and all(isinstance(row, list) for row in demands):
        count = len(topology.node_names)
        square = len(demands) == count and all(len(row) == count for row in demands)
        # Three demands among three nodes are square too, but seldom have zeros on the diagonal.
        return square and (count != 3 or all(demands[i][i] == 0 for i in range(3)))
    return hasattr(demands, "shape")


def _matrix_triples(topology: Topology, demands: Any) -> Iterator[tuple[int, int, Any]]:
    sources = targets = list(range(len(topology.node_names)))
    if hasattr(demands, "columns"):
        sources = [topology.node(name, "a row of demands") for name in demands.index]
        targets = [topology.node(name, "a column of demands") for name in demands.columns]
        demands = demands.mask(demands.isna(), 0)
    matrix = demands if hasattr(demands, "tocoo") else checks.as_array(demands, "demands")
    if matrix.shape != (len(sources), len(targets)):
        raise InputError(f"demands has shape {matrix.shape}, but there are {len(sources):,} nodes")
    matrix = matrix.tocsr() if hasattr(matrix, "tocsr") else matrix
    for row, column in zip(*matrix.nonzero(), strict=True):
        yield sources[row], targets[column], matrix[row, column]


def _listed(demands: Any) -> Iterator[Any]:
    if hasattr(demands, "columns"):
        table = demands.rename(columns=lambda column: str(column).lower())
        yield from table.set_index(["source", "target"]).reset_index().itertuples(index=False)
    elif isinstance(demands, Mapping):
        for key, value in demands.items():
            if isinstance(value, Mapping):
                yield from ((key, target, amount) for target, amount in value.items())
            else:
                yield (*key, value) if isinstance(key, tuple) else (key, value)
    elif isinstance(demands, Iterable) and not isinstance(demands, str):
        yield from demands
    else:
        raise InputError(f"demands must be a mapping, a list or a matrix, not {quoted(demands)}")


def _hashable(node: Any) -> Any:
    """JSON has made lists of the nodes that were tuples."""
    node = tuple(node) if isinstance(node, list) else node
    hash(node)
    return node


def _lowered(fields: Mapping[Any, Any], defaults: Any) -> Mapping[str, Any]:
    merged = {**defaults, **fields} if isinstance(defaults, Mapping) else fields
    return {str(key).lower(): value for key, value in merged.items()}


def _first(fields: Mapping[str, Any], *keys: str, default: Any) -> Any:
    return next((fields[key] for key in keys if fields.get(key) not in (None, "")), default)


def _position(fields: Mapping[str, Any]) -> Any:
    for place in (fields, fields.get("graphics")):
        for x, y in _COORDINATES:
            if isinstance(place, Mapping) and x in place and y in place:
                return place[x], place[y]
    return fields.get("pos")
