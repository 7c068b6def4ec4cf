"""Small networks with no product form, and their exact figures from the Markov chain.

Nothing here comes from lossnet but the `Network` that holds each case.
"""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse

import lossnet as ln

MOST_STATES = 4000
POLICIES = ("trunk-reservation", "first-fit", "random")
CAUSES = ("reach", "capacity", "fragmentation", "interference", "policy")
# Offered units over capacity on the busiest link.
UTILISATIONS = (0.002, 0.03, 0.25, 0.8, 3.0)


class TooManyStatesError(Exception):
    pass


class Truth(NamedTuple):
    """The figures of a `Result`, by the same names."""

    blocking: np.ndarray
    time_congestion: np.ndarray
    overflow: np.ndarray
    utilisation: np.ndarray
    blame: np.ndarray
    overall: float
    overall_bandwidth: float
    states: int
    causes: dict
    fragmentation: np.ndarray | None


class Admission:
    """The rules of a policy, or of a user's `rule`, written for clarity and not for speed.

    A state is a sorted tuple of calls, each (class, path, first channel). A path maps links to
    units. Where units are only counted, every call's first channel is 0.
    """

    def __init__(self, network, rule=None):
        self.capacities = network.capacities.tolist()
        matrices = [matrix.toarray() for matrix in (network.bandwidths, *network.alternates)]
        self.paths = [
            [{j: int(n) for j, n in enumerate(m[:, k]) if n} for m in matrices if m[:, k].any()]
            for k in range(network.n_classes)
        ]
        # In an optical network, paths over the same fibres are one route.
        self.spectra = network.n_links // len(network.fibre_names)
        routes = [
            [
                {j // self.spectra for j in path} if network._optics else p
                for p, path in enumerate(own)
            ]
            for own in self.paths
        ]
        self.overflows = [[route != own[0] for route in own] for own in routes]
        self.out_of_reach = (matrices[0].max(axis=0) == 4_000_000).tolist()
        policy = network.policy
        named = policy if isinstance(policy, str) and policy != "complete-sharing" else None
        self.rule = rule or getattr(policy, "rule", None)
        self.assignment = "custom" if self.rule else getattr(policy, "assignment", named)
        self.routing = getattr(policy, "routing", "ordered")
        self.reserve = per(network.n_classes, getattr(policy, "reserve", 0))
        self.alternate_reserve = per(network.n_links, getattr(policy, "alternate_reserve", 0))

    def free(self, state):
        """Each link's set of free channels. Counted units fill it from the top."""
        free = [set(range(capacity)) for capacity in self.capacities]
        for k, p, first in state:
            for j, units in self.paths[k][p].items():
                start = first if self.assignment else len(free[j]) - units
                free[j].difference_update(range(start, start + units))
        return free

    def choices(self, free, k):
        """The equally likely (path, first channel) for a call of class k; none if it is blocked."""
        if self.rule:
            return self.ask(free, k)
        offers = {p: self.places(free, k, p, path) for p, path in enumerate(self.paths[k])}
        able = [p for p, places in offers.items() if places]
        if not able:
            return []
        offers = {p: self.assign(free, self.paths[k][p], offers[p]) for p in able}
        if self.routing.endswith("-channel"):
            # Under random assignment each path draws its own place.
            draws = itertools.product(*offers.values())
            best = min if self.routing == "lowest-channel" else max
            return [best(zip(able, draw, strict=True), key=lambda pair: pair[1]) for draw in draws]
        stays = self.routing == "least-loaded-alternate" and not self.overflows[k][able[0]]
        if self.routing == "ordered" or stays:
            p = able[0]
        else:
            p = max(able, key=lambda p: self.room(free, self.paths[k][p]))
        return [(p, first) for first in offers[p]]

    def places(self, free, k, p, links):
        """The first channels at which class k could go on those `links` of its path p."""
        path = self.paths[k][p]
        if any(self.slack(free, k, p, j) < 0 for j in links):
            return []
        if not self.assignment:
            return [0]
        common, width = along(free, links), max(path.values())
        return [c for c in sorted(common) if common.issuperset(range(c, c + width))]

    def slack(self, free, k, p, j):
        """The units that link j would have free beyond its reserves, with class k on path p."""
        kept = max(self.reserve[k], self.alternate_reserve[j] if self.overflows[k][p] else 0)
        return len(free[j]) - self.paths[k][p][j] - kept

    def assign(self, free, path, places):
        """Those of a path's `places` that the assignment may take."""
        if self.assignment in (None, "random"):
            return places
        common, width = along(free, path), max(path.values())
        # Each free run that fits, by its low end, with its length.
        lows = [c for c in places if c - 1 not in common]
        runs = {c: next(n for n in itertools.count() if c + n not in common) for c in lows}

        def use(first):
            pairs = itertools.product(range(first, first + width), enumerate(self.capacities))
            return sum(c < capacity and c not in free[j] for c, (j, capacity) in pairs)

        pick = {
            "first-fit": lambda: places[0],
            "last-fit": lambda: places[-1],
            "best-fit": lambda: min(runs, key=runs.get),
            "exact-fit": lambda: next((c for c in runs if runs[c] == width), places[0]),
            "most-used": lambda: max(places, key=use),
        }
        return [pick[self.assignment]()]

    def room(self, free, path):
        return len(along(free, path)) if self.assignment else min(len(free[j]) for j in path)

    def ask(self, free, k):
        paths, channels = self.paths[k], range(max(self.capacities))
        longest = max(map(len, paths))
        p, first = self.rule(
            np.array([[c in own for c in channels] for own in free]),
            np.array([[*path, *[-1] * (longest - len(path))] for path in paths]),
            np.array([max(path.values()) for path in paths]),
        )
        if p < 0:
            return []
        assert first in self.places(free, k, p, paths[p])
        return [(int(p), int(first))]

    def culprits(self, free, k):
        """For a blocked call, on each path the links that have the fewest places by themselves.

        A reserve counts against the places, as if it held some of them.
        """
        for p, path in enumerate(self.paths[k]):
            counts = {
                j: len(self.places(free, k, p, [j])[: self.slack(free, k, p, j) + 1]) for j in path
            }
            yield from (j for j in path if counts[j] == min(counts.values()))

    def cause(self, free, k):
        """For a blocked call, the test that stopped the path which got furthest."""
        if self.out_of_reach[k]:
            return "reach"
        if not any(self.places(self.free(()), k, p, path) for p, path in enumerate(self.paths[k])):
            free = self.free(
                ()
            )  # A class that is never admitted has the cause of an empty network.
        roomy = [path for path in self.paths[k] if all(len(free[j]) >= path[j] for j in path)]
        if not roomy:
            return "capacity"
        has_place = (longest_run(along(free, path)) >= max(path.values()) for path in roomy)
        return "policy" if not self.assignment or any(has_place) else "fragmentation"


def longest_run(channels):
    runs = itertools.groupby(enumerate(sorted(channels)), key=lambda pair: pair[1] - pair[0])
    return max((len(list(run)) for _, run in runs), default=0)


def per(count, units):
    return np.broadcast_to(units or 0, count).tolist()


def along(free, links):
    return set.intersection(*(free[j] for j in links))


def arrival_rates(network, calls):
    """Each class's rate of arrivals when it has that many `calls` in progress."""
    loads, sources, peakedness = network.loads, network.sources, network.peakedness
    with np.errstate(invalid="ignore"):
        engset = (sources - calls) * loads / (sources - loads)
    pascal = (loads + (peakedness - 1) * calls) / peakedness
    return np.where(np.isfinite(sources), engset, pascal) / network.holding_times


def chain(network, admission, most_states):
    """The states, the rates between them, and by state and class the arrivals and their choices."""
    leaving = (1 / network.holding_times).tolist()
    states, numbers, moves, arriving, choices = [()], {(): 0}, [], [], []
    for source, state in enumerate(states):
        free = admission.free(state)
        calls = np.bincount([call[0] for call in state], minlength=network.n_classes)
        arriving.append(arrival_rates(network, calls).tolist())
        choices.append([admission.choices(free, k) for k in range(network.n_classes)])
        steps = [(state[:i] + state[i + 1 :], leaving[call[0]]) for i, call in enumerate(state)]
        for k, (rate, options) in enumerate(zip(arriving[-1], choices[-1], strict=True)):
            for option in filter(None, options if rate else []):
                steps.append((tuple(sorted((*state, (k, *option)))), rate / len(options)))
        for following, rate in steps:
            if following not in numbers:
                numbers[following] = len(states)
                states.append(following)
            moves.append((rate, source, numbers[following]))
        if len(states) > most_states:
            raise TooManyStatesError
    rates, sources, targets = zip(*moves or [(0.0, 0, 0)], strict=True)
    return states, scipy.sparse.csr_array((rates, (sources, targets))), np.array(arriving), choices


def stationary(rates, calls):
    """The stationary law, by eliminating the states with n calls for each n from the top down.

    Every move changes the number of calls by one. As in the method of Grassmann, Taksar and Heyman,
    each diagonal is a sum of rates and not a difference, so rare states keep their accuracy.
    """
    levels = [np.flatnonzero(np.equal(calls, n)) for n in range(max(calls) + 1)]
    # The rates at which a level's states reach each other by way of the levels above.
    detours, steps = np.zeros((len(levels[-1]),) * 2), []
    for lower, upper in reversed(list(itertools.pairwise(levels))):
        up, down = rates[lower][:, upper], rates[upper][:, lower]
        np.fill_diagonal(detours, 0)
        leaving = np.diag(detours.sum(axis=1) + down.sum(axis=1)) - detours
        steps.append(np.linalg.solve(leaving.T, up.toarray().T).T)
        detours = steps[-1] @ down
    weights = np.ones(len(calls))
    for (lower, upper), step in zip(itertools.pairwise(levels), reversed(steps), strict=True):
        weights[upper] = weights[lower] @ step
    return weights / weights.sum()


def solve(network, rule=None, most_states=MOST_STATES):
    admission = Admission(network, rule)
    states, rates, arriving, choices = chain(network, admission, most_states)
    law = stationary(rates, [len(state) for state in states])
    # A class's calls find each state in proportion to the rate at which they arrive in it.
    offered = law @ arriving
    met = law[:, None] * np.where(offered > 0, arriving / np.where(offered > 0, offered, 1), 1)
    is_blocked = np.array([[not options for options in row] for row in choices])
    overflows = [
        [sum(admission.overflows[k][p] for p, _ in o) / max(len(o), 1) for k, o in enumerate(row)]
        for row in choices
    ]
    blocking = (met * is_blocked).sum(axis=0)
    blame, busy = np.zeros((network.n_links, network.n_classes)), np.zeros(network.n_links)
    lost, fragmentation = dict.fromkeys(CAUSES, 0.0), np.zeros(network.n_links)
    for i, state in enumerate(states):
        free = admission.free(state)
        fragmentation += [law[i] * (1 - longest_run(own) / len(own)) if own else 0 for own in free]
        busy += law[i] * (network.capacities - [len(own) for own in free])
        for k in np.flatnonzero(is_blocked[i]):
            lost[admission.cause(free, k)] += law[i] * arriving[i, k]
            for j in admission.culprits(free, k):
                blame[j, k] += met[i, k]
    busy, capacities, blame = (
        each.reshape(-1, admission.spectra, *each.shape[1:]).sum(axis=1)
        for each in (busy, network.capacities, blame)
    )
    return Truth(
        blocking,
        law @ is_blocked,
        (met * overflows).sum(axis=0),
        busy / np.maximum(capacities, 1),
        blame / np.where(blame.any(axis=0), blame.sum(axis=0), 1),
        *(np.average(blocking, weights=offered * each) for each in (1, network.bit_rates)),
        len(states),
        {cause: rate / (sum(lost.values()) or 1) for cause, rate in lost.items()},
        fragmentation if admission.assignment else None,
    )


def exact_blocking(network, most_states=MOST_STATES):
    return solve(network, most_states=most_states).blocking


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
