"""A quick stand-in for `solve`: each link on its own, by the Kaufman-Roberts recursion.

It works in cumulative hazards, -log(1 - blocking), which add up along a route of independent
links. A factor per class, learnt from real solves, corrects for dependence and for the policy.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lossnet._network import Network

    Floats = NDArray[np.float64]
    Integers = NDArray[np.int64]

# Beyond so many states, a saddle point approximation stands in for the recursion.
_MOST_STATES = 8000
_GRID = 400
# Tables reach this far below the log of the tightest target, as a policy may block much more.
_LOG_SPARE = 20.0
_TINY = 1e-300


def hazard(blocking: Floats) -> Floats:
    return -np.log1p(-np.minimum(blocking, 1 - 1e-9))


class Surrogate:
    """The hazard of each admission threshold, at any capacity.

    A threshold is a link and a number of units that must be free on it. Many hops share one.
    """

    def __init__(self, network: Network, tightest: float, growth: float = 1.0) -> None:
        self.routes = routes = network._routes.first
        needs = network._units_needed()
        self.threshold_links, self.needs, self.hop_thresholds = _grouped(routes.links, needs)
        links, widths, kinds = _grouped(routes.links, routes.units)
        loads = np.bincount(kinds, growth * network.loads[routes.classes]).astype(np.float64)
        self.divisors = np.zeros(network.n_links, np.int64)
        """Per link, the greatest common divisor of its widths and needs: less adds no room."""
        np.gcd.at(self.divisors, routes.links, np.gcd(needs, routes.units))
        self.divisors = np.maximum(self.divisors, 1)
        self.tops = np.zeros(network.n_links, np.int64)
        """Per link, a capacity at which it blocks next to nothing."""
        every, depth = np.arange(network.n_links + 1), _LOG_SPARE - math.log(tightest)
        spans = (
            pairwise(np.searchsorted(owners, every)) for owners in (links, self.threshold_links)
        )
        self._tables: list[tuple[Floats, Floats]] = []
        for link, (kind, threshold) in enumerate(zip(*spans, strict=True)):
            if threshold[0] < threshold[1]:
                divisor, some = self.divisors[link], slice(*kind)
                wanted = self.needs[slice(*threshold)] // divisor
                grid, logs = _link_table(widths[some] // divisor, loads[some], wanted, depth)
                self.tops[link] = divisor * math.ceil(grid[-1])
                self._tables += [(grid, row) for row in logs]

    def hazards(self, capacities: Integers) -> Floats:
        """Hazards by threshold, for capacities by link. Further axes hold alternatives."""
        divisors = (capacities.T // self.divisors).T[self.threshold_links]
        logs = [np.interp(at, *table) for at, table in zip(divisors, self._tables, strict=True)]
        blocking = np.exp(logs)
        blocking[(self.needs > capacities[self.threshold_links].T).T] = 1.0
        return hazard(blocking)

    def by_class(self, hazards: Floats) -> Floats:
        return self.routes.by_class(hazards[self.hop_thresholds])

    def classes(self, capacities: Integers) -> Floats:
        return self.by_class(self.hazards(capacities))


def _grouped(links: Integers, units: Integers) -> tuple[Integers, Integers, Integers]:
    """The distinct pairs, by link, and the pair of each hop."""
    base = int(units.max()) + 1
    pairs, index = np.unique(links * base + units, return_inverse=True)
    return pairs // base, pairs % base, index


def _link_table(
    widths: Integers, loads: Floats, needs: Integers, depth: float
) -> tuple[Floats, Floats]:
    """Capacities up to a blocking of exp(-depth), and the log blocking of each need at them."""
    widest = int(needs.max())
    widths, loads = widths[loads > 0], loads[loads > 0]
    if not len(loads):
        return np.array([float(widest)]), np.full((len(needs), 1), math.log(_TINY))
    # Bernstein's bound on the tail of the offered traffic.
    mean, variance = loads @ widths, loads @ widths**2.0
    top = mean + math.sqrt(2 * depth * variance) + depth * widths.max() * 2 / 3 + widest
    if top <= _MOST_STATES:
        grid, blocking = _by_recursion(widths, loads, needs, math.ceil(top))
    else:
        grid, blocking = _by_saddle_point(widths, loads, needs, depth)
    return grid, np.log(np.clip(np.nan_to_num(blocking, nan=1.0), _TINY, 1.0))


def _by_recursion(
    widths: Integers, loads: Floats, needs: Integers, top: int
) -> tuple[Floats, Floats]:
    pad, terms = (
        int(widths.max()),
        list(zip(widths.tolist(), (widths * loads).tolist(), strict=True)),
    )
    weights = [0.0] * pad + [1.0]
    for busy in range(1, top + 1):
        weight = 0.0
        for width, rate in terms:
            weight += rate * weights[-width]
        weights.append(weight / busy)
        if weight > 1e250:
            weights = [weight * 1e-250 for weight in weights]
    states = np.array(weights[pad:])
    full = np.array([np.convolve(states, np.ones(need))[: top + 1] for need in needs])
    with np.errstate(invalid="ignore"):
        return np.arange(top + 1.0), full / states.cumsum()


def _by_saddle_point(
    widths: Integers, loads: Floats, needs: Integers, depth: float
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
