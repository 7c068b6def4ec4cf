"""Networks of SNDlib, the Survivable Network Design Library."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from lossnet._io.sndlib_syntax import Instance, parse_native, parse_xml_instance
from lossnet._io.source import File, Source, located, open_source
from lossnet._network import Network
from lossnet._support.errors import InputError, LossnetWarning
from lossnet._support.text import quoted
from lossnet.models._services import Policy, Service
from lossnet.models._topology import (
    DEMAND,
    Capacity,
    Demand,
    Topology,
    as_positions,
    distinct,
    route_demands,
)


def read_sndlib(
    path: File | Source,
    capacity: Capacity = None,
    erlangs_per_unit: float = 1.0,
    *,
    services: Iterable[Service] | None = None,
    weight: str | None = None,
    directed: bool = False,
    duplex: bool = False,
    policy: Policy = "complete-sharing",
    encoding: str | None = None,
) -> Network:
    """Read an SNDlib network, native or XML, with a class for each demand.

    Parameters
    ----------
    capacity
        Units for all links, a list of them, or a mapping from link names that overrides the
        installed capacity. Most files have none installed, and then it is required.
    erlangs_per_unit
        The load that one unit of demand offers.
    services
        Splits each demand into a class for each `models.Service`.
    weight
        Demands take the path of fewest links, or of least "distance" or routing "cost". One
        that has admissible paths in the file takes the best of those.
    directed
        Makes each link one-way, from its source to its target.
    duplex
        Makes two links of each, one each way, both with its capacity.

    Examples
    --------
    >>> import io, lossnet as ln
    >>> text = "NODES ( A B ) LINKS ( L1 ( A B ) 0 0 0 0 ( ) ) DEMANDS ( D1 ( A B ) 1 16 1 )"
    >>> ln.read_sndlib(io.StringIO(text), capacity=10, erlangs_per_unit=0.5)
    <Network: 1 link, 1 class, 8 Erlangs, complete-sharing>
    """
    source = open_source(path, encoding)
    with located(source.name):
        text = source.composed_text()
        instance = parse_xml_instance(text) if text.lstrip()[0] == "<" else parse_native(text)
        topology = _topology(instance, directed)
        network = route_demands(
            topology,
            _demands(instance, topology),
            capacity=capacity,
            erlangs_per_unit=erlangs_per_unit,
            services=services,
            weight=weight,
            duplex=duplex,
            policy=policy,
        )
    used = network._routes.links
    empty = np.unique(used[network.capacities[used] == 0])
    if capacity is None and len(empty):
        warnings.warn(
            f"{source.name}: {network._link_label(empty[0])} and {len(empty) - 1:,} more on the "
            "routes have no installed capacity, and block every call unless you give one",
            LossnetWarning,
            stacklevel=2,
        )
    return network


def _topology(instance: Instance, directed: bool) -> Topology:
    index: dict[str, int] = {}
    for node in instance.nodes:
        if node.name in index:
            raise InputError(f"{node.where}node {quoted(node.name)} is defined twice")
        index[node.name] = len(index)
    installed = any(link.capacity for link in instance.links)
    attributes: list[Any] = [
        {"capacity": link.capacity if installed else None, "cost": link.cost}
        for link in instance.links
    ]
    topology = Topology(
        list(index),
        as_positions([node.position for node in instance.nodes]),
        distinct(link.name for link in instance.links),
        np.empty((len(instance.links), 2), dtype=np.int64),
        attributes,
        directed,
        index,
    )
    for ends, link in zip(topology.ends, instance.links, strict=True):
        ends[:] = [topology.node(end, f"{link.where}link {quoted(link.name)}") for end in link.ends]
    return topology


def _demands(instance: Instance, topology: Topology) -> list[Demand]:
    links = {name: link for link, name in enumerate(topology.link_names)}
    for name in instance.paths.keys() - {demand.name for demand in instance.demands}:
        raise InputError(f"there are admissible paths for the unknown demand {quoted(name)}")
    demands = []
    for demand in instance.demands:
        owner = f"demand {quoted(demand.name)}"
        try:
            source, target = (topology.node(end, owner) for end in demand.ends)
            value = DEMAND.one(demand.value, owner)
            paths = [[links[link] for link in path] for path in instance.paths.get(demand.name, ())]
        except InputError as error:
            raise InputError(f"{demand.where}{error}") from None
        except KeyError as error:
            link = quoted(error.args[0])
            raise InputError(f"a path of {owner} names the unknown link {link}") from None
        demands.append(Demand(demand.name, source, target, value, paths))
    return demands
