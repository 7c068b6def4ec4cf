"""Engset's formula, for a finite number of sources."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from lossnet._support.pickling import pickled_in
from lossnet.analytic._arguments import broadcast, numbers

_MOST_SERVERS = 4_000_000


@pickled_in("lossnet.analytic")
@dataclass(frozen=True)
class Congestion:
    """The two measures of loss, which differ when the sources are few."""

    time_congestion: Any
    """The share of time during which every server is busy."""
    call_congestion: Any
    """The share of calls that are lost."""


def engset(load_per_idle_source: ArrayLike, servers: ArrayLike, sources: ArrayLike) -> Congestion:
    """The congestion of `servers` servers shared by `sources` sources. The arguments broadcast.

    `load_per_idle_source` is an idle source's call rate times the mean holding time.

    >>> congestion = engset(0.25, servers=5, sources=10)
    >>> print(f"{congestion.time_congestion:.7f} {congestion.call_congestion:.7f}")
    0.0265935 0.0165659
    """
    load, servers, sources = broadcast(
        load_per_idle_source=numbers("load_per_idle_source", load_per_idle_source),
        servers=numbers("servers", servers, most=_MOST_SERVERS, whole=True),
        sources=numbers("sources", sources, least=1, whole=True),
    )
    all_busy = np.vectorize(_all_busy, otypes=[np.float64])
    # A call finds the servers as the other sources alone would keep them.
    return Congestion(
        all_busy(load, servers, sources)[()], all_busy(load, servers, sources - 1)[()]
    )


def _all_busy(load: float, servers: float, sources: float) -> float:
    if servers == 0:
        return 1.0
    if sources < servers or load == 0:
        return 0.0
    busy = np.arange(servers, 0, -1)
    log_odds = np.cumsum(np.log(busy / (sources - busy + 1)) - np.log(load))
    return float(np.exp(-np.logaddexp(0, special.logsumexp(log_odds))))
