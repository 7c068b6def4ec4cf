"""Nodes, links and demands, as every graph format has them, and the network that they make."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lossnet._layout import GraphLayout
from lossnet._network import Hops, Network
from lossnet._support import checks
from lossnet._support.errors import InputError, LossnetWarning
from lossnet._support.text import quoted, suggestion
from lossnet.models._paths import Unconnected, shortest_paths
from lossnet.models._services import Policy, Service, with_services

Capacity = ArrayLike | str | Mapping[Any, float] | None
DEMAND = replace(checks.LOAD, noun="value")
SCALE = replace(checks.LOAD, noun="erlangs_per_unit")
_WEIGHT = checks.Quantity("weight", 0, 1e100)
_EARTH_RADIUS_KM = 6371.0


class MissingCapacityError(InputError):
    """Neither the source nor the caller gives a link's capacity."""


class Demand(NamedTuple):
    name: str
    source: int
    target: int
    value: Any
    paths: Sequence[Sequence[int]] = ()
    """The only paths that it may take, as links; any path if there are none."""


@dataclass(frozen=True)
class Topology:
    node_names: list[str]
    positions: NDArray[np.float64] | None
    link_names: list[str]
    ends: NDArray[np.int64]
    attributes: list[Mapping[str, Any]]
    """Of each link, with names in lower case."""
    directed: bool = False
    aliases: Mapping[Any, int] = field(default_factory=dict)
    """The nodes by everything that a user may call them."""

    def label(self, link: int) -> str:
        return f"link {quoted(self.link_names[link])}"

    @cached_property
    def _by_folded_name(self) -> dict[str, int | None]:
        """The nodes by their names in any case; None where that leaves a doubt."""
        nodes: dict[str, int | None] = {}
        for node, name in enumerate(self.node_names):
            nodes[name.casefold()] = None if name.casefold() in nodes else node
        return nodes

    def find(self, name: Any) -> int | None:
        index = self.aliases.get(name, self.aliases.get(str(name)))
        return self._by_folded_name.get(str(name).casefold()) if index is None else index

    def node(self, name: Any, owner: str) -> int:
        index = self.find(name)
        if index is None:
            hint = suggestion(name, self.node_names)
            raise InputError(f"{owner} names the unknown node {quoted(name)}{hint}")
        return index

    def demand(self, source: int, target: int, value: Any) -> Demand:
        name = f"{self.node_names[source]}->{self.node_names[target]}"
        return Demand(name, source, target, value)


def distinct(names: Iterable[str]) -> list[str]:
    """`names`, with " #2", " #3" and so on after those that come again."""
    counts: dict[str, int] = {}
    for name in names:
        unique = name
        while unique in counts:
            counts[name] += 1
            unique = f"{name} #{counts[name]}"
        counts[unique] = 1
    return list(counts)


