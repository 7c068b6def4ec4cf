"""Sums over the paths of a Markov chain, by elimination without subtraction."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from lossnet.analytic._arguments import Floats

END = -1


@dataclass(frozen=True)
class Chain:
    """A list of transitions. A path stops when it takes one whose target is `END`."""

    size: int
    source: NDArray[np.intp]
    target: NDArray[np.intp]
    rate: Floats

    def widths(self) -> NDArray[np.intp]:
        """For each state, how many later ones its elimination touches."""
        inner = self.target != END
        rows = np.arange(self.size)
        farthest = rows.copy()
        low, high = np.sort([self.source[inner], self.target[inner]], axis=0)
        np.maximum.at(farthest, low, high)
        return np.maximum.accumulate(farthest) - rows


class PathSums:
    """Expectations from every state, with each path weighted by a product over its transitions.

    `weight` has a row for each transition and a column for each weighting to be solved. `loss` is
    one minus it, computed apart: when paths are long, it holds the digits that matter. Pivots are
    rebuilt from it, as in Grassmann, Taksar and Heyman's elimination.
    """

    def __init__(self, chain: Chain, weight: Floats, loss: Floats) -> None:
        self._chain, self._weight = chain, weight
        widths = chain.widths().tolist()
        width, columns = max(widths), weight.shape[1]
        self._spans = [slice(row + 1, row + 1 + later) for row, later in enumerate(widths)]
        band = np.zeros((chain.size, 2 * width + 1, columns))
        row_step, step, item = band.strides
        # Indexed as a square matrix, of which only the band is ever touched.
        matrix = as_strided(
            band[0, width:], (chain.size, chain.size, columns), (row_step - step, step, item)
        )
        inner = chain.target != END
        offsets = (chain.target - chain.source + width)[inner]
        np.add.at(band, (chain.source[inner], offsets), (chain.rate[:, None] * weight)[inner])
        leak = self._outflow(np.where(inner[:, None], loss, 1))
        for row, span in enumerate(self._spans):
            pivot = leak[row] + matrix[row, span].sum(axis=0)
            factors = matrix[span, row]
            factors /= pivot
            matrix[span, span] += factors[:, None] * matrix[row, span]
            leak[span] += factors * leak[row]
            leak[row] = pivot
        self._matrix, self._pivots = matrix, leak

    @property
    def finite(self) -> bool:
        """Whether the sums converge, as they may not with weights above one."""
        return bool((self._pivots > 0).all())

    def total(self, increment: Floats) -> Floats:
        """The sum of `increment` along the path, each under the weight gathered before it."""
        values = self._outflow(increment)
        for row, span in enumerate(self._spans):
            values[span] += self._matrix[span, row] * values[row]
        for row, span in reversed(list(enumerate(self._spans))):
            values[row] += (self._matrix[row, span] * values[span]).sum(axis=0)
            values[row] /= self._pivots[row]
        return values

    def mass(self) -> Floats:
        """The expected weight of the whole path."""
        return self.total(self._weight * (self._chain.target == END)[:, None])

    def moments(self, reward: Floats) -> tuple[Floats, Floats, Floats]:
        """The expected weight times the path's total reward to the powers 0, 1 and 2."""
        reward = reward[:, None]
        mass = self.mass()
        ahead = reward * self._after(mass, 1)
        first = self.total(self._weight * ahead)
        second = self.total(self._weight * reward * (ahead + 2 * self._after(first, 0)))
        return mass, first, second

    def _after(self, values: Floats, at_end: float) -> Floats:
        target = self._chain.target
        return np.where((target == END)[:, None], at_end, values[target])

    def _outflow(self, values: Floats) -> Floats:
        sums = np.zeros((self._chain.size, values.shape[1]))
        np.add.at(sums, self._chain.source, self._chain.rate[:, None] * values)
        return sums


def unweighted(chain: Chain) -> PathSums:
    ones = np.ones((len(chain.rate), 1))
    return PathSums(chain, ones, 0 * ones)
