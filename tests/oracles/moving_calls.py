"""Small networks whose calls move, and their exact figures from the whole Markov chain."""

from functools import cache
from typing import NamedTuple

import numpy as np

from oracles import policy_chains, routing_cases


class Truth(NamedTuple):
    """The figures of a `Result`, by the same names."""

    blocking: np.ndarray
    time_congestion: np.ndarray
    utilisation: np.ndarray
    overall: float
    overall_bandwidth: float
    dropping: float


def stationary(rates):
    """By elimination without subtraction, so that rare states keep their accuracy."""
    for n in range(len(rates) - 1, 0, -1):
        rates[:n, n] /= rates[n, :n].sum()
        rows = np.flatnonzero(rates[:n, n])
        rates[rows, :n] += np.outer(rates[rows, n], rates[n, :n])
    weights = np.ones(len(rates))
    for n in range(1, len(rates)):
        weights[n] = weights[:n] @ rates[:n, n]
    return weights / weights.sum()


def solve(network, most_states=300):
    admission, moves = policy_chains.Admission(network), network.moves.toarray()
    classes, new = range(network.n_classes), network.loads / network.holding_times
    states, numbers, steps, rows = [()], {(): 0}, [], []
    for source, state in enumerate(states):
        # Each request has its class, its rate, the calls that it meets, and whether it is a move.
        requests, following = [(k, new[k], state, 0) for k in classes if new[k]], []
        for i, (k, *_) in enumerate(state):
            rest, leaving = state[:i] + state[i + 1 :], 1 / network.holding_times[k]
            following.append((rest, leaving * max(1 - moves[k].sum(), 0)))
            requests += [(j, leaving * moves[k, j], rest, 1) for j in np.flatnonzero(moves[k])]
        asked, lost = np.zeros((2, 2, network.n_classes))
        for k, rate, calls, is_move in requests:
            options = admission.choices(admission.free(calls), k)
            asked[is_move, k] += rate
            lost[is_move, k] += rate * (not options)
            carried = [tuple(sorted((*calls, (k, *option)))) for option in options]
            following += [(each, rate / max(len(options), 1)) for each in carried or [calls]]
        for each, rate in following:
            if rate > 0:
                if numbers.setdefault(each, len(states)) == len(states):
                    states.append(each)
                steps.append((source, numbers[each], rate))
        if len(states) > most_states:
            raise policy_chains.TooManyStatesError
        free = admission.free(state)
        is_blocked = [not admission.choices(free, k) for k in classes]
        rows.append((asked, lost, is_blocked, [len(own) for own in free]))
    rates = np.zeros((len(states),) * 2)
    for source, target, rate in steps:
        rates[source, target] += rate
    law = stationary(rates)
    asked, lost, time, free = (np.tensordot(law, each, 1) for each in zip(*rows, strict=True))
    is_asked, admitted = asked.any(axis=0), (asked[0] - lost[0]).sum()
    return Truth(
        np.where(is_asked, lost.sum(axis=0) / np.where(is_asked, asked.sum(axis=0), 1), time),
        time,
        1 - free / network.capacities,
        *(np.average(time, weights=new * each) for each in (1, network.bit_rates)),
        lost[1].sum() / admitted if lost[1].any() else 0.0,
    )


def with_moves(rng, network):
    """Some classes lose their new calls, some never end a call, and some moves are seldom."""
    count = network.n_classes
    is_move = rng.random((count, count)) < 0.4
    is_move[0, 1 % count] = True
    weights = is_move * 10 ** -rng.uniform(0, rng.choice([0.5, 0.5, 4]), (count, count))
    totals = weights.sum(axis=1, keepdims=True)
    moves = weights / np.maximum(totals, 1) * rng.uniform(0.2, 0.8, (count, 1))
    if rng.random() < 0.15:
        moves[0] /= moves[0].sum()
    has_new_calls = np.r_[True, rng.random(count - 1) < 0.5]
    loads = network.loads * has_new_calls
    return network.replace(loads=loads, moves=moves, sources=None, peakedness=None)


@cache
def case(number, utilisation=None):
    """The network and the `Truth` of a numbered case. The cases go through the rules in turn."""
    rules, loadings = routing_cases.RULES, policy_chains.UTILISATIONS
    utilisation = utilisation or loadings[number % len(loadings)]
    rng = np.random.default_rng([2028, number])
    while True:
        network = routing_cases.routed(rng, *rules[number % len(rules)], utilisation)
        network = with_moves(rng, network.replace(alternates=None) if number % 3 == 0 else network)
        try:
            truth = solve(network)
        except policy_chains.TooManyStatesError:
            continue
        if truth.dropping > 0:
            return network, truth
