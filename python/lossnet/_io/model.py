"""The model file: a network by name, as TOML or JSON."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from lossnet._io import model_optics
from lossnet._io.numbers import with_numbers
from lossnet._layout import CellLayout, GraphLayout, Layout
from lossnet._network import Network
from lossnet._rules.parameters import Parameters
from lossnet._rules.parts import has_digest
from lossnet._support.atomic import atomic_write
from lossnet._support.checks import check_names
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._named import (
    CLASS_FIELDS,
    LINK_FIELDS,
    Builder,
    check_counts,
    check_fields,
    each_class,
    entries,
)
from lossnet.models._topology import as_positions
from lossnet.policies import _MEMORY, Custom, Policy, _custom

FORMAT = "lossnet-model"
VERSIONS = (1, 2, 3)
_HEADER = frozenset({"format", "version", "about", "policy"})
_NUMBERS = (
    *("capacity", "load", "bandwidth", "holding_time", "reserve"),
    *("alternate_reserve", "bit_rate", "sources", "peakedness"),
)
_ARRAYS = ("capacities", "loads", "bandwidths")
_ARRAY_OPTIONS = (
    *("link_names", "class_names", "holding_times"),
    *("alternates", "bit_rates", "sources", "peakedness", "moves"),
)
_PATH_FIELDS = frozenset({"route", "bandwidth", "alternates", "alternate_bandwidths"})
_POLICY_FIELDS = ("assignment", "routing", "reserve", "alternate_reserve")


def to_dict(network: Network) -> dict[str, Any]:
    """The network as plain data. Whatever has an order is a list, so keys may be sorted.

    It has the lowest version that can hold it, so that older releases open whatever they can.
    """
    links: list[dict[str, Any]] = [
        {"name": name, "capacity": capacity}
        for name, capacity in zip(network.link_names, network.capacities.tolist(), strict=True)
    ]
    classes = list(_classes(network))
    if moves := network._moves:
        for k, to, chance in zip(moves.origins, moves.destinations, moves.chances, strict=True):
            classes[k].setdefault("moves", {})[network.class_names[to]] = float(chance)
    policy = _policy(network)
    for field, owners in (("reserve", classes), ("alternate_reserve", links)):
        if isinstance(policy, str) or field not in policy:
            for entry, units in zip(owners, getattr(network._policy, field), strict=False):
                entry.update({field: units} if units else {})
    header = {"format": FORMAT, "version": network._file_version, "policy": policy}
    data = {**header, "links": links, "classes": classes}
    layout = network._layout
    if optics := network._essential_optics:
        data = {**header, **model_optics.sections(network, optics, links), "classes": classes}
    if isinstance(layout, CellLayout):
        for entry, centre in zip(classes, layout.positions[layout.class_cells], strict=True):
            entry["cell"] = centre.tolist()
    elif layout is not None:
        for entry, ends in zip(links, layout.link_ends.tolist(), strict=True):
            entry["ends"] = [layout.node_names[node] for node in ends]
        if layout.positions is not None:
            data["nodes"] = dict(zip(layout.node_names, layout.positions.tolist(), strict=True))
    return data


def from_dict(data: Any, rule: Any = None) -> Network:
    """The network that `to_dict` or a person has described. `rule` is the one that it names."""
    if not isinstance(data, Mapping) or data.get("format", FORMAT) != FORMAT:
        raise InputError("this is not a lossnet model")
    check_version(data.get("version", 1), VERSIONS, "model")
    policy = data.get("policy")
    if isinstance(policy, Mapping) and "rule" in policy:
        policy = _named_rule(policy, rule)
    elif rule is not None:
        raise InputError("the policy here is not a rule of your own, so rule= does not apply")
    elif isinstance(policy, Mapping):
        check_fields(policy, _POLICY_FIELDS, "the policy")
        policy = Policy(**with_numbers(policy, _NUMBERS))
    if "optics" in data:
        return _with_fibres(data, policy)
    by_arrays = "capacities" in data
    needed, optional = (_ARRAYS, _ARRAY_OPTIONS) if by_arrays else (("links", "classes"), ["nodes"])
    _check_sections(data, needed, optional)
    if by_arrays:
        arguments = {key: data[key] for key in (*needed, *optional) if key in data}
        return Network(**arguments, policy="complete-sharing" if policy is None else policy)
    check_counts(data["links"], data["classes"])
    builder, ends, cells = Builder(), [], []
    for name, fields in entries(data["links"], "link", LINK_FIELDS | {"ends"}):
        builder.add_link(name, with_numbers(fields, _NUMBERS))
        ends.append(fields.get("ends"))
    builder.check_hops(each_class(data["classes"]))
    for name, fields in entries(data["classes"], "class", CLASS_FIELDS | {"cell"}):
        builder.add_class(name, with_numbers(fields, _NUMBERS))
        cells.append(fields.get("cell"))
    return builder.network(policy)._with_layout(_layout(data.get("nodes"), ends, cells))


def _with_fibres(data: Mapping[str, Any], policy: Any) -> Network:
    _check_sections(data, ("optics", "fibres", "classes"), ["nodes"])
    check_counts(data["fibres"], data["classes"])
    builder, reader = Builder(), model_optics.Reader(data["optics"], data["fibres"])
    for link, fields in entries(reader.links(), "link", LINK_FIELDS):
        builder.add_link(link, with_numbers(fields, _NUMBERS))
    allowed = (CLASS_FIELDS - _PATH_FIELDS) | model_optics.CLASS_FIELDS
    for name, fields in entries(data["classes"], "class", allowed):
        builder.add_class(name, with_numbers(reader.add_class(name, fields, link), _NUMBERS))
    return reader.completed(builder.network(policy), data.get("nodes"))


def _check_sections(
    data: Mapping[str, Any], needed: Sequence[str], optional: Sequence[str]
) -> None:
    check_fields(data, {*_HEADER, *needed, *optional}, "the model")
    for field in needed:
        if field not in data:
            raise InputError(f"the model has no {field}")


def save(network: Network, path: str | os.PathLike[str]) -> None:
    write = _json_lines if os.fspath(path).lower().endswith(".json") else _toml_lines
    atomic_write(path, "\n".join(write(to_dict(network))) + "\n")


def check_version(version: object, known: tuple[int, ...], what: str) -> None:
    if version not in (*known, *map(str, known)):
        raise InputError(
            f"the {what} has version {quoted(version)}, and this lossnet reads up to "
            f"version {known[-1]}"
        )


def _policy(network: Network) -> str | dict[str, Any]:
    """Its name, or else its arguments. Reserves that are lists go with the classes and links."""
    policy = network.policy
    if not isinstance(policy, Policy) or network._policy._shorthand():
        return network._policy_name
    changes = policy._changes().items()
    return {key: value for key, value in changes if not isinstance(value, tuple)}


def _named_rule(fields: Mapping[str, Any], rule: Any) -> Custom:
    """A file has only a rule's name and digest. Nothing is ever imported or run by that name."""
    check_fields(fields, ("rule", "digest", "parameters", "memory"), "the policy")
    (name,) = check_names([fields["rule"]], 1, "rule") or ()
    saved = str(fields.get("digest") or "unknown")
    parameters = tuple(str(fields.get("parameters") or "").split())
    memory = int(_MEMORY.one(with_numbers(fields, ("memory",)).get("memory", 0)))
    absent = _custom(None, name, True, saved, parameters, memory)
    if rule is None:
        return absent
    if not isinstance(rule, Custom):
        rule = Custom(rule, memory=memory * ("memory" in Parameters.of(rule).names))
    policy: Custom = rule._with(rule.rule, name, rule._pinned)._pin()
    is_same = policy._digest() == saved or has_digest(rule.rule, saved)
    is_same &= (policy._parameters, policy.memory) == (parameters, memory)
    if "digest" in fields and not is_same:
        raise InputError(
            f"this was saved with another rule than the one given: {quoted(name)} or something "
            "that it uses has been edited since, or the version of Python differs; load it "
            "without rule=, and solve its network anew with replace(policy=Custom(rule))"
        )
    return policy


