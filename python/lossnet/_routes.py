"""Which links each class uses, and how many units it holds there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._support.checks import MAX_UNITS, read_only

if TYPE_CHECKING:
    from collections.abc import Iterator

    import scipy.sparse
    from numpy.typing import NDArray

    Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Routes:
    """Every hop of a network: class by class, path by path, and within a path by link number.

    A hop is one link of one path. An array with a value for each hop, such as a result's blame,
    is in this order. Every class has at least one path, and every path at least one hop.
    Users' pickles name `_unpickled`.
    """

    n_links: int
    class_starts: Integers
    """Class k has the paths from `class_starts[k]` up to `class_starts[k + 1]`."""
    path_starts: Integers
    """Path p has the hops from `path_starts[p]` up to `path_starts[p + 1]`."""
    links: Integers
    """The link of each hop."""
    units: Integers
    """The units that a call holds on each hop: 0 for a class that is `out_of_reach`."""

    @classmethod
    def from_counts(
        cls, n_links: int, paths: Integers, hops: Integers, links: Integers, units: Integers
    ) -> Routes:
        """From the number of `paths` of each class and the number of `hops` of each path."""
        return cls(n_links, _starts(paths), _starts(hops), read_only(links), read_only(units))

    def __reduce__(self) -> tuple[Any, ...]:
        counts = np.diff(self.class_starts), np.diff(self.path_starts)
        return _unpickled, (self.n_links, *counts, self.links, self.units)

    @cached_property
    def out_of_reach(self) -> NDArray[np.bool_]:
        """The classes that no capacity admits. Each keeps one path, for blame to point to."""
        return read_only(self.units[self._class_hops[:-1]] == 0)

    @property
    def stated_units(self) -> Integers:
        """`units` as matrices and files have them, where 0 would mean no hop.

        There, a class out of reach is as wide as the limit on a capacity.
        """
        if not self.out_of_reach.any():
            return self.units
        return read_only(np.where(self.units == 0, MAX_UNITS, self.units))

    def with_reach(self, capacities: Integers) -> Routes:
        """The inverse of `stated_units`. If a link is at the limit, such a width is a real one."""
        units = self.stated_units
        if capacities.max() < MAX_UNITS <= units.max():
            is_lost = self.by_class(units, np.minimum) == MAX_UNITS
            is_lost &= np.diff(self.class_starts) == 1
            units = read_only(np.where(is_lost[self.classes], 0, units))
        return self if np.array_equal(units, self.units) else replace(self, units=units)

    @property
    def n_classes(self) -> int:
        return len(self.class_starts) - 1

    @property
    def n_hops(self) -> int:
        return len(self.links)

    @property
    def has_alternates(self) -> bool:
        return len(self.path_starts) > len(self.class_starts)

    @cached_property
    def path_classes(self) -> Integers:
        """The class of each path."""
        return _owners(self.class_starts)

    @cached_property
    def ranks(self) -> Integers:
        """Each path's position among those of its class: 0 for the first."""
        classes = self.path_classes
        return read_only(np.arange(len(classes)) - self.class_starts[classes])

    @cached_property
    def paths(self) -> Integers:
        """The path of each hop."""
        return _owners(self.path_starts)

    @cached_property
    def classes(self) -> Integers:
        """The class of each hop."""
        return _owners(self._class_hops)

    @property
    def first(self) -> Routes:
        """Only each class's first path. Code that assumes fixed routing reads this."""
        lengths, paths = np.diff(self.path_starts), self.class_starts[:-1]
        if len(paths) == len(lengths):
            return self
        kept = np.arange(self.n_hops) < self.path_starts[paths + 1][self.classes]
        return Routes.from_counts(
            self.n_links, np.ones_like(paths), lengths[paths], self.links[kept], self.units[kept]
        )

    def path_slices(self) -> Iterator[slice]:
        """The hops of each path."""
        return (slice(*ends) for ends in pairwise(self.path_starts.tolist()))

    def by_class(self, values: NDArray[Any], combine: np.ufunc = np.add) -> NDArray[Any]:
        """Values by hop, combined over all of each class's hops. Further axes are kept."""
        return combine.reduceat(values, self._class_hops[:-1])

    def by_path(self, values: NDArray[Any], combine: np.ufunc = np.add) -> NDArray[Any]:
        """Values by hop, combined over each path."""
        return combine.reduceat(values, self.path_starts[:-1])

    def by_link(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """Values by hop, summed over the hops on each link."""
        return np.asarray(np.bincount(self.links, values, self.n_links), np.float64)

    def merged(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Values by hop, each replaced by the sum over its class's hops on the same link."""
        if not self.has_alternates:
            return values
        _, places = np.unique(self.classes * self.n_links + self.links, return_inverse=True)
        return np.asarray(np.bincount(places, values)[places], np.float64)

    def largest_by_class(self, values: NDArray[np.float64]) -> Integers:
        """Each class's hop of the largest value; the earliest on a tie."""
        return np.lexsort((-values, self.classes))[self._class_hops[:-1]]

    def matrix(self, values: NDArray[Any]) -> scipy.sparse.csc_array[Any]:
        """Values by hop as a new links x classes matrix. Paths that share a link add up on it."""
        import scipy.sparse

        parts, shape = (values, self.links, self._class_hops), (self.n_links, self.n_classes)
        matrix = scipy.sparse.csc_array(parts, shape, copy=True)
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def _class_hops(self) -> Integers:
        """Where each class's hops start, and where the last one's end."""
        return self.path_starts[self.class_starts]


def _unpickled(n_links: int, *arrays: Integers) -> Routes:
    return Routes.from_counts(n_links, *arrays)


def _owners(starts: Integers) -> Integers:
    return read_only(np.arange(len(starts) - 1, dtype=np.int64).repeat(np.diff(starts)))


def _starts(counts: Integers) -> Integers:
    starts = np.zeros(len(counts) + 1, np.int64)
    counts.cumsum(out=starts[1:])
    return read_only(starts)
