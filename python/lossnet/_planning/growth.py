"""The most traffic that a network can take."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import brentq

from lossnet._planning.answers import Growth
from lossnet._planning.secant import Secant
from lossnet._planning.surrogate import Surrogate, hazard
from lossnet._planning.trials import ROUGH, Trials, is_sampled, worst_excess
from lossnet._support.checks import MAX_LOAD
from lossnet._support.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Callable

    from lossnet._network import Network
    from lossnet._planning.sizing import Values
    from lossnet._solving.result import Result
    from lossnet.methods import Method

_MOST_ROUNDS = 12
_PRECISION = 1e-7
_MOST_GROWTH = 700.0
# A rough solve this close to the target, in logs, is worth sharpening.
_NEAR = 0.3
# Of the time that a source may be busy. As that nears 1, its calls come without end.
_BUSIEST_SOURCE = 0.999
# Pascal calls come in bursts that a lighter load makes rarer, but past this no smaller.
_LEAST_BURSTY_GROWTH = math.log(1e-6)


def max_growth(
    network: Network,
    target: Values,
    *,
    of: str = "classes",
    method: str | Method = "auto",
    rtol: float = 0.02,
    timeout: float | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> Growth:
    """The largest factor on every load that keeps the blocking within its target.

    The answer is checked by an independent run, as in `dimension`.

    Parameters
    ----------
    target, of
        The most blocking allowed, and the figure that the target is for, as in `dimension`.
    rtol, timeout
        The precision of sampled runs, and the seconds for the whole search, as in `dimension`.
    method, rng, workers, progress, executor
        As in `solve`.

    Examples
    --------
    >>> import lossnet as ln
    >>> print(f"{ln.max_growth(ln.Network([30], [15], [[1]]), 0.01).factor:.3f}")
    1.356
    """
    options = {"workers": workers, "progress": progress, "executor": executor}
    trials = Trials(network, target, of, method, rtol, timeout, rng, **options)
    if not network.loads.any():
        raise InputError("the network has no traffic to grow")
    trials.goal.check_reach(network, network.capacities, "no traffic is light enough")
    search = _Search(network, trials)
    growth = search.best()
    for attempt in range(_MOST_ROUNDS):
        factor, result = math.exp(growth), trials.check(search.grown(growth), search.expected)
        if not trials.failing(result).any() or trials.is_late(0.9):
            break
        growth = min(search.settled(growth, result), growth - 1e-6 * 3**attempt)
    answer = Growth._of(trials, result, factor=factor)
    answer._warn()
    return answer


class _Search:
    """A root search for `growth`, the log of the factor on the loads.

    The surrogate gives only a start and a first slope: with alternates or channels it is far out.
    """

    def __init__(self, network: Network, trials: Trials) -> None:
        self.network, self.trials = network, trials
        self.expected = trials.target
        """The blocking at the latest answer, which decides how precise its check must be."""
        self.busiest = int((network.loads / network.sources).argmax())
        with np.errstate(divide="ignore"):
            share = network.loads[self.busiest] / network.sources[self.busiest]
            self.fullest = float(math.log(_BUSIEST_SOURCE) - np.log(share))
        heaviest = math.log(MAX_LOAD) - math.log(network.loads.max()) - 1e-9
        self.is_bursty = bool((network.peakedness > 1).any())
        lightest = _LEAST_BURSTY_GROWTH if self.is_bursty else -_MOST_GROWTH
        self.range = lightest, min(heaviest, self.fullest, _MOST_GROWTH)
        self.start = self._start()
        ends = [min(self.start + step, self.range[1]) for step in (-0.01, 0.01)]
        rise = self._predicted_excess(ends[1]) - self._predicted_excess(ends[0])
        self.secant = Secant(rise / (ends[1] - ends[0]) if rise > 0 else 1.0, 0.7)

    def best(self) -> float:
        growth, trials = self.start, self.trials
        for _ in range(_MOST_ROUNDS):
            result = trials.rough(self.grown(growth))
            if not is_sampled(result):
                return self._exactly(growth)
            excess = trials.excess(result)
            self.secant.add(growth, excess, _NEAR)
            if trials.is_late() or (excess is not None and abs(excess) < _NEAR):
                break
            growth, tried = self._stepped(growth, self.secant.next()), growth
        else:
            growth = tried
        if not self.network._has_product_form and trials.rtol < ROUGH / 3:
            # The slope is known too poorly for one long step, and this solve costs little.
            result = trials.sharpened(result, math.sqrt(ROUGH * trials.rtol))
            growth = self._stepped(
                growth, growth - (trials.excess(result) or 0) / self.secant.slope
            )
            result = trials.rough(self.grown(growth))
        return self.settled(growth, trials.sharpened(result))

    def settled(self, growth: float, result: Result) -> float:
        """The step from a precise solve to where its upper bounds meet their limits."""
        excess = self.trials.excess(result, of_bounds=True)
        if excess is None:
            return growth
        self.expected = -np.expm1(-hazard(self.trials.bounds(result)) * math.exp(-excess))
        return self._stepped(growth, growth - np.clip(excess / self.secant.slope, -1, 1))

    def grown(self, growth: float) -> Network:
        return self.network.replace(loads=self.network.loads * math.exp(growth))

    def _start(self) -> float:
        today = float(np.clip(0.0, *self.range))
        try:
            return self._root(self._predicted_excess, today, 0.5, 1e-4)
        except InputError:
            # With Poisson calls on one route, the surrogate is right about what is out of reach.
            network = self.network
            if network._is_poisson and not (network._routes.has_alternates or network._moves):
                raise
            return today

    def _exactly(self, start: float) -> float:
        def excess(growth: float) -> float:
            if self.trials.is_late():
                return 0.0
            blocking = self.trials.blocking(self.trials.rough(self.grown(growth)))
            return worst_excess(hazard(blocking), self.trials.limits(None))

        return self._root(excess, start, 0.02, _PRECISION) - 2 * _PRECISION

    def _predicted_excess(self, growth: float) -> float:
        network = self.network
        surrogate = Surrogate(network, self.trials.goal, network.capacities, math.exp(growth))
        mean_slots = network._by_fibre(network.capacities) // network._spectra
        return worst_excess(surrogate.figures(mean_slots), self.trials.limits(None))

    def _root(
        self, excess: Callable[[float], float], start: float, step: float, precision: float
    ) -> float:
        """Where `excess` crosses 0, looking outwards from `start` in ever longer steps."""
        excess = functools.cache(excess)
        step = -step if excess(start) > 0 else step
        while True:
            end = self._stepped(start, start + step)
            if excess(start) * excess(end) <= 0:
                return float(brentq(excess, start, end, xtol=precision))
            start, step = end, 2 * step

    def _stepped(self, start: float, end: float) -> float:
        """`end` within the range of the search. A second step past the range is refused."""
        low, high = self.range
        if start <= low and end < low:
            why = "; with a peakedness above 1, calls come in bursts at any load" * self.is_bursty
            raise InputError(f"no traffic is light enough for these targets{why}")
        if start >= high == self.fullest and end > high:
            raise InputError(
                f"the targets are still met at {math.exp(high):.4g} times the load, where that of "
                f"{self.network._class_label(self.busiest)} reaches its "
                f"{self.network.sources[self.busiest]:,.0f} sources and can grow no further"
            )
        if start >= high and end > high:
            raise InputError(
                "the traffic can grow without limit: no class with a target reaches it"
            )
        return float(np.clip(end, low, high))
