"""Cells, which of them are adjacent, and the groups in which no two can share a channel."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet._layout import MOST_PLACED_NODES, placed_by_hops
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._graph import as_graph, as_topology
from lossnet.models._topology import Topology, distinct

Integers = NDArray[np.int64]

CELLS = checks.Quantity("cells", 1, checks.MAX_LINKS // 2, whole=True)
# Steps to a cell's neighbours in axial coordinates, in order round it.
_STEPS = np.array([(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)])
_AXES = np.array([[1, 0], [0.5, math.sqrt(0.75)]])
# A graph of 60 cells can have billions of cliques, and a real map has a few for each cell.
_MOST_CLIQUES, _CLIQUES_PER_CELL = 50_000, 10
# The search for cliques may compare so many pairs of cells: a few seconds' worth, and more by cell.
_MOST_COMPARISONS, _COMPARISONS_PER_CELL = 100_000_000, 10_000


class Cells(NamedTuple):
    names: list[str]
    pairs: Integers
    """Adjacent cells, both ways round, in order."""
    centres: NDArray[np.float64]
    """On a hexagonal grid, for maps."""
    triangles: Integers | None = None
    """The cliques of adjacent cells, if they are known."""


def as_cells(given: Any) -> Cells:
    """The argument `cells`: a number, (rows, columns) or a graph."""
    if isinstance(given, Cells):
        return given
    if isinstance(given, Mapping) or hasattr(given, "is_directed"):
        graph = as_graph(given)
        graph.edges = [edge for edge in graph.edges if edge[0] != edge[1]]
        return of_topology(as_topology(graph, False, False))
    if isinstance(given, tuple | list):
        if len(given) != 2:
            raise InputError(f"a rhombus of cells is (rows, columns), not {quoted(given)}")
        rows, columns = (int(CELLS.one(side, "a side of the rhombus")) for side in given)
        row, column = np.divmod(np.arange(int(CELLS.one(rows * columns))), columns)
        # Row 0 is at the bottom, and each row starts half a cell further right.
        return _hexagons(np.column_stack([column, row]), min(rows, columns) > 1)
    count = int(CELLS.one(given))
    return _hexagons(_rings(count), count >= 3)


def of_topology(topology: Topology) -> Cells:
    return of_graph(list(topology.node_names), topology.ends, topology.positions)


def of_graph(names: list[str], edges: Integers, positions: NDArray[np.float64] | None) -> Cells:
    """An edge has no direction, and an edge from a cell to itself says nothing."""
    count = int(CELLS.one(len(names)))
    edges = edges.reshape(-1, 2)
    edges = edges[edges[:, 0] != edges[:, 1]]
    keys = np.unique(np.concatenate([edges, edges[:, ::-1]]) @ [count, 1])
    pairs = np.column_stack(np.divmod(keys, count))
    return Cells(list(distinct(names)), pairs, _on_grid(count, pairs, positions))


def cliques(cells: Cells, radius: int) -> list[list[int]]:
    """The largest groups of cells that are all within `radius` steps of each other."""
    if radius == 1 and cells.triangles is not None:
        return list(cells.triangles.tolist())
    count, hops = len(cells.names), 0
    found, most = [], _MOST_CLIQUES + _CLIQUES_PER_CELL * count
    for clique in _maximal_cliques(_within(cells, radius)):
        found.append(sorted(clique))
        hops += len(clique)
        checks.check_size(links=len(found), hops=hops, so_far=True)
        if len(found) > most:
            raise _too_many(f"more maximal cliques than the limit of {most:,}")
    return sorted(found)


def _too_many(what: str) -> InputError:
    return InputError(
        f"the graph of cells that interfere has {what}; each clique is a link, so use fewer "
        "cells or a smaller radius"
    )


def _within(cells: Cells, radius: int) -> list[set[int]]:
    """For each cell, the others that are at most `radius` steps away."""
    adjacent: list[set[int]] = [set() for _ in cells.names]
    for cell, other in cells.pairs.tolist():
        adjacent[cell].add(other)
    near, pairs = [], 0
    for cell in range(len(adjacent)):
        seen, ring = {cell}, {cell}
        for _ in range(radius):
            ring = set().union(*(adjacent[other] for other in ring)) - seen
            seen |= ring
            if not ring or len(seen) == len(adjacent):
                break
        near.append(seen - {cell})
        if (pairs := pairs + len(seen)) > checks.MAX_HOPS:
            raise _too_many(f"more pairs than the limit of {checks.MAX_HOPS // 2:,}")
    return near


def _maximal_cliques(near: list[set[int]]) -> Iterator[list[int]]:
    """By Bron and Kerbosch's method, with Tomita's pivot. Each is found from its first cell."""
    comparisons = _MOST_COMPARISONS + _COMPARISONS_PER_CELL * len(near)
    for first, others in enumerate(near):
        later = {cell for cell in others if cell > first}
        # Each entry is a clique, the cells that may join it, and those whose cliques are all found.
        stack = [([first], later, others - later)]
        while stack:
            clique, able, done = stack.pop()
            if not (able or done):
                yield clique
            # A maximal clique has a cell that is not next to the pivot, so only those are tried.
            tried = able
            for pivot in (*done, *able):
                comparisons -= len(able) + 1
                tried = min(tried, able - near[pivot], key=len)
                if len(tried) <= (pivot in able):
                    break
            for cell in list(tried):
                stack.append(([*clique, cell], able & near[cell], done & near[cell]))
                able, done = able - {cell}, done | {cell}
            if comparisons < 0:
                raise _too_many("too many cliques to list within the limit on the search")


def _hexagons(axial: Integers, has_triangles: bool) -> Cells:
    """`has_triangles` says that every two adjacent cells lie in a triangle of cells."""
    spots = axial - axial.min(axis=0) + 1
    grid = np.full(spots.max(axis=0) + 2, -1)
    grid[tuple(spots.T)] = np.arange(len(axial))
    around = np.sort(np.column_stack([grid[tuple((spots + step).T)] for step in _STEPS]))
    cells, sides = np.nonzero(around >= 0)
    # Each triangle is found once, from the first of its cells.
    cell, above, right, below = grid[:-1, 1:-1], grid[:-1, 2:], grid[1:, 1:-1], grid[1:, :-2]
    triangles = np.stack([cell, above, right, cell, below, right], axis=-1).reshape(-1, 3)
    return Cells(
        list(map(str, range(len(axial)))),
        np.column_stack([cells, around[cells, sides]]),
        axial @ _AXES,
        triangles[(triangles >= 0).all(axis=1)] if has_triangles else None,
    )


def _rings(count: int) -> Integers:
    rings = [np.zeros((1, 2), dtype=np.int64)]
    while (left := count - sum(map(len, rings))) > 0:
        radius = len(rings)
        # Starting just past a corner puts every cell of an unfinished ring in a clique.
        walk = radius * _STEPS[4] + _STEPS.repeat(radius, axis=0).cumsum(axis=0)[:left]
        rings.append(walk[np.lexsort(walk.T[::-1])])
    return np.concatenate(rings)


def _on_grid(
    count: int, pairs: Integers, positions: NDArray[np.float64] | None
) -> NDArray[np.float64]:
    """A hexagon for each node of a graph, near to its position. Very many are put in rings."""
    if not 1 < count <= MOST_PLACED_NODES:
        return np.asarray(_rings(count) @ _AXES)
    from scipy.optimize import linear_sum_assignment

    if positions is not None and np.isfinite(positions).all() and np.ptp(positions, axis=0).any():
        places = positions / abs(positions).max() @ np.array([1, 1j])
    else:
        places = placed_by_hops(pairs, count)
    places = places - places.mean()
    spacing = np.median(np.sort(abs(places[:, None] - places))[:, 1])
    sites = _rings(8 * count) @ _AXES
    # Neighbours come about one hexagon apart, unless the map would then be wider than the sites.
    places /= max(spacing, abs(places).max() / abs(sites).max())
    _, taken = linear_sum_assignment(abs(places[:, None] - sites @ np.array([1, 1j])) ** 2)
    return np.asarray(sites[taken])
