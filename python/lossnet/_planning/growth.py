"""The most traffic that a network can take."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import brentq

from lossnet._planning.answers import Growth
from lossnet._planning.surrogate import Surrogate, hazard
from lossnet._planning.trials import Trials, bounds, is_sampled, learnt
from lossnet._support.checks import MAX_LOAD
from lossnet._support.errors import InputError

if TYPE_CHECKING:
    from lossnet._network import Network
    from lossnet._planning.sizing import Values
    from lossnet._planning.surrogate import Floats
    from lossnet._solving.result import Result
    from lossnet.methods import Method

_MOST_ROUNDS = 12
_PRECISION = 1e-7
_MOST_GROWTH = 700.0


def max_growth(
    network: Network,
    target: Values,
    *,
    method: str | Method = "auto",
    rtol: float = 0.02,
    timeout: float | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> Growth:
    """The largest factor on every load that keeps each class's blocking within its target.

    The arguments, and the check of the answer, are those of `dimension`.

    >>> import lossnet as ln
    >>> print(f"{ln.max_growth(ln.Network([30], [15], [[1]]), 0.01).factor:.3f}")
    1.356
    """
    options = {"workers": workers, "progress": progress, "executor": executor}
    trials = Trials(network, target, method, rtol, timeout, rng, **options)
    _check_room(network, trials.target)
    search = _Search(network, trials)
    growth = search.best()
    for attempt in range(_MOST_ROUNDS):
        expected = -np.expm1(-search.factors * search.predicted(growth))
        factor, result = math.exp(growth), trials.check(search.grown(growth), expected)
        if not trials.failing(result).any() or trials.is_late(0.9):
            break
        growth = min(search.proposed(growth, result, bounds(result)), growth - 1e-6 * 3**attempt)
    answer = Growth(result=result, target=trials.target, seed=trials.seed, factor=factor)
    answer._warn()
    return answer


def _check_room(network: Network, target: Floats) -> None:
    if not network.loads.any():
        raise InputError("the network has no traffic to grow")
    first = network._routes.first
    never_fits = network._units_needed() > network.capacities[first.links]
    for hop in np.flatnonzero(never_fits & (target[first.classes] < 1)):
        raise InputError(
            f"{network._class_label(first.classes[hop])} never fits on "
            f"{network._link_label(first.links[hop])}, so no traffic is light enough"
        )


class _Search:
    """A root search for `growth`, the log of the factor on the loads."""

    def __init__(self, network: Network, trials: Trials) -> None:
        self.network, self.trials = network, trials
        self.factors, self.limits = np.ones(network.n_classes), trials.limits(None)
        heaviest = math.log(network.loads.max())
        self.range = (-_MOST_GROWTH, min(math.log(MAX_LOAD) - heaviest - 1e-9, _MOST_GROWTH))

    def best(self) -> float:
        growth = self._root(self._predicted_excess, 0.0, 0.5, 1e-4)
        for _ in range(_MOST_ROUNDS):
            result = self.trials.rough(self.grown(growth))
            if not is_sampled(result):
                return self._exactly(growth)
            miss = abs(self._excess(hazard(result.blocking)))
            if miss < 0.3 or self.trials.is_late():
                break
            growth = self.proposed(growth, result, result.blocking)
        result = self.trials.sharpened(result)
        return self.proposed(growth, result, bounds(result))

    def proposed(self, growth: float, result: Result, blocking: Floats) -> float:
        """Where the surrogate meets the targets, once it agrees with this solve."""
        self.factors = learnt(self.factors, blocking, self.predicted(growth))
        self.limits = self.trials.limits(result)
        return self._root(self._predicted_excess, growth, 0.05, 1e-5)

    def predicted(self, growth: float) -> Floats:
        surrogate = Surrogate(self.network, self.trials.target.min(), math.exp(growth))
        return surrogate.classes(self.network.capacities)

    def grown(self, growth: float) -> Network:
        return self.network.replace(loads=self.network.loads * math.exp(growth))

    def _exactly(self, start: float) -> float:
        def excess(growth: float) -> float:
            if self.trials.is_late():
                return 0.0
            return self._excess(hazard(self.trials.rough(self.grown(growth)).blocking))

        return self._root(excess, start, 0.02, _PRECISION) - 2 * _PRECISION

    def _predicted_excess(self, growth: float) -> float:
        return self._excess(self.factors * self.predicted(growth))

    def _excess(self, hazards: Floats) -> float:
        """The log of the worst class's hazard over its limit."""
        return math.log(np.fmax.reduce(hazards / self.limits, initial=1e-300))

    def _root(self, excess: Any, start: float, step: float, precision: float) -> float:
        """Where `excess` crosses 0, looking outwards from `start` in ever longer steps."""
        excess = functools.cache(excess)
        step = -step if excess(start) > 0 else step
        while True:
            end = float(np.clip(start + step, *self.range))
            if excess(start) * excess(end) <= 0:
                return float(brentq(excess, start, end, xtol=precision))
            if end == start:
                raise InputError(
                    "no traffic is light enough for these targets"
                    if step < 0
                    else "the traffic can grow without limit: no class with a target reaches it"
                )
            start, step = end, 2 * step
