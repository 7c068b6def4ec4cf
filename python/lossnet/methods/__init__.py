"""Every method of `lossnet.solve`, as a frozen dataclass of its options.

>>> import lossnet as ln
>>> ln.methods.Auto().name
'auto'
"""

from lossnet.methods._automatic import Auto
from lossnet.methods._base import Method
from lossnet.methods._calls import (
    ACycles,
    Combined,
    Direct,
    DynamicISSC,
    LinkISSC,
    Regenerative,
    Splitting,
    StaticISSC,
)
from lossnet.methods._deterministic import Exact, ReducedLoad
from lossnet.methods._published import (
    CompositeTwist,
    Gaussian,
    Metropolis,
    MonteCarlo,
    Ross,
    SingleTwist,
    UniformGibbs,
)
from lossnet.methods._stationary import Annealed, Gibbs, InverseConvolution

__all__ = [
    "ACycles",
    "Annealed",
    "Auto",
    "Combined",
    "CompositeTwist",
    "Direct",
    "DynamicISSC",
    "Exact",
    "Gaussian",
    "Gibbs",
    "InverseConvolution",
    "LinkISSC",
    "Method",
    "Metropolis",
    "MonteCarlo",
    "ReducedLoad",
    "Regenerative",
    "Ross",
    "SingleTwist",
    "Splitting",
    "StaticISSC",
    "UniformGibbs",
]

# Pickles name each method here, wherever it is defined.
for _name in __all__:
    globals()[_name].__module__ = __name__
