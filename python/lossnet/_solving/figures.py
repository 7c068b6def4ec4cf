"""The figures that a result has beside blocking.

A figure is declared once in `FIGURES`, and once in `rust/core/src/run/figures.rs` under the same
name. `to_result`, `refine`, pickles and saved results go by these declarations alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Literal

import numpy as np

from lossnet._solving.causes import CAUSE_FIGURES

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import NDArray

    from lossnet._network import Network

# Shares may pass 1 by rounding.
_WHOLE = 1.0 + 1e-9


class Pooling(Enum):
    """How `refine` joins the values of two runs.

    A value of a class, or of its path or hop, takes the runs' weights in that class's blocking.
    Other values take their weights in the overall blocking.
    """

    MEAN = auto()
    LOG_MEAN = auto()
    """The values are logarithms of probabilities, and the probabilities are averaged."""
    SHARES = auto()
    """The mean, scaled to a sum of 1 within each class, or else over all values."""


@dataclass(frozen=True)
class Figure:
    """An array of values with no error bars."""

    name: str
    per: Literal["class", "link", "path", "hop"] | tuple[str, ...]
    """What it has a value for. A figure of the whole network lists the names of its values."""
    pooling: Pooling
    least: float = 0.0
    most: float = _WHOLE
    version: int = 3
    """The first version of the saved result that holds it."""
    is_required: Callable[[Network], bool] = lambda _: False
    """Whether every result for the network has it, if only as NaN."""

    def size(self, network: Network) -> int:
        if isinstance(self.per, tuple):
            return len(self.per)
        classes = self.classes(network)
        return network.n_links if classes is None else len(classes)

    def classes(self, network: Network) -> NDArray[np.int64] | None:
        """The class of each value, if the values belong to classes."""
        if self.per == "class":
            return np.arange(network.n_classes)
        if self.per == "path":
            return network._routes.path_classes
        return network._routes.classes if self.per == "hop" else None


@dataclass(frozen=True)
class EstimatedFigure:
    """A probability for the whole network with its own error, held as an `Overall`.

    It is treated like the overall blocking: ``until="overall"`` waits for it, a warning tells when
    it is not reliable, and `refine` pools it by its error.
    """

    name: str
    subject: str
    """How a warning starts, as in "The overall blocking"."""
    version: int = 3
    is_required: Callable[[Network], bool] = lambda _: False


FIGURES: tuple[Figure, ...] = (
    # Each hop's share of its class's blocking, in the order of `network._routes`.
    Figure("blame", "hop", Pooling.SHARES, version=1),
    # Each path's share of its class's carried calls. Absent if every class has one path.
    Figure("path_shares", "path", Pooling.SHARES, version=1),
    Figure(
        "log_time_congestion",
        "class",
        Pooling.LOG_MEAN,
        least=-math.inf,
        most=0.0,
        version=1,
        is_required=lambda network: bool(network._moves) or not network._is_poisson,
    ),
    # Earlier releases skip these members, and read the rest of such a result rightly.
    *(Figure(name, "class", Pooling.MEAN, version=1) for name in CAUSE_FIGURES),
    Figure("fragmentation", "link", Pooling.MEAN, version=1),
)

ESTIMATED_FIGURES: tuple[EstimatedFigure, ...] = (
    EstimatedFigure("dropping", "The dropping", is_required=lambda network: bool(network._moves)),
)
