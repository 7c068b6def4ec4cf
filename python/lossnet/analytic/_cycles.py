"""The Markov chain of a small network, cut into regeneration cycles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import reverse_cuthill_mckee

from lossnet._network import Network
from lossnet._solving.request import select_classes
from lossnet._support.errors import InputError, MethodError
from lossnet._support.text import quoted
from lossnet.analytic._arguments import numbers
from lossnet.analytic._chain import END, Chain, unweighted

State = int | Sequence[int] | NDArray[np.integer] | Literal["blocking"]
CheckedState = tuple[int, ...] | Literal["blocking"]

_MOST_STATES = 20_000
_MOST_CLASSES = 64
_MOST_LINKS = 256
# Multiplications in one elimination, of which a set of moments takes over a hundred.
_MOST_WORK = 3e7
_TOO_LARGE = 'simulate it instead, with solve(network, "regenerative")'


@dataclass(frozen=True)
class Cycle:
    """The paths from `start` to the next regeneration, and the transitions that are counted."""

    state: CheckedState
    chain: Chain
    start: int
    arrival: NDArray[np.bool_]
    blocked: NDArray[np.bool_]

    def means(self) -> tuple[float, float, float]:
        """Arrivals and blockings per cycle, and the most arrivals still due from any state."""
        with np.errstate(all="ignore"):
            sums = unweighted(self.chain)
            arrivals = sums.total(self.arrival[:, None].astype(float))[:, 0]
            blockings = sums.total(self.blocked[:, None].astype(float))[:, 0]
        if not np.isfinite(arrivals).all():
            return np.inf, np.inf, np.inf
        return float(arrivals[self.start]), float(blockings[self.start]), float(arrivals.max())


class StateSpace:
    """Every state that a network can reach, as calls per class, and the transitions between."""

    def __init__(self, network: Network, call_class: int | str | None) -> None:
        if not isinstance(network, Network):
            raise InputError(f"network must be a Network, not {type(network).__name__}")
        self._network = network
        self._index, transitions = _explore(network)
        source, target, classes, departing = np.array(transitions, dtype=np.intp).reshape(-1, 4).T
        rate = np.where(departing, departing, network.loads[classes])
        rate = rate / network.holding_times[classes]
        self._counted = departing == 0
        if call_class is not None:
            self._counted &= select_classes(network, [call_class])[classes]
        if not self._counted.any():
            owner = "the network" if call_class is None else f"class {quoted(call_class)}"
            raise InputError(f"{owner} has no load, so there are no arrivals to count")

        size = len(self._index)
        chance = rate / np.bincount(source, rate)[source]
        graph = scipy.sparse.csr_matrix((np.ones(len(source)), (source, target)), (size, size))
        self._row = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=False))
        self._chain = Chain(size, self._row[source], self._row[target], chance)
        self.work = float((self._chain.widths() ** 2).sum())
        if self.work > _MOST_WORK:
            raise MethodError(
                f"the {size:,} states of this network are too closely coupled for exact moments: "
                + _TOO_LARGE
            )

    def regeneration_states(self) -> list[CheckedState]:
        states: list[CheckedState] = [*sorted(self._index)]
        return [*states, "blocking"] if len(self._blocking_rows()) == 1 else states

    def cycle(self, state: State) -> Cycle:
        chain = self._chain
        blocked = chain.source == chain.target
        checked = self._check(state)
        if checked == "blocking":
            start, ends = self._blocking_rows()[0], blocked
        else:
            start = self._row[self._index[checked]]
            ends = chain.target == start
        cut = Chain(chain.size, chain.source, np.where(ends, END, chain.target), chain.rate)
        return Cycle(checked, cut, int(start), self._counted, self._counted & blocked)

    def _blocking_rows(self) -> NDArray[np.intp]:
        return np.unique(self._chain.source[self._chain.source == self._chain.target])

    def _check(self, state: State) -> CheckedState:
        if isinstance(state, str):
            if state != "blocking":
                raise InputError(
                    f'state must be calls per class or "blocking", not {quoted(state)}'
                )
            if (count := len(self._blocking_rows())) != 1:
                raise MethodError(
                    f"calls are blocked in {count} different states of this network, so it does "
                    "not start afresh at a blocking: give the state as calls per class"
                )
            return "blocking"
        calls = np.atleast_1d(numbers("state", state, whole=True))
        if calls.shape != (self._network.n_classes,):
            raise InputError(
                f"state must have one number of calls for each of the {self._network.n_classes} "
                f"classes, not the shape {calls.shape}"
            )
        checked = tuple(int(count) for count in calls)
        if checked not in self._index:
            raise InputError(f"the network never reaches the state {quoted(checked)}")
        return checked


def _explore(network: Network) -> tuple[dict[tuple[int, ...], int], list[tuple[int, ...]]]:
    """Numbered states, and transitions as (source, target, class, calls that may depart)."""
    if network._assigns_channels:
        policy = network.policy
        raise MethodError(f"calls per class do not fix the state under {policy}: {_TOO_LARGE}")
    if network._routes.has_alternates or not network._is_poisson:
        raise MethodError(
            "exact moments are for Poisson classes with one path each, and this network has "
            + network._features()
        )
    if network.n_classes > _MOST_CLASSES or network.n_links > _MOST_LINKS:
        raise MethodError(
            f"exact moments take at most {_MOST_CLASSES} classes and {_MOST_LINKS} links: "
            + _TOO_LARGE
        )
    units, capacities = network.bandwidths.toarray(), network.capacities
    needed = network._routes.first.matrix(network._units_needed()).toarray()

    states = [(0,) * network.n_classes]
    index = {states[0]: 0}
    transitions: list[tuple[int, ...]] = []
    offered = np.flatnonzero(network.loads).tolist()
    for source, state in enumerate(states):
        fits = np.all((capacities - units @ state)[:, None] >= needed, axis=0).tolist()
        for k in offered:
            moves = [(fits[k], 0), (-1, state[k])] if state[k] else [(fits[k], 0)]
            for change, departing in moves:
                after = (*state[:k], state[k] + change, *state[k + 1 :])
                if after not in index:
                    index[after] = len(states)
                    states.append(after)
                transitions.append((source, index[after], k, departing))
        if len(states) > _MOST_STATES:
            raise MethodError(f"exact moments take at most {_MOST_STATES:,} states: {_TOO_LARGE}")
    return index, transitions
