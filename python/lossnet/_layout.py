"""Where a network's parts lie, for maps. A layout never affects an answer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Placing nodes takes time in proportion to the cube of their number.
MOST_PLACED_NODES = 400


@dataclass(frozen=True, eq=False)
class GraphLayout:
    """Links that join nodes."""

    node_names: tuple[str, ...]
    positions: NDArray[np.float64] | None
    """Nodes x 2, as (x, y) or (longitude, latitude); None if the source gave none."""
    link_ends: NDArray[np.int64]
    """Links x 2: the nodes that each link joins."""
    one_way: bool | None = None
    """Whether each link serves one direction only; None if the source does not tell."""
    km_source: str = ""
    """Where an optical network's lengths were read from, for the line that says what was read."""


@dataclass(frozen=True, eq=False)
class CellLayout:
    """Hexagonal cells with a corner at the top, whose neighbours' centres are 1 apart."""

    positions: NDArray[np.float64]
    """Cells x 2: the centres."""
    class_cells: NDArray[np.int64]
    """The cell of each class."""


Layout = GraphLayout | CellLayout


def placed_by_hops(ends: NDArray[np.int64], count: int) -> NDArray[np.complex128]:
    """Places whose distances follow the hop counts: classical scaling, then stress majorising."""
    from scipy.sparse import csgraph

    adjacent = np.zeros((count, count))
    adjacent[ends[:, 0], ends[:, 1]] = 1
    hops = csgraph.shortest_path(adjacent, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centring = np.eye(count) - 1 / count
    sizes, axes = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    places = (axes[:, -2:] * np.sqrt(abs(sizes[-2:]))) @ [1j, 1]
    # Nodes with the same neighbours would start, and stay, in one place.
    places += 0.05 * np.exp(2.4j * np.arange(count))
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(60):
        apart = places[:, None] - places
        places = inverse @ (weights * hops * apart / np.maximum(abs(apart), 1e-9)).sum(axis=1)
    return np.asarray(places)
