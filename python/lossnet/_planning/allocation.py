"""The cheapest capacities according to the surrogate.

Lagrangian relaxation: a price (a multiplier) on each class's target splits the problem into one
small choice per link. The best of the plans that come up while the prices settle is then improved
by local search.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._support.checks import MAX_UNITS

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import NDArray

    from lossnet._planning.goals import Floats, Integers
    from lossnet._planning.surrogate import Surrogate

_CHOICES = 40
_PRICE_ROUNDS = 240
_PLANS_TRIED = 8
# Links times hops, beyond which exchanges take longer than they are worth.
_MOST_EXCHANGE_WORK = 2e6


@dataclass(frozen=True)
class Catalogue:
    """What can be bought. A plan holds a step for each link: 0 for its minimum, and so on up."""

    costs: Floats
    modules: Integers
    minimum: Integers
    divisors: Integers

    def capacities(self, plan: Integers) -> Integers:
        """Further axes of `plan` hold alternatives. Steps skip the sizes that admit no more."""
        start = np.where(self.divisors > self.modules, -(self.minimum % self.divisors), 0)
        added = np.maximum(start + plan.T * np.maximum(self.divisors, self.modules), 0)
        return np.asarray(self.minimum - (-added // self.modules) * self.modules).T

    def cost(self, plan: Integers) -> Any:
        return self.costs @ self.capacities(plan)

    def steps_to(self, capacities: Integers) -> Integers:
        """A plan with at least these capacities, as far as the limit on capacity allows."""
        stride = np.maximum(self.divisors, self.modules)
        plan = (np.clip(capacities, self.minimum, MAX_UNITS) - self.minimum) // stride + 2
        return np.asarray(plan)


def least(
    is_enough: Callable[[Integers], NDArray[np.bool_]], low: Integers, high: Integers
) -> Integers:
    """Bisects every entry at once, for the first step that is enough, or else `high`."""
    while (low < high).any():
        middle = (low + high) >> 1
        enough = is_enough(middle) | (low >= high)
        low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
    return low


def cheapest(
    surrogate: Surrogate, catalogue: Catalogue, limits: Floats, floor: Integers
) -> Integers:
    """A plan from `floor` up, in which each class's hazard is within its limit."""
    problem = _Problem(surrogate, catalogue, limits, floor)
    plans = [problem.trimmed(problem.repaired(choice)) for choice in problem.priced()]
    best = min(plans, key=problem.cost)
    if len(floor) * len(surrogate.hop_thresholds) <= _MOST_EXCHANGE_WORK:
        best = problem.exchanged(best)
    return np.asarray(problem.steps[problem.links, best], np.int64)


