"""Requests to replay, from a file, a DataFrame or a mapping of columns."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet._io import units
from lossnet._io.columns import Column, Table, find_table, missing_header
from lossnet._io.grid import Sheet
from lossnet._io.sheets import open_sheets
from lossnet._io.source import is_file, located
from lossnet._io.traffic import ENDS
from lossnet._layout import GraphLayout
from lossnet._network import Network
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion

# Up to this size, floats tell whole numbers apart with room to spare for rounding.
_LATEST = 1e15
_TIME = checks.Quantity("time", -_LATEST, _LATEST)
_LEAVES = checks.Quantity("leaves", -_LATEST, _LATEST, or_infinite=True)
_HOLDING_TIME = checks.Quantity("holding_time", 0, _LATEST, or_infinite=True)

_ARRIVAL = {"time": Column("time arrivaltime arrival arrive arrives", float, units=units.TIME)}
_DURATIONS = (
    {"holding_time": Column("holdingtime holding duration", float, units=units.TIME)},
    {"leaves": Column("leaves departuretime departure depart departs", float, units=units.TIME)},
)
_KINDS = (
    {"class": Column("class classes classname")},
    ENDS | {"bit_rate": Column("bitrate gbps", float, required=False, units=units.BIT_RATE)},
)
# How the optical builders name a class, as in "A->B 10,25-37 Gb/s". Model files of one core and
# one band keep a class's ends and bit rates nowhere else.
_OPTICAL_NAME = re.compile(r"(?P<pair>.*) (?P<rates>\S+) (Gb/s|wide)( #\d+)?")
_RATES = re.compile(r"(?P<low>\d+(\.\d+)?(e[+-]\d+)?)(-(?P<high>\d+(\.\d+)?(e[+-]\d+)?))?")
# Those names give a bit rate to ten digits.
_RATE_ROUNDING = 1e-9


class Requests(NamedTuple):
    """An entry for each request, in order of arrival."""

    classes: NDArray[np.int64]
    time: NDArray[np.float64]
    leaves: NDArray[np.float64]


def is_table(value: object) -> bool:
    return is_file(value) or isinstance(value, Mapping) or hasattr(value, "iloc")


def read_requests(
    given: Any, network: Network, decimal: str | None, encoding: str | None
) -> Requests:
    table = _find_requests(given, encoding)
    needed = [name for name, column in table.columns.items() if column.required]
    finder = _ClassFinder(network)
    by_name, by_ends = cache(finder.by_name), cache(finder.by_ends)
    classes, times, ends = [], [], []
    latest = -math.inf
    for place, record in table.records(decimal, "requests"):
        with located(place):
            for name in needed:
                if name not in record:
                    raise InputError(f"the request has no {name}")
            if (time := _TIME.one(record["time"])) < latest:
                raise InputError(
                    f"time runs backwards, from {latest} to {time}: sort the requests by time"
                )
            if "holding_time" in record:
                leaves = time + _HOLDING_TIME.one(record["holding_time"])
            elif (leaves := _LEAVES.one(record["leaves"])) < time:
                raise InputError(f"the call leaves at {leaves}, before it arrives at {time}")
            if "class" in record:
                classes.append(by_name(record["class"]))
            else:
                rate = checks.BIT_RATE.one(record["bit_rate"]) if "bit_rate" in record else None
                classes.append(by_ends(record["source"], record["target"], rate))
        times.append(latest := time)
        ends.append(leaves)
    arrivals, departures = np.array(times), np.array(ends)
    if "holding_time" in needed:
        departures = _without_rounding(arrivals, departures)
    return Requests(np.array(classes, np.int64), arrivals, departures)


def _find_requests(given: Any, encoding: str | None) -> Table:
    if isinstance(given, Mapping):
        name, sheets = "the requests", [_sheet_of_columns(given)]
    elif hasattr(given, "iloc") and not hasattr(given, "columns"):
        raise InputError("requests must be a table of several columns, not one Series")
    else:
        name, sheets = open_sheets(given, encoding)
    forms = [_ARRIVAL | duration | kind for kind in _KINDS for duration in _DURATIONS]
    for columns in forms:
        if table := find_table(sheets, columns, "requests"):
            return table
    raise InputError(
        f"{name}: {missing_header(sheets, forms[0])}. In place of class, give source, target and "
        "bit_rate"
    )


def _sheet_of_columns(columns: Mapping[Any, Any]) -> Sheet:
    """The header is row 0, as in a DataFrame."""
    cells: list[Sequence[Any]] = []
    for name, values in columns.items():
        is_list = isinstance(values, Sequence) and not isinstance(values, str | bytes)
        if not is_list and getattr(values, "ndim", 0) != 1:
            raise InputError(f"the column {quoted(name)} must be a list, not {quoted(values)}")
        checks.check_size(requests=len(values))
        if cells and len(values) != len(cells[0]):
            raise InputError(
                f"the column {quoted(name)} has {len(values):,} entries, but "
                f"{quoted(next(iter(columns)))} has {len(cells[0]):,}"
            )
        cells.append(values.tolist() if hasattr(values, "tolist") else values)
    rows = [tuple(map(str, columns)), *zip(*cells, strict=True)]
    return Sheet("the requests", lambda: enumerate(rows), lambda: len(rows))


def _without_rounding(
    time: NDArray[np.float64], leaves: NDArray[np.float64]
) -> NDArray[np.float64]:
    """`leaves`, with each that only rounding puts after an arrival moved back to that arrival.

    A call that arrives at 0.1 and holds for 0.2 has left at 0.3, though 0.1 + 0.2 > 0.3 in floats.
    """
    arrival = time[time.searchsorted(leaves, side="right") - 1]
    # The three numbers and the sum are each rounded by up to half a spacing.
    rounding = 2 * np.spacing(np.maximum(np.abs(time), np.abs(arrival)))
    return np.where((leaves - arrival <= rounding) & (arrival > time), arrival, leaves)


class _Service(NamedTuple):
    """A class between two nodes, and a range of bit rates that it takes."""

    position: int
    low: float
    high: float


class _ClassFinder:
    """Gives the position of a request's class."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def by_name(self, name: str) -> int:
        if name not in self._positions:
            hint = suggestion(name, self._network.class_names)
            raise InputError(f"there is no class {quoted(name)}{hint}")
        return self._positions[name]

    def by_ends(self, source: str, target: str, rate: float | None) -> int:
        services, layout = self._services.get(f"{source}->{target}"), self._network._layout
        if not services and isinstance(layout, GraphLayout) and not layout.one_way:
            # Where both directions take the same links, one class stands for the two.
            services = self._services.get(f"{target}->{source}")
        pair = f"from {quoted(source)} to {quoted(target)}"
        if not services:
            hint = suggestion(f"{source}->{target}", self._services)
            raise InputError(f"there is no class {pair}{hint}")
        found = {
            position
            for position, low, high in services
            if rate is None or low * (1 - _RATE_ROUNDING) <= rate <= high * (1 + _RATE_ROUNDING)
        }
        if len(found) == 1:
            return found.pop()
        names = dict.fromkeys(self._network.class_names[each.position] for each in services)
        listed = ", ".join(map(quoted, list(names)[:5])) + ", ..." * (len(names) > 5)
        if found:
            wanted = "bit_rate" if rate is None else "class"
            raise InputError(f"several classes go {pair}, so give the {wanted}: {listed}")
        raise InputError(f"no class {pair} takes a bit_rate of {rate:g}; there are {listed}")

    @cached_property
    def _positions(self) -> dict[str, int]:
        """By name. A position will do too, unless it could be taken for another class's name."""
        names = {name: k for k, name in enumerate(self._network.class_names)}
        if any(name.isdecimal() and name != str(k) for name, k in names.items()):
            return names
        return {str(k): k for k in range(len(names))} | names

    @cached_property
    def _services(self) -> dict[str, list[_Service]]:
        """By pair of nodes, written as "A->B"."""
        network, services = self._network, dict[str, list[_Service]]()
        for k, name in enumerate(network.class_names):
            if optics := network._optics:
                pairs = ["->".join(optics.node_names[node] for node in optics.class_ends[k])]
                own = [_Service(k, rate, rate) for rate in optics.class_rates[k]]
            elif (match := _OPTICAL_NAME.fullmatch(name)) and (own := _ranges(k, match["rates"])):
                pairs = [match["pair"]]
            else:
                # The name of a service may follow the pair, as in "A->B voice".
                pairs, rate = [name, name.rpartition(" ")[0]], float(network.bit_rates[k])
                own = [
                    _Service(k, rate, rate) if network._has_bit_rates else _Service(k, 0, np.inf)
                ]
            for pair in pairs:
                services.setdefault(pair, []).extend(own)
        return services


def _ranges(position: int, text: str) -> list[_Service]:
    """From the bit rates in a class's name, such as "10,25-37"."""
    matches = filter(None, map(_RATES.fullmatch, text.split(",")))
    return [_Service(position, float(m["low"]), float(m["high"] or m["low"])) for m in matches]
