"""The part of a model file, from version 3, that holds fibres with their cores and bands.

Such a file has `fibres` in place of links, and a class has `routes` over fibres, each with its
formats. The candidates are not listed: every format is offered on every core.
"""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING
from dataclasses import fields as fields_of
from itertools import groupby
from typing import Any

import numpy as np

from lossnet._io.numbers import with_numbers
from lossnet._layout import GraphLayout
from lossnet._network import Network
from lossnet._optics import NO_FORMAT, Choices, Fibres, Optics, on_every_core
from lossnet._routes import Routes
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion
from lossnet.models import _cores
from lossnet.models._fibres import band_names
from lossnet.models._interference import check_interference
from lossnet.models._named import check_fields, entries
from lossnet.models._requests import BIT_RATE, GUARD, SLOT_WIDTH
from lossnet.models._topology import as_positions
from lossnet.physics import Crosstalk, GaussianNoise, _Model

CLASS_FIELDS = frozenset({"source", "target", "requests", "routes"})
_OPTICS_FIELDS = (
    "nodes",
    "one_way",
    "cores",
    "bands",
    "formats",
    "slot_width",
    "guard",
    "interference",
)
_MODELS: dict[str, type[_Model]] = {"crosstalk": Crosstalk, "gaussian-noise": GaussianNoise}
_FIBRE_FIELDS = ("name", "ends", "km", "slots", "alternate_reserve", "link_names")
_KM = checks.Quantity("km", 0, 1e100)
_ROUTE_NUMBER = checks.Quantity("number", 0, checks.MAX_PATHS - 1, whole=True)


def sections(network: Network, optics: Optics, links: list[dict[str, Any]]) -> dict[str, Any]:
    """`optics` and `fibres`, from the entries that the links would have had."""
    fibres, layout = optics.fibres, network._fibre_layout
    assert isinstance(layout, GraphLayout)
    about: dict[str, Any] = {
        "nodes": list(optics.node_names),
        "one_way": layout.one_way,
        "cores": [{"id": core, "neighbours": list(near)} for core, near in fibres.cores.items()],
        "bands": list(fibres.band_names) if any(fibres.band_names) else None,
        "formats": list(optics.format_names),
        "slot_width": optics.slot_width,
        "guard": optics.guard,
    }
    for name, kind in _MODELS.items():
        if isinstance(optics.interference, kind):
            about["interference"] = {"model": name, **optics.interference._fields()}
    shape = (len(fibres.names), len(fibres.cores), len(fibres.band_names))

    def grid(field: str) -> Any:
        return np.array([link.get(field, 0) for link in links], object).reshape(shape)

    slots, reserves, names = grid("capacity"), grid("alternate_reserve"), grid("name")
    is_renamed = list(network.link_names) != fibres.link_names()
    listed = []
    for j, name in enumerate(fibres.names):
        entry = {
            "name": name,
            "ends": [layout.node_names[node] for node in layout.link_ends[j]],
            "km": None if fibres.km is None else float(fibres.km[j]),
            "slots": slots[j].tolist(),
            "alternate_reserve": reserves[j].tolist() if reserves[j].any() else None,
            "link_names": names[j].tolist() if is_renamed else None,
        }
        listed.append(_stated(entry))
    return {"optics": _stated(about), "fibres": listed}


def class_fields(network: Network, optics: Optics) -> Iterator[dict[str, Any]]:
    """Each class's ends, requests and routes, as its candidates on the first core tried show."""
    routes, fibres = network._fibre_routes, optics.fibres
    paths = np.flatnonzero(network._candidates["core"] == next(iter(fibres.cores)))
    records, starts = network._candidates[paths], routes.path_starts
    columns = routes.path_classes[paths], records["route"], records["format"], records["band"]
    rows = np.column_stack([*columns, routes.units[starts[paths]], paths]).tolist()
    listed: list[list[dict[str, Any]]] = [[] for _ in optics.class_rates]
    for (k, number, form), group in groupby(rows, lambda row: row[:3]):
        own, slots = listed[k], [0] * len(fibres.band_names)
        for *_, band, width, path in group:  # noqa: B007
            slots[band] = width
        if not own or own[-1]["number"] != number:
            names = [fibres.names[j] for j in routes.links[starts[path] : starts[path + 1]]]
            own.append({"number": number, "fibres": names, "formats": []})
        if form != NO_FORMAT:
            own[-1]["formats"].append({"name": optics.format_names[form], "slots": slots})
    for ends, rates, own in zip(optics.class_ends, optics.class_rates, listed, strict=True):
        source, target = (optics.node_names[node] for node in ends)
        yield {"source": source, "target": target, "requests": list(rates), "routes": own}


