"""The network that a topology and its demands make, with each demand on its paths."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lossnet._network import Hops, Network
from lossnet._support import checks
from lossnet._support.errors import InputError, warn
from lossnet._support.text import and_more
from lossnet.models._candidates import Paths, candidate_paths
from lossnet.models._demands import EveryPair, between_nodes, every_pair
from lossnet.models._link_values import Capacity, link_capacities, link_weights
from lossnet.models._links import links_of, warn_of_inferred_direction
from lossnet.models._review import reviewed, used_links
from lossnet.models._services import Policy, Service, with_services
from lossnet.models._topology import Demand, Topology, distinct

SCALE = replace(checks.LOAD, noun="erlangs_per_unit")


@dataclass(frozen=True, kw_only=True)
class Routing:
    """The options that `from_graph` and the readers of topologies share; it describes them."""

    capacity: Capacity
    unit_size: float | None
    erlangs_per_unit: float
    services: Iterable[Service] | None
    weight: str | None
    paths: Paths
    disjoint: bool
    directed: bool | None
    duplex: bool
    pool_parallel: bool
    policy: Policy
    sources: float | None = None
    peakedness: float | None = None


def route_demands(
    topology: Topology, demands: Sequence[Demand] | EveryPair, options: Routing
) -> Network:
    """The network in which every demand tries its candidate paths."""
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
    warn_of_inferred_direction(topology)
    if isinstance(demands, EveryPair):
        demands = every_pair(topology, demands.value, options.duplex, bool(options.directed))
    checks.check_size(classes=len(demands))
    if options.pool_parallel:
        topology, demands, capacities, weights = _pooled(topology, demands, capacities, weights)
    demands = between_nodes(demands)
    found = candidate_paths(topology, demands, weights, options.paths, options.disjoint)
    links = links_of(topology, capacities, options.duplex)
    shape, used = (len(links.names), len(demands)), links.of_arcs(found.arcs)
    turns = (found.ranks == rank for rank in range(found.ranks.max() + 1))
    first, *alternates = (
        Hops(shape, used[now], found.demands[now], np.ones(now.sum(), np.int64)) for now in turns
    )
    network = with_services(
        links.capacities,
        scale * np.array([demand.value for demand in demands]),
        first,
        options.services,
        alternates=alternates,
        class_names=distinct(demand.name for demand in demands),
        link_names=links.names,
        policy=options.policy,
        sources=options.sources,
        peakedness=options.peakedness,
    )._with_layout(links.layout)
    if options.capacity is None or isinstance(options.capacity, str):
        _warn_of_empty_links(network)
    bundles = _bundles(links.layout.link_ends, options.duplex or topology.directed)
    return reviewed(network, explained=_idle_beside_twin(network, bundles))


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
