"""A quick stand-in for `solve`: each class on one path, and each link on its own.

It works in cumulative hazards, -log(1 - blocking), which add up along a route of independent
links. It is no bound, and with alternates or channels it is far out: real solves correct it.
With cores or bands, its links are the fibres, and a capacity is the slots of each spectrum.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from lossnet._planning import goals
from lossnet._planning.link_tables import link_table
from lossnet._routes import Routes

if TYPE_CHECKING:
    from lossnet._network import Network
    from lossnet._planning.goals import Floats, Goal, Integers

# Tables reach this far below the log of the tightest target, as a policy may block much more.
_LOG_SPARE = 20.0
# Calls that need a place in the spectrum are blocked long before their links are full.
_CHANNEL_DEPTH = 2.0


def hazard(blocking: Floats) -> Floats:
    return -np.log1p(-np.minimum(blocking, 1 - 1e-9))


class Surrogate:
    """The hazard of each admission threshold at any capacity, and the goal's figures from them.

    A threshold is a link and a number of units that must be free on it. Many hops share one.
    A figure is a weighted sum over the hops of one class of `routes`. An overall figure is
    cast as a single class with a hop for each threshold.
    """

    def __init__(
        self, network: Network, goal: Goal, room: Integers | int, growth: float = 1.0
    ) -> None:
        """A class takes its first path that fits in `room`. One that has none is left out."""
        routes, needs, is_carried = _first_fitting(network, room)
        self.threshold_links, self.needs, self.hop_thresholds = _grouped(routes.links, needs)
        self.divisors = np.zeros(routes.n_links, np.int64)
        """Per link, the greatest common divisor of its widths and needs: less adds no room."""
        np.gcd.at(self.divisors, routes.links, np.gcd(needs, routes.units))
        if network._routes.has_alternates:
            every = network._fibre_routes
            # A class out of reach has no width. It counts as 1, as it does in `routes`.
            widths = np.maximum(every.units, 1)
            np.gcd.at(self.divisors, every.links, np.gcd(goals.needs(network), widths))
        self.divisors = np.maximum(self.divisors, 1)
        self.tops = np.zeros(routes.n_links, np.int64)
        """Per link, a capacity at which it blocks next to nothing."""
        self._tables: list[tuple[Floats, Floats]] = []
        depth = _LOG_SPARE - math.log(goal.target.min())
        depth = min(depth * (_CHANNEL_DEPTH if network._assigns_channels else 1), 650)
        # Each spectrum of a fibre is taken to get an even share of the fibre's traffic.
        loads = growth * network._total_loads * is_carried / network._spectra
        self._tabulate(network, routes, loads, depth)

        self._is_overall = goal.is_overall
        self.routes, self.weights = routes, is_carried[routes.classes].astype(np.float64)
        if goal.is_overall:
            weights = self.weights * goal.weights(network)[routes.classes]
            self.weights = np.bincount(self.hop_thresholds, weights).astype(np.float64)
            self.hop_thresholds = np.arange(len(self.needs))
            counts = np.array([1]), np.array([len(self.needs)])
            self.routes = Routes.from_counts(
                routes.n_links, *counts, self.threshold_links, self.needs
            )

    def hazards(self, capacities: Integers) -> Floats:
        """Hazards by threshold, for capacities by link. Further axes hold alternatives."""
        divisors = (capacities.T // self.divisors).T[self.threshold_links]
        logs = [np.interp(at, *table) for at, table in zip(divisors, self._tables, strict=True)]
        blocking = np.exp(logs)
        blocking[(self.needs > capacities[self.threshold_links].T).T] = 1.0
        # In an overall figure, a class that is shut out loses its share and no more.
        return blocking if self._is_overall else hazard(blocking)

    def figures(self, capacities: Integers) -> Floats:
        """The hazard of each class, or of the overall figure."""
        hops = self.hazards(capacities)[self.hop_thresholds]
        return self.routes.by_class((hops.T * self.weights).T)

    def _tabulate(self, network: Network, routes: Routes, loads: Floats, depth: float) -> None:
        peakedness = network.peakedness - loads / network.sources
        order, every = routes.links.argsort(kind="stable"), np.arange(routes.n_links + 1)
        spans = (
            pairwise(np.searchsorted(owners, every))
            for owners in (routes.links[order], self.threshold_links)
        )
        for link, (span, thresholds) in enumerate(zip(*spans, strict=True)):
            if len(hops := order[slice(*span)]):
                divisor, classes = self.divisors[link], routes.classes[hops]
                widths, needs = (
                    routes.units[hops] // divisor,
                    self.needs[slice(*thresholds)] // divisor,
                )
                grid, logs = link_table(widths, loads[classes], peakedness[classes], needs, depth)
                self.tops[link] = divisor * math.ceil(grid[-1])
                self._tables += [(grid, row) for row in logs]


def _first_fitting(network: Network, room: Integers | int) -> tuple[Routes, Integers, Integers]:
    """One path for each class, the need of each of its hops, and 1 for each class that it fits."""
    routes, needs = network._fibre_routes, goals.needs(network)
    fits = ~routes.by_path(goals.is_short_of(network, room), np.logical_or)
    paths = np.lexsort((~fits, routes.path_classes))[routes.class_starts[:-1]]
    kept = routes.paths == paths[routes.classes]
    units, needs = (np.where(fits[routes.paths], each, 1)[kept] for each in (routes.units, needs))
    counts = np.ones_like(paths), np.diff(routes.path_starts)[paths]
    chosen = Routes.from_counts(routes.n_links, *counts, routes.links[kept], units)
    return chosen, needs, fits[paths].astype(np.int64)


def _grouped(links: Integers, units: Integers) -> tuple[Integers, Integers, Integers]:
    """The distinct pairs, by link, and the pair of each hop."""
    base = int(units.max()) + 1
    pairs, index = np.unique(links * base + units, return_inverse=True)
    return pairs // base, pairs % base, index
