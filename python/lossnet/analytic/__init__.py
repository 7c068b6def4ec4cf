"""Formulas for one link, and the exact errors of simulation estimators."""

from lossnet.analytic._engset import Congestion, engset
from lossnet.analytic._erlang import erlang_b, erlang_c, load_for, servers_for

__all__ = ["Congestion", "engset", "erlang_b", "erlang_c", "load_for", "servers_for"]