def _classes(network: Network) -> Iterator[dict[str, Any]]:
    optics, loads = network._essential_optics, network.loads.tolist()
    numbers = [
        (field, values.tolist(), default)
        for field, values, default in (
            ("holding_time", network.holding_times, 1),
            ("sources", network.sources, np.inf),
            ("peakedness", network.peakedness, 1),
        )
    ]
    paths = model_optics.class_fields(network, optics) if optics else _path_fields(network)
    for k, fields in enumerate(paths):
        entry = {"name": network.class_names[k], "load": loads[k], **fields}
        if network._has_bit_rates or optics:
            entry["bit_rate"] = float(network.bit_rates[k])
        for field, values, default in numbers:
            if values[k] != default:
                entry[field] = int(values[k]) if field == "sources" else values[k]
        yield entry


def _path_fields(network: Network) -> Iterator[dict[str, Any]]:
    routes = network._routes
    names = [network.link_names[link] for link in routes.links.tolist()]
    units = routes.stated_units.tolist()
    paths = (dict(zip(names[hops], units[hops], strict=True)) for hops in routes.path_slices())
    return (_paths(*islice(paths, count)) for count in np.diff(routes.class_starts).tolist())


def _paths(first: dict[str, int], *alternates: dict[str, int]) -> dict[str, Any]:
    """A class's paths as lists of links with widths if they can be, or else as units by link."""
    width, widths = _width(first), list(map(_width, alternates))
    fields: dict[str, Any] = {"route": list(first) if width else first}
    if width not in (None, 1):
        fields["bandwidth"] = width
    if alternates:
        fields["alternates"] = [list(path) if all(widths) else path for path in alternates]
        if all(widths) and set(widths) != {width}:
            fields["alternate_bandwidths"] = widths
    return fields


def _width(path: dict[str, int]) -> int | None:
    widths = set(path.values())
    return widths.pop() if len(widths) == 1 else None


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
    if "optics" in data:
        yield "\n[optics]"
        yield from (_toml_pair(*field) for field in data["optics"].items())
    for section in ("fibres" if "optics" in data else "links", "classes"):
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
        return (
            "{ " + ", ".join(_toml_pair(*item) for item in value.items()) + " }" if value else "{}"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    if isinstance(value, str):
        # TOML's strings are JSON's, except that DEL must be escaped too.
        return json.encoder.encode_basestring(value).replace("\x7f", "\\u007f")
    return str(value).lower() if isinstance(value, bool) else repr(value)
