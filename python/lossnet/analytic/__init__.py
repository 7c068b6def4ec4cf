"""Formulas for one link, and the exact errors of simulation estimators."""

from lossnet.analytic._combined import CombinedTuning, combined_variance, tune_combined
from lossnet.analytic._erlang import Overflow, erlang_b, erlang_c, load_for, overflow, servers_for
from lossnet.analytic._occupancy import kaufman_roberts
from lossnet.analytic._plot import plot_states
from lossnet.analytic._regenerative import (
    RegenerativeMoments,
    cycle_arrivals_pmf,
    cycle_pgf,
    rank_states,
    regenerative_moments,
)
from lossnet.analytic._sources import Congestion, congestion, engset
from lossnet.analytic._twisted_cycles import (
    RegenerativeVariance,
    regenerative_variance,
    tune_regenerative,
)

__all__ = [
    "CombinedTuning",
    "Congestion",
    "Overflow",
    "RegenerativeMoments",
    "RegenerativeVariance",
    "combined_variance",
    "congestion",
    "cycle_arrivals_pmf",
    "cycle_pgf",
    "engset",
    "erlang_b",
    "erlang_c",
    "kaufman_roberts",
    "load_for",
    "overflow",
    "plot_states",
    "rank_states",
    "regenerative_moments",
    "regenerative_variance",
    "servers_for",
    "tune_combined",
    "tune_regenerative",
]
