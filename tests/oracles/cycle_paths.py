"""The law of a regeneration cycle, by following its paths."""

from collections import defaultdict

import numpy as np


def joint_law(network, start):
    """The chance of each (arrivals, blockings) in a cycle, by following every path."""
    units = network.bandwidths.toarray()
    live, law = {(start, 0, 0): 1.0}, defaultdict(float)
    while live:
        following = defaultdict(float)
        for (state, arrivals, blockings), chance in live.items():
            total = ((network.loads + state) / network.holding_times).sum()
            for k, step in enumerate(np.eye(len(state), dtype=int)):
                fits = (units @ (state + step) <= network.capacities).all()
                for after, rate, counts in (
                    (state + step * fits, network.loads[k], (arrivals + 1, blockings + (not fits))),
                    (state - step, state[k], (arrivals, blockings)),
                ):
                    share = chance * rate / network.holding_times[k] / total
                    if tuple(after) == start:
                        law[counts] += share
                    elif share > 1e-13:
                        following[(tuple(after), *counts)] += share
        live = following
    return np.array([(*counts, chance) for counts, chance in law.items()]).T
