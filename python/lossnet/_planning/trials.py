"""The real solves of a search: each with a seed of its own, all on one clock."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._planning.goals import Goal
from lossnet._planning.surrogate import hazard
from lossnet._solving.outcome import LONG_SECONDS, duration
from lossnet._solving.refine import refine
from lossnet._solving.request import Request, check_network, derived_seed, thread_count
from lossnet._solving.solve import run
from lossnet._support.checks import Quantity
from lossnet._support.errors import Notice, warn

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lossnet._network import Network
    from lossnet._planning.goals import Floats
    from lossnet._solving.result import Result

RTOL = Quantity("rtol", 1e-4, 0.2)
ROUGH = 0.2
_USUAL = 0.05
# A class under this share of its target is only bounded: one near 1e-50 could hold up the rest.
_NEGLIGIBLE = 1e-6
# The search and the check err independently; this many tolerances cover both, 49 times in 50.
_MARGIN = 1.5


def is_sampled(result: Result) -> bool:
    return bool(result.samples or np.isfinite(result.log_stderr).any())


class Trials:
    def __init__(
        self,
        network: Network,
        target: object,
        of: object,
        method: object,
        rtol: object,
        timeout: object,
        rng: object,
        **options: Any,
    ) -> None:
        check_network(network)
        self.goal = Goal.checked(network, target, of)
        self.target = self.goal.target
        self.rtol = RTOL.one(rtol)
        self._request = Request.checked(
            network,
            method,
            rtol=ROUGH,
            atol=0.0,
            classes=None if self.goal.is_overall else self.target < 1,
            samples=None,
            timeout=timeout,
            rng=rng,
            until="overall" if self.goal.is_overall else "classes",
        )
        self._options = options
        self._start = time.monotonic()
        self.seed = self._request.seed
        self.count = 0
        self.was_cut: bool | None = None
        """Whether the search had run out of time when the first check began."""
        self._has_forecast = False

    def is_late(self, share: float = 0.5) -> bool:
        """Whether this share of the time is spent. The search has half, and the check the rest."""
        return self._left(share) == 0

    def rough(self, network: Network) -> Result:
        request = self._within(self._next(network, 0.5), self.target, ROUGH, ROUGH)
        return run(request, **self._options)

    def sharpened(self, result: Result, rtol: float | None = None) -> Result:
        """A rough result, made precise for the figures that are near their targets."""
        # A second run would only give up again on the classes that are not reliable.
        if not (result.converged and is_sampled(result)):
            return result
        self._forecast(result)
        goal = self._within(result._request, self.bounds(result), ROUGH, rtol or self.rtol)
        return refine(result, dataclasses.replace(goal, timeout=self._left(0.5)), **self._options)

    def check(self, network: Network, expected: Floats) -> Result:
        """An independent run of every class, as precise as the expected blocking calls for."""
        if self.was_cut is None:
            self.was_cut = self.is_late()
        request = dataclasses.replace(
            self._next(network, 1.0), asked=np.ones(network.n_classes, bool)
        )
        return run(self._within(request, expected, _USUAL, self.rtol), **self._options)

    def blocking(self, result: Result) -> Floats:
        return self.goal.read(result).blocking

    def bounds(self, result: Result) -> Floats:
        """Upper confidence bounds where they hold, and elsewhere the bare estimates."""
        return self.goal.read(result).high

    def safe_targets(self, result: Result) -> Floats:
        """The targets, less a margin for the sampling error of the final check."""
        has_error = (self.goal.read(result).log_stderr > -np.inf) * is_sampled(result)
        return np.where(
            self.target < 1, self.target / (1 + _MARGIN * self.rtol * has_error), np.inf
        )

    def limits(self, result: Result | None) -> Floats:
        """The safe targets, as hazards."""
        safe_targets = self.target if result is None else self.safe_targets(result)
        return np.where(self.target < 1, hazard(safe_targets), np.inf)

    def failing(self, result: Result) -> NDArray[np.bool_]:
        return np.asarray(self.bounds(result) > self.target)

    def excess(self, result: Result, *, of_bounds: bool = False) -> float | None:
        """The log of the worst hazard over its limit, or None if it is too small to measure."""
        reading = self.goal.read(result)
        ratios = np.nan_to_num(hazard(reading.blocking) / self.limits(result))
        worst = int(ratios.argmax())
        is_vague = np.exp(reading.log_stderr[worst]) > reading.blocking[worst] / 2
        if ratios[worst] == 0 or (ratios[worst] < 1 and is_vague):
            return None
        return (
            worst_excess(hazard(reading.high), self.limits(result))
            if of_bounds
            else math.log(ratios[worst])
        )

    def _forecast(self, result: Result) -> None:
        """Says once if a precise solve and the check, each costed from `result`, will be long."""
        if self._has_forecast or self._options["executor"] is not None:
            return
        reading = self.goal.read(result)
        errors = (reading.high - reading.blocking) / self.target
        widest = np.fmax.reduce(errors[reading.high > self.target / 2], initial=0.0)
        work = 2 * result.cpu_time * (widest / self.rtol) ** 2
        seconds = work / thread_count(self._options["workers"])
        if min(seconds, self._request.timeout or np.inf) > LONG_SECONDS:
            self._has_forecast = True
            overall = '; a target of="overall" takes far less' * (not self.goal.is_overall)
            warn(
                f"The search may take {duration(seconds)}. Twice the rtol takes a quarter "
                f"of the time{overall}; timeout= gives the best answer so far.",
                Notice,
            )

    def _within(self, request: Request, expected: Floats, loosest: float, finest: float) -> Request:
        """`request` with tolerances of a quarter of each figure's distance from its target."""
        is_bound, every = self.target < 1, np.ones(request.network.n_classes)
        with np.errstate(divide="ignore", over="ignore"):
            slack = np.where(is_bound, self.target / expected - 1, np.inf)
        rtol, atol = np.fmax(np.fmin(slack / 4, loosest), finest), _NEGLIGIBLE * self.target
        if not request.network._has_product_form:
            # Call by call, a class far below its target could take hours that it does not deserve.
            room = np.fmax(self.target - expected, 0) / 4
            atol = np.fmax(room, 0.8 * finest * self.target)
            atol = np.where(is_bound, atol, self.target[is_bound].max() / 4)
        return dataclasses.replace(request, rtol=rtol * every, atol=atol * every)

    def _next(self, network: Network, share: float) -> Request:
        self.count += 1
        seed = derived_seed(self.seed, "trial", self.count)
        return dataclasses.replace(
            self._request, network=network, seed=seed, timeout=self._left(share)
        )

    def _left(self, share: float) -> float | None:
        if self._request.timeout is None:
            return None
        left = share * self._request.timeout - (time.monotonic() - self._start)
        return max(math.floor(100 * left) / 100, 0.0)


def worst_excess(hazards: Floats, limits: Floats) -> float:
    return math.log(np.fmax.reduce(hazards / limits, initial=1e-300))


def learnt(factors: Floats, measured: Floats, predicted: Floats) -> Floats:
    """Each real hazard over the surrogate's; as before where a run says nothing."""
    is_known = (measured > 0) & (predicted > 1e-290)
    return np.where(is_known, hazard(measured) / np.where(is_known, predicted, 1), factors)