class _Problem:
    """A few steps for each link, of which a choice picks one."""

    def __init__(
        self, surrogate: Surrogate, catalogue: Catalogue, limits: Floats, floor: Integers
    ) -> None:
        self.routes = routes = surrogate.routes
        self.links, self.thresholds = np.arange(routes.n_links), np.arange(len(surrogate.needs))
        self.threshold_links, self.hop_thresholds = (
            surrogate.threshold_links,
            surrogate.hop_thresholds,
        )
        self.hop_links, self.hop_classes = routes.links, routes.classes
        # Hazards are counted in units of their class's limit.
        self.scales = surrogate.weights / limits[self.hop_classes]
        tightest = np.zeros(len(self.thresholds))
        np.maximum.at(tightest, self.hop_thresholds, self.scales)

        def first_within(share: float) -> Integers:
            def is_enough(plan: Integers) -> NDArray[np.bool_]:
                is_over = surrogate.hazards(catalogue.capacities(plan)) * tightest > share
                return np.asarray(np.bincount(self.threshold_links, is_over, len(plan)) == 0)

            return least(is_enough, floor, np.maximum(catalogue.steps_to(surrogate.tops), floor))

        low = first_within(1.0)
        high = first_within(1 / max(300, 4 * np.bincount(routes.classes).max()))
        self.width = int(np.clip((high - low).max() + 1, 2, _CHOICES))
        stride = np.maximum(-((low - high) // (self.width - 1)), 1)
        self.steps = np.asarray(low[:, None] + np.outer(stride, range(self.width)), np.int64)
        capacities = catalogue.capacities(self.steps)
        self.costs = catalogue.costs[:, None] * (capacities - capacities[:, :1])
        self.hazards = surrogate.hazards(capacities)

    def cost(self, choice: Integers) -> float:
        return float(self.costs[self.links, choice].sum())

    def priced(self) -> list[Integers]:
        """Each link's best choice while the prices of the classes rise and fall with their use."""
        prices = np.full(self.routes.n_classes, self.costs[:, 1].mean())
        used, firsts = np.unique(self.threshold_links, return_index=True)
        choices = []
        for number in range(_PRICE_ROUNDS):
            weights = np.bincount(self.hop_thresholds, prices[self.hop_classes] * self.scales)
            totals = self.costs.copy()
            totals[used] += np.add.reduceat(weights[:, None] * self.hazards, firsts)
            choices.append(totals.argmin(axis=1))
            use = self.routes.by_class(self._hops(choices[-1]))
            prices *= np.clip(use, 0.2, 5.0) ** (2 / math.sqrt(number + 4))
        return choices[:: -_PRICE_ROUNDS // (2 * _PLANS_TRIED)][:_PLANS_TRIED]

    def repaired(self, choice: Integers, kept: int | None = None) -> Integers:
        """Raises the links that remove the most excess for their cost, until none is left."""
        while True:
            hops = self._hops(choice)
            excess = np.maximum(self.routes.by_class(hops) - 1, 0)[self.hop_classes]
            raised = np.minimum(choice + 1, self.width - 1)
            is_open = (self.routes.by_link(excess) > 0) & (raised > choice) & (self.links != kept)
            if not is_open.any():
                return choice
            gains = self.routes.by_link(np.minimum(excess, hops - self._hops(raised)))
            extra = self.costs[self.links, raised] - self.costs[self.links, choice]
            merit = gains / np.where(is_open, extra, 1.0)
            choice = choice + self._best_apart(merit, is_open, excess > 0)

    def trimmed(self, choice: Integers, kept: int | None = None) -> Integers:
        """Lowers the links that save the most for the slack that they take, while any can."""
        while True:
            hops, lowered = self._hops(choice), np.maximum(choice - 1, 0)
            slack = np.maximum(1 - self.routes.by_class(hops), 1e-300)[self.hop_classes]
            taken = np.maximum(self._hops(lowered) - hops, 0)
            is_open = (
                (self.routes.by_link(taken > slack) == 0) & (choice > 0) & (self.links != kept)
            )
            if not is_open.any():
                return choice
            saved = self.costs[self.links, choice] - self.costs[self.links, lowered]
            merit = saved / (
                1e-9 + self.routes.by_link((np.minimum(taken, slack) / slack) ** 4) ** 0.25
            )
            # Links may be lowered together unless they could use up a class's slack between them.
            is_tight = (
                self.routes.by_class(taken * is_open[self.hop_links])[self.hop_classes] > slack
            )
            choice = choice - self._best_apart(merit, is_open, is_tight)

    def exchanged(self, choice: Integers) -> Integers:
        """Moves one link by a step and lets the others adapt, for as long as that saves."""
        before = math.inf
        while self.cost(choice) < before:
            before = self.cost(choice)
            for link in self.links.tolist():
                for move in (1, -1):
                    trial = choice + move * (self.links == link)
                    if 0 <= trial[link] < self.width:
                        trial = self.trimmed(self.repaired(trial, link), link)
                        is_met = self.routes.by_class(self._hops(trial)).max() <= 1
                        if is_met and self.cost(trial) < self.cost(choice):
                            choice = trial
        return choice

    def _best_apart(
        self, merit: Floats, is_open: NDArray[np.bool_], is_contested: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """Links that can move together: each is the best on every route where it competes."""
        ranks = np.where(is_open, np.argsort(np.argsort(merit, kind="stable")), -1)[self.hop_links]
        is_beaten = self.routes.by_class(ranks, np.maximum)[self.hop_classes] > ranks
        return np.asarray(is_open & (self.routes.by_link(is_beaten & is_contested) == 0))

    def _hops(self, choice: Integers) -> Floats:
        hazards = self.hazards[self.thresholds, choice[self.threshold_links]]
        return np.asarray(hazards[self.hop_thresholds] * self.scales)
