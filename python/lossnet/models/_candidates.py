"""The paths that each demand may take, in the order in which they are tried."""

import numbers
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._k_shortest import k_shortest_paths
from lossnet.models._paths import Unconnected, shortest_paths
from lossnet.models._topology import ONE_WAY_HINT, Demand, Topology

Paths = int | Mapping[Any, Any] | Iterable[Any]
PATHS = checks.Quantity("paths", 1, checks.MAX_PATHS, whole=True)
# The paths between each ordered pair of nodes, as arcs.
Listing = dict[tuple[int, int], list[list[int]]]


class Candidates(NamedTuple):
    """Every hop of every path. Link j is arc 2j forwards and arc 2j + 1 backwards."""

    demands: NDArray[np.int64]
    ranks: NDArray[np.int64]
    """0 on a demand's first path, 1 on its second, and so on."""
    arcs: NDArray[np.int64]


class ListedPath(NamedTuple):
    """A path from a file, which knows where it stood."""

    place: str
    nodes: Sequence[Any]


def candidate_paths(
    topology: Topology,
    demands: Sequence[Demand],
    weights: NDArray[np.float64],
    paths: Paths,
    disjoint: bool,
) -> Candidates:
    """The `paths` shortest of each demand's admissible paths, or those that `paths` lists."""
    if not is_count(paths):
        if disjoint:
            raise InputError("disjoint applies to a number of paths, not to a list of them")
        listing = listed_paths(topology, weights, paths)
        return _flat({k: _own(topology, listing, demand) for k, demand in enumerate(demands)})
    count = int(PATHS.one(paths))
    chosen = {
        k: _best_admissible(topology, demand, weights, disjoint)[:count]
        for k, demand in enumerate(demands)
        if demand.paths
    }
    free = np.flatnonzero([not demand.paths for demand in demands])
    pairs = np.array([demands[k][1:3] for k in free.tolist()], dtype=np.int64).reshape(-1, 2)
    # Numbering the nodes by name makes ties independent of the order of a file.
    rank = np.argsort(sorted(range(len(topology.node_names)), key=topology.node_names.__getitem__))
    problem = (rank[topology.ends], weights, rank[pairs], topology.directed)
    try:
        which, arcs = shortest_paths(*problem)
    except Unconnected as error:
        raise _unconnected(topology, demands[int(free[error.pair])]) from None
    if count == 1:
        firsts = (free[which], np.zeros_like(arcs), arcs)
        return Candidates(*map(np.concatenate, zip(firsts, _flat(chosen), strict=True)))
    if count * len(arcs) > checks.MAX_HOPS:
        raise InputError(
            f"paths={count} for {len(pairs):,} demands means about {count * len(arcs):,} hops "
            f"over all routes, which is more than the limit of {checks.MAX_HOPS:,}"
        )
    found = k_shortest_paths(*problem, count, disjoint)
    return _flat(chosen | dict(zip(free.tolist(), found, strict=True)))


def is_count(paths: object) -> bool:
    """Whether `paths` is meant as a number, even a bad one."""
    return isinstance(paths, numbers.Number | str | bytes) or not isinstance(paths, Iterable)


def listed_paths(topology: Topology, weights: NDArray[np.float64], paths: Any) -> Listing:
    """From `{(source, target): [path, ...]}` or a flat list of paths, each a list of nodes."""
    between: dict[tuple[int, int], int] = {}
    for link in weights.argsort(kind="stable").tolist():  # The least of parallel links.
        a, b = topology.ends[link].tolist()
        between.setdefault((a, b), 2 * link)
        if not topology.directed:
            between.setdefault((b, a), 2 * link + 1)
    entries = list(_entries(paths))
    words = {word for _, path in entries for word in path.nodes}
    topology = topology.addressed_by(words, prefer_ids=words <= set(topology.node_ids))
    listing: Listing = {}
    for key, path in entries:
        label = f"{path.place}the path {quoted(' '.join(map(str, path.nodes)))}"
        nodes = [topology.node(word, label) for word in path.nodes]
        if key and [topology.node(word, "a key of paths") for word in key] != [nodes[0], nodes[-1]]:
            raise InputError(f"{label} does not lead from {quoted(key[0])} to {quoted(key[1])}")
        for node in (node for node, times in Counter(nodes).items() if times > 1):
            raise InputError(f"{label} comes to {quoted(path.nodes[nodes.index(node)])} twice")
        for hop, (a, b) in zip(pairwise(nodes), pairwise(path.nodes), strict=True):
            if hop not in between:
                raise InputError(
                    f"{label} is broken: no link leads from {quoted(a)} to {quoted(b)}"
                )
        arcs = [between[hop] for hop in pairwise(nodes)]
        listing.setdefault((nodes[0], nodes[-1]), []).append(arcs)
    return listing


