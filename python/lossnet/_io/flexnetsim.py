"""The network, routes and bit-rate files of Flex Net Sim (Falcón and others)."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from lossnet._io.documents import parse_json
from lossnet._io.grid import cell_text
from lossnet._io.numbers import with_numbers
from lossnet._io.source import File, Source, located, open_source
from lossnet._network import AnyPolicy, Network
from lossnet._support import checks
from lossnet._support.errors import InputError, warn
from lossnet._support.text import and_more, quoted
from lossnet.models._candidates import PATHS
from lossnet.models._cores import Cores
from lossnet.models._demands import every_pair
from lossnet.models._fibres import Bands, band_names, link_spectra
from lossnet.models._graph import Graph, as_topology
from lossnet.models._link_values import Capacity, link_weights
from lossnet.models._links import links_of
from lossnet.models._requests import (
    BIT_RATE,
    MAX_FORMATS,
    MAX_KINDS,
    REACH,
    SLOT_WIDTH,
    USUAL_SLOT_WIDTH,
    Format,
    Request,
    Requests,
    SlotTable,
)
from lossnet.models._routing import Routing, routed
from lossnet.models._services import CALL_WIDTH
from lossnet.models._spectrum import TOTAL_LOAD, falls_back, spectrum_network
from lossnet.models._topology import Topology, distinct
from lossnet.physics import Crosstalk, GaussianNoise

_SLOTS = replace(CALL_WIDTH, noun="slots")
_ORDER = "the files come in the order network, routes, bit rates"


def read_flexnetsim(
    network: File | Source,
    routes: File | Source,
    bit_rates: File | Source,
    *,
    load: float,
    paths: int | None = None,
    slots: Capacity = None,
    cores: Cores | None = None,
    bands: Bands | None = None,
    fallback: bool | None = None,
    interference: Crosstalk | GaussianNoise | None = None,
    slot_width: float | None = None,
    policy: AnyPolicy = "first-fit",
    encoding: str | None = None,
) -> Network:
    """Read an optical network from the three JSON files of Flex Net Sim.

    Links are one-way. `load` is the total in Erlangs, spread equally over all ordered pairs of
    nodes and all bit rates. A request tries the first `paths` of its pair's routes, by default
    all. On each it takes the slots of the first format in the file that reaches far enough.
    `slots` overrides the links' own.

    Cores and bands are tried in the file's order, and each mode counts as a core. `bands` lists
    the bands to use, in order of trial. It, `cores`, `fallback` and `interference` are as in
    `models.optical`. The files give no `slot_width`, which only Gaussian noise needs: 12.5 GHz
    unless it is given.

    `policy` is as in `Network`. The `encoding` of the files is found from them unless it is given.

    >>> import io, json, lossnet as ln
    >>> ends = [{"src": 0, "dst": 1}, {"src": 1, "dst": 0}]
    >>> links = [pair | {"length": 800, "slots": 40} for pair in ends]
    >>> files = (
    ...     {"nodes": [{"id": 0}, {"id": 1}], "links": links},
    ...     {"routes": [pair | {"paths": [list(pair.values())]} for pair in ends]},
    ...     {"100": [{"16QAM": {"slots": 2, "reach": 600}, "QPSK": {"slots": 4, "reach": 2400}}]},
    ... )
    >>> net = ln.read_flexnetsim(*(io.StringIO(json.dumps(data)) for data in files), load=12)
    >>> net.class_names, net.bandwidths.toarray().tolist()
    (('0->1 100 Gb/s', '1->0 100 Gb/s'), [[4, 0], [0, 4]])
    """
    TOTAL_LOAD.one(load)
    fallback = falls_back(fallback, interference)
    count = None if paths is None else int(PATHS.one(paths))
    source = open_source(network, encoding)
    with located(source.name):
        topology = _topology(parse_json(source.composed_text()))
        spectra = link_spectra(topology, slots, cores, bands)
        lengths = link_weights(topology, "length")
        demands = every_pair(topology, 1, duplex=False, is_meant=True)
    source = open_source(routes, encoding)
    with located(source.name):
        listing = _routes(parse_json(source.composed_text()), count)
        listing = _by_nodes(listing, topology)
        links = links_of(topology, duplex=False)
        found = routed(topology, links, demands, lengths, Routing(paths=listing))
    if count and (most := np.diff(found.routes.class_starts).max()) < count:
        warn(f"{source.name}: paths={count} was asked for, but no pair has more than {most}")
    source = open_source(bit_rates, encoding)
    with located(source.name):
        kinds = [Request(rate, 1, own) for rate, own in read_bit_rates(source, fallback).items()]
        requests = Requests(sorted(kinds), "Gb/s").in_bands(spectra.bands)
    if isinstance(interference, GaussianNoise):
        gigahertz = USUAL_SLOT_WIDTH if slot_width is None else slot_width
        requests = requests._replace(slot_width=SLOT_WIDTH.one(gigahertz))
    elif slot_width is not None:
        raise InputError(
            "the files give each request's slots, so only Gaussian noise takes slot_width"
        )
    return spectrum_network(
        found,
        spectra,
        lengths,
        requests,
        load,
        fallback=fallback,
        interference=interference,
        policy=policy,
    )


def _topology(data: Any) -> Topology:
    nodes = [(cell_text(node["id"]), node) for node in _objects(data, "nodes", ["id"], "network")]
    edges = [
        (cell_text(link["src"]), cell_text(link["dst"]), with_numbers(link, ["length", "slots"]))
        for link in _objects(data, "links", ["src", "dst", "length"], "network")
    ]
    if not edges:
        raise InputError("there are no links")
    return as_topology(Graph([*nodes], [*edges], True, {}), None, duplex=False)


def _routes(data: Any, count: int | None) -> dict[tuple[str, str], Any]:
    listing = {}
    for route in _objects(data, "routes", ["src", "dst", "paths"], "routes"):
        pair, paths = (cell_text(route["src"]), cell_text(route["dst"])), route["paths"]
        if pair in listing:
            raise InputError(f"the routes from {quoted(pair[0])} to {quoted(pair[1])} come twice")
        if not isinstance(paths, list) or not all(isinstance(path, list) for path in paths):
            raise InputError(f"paths must be a list of lists of nodes, not {quoted(paths)}")
        listing[pair] = [list(map(cell_text, path)) for path in paths[:count]]
    return {pair: paths for pair, paths in listing.items() if pair[0] != pair[1]}


def _by_nodes(
    listing: dict[tuple[str, str], Any], topology: Topology
) -> dict[tuple[str, str], Any]:
    """MONet lists a path by its links' ids. Only such a file can have a path of one entry."""
    if all(len(path) != 1 for paths in listing.values() for path in paths):
        return listing
    ends = {
        cell_text(link["id"]): [topology.node_ids[node] for node in pair]
        for link, pair in zip(topology.attributes, topology.ends, strict=True)
        if "id" in link
    }

    def nodes(source: str, links: list[str]) -> list[str]:
        walk = [source]
        for link in links:
            if link not in ends or ends[link][0] != walk[-1]:
                raise InputError(
                    "as some path has one entry, paths are read as links' ids, but the path "
                    f"{quoted(' '.join(links))} has no link {quoted(link)} from {quoted(walk[-1])}"
                )
            walk.append(ends[link][1])
        return walk

    return {pair: [nodes(pair[0], path) for path in paths] for pair, paths in listing.items()}


