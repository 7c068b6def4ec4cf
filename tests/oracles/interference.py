"""Interference slot by slot and in floats, with exact figures of small networks.

Of lossnet this reads only the description of a network. The formulas are written out anew.
"""

import itertools
import math
import warnings
from functools import cache

import numpy as np

import lossnet as ln

from . import policy_chains, routing_cases

# Interference needs channels to be assigned.
ASSIGNMENTS = tuple(own for own in routing_cases.ASSIGNMENTS if own)


class Free(list):
    """Each link's free channels, with the calls that hold the others."""

    state = ()


class Admission(policy_chains.Admission):
    """A choice may be None, when a place that was drawn at random fails."""

    def __init__(self, network, rule=None):
        super().__init__(network, rule)
        self.model, self.optics = network.interference, network._optics
        self.candidates = np.split(network._candidates, network._routes.class_starts[1:-1])
        self.is_crosstalk = isinstance(self.model, ln.physics.Crosstalk)
        self.every_place = self.model.every_place or bool(self.rule)
        self.between = cache(self.between)

    def value(self, name, call):
        record, value = self.candidates[call[0]][call[1]], getattr(self.model, name)
        if not isinstance(value, dict):
            return value
        if name == "limits":
            return value[self.optics.format_names[record["format"]]]
        return value[self.optics.fibres.band_names[record["band"]]]

    def lit(self, call):
        """The slots that carry the call's signal."""
        width = max(self.paths[call[0]][call[1]].values())
        return range(call[2], call[2] + width - self.optics.guard)

    def fibres(self, call):
        return {j // self.spectra for j in self.paths[call[0]][call[1]]}

    def span(self, call, km):
        """The spans of a fibre; and in each, the amplifier's noise, the factor on the nonlinear
        sum, and the call's own term of that sum."""
        if self.is_crosstalk:
            return 0, 0, 0, 0
        slot, f = self.optics.slot_width * 1e9, self.value("frequency", call) * 1e12
        density = 10 ** (self.value("power", call) / 10) / 1000 / slot
        spans, loss = math.ceil(km / self.value("span", call)), self.value("attenuation", call)
        alpha, gain = loss / (10 * math.log10(math.e)) / 1000, 10 ** (loss * km / spans / 10)
        beta = self.value("dispersion", call) * 1e-6 * (299792458 / f) ** 2 / (math.tau * 299792458)
        amplifier = 6.62607015e-34 * f * 10 ** (self.value("noise_figure", call) / 10) * (gain - 1)
        factor = 8 / 27 * (self.value("gamma", call) / 1000) ** 2 * density**2 / math.pi
        own = math.asinh(math.pi**2 * beta * (len(self.lit(call)) * slot) ** 2 / 2 / alpha)
        return spans, amplifier / density, factor / alpha / beta, own

    def between(self, call, other):
        """The noise over its signal that `call` suffers from `other`, which may be itself."""
        (mine, theirs), noise = (self.candidates[k][p] for k, p, _ in (call, other)), 0
        if mine["band"] != theirs["band"]:
            return 0
        own, near = self.lit(call), self.lit(other)
        for km in (self.optics.fibres.km[f] for f in self.fibres(call) & self.fibres(other)):
            spans, amplifier, factor, self_phase = self.span(call, km)
            if call == other:
                noise += spans * (amplifier + factor * self_phase)
            elif mine["core"] == theirs["core"]:
                apart, half = abs(np.mean(own) - np.mean(near)), len(near) / 2
                noise += spans * factor * math.log((apart + half) / (apart - half))
            elif theirs["core"] in self.optics.fibres.cores[mine["core"]]:
                share = sum(slot in near for slot in own) / len(own)
                noise += self.value("coupling", call) * km * 1000 * share
        return noise

    def decibels(self, call, state):
        """The crosstalk or the signal-to-noise ratio of a call of the state."""
        noise = sum(self.between(call, other) for other in state)
        return (10 if self.is_crosstalk else -10) * math.log10(noise) if noise else -math.inf

    def spare(self, call, state):
        """The dB by which a call of the state beats its limit."""
        gap = self.decibels(call, state) - self.value("limits", call)
        return -gap if self.is_crosstalk else gap

    def passes(self, call, state):
        after = (*state, call)
        return self.spare(call, after) >= (
            0 if self.is_crosstalk else self.value("margin", call)
        ) and (not self.model.recheck or all(self.spare(other, after) >= 0 for other in state))

    def free(self, state):
        free = Free(super().free(state))
        free.state = state
        return free

    def passing(self, free, k, p):
        places = self.places(free, k, p, self.paths[k][p])
        return [first for first in places if self.passes((k, p, first), free.state)]

    def draws(self, free, k, p):
        """The equally likely answers of one path: a first channel, or None."""
        path = self.paths[k][p]
        places = self.passing(free, k, p) if self.every_place else self.places(free, k, p, path)
        if places and self.assignment in ("best-fit", "exact-fit"):
            # These go by runs of adjacent places.
            runs = [
                [c for _, c in run]
                for _, run in itertools.groupby(enumerate(places), lambda pair: pair[1] - pair[0])
            ]
            is_best = self.assignment == "best-fit"
            places = min(runs, key=len if is_best else lambda run: len(run) > 1)[:1]
        elif places:
            places = self.assign(free, path, places)
        return [c if self.passes((k, p, c), free.state) else None for c in places] or [None]

    def cost(self, free, k, p, first):
        if self.routing.endswith("-channel"):
            return first if self.routing == "lowest-channel" else -first
        if self.routing == "ordered" or (
            self.routing != "least-loaded" and not self.overflows[k][p]
        ):
            return -math.inf
        return -self.room(free, self.paths[k][p])

    def choices(self, free, k):
        if self.rule:
            return self.ask(free, k) or [None]
        if self.candidates[k][0]["format"] < 0:
            return [None]
        choices = []
        for draw in itertools.product(*(self.draws(free, k, p) for p in range(len(self.paths[k])))):
            able = [(p, first) for p, first in enumerate(draw) if first is not None]
            choices.append(min(able, key=lambda pair: self.cost(free, k, *pair), default=None))
        return choices


def blocking(network, most_states=600):
    """Each class's, from the Markov chain."""
    states, rates, arriving, choices = policy_chains.chain(network, Admission(network), most_states)
    law = policy_chains.stationary(rates, [len(state) for state in states])
    refused = np.array([[own.count(None) / len(own) for own in row] for row in choices])
    return law @ (arriving * refused) / (law @ arriving)


def random_model(rng, has_cores, bands, formats):
    """Limits that a few neighbours break, on links of a few hundred km."""

    def by_band(low, high):
        values = dict(zip(bands, rng.uniform(low, high, len(bands)), strict=True))
        return values or rng.uniform(low, high)

    flags = {"recheck": rng.random() < 0.7, "every_place": rng.random() < 0.5}
    if has_cores and rng.random() < 0.6:
        limits = {name: rng.uniform(-31, -24) for name in formats}
        return ln.physics.Crosstalk(by_band(4e-9, 8e-9), limits, **flags)
    # The first format is the most efficient, and so the most delicate.
    limits = {name: rng.uniform(16, 21) - 3 * i for i, name in enumerate(formats)}
    return ln.physics.GaussianNoise(
        by_band(-3, 0),
        limits,
        margin=rng.choice([0, 0.4]),
        coupling=2e-8 * has_cores,
        noise_figure=by_band(4, 6),
        **flags,
    )


def random_network(rng, slots, load, most_cores=3):
    """Three nodes, with every feature of optical networks now and then."""
    cores = int(rng.integers(1, most_cores + 1))
    bands = {"L": slots, "C": slots - 1} if rng.random() < 0.2 else {}
    formats = {"dense": (4, rng.choice([450, np.inf])), "sparse": (2, np.inf)}
    links = [(a, b, rng.uniform(150, 400)) for a, b in ("AB", "BC", "CA")[: rng.integers(1, 4)]]
    reserve = int(rng.random() < 0.15)
    policy = ln.policies.Policy(
        rng.choice(ASSIGNMENTS), rng.choice(routing_cases.ROUTINGS), reserve=reserve
    )
    traffic = [{}, {}, {}, {"peakedness": 2}, {"sources": math.ceil(load) + 2}][rng.integers(5)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ln.LossnetWarning)
        return ln.models.optical(
            links,
            load,
            **{"bands": bands} if bands else {"slots": slots},
            cores=[0, 2, 1, 3, 4, 5, 6][:cores] if cores == 7 else cores,
            bit_rates=[50, 100] if slots < 10 else [50, 200, 450],
            holding_times={50: 1, 100: rng.choice([1, 4]), 200: 1, 450: 2},
            formats=formats,
            fallback=bool(rng.random() < 0.5),
            guard=int(rng.random() < 0.25),
            paths=int(rng.integers(1, 3)),
            interference=random_model(rng, cores > 1, bands, formats),
            policy=policy,
            **traffic,
        )


def case(number, seed=0):
    """A small network in which interference changes the blocking, and each class's exact figure."""
    rng = np.random.default_rng([2027, seed, number])
    while True:
        network = random_network(rng, int(rng.integers(2, 8)), 10 ** rng.uniform(-2.5, 0.5))
        try:
            if network._routes.n_hops <= 40 and network.capacities.sum() <= 20 and _binds(network):
                return network, blocking(network)
        except policy_chains.TooManyStatesError:
            continue


def _binds(network):
    """Whether noise rules out some free place in a state with one or two calls."""
    admission, state = Admission(network), ()
    for k in [*range(network.n_classes)] * 2:
        free = admission.free(state)
        for p, path in enumerate(admission.paths[k]):
            if state and admission.passing(free, k, p) != admission.places(free, k, p, path):
                return True
        state += tuple((k, *choice) for choice in admission.choices(free, k)[:1] if choice)
    return False
