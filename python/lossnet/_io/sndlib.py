"""Networks of SNDlib, the Survivable Network Design Library."""

from dataclasses import replace
from typing import Any

import numpy as np

from lossnet._io.sndlib_syntax import Instance, parse_instance
from lossnet._io.source import File, Source, located, open_source
from lossnet._io.traffic import given_traffic, sndlib_demands, traffic_units
from lossnet._io.word_lists import given_paths
from lossnet._network import Network
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._candidates import Paths
from lossnet.models._graph import direction
from lossnet.models._link_values import Capacity
from lossnet.models._routing import Routing, route_demands, takes_routing
from lossnet.models._topology import Topology, distinct, opposite_twins


@takes_routing
def read_sndlib(
    path: File | Source,
    capacity: Capacity = None,
    erlangs_per_unit: float = 1.0,
    *,
    traffic: Any = None,
    paths: Paths | File = 1,
    decimal: str | None = None,
    encoding: str | None = None,
    **options: Any,
) -> Network:
    """Read an SNDlib network, native or XML, with a class for each demand.

    Parameters
    ----------
    capacity
        Units for all links, a list of them, or a mapping from link names that overrides the
        installed capacity. Most files have none installed, and then it is required.
    erlangs_per_unit
        The load that one unit of demand offers.
    traffic
        Demands instead of the file's own: another SNDlib file, or any `traffic` of `read_graph`.
    unit_size
        How much installed capacity makes one unit.
    services
        Splits each demand into a class for each `models.Service`.
    weight
        Demands take the path of fewest links, or of least "distance" or routing "cost". One
        that has admissible paths in the file takes the best of those.
    paths, disjoint
        As in `read_graph`. A demand with admissible paths gets the best `paths` of those.
    directed
        Makes each link one-way, from its source to its target. By default links are one-way
        only if every one has an opposite twin.
    duplex
        Makes two links of each, one each way, both with its capacity.
    pool_parallel
        Makes one link of parallel ones, with all their units.
    policy, sources, peakedness
        As in `Network`.
    decimal, encoding
        The decimal mark of tables, "." or ",", and the encoding of text files. By default both are
        found from the files.

    Examples
    --------
    >>> import io, lossnet as ln
    >>> text = "NODES ( A B ) LINKS ( L1 ( A B ) 0 0 0 0 ( ) ) DEMANDS ( D1 ( A B ) 1 16 1 )"
    >>> ln.read_sndlib(io.StringIO(text), capacity=10, erlangs_per_unit=0.5)
    <Network: 1 link, 1 class, 8 Erlangs, complete-sharing>
    """
    paths = given_paths(paths, encoding)
    routing = Routing(capacity=capacity, erlangs_per_unit=erlangs_per_unit, paths=paths, **options)
    source = open_source(path, encoding)
    with located(source.name):
        instance = parse_instance(source.composed_text())
        topology = sndlib_topology(instance, routing.directed, routing.duplex)
        if traffic is None:
            return route_demands(topology, sndlib_demands(instance, topology), routing)
    demands = given_traffic(
        traffic, topology, decimal, encoding, traffic_units(source, routing.erlangs_per_unit)
    )
    with located(source.name):
        return route_demands(topology, demands, routing)


def sndlib_topology(instance: Instance, directed: bool | None, duplex: bool) -> Topology:
    if not instance.nodes or not instance.links:
        lacking = "links" if instance.nodes else "nodes"
        raise InputError(
            f"this is not a whole SNDlib network: it has no {lacking}"
            + "; give the network first, and these demands as its traffic" * bool(instance.demands)
        )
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
    positions = np.array([node.position or (np.nan, np.nan) for node in instance.nodes])
    positions[~np.isfinite(positions).all(axis=1)] = np.nan
    topology = Topology(
        list(index),
        list(index),
        positions,
        distinct(link.name for link in instance.links),
        np.empty((len(instance.links), 2), dtype=np.int64),
        attributes,
    )
    for ends, link in zip(topology.ends, instance.links, strict=True):
        ends[:] = [topology.node(end, f"{link.where}link {quoted(link.name)}") for end in link.ends]
    twins = opposite_twins(None, topology.ends, directed)
    directed, is_inferred = direction(None, topology.ends, directed, duplex)
    return replace(topology, directed=directed, direction_is_inferred=is_inferred, twins=twins)
