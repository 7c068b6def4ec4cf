"""Where a network's parts lie, for maps. A layout never affects an answer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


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