class Reader:
    """Checks the sections, gives their `links`, takes each class, and completes the network."""

    def __init__(self, about: Any, fibres: Any) -> None:
        self._about = _record(about, _OPTICS_FIELDS, ["nodes", "cores", "formats"], "optics")
        self._nodes, self._formats = (_index(self._about, kind) for kind in ("node", "format"))
        cores, bands = _cores.from_records(about["cores"]), about.get("bands")
        bands = ("",) if bands is None else band_names(_list(bands, "bands"))
        self._entries = list(entries(fibres, "fibre", _FIBRE_FIELDS))
        checks.check_size(links=len(self._entries) * len(cores) * len(bands))
        km = [_KM.one(f["km"], f"fibre {quoted(name)}") for name, f in self._entries if "km" in f]
        for name in (name for name, fields in self._entries if km and "km" not in fields):
            raise InputError(f"fibre {quoted(name)} has no km, as other fibres have")
        self._numbers = _index({"fibres": [name for name, _ in self._entries]}, "fibre")
        self._fibres = Fibres(
            names=tuple(self._numbers),
            km=checks.read_only(np.array(km)) if km else None,
            cores=cores,
            band_names=bands,
        )
        self._class_ends: list[list[int]] = []
        self._class_rates: list[tuple[float, ...]] = []
        self._choices: list[tuple[int, ...]] = []
        self._paths: dict[tuple[int, ...], int] = {}

    def links(self) -> Iterator[dict[str, Any]]:
        """An entry for each spectrum, as in a file without fibres."""
        suffixes = self._fibres.spectrum_names()
        for name, fields in self._entries:
            owner = f"fibre {quoted(name)}"
            names = [name + suffix for suffix in suffixes]
            if "link_names" in fields:
                names = self._by_spectrum(fields["link_names"], f"link_names of {owner}")
            slots = self._by_spectrum(fields.get("slots"), f"slots of {owner}")
            kept = self._by_spectrum(fields.get("alternate_reserve", 0), f"the reserve of {owner}")
            for link, capacity, reserve in zip(names, slots, kept, strict=True):
                yield {"name": link, "capacity": capacity, "alternate_reserve": reserve}

    def add_class(self, name: str, fields: Mapping[str, Any], link: str) -> dict[str, Any]:
        """The class's other fields, with a route over `link` to stand in for its candidates."""
        owner, k = f"class {quoted(name)}", len(self._class_ends)
        _record(fields, fields, [*sorted(CLASS_FIELDS), "bit_rate"], owner)
        ends = fields["source"], fields["target"]
        self._class_ends.append([_find(self._nodes, node, "node", owner) for node in ends])
        rates = _list(fields["requests"], f"requests of {owner}")
        self._class_rates.append(tuple(BIT_RATE.one(rate, owner) for rate in rates))
        before, number = len(self._choices), -1
        for route in _list(fields["routes"], f"routes of {owner}"):
            where = f"a route of {owner}"
            _record(route, ("number", "fibres", "formats"), ["fibres", "formats"], where)
            least, number = (
                number + 1,
                int(_ROUTE_NUMBER.one(route.get("number", number + 1), where)),
            )
            if number < least:
                raise InputError(f"the routes of {owner} must have rising numbers")
            path = self._path(route["fibres"], where)
            self._choices += [
                (k, number, *use, path) for use in self._uses(route["formats"], where)
            ]
            checks.check_size(hops=len(self._choices), so_far=True)
        if len(self._choices) == before:
            self._choices.append((k, number, NO_FORMAT, 0, 0, path))
        return {key: fields[key] for key in fields.keys() - CLASS_FIELDS} | {"route": [link]}

    def completed(self, network: Network, positions: Any) -> Network:
        """`network`, with the candidates in place of the routes that stood in for them."""
        fibres, about = self._fibres, with_numbers(self._about, ["slot_width", "guard"])
        choices = Choices(*np.array(self._choices, np.int64).T)
        links = np.array([fibre for path in self._paths for fibre in path], np.int64)
        counts = np.array([len(self._paths)]), np.array([len(path) for path in self._paths])
        by_fibre = Routes.from_counts(len(fibres.names), *counts, links, np.ones_like(links))
        routes, chosen = on_every_core(choices, by_fibre, fibres)
        optics = Optics(
            fibres=fibres,
            format_names=tuple(self._formats),
            slot_width=SLOT_WIDTH.one(about["slot_width"]) if "slot_width" in about else None,
            guard=int(GUARD.one(about.get("guard", 0))),
            node_names=tuple(self._nodes),
            class_ends=np.array(self._class_ends, np.int64),
            class_rates=tuple(self._class_rates),
            path_routes=choices.routes[chosen],
            path_formats=choices.formats[chosen],
            interference=_interference(about["interference"]) if "interference" in about else None,
        )
        if optics.interference:
            check_interference(optics.interference, fibres, optics.format_names, optics.slot_width)
        return network._with_layout(self._layout(positions))._with_paths(routes, optics)

    def _layout(self, positions: Any) -> GraphLayout:
        ends = []
        for name, fields in self._entries:
            owner, pair = f"fibre {quoted(name)}", fields.get("ends")
            if not isinstance(pair, list) or len(pair) != 2:
                raise InputError(f"ends of {owner} must be two nodes, not {quoted(pair)}")
            ends.append([_find(self._nodes, node, "node", owner) for node in pair])
        places = positions if isinstance(positions, Mapping) else {}
        one_way = self._about.get("one_way")
        return GraphLayout(
            tuple(self._nodes),
            as_positions([places.get(node) for node in self._nodes]),
            np.array(ends).repeat(self._fibres.n_spectra, axis=0),
            one_way if isinstance(one_way, bool) else None,
        )

    def _by_spectrum(self, given: Any, what: str) -> list[Any]:
        """From one value for all, or a list by core of lists by band."""
        n_cores, n_bands = len(self._fibres.cores), len(self._fibres.band_names)
        if not isinstance(given, list):
            return [given] * (n_cores * n_bands)
        if len(given) != n_cores or any(
            not isinstance(r, list) or len(r) != n_bands for r in given
        ):
            raise InputError(
                f"{what} must have a list for each of the {n_cores} cores, with an entry for each "
                f"of the {n_bands} bands, not {quoted(given)}"
            )
        return [value for row in given for value in row]

    def _path(self, names: Any, owner: str) -> int:
        listed = _list(names, f"fibres of {owner}")
        fibres = sorted({_find(self._numbers, name, "fibre", owner) for name in listed})
        if len(fibres) < len(listed):
            raise InputError(f"{owner} takes a fibre twice")
        return self._paths.setdefault(tuple(fibres), len(self._paths))

    def _uses(self, formats: Any, owner: str) -> Iterator[tuple[int, int, int]]:
        """The format, band and slots of each way to use a route."""
        seen = set()
        for form in [] if formats == [] else _list(formats, f"formats of {owner}"):
            _record(form, ("name", "slots"), ["name", "slots"], f"a format of {owner}")
            number, slots = _find(self._formats, form["name"], "format", owner), form["slots"]
            if number in seen:
                raise InputError(f"{owner} has the format {quoted(form['name'])} twice")
            seen.add(number)
            if not isinstance(slots, list) or len(slots) != len(self._fibres.band_names):
                raise InputError(f"{owner} must list its slots in each band, not {quoted(slots)}")
            widths = (int(checks.BANDWIDTH.one(width, owner)) for width in slots)
            yield from ((number, band, width) for band, width in enumerate(widths) if width)


