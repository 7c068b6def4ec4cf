"""What `dimension` and `max_growth` return."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from lossnet._planning.goals import Goal
from lossnet._report import figures, table, wording
from lossnet._support.errors import LossnetWarning
from lossnet._support.pickling import pickled_in

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lossnet._network import Network
    from lossnet._planning.trials import Trials
    from lossnet._solving.result import Result

_Kind = TypeVar("_Kind", bound="_Answer")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Answer:
    result: Result
    target: Any
    seed: int
    of: str = "classes"
    _was_cut: bool = False

    @classmethod
    def _of(cls: type[_Kind], trials: Trials, result: Result, **found: Any) -> _Kind:
        goal = trials.goal
        target = float(goal.target[0]) if goal.is_overall else goal.target
        found["_was_cut"] = bool(trials.was_cut)
        return cls(result=result, target=target, seed=trials.seed, of=goal.of, **found)

    @property
    def _goal(self) -> Goal:
        return Goal(self.of, np.atleast_1d(self.target))

    @property
    def network(self) -> Network:
        """The network that was found."""
        return self.result.network

    @property
    def verified(self) -> bool:
        """Whether each figure with a target is reliable, and its upper 95% bound within it."""
        return self._goal.is_met(self.result)

    @property
    def _is_short(self) -> bool:
        return self._was_cut or not self.verified

    def _warn(self) -> None:
        if self._is_short:
            message = " ".join([self._verdict(), *self.result.warnings])
            warnings.warn(message, LossnetWarning, stacklevel=3)

    def _verdict(self) -> str:
        cut = " The search reached its timeout, so this may be far from the best answer."
        return self._goal.verdict(self.result) + cut * self._was_cut

    def _check(self) -> str:
        verdict = wording.verdict(self.result)
        return f"Checked by the method {self.result.method}, seed {self.seed}. {verdict}"

    def _display(self) -> table.Display:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()


@pickled_in("lossnet")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sizing(_Answer):
    """The answer of `dimension`.

    Attributes
    ----------
    network, result
        The network with its new capacities, and the independent run that checked it.
    cost
        The sum over the links of capacity times cost.
    target, of, verified
        Each class's target, or the one for the figure `of`, and whether `result` shows it met.
    seed
        Passed as `rng` with the same arguments, it repeats the search.
    """

    cost: float
    _before: NDArray[np.int64]

    def _display(self, rows: int | None = 30) -> table.Display:
        network, used = self.network, self.result.utilisation
        before, after = map(network._by_fibre, (self._before, network.capacities))
        offered, noun = figures.offered_units(network), network._fibre_noun
        shown = np.sort(np.argsort(-abs(after - before), kind="stable")[:rows]).tolist()
        total = f"Total capacity is {after.sum():,} units (before: {before.sum():,})"
        cost = "" if self.cost == after.sum() else f", at a cost of {self.cost:,.10g}"
        cut = f"These are the {rows} of {len(after):,} {noun}s that change most."
        slots = table.Column("slots each", [f"{after[j] // network._spectra:,}" for j in shown])
        return table.Display(
            [self._verdict(), f"{total}{cost}.", wording.headline(self.result)],
            [
                table.Column(noun, [network.fibre_names[j] for j in shown], is_text=True),
                table.Column("offered units", [wording.amount(offered[j]) for j in shown]),
                table.Column("before", [f"{before[j]:,}" for j in shown]),
                table.Column("capacity", [f"{after[j]:,}" for j in shown]),
                *[slots] * (network._spectra > 1),
                table.Column("utilisation", [wording.percent(used[j]) for j in shown]),
            ],
            [cut * (len(shown) < len(after)), self._check(), *self.result.warnings],
        )


@pickled_in("lossnet")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Growth(_Answer):
    """The answer of `max_growth`.

    Attributes
    ----------
    factor
        The multiple of every load that the network can take. Below 1, it is overloaded today.
    network, result
        The network with its loads so multiplied, and the independent run that checked it.
    target, of, verified, seed
        As in `Sizing`.
    """

    factor: float

    def __float__(self) -> float:
        return self.factor

    def _display(self, rows: int | None = 5) -> table.Display:
        change = "can grow" if self.factor >= 1 else "must fall"
        share, total = (
            wording.percent(abs(self.factor - 1)),
            wording.amount(self.network._total_load),
        )
        found = (
            f"Traffic {change} by {share}, to {self.factor:.4g} times its load: {total} Erlangs."
        )
        if self._goal.is_overall:
            shown, why = figures.worst_classes(self.result)[:rows], "These classes are worst."
        else:
            bound = np.flatnonzero(self.target < 1)
            slack = np.log(self.target[bound]) - self.result.log_blocking[bound]
            shown = bound[np.argsort(slack, kind="stable")[:rows]]
            why = "These classes are nearest to their targets."
        return table.Display(
            [found, self._verdict(), wording.headline(self.result) * self._goal.is_overall],
            table.class_columns(self.result, shown.tolist()),
            [why, self._check(), *self.result.warnings],
        )
