"""The secant method, for a function that is known only through noisy and costly solves."""

import math

# Rough solves err by about 0.1, so two that are closer than this give no slope.
_LEAST_RISE = 0.5


class Secant:
    """Looks for the x at which a rising log of blocking over its limit, the excess, is 0."""

    def __init__(self, slope: float, step: float) -> None:
        """`slope` is a first guess. `step` is the longest first step, and doubles when taken."""
        self.slope, self._step = slope, step
        self._points: list[tuple[float, float]] = []
        self.below, self.above = -math.inf, math.inf
        """The root lies between these."""

    def add(self, x: float, excess: float | None, noise: float = 0.0) -> None:
        """An excess of None is too far below 0 to measure. One within `noise` has no side."""
        if excess is None or excess <= -noise:
            self.below = max(self.below, x)
        elif excess > noise:
            self.above = min(self.above, x)
        if excess is None:
            return
        apart = [(abs(y), at, y) for at, y in self._points if abs(y - excess) > _LEAST_RISE]
        for _, at, y in sorted(apart)[:1]:
            if (excess - y) * (x - at) > 0:
                self.slope = (excess - y) / (x - at)
        self._points.append((x, excess))

    def next(self, aim: float = 0.0) -> float:
        """Where the excess should be `aim`."""
        if self._points:
            start, excess = self._points[-1]
            step = (aim - excess) / self.slope
        if not self._points or start + step <= self.below:
            start, step = self.below, math.inf
        elif start + step >= self.above:
            start, step = self.above, -math.inf
        if math.isinf(step) and math.isfinite(self.above - self.below):
            return (self.below + self.above) / 2
        if abs(step) > self._step:
            step = math.copysign(self._step, step)
            self._step *= 2
        return start + step
