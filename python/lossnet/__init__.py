"""Blocking probabilities of multiservice loss networks."""

from lossnet import policies
from lossnet._errors import InputError, LossnetError, LossnetWarning, MethodError
from lossnet._network import Network

__all__ = [
    "InputError",
    "LossnetError",
    "LossnetWarning",
    "MethodError",
    "Network",
    "policies",
]
