"""Blocking probabilities of multiservice loss networks."""

from lossnet._errors import InputError, LossnetError, LossnetWarning, MethodError

__all__ = ["InputError", "LossnetError", "LossnetWarning", "MethodError"]
