"""Each link's capacity, and its weight for routing, from a topology and the user's options."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lossnet._support import checks
from lossnet._support.errors import InputError, warn
from lossnet._support.text import and_more, quoted, suggestion
from lossnet.models._topology import Topology

Capacity = ArrayLike | str | Mapping[Any, float] | None
_UNIT_SIZE = checks.Quantity("unit_size", 1e-100, 1e100)
_SIZE = checks.Quantity("capacity", 0, 1e100)
_WEIGHT = checks.Quantity("weight", 0, 1e100)
_ESTIMATED = "estimated-distance"
_EARTH_RADIUS_KM = 6371.0


class MissingCapacityError(InputError):
    """Neither the source nor the caller gives a link's capacity in whole units."""


def link_capacities(
    topology: Topology, capacity: Capacity, unit_size: float | None
) -> NDArray[np.int64]:
    count = len(topology.link_names)
    if not (capacity is None or isinstance(capacity, str | Mapping)):
        if unit_size is not None:
            raise InputError(
                "unit_size divides the links' own capacities, but capacity replaces them: "
                "leave one of the two out"
            )
        return checks.CAPACITY.check(
            checks.spread(capacity, count, "capacity", "links"), topology.label
        )
    attribute = capacity if isinstance(capacity, str) else "capacity"
    values = [link.get(attribute.lower()) for link in topology.attributes]
    given: dict[int, Any] = {}
    if isinstance(capacity, Mapping):
        for links, value in zip(_links_called(topology, capacity), capacity.values(), strict=True):
            given |= dict.fromkeys(links, value)
    missing = [link for link, value in enumerate(values) if value is None and link not in given]
    if missing:
        culprit = (
            "no link has a" if len(missing) == count else f"{topology.label(missing[0])} has no"
        )
        raise MissingCapacityError(
            f"{culprit} {attribute}: say how many units the links have, as in capacity=100 "
            "(--capacity 100 on the command line)"
            + suggestion(attribute, topology.attributes[missing[0]].keys() - {attribute.lower()})
        )
    own = (0 if link in given else value for link, value in enumerate(values))
    units = _in_units(topology, np.fromiter(own, object, count), unit_size).astype(object)
    for link, value in given.items():
        units[link] = value
    return checks.CAPACITY.check(units, topology.label)


def link_weights(
    topology: Topology, weight: str | None, option: str = "weight"
) -> NDArray[np.float64]:
    """`option` is the one by which the user can choose other weights."""
    key = str(weight).lower()
    values = [link.get(key) for link in topology.attributes]
    is_absent = all(value is None for value in values)
    if weight is None or (key == "hops" and is_absent):
        return np.ones(len(topology.link_names))
    if key in ("distance", _ESTIMATED) and is_absent:
        weights = _distances(topology, key == _ESTIMATED, option)
    elif (link := next((j for j, value in enumerate(values) if value is None), None)) is not None:
        hint = suggestion(weight, {*topology.attributes[link], "distance"} - {weight})
        raise InputError(f"{topology.label(link)} has no {quoted(weight)} to route by{hint}")
    else:
        weights = _WEIGHT.check(np.fromiter(values, object, len(values)), topology.label)
    if not weights.any():
        warn(f"every link's {quoted(weight)} is 0, so the routes are those of fewest links")
    return weights


def _in_units(topology: Topology, values: NDArray[Any], unit_size: float | None) -> NDArray[Any]:
    """The links' own capacities, which may be in bits a second or the like, as whole units."""
    sizes = _SIZE.check(values, topology.label)
    if unit_size is not None:
        # The allowance keeps 0.3 / 0.1 at 3.
        values = np.floor(sizes / _UNIT_SIZE.one(unit_size) * (1 + 1e-12))
    try:
        return checks.CAPACITY.check(values, topology.label)
    except InputError as error:
        raise MissingCapacityError(
            f"{error}; say how much of it makes one unit, with unit_size "
            "(--unit-size on the command line)"
        ) from None


def _links_called(topology: Topology, keys: Iterable[Any]) -> Iterable[list[int]]:
    """The links meant by each key, which is a name or a pair of nodes."""
    known: dict[Any, list[int]] = {}
    for link, (a, b) in enumerate(topology.ends.tolist()):
        for alias in (topology.link_names[link], (a, b), (a, b) if topology.directed else (b, a)):
            known.setdefault(alias, []).append(link)
    for key in keys:
        pair = isinstance(key, tuple)
        meant = tuple(topology.node(node, "capacity") for node in key) if pair else str(key)
        if meant not in known:
            hint = suggestion(key, topology.link_names)
            raise InputError(f"capacity names the unknown link {quoted(key)}{hint}")
        yield known[meant]


def _distances(topology: Topology, estimate: bool, option: str) -> NDArray[np.float64]:
    """Great circles if the coordinates can be longitudes and latitudes, or else straight lines."""
    points, linked = topology.positions, np.unique(topology.ends)
    unplaced = linked[np.isnan(points[linked, 0])]
    if len(unplaced) == len(linked):
        raise InputError(
            f"distances need coordinates, and no node has any: leave the {option} out"
            + " to route by fewest links" * (option == "weight")
        )
    if len(unplaced) and not estimate:
        culprits = and_more(quoted(topology.node_names[unplaced[0]]), len(unplaced))
        raise InputError(
            f"distances need coordinates, and there are none for node {culprits}: "
            f"{option}={_ESTIMATED!r} puts such a node amid its neighbours "
            f"(--{option} {_ESTIMATED} on the command line)"
        )
    on_globe = not (np.abs(points) > (180, 90)).any()
    if on_globe:
        points = _on_sphere(points)
    if len(unplaced):
        points = _amid_neighbours(points, topology.ends)
    here, there = points[topology.ends.T]
    if not on_globe:
        return _WEIGHT.check(np.hypot(*(there - here).T), topology.label)
    return _arcs(here, there)


def great_circles(topology: Topology) -> NDArray[np.float64]:
    """Kilometres between each link's ends, or NaN where one has no coordinates."""
    return _arcs(*_on_sphere(topology.positions)[topology.ends.T])


def _on_sphere(degrees: NDArray[np.float64]) -> NDArray[np.float64]:
    east, north = np.radians(degrees).T
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def _arcs(here: NDArray[np.float64], there: NDArray[np.float64]) -> NDArray[np.float64]:
    angles = np.arctan2(np.linalg.norm(np.cross(here, there), axis=1), (here * there).sum(axis=1))
    # Rounded to the millimetre, so that ties do not hang on a platform's last bit.
    return np.asarray(_EARTH_RADIUS_KM * angles).round(6)


def _amid_neighbours(points: NDArray[np.float64], ends: NDArray[np.int64]) -> NDArray[np.float64]:
    """`points`, with each unknown one at the mean of its neighbours, as in Tutte's embedding."""
    import scipy.sparse
    from scipy.sparse.csgraph import connected_components, laplacian
    from scipy.sparse.linalg import splu

    places = tuple(ends.T.astype(np.int32))
    links = scipy.sparse.coo_array((np.ones(len(ends)), places), shape=(len(points),) * 2).tocsr()
    parts = connected_components(links, directed=False)[1]
    known = ~np.isnan(points[:, 0])
    # A part of the graph with no known point stays at the origin, and is routed by hops.
    free = np.flatnonzero(~known & np.isin(parts, parts[known]))
    points = np.nan_to_num(points)
    if len(free):
        matrix: Any = laplacian(links + links.T)
        rows = matrix.tocsr()[free]
        points[free] = splu(rows[:, free].tocsc()).solve(-(rows @ points))
    return points
