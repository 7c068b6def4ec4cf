"""The networks along a range of loads or capacities."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

from lossnet._network import Network
from lossnet._planning.curves import point_label
from lossnet._solving.request import check_network
from lossnet._support.checks import MAX_POINTS, Quantity, as_vector, one_or_many
from lossnet._support.errors import InputError, MethodError


def points_of(networks: Any, **ranges: Any) -> tuple[str, list[Any], list[Network]]:
    """The name of what varies, its values, and the network at each."""
    given = [name for name, values in ranges.items() if values is not None]
    if len(given) > 1:
        raise InputError(
            f"give {given[0]} or {given[1]}, not both; for a grid, pass a mapping of networks"
        )
    if not given:
        if isinstance(networks, Network):
            raise InputError("a sweep over one network needs load=, total_load= or capacity=")
        if isinstance(networks, str) or not isinstance(networks, Iterable):
            check_network(networks)
        pairs = networks.items() if isinstance(networks, Mapping) else enumerate(networks)
        listed = _counted(pairs)
        return "network", [_plain(label) for label, _ in listed], [net for _, net in listed]
    check_network(networks)
    (parameter,) = given
    values = as_vector(_counted(one_or_many(ranges[parameter])), parameter).tolist()
    if parameter == "capacity":
        points = [networks.replace(capacities=value) for value in values]
        return parameter, list(map(int, values)), points
    values, points = [Quantity(parameter, 0, 1e300).one(value) for value in values], []
    unit = networks._total_load if parameter == "total_load" else 1.0
    if unit == 0:
        raise InputError("the network has no traffic, so there are no shares of a total load")
    for value in values:
        with at(point_label(parameter, value)):
            points.append(networks.replace(loads=networks.loads * (value / unit)))
    return parameter, values, points


def _counted(points: Iterable[Any]) -> list[Any]:
    listed = list(islice(points, MAX_POINTS + 1))
    if not 0 < len(listed) <= MAX_POINTS:
        raise InputError(f"a sweep needs from 1 to {MAX_POINTS:,} points")
    return listed


def _plain(label: Any) -> Any:
    if isinstance(label, numbers.Integral):
        return int(label)
    return float(label) if isinstance(label, numbers.Real) and math.isfinite(label) else str(label)


@contextmanager
def at(label: str) -> Iterator[None]:
    """Says in any error at which point it arose."""
    try:
        yield
    except (InputError, MethodError) as error:
        raise type(error)(f"at {label}: {error}") from error.__cause__
