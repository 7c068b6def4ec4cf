"""Links and routes by name. Model files and tables are read through the same builder."""

import numbers
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from lossnet._network import Hops, Network
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion
from lossnet.models._services import CALL_WIDTH, Policy
from lossnet.policies import TrunkReservation

Entries = Mapping[str, Any] | Iterable[Mapping[str, Any]]
LINK_FIELDS = frozenset({"name", "capacity"})
CLASS_FIELDS = frozenset({"name", "load", "route", "bandwidth", "holding_time", "reserve"})


def from_routes(links: Entries, classes: Entries, *, policy: Policy | None = None) -> Network:
    """A network from its links and routes by name.

    `links` maps names to capacities. `classes` maps names to mappings with a `load` in Erlangs,
    a `route` and, if wanted, a `bandwidth`, a `holding_time` and a trunk `reserve`. A route is
    a list of link names, the same names in one string, or a mapping from names to units.
    `policy` is by default complete sharing, or trunk reservation if any class has a reserve.

    >>> import lossnet as ln
    >>> ln.models.from_routes(
    ...     {"west": 100, "east": 120, "trunk": 170},
    ...     {
    ...         "voice": {"load": 35, "route": ["west", "trunk"], "bandwidth": 2},
    ...         "video": {"load": 22, "route": {"east": 3, "trunk": 4}},
    ...     },
    ... )
    <Network: 3 links, 2 classes, 57 Erlangs, complete-sharing>
    """
    builder = Builder()
    for name, fields in entries(links, "link", LINK_FIELDS):
        builder.add_link(name, fields)
    for name, fields in entries(classes, "class", CLASS_FIELDS):
        builder.add_class(name, fields)
    return builder.network(policy)


def entries(
    given: Any, kind: str, allowed: Collection[str]
) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Names and fields, from a mapping by name or a list of mappings that hold their names."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"expected an entry for each {kind}, not {quoted(given)}")
    by_name = isinstance(given, Mapping)
    for key, fields in given.items() if isinstance(given, Mapping) else enumerate(given):
        if not isinstance(fields, Mapping):
            if kind != "link":
                raise InputError(f"{kind} {quoted(key)} needs a load and a route, by name")
            fields = {"capacity": fields}
        name = str(key if by_name else fields.get("name", key))
        if not by_name and fields.get("name", key) is None:
            raise InputError(f"{kind} {key} has no name")
        check_fields(fields, allowed, f"{kind} {quoted(name)}")
        yield name, fields


def check_fields(fields: Iterable[str], allowed: Collection[str], owner: str) -> None:
    """Refuse a misspelt field, which would otherwise fall back on its default unseen."""
    for field in fields:
        if field not in allowed:
            hint = suggestion(field, allowed) or f"; it may have {', '.join(sorted(allowed))}"
            raise InputError(f"{owner} has the unknown field {quoted(field)}{hint}")


