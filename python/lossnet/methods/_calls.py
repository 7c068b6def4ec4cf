"""Methods that follow calls as they arrive and leave."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from lossnet.methods._base import Method


@dataclass(frozen=True, kw_only=True)
class Direct(Method):
    """Plain simulation under any policy, in independent runs. `samples` counts arrivals.

    Parameters
    ----------
    warm_up
        Arrivals discarded at the start of each run. By default about ten of the longest holding
        times, and more if blocking still drifts.

    Examples
    --------
    >>> import lossnet as ln
    >>> link = ln.Network([10], [8], [[1]], policy="first-fit")
    >>> print(f"{ln.solve(link, ln.methods.Direct(), rtol=0.01, rng=1).blocking[0]:.2f}")
    0.12
    """

    name = "direct"

    warm_up: int | None = None


@dataclass(frozen=True, kw_only=True)
class Regenerative(Method):
    """Blockings over arrivals, in cycles from one state back to it. `samples` counts cycles.

    Only small networks return to a state often enough; others raise `MethodError`.

    Parameters
    ----------
    state
        The calls of each class, or "blocking" for cycles from one blocked call to the next. By
        default about the likeliest state, or the empty one if calls keep their channels.
    reduce_bias
        Use Beale's ratio estimator, whose bias falls with the square of the number of cycles.
    twist
        Loads to sample at. "capacity" raises them until a link is offered as much as it holds.
    twist_whole_cycle
        Leave the twist on after a cycle's first blocking. The result is never reliable.

    Examples
    --------
    >>> import lossnet as ln
    >>> method = ln.methods.Regenerative(state=[6], twist="capacity")
    >>> print(f"{ln.solve(ln.Network([20], [5], [[1]]), method, rng=1).blocking[0]:.0e}")
    3e-07
    """

    name = "regenerative"

    state: Sequence[int] | Literal["blocking"] | None = None
    reduce_bias: bool = False
    twist: Sequence[float] | float | Literal["capacity"] | None = None
    twist_whole_cycle: bool = False


@dataclass(frozen=True, kw_only=True)
class Combined(Method):
    """A state drawn from the product form, then a short path. `samples` counts paths.

    Parameters
    ----------
    path_length
        Arrivals on each path.
    twist
        Loads to sample at, as in `Regenerative`. The variance then grows fast with the length.
    likelihood
        Whether a blocking is weighted by the likelihood ratio up to it, or of the whole path.
    start
        Whether a twist also applies to the draw of the first state.

    Examples
    --------
    >>> import lossnet as ln
    >>> method = ln.methods.Combined(path_length=5, twist="capacity")
    >>> print(f"{ln.solve(ln.Network([6], [2], [[1]]), method, rtol=0.01, rng=1).blocking[0]:.3f}")
    0.012
    """

    name = "combined"

    path_length: int = 10
    twist: Sequence[float] | float | Literal["capacity"] | None = None
    likelihood: Literal["running", "whole-path"] = "running"
    start: Literal["twisted", "stationary"] = "twisted"


@dataclass(frozen=True, kw_only=True)
class _BackboneAndRibs(Method):
    threshold: int | None = None
    subsample: float | None = None


@dataclass(frozen=True, kw_only=True)
class ACycles(_BackboneAndRibs):
    """Blocked time in the cycles during which a class's neighbours hold many units.

    This is the frame of the ISSC methods with no importance sampling. `samples` counts cycles.

    Parameters
    ----------
    threshold
        A cycle lasts while the occupancy is above this. It is lowered if blocking could come
        sooner. By default the offered load, or 0 for `StaticISSC`.
    subsample
        Cycles of the backbone for each rib. By default a pilot finds the most efficient.

    Examples
    --------
    >>> import lossnet as ln
    >>> ln.solve(ln.Network([6], [2], [[1]]), "a-cycles", rng=1).diagnostics["threshold"]
    array([2.])
    """

    name = "a-cycles"


@dataclass(frozen=True, kw_only=True)
class StaticISSC(_BackboneAndRibs):
    """A-cycles with arrival and departure rates swapped: for light load and up to 5 channels.

    Parameters
    ----------
    threshold, subsample
        As in `ACycles`.

    Examples
    --------
    >>> import lossnet as ln
    >>> print(f"{ln.solve(ln.Network([3], [1e-4], [[1]]), 'static-issc', rng=1).blocking[0]:.0e}")
    2e-13
    """

    name = "static-issc"


@dataclass(frozen=True, kw_only=True)
class DynamicISSC(_BackboneAndRibs):
    """A-cycles with rates that follow the occupancy: ideal on one link, and fair on a few.

    Parameters
    ----------
    threshold, subsample
        As in `ACycles`.

    Examples
    --------
    >>> import lossnet as ln
    >>> print(f"{ln.solve(ln.Network([20], [5], [[1]]), 'dynamic-issc', rng=1).blocking[0]:.0e}")
    3e-07
    """

    name = "dynamic-issc"


@dataclass(frozen=True, kw_only=True)
class LinkISSC(_BackboneAndRibs):
    """Dynamic rates on one link at a time, under complete sharing or trunk reservation.

    Parameters
    ----------
    threshold, subsample
        As in `ACycles`.

    Examples
    --------
    >>> import lossnet as ln
    >>> cells = ln.models.cellular(7, channels=20, load=1.1)
    >>> print(f"{ln.solve(cells, 'link-issc', rng=1).blocking[0]:.0e}")
    2e-09
    """

    name = "link-issc"


@dataclass(frozen=True, kw_only=True)
class Splitting(Method):
    """RESTART splitting, which retries paths near blocking: for rare blocking under any policy.

    The levels and the numbers of retrials are found as it runs. `samples` counts cycles.

    >>> import lossnet as ln
    >>> cells = ln.models.cellular(7, channels=3, load=0.001, policy="first-fit")
    >>> print(f"{ln.solve(cells, 'splitting', rng=1).blocking[0]:.0e}")
    2e-08
    """

    name = "splitting"
