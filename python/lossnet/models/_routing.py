"""The one way from a topology and its demands to a network.

`routed` puts each demand on its paths, a builder makes classes of the demands, and
`Routed.finished` reviews the network.
"""

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from lossnet._hops import hops_of, routes_from
from lossnet._network import Hops, Network
from lossnet._routes import Routes
from lossnet._support import checks
from lossnet._support.errors import InputError, warn
from lossnet._support.text import and_more
from lossnet.models._candidates import Paths, candidate_paths
from lossnet.models._demands import EveryPair, between_nodes, every_pair
from lossnet.models._link_values import Capacity, link_capacities, link_weights
from lossnet.models._links import Links, links_of, warn_of_inferred_direction
from lossnet.models._review import reviewed, used_links
from lossnet.models._services import Policy, Service, with_services
from lossnet.models._topology import Demand, Topology, distinct

SCALE = replace(checks.LOAD, noun="erlangs_per_unit")
_POOL = "to add their capacities, use pool_parallel=True (--pool-parallel on the command line)"
_Builder = TypeVar("_Builder", bound=Callable[..., Network])


@dataclass(frozen=True, kw_only=True)
class Routing:
    """The options that `from_graph` and the readers of topologies share; it describes them."""

    capacity: Capacity = None
    unit_size: float | None = None
    erlangs_per_unit: float = 1.0
    services: Iterable[Service] | None = None
    weight: str | None = None
    paths: Paths = 1
    disjoint: bool = False
    directed: bool | None = None
    duplex: bool = False
    pool_parallel: bool = False
    policy: Policy = "complete-sharing"
    sources: float | None = None
    peakedness: float | None = None


def takes_routing(builder: _Builder) -> _Builder:
    """Shows each field of `Routing` in the signature of a builder, in place of its `**options`."""
    signature = inspect.signature(builder)
    own = {name: p for name, p in signature.parameters.items() if p.kind != p.VAR_KEYWORD}
    shared = [p for name, p in inspect.signature(Routing).parameters.items() if name not in own]
    vars(builder)["__signature__"] = signature.replace(parameters=[*own.values(), *shared])
    return builder


class Routed(NamedTuple):
    """Demands on their paths, before they are made into classes."""

    links: Links
    demands: list[Demand]
    routes: Routes
    """Has a class for each demand, which takes one unit on each hop."""

    def finished(self, network: Network, remedy: str) -> Network:
        """The new network with its layout, after its warnings.

        `remedy` tells how to put an idle parallel link to use.
        """
        layout = self.links.layout
        bundles = _bundles(layout.link_ends, bool(layout.one_way))
        ends = layout.link_ends.repeat(network._spectra, axis=0)
        network._with_layout(replace(layout, link_ends=ends))
        return reviewed(network, explained=_idle_beside_twin(network, bundles, remedy))


def routed(
    topology: Topology,
    links: Links,
    demands: Sequence[Demand] | EveryPair,
    weights: NDArray[np.float64],
    options: Routing,
) -> Routed:
    """Each demand on its `options.paths`. Under `options.duplex`, every pair has one each way."""
    warn_of_inferred_direction(topology)
    if isinstance(demands, EveryPair):
        demands = every_pair(topology, demands.value, options.duplex, bool(options.directed))
    checks.check_size(classes=len(demands))
    demands = between_nodes(demands)
    found = candidate_paths(topology, demands, weights, options.paths, options.disjoint)
    shape, used = (len(links.names), len(demands)), links.of_arcs(found.arcs)
    turns = (found.ranks == rank for rank in range(found.ranks.max() + 1))
    hops = [Hops(shape, used[t], found.demands[t], np.ones(t.sum(), np.int64)) for t in turns]
    return Routed(links, demands, routes_from(hops, str, str))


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
    if options.pool_parallel:
        topology, demands, capacities, weights = _pooled(topology, demands, capacities, weights)
    elif topology.twins is not None:
        warn(f"a link and its opposite twin are one shared link, and not parallel links; {_POOL}")
        demands = _renumbered(demands, np.unique(topology.twins, return_inverse=True)[1])
        topology, capacities, (weights,) = shared(topology, capacities, weights)
    links = links_of(topology, options.duplex)
    found = routed(topology, links, demands, weights, options)
    first, *alternates = hops_of(found.routes)
    network = with_services(
        links.of_edges(capacities),
        scale * np.array([demand.value for demand in found.demands]),
        first,
        options.services,
        alternates=alternates,
        class_names=distinct(demand.name for demand in found.demands),
        link_names=links.names,
        policy=options.policy,
        sources=options.sources,
        peakedness=options.peakedness,
    )
    if options.capacity is None or isinstance(options.capacity, str):
        _warn_of_empty_links(network)
    return found.finished(network, _POOL)


