"""Links and routes by name. Model files and tables are read through the same builder."""

import numbers
from collections.abc import Collection, Iterable, Iterator, Mapping, Set
from itertools import islice, repeat
from typing import Any

import numpy as np

from lossnet._moves import CHANCE, Moves
from lossnet._network import AnyPolicy, Hops, Network
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion
from lossnet.models._review import reviewed
from lossnet.models._services import CALL_WIDTH
from lossnet.policies import Policy, TrunkReservation, _in_full

Entries = Mapping[str, Any] | Iterable[Mapping[str, Any]]
# A class's optional numbers, each with its default. A bit rate of 0 stands for the widest hop.
_CLASS_NUMBERS = {
    "holding_time": (checks.HOLDING_TIME, 1.0),
    "reserve": (checks.RESERVE, 0.0),
    "bit_rate": (checks.BIT_RATE, 0.0),
    "sources": (checks.SOURCES, np.inf),
    "peakedness": (checks.PEAKEDNESS, 1.0),
}
_UNSET = object()
LINK_FIELDS = frozenset({"name", "capacity", "alternate_reserve"})
CLASS_FIELDS = frozenset(
    {"name", "load", "route", "bandwidth", "alternates", "alternate_bandwidths", "moves"}
    | _CLASS_NUMBERS.keys()
)


def from_routes(links: Entries, classes: Entries, *, policy: AnyPolicy | None = None) -> Network:
    """A network from its links and routes by name.

    `links` maps names to capacities, or to mappings with a `capacity` and an `alternate_reserve`.
    `classes` maps names to mappings with a `load` in Erlangs and a `route`: a list of link names,
    the same names in one string, or a mapping from names to units. A class may also have a
    `bandwidth`, `holding_time`, trunk `reserve`, `bit_rate`, `sources` or `peakedness`, and
    `alternates`, a list of more routes. These are as wide as the first, unless
    `alternate_bandwidths` lists their widths. Its `moves` map the names of classes to the chances
    that a call goes on as each. Reserves are added to the `policy`, which is by
    default complete sharing.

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
    check_counts(links, classes)
    for name, fields in entries(links, "link", LINK_FIELDS):
        builder.add_link(name, fields)
    builder.check_hops(each_class(classes))
    for name, fields in entries(classes, "class", CLASS_FIELDS):
        builder.add_class(name, fields)
    return reviewed(builder.network(policy))


def check_counts(links: Any, classes: Any) -> None:
    n_links, n_classes = (len(x) if isinstance(x, Mapping | list) else 0 for x in (links, classes))
    checks.check_size(links=n_links, classes=n_classes)


def each_class(classes: Any) -> Iterable[Any]:
    """The classes' fields, unless going through them would use them up."""
    if isinstance(classes, Mapping):
        return classes.values()
    return classes if isinstance(classes, list | tuple) else ()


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
        self._alternate_reserves: list[float] = []
        self._numbers: dict[str, list[float]] = {field: [] for field in _CLASS_NUMBERS}
        # The links, classes and units of the first paths' hops, of the second paths', and so on.
        self._paths: list[tuple[list[int], list[int], list[float]]] = [([], [], [])]
        self._n_hops = 0
        # Each move's class, the name of the class that it goes on as, and its chance.
        self._moves: list[tuple[int, str, float]] = []
        self._has_bit_rates = False

    def add_link(self, name: str, fields: Mapping[str, Any]) -> None:
        owner = _new("link", name, self._links, fields, ["capacity"])
        self._capacities.append(checks.CAPACITY.one(fields["capacity"], owner))
        reserve = fields.get("alternate_reserve", 0)
        self._alternate_reserves.append(checks.ALTERNATE_RESERVE.one(reserve, owner))
        self._links[name] = len(self._links)
        self._most_words = max(self._most_words, len(name.split()))
        checks.check_size(links=len(self._links), so_far=True)

    def check_hops(self, classes: Iterable[Any]) -> None:
        """Refuse classes whose first routes alone are past the limit, before any is added."""
        routes = (fields.get("route") for fields in classes if isinstance(fields, Mapping))
        least = sum(
            len(route.split()) // self._most_words if isinstance(route, str) else len(route)
            for route in routes
            if isinstance(route, str | list | tuple | dict)
        )
        checks.check_size(hops=least, so_far=True)

    def add_class(self, name: str, fields: Mapping[str, Any]) -> None:
        owner = _new("class", name, self._loads, fields, ["load", "route"])
        load = self._loads[name] = checks.LOAD.one(fields["load"], owner)
        given = {
            field: quantity.one(fields[field], owner) if field in fields else default
            for field, (quantity, default) in _CLASS_NUMBERS.items()
        }
        checks.check_traffic(load, given["sources"], given["peakedness"], owner)
        units = self._add_path(0, fields["route"], fields.get("bandwidth", _UNSET), 1, owner)
        given["bit_rate"] = given["bit_rate"] or max(units)
        self._has_bit_rates |= "bit_rate" in fields
        for field, number in given.items():
            self._numbers[field].append(number)
        if "moves" in fields:
            self._add_moves(fields["moves"], owner)
        if "alternates" in fields or "alternate_bandwidths" in fields:
            usual = max(units) if len(set(units) - {0}) == 1 else None
            for rank, (route, width) in enumerate(_alternates(fields, owner), 1):
                self._add_path(rank, route, width, usual, f"alternate {rank} of {owner}")

    def network(self, policy: AnyPolicy | None) -> Network:
        shape = (len(self._links), len(self._loads))
        first, *alternates = (
            Hops(shape, np.array(links, np.int64), np.array(classes, np.int64), np.array(units))
            for links, classes, units in self._paths
        )
        return Network(
            self._capacities,
            list(self._loads.values()),
            first,
            link_names=self._links,
            class_names=self._loads,
            holding_times=self._numbers["holding_time"],
            policy=self._with_reserves(policy),
            alternates=alternates,
            bit_rates=self._numbers["bit_rate"] if self._has_bit_rates else None,
            sources=self._numbers["sources"],
            peakedness=self._numbers["peakedness"],
            moves=self._all_moves(),
        )

    def _add_moves(self, given: Any, owner: str) -> None:
        """Give the newest class its moves: a mapping from classes to chances, or such pairs."""
        pairs = list(given.items()) if isinstance(given, Mapping) else given
        if not isinstance(pairs, list | tuple) or not all(
            isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
        ):
            raise InputError(f"moves of {owner} must map classes to chances, not {quoted(given)}")
        checks.check_size(moves=len(self._moves) + len(pairs), so_far=True)
        for name, chance in pairs:
            chance = CHANCE.one(chance, f"a move from {owner} to {quoted(name)}")
            self._moves.append((len(self._loads) - 1, str(name), chance))

    def _all_moves(self) -> Moves | None:
        if not self._moves:
            return None
        numbers = {name: k for k, name in enumerate(self._loads)}
        for origin, name, _ in self._moves:
            if name not in numbers:
                raise InputError(
                    f"class {quoted(list(numbers)[origin])} moves to the unknown class "
                    f"{quoted(name)}{suggestion(name, numbers)}"
                )
        entries = ((origin, numbers[name], chance) for origin, name, chance in self._moves)
        return Moves(len(numbers), *map(np.array, zip(*entries, strict=True)))

    def _add_path(
        self, rank: int, route: Any, width: Any, usual: float | None, owner: str
    ) -> list[float]:
        """Give the newest class a path, as wide as `width` or else as `usual`. Its units."""
        if isinstance(route, Mapping):
            if width is not _UNSET:
                raise InputError(f"{owner} has both a bandwidth and units for each link")
            units = [
                checks.BANDWIDTH.one(each, f"{owner} on link {quoted(link)}")
                for link, each in route.items()
            ]
        else:
            if width is _UNSET and usual is None:
                raise InputError(f"{owner} needs a bandwidth, as the first route has several")
            route = self._names(route, owner)
            units = [CALL_WIDTH.one(usual if width is _UNSET else width, owner)] * len(route)
        if not any(units):
            raise InputError(f"{owner} has no route")
        if rank == len(self._paths):
            self._paths.append(([], [], []))
        links, classes, all_units = self._paths[rank]
        try:
            links += [self._links[str(link)] for link in route]
        except KeyError as error:
            link = error.args[0]
            raise InputError(
                f"{owner} is routed over the unknown link {quoted(link)}"
                + suggestion(link, self._links)
            ) from None
        classes += [len(self._loads) - 1] * len(units)
        all_units += units
        self._n_hops += len(units)
        checks.check_size(classes=len(self._loads), hops=self._n_hops, so_far=True)
        return units

    def _with_reserves(self, policy: AnyPolicy | None) -> AnyPolicy:
        """`policy`, with the reserves that classes and links have."""
        reserves = {
            "reserve": self._numbers["reserve"],
            "alternate_reserve": self._alternate_reserves,
        }
        reserves = {field: units for field, units in reserves.items() if any(units)}
        if policy == "trunk-reservation" or (policy is None and list(reserves) == ["reserve"]):
            policy = TrunkReservation(self._numbers["reserve"])
            reserves.pop("reserve", None)
        if not reserves:
            return "complete-sharing" if policy is None else policy
        rules = Policy() if policy is None else policy
        if not isinstance(rules, Policy):
            rules = _in_full(rules, len(self._links), len(self._loads))
        for field, units in reserves.items():
            if field in rules._changes() or (isinstance(policy, str) and not rules.assignment):
                kind, names = (
                    ("class", self._loads) if field == "reserve" else ("link", self._links)
                )
                raise InputError(
                    f"{kind} {quoted(list(names)[np.flatnonzero(units)[0]])} has "
                    f"{'a' if field == 'reserve' else 'an'} {field}, which the policy "
                    f"{quoted(policy)} would ignore: leave one of them out"
                )
        return Policy(**rules._changes(), **reserves)  # type: ignore[arg-type]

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


