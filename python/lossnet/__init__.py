"""Blocking probabilities of multiservice loss networks."""

import importlib
from typing import TYPE_CHECKING

from lossnet import methods, models, policies
from lossnet._core import __version__
from lossnet._errors import InputError, LossnetError, LossnetWarning, MethodError
from lossnet._io.graphs import read_graph
from lossnet._io.load import load
from lossnet._io.sndlib import read_sndlib
from lossnet._io.tables import read_tables
from lossnet._network import Network
from lossnet._result import Result
from lossnet._solve import solve

if TYPE_CHECKING:
    from lossnet import analytic
else:

    def __getattr__(name):
        # Importing SciPy would take longer than all the rest.
        if name == "analytic":
            return importlib.import_module("lossnet.analytic")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "InputError",
    "LossnetError",
    "LossnetWarning",
    "MethodError",
    "Network",
    "Result",
    "__version__",
    "analytic",
    "load",
    "methods",
    "models",
    "policies",
    "read_graph",
    "read_sndlib",
    "read_tables",
    "solve",
]
