"""A network's matrices of bandwidths, in whatever form they come, checked and made into routes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence, Set, Sized
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lossnet._routes import Routes
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.pickling import pickled_in

if TYPE_CHECKING:
    from numpy.typing import NDArray

Label = Callable[[int], str]


@pickled_in("lossnet._network")
class Hops(NamedTuple):
    """A bandwidth matrix entry by entry, in any order. Entries in the same place add up."""

    shape: tuple[int, int]
    links: NDArray[Any]
    classes: NDArray[Any]
    units: NDArray[Any]


def first_paths(bandwidths: Any, capacities: NDArray[Any], loads: NDArray[Any]) -> Hops:
    """The argument `bandwidths`. Its shape is the network's."""
    if isinstance(bandwidths, Hops):
        _check_counts(*bandwidths.shape)
        checks.check_size(hops=len(bandwidths.units))
        return bandwidths
    matrix = _as_matrix(bandwidths, "bandwidths")
    _check_counts(capacities.size, loads.size)
    if matrix.ndim < 2 and 1 in (capacities.size, loads.size):
        # With one link or one class, a flat list can be read in only one way.
        matrix = matrix.reshape((1, -1) if capacities.size == 1 else (-1, 1))
    if matrix.ndim != 2:
        raise InputError(f"bandwidths must be a links x classes matrix, not shape {matrix.shape}")
    shape = (
        len(capacities) if capacities.ndim else matrix.shape[0],
        len(loads) if loads.ndim else matrix.shape[1],
    )
    if matrix.shape != shape:
        raise InputError(
            f"bandwidths has shape {matrix.shape}, but {shape[0]:,} capacities and {shape[1]:,} "
            f"loads need {shape}: a row for each link and a column for each class"
            + ("; it looks transposed" if matrix.shape == shape[::-1] else "")
        )
    _check_counts(*shape)
    return _entries(matrix, 0)


def all_paths(first: Hops, alternates: Any) -> list[Hops]:
    """`first`, and then each matrix of the argument `alternates`."""
    if alternates is None:
        return [first]
    is_one = isinstance(alternates, Hops) or hasattr(alternates, "tocoo")
    if is_one or isinstance(alternates, str | Mapping | Set) or not _is_iterable(alternates):
        raise InputError("alternates must be a list of links x classes matrices, even if only one")
    if not isinstance(alternates, Sized):
        alternates = list(islice(alternates, checks.MAX_PATHS))
    checks.check_size(paths=1 + len(alternates))
    paths, count = [first], len(first.units)
    for i, given in enumerate(alternates):
        name = f"alternates[{i}]"
        matrix: Any = given if isinstance(given, Hops) else _as_matrix(given, name)
        if 1 in first.shape and matrix.shape == (max(first.shape),):
            matrix = matrix.reshape(first.shape)
        if matrix.shape != first.shape:
            hint = "; it looks transposed" if matrix.shape == first.shape[::-1] else ""
            if len(matrix.shape) < 2:
                hint = "; alternates is a list of matrices, even if there is only one"
            raise InputError(
                f"{name} has shape {matrix.shape}, but bandwidths has shape {first.shape}{hint}"
            )
        paths.append(matrix if isinstance(matrix, Hops) else _entries(matrix, count))
        count += len(paths[-1].units)
        checks.check_size(hops=count)
    return paths


def routes_from(paths: Sequence[Hops], link_label: Label, class_label: Label) -> Routes:
    """Each class's paths in order, leaving out its empty columns."""
    n_links, n_classes = paths[0].shape
    # A hop's key sorts it by class, then path, then link.
    keys = np.concatenate(
        [
            (hops.classes.astype(np.int64) * len(paths) + rank) * n_links + hops.links
            for rank, hops in enumerate(paths)
        ]
    )

    def owner(i: int) -> str:
        path, link = divmod(int(keys[i]), n_links)
        k, rank = divmod(path, len(paths))
        where = f" in alternates[{rank - 1}]" if rank else ""
        return f"{class_label(k)} on {link_label(link)}{where}"

    units = checks.BANDWIDTH.check(np.concatenate([hops.units for hops in paths]), owner)
    keys, units = keys[units > 0], units[units > 0]
    if (keys[1:] <= keys[:-1]).any():
        order = keys.argsort(kind="stable")
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        keys = keys[order[firsts]]
        units = checks.BANDWIDTH.check(np.add.reduceat(units[order], firsts), owner)
    columns, links = np.divmod(keys, n_links)
    starts = np.flatnonzero(np.diff(columns, prepend=-1))
    classes, ranks = np.divmod(columns[starts], len(paths))
    has_first = np.bincount(classes[ranks == 0], minlength=n_classes)
    if not has_first.all():
        culprit = class_label(int(has_first.argmin()))
        where = " of bandwidths, which holds its first path" if len(paths) > 1 else ""
        raise InputError(f"{culprit} has no route: it takes no units on any link{where}")
    lengths = np.diff(starts, append=len(links))
    return Routes.from_counts(n_links, np.bincount(classes), lengths, links, units)


def hops_of(routes: Routes) -> list[Hops]:
    """Every class's first path, every class's second, and so on: the inverse of `routes_from`."""
    shape, units = (routes.n_links, routes.n_classes), routes.stated_units
    if not routes.has_alternates:
        return [Hops(shape, routes.links, routes.classes, units)]
    ranks = routes.ranks[routes.paths]
    groups = np.split(ranks.argsort(kind="stable"), np.bincount(ranks).cumsum()[:-1])
    return [Hops(shape, routes.links[i], routes.classes[i], units[i]) for i in groups]


def _is_iterable(value: object) -> bool:
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def _as_matrix(given: Any, argument: str) -> Any:
    return given if hasattr(given, "tocoo") else checks.as_array(given, argument)


def _entries(matrix: Any, hops_so_far: int) -> Hops:
    if hasattr(matrix, "tocoo"):
        checks.check_size(hops=hops_so_far + matrix.nnz)
        entries = matrix.tocoo()
        return Hops(matrix.shape, entries.row, entries.col, entries.data)
    checks.check_size(hops=hops_so_far + int(np.count_nonzero(matrix)))
    # Among objects, None and "" are false but are not zero.
    classes, links = np.nonzero((matrix != 0).T if matrix.dtype == object else matrix.T)
    return Hops(matrix.shape, links, classes, matrix[links, classes])


def _check_counts(n_links: int, n_classes: int) -> None:
    if not n_links or not n_classes:
        raise InputError(f"a network needs at least one {'class' if n_links else 'link'}")
    checks.check_size(links=n_links, classes=n_classes)
