"""One link with finite (Engset) or bursty (Pascal) sources.

With n calls in progress, load a of peakedness z arrives at the rate (a + (z - 1) n) / z, and S
sources have z = 1 - a / S. This is known as BPP traffic.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize import brentq

from lossnet._support.errors import InputError
from lossnet._support.pickling import pickled_in
from lossnet.analytic._arguments import Floats, broadcast, numbers

MOST_SERVERS = 4_000_000
_MOST_PEAKEDNESS = 1e6
_LOG_RANGE = 690.0


@pickled_in("lossnet.analytic")
@dataclass(frozen=True)
class Congestion:
    """The measures of loss, which differ unless arrivals are Poisson."""

    time_congestion: Any
    """The share of time during which every server is busy."""
    call_congestion: Any
    """The share of calls that are lost."""
    traffic_congestion: Any = math.nan
    """The share of the offered Erlangs that is not carried."""


def engset(load_per_idle_source: ArrayLike, servers: ArrayLike, sources: ArrayLike) -> Congestion:
    """The congestion of `servers` servers shared by `sources` sources. The arguments broadcast.

    `load_per_idle_source` is an idle source's call rate times the mean holding time. Given
    the total offered load, use `congestion`.

    >>> congestion = engset(0.25, servers=5, sources=10)
    >>> print(f"{congestion.time_congestion:.7f} {congestion.call_congestion:.7f}")
    0.0265935 0.0165659
    """
    load, servers, sources = broadcast(
        load_per_idle_source=numbers("load_per_idle_source", load_per_idle_source),
        servers=numbers("servers", servers, most=MOST_SERVERS, whole=True),
        sources=numbers("sources", sources, least=1, whole=True),
    )
    all_busy = np.vectorize(_log_engset, otypes=[np.float64])
    # A call finds the servers as the other sources alone would keep them.
    logs = all_busy(load, servers, sources), all_busy(load, servers, sources - 1)
    return _measures(*logs, 1 / (1 + load), log=False)


def congestion(
    load: ArrayLike,
    servers: ArrayLike,
    *,
    sources: ArrayLike = math.inf,
    peakedness: ArrayLike = 1.0,
    log: bool = False,
) -> Congestion:
    """The congestion of `servers` servers under finite or bursty traffic. The arguments broadcast.

    As in `Network`, `load` is the mean number of calls if none were ever refused, and
    `peakedness` their variance over that mean. With `log`, the measures are natural logarithms.
    `sources` is the number of callers. Give either it or `peakedness`.

    >>> print(f"{congestion(2, 5, sources=10).call_congestion:.7f}")
    0.0165659
    """
    load, servers, sources, peakedness = broadcast(
        load=numbers("load", load),
        servers=numbers("servers", servers, most=MOST_SERVERS, whole=True),
        **checked_traffic(sources, peakedness),
    )
    check_load(load, sources)
    all_busy = np.vectorize(_log_all_busy, otypes=[np.float64])
    logs = [all_busy(load, servers, sources, peakedness, calls) for calls in (0, 1)]
    return _measures(logs[0], logs[1], peakedness - load / sources, log=log)


def checked_traffic(sources: ArrayLike, peakedness: ArrayLike) -> dict[str, Floats]:
    is_poisson = np.asarray(sources, dtype=object) == math.inf
    counts = numbers(
        "sources",
        np.where(is_poisson, 1, sources) if is_poisson.any() else sources,
        least=1,
        whole=True,
    )
    if (numbers("peakedness", peakedness) < 1).any():
        raise InputError("a peakedness below 1 comes from finite sources: give sources instead")
    sources, peakedness = broadcast(
        sources=np.where(is_poisson, math.inf, counts),
        peakedness=numbers("peakedness", peakedness, least=1, most=_MOST_PEAKEDNESS),
    )
    if (np.isfinite(sources) & (peakedness > 1)).any():
        raise InputError("give sources or a peakedness, not both: the sources fix the peakedness")
    return {"sources": sources, "peakedness": peakedness}


def check_load(load: Floats, sources: Floats) -> None:
    for erlangs, count in zip(load[load >= sources], sources[load >= sources], strict=True):
        raise InputError(
            f"{count:.10g} sources cannot offer {erlangs:.10g} Erlangs: each offers less than 1"
        )


def fewest_servers(load: float, log_target: float, sources: float, peakedness: float) -> int:
    """The fewest servers whose call congestion is within the target."""
    most = 64
    while True:
        weights = np.append(0, np.cumsum(_log_steps(load, most, sources, peakedness, 1)))
        is_enough = weights - np.logaddexp.accumulate(weights) <= log_target
        if is_enough.any():
            return int(is_enough.argmax())
        if most == MOST_SERVERS:
            raise InputError(f"{load:.10g} Erlangs would need more than {MOST_SERVERS:,} servers")
        most = min(8 * most, MOST_SERVERS)


def most_load(servers: float, log_target: float, sources: float, peakedness: float) -> float:
    """The load at which the call congestion is the target."""
    if servers >= sources:
        raise InputError(f"{servers:.10g} servers never block {sources:.10g} sources")

    def load_at(log: float) -> float:
        # With finite sources, `log` is of the load per idle source, which has no upper limit.
        return math.exp(log) if sources == math.inf else float(sources * special.expit(log))

    def excess(log: float) -> float:
        if sources < math.inf:
            return _log_engset(math.exp(log), servers, sources - 1) - log_target
        return _log_all_busy(math.exp(log), servers, sources, peakedness, 1) - log_target

    if (least := excess(-_LOG_RANGE)) < 0:
        return load_at(brentq(excess, -_LOG_RANGE, _LOG_RANGE, xtol=1e-13))
    if peakedness > 1 and log_target > -math.inf:
        raise InputError(
            f"at a peakedness of {peakedness:.10g}, {servers:.10g} servers lose "
            f"{math.exp(least + log_target):.3g} of the calls however light the load is"
        )
    return 0.0


def _measures(log_time: Floats, log_calls: Floats, peakedness: Floats, *, log: bool) -> Congestion:
    # Calls are carried at the rate at which they leave.
    spread = np.log1p((peakedness - 1) * np.exp(log_calls))
    logs = log_time, log_calls, np.minimum(log_calls + np.log(peakedness) - spread, 0)
    return Congestion(*((each if log else np.exp(each))[()] for each in logs))


def _log_all_busy(
    load: float, servers: float, sources: float, peakedness: float, calls: int
) -> float:
    """An arriving call sees the link as it would be with one more call outside it: `calls` is 1."""
    return _log_last(_log_steps(load, servers, sources, peakedness, calls))


def _log_steps(
    load: float, servers: float, sources: float, peakedness: float, calls: int
) -> Floats:
    """The log of each state's probability over that of the state below."""
    if sources < math.inf:
        return _engset_steps(load / (sources - load), servers, sources - calls)
    busy = np.arange(servers)
    rates = (load + (peakedness - 1) * (busy + calls)) / peakedness * (load > 0)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(rates) - np.log(busy + 1))


def _log_engset(load_per_idle_source: float, servers: float, sources: float) -> float:
    return _log_last(_engset_steps(load_per_idle_source, servers, sources))


def _engset_steps(load_per_idle_source: float, servers: float, sources: float) -> Floats:
    busy = np.arange(servers)
    with np.errstate(divide="ignore"):
        idle = np.log(np.maximum(sources - busy, 0) / (busy + 1))
        return np.asarray(idle + np.log(load_per_idle_source))


def _log_last(steps: Floats) -> float:
    """The log probability of the highest state. Summed from there down, little is rounded."""
    if np.isneginf(steps).any():
        return -math.inf
    return -float(special.logsumexp(np.append(0, np.cumsum(-steps[::-1]))))