def _bundles(ends: NDArray[np.int64], one_way: bool) -> NDArray[np.int64]:
    """For each link, the first link that is parallel to it, which may be itself."""
    a, b = (ends if one_way else np.sort(ends)).T
    _, firsts, which = np.unique(a * (ends.max() + 1) + b, return_index=True, return_inverse=True)
    return firsts[which]


def _pooled(
    topology: Topology,
    demands: Sequence[Demand] | EveryPair,
    capacities: NDArray[np.int64],
    weights: NDArray[np.float64],
) -> tuple[Topology, Sequence[Demand] | EveryPair, NDArray[np.int64], NDArray[np.float64]]:
    """Parallel links as one, with the first one's name, all their units and the least weight."""
    firsts, pools = np.unique(_bundles(topology.ends, topology.directed), return_inverse=True)
    least = weights[firsts]
    np.minimum.at(least, pools, weights)
    pooled = np.bincount(pools, capacities).astype(np.int64)
    return topology.only(firsts), _renumbered(demands, pools), pooled, least


def shared(
    topology: Topology, capacities: NDArray[np.int64], *weights: NDArray[np.float64]
) -> tuple[Topology, NDArray[np.int64], list[NDArray[np.float64]]]:
    """Each link and its opposite twin as one, with the lesser capacity and the greater weights."""
    assert topology.twins is not None
    firsts, pairs = np.unique(topology.twins, return_inverse=True)
    least, greatest = capacities[firsts], [values[firsts] for values in weights]
    np.minimum.at(least, pairs, capacities)
    differ = (least[pairs] != capacities).reshape(len(pairs), -1).any(axis=1)
    for most, values in zip(greatest, weights, strict=True):
        np.maximum.at(most, pairs, values)
        differ |= most[pairs] != values
    if len(uneven := np.unique(topology.twins[differ])):
        warn(
            f"{and_more(topology.label(uneven[0]), len(uneven))} differs from its opposite twin, "
            "so the shared link has the lesser capacity and the greater length; directed=True "
            "keeps the two apart (--directed on the command line)"
        )
    return topology.only(firsts), least, greatest


def _renumbered(
    demands: Sequence[Demand] | EveryPair, links: NDArray[np.int64]
) -> Sequence[Demand] | EveryPair:
    """The demands, with each link of their admissible paths replaced by its entry in `links`."""
    if isinstance(demands, EveryPair):
        return demands
    return [
        d._replace(paths=list(dict.fromkeys(tuple(links[list(p)].tolist()) for p in d.paths)))
        for d in demands
    ]


def _idle_beside_twin(
    network: Network, bundles: NDArray[np.int64], remedy: str
) -> NDArray[np.bool_]:
    """The links that lose all their traffic to a parallel one, with a warning if there are any."""
    used = used_links(network)
    idle = ~used & np.isin(bundles, bundles[used])
    if idle.any():
        warn(
            "where links are parallel, a route takes only one of them, which leaves no traffic "
            f"for {and_more(network._fibre_label(int(idle.argmax())), int(idle.sum()))}; {remedy}"
        )
    return idle


def _warn_of_empty_links(network: Network) -> None:
    empty = np.flatnonzero(used_links(network) & (network.capacities == 0))
    if len(empty):
        warn(
            f"routes cross {and_more(network._link_label(empty[0]), len(empty))} with no "
            "installed capacity, which blocks every call unless you give one"
        )