def _interference(given: Any) -> _Model:
    name = _record(given, given, ["model"], "interference")["model"]
    if not isinstance(name, str) or name not in _MODELS:
        known = " or ".join(map(quoted, _MODELS))
        raise InputError(f"the model of interference must be {known}, not {quoted(name)}")
    known_fields = {field.name: field.default is MISSING for field in fields_of(_MODELS[name])}
    needed = [field for field, is_needed in known_fields.items() if is_needed]
    _record(given, ["model", *known_fields], needed, "interference")
    given = with_numbers(given, known_fields)
    return _MODELS[name](**{field: given[field] for field in known_fields if field in given})


def _stated(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _record(given: Any, allowed: Any, needed: list[str], owner: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{owner} must have named fields, not {quoted(given)}")
    check_fields(given, allowed, owner)
    for field in (field for field in needed if field not in given):
        raise InputError(f"{owner} has no {field}")
    return given


def _list(given: Any, what: str) -> list[Any]:
    if not isinstance(given, list) or not given:
        raise InputError(f"{what} must be a list of at least one, not {quoted(given)}")
    return given


def _index(fields: Mapping[str, Any], kind: str) -> dict[str, int]:
    """The position of each name in the field that lists things of this kind."""
    names = _list(fields[f"{kind}s"], f"{kind}s")
    return {name: i for i, name in enumerate(checks.check_names(names, len(names), kind) or ())}


def _find(index: Mapping[str, int], name: Any, kind: str, owner: str) -> int:
    if str(name) not in index:
        raise InputError(
            f"{owner} names the unknown {kind} {quoted(name)}{suggestion(name, index)}"
        )
    return index[str(name)]
