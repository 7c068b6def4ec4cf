"""The exact distribution of the regenerative method's ratio estimator."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import splu

from lossnet._network import Network
from lossnet._support.errors import InputError, MethodError
from lossnet._support.pickling import pickled_in
from lossnet.analytic._arguments import Floats, broadcast, choice, number, numbers
from lossnet.analytic._chain import END, PathSums
from lossnet.analytic._cycles import CheckedState, Cycle, State, StateSpace

_MOST_CYCLES = 1e15
# Rounding in the variance grows with the blockings in a cycle, to about 1e-7 at this many.
_MOST_BLOCKINGS = 1e9
_MOST_ARRIVALS = 1e150
# The trapezoid rule in log t errs by about exp(-pi**2 / step).
_STEP = 0.25
_BATCH_NUMBERS = 10_000_000
_MOST_RANKING_SECONDS = 120


@pickled_in("lossnet.analytic")
@dataclass(frozen=True)
class RegenerativeMoments:
    """The exact moments of blockings over arrivals, each summed over a number of cycles."""

    state: CheckedState
    """The regeneration state: calls per class, or "blocking"."""
    cycles: float
    mean: float
    std: float
    bias: float
    """`mean` less `blocking`."""
    rmse: float
    """The root of the mean squared distance from `blocking`."""
    blocking: float
    """The true blocking probability."""
    arrivals_per_cycle: float
    """The mean number in a cycle, blocked ones included, of the arrivals that are counted."""
    no_arrivals: float
    """The probability that a run sees no arrival of the class; 0 for the whole network."""


def regenerative_moments(
    network: Network,
    state: State,
    cycles: int,
    *,
    call_class: int | str | None = None,
    empty_runs: Literal["discard", "zero"] = "discard",
) -> RegenerativeMoments:
    """The exact moments of the ratio estimator after `cycles` cycles from `state`.

    `state` is the calls in progress per class, or "blocking" for cycles from one blocked call to
    the next. `call_class`, a name or an index, counts that class's calls only. A run may then see
    no arrival: `empty_runs` says whether such runs are left out or estimate zero.

    >>> import lossnet as ln
    >>> moments = regenerative_moments(ln.Network([6], [2], [[1]]), [4], cycles=10)
    >>> print(f"{moments.mean:.5f} for {moments.blocking:.5f}, std {moments.std:.5f}")
    0.01357 for 0.01208, std 0.02915
    """
    count = number("cycles", cycles, least=1, most=_MOST_CYCLES, whole=True)
    choice("empty_runs", empty_runs, ("discard", "zero"))
    cycle = StateSpace(network, call_class).cycle(state)
    return moments_after(cycle, [int(count)], empty_runs)[0]


def rank_states(
    network: Network,
    arrivals: float,
    *,
    states: Iterable[State] | None = None,
    call_class: int | str | None = None,
) -> list[RegenerativeMoments]:
    """The regeneration states, least `rmse` first, when each may spend `arrivals` on average.

    For budgets to be equal the number of cycles is not rounded: the generating function takes a
    real power. States of which one cycle overspends the budget, or 1e9 arrivals, are left out.
    `call_class` is as in `regenerative_moments`.

    >>> import lossnet as ln
    >>> rank_states(ln.Network([6], [2], [[1]]), arrivals=1000)[0].state
    (1,)
    """
    budget = checked_budget(arrivals)
    ranking = [
        moments_after(cycle, [budget / length])[0]
        for cycle, length in affordable_cycles(network, budget, states, call_class)
    ]
    return sorted(ranking, key=lambda moments: moments.rmse)


def cycle_pgf(
    network: Network,
    state: State,
    z: ArrayLike,
    y: ArrayLike = 1.0,
    *,
    call_class: int | str | None = None,
) -> Any:
    """The mean of `z**arrivals * y**blockings` over one cycle, for `z` and `y` from -1 to 1.

    `state` and `call_class` are as in `regenerative_moments`.

    >>> import lossnet as ln
    >>> print(f"{cycle_pgf(ln.Network([1], [1], [[1]]), 'blocking', 0.5):.4f}")
    0.3333
    """
    z, y = broadcast(z=numbers("z", z, least=-1, most=1), y=numbers("y", y, least=-1, most=1))
    cycle = StateSpace(network, call_class).cycle(state)
    _checked_means(cycle, most_blockings=np.inf)
    values = np.empty(z.size)
    for batch in _batches(cycle, z.size):
        weight = np.where(cycle.arrival[:, None], z.ravel()[batch], 1.0)
        weight[cycle.blocked] *= y.ravel()[batch]
        values[batch] = PathSums(cycle.chain, weight, 1 - weight).mass()[cycle.start]
    return values.reshape(z.shape)[()]


def cycle_arrivals_pmf(
    network: Network, state: State, up_to: int, *, call_class: int | str | None = None
) -> Floats:
    """The probabilities that a cycle holds 0, 1, ..., `up_to` arrivals, blocked ones included.

    `state` and `call_class` are as in `regenerative_moments`.

    >>> import lossnet as ln
    >>> cycle_arrivals_pmf(ln.Network([1], [1], [[1]]), "blocking", up_to=3).tolist()
    [0.0, 0.5, 0.25, 0.125]
    """
    cycle = StateSpace(network, call_class).cycle(state)
    chain = cycle.chain
    most = min(10**6, 10**9 // chain.size)
    pmf = np.empty(int(number("up_to", up_to, most=most, whole=True)) + 1)
    target = np.where(chain.target == END, chain.size, chain.target)
    arriving, other = (
        scipy.sparse.csc_array(
            (chain.rate * chosen, (chain.source, target)), shape=(chain.size, chain.size + 1)
        )
        for chosen in (cycle.arrival, ~cycle.arrival)
    )
    outflow = scipy.sparse.diags(np.bincount(chain.source, chain.rate), format="csc")
    between_arrivals = splu(scipy.sparse.csc_matrix(outflow - other[:, :-1]))
    # From each state, and last from the end of the cycle: the chance of just so many arrivals.
    chances = np.append(between_arrivals.solve(other[:, [-1]].toarray()[:, 0]), 1.0)
    for count in range(len(pmf)):
        pmf[count] = chances[cycle.start]
        chances = np.append(between_arrivals.solve(arriving @ chances), 0.0)
    return pmf


def checked_budget(arrivals: float) -> float:
    return number("arrivals", arrivals, least=1, most=_MOST_CYCLES)


def affordable_cycles(
    network: Network, budget: float, states: Iterable[State] | None, call_class: int | str | None
) -> Iterator[tuple[Cycle, float]]:
    """The cycles that fit in a budget, each with its mean number of arrivals of all classes."""
    space, everyone = StateSpace(network, call_class), StateSpace(network, None)
    if states is not None and (isinstance(states, str) or not isinstance(states, Iterable)):
        raise InputError("states must be a list of regeneration states")
    candidates = space.regeneration_states()
    chosen = list(candidates if states is None else states)
    if len(chosen) * (2e-4 * len(candidates) + 8e-7 * space.work) > _MOST_RANKING_SECONDS:
        raise MethodError(f"comparing {len(chosen):,} states would take too long: give `states`")
    for state in chosen:
        length = everyone.cycle(state).means()[0]
        if length <= min(budget, _MOST_BLOCKINGS):
            yield space.cycle(state), length


def moments_after(
    cycle: Cycle, counts: list[float], empty_runs: str = "discard"
) -> list[RegenerativeMoments]:
    """The moments after each of several numbers of cycles.

    With K arrivals and L blockings in a run, the error is D / K for D = L - blocking * K. Its
    moments are the integrals over t of E[D exp(-tK)] and of t E[D**2 exp(-tK)]. Taking D in
    place of L spares the variance a subtraction that would cost a digit per tenfold run.
    """
    arrivals, blockings, longest = _checked_means(cycle, _MOST_BLOCKINGS)
    blocking = min(blockings / arrivals, 1.0)
    smallest = 1e-9 / (max(counts) * arrivals + longest + 1)
    nodes = np.exp(np.arange(math.log(50), math.log(smallest), -_STEP))
    log_pgf, first, second = _transforms(cycle, blocking, np.append(nodes, np.inf))
    log_empty, log_pgf, first, second = log_pgf[-1], log_pgf[:-1], first[:-1], second[:-1]

    results = []
    for count in counts:
        measure = _STEP * nodes * count * np.exp(count * log_pgf)
        empty, seen = math.exp(count * log_empty), -math.expm1(count * log_empty)
        bias = float(measure @ first) / seen
        square = float(measure @ (nodes * (second + (count - 1) * first**2))) / seen
        mean, variance = blocking + bias, max(square - bias**2, 0.0)
        if empty_runs == "zero":
            variance = seen * (variance + empty * mean**2)
            mean, bias = seen * mean, seen * bias - empty * blocking
        std = math.sqrt(variance)
        rmse = math.hypot(bias, std)
        results.append(
            RegenerativeMoments(
                cycle.state, count, mean, std, bias, rmse, blocking, arrivals, empty
            )
        )
    return results


def _transforms(cycle: Cycle, blocking: float, nodes: Floats) -> Floats:
    """For one cycle, log E[exp(-tK)], and the means of D and D**2 under that weighting."""
    reward = cycle.blocked - blocking * cycle.arrival
    values = np.empty((3, len(nodes)))
    for batch in _batches(cycle, len(nodes)):
        exponent = np.where(cycle.arrival[:, None], -nodes[batch], 0.0)
        loss = -np.expm1(exponent)
        sums = PathSums(cycle.chain, np.exp(exponent), loss)
        pgf, first, second = (moment[cycle.start] for moment in sums.moments(reward))
        rest = sums.total(loss)[cycle.start]
        with np.errstate(divide="ignore", invalid="ignore"):
            log_pgf = np.where(rest < 0.5, np.log1p(-rest), np.log(pgf))
            values[:, batch] = log_pgf, first / pgf, second / pgf
    return values


def _checked_means(cycle: Cycle, most_blockings: float) -> tuple[float, float, float]:
    arrivals, blockings, longest = cycle.means()
    if longest > _MOST_ARRIVALS or blockings > most_blockings:
        length = f"{arrivals:.3g}" if math.isfinite(arrivals) else "over 1e308"
        raise MethodError(
            f"a cycle from the state {cycle.state} lasts {length} arrivals on average, too long "
            "to analyse or simulate: choose a state that the network visits more often"
        )
    return arrivals, blockings, longest


def _batches(cycle: Cycle, count: int) -> Iterator[slice]:
    """Slices of `count` weightings, few enough to a slice that memory stays small."""
    chain = cycle.chain
    band = chain.size * (2 * int(chain.widths().max()) + 1)
    step = max(1, _BATCH_NUMBERS // (band + len(chain.rate)))
    return (slice(start, start + step) for start in range(0, count, step))
