"""Erlang's loss and delay formulas, and the inverses of the loss formula."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from lossnet._support.errors import InputError
from lossnet.analytic._arguments import Floats, broadcast, numbers

Integers = NDArray[np.int64]

# Whole numbers of servers stay exact in a float up to here.
_MOST_SERVERS = 1e15
# Both continued fractions reach full precision in this many terms, this far into their tails.
_TERMS = 32
_TAIL_DEVIATIONS = 4


def erlang_b(load: ArrayLike, servers: ArrayLike, *, log: bool = False) -> Any:
    """The share of calls lost when `load` Erlangs are offered to `servers` servers.

    The arguments broadcast, and `servers` need not be whole. With `log`, the result is the
    natural logarithm, which stays finite where the probability underflows.

    >>> print(f"{erlang_b(8, 10.5):.10f}")
    0.1001060931
    """
    load, servers = _load_and_servers(load, servers)
    logs = _log_erlang_b(load, servers)
    return (logs if log else np.exp(logs))[()]


def erlang_c(load: ArrayLike, servers: ArrayLike, *, log: bool = False) -> Any:
    """The share of calls that wait when they queue for a server; 1 if the queue is unstable.

    >>> print(f"{erlang_c(2, 3):.4f}")
    0.4444
    """
    load, servers = _load_and_servers(load, servers)
    logs = np.zeros(load.shape)
    stable = load < servers
    load, servers = load[stable], servers[stable]
    log_lost = _log_erlang_b(load, servers)
    idle = servers - load + load * np.exp(log_lost)
    logs[stable] = np.minimum(log_lost + np.log(servers / idle), 0)
    return (logs if log else np.exp(logs))[()]


def servers_for(load: ArrayLike, blocking: ArrayLike, *, whole: bool = True) -> Any:
    """The fewest servers that lose at most the share `blocking` of `load` Erlangs.

    With `whole=False`, the real number of servers that loses just that share.

    >>> print(servers_for(950, 0.01))
    979
    """
    load, blocking = broadcast(
        load=numbers("load", load, most=_MOST_SERVERS / 2),
        blocking=numbers("blocking", blocking, most=1),
    )
    if (blocking == 0).any():
        raise InputError("blocking must be above 0: no number of servers loses nothing")
    target = np.log(blocking)
    # From Bernstein's bound on the Poisson tail.
    enough = np.ceil(load + np.sqrt(2 * load * (1 - target)) + 2 * (1 - target))
    if not whole:
        servers = _first_float(lambda trial: _log_erlang_b(load, trial) <= target, enough)
        return np.where(load > 0, servers, 0.0)[()]
    # Rounding must not cost a server where the target is met exactly, as by 1 Erlang on 1.
    target = target * (1 - 1e-13) + 2e-16
    return _first_integer(
        lambda trial: _log_erlang_b(load, trial.astype(np.float64)) <= target,
        enough.astype(np.int64),
    )[()]


def load_for(servers: ArrayLike, blocking: ArrayLike) -> Any:
    """The load, in Erlangs, of which `servers` servers lose the share `blocking`.

    >>> print(f"{load_for(100, 1e-9):.8f}")
    51.88299069
    """
    servers, blocking = broadcast(
        servers=numbers("servers", servers, most=_MOST_SERVERS),
        blocking=numbers("blocking", blocking, most=1),
    )
    if (servers == 0).any():
        raise InputError("servers must be above 0: with none, every load is lost")
    if (blocking == 1).any():
        raise InputError("blocking must be below 1: no load is lost entirely")
    with np.errstate(divide="ignore"):
        target = np.log(blocking)
    # The carried load is below the number of servers.
    too_much = servers / (1 - blocking)
    return _first_float(lambda trial: _log_erlang_b(trial, servers) >= target, too_much)[()]


def _load_and_servers(load: ArrayLike, servers: ArrayLike) -> tuple[Floats, ...]:
    return broadcast(
        load=numbers("load", load), servers=numbers("servers", servers, most=_MOST_SERVERS)
    )


def _log_erlang_b(load: Floats, servers: Floats) -> Floats:
    """A Poisson term over the sum up to it, which is an incomplete gamma function."""
    load, servers = np.broadcast_arrays(load, servers)
    logs = np.where(servers > 0, -np.inf, 0.0)
    margin = _TAIL_DEVIATIONS * (np.sqrt(servers) + 2)
    busy = (load > 0) & (servers > 0)
    heavy = busy & (load > servers + margin)
    # SciPy cuts its series short in this tail, which shows from about a million servers.
    light = busy & (load < servers - margin) & (servers > 1e5)
    for region, formula in (heavy, _heavy), (light, _light), (busy & ~heavy & ~light, _moderate):
        if region.any():
            logs[region] = formula(load[region], servers[region])
    return np.minimum(logs, 0.0, out=logs)


def _moderate(load: Floats, servers: Floats) -> Floats:
    logs: Floats = _log_poisson(load, servers) - np.log(special.gammaincc(servers + 1, load))
    return logs


def _heavy(load: Floats, servers: Floats) -> Floats:
    """Legendre's continued fraction, in which the two vanishing factors have cancelled."""
    excess = load - servers
    idle = np.zeros_like(load)
    for term in range(_TERMS, 0, -1):
        idle = term * (servers + (1 - term)) / (excess + 2 * term + idle)
    carried = (servers - idle) / load
    return np.where(carried < 0.5, np.log1p(-carried), np.log((excess + idle) / load))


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
    low = np.full(np.shape(high), -1)
    # NumPy takes as long over one number as over a hundred, so small problems cut finer.
    cuts = max(1, 127 // max(low.size, 1))
    steps = np.arange(1, cuts + 1).reshape(-1, *[1] * low.ndim)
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
