"""The exact variance of the combined estimator on one link: a drawn start, then a path."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from lossnet._support.errors import MethodError
from lossnet._support.pickling import pickled_in
from lossnet.analytic._arguments import Floats, choice, number
from lossnet.analytic._twist import cheapest_twist, checked_link, checked_load

Start = int | Literal["twisted", "stationary"]
Likelihood = Literal["running", "whole-path"]

_LONGEST_PATH = 100_000
_MOST_STEPS = 5e7


@pickled_in("lossnet.analytic")
@dataclass(frozen=True)
class CombinedTuning:
    """The settings of the combined estimator that give the least variance for the work."""

    path_length: int
    twist: float
    variance: float
    """The variance of one path's estimate."""
    cost: float
    """`variance` times the work of one path, in arrivals."""


def combined_variance(
    load: float,
    servers: int,
    path_length: int,
    *,
    twist: float | None = None,
    start: Start = "twisted",
    likelihood: Likelihood = "running",
) -> float:
    """The variance of the blocked share of one path of `path_length` arrivals.

    With `twist`, arrivals are sampled at that load. Each blocking is then weighted by the
    likelihood ratio so far ("running") or by that of the "whole-path". The first arrival finds a
    state drawn at the "twisted" load or at the true, "stationary" one; or else `start` is the
    number of calls in progress when the path begins.

    >>> print(f"{combined_variance(2, 6, 5):.6f} {combined_variance(2, 6, 5, twist=6):.6f}")
    0.003745 0.000150
    """
    load, servers = checked_link(load, servers)
    twist = load if twist is None else checked_load("twist", twist)
    length = _checked_length("path_length", path_length, servers)
    return float(_variances(load, servers, length, twist, start, likelihood)[-1])


def tune_combined(
    load: float,
    servers: int,
    *,
    path_length: int | None = None,
    twist: float | None = None,
    start: Start = "twisted",
    likelihood: Likelihood = "running",
    start_cost: float = 1.0,
    max_length: int = 200,
) -> CombinedTuning:
    """The best `path_length` and `twist` of the combined estimator, or the one not given.

    `start_cost` is the work of drawing a start, in arrivals. The search covers lengths up to
    `max_length`, and twists from `load` to 100 times the larger of `load` and `servers`. From a
    twisted start the best path is one arrival at the largest twist, which is as good as knowing
    the answer: fix one of the two, or choose the stationary start.

    `likelihood` and `start` are as in `combined_variance`.

    >>> tune_combined(2, 6, twist=6).path_length
    3
    """
    load, servers = checked_link(load, servers)
    overhead = number("start_cost", start_cost)
    if path_length is None:
        shortest, longest = 1, _checked_length("max_length", max_length, servers)
    else:
        shortest = longest = _checked_length("path_length", path_length, servers)

    def tuned(twist: float) -> CombinedTuning:
        variances = _variances(load, servers, longest, twist, start, likelihood)
        with np.errstate(over="ignore"):
            costs = variances * (overhead + np.arange(1, longest + 1))
        best = shortest - 1 + int(np.argmin(costs[shortest - 1 :]))
        return CombinedTuning(best + 1, twist, float(variances[best]), float(costs[best]))

    if twist is None:
        return tuned(cheapest_twist(lambda trial: tuned(trial).cost, load, servers))
    return tuned(checked_load("twist", twist))


def _checked_length(name: str, length: int, servers: int) -> int:
    checked = int(number(name, length, least=1, most=_LONGEST_PATH, whole=True))
    if checked * servers > _MOST_STEPS:
        raise MethodError(f"{name} times servers must be at most {_MOST_STEPS:,.0f}")
    return checked


def _variances(
    load: float, servers: int, length: int, twist: float, start: Start, likelihood: Likelihood
) -> Floats:
    """The variance for every path length up to `length`.

    Four measures over the state that an arrival finds are carried forward, in logs: the true law,
    and the squared likelihood ratio times the blockings so far to the powers 0, 1 and 2. A running
    ratio stops growing at the blocking that it weights, so the last two then move by the true law.
    """
    choice("likelihood", likelihood, ("running", "whole-path"))
    calls = np.arange(servers + 1)
    later = twist if likelihood == "whole-path" else load
    sampled = np.array([load, twist, later, later])[:, None]
    # Each transition has the weight p**2 / p*, for true and sampled probabilities p and p*.
    scale = np.log(sampled + calls) - 2 * np.log(load + calls)
    arrive = scale + 2 * np.log(load) - np.log(sampled)
    descent = np.zeros_like(arrive)
    descent[:, 1:] = np.cumsum(scale[:, 1:] + np.log(calls[1:]), axis=1)

    def next_arrival(logs: Floats) -> Floats:
        from_above = np.logaddexp.accumulate((logs + descent)[:, ::-1], axis=1)[:, ::-1]
        found: Floats = from_above - descent + arrive
        return found

    logs = np.full((4, servers + 1), -np.inf)
    if isinstance(start, str):
        choice("start", start, ("twisted", "stationary"))
        logs[0] = _log_stationary(load, servers)
        logs[1] = 2 * logs[0] - _log_stationary(twist if start == "twisted" else load, servers)
    else:
        logs[:2, int(number("start", start, most=servers, whole=True))] = 0
        logs = next_arrival(logs)

    blocked, squares = np.empty(length), np.empty(length)
    for step in range(length):
        blocked[step], none, once, twice = logs[:, -1]
        logs[2, -1] = np.logaddexp(once, none)
        logs[3, -1] = np.logaddexp(twice, np.logaddexp(once + np.log(2), none))
        squares[step] = np.logaddexp.reduce(logs[3])
        admitted = np.full_like(logs, -np.inf)
        admitted[:, 1:] = logs[:, :-1]
        admitted[:, -1] = np.logaddexp(logs[:, -2], logs[:, -1])
        logs = next_arrival(admitted)
    log_lengths = np.log(np.arange(1, length + 1))
    means = np.exp(np.logaddexp.accumulate(blocked) - log_lengths)
    with np.errstate(over="ignore"):
        variances: Floats = np.maximum(np.exp(squares - 2 * log_lengths) - means**2, 0.0)
    return variances


def _log_stationary(load: float, servers: int) -> Floats:
    calls = np.arange(servers + 1)
    logs: Floats = special.log_softmax(calls * np.log(load) - special.gammaln(calls + 1))
    return logs
