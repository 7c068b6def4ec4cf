"""The exact variance of the regenerative estimator on one link, under importance sampling."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lossnet._support.errors import InputError, MethodError
from lossnet._support.pickling import pickled_in
from lossnet.analytic._arguments import Floats, number, numbers
from lossnet.analytic._chain import END, Chain, PathSums, unweighted
from lossnet.analytic._twist import LEAST_LOAD, MOST_LOAD, cheapest_twist, checked_link

# Squares of the blockings in a cycle must not underflow, and many of them cost digits.
_FEWEST_BLOCKINGS, _MOST_BLOCKINGS = 1e-140, 1e9


@pickled_in("lossnet.analytic")
@dataclass(frozen=True)
class RegenerativeVariance:
    """Variances for one cycle, each over the square of its mean; `inf` where they are infinite."""

    numerator: float
    """Of the weighted blockings."""
    denominator: float
    """Of the arrivals, weighted unless they come from a plain cycle."""
    estimator: float
    """Of their ratio, times the number of cycles, as that grows."""
    arrivals_per_cycle: float
    """The mean number simulated, with those of the plain cycle where there is one."""


def regenerative_variance(
    load: float,
    servers: int,
    state: int,
    *,
    twist: ArrayLike | None = None,
    until_blocking: bool = True,
) -> RegenerativeVariance:
    """The relative variances of cycles from `state` calls, with arrivals sampled at load `twist`.

    `twist` is one load, or one for each number of calls from 0 to `servers`. It is switched off
    at a cycle's first blocking, and the denominator comes from an independent plain cycle. With
    `until_blocking=False` it stays on, and the same weighted cycles give both.

    >>> print(f"{regenerative_variance(5, 20, 6, twist=20).numerator:.2f}")
    12.39
    >>> regenerative_variance(5, 20, 4, twist=20).numerator
    inf
    """
    load, servers = checked_link(load, servers)
    state = int(number("state", state, most=servers, whole=True))
    loads = numbers("twist", load if twist is None else twist, least=LEAST_LOAD, most=MOST_LOAD)
    if loads.shape not in ((), (servers + 1,)):
        raise InputError(f"twist must be one load or {servers + 1}, not of shape {loads.shape}")
    plain = _Cycles(load, servers, state, np.asarray(load))
    arrivals, blockings = plain.mean(plain.arrival), plain.mean(plain.blocked)
    if not (_FEWEST_BLOCKINGS < blockings < _MOST_BLOCKINGS and arrivals < 1 / _FEWEST_BLOCKINGS):
        raise MethodError(
            f"a cycle from {state} calls must average from {_FEWEST_BLOCKINGS:g} to "
            f"{_MOST_BLOCKINGS:g} blockings and under {1 / _FEWEST_BLOCKINGS:g} arrivals, for its "
            "variance to survive rounding"
        )

    separate = until_blocking and twist is not None
    twisted = _Cycles(load, servers, state, loads, until_blocking=separate)
    upward = _Cycles(load, servers, state, loads, until_blocking=separate, upward_only=True)
    numerator = max(upward.mean_square(upward.blocked / blockings) - 1, 0.0)
    counting = plain if separate else twisted
    denominator = max(counting.mean_square(counting.arrival / arrivals) - 1, 0.0)
    work = twisted.mean(twisted.arrival)
    if separate:
        return RegenerativeVariance(
            numerator, denominator, numerator + denominator, work + arrivals
        )
    estimator = twisted.mean_square(twisted.blocked / blockings - twisted.arrival / arrivals)
    return RegenerativeVariance(numerator, denominator, max(estimator, 0.0), work)


def tune_regenerative(
    load: float, servers: int, state: int, *, until_blocking: bool = True
) -> float:
    """The twist with the least product of the estimator's variance and the arrivals simulated.

    The search runs from `load` to 100 times the larger of `load` and `servers`.
    `state` and `until_blocking` are as in `regenerative_variance`.

    >>> print(f"{tune_regenerative(5, 20, 6):.1f}")
    24.0
    """
    load, servers = checked_link(load, servers)

    def cost(twist: float) -> float:
        found = regenerative_variance(
            load, servers, state, twist=twist, until_blocking=until_blocking
        )
        return found.estimator * found.arrivals_per_cycle

    return cheapest_twist(cost, load, servers)


class _Cycles:
    """The jump chain of one link as it is sampled, with each jump's likelihood ratio.

    A state is a number of calls and a phase: twisted, or plain once the twist is switched off.
    """

    def __init__(
        self,
        load: float,
        servers: int,
        state: int,
        twist: Floats,
        *,
        until_blocking: bool = False,
        upward_only: bool = False,
    ) -> None:
        # Cycles that start downwards never block, so their weights are no part of the numerator.
        lowest = state if upward_only else 0
        phases = 2 if until_blocking else 1
        calls, phase, up = np.mgrid[lowest : servers + 1, :phases, :2].reshape(3, -1)
        self.arrival = up.astype(np.float64)
        self.blocked = self.arrival * (calls == servers)
        sampled = np.where(phase, load, np.broadcast_to(twist, servers + 1)[calls])
        self._ratio = (sampled + calls) / (load + calls) * np.where(up, load / sampled, 1.0)
        self._loss = (load - sampled) / (load + calls) * np.where(up, -calls / sampled, 1.0)

        after = np.minimum(calls + 2 * up - 1, servers)
        next_phase = np.where(self.blocked, phases - 1, phase)
        source = (calls - lowest) * phases + phase
        target = (after - lowest) * phases + next_phase
        target[(after == state) | (after < lowest)] = END
        size = (servers + 1 - lowest) * phases
        self._start = (state - lowest) * phases
        self._true = Chain(size, source, target, np.where(up, load, calls) / (load + calls))
        self._sampled = Chain(
            size, source, target, np.where(up, sampled, calls) / (sampled + calls)
        )

    def mean(self, reward: Floats) -> float:
        """The mean total of `reward` in a sampled cycle, unweighted."""
        with np.errstate(all="ignore"):
            total = unweighted(self._sampled).total(reward[:, None])[self._start, 0]
        return float(total) if np.isfinite(total) else math.inf

    def mean_square(self, reward: Floats) -> float:
        """The mean square of the total of `reward` times the cycle's likelihood ratio."""
        with np.errstate(all="ignore"):
            sums = PathSums(self._true, self._ratio[:, None], self._loss[:, None])
            square = sums.moments(reward)[2][self._start, 0]
        return float(square) if sums.finite and np.isfinite(square) else math.inf
