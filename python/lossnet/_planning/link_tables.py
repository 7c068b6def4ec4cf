"""The blocking of one link on its own, at every capacity."""

from __future__ import annotations

import math
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from lossnet.analytic import kaufman_roberts

if TYPE_CHECKING:
    from lossnet._planning.goals import Floats, Integers

# Beyond so many states, a saddle point approximation stands in for the recursion.
_MOST_STATES = 8000
_GRID = 400
# Beyond so many kinds of source, those of one width are taken as one, of the same variance.
_MOST_KINDS = 24
_TINY = 1e-300


def link_table(
    widths: Integers, loads: Floats, peakedness: Floats, needs: Integers, depth: float
) -> tuple[Floats, Floats]:
    """Capacities up to a blocking of exp(-depth), and the log blocking of each need at them.

    `widths`, `loads` and `peakedness` are those of the classes on the link.
    """
    widest, is_loaded = int(needs.max()), loads > 0
    if not is_loaded.any():
        return np.array([float(widest)]), np.full((len(needs), 1), math.log(_TINY))
    widths, loads, peakedness = _merged(widths[is_loaded], loads[is_loaded], peakedness[is_loaded])
    # Bernstein's bound on the tail of the offered traffic, in which a burst is one jump.
    mean, variance = loads @ widths, (loads * peakedness) @ widths**2.0
    jump = (widths * (np.maximum(peakedness - 1, 0) + 2 / 3)).max()
    top = mean + math.sqrt(2 * depth * variance) + depth * jump + widest
    if top > _MOST_STATES:
        # Hayward's approximation: Poisson calls with the same mean and variance.
        scale: Floats = np.maximum(peakedness, 0.1)
        grid, blocking = _by_saddle_point(scale * widths, loads / scale, needs, depth)
    elif (peakedness == 1).all():
        grid, blocking = _by_recursion(widths, loads, needs, math.ceil(top))
    else:
        grid, blocking = _by_convolution(widths, loads, peakedness, needs, math.ceil(top))
    return grid, np.log(np.clip(np.nan_to_num(blocking, nan=1.0), _TINY, 1.0))


def _merged(widths: Integers, loads: Floats, peakedness: Floats) -> tuple[Integers, Floats, Floats]:
    """Classes of one width and peakedness add up to one. In order of width, then peakedness."""
    kinds, index = np.unique(widths + 1j * peakedness, return_inverse=True)
    if len(kinds) > _MOST_KINDS:
        kinds, index = np.unique(widths, return_inverse=True)
    totals = np.bincount(index, loads).astype(np.float64)
    return kinds.real.astype(np.int64), totals, np.bincount(index, loads * peakedness) / totals


def _by_convolution(
    widths: Integers, loads: Floats, peakedness: Floats, needs: Integers, top: int
) -> tuple[Floats, Floats]:
    """Call congestion: an arriving call finds its own class as if one more call were up."""

    def law(kind: int, extra: int) -> Floats:
        calls, z = np.arange(top // widths[kind]), peakedness[kind]
        rates = (loads[kind] + (z - 1) * (calls + extra)) / z
        # Rounding must not leave a source idle when all are busy.
        rates[rates < 1e-9 * loads[kind]] = 0
        with np.errstate(divide="ignore"):
            logs = np.append(0, np.cumsum(np.log(rates / (calls + 1))))
        weights = np.zeros(top + 1)
        weights[:: widths[kind]] = special.softmax(logs)
        return np.trim_zeros(weights, "b")

    def joined(first: Floats, second: Floats) -> Floats:
        return np.convolve(first, second)[: top + 1]

    laws = [law(kind, 0) for kind in range(len(widths))]
    before = list(accumulate(laws[:-1], joined, initial=np.ones(1)))
    after = list(accumulate(laws[:0:-1], joined, initial=np.ones(1)))[::-1]
    rows = []
    for need in needs:
        kind = max(int(np.searchsorted(widths, need, "right")) - 1, 0)
        states = joined(joined(before[kind], after[kind]), law(kind, 1))
        rows.append(_blocking(np.pad(states, (0, top + 1 - len(states))), need))
    return np.arange(top + 1.0), np.array(rows)


def _blocking(states: Floats, need: int) -> Floats:
    """At each capacity, from the weights of the numbers of busy units."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.convolve(states, np.ones(need))[: len(states)] / states.cumsum())


def _by_recursion(
    widths: Integers, loads: Floats, needs: Integers, top: int
) -> tuple[Floats, Floats]:
    states = kaufman_roberts(top, loads, widths)
    return np.arange(top + 1.0), np.array([_blocking(states, need) for need in needs])


def _by_saddle_point(
    widths: Floats, loads: Floats, needs: Integers, depth: float
) -> tuple[Floats, Floats]:
    """Each exponential tilt of the traffic gives the blocking at the capacity that is its mean."""

    def cumulants(tilts: Floats) -> tuple[Floats, Floats, Floats]:
        exponents = np.outer(tilts, widths)
        tilted = loads * np.exp(exponents)
        mean = tilted @ widths
        return mean, tilted @ widths**2.0, np.maximum(tilts * mean - np.expm1(exponents) @ loads, 0)

    trial = np.geomspace(1e-14, 600 / widths.max(), _GRID)
    with np.errstate(all="ignore"):
        reach = trial[min(int(np.sum(cumulants(trial)[2] < depth)), _GRID - 1)]
        step = reach / _GRID
        overload = np.sinh(np.linspace(math.asinh(1 + 5 / widths.min() / step), 0.5, _GRID))
        tilts = step * np.concatenate([-overload, np.arange(1, _GRID + 1)])
        means, variances, rates = cumulants(tilts)
        # Of the states on the far side of the capacity from the load, and of the capacity itself.
        far = special.erfcx(abs(tilts) * np.sqrt(variances / 2)) / 2 * tilts / np.expm1(tilts)
        log_far = np.minimum(np.log(far) - rates, -1e-9)
        log_near = np.log(-np.expm1(log_far))
        log_allowed, log_above = np.where(tilts < 0, [log_far, log_near], [log_near, log_far])
        log_full = -np.log(2 * np.pi * variances) / 2 - rates - log_allowed
        by_density = log_full + np.log(np.expm1(np.outer(needs, tilts)) / np.expm1(tilts))
    # For a need that is wide beside the traffic's spread, the whole tail is the closer bound.
    grid = np.union1d(means, means + needs.max())
    by_tail = np.interp(grid - needs[:, None], means, log_above) - np.interp(
        grid, means, log_allowed
    )
    logs = np.fmin([np.interp(grid, means, row) for row in by_density], by_tail)
    return grid, np.exp(np.minimum(logs, 0))
