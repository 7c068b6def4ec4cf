"""A network's links from a topology's edges, each of which may become one link each way."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet._layout import GraphLayout
from lossnet._support.errors import warn
from lossnet.models._topology import Topology, distinct


class Links(NamedTuple):
    names: list[str]
    layout: GraphLayout
    duplex: bool

    def of_arcs(self, arcs: NDArray[np.int64]) -> NDArray[np.int64]:
        """Edge j is arc 2j forwards and arc 2j + 1 backwards."""
        return arcs if self.duplex else arcs // 2

    def of_edges(self, values: NDArray[Any]) -> NDArray[Any]:
        """Values by edge as values by link. Further axes are kept."""
        return values.repeat(2, axis=0) if self.duplex else values


def links_of(topology: Topology, duplex: bool) -> Links:
    names, ends, nodes = topology.link_names, topology.ends, topology.node_names
    if duplex:
        ends = np.hstack([ends, ends[:, ::-1]]).reshape(-1, 2)
        names = [f"{names[i // 2]}:to:{nodes[b]}" for i, b in enumerate(ends[:, 1].tolist())]
    positions = topology.positions if np.isfinite(topology.positions).all() else None
    layout = GraphLayout(tuple(nodes), positions, ends, duplex or topology.directed)
    return Links(distinct(names), layout, duplex)


def fibres_of(topology: Topology, duplex: bool, km_source: str) -> Links:
    """The same, but the two halves of an edge are named as one-way links are."""
    links, nodes = links_of(topology, duplex and not topology.directed), topology.node_names
    links = links._replace(layout=replace(links.layout, km_source=km_source))
    arrows = (f"{nodes[a]}->{nodes[b]}" for a, b in links.layout.link_ends.tolist())
    return links._replace(names=distinct(arrows)) if links.duplex else links


def warn_of_inferred_direction(topology: Topology) -> None:
    if topology.direction_is_inferred:
        warn(
            "every link has an opposite twin, so the links are read as directed, each one way; "
            "directed=True or False settles it (--directed or --undirected on the command line)"
        )
