"""The network that a topology and its demands make, with each demand on its shortest path."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lossnet._layout import GraphLayout
from lossnet._network import Hops, Network
from lossnet._support import checks
from lossnet._support.errors import InputError, warn
from lossnet._support.text import and_more, quoted
from lossnet.models._demands import EveryPair, every_pair
from lossnet.models._link_values import Capacity, link_capacities, link_weights
from lossnet.models._paths import Unconnected, shortest_paths
from lossnet.models._review import reviewed, used_links
from lossnet.models._services import Policy, Service, with_services
from lossnet.models._topology import DEMAND, ONE_WAY_HINT, Demand, Topology, distinct

SCALE = replace(checks.LOAD, noun="erlangs_per_unit")


@dataclass(frozen=True, kw_only=True)
class Routing:
    """The options that `from_graph` and the readers of topologies share; it describes them."""

    capacity: Capacity
    unit_size: float | None
    erlangs_per_unit: float
    services: Iterable[Service] | None
    weight: str | None
    directed: bool | None
    duplex: bool
    pool_parallel: bool
    policy: Policy


def route_demands(
    topology: Topology, demands: Sequence[Demand] | EveryPair, options: Routing
) -> Network:
    """The network in which every demand takes its shortest path."""
    scale = SCALE.one(options.erlangs_per_unit)
    if not topology.link_names:
        raise InputError("there are no links")
    if options.duplex and topology.directed:
        raise InputError(
            "duplex splits undirected links in two, but these links are directed; if their "
            "direction means nothing, add directed=False (--undirected on the command line)"
        )
    capacities = link_capacities(topology, options.capacity, options.unit_size)
    weights = link_weights(topology, options.weight)
    if topology.direction_is_inferred:
        warn(
            "every link has an opposite twin, so the links are read as directed, each one way; "
            "directed=True or False settles it (--directed or --undirected on the command line)"
        )
    if isinstance(demands, EveryPair):
        demands = every_pair(topology, demands.value, options.duplex, bool(options.directed))
    checks.check_size(classes=len(demands))
    if options.pool_parallel:
        topology, demands, capacities, weights = _pooled(topology, demands, capacities, weights)
    values = [DEMAND.one(demand.value, f"demand {quoted(demand.name)}") for demand in demands]
    kept = _between_nodes(demands, values)
    demands = [demands[k] for k in kept]
    classes, arcs = _routes(topology, demands, weights)
    duplex = options.duplex
    names, ends = each_way(topology) if duplex else (topology.link_names, topology.ends)
    network = with_services(
        capacities.repeat(2 if duplex else 1),
        scale * np.array(values)[kept],
        Hops((len(names), len(kept)), arcs if duplex else arcs // 2, classes, np.ones_like(arcs)),
        options.services,
        class_names=distinct(demand.name for demand in demands),
        link_names=distinct(names),
        policy=options.policy,
    )
    positions = topology.positions if np.isfinite(topology.positions).all() else None
    one_way = duplex or topology.directed
    network._with_layout(GraphLayout(tuple(topology.node_names), positions, ends, one_way))
    if options.capacity is None or isinstance(options.capacity, str):
        _warn_of_empty_links(network)
    return reviewed(network, explained=_idle_beside_twin(network, _bundles(ends, one_way)))


def each_way(topology: Topology) -> tuple[list[str], NDArray[np.int64]]:
    """The names and ends of duplex links: link j becomes 2j forwards and 2j + 1 backwards."""
    links, nodes = topology.link_names, topology.node_names
    ends = np.hstack([topology.ends, topology.ends[:, ::-1]]).reshape(-1, 2)
    return [f"{links[i // 2]}:to:{nodes[b]}" for i, b in enumerate(ends[:, 1].tolist())], ends


def _between_nodes(demands: Sequence[Demand], values: list[float]) -> list[int]:
    kept = [k for k, demand in enumerate(demands) if demand.source != demand.target]
    if not kept:
        raise InputError("there are no demands between different nodes")
    local = [d.name for d, v in zip(demands, values, strict=True) if v and d.source == d.target]
    if local:
        culprits = and_more(quoted(local[0]), len(local))
        warn(f"demands from a node to itself use no link, and are left out: {culprits}")
    return kept


def _bundles(ends: NDArray[np.int64], one_way: bool) -> NDArray[np.int64]:
    """For each link, the first link that is parallel to it, which may be itself."""
    a, b = (ends if one_way else np.sort(ends)).T
    _, firsts, which = np.unique(a * (ends.max() + 1) + b, return_index=True, return_inverse=True)
    return firsts[which]


def _pooled(
    topology: Topology,
    demands: Sequence[Demand],
    capacities: NDArray[np.int64],
    weights: NDArray[np.float64],
) -> tuple[Topology, list[Demand], NDArray[np.int64], NDArray[np.float64]]:
    """Parallel links as one, with the first one's name, all their units and the least weight."""
    firsts, pools = np.unique(_bundles(topology.ends, topology.directed), return_inverse=True)
    least = weights[firsts]
    np.minimum.at(least, pools, weights)
    return (
        replace(
            topology,
            link_names=[topology.link_names[link] for link in firsts],
            ends=topology.ends[firsts],
            attributes=[topology.attributes[link] for link in firsts],
        ),
        [
            d._replace(paths=list(dict.fromkeys(tuple(pools[list(p)].tolist()) for p in d.paths)))
            for d in demands
        ],
        np.bincount(pools, capacities).astype(np.int64),
        least,
    )