def read_bit_rates(source: Source, fallback: bool | None) -> SlotTable:
    data = parse_json(source.composed_text())
    if (
        not isinstance(data, dict)
        or not 1 <= len(data) <= MAX_KINDS
        or {"links", "routes"} & {*data}
    ):
        raise InputError(
            f"a bit-rate file maps 1 to {MAX_KINDS:,} rates to their formats; {_ORDER}"
        )
    table = SlotTable()
    for text, entries in data.items():
        rate = BIT_RATE.one(with_numbers({"rate": text}, ["rate"])["rate"])
        if rate in table:
            raise InputError(f"the bit rate {rate:g} comes twice")
        table[rate] = list(_formats(entries, f"bit rate {quoted(text)}"))
    if not fallback and (hidden := list(_never_used(table))):
        warn(
            f"{source.name}: a call takes the first format that reaches, so it never takes "
            f"{and_more(hidden[0], len(hidden))}; list the formats of fewest slots first"
        )
    return table


def _never_used(table: SlotTable) -> Iterator[str]:
    """The formats that come after a wider one which reaches at least as far."""
    for rate, formats in table.items():
        furthest: dict[str | None, Format] = {}
        for form in formats:
            first = furthest.setdefault(form.band, form)
            if form.reach > first.reach:
                furthest[form.band] = form
            elif form.slots < first.slots:
                yield f"{quoted(form.name)} after {quoted(first.name)} at {rate:g} Gb/s"


def _formats(entries: Any, rate: str) -> Iterator[Format]:
    """From one object with all formats or one for each. A format's bands come in the same ways."""
    listed = _members(entries, rate)
    if not 1 <= len(listed) <= MAX_FORMATS:
        raise InputError(f"{rate} needs 1 to {MAX_FORMATS} formats")
    names = distinct(name or "unnamed" for name, _ in listed)
    for name, (_, fields) in zip(names, listed, strict=True):
        owner = f"format {quoted(name)} of {rate}"
        members = _members(fields, owner)
        by_band: dict[str | None, Any] = {None: dict(members)}
        if members and all(isinstance(value, dict) for _, value in members):
            bands = band_names(band for band, _ in members)
            by_band = {band: dict(members)[band] for band in bands}
        for band, given in by_band.items():
            where = owner + f" in the band {quoted(band)}" * bool(band)
            numbers = with_numbers(given, ["reach", "slots"])
            reach, slots = REACH.one(numbers.get("reach"), where), numbers.get("slots")
            yield Format(name, reach, int(_SLOTS.one(slots, where)), band)


def _members(value: Any, owner: str) -> list[tuple[str, Any]]:
    """The members of an object, or of all objects in a list."""
    objects = value if isinstance(value, list) else [value]
    if not all(isinstance(entry, dict) for entry in objects):
        raise InputError(f"{owner} must be an object or a list of them, not {quoted(value)}")
    return list(chain.from_iterable(entry.items() for entry in objects))


def _objects(data: Any, key: str, fields: list[str], file: str) -> list[dict[str, Any]]:
    entries = data.get(key) if isinstance(data, dict) else None
    if not isinstance(entries, list):
        raise InputError(f"there is no list of {key!r}, as a {file} file has; {_ORDER}")
    checks.check_size(classes=len(entries))
    for number, entry in enumerate(entries):
        for field in fields:
            if not isinstance(entry, dict) or field not in entry:
                raise InputError(f"entry {number} of {key!r} has no {field!r}: {quoted(entry)}")
    return entries
