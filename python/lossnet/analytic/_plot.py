"""The errors of the ratio estimator, drawn against the work spent."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from lossnet._network import Network
from lossnet._support.errors import InputError
from lossnet._support.optional import require
from lossnet.analytic._cycles import State
from lossnet.analytic._regenerative import affordable_cycles, checked_budget, moments_after

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = {"mean": "Mean", "std": "Standard deviation", "rmse": "Root mean square error"}
_MOST_CURVES = 10


def plot_states(
    network: Network,
    arrivals: float,
    *,
    states: Iterable[State] | None = None,
    call_class: int | str | None = None,
) -> "Figure":
    """The estimator's mean, deviation and error for runs of up to `arrivals`, a curve a state.

    Without `states`, the ten states with the shortest cycles are drawn.
    `call_class` is as in `regenerative_moments`.

    >>> import lossnet as ln
    >>> len(plot_states(ln.Network([6], [2], [[1]]), 1000, states=[2, "blocking"]).axes)
    3
    """
    budget = checked_budget(arrivals)
    pyplot = require("matplotlib.pyplot", "plotting")
    cycles = list(affordable_cycles(network, budget, states, call_class))
    if not cycles:
        raise InputError(f"no state completes a cycle in {budget:g} arrivals on average")
    if states is None:
        shortest = np.argsort([length for _, length in cycles])[:_MOST_CURVES]
        cycles = [cycles[index] for index in sorted(shortest)]
    curves = [
        moments_after(cycle, np.unique(np.geomspace(1, budget / length, 60).round()).tolist())
        for cycle, length in cycles
    ]

    figure: Figure = pyplot.figure(figsize=(12, 3.8), layout="constrained")
    for axes, (field, title) in zip(figure.subplots(1, 3), _PANELS.items(), strict=True):
        for (cycle, length), curve in zip(cycles, curves, strict=True):
            label = cycle.state if isinstance(cycle.state, str) else str(cycle.state).strip("(,)")
            spent = [moments.cycles * length for moments in curve]
            values = [getattr(moments, field) for moments in curve]
            axes.plot(spent, values, marker="o", markersize=3, markevery=[0], label=label)
        axes.set(title=title, xlabel="Mean number of arrivals", xscale="log", yscale="log")
        axes.grid(alpha=0.3)
    means = figure.axes[0]
    means.axhline(curves[0][0].blocking, color="black", linestyle="--", lw=1, label="true blocking")
    figure.legend(*means.get_legend_handles_labels(), title="State", loc="outside right center")
    return figure