def as_positions(points: Sequence[Any]) -> NDArray[np.float64] | None:
    """Nodes x 2, or None unless every node has two finite coordinates."""
    try:
        positions = np.array(points, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        return None
    return positions if positions.shape[1:] == (2,) and np.isfinite(positions).all() else None


def route_demands(
    topology: Topology,
    demands: Sequence[Demand],
    *,
    capacity: Capacity,
    erlangs_per_unit: float,
    services: Iterable[Service] | None,
    weight: str | None,
    duplex: bool,
    policy: Policy,
) -> Network:
    """The network in which every demand takes its shortest path."""
    scale = SCALE.one(erlangs_per_unit)
    checks.check_size(links=len(topology.link_names), classes=len(demands))
    if not topology.link_names:
        raise InputError("there are no links")
    if duplex and topology.directed:
        raise InputError("duplex splits undirected links in two, but these links are directed")
    capacities = _capacities(topology, capacity)
    weights = _weights(topology, weight)
    values = [DEMAND.one(demand.value, f"demand {quoted(demand.name)}") for demand in demands]
    kept = _between_nodes(demands, values)
    demands = [demands[k] for k in kept]
    classes, arcs = _routes(topology, demands, weights)
    names, ends = topology.link_names, topology.ends
    if duplex:
        nodes, ends = topology.node_names, np.hstack([ends, ends[:, ::-1]]).reshape(-1, 2)
        names = [f"{names[i // 2]}:to:{nodes[b]}" for i, b in enumerate(ends[:, 1].tolist())]
        capacities = capacities.repeat(2)
    network = with_services(
        capacities,
        scale * np.array(values)[kept],
        Hops((len(names), len(kept)), arcs if duplex else arcs // 2, classes, np.ones_like(arcs)),
        services,
        class_names=distinct(demand.name for demand in demands),
        link_names=distinct(names),
        policy=policy,
    )
    return network._with_layout(GraphLayout(tuple(topology.node_names), topology.positions, ends))


def _between_nodes(demands: Sequence[Demand], values: list[float]) -> list[int]:
    kept = [k for k, demand in enumerate(demands) if demand.source != demand.target]
    if not kept:
        raise InputError("there are no demands between different nodes")
    local = [d.name for d, v in zip(demands, values, strict=True) if v and d.source == d.target]
    if local:
        warnings.warn(
            f"demands from a node to itself use no link, and are left out: {quoted(local[0])}"
            + (f" and {len(local) - 1:,} more" if len(local) > 1 else ""),
            LossnetWarning,
            stacklevel=4,
        )
    return kept


def _capacities(topology: Topology, capacity: Capacity) -> NDArray[np.int64]:
    count = len(topology.link_names)
    if not (capacity is None or isinstance(capacity, str | Mapping)):
        return checks.CAPACITY.check(
            checks.spread(capacity, count, "capacity", "links"), topology.label
        )
    attribute = capacity if isinstance(capacity, str) else "capacity"
    values = [link.get(attribute.lower()) for link in topology.attributes]
    if isinstance(capacity, Mapping):
        for links, value in zip(_links_called(topology, capacity), capacity.values(), strict=True):
            for link in links:
                values[link] = value
    missing = [link for link, value in enumerate(values) if value is None]
    if missing:
        culprit = (
            "no link has a" if len(missing) == count else f"{topology.label(missing[0])} has no"
        )
        raise MissingCapacityError(
            f"{culprit} {attribute}: say how many units the links have, as in capacity=100 "
            "(--capacity 100 on the command line)"
        )
    return checks.CAPACITY.check(np.fromiter(values, object, count), topology.label)


def _links_called(topology: Topology, keys: Iterable[Any]) -> Iterable[list[int]]:
    """The links meant by each key, which is a name or a pair of nodes."""
    known: dict[Any, list[int]] = {}
    for link, (a, b) in enumerate(topology.ends.tolist()):
        for alias in (topology.link_names[link], (a, b), (a, b) if topology.directed else (b, a)):
            known.setdefault(alias, []).append(link)
    for key in keys:
        pair = isinstance(key, tuple)
        meant = tuple(topology.node(node, "capacity") for node in key) if pair else str(key)
        if meant not in known:
            hint = suggestion(key, topology.link_names)
            raise InputError(f"capacity names the unknown link {quoted(key)}{hint}")
        yield known[meant]


def _weights(topology: Topology, weight: str | None) -> NDArray[np.float64]:
    if weight is None:
        return np.ones(len(topology.link_names))
    values = [link.get(str(weight).lower()) for link in topology.attributes]
    if weight == "distance" and all(value is None for value in values):
        return _distances(topology)
    for link, value in enumerate(values):
        if value is None:
            hint = suggestion(weight, [*topology.attributes[link], "distance"])
            raise InputError(f"{topology.label(link)} has no {quoted(weight)} to route by{hint}")
    return _WEIGHT.check(np.fromiter(values, object, len(values)), topology.label)


def _distances(topology: Topology) -> NDArray[np.float64]:
    if topology.positions is None:
        raise InputError("routing by distance needs coordinates for every node")
    here, there = topology.positions[topology.ends.T]
    if (np.abs(topology.positions) > (180, 90)).any():
        return _WEIGHT.check(np.hypot(*(there - here).T), topology.label)
    east, north = np.sin(np.radians(there - here).T / 2) ** 2
    haversine = north + east * np.cos(np.radians(here[:, 1])) * np.cos(np.radians(there[:, 1]))
    # Rounded to the millimetre, so that ties do not hang on a platform's last bit.
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1)))).round(6)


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
        hint = "; links are one-way here (duplex gives undirected links a capacity each way)"
        raise InputError(
            f"demand {quoted(demand.name)} has no route: no path leads from {source} to {target}"
            + hint * topology.directed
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
