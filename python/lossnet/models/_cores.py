"""The cores of a fibre: their order of trial, and which lie next to which."""

import cmath
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted

Cores = int | Sequence[int] | Mapping[int, Iterable[int]]
# Each core's neighbours, in order of trial.
Neighbours = dict[int, tuple[int, ...]]
COUNT = checks.Quantity("cores", 1, checks.MAX_CORES, whole=True)
_NUMBER = checks.Quantity("a core's number", 0, checks.MAX_CORES, whole=True)


def as_neighbours(cores: Any) -> Neighbours:
    """From a count, an order of trial for the usual layout, or each core's neighbours."""
    if isinstance(cores, str) or not isinstance(cores, Iterable):
        return usual_layout(int(COUNT.one(cores)))
    order = [int(_NUMBER.one(core)) for core in islice(cores, checks.MAX_CORES + 1)]
    if not 1 <= len(order) <= checks.MAX_CORES:
        raise InputError(f"cores must list 1 to {checks.MAX_CORES:,} cores")
    if not isinstance(cores, Mapping):
        if sorted(order) != list(range(len(order))):
            raise InputError(
                f"a list of cores is their order of trial, so it must have each of 0 to "
                f"{len(order) - 1} once, not {quoted(order)}"
            )
        layout = usual_layout(len(order))
        return {core: layout[core] for core in order}
    near = {core: _listed(core, given) for core, given in zip(order, cores.values(), strict=True)}
    for core, others in near.items():
        for other in sorted(others):
            if other == core:
                raise InputError(f"core {core} is listed as its own neighbour")
            if other not in near:
                raise InputError(f"core {core} has the neighbour {other}, which is not a core")
    for core, others in near.items():
        for other in (other for other in sorted(others) if core not in near[other]):
            raise InputError(
                f"core {core} has the neighbour {other}, but core {other} does not have {core}: "
                "neighbours must be mutual"
            )
    return {core: tuple(sorted(others)) for core, others in near.items()}


def from_records(records: Any) -> Neighbours:
    """From a file's list of cores, each with an `id`, and its `adjacentCores` or `neighbours`."""
    if not isinstance(records, list) or not all(isinstance(each, Mapping) for each in records):
        return as_neighbours(records)
    ids = [int(_NUMBER.one(each.get("id", place))) for place, each in enumerate(records)]
    if len(set(ids)) < len(ids):
        raise InputError(f"two cores have the id {max(ids[: checks.MAX_CORES], key=ids.count)}")
    near = [each.get("adjacentCores", each.get("neighbours")) for each in records]
    if all(others is None for others in near) and sorted(ids) == list(range(len(ids))):
        return as_neighbours(ids)
    return as_neighbours({core: others or () for core, others in zip(ids, near, strict=True)})


def usual_layout(count: int) -> Neighbours:
    """7 or 19 cores are hexagonal, ring by ring round core 0. Any other number is one ring."""
    if count not in (7, 19):
        return {
            core: tuple(sorted({(core - 1) % count, (core + 1) % count} - {core}))
            for core in range(count)
        }
    inner = [cmath.rect(1, math.tau * k / 6) for k in range(6)]
    outer = [cmath.rect(math.sqrt(3) if k % 2 else 2, math.tau * k / 12) for k in range(12)]
    centres = [0j, *inner, *outer][:count]
    return {
        core: tuple(k for k, other in enumerate(centres) if math.isclose(abs(other - centre), 1))
        for core, centre in enumerate(centres)
    }


def with_modes(cores: Neighbours, modes: int) -> Neighbours:
    """Each mode as a core, next to the other modes of its core and of that core's neighbours."""
    COUNT.one(len(cores) * modes, "a fibre, with each mode as one,")
    return {
        core * modes + mode: tuple(
            other * modes + m
            for other in sorted((core, *near))
            for m in range(modes)
            if (other, m) != (core, mode)
        )
        for core, near in cores.items()
        for mode in range(modes)
    }


def _listed(core: int, given: Any) -> set[int]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"the neighbours of core {core} must be a list, not {quoted(given)}")
    owner = f"a neighbour of core {core}"
    return {int(_NUMBER.one(other, owner)) for other in islice(given, checks.MAX_CORES + 1)}
