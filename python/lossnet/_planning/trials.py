"""The real solves of a search: each with a seed of its own, all on one clock."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._planning.surrogate import hazard
from lossnet._solving.refine import refine
from lossnet._solving.request import Request, check_network, derived_seed
from lossnet._solving.solve import run
from lossnet._solving.targets import class_targets
from lossnet._support.checks import Quantity

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lossnet._network import Network
    from lossnet._planning.surrogate import Floats
    from lossnet._solving.result import Result

RTOL = Quantity("rtol", 1e-4, 0.2)
_ROUGH = 0.2
_USUAL = 0.05
# The search and the check err independently; this many tolerances cover both, 49 times in 50.
_MARGIN = 1.5


def is_sampled(result: Result) -> bool:
    return bool(result.samples or np.isfinite(result.log_stderr).any())


def bounds(result: Result) -> Floats:
    """Upper confidence bounds where they hold, and elsewhere the bare estimates."""
    return np.where(result.reliable, result.confidence_interval().high, result.blocking)


class Trials:
    def __init__(
        self,
        network: Network,
        target: object,
        method: object,
        rtol: object,
        timeout: object,
        rng: object,
        **options: Any,
    ) -> None:
        check_network(network)
        self.target = class_targets(network, target)
        self.rtol = RTOL.one(rtol)
        self._request = Request.checked(
            network,
            method,
            rtol=_ROUGH,
            atol=0.0,
            classes=self.target < 1,
            samples=None,
            timeout=timeout,
            rng=rng,
        )
        self._options = options
        self._start = time.monotonic()
        self.seed = self._request.seed
        self.count = 0

    def is_late(self, share: float = 0.5) -> bool:
        """Whether this share of the time is spent. The search has half, and the check the rest."""
        return self._left(share) == 0

    def rough(self, network: Network) -> Result:
        return run(self._next(network, 0.5), **self._options)

    def sharpened(self, result: Result) -> Result:
        """A rough result, made precise for the classes that are near their targets."""
        rtol = self._tolerances(bounds(result), _ROUGH)
        goal = dataclasses.replace(result._request, rtol=rtol, timeout=self._left(0.5))
        # A second run would only give up again on the classes that are not reliable.
        if not (result.converged and is_sampled(result)):
            return result
        return refine(result, goal, **self._options)

    def check(self, network: Network, expected: Floats) -> Result:
        """An independent run of every class, as precise as the expected blocking calls for."""
        rtol, every = self._tolerances(expected, _USUAL), np.ones(network.n_classes, bool)
        request = dataclasses.replace(self._next(network, 1.0), rtol=rtol, asked=every)
        return run(request, **self._options)

    def safe_targets(self, result: Result) -> Floats:
        """The targets, less a margin for the sampling error of the final check."""
        margin = 1 + _MARGIN * self.rtol * (result.log_stderr > -np.inf) * is_sampled(result)
        return np.where(self.target < 1, self.target / margin, np.inf)

    def limits(self, result: Result | None) -> Floats:
        """The safe targets, as hazards."""
        safe_targets = self.target if result is None else self.safe_targets(result)
        return np.where(self.target < 1, hazard(safe_targets), np.inf)

    def failing(self, result: Result) -> NDArray[np.bool_]:
        return np.asarray(bounds(result) > self.target)

    def _tolerances(self, expected: Floats, loosest: float) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            slack = np.where(self.target < 1, self.target / expected - 1, np.inf)
        return np.asarray(np.fmax(np.fmin(0.25 * slack, loosest), self.rtol))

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


def learnt(factors: Floats, measured: Floats, predicted: Floats) -> Floats:
    """Each class's real hazard over the surrogate's; as before where a run says nothing."""
    is_known = (measured > 0) & (predicted > 1e-290)
    return np.where(is_known, hazard(measured) / predicted, factors)
