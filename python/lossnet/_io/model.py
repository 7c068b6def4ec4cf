"""The model file: a network by name, as TOML or JSON."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lossnet._io.numbers import with_numbers
from lossnet._layout import CellLayout, GraphLayout, Layout
from lossnet._network import Network
from lossnet._support.atomic import atomic_write
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._named import CLASS_FIELDS, LINK_FIELDS, Builder, check_fields, entries
from lossnet.models._topology import as_positions

FORMAT = "lossnet-model"
VERSION = 1
_HEADER = frozenset({"format", "version", "about", "policy"})
_NUMBERS = ("capacity", "load", "bandwidth", "holding_time", "reserve")
_ARRAYS = ("capacities", "loads", "bandwidths")
_ARRAY_OPTIONS = ("link_names", "class_names", "holding_times")


def to_dict(network: Network) -> dict[str, Any]:
    """The network as plain data. Whatever has an order is a list, so keys may be sorted."""
    links: list[dict[str, Any]] = [
        {"name": name, "capacity": capacity}
        for name, capacity in zip(network.link_names, network.capacities.tolist(), strict=True)
    ]
    classes = list(_classes(network))
    header = {"format": FORMAT, "version": VERSION, "policy": str(network.policy)}
    data = {**header, "links": links, "classes": classes}
    layout = network._layout
    if isinstance(layout, CellLayout):
        for entry, centre in zip(classes, layout.positions[layout.class_cells], strict=True):
            entry["cell"] = centre.tolist()
    elif layout is not None:
        for entry, ends in zip(links, layout.link_ends.tolist(), strict=True):
            entry["ends"] = [layout.node_names[node] for node in ends]
        if layout.positions is not None:
            data["nodes"] = dict(zip(layout.node_names, layout.positions.tolist(), strict=True))
    return data


def from_dict(data: Any) -> Network:
    """The network that `to_dict` or a person has described."""
    if not isinstance(data, Mapping) or data.get("format", FORMAT) != FORMAT:
        raise InputError("this is not a lossnet model")
    version = data.get("version", VERSION)
    if version not in (VERSION, str(VERSION)):
        raise InputError(
            f"the model has version {quoted(version)}, and this lossnet reads version {VERSION}"
        )
    by_arrays = "capacities" in data
    needed, optional = (_ARRAYS, _ARRAY_OPTIONS) if by_arrays else (("links", "classes"), ["nodes"])
    check_fields(data, {*_HEADER, *needed, *optional}, "the model")
    for field in needed:
        if field not in data:
            raise InputError(f"the model has no {field}")
    if by_arrays:
        return Network(**{key: data[key] for key in (*needed, *optional, "policy") if key in data})
    builder, ends, cells = Builder(), [], []
    for name, fields in entries(data["links"], "link", LINK_FIELDS | {"ends"}):
        builder.add_link(name, with_numbers(fields, _NUMBERS))
        ends.append(fields.get("ends"))
    for name, fields in entries(data["classes"], "class", CLASS_FIELDS | {"cell"}):
        builder.add_class(name, with_numbers(fields, _NUMBERS))
        cells.append(fields.get("cell"))
    return builder.network(data.get("policy"))._with_layout(_layout(data.get("nodes"), ends, cells))


def save(network: Network, path: str | os.PathLike[str]) -> None:
    write = _json_lines if os.fspath(path).lower().endswith(".json") else _toml_lines
    atomic_write(path, "\n".join(write(to_dict(network))) + "\n")


def _classes(network: Network) -> Iterator[dict[str, Any]]:
    first = network._routes.first
    names = [network.link_names[link] for link in first.links.tolist()]
    units, loads = first.units.tolist(), network.loads.tolist()
    holding_times, reserve = network.holding_times.tolist(), network._reserve
    for k, hops in enumerate(first.path_slices()):
        route, widths = names[hops], units[hops]
        entry: dict[str, Any] = {"name": network.class_names[k], "load": loads[k], "route": route}
        if len(set(widths)) > 1:
            entry["route"] = dict(zip(route, widths, strict=True))
        elif widths[0] != 1:
            entry["bandwidth"] = widths[0]
        if holding_times[k] != 1:
            entry["holding_time"] = holding_times[k]
        if reserve and reserve[k]:
            entry["reserve"] = reserve[k]
        yield entry


def _layout(nodes: Any, ends: list[Any], cells: list[Any]) -> Layout | None:
    """The layout, or None if it is incomplete, as when a link was added without its ends."""
    if cells[0] is not None and (centres := as_positions(cells)) is not None:
        seen: dict[tuple[float, ...], int] = {}
        class_cells = [seen.setdefault(tuple(centre), len(seen)) for centre in centres.tolist()]
        return CellLayout(np.array(list(seen)), np.array(class_cells))
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in ends):
        return None
    places = nodes if isinstance(nodes, Mapping) else {}
    index = {name: i for i, name in enumerate(places)}
    link_ends = [[index.setdefault(str(node), len(index)) for node in pair] for pair in ends]
    positions = as_positions([places.get(name) for name in index])
    return GraphLayout(tuple(index), positions, np.array(link_ends))


def _json_lines(data: dict[str, Any]) -> Iterator[str]:
    """One link or class to a line, which reads and diffs well."""
    dump = json.JSONEncoder(ensure_ascii=False).encode

    def member(key: str, value: Any) -> str:
        if not isinstance(value, list):
            return f'  "{key}": {dump(value)}'
        return f'  "{key}": [\n    ' + ",\n    ".join(map(dump, value)) + "\n  ]"

    yield from ("{", ",\n".join(member(*item) for item in data.items()), "}")


def _toml_lines(data: dict[str, Any]) -> Iterator[str]:
    """One link or class to a line; TOML libraries give every hop a line of its own."""
    yield from (_toml_pair(key, data[key]) for key in ("format", "version", "policy"))
    for section in ("links", "classes"):
        yield f"\n[{section}]"
        for entry in data[section]:
            name = entry.pop("name")
            yield _toml_pair(name, entry["capacity"] if len(entry) == 1 else entry)
    if "nodes" in data:
        yield "\n[nodes]"
        yield from (_toml_pair(*node) for node in data["nodes"].items())


def _toml_pair(key: str, value: Any) -> str:
    bare = re.fullmatch(r"[A-Za-z0-9_-]+", key)
    return f"{key if bare else _toml_value(key)} = {_toml_value(value)}"


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_toml_pair(*item) for item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    if isinstance(value, str):
        # TOML's strings are JSON's, except that DEL must be escaped too.
        return json.encoder.encode_basestring(value).replace("\x7f", "\\u007f")
    return repr(value)
