"""Small networks with no product form, and their exact blocking from the Markov chain.

Nothing here comes from lossnet but the `Network` that holds each case.
"""

from functools import cache

import numpy as np
import scipy.sparse

import lossnet as ln

MOST_STATES = 3000
POLICIES = ("trunk-reservation", "first-fit", "random")
# Offered units over capacity on the busiest link.
UTILISATIONS = (0.002, 0.03, 0.25, 0.8, 3.0)


class TooManyStatesError(Exception):
    pass


class Admission:
    """The rules of a policy. A state is a sorted tuple of calls, each (class, first channel)."""

    def __init__(self, network):
        self.capacities = network.capacities.tolist()
        matrix = network.bandwidths.toarray()
        self.routes = [{j: int(units) for j, units in enumerate(c) if units} for c in matrix.T]
        self.policy = network.policy
        self.reserve = getattr(network.policy, "reserve", [0] * network.n_classes)

    def choices(self, state, k):
        """The equally likely first channels for a new call of class k; none if it is blocked."""
        route = self.routes[k]
        if self.policy not in ("first-fit", "random"):
            for j, units in route.items():
                used = sum(self.routes[other].get(j, 0) for other, _ in state)
                if used + units + self.reserve[k] > self.capacities[j]:
                    return []
            return [0]
        taken = set()
        for other, first in state:
            if route.keys() & self.routes[other].keys():
                taken.update(range(first, first + max(self.routes[other].values())))
        width, channels = max(route.values()), min(self.capacities[j] for j in route)
        free = [c for c in range(channels - width + 1) if taken.isdisjoint(range(c, c + width))]
        return free[:1] if self.policy == "first-fit" else free


def chain(network, most_states):
    """The transition rates, and which classes each state blocks."""
    admission = Admission(network)
    leaving = 1 / network.holding_times
    arriving = network.loads * leaving
    states, numbers, moves, blocked = [()], {(): 0}, [], []
    for source, state in enumerate(states):
        options = [admission.choices(state, k) for k in range(network.n_classes)]
        blocked.append([not firsts for firsts in options])
        steps = [(state[:i] + state[i + 1 :], leaving[k]) for i, (k, _) in enumerate(state)]
        for k in np.flatnonzero(arriving).tolist():
            rate = arriving[k] / max(len(options[k]), 1)
            steps += [(tuple(sorted((*state, (k, first)))), rate) for first in options[k]]
        for following, rate in steps:
            if following not in numbers:
                numbers[following] = len(states)
                states.append(following)
            moves.append((rate, source, numbers[following]))
        if len(states) > most_states:
            raise TooManyStatesError
    rates, sources, targets = zip(*moves, strict=True)
    return scipy.sparse.csr_array((rates, (sources, targets))), np.array(blocked), states


def stationary(rates, calls):
    """The stationary law, by elimination from the fullest states down, with no subtraction.

    This is the method of Grassmann, Taksar and Heyman, so even the rarest state keeps its relative
    accuracy. Every move changes the number of calls by one, so it needs two levels at a time.
    """
    order = np.argsort(calls, kind="stable")
    matrix = rates[order][:, order].toarray()
    levels = np.asarray(calls)[order]
    lowest = np.searchsorted(levels, levels - 1)
    for state in range(len(order) - 1, 0, -1):
        near = slice(lowest[state], state)
        matrix[near, state] /= matrix[state, near].sum()
        sources = lowest[state] + np.flatnonzero(matrix[near, state])
        matrix[sources, near] += np.outer(matrix[sources, state], matrix[state, near])
    weights = np.ones(len(order))
    for state in range(1, len(order)):
        weights[state] = weights[:state] @ matrix[:state, state]
    return (weights / weights.sum())[np.argsort(order)]


def exact_blocking(network, most_states=MOST_STATES):
    rates, blocked, states = chain(network, most_states)
    return stationary(rates, [len(state) for state in states]) @ blocked


def generate(rng, policy, utilisation):
    links, classes = rng.choice([1, 2, 3, 3]), rng.integers(2, 5)
    crosses = rng.random((links, classes)) < 0.5
    crosses[rng.integers(links, size=classes), np.arange(classes)] = True
    crosses = crosses[crosses.any(axis=1)]
    bandwidths = crosses * rng.choice([1, 1, 2, 3], classes)
    if policy == "trunk-reservation":
        capacities = rng.integers(6, 17, len(crosses))
        policy = ln.policies.TrunkReservation([1, *rng.integers(0, 3, classes - 1)])
    else:
        capacities = rng.integers(3, 9) + (rng.random(len(crosses)) < 0.2)
    loads = 10 ** rng.uniform(-1, 0, classes)
    loads *= utilisation / (bandwidths @ loads / capacities).max()
    holding_times = 10 ** (rng.choice([0, 0.3, 0.7]) * rng.uniform(-1, 1, classes))
    return ln.Network(capacities, loads, bandwidths, holding_times=holding_times, policy=policy)


@cache
def case(number):
    """The name, network and exact blocking of one numbered case."""
    policy = POLICIES[number % len(POLICIES)]
    utilisation = UTILISATIONS[number % len(UTILISATIONS)]
    rng = np.random.default_rng([2026, number])
    while True:
        network = generate(rng, policy, utilisation)
        # Classes that are all alike would make it Erlang's model under any policy.
        if np.unique(network.bandwidths.toarray(), axis=1).shape[1] == 1:
            continue
        try:
            return f"{policy}-{number}", network, exact_blocking(network, most_states=800)
        except TooManyStatesError:
            continue


def cases(count=45):
    """Every fifteen cases in a row hold each policy at each load."""
    return map(case, range(count))


if __name__ == "__main__":
    for name, network, blocking in cases():
        print(f"{name:22} {network.n_links} links ", *(f"{value:9.3g}" for value in blocking))