class Builder:
    """Collects links and then classes, checking each as it comes so that a reader can say where."""

    def __init__(self) -> None:
        self._links: dict[str, int] = {}
        self._capacities: list[float] = []
        self._most_words = 1
        self._loads: dict[str, float] = {}
        self._holding_times: list[float] = []
        self._reserves: list[float] = []
        self._lengths: list[int] = []
        self._hop_links: list[int] = []
        self._hop_units: list[float] = []

    def add_link(self, name: str, fields: Mapping[str, Any]) -> None:
        owner = _new("link", name, self._links, fields, ["capacity"])
        self._capacities.append(checks.CAPACITY.one(fields["capacity"], owner))
        self._links[name] = len(self._links)
        self._most_words = max(self._most_words, len(name.split()))
        checks.check_size(links=len(self._links))

    def add_class(self, name: str, fields: Mapping[str, Any]) -> None:
        owner = _new("class", name, self._loads, fields, ["load", "route"])
        self._loads[name] = checks.LOAD.one(fields["load"], owner)
        self._holding_times.append(checks.HOLDING_TIME.one(fields.get("holding_time", 1), owner))
        self._reserves.append(checks.RESERVE.one(fields.get("reserve", 0), owner))
        route = fields["route"]
        if isinstance(route, Mapping):
            if "bandwidth" in fields:
                raise InputError(f"{owner} has both a bandwidth and units for each link")
            units = [
                checks.BANDWIDTH.one(width, f"{owner} on link {quoted(link)}")
                for link, width in route.items()
            ]
        else:
            route = self._names(route, owner)
            units = [CALL_WIDTH.one(fields.get("bandwidth", 1), owner)] * len(route)
        if not any(units):
            raise InputError(f"{owner} has no route")
        try:
            self._hop_links += [self._links[str(link)] for link in route]
        except KeyError as error:
            link = error.args[0]
            raise InputError(
                f"{owner} is routed over the unknown link {quoted(link)}"
                + suggestion(link, self._links)
            ) from None
        self._hop_units += units
        self._lengths.append(len(units))
        checks.check_size(classes=len(self._loads), hops=len(self._hop_links))

    def network(self, policy: Policy | None) -> Network:
        if policy == "trunk-reservation" or (policy is None and any(self._reserves)):
            policy = TrunkReservation(self._reserves)
        elif any(self._reserves):
            name = list(self._loads)[np.flatnonzero(self._reserves)[0]]
            raise InputError(
                f"class {quoted(name)} has a reserve, which the policy {quoted(policy)} would "
                "ignore: leave the policy out"
            )
        hops = Hops(
            (len(self._links), len(self._loads)),
            np.array(self._hop_links, dtype=np.int64),
            np.arange(len(self._loads)).repeat(self._lengths),
            np.array(self._hop_units),
        )
        return Network(
            self._capacities,
            list(self._loads.values()),
            hops,
            link_names=self._links,
            class_names=self._loads,
            holding_times=self._holding_times,
            policy="complete-sharing" if policy is None else policy,
        )

    def _names(self, route: Any, owner: str) -> list[Any]:
        if isinstance(route, numbers.Integral):
            return [route]
        if not isinstance(route, Iterable):
            raise InputError(f"route of {owner} must be a list of link names, not {quoted(route)}")
        if not isinstance(route, str):
            return list(route)
        words = route.split()
        if self._most_words > 1:
            words = self._joined(words, owner)
        if all(word in self._links for word in words):
            return words
        for separator in ",;|":
            parts = [part.strip() for part in route.split(separator) if part.strip()]
            if all(part in self._links for part in parts):
                return parts
        return words

    def _joined(self, words: list[str], owner: str) -> list[str]:
        """`words` grouped into link names, some of which have spaces in them."""
        # ways[end] holds the starts of names that end there, after words that are all names.
        ways: dict[int, list[int]] = {0: []}
        for start in range(len(words)):
            if start in ways:
                for end in range(start + 1, min(start + self._most_words, len(words)) + 1):
                    if " ".join(words[start:end]) in self._links:
                        ways.setdefault(end, []).append(start)
        end = max(ways)
        backwards = words[end:][::-1]
        while end:
            if len(ways[end]) > 1:
                raise InputError(
                    f"route {quoted(' '.join(words))} of {owner} can be read in two ways, as link "
                    "names have spaces in them: put commas between the links, or rename them"
                )
            backwards.append(" ".join(words[ways[end][0] : end]))
            end = ways[end][0]
        return backwards[::-1]


def _new(
    kind: str, name: str, taken: Collection[str], fields: Mapping[str, Any], needed: list[str]
) -> str:
    """How messages call a new link or class, once it is seen to be new and complete."""
    if not name:
        raise InputError(f"a {kind} has no name")
    owner = f"{kind} {quoted(name)}"
    if name in taken:
        raise InputError(f"{owner} is defined twice")
    for field in needed:
        if field not in fields:
            raise InputError(f"{owner} has no {field}")
    return owner
