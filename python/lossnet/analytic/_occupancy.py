"""The occupancy distribution of one link that carries several services."""

import numpy as np
from numpy.typing import ArrayLike

from lossnet import _core
from lossnet._support.checks import MAX_LOAD, MAX_UNITS
from lossnet._support.errors import InputError, MethodError
from lossnet.analytic._arguments import Floats, broadcast, number, numbers

# The recursion cannot be interrupted, so it is held to seconds.
_MOST_TERMS = 2e9


def kaufman_roberts(
    capacity: int, loads: ArrayLike, bandwidths: ArrayLike, *, log: bool = False
) -> Floats:
    """The probabilities that 0, 1, ..., `capacity` units of a link are busy.

    Each class offers its load in Erlangs, and takes its bandwidth in units for each call. A class
    of bandwidth b is blocked in the last b states. With `log`, the result is natural logarithms.

    >>> busy = kaufman_roberts(4, loads=[1, 0.5], bandwidths=[1, 2])
    >>> print(f"{busy[-1:].sum():.4f} {busy[-2:].sum():.4f}")
    0.1020 0.2653
    """
    units = int(number("capacity", capacity, most=MAX_UNITS, whole=True))
    loads, widths = broadcast(
        loads=np.atleast_1d(numbers("loads", loads, most=MAX_LOAD)),
        bandwidths=numbers("bandwidths", bandwidths, most=MAX_UNITS, whole=True),
    )
    if loads.ndim > 1:
        raise InputError(f"loads and bandwidths must be flat lists, not of shape {loads.shape}")
    if units * len(np.unique(widths)) > _MOST_TERMS:
        raise MethodError(f"capacity times distinct bandwidths must be at most {_MOST_TERMS:,.0f}")
    logs = _core.link_occupancy(units, loads.tolist(), widths.astype(np.int64).tolist())
    return logs if log else np.exp(logs)
