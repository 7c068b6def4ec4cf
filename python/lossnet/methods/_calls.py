"""Methods that follow calls as they arrive and leave."""

from dataclasses import dataclass

from lossnet.methods._base import Method


@dataclass(frozen=True, kw_only=True)
class Direct(Method):
    """Plain simulation under any policy, in independent runs. `samples` counts arrivals.

    >>> import lossnet as ln
    >>> link = ln.Network([10], [8], [[1]], policy="first-fit")
    >>> print(f"{ln.solve(link, ln.methods.Direct(), rtol=0.01, rng=1).blocking[0]:.2f}")
    0.12
    """

    name = "direct"

    warm_up: int | None = None
    """Arrivals discarded at the start of each run. By default about ten of the longest holding
    times, and more if blocking still drifts."""
