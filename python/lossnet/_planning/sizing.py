"""Capacities of low cost that keep every class within its target."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._planning import neighbours
from lossnet._planning.allocation import Catalogue, cheapest, least
from lossnet._planning.answers import Sizing
from lossnet._planning.surrogate import Surrogate
from lossnet._planning.trials import Trials, bounds, is_sampled, learnt
from lossnet._report.figures import misses
from lossnet._solving.targets import link_values
from lossnet._support.checks import CAPACITY, MAX_UNITS, Quantity
from lossnet._support.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Mapping

    from numpy.typing import ArrayLike

    from lossnet._network import Network
    from lossnet._planning.surrogate import Floats, Integers
    from lossnet._solving.result import Result
    from lossnet.methods import Method

    Values = ArrayLike | Mapping[str, float]

COST = Quantity("cost", 0, 1e15)
MODULE = Quantity("module", 1, MAX_UNITS, whole=True)
MINIMUM = dataclasses.replace(CAPACITY, noun="minimum")

_MOST_PROPOSALS = 6
_MOST_REPAIRS = 12
_MOST_NEIGHBOURS = 400
_NEIGHBOUR_SECONDS = 2.0
_MOST_SMALL_LINKS = 40


def dimension(
    network: Network,
    target: Values,
    *,
    costs: Values = 1.0,
    modules: Values = 1,
    minimum: Values = 0,
    uniform: bool | None = None,
    method: str | Method = "auto",
    rtol: float = 0.02,
    timeout: float | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> Sizing:
    """Capacities of low total cost that keep each class's blocking within its target.

    The network's own capacities play no part. The answer is checked by the upper 95% confidence
    bounds of an independent run, and repaired and checked anew if one of them is too high.

    Parameters
    ----------
    target
        The most blocking allowed: one number, one per class, or a mapping by name, in which a
        class that is left out has no target.
    costs, modules, minimum
        Of a link: the cost of one unit, the units that are bought at a time, and the capacity
        on top of which they come. Each is one number, one per link, or a mapping by name.
    uniform
        Give all links one capacity, such as a cellular network's number of channels. By default
        only under "first-fit" and "random".
    rtol
        The precision of sampled runs for classes near their targets. A smaller one takes longer,
        and leaves less spare capacity.
    timeout
        Seconds for the whole search and its check.
    method, rng, workers, progress, executor
        As in `solve`.

    Examples
    --------
    >>> import lossnet as ln
    >>> sized = ln.dimension(ln.Network(0, [20, 10], [[1, 0], [1, 1]]), 0.01)
    >>> sized.network.capacities, sized.verified
    (array([31, 42]), True)
    """
    options = {"workers": workers, "progress": progress, "executor": executor}
    trials = Trials(network, target, method, rtol, timeout, rng, **options)
    prices = link_values(network, COST, costs, 1)
    sizes = link_values(network, MODULE, modules, 1), link_values(network, MINIMUM, minimum, 0)
    if uniform is None:
        uniform = network._assigns_channels
    kind = _UniformSearch if uniform else _Search
    search = kind(network, trials, prices, *sizes)
    result = search.checked(search.best())
    answer = Sizing(
        result=result,
        target=trials.target,
        seed=trials.seed,
        cost=float(prices @ result.network.capacities),
        _before=network.capacities,
    )
    answer._warn()
    return answer


class _Search:
    """The surrogate proposes, and real solves correct it."""

    def __init__(
        self, network: Network, trials: Trials, costs: Floats, modules: Integers, minimum: Integers
    ) -> None:
        self.network, self.trials = network, trials
        self.surrogate = Surrogate(network, trials.target.min())
        # A free link is still not made larger than is of any use.
        scaled = np.maximum(costs / (costs.max() or 1.0), 1e-9)
        self.catalogue = Catalogue(scaled, modules, minimum, self.surrogate.divisors)
        self.none = np.zeros(network.n_links, np.int64)
        self.factors, self.limits = np.ones(network.n_classes), trials.limits(None)
        self.solved: dict[bytes, Result] = {}

    def best(self) -> Integers:
        plan, tried = self.proposed(self.none), []
        for _ in range(_MOST_PROPOSALS):
            result = self.solve(plan)
            self.learn(plan, result, result.blocking)
            tried.append(plan)
            plan = self.proposed(self.none)
            change = abs(self.catalogue.cost(plan) - self.catalogue.cost(tried[-1]))
            is_settled = is_sampled(result) and change < 0.01 * self.catalogue.cost(plan)
            if is_settled or plan.tobytes() in self.solved or self.trials.is_late():
                break
        if is_sampled(result):
            result = self.trials.sharpened(result)
            self.learn(tried[-1], result, bounds(result))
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
            return None if is_sampled(result) else result.blocking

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
        self.learn(plan, result, bounds(result))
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
        return self.surrogate.classes(self.catalogue.capacities(plan))

    def learn(self, plan: Integers, result: Result, blocking: Floats) -> None:
        self.factors = learnt(self.factors, blocking, self.predicted(plan))
        self.limits = self.trials.limits(result)

    def solve(self, plan: Integers) -> Result:
        if plan.tobytes() not in self.solved:
            self.solved[plan.tobytes()] = self.trials.rough(self.built(plan))
        return self.solved[plan.tobytes()]

    def built(self, plan: Integers) -> Network:
        capacities = self.catalogue.capacities(plan)
        if capacities.max() > MAX_UNITS:
            raise InputError(
                f"{self.network._link_label(int(capacities.argmax()))} would need more than "
                f"{MAX_UNITS:,} units, the limit on a capacity; count in larger units"
            )
        return self.network.replace(capacities=capacities)


class _UniformSearch(_Search):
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
        too_few, enough = -1, None
        plan = self.proposed(self.none)
        while enough != too_few + 1 and not self.trials.is_late():
            result = self.solve(plan)
            if not misses(result, self.trials.target).any():
                result = self.trials.sharpened(result)
            self.learn(plan, result, bounds(result))
            if (bounds(result) > self.trials.safe_targets(result)).any():
                too_few = int(plan[0])
            else:
                enough = int(plan[0])
            plan = self.proposed(self.none + too_few + 1)
            plan = plan if enough is None else np.minimum(plan, max(enough - 1, 0))
        return plan if enough is None else self.none + enough

    def repaired(self, plan: Integers, result: Result) -> Integers:
        self.learn(plan, result, bounds(result))
        return self.proposed(plan + 1)

    def proposed(self, floor: Integers) -> Integers:
        def is_enough(step: Integers) -> Any:
            return (self.factors * self.predicted(self.none + step) <= self.limits).all()

        top = self.catalogue.steps_to(self.none + self.surrogate.tops.max())
        return self.none + least(is_enough, floor[:1], np.maximum(top, floor)[:1])
