"""The searches behind `dimension`. A plan holds a step of the catalogue for each link.

With cores or bands it holds one for each fibre, all of whose spectra get the same slots.
"""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._planning import neighbours
from lossnet._planning.allocation import Catalogue, cheapest, least
from lossnet._planning.secant import Secant
from lossnet._planning.surrogate import Surrogate, hazard
from lossnet._planning.trials import Trials, is_sampled, learnt, worst_excess
from lossnet._support.checks import MAX_UNITS
from lossnet._support.errors import InputError

if TYPE_CHECKING:
    from lossnet._network import Network
    from lossnet._planning.goals import Floats, Integers
    from lossnet._solving.result import Result

_MOST_PROPOSALS = 6
_MOST_REPAIRS = 12
_MOST_NEIGHBOURS = 400
_NEIGHBOUR_SECONDS = 2.0
_MOST_SMALL_LINKS = 40
_MOST_SHAPES = 4
_MOST_LEVELS = 12
# A plan whose blocking is this far under its limit, in logs, costs about 1% too much.
_CLOSE = 0.16


class Search:
    """The surrogate proposes, and real solves correct it."""

    def __init__(
        self, network: Network, trials: Trials, costs: Floats, modules: Integers, minimum: Integers
    ) -> None:
        self.network, self.trials = network, trials
        trials.goal.check_reach(network, MAX_UNITS - 1, "no capacity is enough")
        self.surrogate = Surrogate(network, trials.goal, MAX_UNITS - 1)
        # A free link is still not made larger than is of any use.
        scaled = np.maximum(costs / (costs.max() or 1.0), 1e-9)
        self.catalogue = Catalogue(scaled, modules, minimum, self.surrogate.divisors)
        self.none = np.zeros(len(costs), np.int64)
        self.factors, self.limits = np.ones(len(trials.target)), trials.limits(None)
        self.solved: dict[bytes, Result] = {}

    def best(self) -> Integers:
        plan, tried = self.proposed(self.none), []
        for _ in range(_MOST_PROPOSALS):
            result = self.solve(plan)
            self.learn(plan, result, self.trials.blocking(result))
            tried.append(plan)
            plan = self.proposed(self.none)
            change = abs(self.catalogue.cost(plan) - self.catalogue.cost(tried[-1]))
            is_settled = is_sampled(result) and change < 0.01 * self.catalogue.cost(plan)
            if is_settled or plan.tobytes() in self.solved or self.trials.is_late():
                break
        if is_sampled(result):
            result = self.trials.sharpened(result)
            self.learn(tried[-1], result, self.trials.bounds(result))
            return self.proposed(self.none)
        return self.polished([*tried, plan])

    def polished(self, plans: list[Integers]) -> Integers:
        """The best plan that local search with deterministic solves finds from these plans."""
        for _ in range(_MOST_REPAIRS):
            met = [plan for plan in plans if not self.trials.failing(self.solve(plan)).any()]
            if met or self.trials.is_late():
                break
            plans = [self.repaired(plans[-1], self.solve(plans[-1]))]
        if not met or self.network.n_links > _MOST_SMALL_LINKS:
            return min(met or plans, key=self.catalogue.cost)

        start = min(met, key=self.catalogue.cost)
        # A step or two is all that can be gained, which matters less the more steps there are.
        most = len(self.solved) + _MOST_NEIGHBOURS * min(1.0, 100 / max(start.sum(), 1))

        def blocking(plan: Integers) -> Floats | None:
            # Counted and not timed, so that the answer is the same on every machine.
            spent = sum(r.diagnostics.get("predicted_seconds", 0.02) for r in self.solved.values())
            is_spent = spent > _NEIGHBOUR_SECONDS or len(self.solved) > most
            if is_spent or self.trials.is_late():
                return None
            result = self.solve(plan)
            return None if is_sampled(result) else self.trials.blocking(result)

        return neighbours.improved(
            start, blocking, self.surrogate, self.catalogue, self.trials.target
        )

    def checked(self, plan: Integers) -> Result:
        """A plan that fails gains capacity: checking it again would let it pass by luck."""
        for _ in range(_MOST_REPAIRS):
            expected = -np.expm1(-self.factors * self.predicted(plan))
            result = self.trials.check(self.built(plan), expected)
            if not self.trials.failing(result).any() or self.trials.is_late(0.9):
                break
            plan = self.repaired(plan, result)
        return result

    def repaired(self, plan: Integers, result: Result) -> Integers:
        self.learn(plan, result, self.trials.bounds(result))
        larger = self.proposed(plan)
        # Where the surrogate sees nothing to gain, the whole route is raised.
        routes, failing = self.surrogate.routes, self.trials.failing(result)
        is_helped = routes.by_class((larger - plan)[routes.links]) > 0
        stuck = np.unique(routes.links[(failing & ~is_helped)[routes.classes]])
        larger[stuck] += 1
        return larger

    def proposed(self, floor: Integers) -> Integers:
        return cheapest(self.surrogate, self.catalogue, self.limits / self.factors, floor)

    def predicted(self, plan: Integers) -> Floats:
        return self.surrogate.figures(self.catalogue.capacities(plan))

    def learn(self, plan: Integers, result: Result, blocking: Floats) -> None:
        self.factors = learnt(self.factors, blocking, self.predicted(plan))
        self.limits = self.trials.limits(result)

    def solve(self, plan: Integers) -> Result:
        if plan.tobytes() not in self.solved:
            self.solved[plan.tobytes()] = self.trials.rough(self.built(plan))
        return self.solved[plan.tobytes()]

    def judged(self, plan: Integers) -> Result:
        """A solve that is precise enough to tell whether the plan will do."""
        result = self.solve(plan)
        if not self.trials.goal.is_missed(result):
            result = self.solved[plan.tobytes()] = self.trials.sharpened(result)
        return result

    def finished(self, plan: Integers) -> Integers:
        """Makes the surrogate agree with the plan's solve, for the sake of the check."""
        if (result := self.solved.get(plan.tobytes())) is not None:
            self.learn(plan, result, self.trials.bounds(result))
        return plan

    def built(self, plan: Integers) -> Network:
        capacities = self.catalogue.capacities(plan)
        if capacities.max() > MAX_UNITS:
            raise InputError(
                f"{self.network._fibre_label(int(capacities.argmax()))} would need more than "
                f"{MAX_UNITS:,} units, the limit on a capacity; count in larger units"
            )
        return self.network.replace(capacities=capacities.repeat(self.network._spectra))