def _idle_beside_twin(network: Network, bundles: NDArray[np.int64]) -> NDArray[np.bool_]:
    """The links that lose all their traffic to a parallel one, with a warning if there are any."""
    used = used_links(network)
    idle = ~used & np.isin(bundles, bundles[used])
    if idle.any():
        warn(
            "where links are parallel, a route takes only one of them, which leaves no traffic "
            f"for {and_more(network._link_label(int(idle.argmax())), int(idle.sum()))}; to add "
            "their capacities, use pool_parallel=True (--pool-parallel on the command line)"
        )
    return idle


def _warn_of_empty_links(network: Network) -> None:
    empty = np.flatnonzero(used_links(network) & (network.capacities == 0))
    if len(empty):
        warn(
            f"routes cross {and_more(network._link_label(empty[0]), len(empty))} with no "
            "installed capacity, which blocks every call unless you give one"
        )


def _routes(
    topology: Topology, demands: Sequence[Demand], weights: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The demand and the arc of every hop. Link j is arc 2j forwards and arc 2j + 1 backwards."""
    free = np.flatnonzero([not demand.paths for demand in demands])
    pairs = np.array([demands[k][1:3] for k in free.tolist()], dtype=np.int64).reshape(-1, 2)
    # Numbering the nodes by name makes ties independent of the order of a file.
    rank = np.argsort(sorted(range(len(topology.node_names)), key=topology.node_names.__getitem__))
    try:
        which, arcs = shortest_paths(rank[topology.ends], weights, rank[pairs], topology.directed)
    except Unconnected as error:
        demand = demands[int(free[error.pair])]
        source, target = (quoted(topology.node_names[node]) for node in demand[1:3])
        raise InputError(
            f"demand {quoted(demand.name)} has no route: no path leads from {source} to {target}"
            + ONE_WAY_HINT * topology.directed
        ) from None
    listed = [
        (k, arc)
        for k, demand in enumerate(demands)
        if demand.paths
        for arc in _walk(topology, demand, min(demand.paths, key=lambda p: weights[list(p)].sum()))
    ]
    extra = np.array(listed, dtype=np.int64).reshape(-1, 2)
    return np.concatenate([free[which], extra[:, 0]]), np.concatenate([arcs, extra[:, 1]])


def _walk(topology: Topology, demand: Demand, path: Sequence[int]) -> list[int]:
    """The arcs of a listed path, whose links may run from either end."""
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
