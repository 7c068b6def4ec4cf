"""The last step on a small network: trying cheaper plans nearby, with exact solves."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from lossnet._planning.surrogate import hazard
from lossnet._planning.trials import learnt

if TYPE_CHECKING:
    from collections.abc import Callable

    from lossnet._planning.allocation import Catalogue
    from lossnet._planning.goals import Floats, Integers
    from lossnet._planning.surrogate import Surrogate

_MOST_MOVES = 20_000
_MOST_ENTRIES = 4_000_000
_WIDEST = 12
# Plans predicted to exceed a limit by this factor are not tried: near a plan that was solved, the
# surrogate is seldom so wrong.
_HOPELESS = 1.5


def improved(
    plan: Integers,
    solve: Callable[[Integers], Floats | None],
    surrogate: Surrogate,
    catalogue: Catalogue,
    target: Floats,
) -> Integers:
    """The cheapest plan found that meets `target`, as `plan` does.

    `solve` gives a plan's blocking, or None once the search must end.
    """
    most = min(_MOST_MOVES, _MOST_ENTRIES // len(surrogate.hop_thresholds))
    moves, limits = _moves(len(plan), most), np.where(target < 1, hazard(target), np.inf)
    while True:
        near = plan[:, None] + moves
        near = near[:, (near >= 0).all(axis=0)]
        near = near[:, catalogue.cost(near) < catalogue.cost(plan) * (1 - 1e-12)]
        predicted = surrogate.figures(catalogue.capacities(near)) / limits[:, None]
        excess, distance = np.zeros(near.shape[1]), np.full(near.shape[1], np.inf)
        trial, savings = plan, catalogue.cost(plan) - catalogue.cost(near)
        while (blocking := solve(trial)) is not None:
            if trial is not plan and (blocking <= target).all():
                break
            # Each plan is judged by the factors of the nearest one that was solved.
            factors = learnt(
                np.ones(len(target)), blocking, surrogate.figures(catalogue.capacities(trial))
            )
            apart = abs(near - trial[:, None]).sum(axis=0)
            closer = apart <= distance
            excess[closer] = (factors[:, None] * predicted[:, closer]).max(axis=0)
            distance[closer], excess[apart == 0] = apart[closer], np.inf
            if not (excess < _HOPELESS).any():
                return plan
            trial = near[:, np.lexsort((-savings, np.maximum(excess, 1)))[0]]
        else:
            return plan
        plan = trial


def _moves(links: int, most: int) -> Integers:
    """Links x moves: a whole box if it is small enough, or else changes to a few links."""
    radius = min(int((most ** (1 / links) - 1) / 2), _WIDEST)
    if radius >= 1:
        return np.indices([2 * radius + 1] * links).reshape(links, -1) - radius
    unit = np.eye(links, dtype=np.int64)
    kinds = [(-1,), (-1, 1), (-1, -1, 1), (-2, 1), (-1, 2), (-1, 1, 1)]
    changes = (
        np.array(kind) @ unit[list(some)]
        for kind in kinds
        for some in itertools.permutations(range(links), len(kind))
    )
    return np.unique(list(itertools.islice(changes, max(most, links))), axis=0).T
