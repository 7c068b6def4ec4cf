"""Demands between the nodes of a topology, from each of the forms in which users give them."""

import itertools
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from lossnet._support import checks
from lossnet._support.errors import InputError, warn
from lossnet._support.text import and_more, quoted
from lossnet.models._topology import (
    DEMAND,
    ONE_WAY_HINT,
    SOURCE_WORDS,
    TARGET_WORDS,
    VALUE_WORDS,
    Demand,
    Topology,
    field,
)


class EveryPair(NamedTuple):
    """One value for every pair of nodes. Which pairs those are depends on the options."""

    value: Any


def as_demands(topology: Topology, demands: Any, own: Any = None) -> list[Demand] | EveryPair:
    """`demands`, in any of the forms that `from_graph` takes, or else the graph's `own`."""
    is_own, demands = demands is None, own if demands is None else demands
    if demands is None or (isinstance(demands, Mapping) and not demands):
        raise InputError(
            "the graph has no demands of its own: give some "
            "(--traffic FILE, or --traffic ERLANGS for every pair, on the command line), "
            "or bit rates and a load for an optical network (--bit-rates and --load)"
        )
    if isinstance(demands, numbers.Real):
        return EveryPair(demands)
    if _is_matrix(topology, demands):
        return list(itertools.starmap(topology.demand, _matrix_triples(topology, demands)))
    entries = list(itertools.islice(_listed(demands), checks.MAX_CLASSES + 1))
    checks.check_size(classes=len(entries), so_far=True)
    triples = [_triple(entry) for entry in entries]
    words = {node for triple in triples for node in triple[:2]}
    topology = topology.addressed_by(words, prefer_ids=is_own or words <= set(topology.node_ids))
    return [
        topology.demand(topology.node(a, "a demand"), topology.node(b, "a demand"), value)
        for a, b, value in triples
    ]


def every_pair(topology: Topology, value: Any, duplex: bool, is_meant: bool) -> list[Demand]:
    """A demand for each pair that a path joins, and one each way if links are one-way.

    Direction alone keeps a pair apart only if the user has said that it `is_meant`, since
    drawing programs make every edge an arrow.
    """
    import scipy.sparse
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    count, names = len(topology.node_names), topology.node_names
    places = tuple(topology.ends.T.astype(np.int32))
    graph = scipy.sparse.coo_array((np.ones(len(places[0])), places), shape=(count, count)).tocsr()
    parts = connected_components(graph, directed=False)[1]
    nodes = [node for node in range(count) if node not in topology.junctions]
    members: dict[int, list[int]] = {}
    for node in nodes:
        members.setdefault(parts[node], []).append(node)
    ways = 2 if duplex or topology.directed else 1
    checks.check_size(classes=sum(len(m) * (len(m) - 1) * ways // 2 for m in members.values()))
    pairs = []
    for a in nodes:
        targets = [b for b in members[parts[a]] if b > a or (b < a and ways == 2)]
        if topology.directed and targets:
            reached = set(breadth_first_order(graph, a, return_predecessors=False).tolist())
            for b in (b for b in targets if b not in reached and not is_meant):
                raise InputError(
                    f"no path leads from {quoted(names[a])} to {quoted(names[b])}{ONE_WAY_HINT}, "
                    "and directed=True (--directed) leaves such pairs out"
                )
            targets = [b for b in targets if b in reached]
        pairs += [(a, b) for b in targets]
    if not pairs:
        raise InputError("no path joins any two nodes that offer traffic")
    if missing := len(nodes) * (len(nodes) - 1) * ways // 2 - len(pairs):
        joined, every = set(pairs), itertools.permutations if ways == 2 else itertools.combinations
        a, b = next(pair for pair in every(nodes, 2) if pair not in joined)
        culprits = and_more(f"{quoted(names[a])} to {quoted(names[b])}", missing)
        warn(f"pairs of nodes with no path between them are left out: {culprits}")
    return [topology.demand(a, b, value) for a, b in pairs]


def between_nodes(demands: Sequence[Demand]) -> list[Demand]:
    """The demands that join different nodes, with their values checked."""
    values = [DEMAND.one(demand.value, f"demand {quoted(demand.name)}") for demand in demands]
    checked = [Demand(*d[:3], value, d.paths) for d, value in zip(demands, values, strict=True)]
    kept = [demand for demand in checked if demand.source != demand.target]
    if not kept:
        raise InputError("there are no demands between different nodes")
    if local := [d.name for d in checked if d.value and d.source == d.target]:
        culprits = and_more(quoted(local[0]), len(local))
        warn(f"demands from a node to itself use no link, and are left out: {culprits}")
    return kept


def _triple(entry: Any) -> tuple[Any, Any, Any]:
    try:
        if isinstance(entry, Mapping):
            source, target, value = (
                field(entry, words) for words in (SOURCE_WORDS, TARGET_WORDS, VALUE_WORDS)
            )
        else:
            source, target, value = entry
        hash((source, target))
    except (KeyError, TypeError, ValueError):
        raise InputError(f"a demand must be (source, target, value), not {quoted(entry)}") from None
    if isinstance(value, str):
        with suppress(ValueError):  # JSON often has its numbers in quotes.
            value = float(value)
    return source, target, value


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
        words = {*demands.index, *demands.columns}
        topology = topology.addressed_by(words, prefer_ids=words <= set(topology.node_ids))
        sources = [topology.node(name, "a row of demands") for name in demands.index]
        targets = [topology.node(name, "a column of demands") for name in demands.columns]
        demands = demands.mask(demands.isna(), 0)
    matrix = demands if hasattr(demands, "tocoo") else checks.as_array(demands, "demands")
    if matrix.shape != (len(sources), len(targets)):
        raise InputError(f"demands has shape {matrix.shape}, but there are {len(sources):,} nodes")
    matrix = matrix.tocsr() if hasattr(matrix, "tocsr") else matrix
    checks.check_size(classes=int((matrix != 0).sum()))
    for row, column in zip(*matrix.nonzero(), strict=True):
        yield sources[row], targets[column], matrix[row, column]


def _listed(demands: Any) -> Iterator[Any]:
    if hasattr(demands, "columns"):
        table = demands.rename(columns=lambda column: str(column).lower())
        table = table.set_index(["source", "target"]).reset_index()
        named = [column for column in table.columns if column in VALUE_WORDS]
        yield from (table[["source", "target", *named]] if named else table).itertuples(index=False)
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
