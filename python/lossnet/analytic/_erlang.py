"""Erlang's loss and delay formulas, their inverses, and Riordan's moments of the overflow."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from lossnet._support.errors import InputError
from lossnet._support.pickling import pickled_in
from lossnet.analytic import _sources
from lossnet.analytic._arguments import Floats, broadcast, numbers

Integers = NDArray[np.int64]

# Whole numbers of servers stay exact in a float up to here.
_MOST_SERVERS = 1e15
# Both continued fractions reach full precision in this many terms, this far into their tails.
_TERMS = 32
_TAIL_DEVIATIONS = 4


@pickled_in("lossnet.analytic")
@dataclass(frozen=True)
class Overflow:
    """The calls that a group of servers refuses, as they would occupy a group without end."""

    mean: Any
    """In Erlangs."""
    peakedness: Any
    """Their variance over their mean."""


def erlang_b(
    load: ArrayLike, servers: ArrayLike, *, log: bool = False, retry: ArrayLike = 0.0
) -> Any:
    """The share of calls lost when `load` Erlangs are offered to `servers` servers.

    The arguments broadcast, and `servers` need not be whole. With `log`, the result is the
    natural logarithm, which stays finite where the probability underflows.

    `retry` is the share of blocked attempts that are made again, later (extended Erlang B).
    `load` then counts first attempts only, and the result is the share of all attempts.

    >>> print(f"{erlang_b(8, 10.5):.10f}")
    0.1001060931
    """
    load, servers = _load_and_servers(load, servers)
    load, servers, retry = broadcast(load=load, servers=servers, retry=_retry(retry))
    logs = _log_erlang_b(_with_retries(load, servers, retry) if retry.any() else load, servers)
    # If all try again and the servers cannot keep up, the attempts grow without end.
    logs[(retry == 1) & (load >= servers)] = 0
    return (logs if log else np.exp(logs))[()]


def erlang_c(load: ArrayLike, servers: ArrayLike, *, log: bool = False) -> Any:
    """The share of calls that wait when they queue for a server; 1 if the queue is unstable.

    `load`, `servers` and `log` are as in `erlang_b`.

    >>> print(f"{erlang_c(2, 3):.4f}")
    0.4444
    """
    logs = _log_erlang_c(*_load_and_servers(load, servers))
    return (logs if log else np.exp(logs))[()]


def overflow(load: ArrayLike, servers: ArrayLike) -> Overflow:
    """The mean and peakedness of the Poisson `load` that overflows `servers`, by Riordan's formula.

    >>> lost = overflow(10, 10)
    >>> print(f"{lost.mean:.4f} {lost.peakedness:.4f}")
    2.1458 2.0330
    """
    load, servers = _load_and_servers(load, servers)
    logs = _log_erlang_b(load, servers)
    mean, carried = load * np.exp(logs), -load * np.expm1(logs)
    # The usual form, 1 - mean + load / (servers + 1 - load + mean), cancels under heavy load.
    idle, heavy = np.array(servers - load + mean), load > servers + _margin(servers)
    idle[heavy] = _idle(load[heavy], servers[heavy])
    return Overflow(mean[()], np.maximum(1 + (carried - mean * idle) / (1 + idle), 1)[()])


def servers_for(
    load: ArrayLike,
    blocking: ArrayLike,
    *,
    whole: bool = True,
    sources: ArrayLike = math.inf,
    peakedness: ArrayLike = 1.0,
    retry: ArrayLike = 0.0,
    queue: bool = False,
) -> Any:
    """The fewest servers that lose at most the share `blocking` of `load` Erlangs.

    With `whole=False`, the real number of servers that loses just that share. `sources` and
    `peakedness` are as in `congestion`, and `retry` as in `erlang_b`. With `queue`, `blocking` is
    the share of calls that wait, as in `erlang_c`.

    >>> print(servers_for(950, 0.01))
    979
    """
    load, blocking, retry, sources, peakedness = broadcast(
        load=numbers("load", load, most=_MOST_SERVERS / 2),
        blocking=numbers("blocking", blocking, most=1),
        retry=_retry(retry),
        **_sources.checked_traffic(sources, peakedness),
    )
    if (blocking == 0).any():
        raise InputError("blocking must be above 0: no number of servers loses nothing")
    target = np.log(blocking)
    # Rounding must not cost a server where the target is met exactly, as by 1 Erlang on 1.
    eased = target * (1 - 1e-13) + 2e-16
    if not _is_poisson(sources, peakedness, retry, queue):
        if not whole:
            raise InputError("with sources or a peakedness, servers must be whole")
        _sources.check_load(load, sources)
        fewest = np.vectorize(_sources.fewest_servers, otypes=[np.int64])
        return fewest(load, eased, sources, peakedness)[()]
    # At the target, this is the load of all attempts.
    load = numbers(
        "load with retries",
        load / np.where(blocking < 1, 1 - retry * blocking, 1),
        most=_MOST_SERVERS / 2,
    )
    formula = _log_erlang_c if queue else _log_erlang_b
    # From Bernstein's bound on the Poisson tail, which covers both formulas.
    enough = np.ceil(load + np.sqrt(2 * load * (1 - target)) + 2 * (1 - target))
    if not whole:
        servers = _first_float(lambda trial: formula(load, trial) <= target, enough)
        return np.where(load > 0, servers, 0.0)[()]
    return _first_integer(
        lambda trial: formula(load, trial.astype(np.float64)) <= eased, enough.astype(np.int64)
    )[()]


def load_for(
    servers: ArrayLike,
    blocking: ArrayLike,
    *,
    sources: ArrayLike = math.inf,
    peakedness: ArrayLike = 1.0,
    retry: ArrayLike = 0.0,
    queue: bool = False,
) -> Any:
    """The load, in Erlangs, of which `servers` servers lose the share `blocking`.

    `sources`, `peakedness`, `retry` and `queue` are as in `servers_for`.

    >>> print(f"{load_for(100, 1e-9):.8f}")
    51.88299069
    """
    servers, blocking, retry, sources, peakedness = broadcast(
        servers=numbers("servers", servers, most=_MOST_SERVERS),
        blocking=numbers("blocking", blocking, most=1),
        retry=_retry(retry),
        **_sources.checked_traffic(sources, peakedness),
    )
    if (servers == 0).any():
        raise InputError("servers must be above 0: with none, every load is lost")
    if (blocking == 1).any():
        raise InputError("blocking must be below 1: no load is lost entirely")
    with np.errstate(divide="ignore"):
        target = np.log(blocking)
    if not _is_poisson(sources, peakedness, retry, queue):
        numbers("servers", servers, most=_sources.MOST_SERVERS, whole=True)
        most = np.vectorize(_sources.most_load, otypes=[np.float64])
        return most(servers, target, sources, peakedness)[()]
    formula = _log_erlang_c if queue else _log_erlang_b
    # The carried load is below the number of servers.
    too_much = servers / (1 - blocking)
    attempts = _first_float(lambda trial: formula(trial, servers) >= target, too_much)
    return (attempts * (1 - retry * blocking))[()]


def _is_poisson(sources: Floats, peakedness: Floats, retry: Floats, queue: bool) -> bool:
    is_poisson = bool(np.isinf(sources).all() and (peakedness == 1).all())
    if (not is_poisson) + bool(retry.any()) + bool(queue) > 1:
        raise InputError("give only one of sources, peakedness, retry and queue")
    return is_poisson


def _retry(retry: ArrayLike) -> Floats:
    return numbers("retry", retry, most=1)


def _with_retries(load: Floats, servers: Floats, retry: Floats) -> Floats:
    """The load of all attempts: that which leaves `load` once its retries are taken away."""

    def is_enough(attempts: Floats) -> NDArray[np.bool_]:
        admitted = -np.expm1(_log_erlang_b(attempts, servers))
        return np.asarray(attempts * (1 - retry + retry * admitted) >= load)

    return _first_float(is_enough, np.maximum(load, 1e150))


def _load_and_servers(load: ArrayLike, servers: ArrayLike) -> tuple[Floats, ...]:
    return broadcast(
        load=numbers("load", load), servers=numbers("servers", servers, most=_MOST_SERVERS)
    )


def _log_erlang_b(load: Floats, servers: Floats) -> Floats:
    """A Poisson term over the sum up to it, which is an incomplete gamma function."""
    load, servers = np.broadcast_arrays(load, servers)
    logs = np.where(servers > 0, -np.inf, 0.0)
    margin = _margin(servers)
    busy = (load > 0) & (servers > 0)
    heavy = busy & (load > servers + margin)
    # SciPy cuts its series short in this tail, which shows from about a million servers.
    light = busy & (load < servers - margin) & (servers > 1e5)
    for region, formula in (heavy, _heavy), (light, _light), (busy & ~heavy & ~light, _moderate):
        if region.any():
            logs[region] = formula(load[region], servers[region])
    return np.minimum(logs, 0.0, out=logs)


def _log_erlang_c(load: Floats, servers: Floats) -> Floats:
    load, servers = np.broadcast_arrays(load, servers)
    logs = np.zeros(load.shape)
    stable = load < servers
    load, servers = load[stable], servers[stable]
    log_lost = _log_erlang_b(load, servers)
    idle = servers - load + load * np.exp(log_lost)
    logs[stable] = np.minimum(log_lost + np.log(servers / idle), 0)
    return logs


def _margin(servers: Floats) -> Floats:
    """How far the load must be from the servers for a continued fraction to hold."""
    return np.asarray(_TAIL_DEVIATIONS * (np.sqrt(servers) + 2))


def _moderate(load: Floats, servers: Floats) -> Floats:
    logs: Floats = _log_poisson(load, servers) - np.log(special.gammaincc(servers + 1, load))
    return logs


def _heavy(load: Floats, servers: Floats) -> Floats:
    idle = _idle(load, servers)
    carried = (servers - idle) / load
    return np.where(carried < 0.5, np.log1p(-carried), np.log((load - servers + idle) / load))


def _idle(load: Floats, servers: Floats) -> Floats:
    """The mean number of idle servers under heavy load, by Legendre's continued fraction."""
    excess = load - servers
    idle = np.zeros_like(load)
    for term in range(_TERMS, 0, -1):
        idle = term * (servers + (1 - term)) / (excess + 2 * term + idle)
    return idle


