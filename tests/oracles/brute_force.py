"""Blocking by listing states, in decimals that cannot underflow. Shares no code with lossnet."""

import decimal
from decimal import Decimal
from typing import NamedTuple

import numpy as np

CONTEXT = decimal.Context(prec=30, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)


class Truth(NamedTuple):
    blocking: np.ndarray
    log_blocking: np.ndarray
    blame: np.ndarray
    """Links by classes: the probability that the link lacks room, as a share of its column.

    A call that never fits blames only the links that are too small for it.
    """


def spare_weights(capacities, loads, bandwidths):
    """The total weight of the states that leave each tuple of spare units."""
    weights = {tuple(capacities): Decimal(1)}
    for load, needs in zip(loads, bandwidths.T.tolist(), strict=True):
        grown = {}
        for start, weight in weights.items():
            spare, term, calls = start, weight, 0
            while min(spare) >= 0 and term:
                grown[spare] = grown.get(spare, 0) + term
                calls += 1
                term = term * Decimal(load) / calls
                spare = tuple(left - need for left, need in zip(spare, needs, strict=True))
        weights = grown
    return weights


def solve(network):
    """The truth about a small network under complete sharing."""
    bandwidths = network.bandwidths.toarray()
    with decimal.localcontext(CONTEXT):
        states = spare_weights(network.capacities.tolist(), network.loads.tolist(), bandwidths)
        spare, weights = np.array(list(states)), np.array(list(states.values()))
        total = weights.sum()
        logs, blame = [], np.zeros(bandwidths.shape)
        for k, needs in enumerate(bandwidths.T):
            lacks = spare < needs
            logs.append(float((weights[lacks.any(axis=1)].sum() / total).ln()))
            refusals = [weights[rows].sum() for rows in lacks.T]
            if (needs > network.capacities).any():
                refusals = (needs > network.capacities).tolist()
            if any(refusals):
                blame[:, k] = [refusal / sum(refusals) for refusal in refusals]
    return Truth(np.exp(logs), np.array(logs), blame)


def blocking(network):
    return solve(network).blocking
