"""An elastic optical network from a topology with lengths."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lossnet._network import AnyPolicy, Network
from lossnet._support import checks
from lossnet._support.errors import InputError, warn
from lossnet._support.text import quoted
from lossnet.models import _snets
from lossnet.models._candidates import Paths, is_count, listed_paths
from lossnet.models._cores import Cores
from lossnet.models._demands import as_demands
from lossnet.models._fibres import Bands, link_lengths, link_spectra
from lossnet.models._graph import Graph, as_graph, as_topology
from lossnet.models._link_values import Capacity, link_weights
from lossnet.models._links import fibres_of
from lossnet.models._requests import Formats, Mix, as_requests
from lossnet.models._routing import Routing, routed, shared
from lossnet.models._spectrum import TOTAL_LOAD, spectrum_network
from lossnet.models._topology import Topology
from lossnet.physics import Crosstalk, GaussianNoise


def optical(
    topology: Any,
    load: float,
    *,
    slots: Capacity = None,
    cores: Cores | None = None,
    bands: Bands | None = None,
    bit_rates: Mix | None = None,
    widths: Mix | None = None,
    formats: Formats | None = None,
    fallback: bool | None = None,
    interference: Crosstalk | GaussianNoise | None = None,
    slot_width: float = 12.5,
    guard: int = 0,
    paths: Paths = 1,
    disjoint: bool = False,
    weight: str = "length",
    length: str | None = None,
    directed: bool | None = None,
    duplex: bool = False,
    traffic: Any = None,
    holding_times: float | Mapping[float, float] | None = None,
    sources: float | None = None,
    peakedness: float | None = None,
    policy: AnyPolicy = "first-fit",
) -> Network:
    """An elastic optical network, in which a path's length decides how wide a call is on it.

    Bit rates that take the same slots on all of a pair's paths share a class. A request that no
    format can carry on any path is always blocked, with a warning.

    Each band of each core of a fibre is one link of the network. A call keeps its core and band
    from end to end, and its candidates are tried by route, then format, then core, then band.

    Parameters
    ----------
    topology
        A networkx graph, node-link data, or a list of `(node, node, km)`.
    load
        Erlangs offered to the whole network.
    slots
        Frequency slots on a core, in any form of `from_graph`'s `capacity`. By default the
        links' own "slots" or "capacity".
    cores
        How many a fibre has: 7 or 19 are hexagonal round core 0, and any other number is a ring.
        Or a list of those cores in order of trial, or `{core: [its neighbours]}` in that order.
        By default what the topology states, or else 1.
    bands
        In place of `slots`, `{name: slots}` in order of trial; or a list of the links' own bands.
    bit_rates
        Gb/s: a list of equally likely rates, or a mapping from rates to their shares of requests.
    widths
        In place of `bit_rates`, for requests that take the same slots on every path.
    formats
        `{name: (bits per second per hertz, reach in km)}`. On each path a request uses the most
        efficient format that reaches, and takes ceil(rate / (`slot_width` x efficiency)) slots.
        By default 16QAM to 625 km, 8QAM to 1,250 km, QPSK to 2,500 km and BPSK beyond.
        A reach may be `{band: km}`; the format then serves only those bands.
    fallback
        Whether a request also tries the less efficient formats that reach. By default only under
        `interference`.
    interference
        A `physics.Crosstalk` or a `physics.GaussianNoise`, by which calls disturb each other. A
        format that fails its limit in an empty network does not reach.
    slot_width
        In GHz.
    guard
        Slots added to every call.
    paths, disjoint
        As in `from_graph`.
    weight
        What paths are shortest by: "length", "hops" or another edge attribute.
    length
        The edge attribute that holds kilometres. By default the first of "length", "distance",
        "dist", "km" and "weight" that links have, or else the great circle between the nodes.
        "estimated-distance" also puts nodes that have no coordinates amid their neighbours.
    directed
        Whether edges are one-way fibres, instead of what the graph says. With False, a one-way
        edge and its opposite twin are one fibre.
    duplex
        Gives each undirected link a fibre each way. Otherwise both directions share a spectrum.
    traffic
        The pairs' shares of the load, in any form of `from_graph`'s `demands`. By default equal.
    holding_times
        The mean duration of a call: one number, or a mapping with one for each bit rate or width.
    sources, peakedness
        Of every class, as in `Network`.
    policy
        As in `Network`, but by default "first-fit".

    Examples
    --------
    >>> import lossnet as ln
    >>> ring = [("A", "B", 500), ("B", "C", 500), ("C", "A", 2000)]
    >>> net = ln.models.optical(ring, 30, slots=80, bit_rates=[40, 50, 100], paths=2)
    >>> net.class_names[:2]
    ('A->B 40-50 Gb/s', 'A->B 100 Gb/s')
    >>> [int(matrix[:, [1]].max()) for matrix in (net.bandwidths, *net.alternates)]
    [2, 4]
    """
    TOTAL_LOAD.one(load)
    if not isinstance(topology, Topology):
        topology = as_topology(_graph(topology), directed, duplex=False)
        stated = _snets.snets_options(topology, {"widths": widths, "formats": formats})
        formats, length = stated.get("formats"), length or stated.get("length")
        for name, value in (("guard", guard), ("slot_width", slot_width)):
            if stated.get(name, value) != value:
                warn(f"the topology states {name}={quoted(stated[name])}, but {value} is used")
    requests = as_requests(bit_rates, widths, formats, slot_width, guard, holding_times)
    if not topology.link_names:
        raise InputError("there are no links")
    topology = _snets.with_known_direction(topology)
    spectra = link_spectra(topology, slots, cores, bands)
    km, km_source = link_lengths(topology, length, is_needed=widths is None)
    by_length = str(weight).lower() == "length"
    weights = link_weights(topology, None if by_length else weight)
    if by_length and km is not None:
        weights = km
    if topology.twins is not None:
        each = [weights] if km is None else [weights, km]
        topology, least, each = shared(topology, spectra.slots, *each)
        spectra, weights, km = spectra._replace(slots=least), each[0], km if km is None else each[1]
    # Where both directions take the same links, one class stands for the two.
    both_ways = duplex
    if not is_count(paths):
        paths = paths if isinstance(paths, Mapping) else list(checks.one_or_many(paths))
        listing = listed_paths(topology, weights, paths)
        both_ways |= any(pair[::-1] in listing for pair in listing)
    demands = as_demands(topology, 1 if traffic is None else traffic)
    routing = Routing(paths=paths, disjoint=disjoint, directed=directed, duplex=both_ways)
    network = spectrum_network(
        routed(topology, fibres_of(topology, duplex, km_source), demands, weights, routing),
        spectra,
        km,
        requests,
        load,
        fallback=fallback,
        interference=interference,
        policy=policy,
        sources=sources,
        peakedness=peakedness,
    )
    _snets.warn_of_unused_fields(topology, network)
    return network


def from_edges(edges: Sequence[tuple[Any, Any, Any]]) -> Graph:
    """From (node, node, km). Nodes that are all numbers come in their order."""
    nodes = list(dict.fromkeys(node for edge in edges for node in edge[:2]))
    if all(str(node).isdecimal() for node in nodes):
        nodes.sort(key=lambda node: (len(str(node)), str(node)))
    links = [(a, b, {"length": km}) for a, b, km in edges]
    return Graph([(node, {}) for node in nodes], [*links], None, {})


def _graph(topology: Any) -> Graph:
    if isinstance(topology, str | os.PathLike) or hasattr(topology, "read"):
        raise InputError(
            f"topology must be a graph, not {quoted(topology)}: lossnet.read_optical takes a file, "
            "with the same options"
        )
    if isinstance(topology, Mapping) or hasattr(topology, "is_directed"):
        return as_graph(topology)
    if hasattr(topology, "itertuples"):
        topology = topology.itertuples(index=False)
    edges = []
    for entry in topology if isinstance(topology, Iterable) else [topology]:
        try:
            a, b, km = entry
            hash((a, b))
        except (TypeError, ValueError):
            raise InputError(f"a link must be (node, node, km), not {quoted(entry)}") from None
        edges.append((a, b, km))
        checks.check_size(links=len(edges), so_far=True)
    return from_edges(edges)
