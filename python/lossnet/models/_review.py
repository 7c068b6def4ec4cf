"""The last step of every builder and reader: warnings for what nobody would intend."""

import logging

import numpy as np
from numpy.typing import NDArray

from lossnet._layout import GraphLayout
from lossnet._network import Network
from lossnet._support.errors import warn
from lossnet._support.text import and_more

# Shortest paths pass a few links by in most real networks. One direction of every link left idle
# is a half, so the line is drawn below that.
_MANY_IDLE = 1 / 3
_LOG = logging.getLogger("lossnet")


def reviewed(network: Network, explained: NDArray[np.bool_] | None = None) -> Network:
    """`network`, after its warnings. Idle links that are `explained` have had their own."""
    _LOG.info("%s", summary(network))
    idle = ~used_links(network) if explained is None else ~(used_links(network) | explained)
    count = int(idle.sum())
    if not network.loads.any():
        warn("all loads are zero, so there is no traffic to block")
    elif count > 1 and count >= _MANY_IDLE * len(idle):
        warn(
            f"{count:,} of {len(idle):,} {network._fibre_noun}s carry no traffic: "
            f"{and_more(network._fibre_label(int(idle.argmax())), count)}; check that the traffic "
            "is complete, and is for this network"
        )
    return network


def used_links(network: Network) -> NDArray[np.bool_]:
    """Whether each link, or each fibre of several, is on a path of a class that has a load."""
    routes = network._fibre_routes
    return routes.by_link(network._total_loads[routes.classes]) > 0


def summary(network: Network) -> str:
    """One line, as "5 nodes, 6 shared links, 10 classes, 199.25 Erlangs"."""
    counts, link, n_fibres = [], network._fibre_noun, network.n_links // network._spectra
    if isinstance(layout := network._layout, GraphLayout):
        counts.append(f"{len(layout.node_names):,} nodes")
        link = {True: "one-way ", False: "shared ", None: ""}[layout.one_way] + link
    counts.append(f"{n_fibres:,} {link}{'s' * (n_fibres != 1)}")
    counts += network._optics.features() if network._optics else ()
    counts.append(f"{network.n_classes:,} class{'es' * (network.n_classes != 1)}")
    line = f"{', '.join(counts)}, {network._total_load:g} Erlangs"
    km = network._optics.fibres.km if network._optics else None
    if km is None:
        return line
    span = " to ".join(dict.fromkeys(f"{each:,.6g}" for each in (km.min(), km.max())))
    source = layout.km_source if isinstance(layout, GraphLayout) else ""
    return f"{line}; lengths of {span} km" + f" from {source}" * bool(source)