def _alternates(fields: Mapping[str, Any], owner: str) -> Iterator[tuple[Any, Any]]:
    """A class's further routes, each with its width. In one string, | comes between them."""
    routes, widths = fields.get("alternates", []), fields.get("alternate_bandwidths")
    if isinstance(routes, str):
        if "|" in routes and isinstance(fields["route"], str) and "|" in fields["route"]:
            raise InputError(
                f"{owner} has | in its route, but in alternates | separates one route from the "
                "next: put spaces between links"
            )
        routes = routes.split("|") if routes.strip() else []
    if isinstance(routes, Mapping | Set) or not isinstance(routes, Iterable):
        raise InputError(f"alternates of {owner} must be a list of routes, not {quoted(routes)}")
    routes = list(islice(routes, checks.MAX_PATHS))
    if len(routes) == checks.MAX_PATHS:
        raise InputError(f"{owner} has more than the limit of {checks.MAX_PATHS} paths")
    if widths is None:
        return zip(routes, repeat(_UNSET))
    if isinstance(widths, str):
        words = widths.replace("|", " ").split()
        widths = [float(word) if word.isdecimal() else word for word in words]
        widths = widths[0] if len(widths) == 1 else widths
    widths = checks.spread(widths, len(routes), f"alternate_bandwidths of {owner}", "alternates")
    return zip(routes, widths.tolist(), strict=True)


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