def _entries(paths: Any) -> Iterator[tuple[Any, ListedPath]]:
    """Each path, with the pair that it is listed under if there is one."""
    n_hops = 0
    for key, group in paths.items() if isinstance(paths, Mapping) else [(None, paths)]:
        if not _is_list(group) or not (key is None or (isinstance(key, tuple) and len(key) == 2)):
            raise InputError(
                f"paths must map (source, target) to a list of paths, not {quoted(key)} "
                f"to {quoted(group)}"
            )
        for entry in group:
            place, path = entry if isinstance(entry, ListedPath) else ("", entry)
            words = list(path) if _is_list(path) else []
            if len(words) < 2 or not all(isinstance(word, Hashable) for word in words):
                raise InputError(
                    f"{place}a path must be a list of two or more nodes, not {quoted(path)}"
                )
            checks.check_size(hops=(n_hops := n_hops + len(words) - 1))
            yield key, ListedPath(place, words)


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set)


def _own(topology: Topology, listing: Listing, demand: Demand) -> list[list[int]]:
    """On undirected links, a pair with no list of its own takes the way back of its opposite."""
    own = listing.get((demand.source, demand.target))
    if not own and not topology.directed:
        opposite = listing.get((demand.target, demand.source), [])
        own = [[arc ^ 1 for arc in path] for path in opposite]
    if not own:
        raise InputError(f"no path is listed for demand {quoted(demand.name)}")
    PATHS.one(len(own), f"demand {quoted(demand.name)}")
    return own


def _best_admissible(
    topology: Topology, demand: Demand, weights: NDArray[np.float64], disjoint: bool
) -> list[list[int]]:
    kept: list[list[int]] = []
    used: set[int] = set()
    for path in sorted(demand.paths, key=lambda links: weights[list(links)].sum()):
        arcs = _walk(topology, demand, path)
        if not disjoint or used.isdisjoint(path):
            kept.append(arcs)
            used.update(path)
    return kept


def _walk(topology: Topology, demand: Demand, path: Sequence[int]) -> list[int]:
    """The arcs of an admissible path, whose links may run from either end."""
    for links in (path, path[::-1]):
        node, arcs = demand.source, []
        for link in links:
            a, b = topology.ends[link]
            if node != a and (topology.directed or node != b):
                break
            arcs.append(2 * link + int(node != a))
            node = b if node == a else a
        if len(arcs) == len(path) and node == demand.target:
            return arcs
    raise InputError(f"a path of demand {quoted(demand.name)} does not join its two nodes")


def _unconnected(topology: Topology, demand: Demand) -> InputError:
    source, target = (quoted(topology.node_names[node]) for node in demand[1:3])
    return InputError(
        f"demand {quoted(demand.name)} has no route: no path leads from {source} to {target}"
        + ONE_WAY_HINT * topology.directed
    )


def _flat(chosen: Mapping[int, list[list[int]]]) -> Candidates:
    paths = [(k, rank, len(path)) for k, own in chosen.items() for rank, path in enumerate(own)]
    demands, ranks, lengths = np.array(paths, dtype=np.int64).reshape(-1, 3).T
    checks.check_size(hops=int(lengths.sum()))
    arcs = np.fromiter(chain.from_iterable(chain.from_iterable(chosen.values())), np.int64)
    return Candidates(demands.repeat(lengths), ranks.repeat(lengths), arcs)
