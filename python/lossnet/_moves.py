"""The chances that a call goes on as another class when its stay ends."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.pickling import pickled_in

if TYPE_CHECKING:
    from collections.abc import Callable

    import scipy.sparse
    from numpy.typing import NDArray

    Floats = NDArray[np.float64]
    Integers = NDArray[np.int64]

CHANCE = checks.Quantity("chance", 0, 1)
# Chances such as three thirds miss 1 by rounding. A sum this near to 1 is taken as 1.
_ROUNDING = 1e-12
# Following calls move by move takes about 40 steps for each stay in a call. Past this many steps
# a sparse factorisation is quicker.
_MOST_STEPS = 500


@pickled_in("lossnet._network")
@dataclass(frozen=True, eq=False)
class Moves:
    """A classes x classes matrix entry by entry. After `checked`, the entries are in order."""

    n_classes: int
    origins: Integers
    destinations: Integers
    chances: Floats

    @classmethod
    def checked(cls, given: Any, n_classes: int, label: Callable[[int], str]) -> Moves | None:
        """The argument `moves`, or None if no call ever moves."""
        if given is None:
            return None
        origins, destinations, chances = _entries(given, n_classes)
        chances = CHANCE.check(
            chances, lambda i: f"a move from {label(origins[i])} to {label(destinations[i])}"
        )
        keys = (origins.astype(np.int64) * n_classes + destinations)[chances > 0]
        if not len(keys):
            return None
        keys, places = np.unique(keys, return_inverse=True)
        arrays = (*np.divmod(keys, n_classes), np.bincount(places, chances[chances > 0]))
        moves = cls(n_classes, *map(checks.read_only, arrays))
        moves._check_ends(label)
        return moves

    def matrix(self) -> scipy.sparse.csr_array[np.float64]:
        import scipy.sparse

        entries = self.chances, (self.origins, self.destinations)
        return scipy.sparse.csr_array(entries, (self.n_classes, self.n_classes))

    def requests(self, new: Floats, admitted: Floats | None = None) -> Floats:
        """Each class's rate of requests, from that of its `new` calls and its share `admitted`."""
        chances = self.chances if admitted is None else self.chances * admitted[self.origins]
        return _summed(new, self.origins, self.destinations, chances)

    def durations(self, stays: Floats) -> Floats:
        """The mean time that a call of each class has left, if none of its moves is refused."""
        return _summed(stays, self.destinations, self.origins, self.chances)

    def _check_ends(self, label: Callable[[int], str]) -> None:
        totals = np.bincount(self.origins, self.chances, self.n_classes)
        for k in np.flatnonzero(totals > 1 + _ROUNDING)[:1].tolist():
            raise InputError(
                f"the chances of moving on from {label(k)} add up to {totals[k]:.10g}, which is "
                "more than 1; in moves, a row is the class that a call leaves"
            )
        if (ends := np.flatnonzero(totals < 1 - _ROUNDING)).size == self.n_classes:
            return
        from scipy.sparse import csgraph

        can_end = np.zeros(self.n_classes, bool)
        if len(ends):
            backwards = self.matrix().T
            steps = csgraph.dijkstra(backwards, indices=ends, unweighted=True, min_only=True)
            can_end = np.isfinite(steps)
        if not can_end.all():
            raise InputError(
                f"calls of {label(int(can_end.argmin()))} can never end: the chances of moving on "
                "add up to 1 there, and in every class that those calls can reach"
            )


def _entries(given: Any, count: int) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    if isinstance(given, Moves):
        shape = given.n_classes, given.n_classes
    else:
        given = given if hasattr(given, "tocoo") else checks.as_array(given, "moves")
        shape = given.shape
    if shape != (count, count):
        raise InputError(
            f"moves has shape {shape}, but {count:,} classes need {(count, count)}: a row for the "
            "class that a call leaves, and a column for the class that it asks to go on as"
        )
    if isinstance(given, Moves):
        return given.origins, given.destinations, given.chances
    if hasattr(given, "tocoo"):
        checks.check_size(moves=given.nnz)
        entries = given.tocoo()
        return entries.row, entries.col, entries.data
    # Among objects, None and "" are false but are not zero.
    is_set = given != 0
    checks.check_size(moves=int(np.count_nonzero(is_set)))
    origins, destinations = np.nonzero(is_set)
    return origins, destinations, given[origins, destinations]


def _summed(first: Floats, starts: Integers, ends: Integers, chances: Floats) -> Floats:
    """The x for which x[j] is `first[j]` plus the sum of chance * x[start] over entries into j."""
    total, term = first.astype(np.float64), first
    for _ in range(_MOST_STEPS):
        term = np.bincount(ends, term[starts] * chances, len(first)).astype(np.float64)
        total += term
        if (term <= 1e-17 * total).all():
            return total
    import scipy.sparse.linalg

    count = len(first)
    step = scipy.sparse.csc_array((chances, (ends, starts)), (count, count))
    system = scipy.sparse.csc_array(scipy.sparse.identity(count) - step)
    # Pivots on the diagonal keep every sign, so that even the smallest entries are accurate.
    return np.asarray(scipy.sparse.linalg.splu(system, diag_pivot_thresh=0).solve(first))