class OverflowSearch(Search):
    """For classes with alternates, whose blocking falls far faster than that of a first path.

    Corrected by factors alone, plans would swing ever wider. So the surrogate gives a family of
    plans, by a common level on its limits, and the secant method finds the level that will do.
    Between such searches, classes with slack are eased a little.
    """

    def best(self) -> Integers:
        self.level, self.slope = 0.0, 1.5
        shapes = []
        for _ in range(1 if self.trials.goal.is_overall else _MOST_SHAPES):
            plan = self.levelled(is_final=False)
            shapes.append((self.catalogue.cost(plan), self.factors, self.level))
            if self.trials.is_late(0.3):
                break
            ratios = np.nan_to_num(hazard(self.trials.blocking(self.solve(plan))) / self.limits)
            slack = np.clip(ratios / max(ratios.max(), 1e-300), 0.05, 1)
            self.factors = self.factors * slack ** (1 / (max(self.slope, 1) + 0.5))
        _, self.factors, self.level = min(shapes, key=lambda shape: shape[0])
        return self.finished(self.levelled(is_final=True))

    def levelled(self, *, is_final: bool) -> Integers:
        """The cheapest plan of the family that is seen to be enough, or else the last one tried."""
        secant, enough = Secant(self.slope, 2.0), []
        for _ in range(_MOST_LEVELS):
            limits = self.limits * math.exp(self.level) / self.factors
            plan = cheapest(self.surrogate, self.catalogue, limits, self.none)
            result = self.judged(plan) if is_final else self.solve(plan)
            excess = self.trials.excess(
                result, of_bounds=is_final and not self.trials.goal.is_missed(result)
            )
            secant.add(self.level, excess)
            if excess is None or excess <= 0:
                enough.append((self.catalogue.cost(plan), -self.level, plan))
            is_close = excess is not None and -_CLOSE < excess <= 0
            is_least = bool(enough) and not plan.any()
            if is_close or is_least or secant.above - secant.below < 0.05 or self.trials.is_late():
                break
            self.level, self.slope = secant.next(-_CLOSE / 2), secant.slope
        if enough:
            _, depth, plan = min(enough, key=lambda each: each[:2])
            self.level = -depth
        return plan


class UniformSearch(Search):
    """One capacity for all links, found by narrowing a bracket."""

    def __init__(
        self, network: Network, trials: Trials, costs: Floats, modules: Integers, minimum: Integers
    ) -> None:
        if modules.min() < modules.max():
            raise InputError("links of one capacity must have one module size")
        super().__init__(network, trials, costs, modules, np.full_like(minimum, minimum.max()))
        divisor = np.gcd.reduce(self.surrogate.divisors)
        self.catalogue = dataclasses.replace(
            self.catalogue, divisors=np.full_like(minimum, divisor)
        )

    def best(self) -> Integers:
        too_few, enough, step = -1, math.inf, int(self.proposed(self.none)[0])
        span = 1 + step // 50
        near, far = (
            worst_excess(self.predicted(self.none + step + x), self.limits) for x in (0, span)
        )
        secant = Secant(max(near - far, 0.01) / span, 2 + step / 3)
        while enough != too_few + 1 and not self.trials.is_late():
            result = self.judged(self.none + step)
            secant.add(-step, self.trials.excess(result))
            if (self.trials.bounds(result) > self.trials.safe_targets(result)).any():
                too_few = step
            else:
                enough = step
            step = int(max(min(math.ceil(-secant.next()), enough - 1), too_few + 1))
        return self.finished(self.none + (step if enough == math.inf else int(enough)))

    def repaired(self, plan: Integers, result: Result) -> Integers:
        self.learn(plan, result, self.trials.bounds(result))
        return self.proposed(plan + 1)

    def proposed(self, floor: Integers) -> Integers:
        def is_enough(step: Integers) -> Any:
            return (self.factors * self.predicted(self.none + step) <= self.limits).all()

        top = self.catalogue.steps_to(self.none + self.surrogate.tops.max())
        return self.none + least(is_enough, floor[:1], np.maximum(top, floor)[:1])