def _light(load: Floats, servers: Floats) -> Floats:
    """The continued fraction of the Poisson tail beyond the servers."""
    spare = servers + 1 - load
    rest = np.zeros_like(load)
    for term in range(_TERMS, 0, -1):
        rest = term * load / (spare + term + rest)
    log_term = _log_poisson(load, servers)
    return log_term - np.log1p(-np.exp(log_term) * load / (spare + rest))


def _log_poisson(mean: Floats, count: Floats) -> Floats:
    """The saddle-point form, since the terms of the plain one cancel for large counts."""
    plain = count * np.log(mean) - mean - special.gammaln(count + 1)
    large = np.maximum(count, 30)
    gap = (mean - large) / large
    log_ratio = np.where(gap > -0.5, np.log1p(np.maximum(gap, -0.5)), np.log(mean) - np.log(large))
    series = gap**2 * (1 / 2 - gap * (1 / 3 - gap * (1 / 4 - gap * (1 / 5 - gap / 6))))
    deviance = large * np.where(np.abs(gap) < 2e-3, series, gap - log_ratio)
    square = large**-2
    stirling = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / large
    return np.where(count < 30, plain, -deviance - stirling - np.log(2 * np.pi * large) / 2)


def _first_integer(holds: Callable[[Integers], NDArray[np.bool_]], high: Integers) -> Integers:
    """The least integer from 0 to `high` at which a monotone condition holds, elementwise."""
    low = np.full(np.shape(high), -1, np.int64)
    # NumPy takes as long over one number as over a hundred, so small problems cut finer.
    cuts = max(1, 127 // max(low.size, 1))
    steps = np.arange(1, cuts + 1, dtype=np.int64).reshape(-1, *[1] * low.ndim)
    while (high - low > 1).any():
        trials = np.minimum(low + steps * np.maximum((high - low) // (cuts + 1), 1), high)
        held = holds(trials)
        high = np.where(held, trials, high).min(axis=0)
        low = np.where(trials < high, trials, low).max(axis=0)
    return np.asarray(high)


def _first_float(holds: Callable[[Floats], NDArray[np.bool_]], high: Floats) -> Floats:
    """As `_first_integer`: floats from 0 up are in the order of their bit patterns."""
    bits = _first_integer(
        lambda trial: holds(trial.view(np.float64)), np.asarray(high).view(np.int64)
    )
    return bits.view(np.float64)
