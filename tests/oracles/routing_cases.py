"""Small networks with several paths or with sources: those of `data/`, and seeded ones."""

from functools import cache

import numpy as np

import lossnet as ln
from oracles import policy_chains
from oracles.references import data

ASSIGNMENTS = (None, "first-fit", "last-fit", "random", "best-fit", "exact-fit", "most-used")
ROUTINGS = (
    "ordered",
    "least-loaded",
    "least-loaded-alternate",
    "lowest-channel",
    "highest-channel",
)
RULES = [(a, r) for a in ASSIGNMENTS for r in ROUTINGS if a or not r.endswith("-channel")]


def reference(entry):
    """The network of an entry of routing.json, traffic.json or hidden-ways.json."""
    classes = {}
    for k, fields in enumerate(entry["classes"]):
        first, *others = (dict.fromkeys(path["links"], path["width"]) for path in fields["paths"])
        classes[k] = {key: value for key, value in fields.items() if key != "paths"}
        classes[k] |= {"route": first, "alternates": others}
    # Each class states its own reserve, which the policy of some entries repeats.
    policy = ln.policies.Policy(**{k: v for k, v in entry["policy"].items() if k != "reserve"})
    return ln.models.from_routes(dict(enumerate(entry["capacities"])), classes, policy=policy)


def references(file):
    """Each entry's network and its figures, by name."""
    return {name: (reference(entry), entry) for name, entry in data(file).items()}


def lowest_free(free, link):
    """First-fit, for a call of one channel on one link."""
    for channel in range(free.shape[1]):
        if free[link, channel]:
            return 0, channel
    return -1, -1


def capped(free, paths, widths):
    """No call is admitted while 8 of the 12 channels of the first two links are busy."""
    return (-1, -1) if free[:2].sum() <= 4 else lowest_free(free, paths[0, 0])


def needs_its_neighbour(free, paths, widths):
    """No call is admitted while link 0 is full, even on another link."""
    return lowest_free(free, paths[0, 0]) if free[0].any() else (-1, -1)


@cache
def hidden_ways():
    """By name, each network of hidden-ways.json with its entry. Two have a rule as policy."""
    cases = references("hidden-ways")
    for name, rule in {"rule-cap": capped, "rule-neighbour": needs_its_neighbour}.items():
        network, entry = cases[name]
        cases[name] = network.replace(policy=ln.policies.Custom(rule)), entry
    return cases


def tied(name, links=10):
    """A network of hidden-ways.json, tied to a ring of busy links whose chain is far too large.

    The small network's classes come first. The tie is one class through all of its links and one
    of the ring's, whose load is too small to change any blocking.
    """
    small, entry = hidden_ways()[name]
    first, policy = len(entry["capacities"]), dict(entry["policy"])
    policy.pop("reserve", None)

    def traffic(load, *paths):
        return {"load": load, "paths": [{"links": list(own), "width": 1} for own in paths]}

    ring = [traffic(3, [first + k], [first + (k + 1) % links]) for k in range(links)]
    # A rule may look at any link, so under a rule the network is one part already.
    classes = [
        *entry["classes"],
        *ring,
        *[traffic(1e-25, range(first + 1))] * ("rule" not in entry),
    ]
    capacities = entry["capacities"] + [8] * links
    network = reference({"capacities": capacities, "classes": classes, "policy": policy})
    return network.replace(policy=small.policy) if "rule" in entry else network


def routed(rng, assignment, routing, utilisation):
    """Up to three paths a class, which may share links, with reserves in half of the networks."""
    links, classes = rng.integers(2, 5), rng.integers(2, 4)
    crosses = rng.random((3, links, classes)) < 0.2
    for matrix in crosses:
        matrix[rng.integers(links, size=classes), np.arange(classes)] = True
    widths = rng.choice([1, 1, 2, 3], classes) + (rng.random((3, 1, classes)) < 0.2)
    has_path = rng.random((3, 1, classes)) < np.reshape([1, 0.8, 0.3], (3, 1, 1))
    first, *alternates = crosses * widths * has_path
    capacities = rng.integers(3, 7 if assignment else 9) + (rng.random(links) < 0.3)
    loads = 10 ** rng.uniform(-1, 0, classes)
    loads *= utilisation / (first @ loads / capacities).max()
    reserves = (rng.integers(3, size=n) * (rng.random() < 0.3) for n in (classes, links))
    return ln.Network(
        capacities,
        loads,
        first,
        alternates=alternates,
        holding_times=10 ** (rng.choice([0, 0.3, 0.7]) * rng.uniform(-1, 1, classes)),
        bit_rates=rng.choice([10, 40, 400], classes),
        policy=ln.policies.Policy(assignment, routing, *reserves),
    )


def with_sources(rng, network):
    """Each class is Engset, Pascal or Poisson, and the first is not Poisson."""
    kinds = np.r_[rng.integers(2), rng.integers(3, size=network.n_classes - 1)]
    counts = np.floor(network.loads) + rng.choice([1, 3, 8, 30], network.n_classes)
    return network.replace(
        sources=np.where(kinds == 0, counts, np.inf),
        peakedness=np.where(kinds == 1, rng.uniform(1.2, 3, network.n_classes), 1),
    )


@cache
def case(kind, number, utilisation=None, seed=2027):
    """The network and the `Truth` of a numbered case of the kind "routed" or "sources".

    Every 27 routed cases in a row hold each rule. Of those with sources, every second has one path
    a class, and every fourth has complete sharing too.
    """
    loadings = policy_chains.UTILISATIONS
    utilisation = utilisation or loadings[number % len(loadings)]
    rng = np.random.default_rng([seed, kind == "sources", number])
    while True:
        network = routed(rng, *RULES[number % len(RULES)], utilisation)
        if not network.alternates:
            continue
        if kind == "sources":
            network = with_sources(rng, network)
            network = network.replace(alternates=None) if number % 2 == 0 else network
            network = network.replace(policy="complete-sharing") if number % 4 == 0 else network
        try:
            truth = policy_chains.solve(network, most_states=800)
        except policy_chains.TooManyStatesError:
            continue
        # So few states leave the rules little to choose.
        if truth.states >= 30:
            return network, truth
