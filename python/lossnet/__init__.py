"""Blocking probabilities of multiservice loss networks."""

import importlib
import sys
from typing import TYPE_CHECKING

from lossnet import methods, physics, policies
from lossnet._core import __version__
from lossnet._network import Network
from lossnet._solving.compare import Comparison, compare
from lossnet._solving.result import Result
from lossnet._solving.solve import solve
from lossnet._solving.states import most_likely_blocking_state, sample
from lossnet._support.errors import InputError, LossnetError, LossnetWarning, MethodError

# Pickled results and errors find their private classes under these names, which must stay.
sys.modules["lossnet._compare"] = sys.modules["lossnet._solving.compare"]
sys.modules["lossnet._errors"] = sys.modules["lossnet._support.errors"]
sys.modules["lossnet._request"] = sys.modules["lossnet._solving.request"]
sys.modules["lossnet._result"] = sys.modules["lossnet._solving.result"]

if TYPE_CHECKING:
    from lossnet import analytic, models
    from lossnet._io.cellular import read_cellular
    from lossnet._io.flexnetsim import read_flexnetsim
    from lossnet._io.graphs import read_graph
    from lossnet._io.load import load
    from lossnet._io.optical import read_optical
    from lossnet._io.sndlib import read_sndlib
    from lossnet._io.tables import read_tables
    from lossnet._planning.answers import Growth, Sizing
    from lossnet._planning.curves import Sweep
    from lossnet._planning.growth import max_growth
    from lossnet._planning.policy_comparison import PolicyComparison
    from lossnet._planning.policy_race import compare_policies
    from lossnet._planning.sizing import dimension
    from lossnet._planning.sweeps import sweep
    from lossnet._planning.tracing import trace
    from lossnet._report.trace import Trace
else:
    _LAZY = {
        "Growth": "_planning.answers",
        "PolicyComparison": "_planning.policy_comparison",
        "Sizing": "_planning.answers",
        "Sweep": "_planning.curves",
        "Trace": "_report.trace",
        "compare_policies": "_planning.policy_race",
        "dimension": "_planning.sizing",
        "load": "_io.load",
        "max_growth": "_planning.growth",
        "read_cellular": "_io.cellular",
        "read_flexnetsim": "_io.flexnetsim",
        "read_graph": "_io.graphs",
        "read_optical": "_io.optical",
        "read_sndlib": "_io.sndlib",
        "read_tables": "_io.tables",
        "sweep": "_planning.sweeps",
        "trace": "_planning.tracing",
    }

    def __dir__():
        return sorted({*globals(), *__all__})

    def __getattr__(name):
        # SciPy and the readers would take longer to import than all the rest.
        if name in ("analytic", "models"):
            return importlib.import_module(f"lossnet.{name}")
        if name in _LAZY:
            return getattr(importlib.import_module(f"lossnet.{_LAZY[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "Comparison",
    "Growth",
    "InputError",
    "LossnetError",
    "LossnetWarning",
    "MethodError",
    "Network",
    "PolicyComparison",
    "Result",
    "Sizing",
    "Sweep",
    "Trace",
    "__version__",
    "analytic",
    "compare",
    "compare_policies",
    "dimension",
    "load",
    "max_growth",
    "methods",
    "models",
    "most_likely_blocking_state",
    "physics",
    "policies",
    "read_cellular",
    "read_flexnetsim",
    "read_graph",
    "read_optical",
    "read_sndlib",
    "read_tables",
    "sample",
    "solve",
    "sweep",
    "trace",
]
