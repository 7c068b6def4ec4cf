"""Admission policies that take parameters.

The others are given to `Network` by name: "complete-sharing", "first-fit" and "random".
"""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from lossnet._support import checks
from lossnet._support.errors import InputError

__all__ = ["TrunkReservation"]


@dataclass(frozen=True, init=False)
class TrunkReservation:
    """Admit a call of class k only if it leaves `reserve[k]` units free on each of its links.

    >>> import lossnet as ln
    >>> policy = ln.policies.TrunkReservation([2, 0])
    >>> ln.Network([10], [3, 2], [[1, 2]], policy=policy).policy.reserve
    (2, 0)
    """

    reserve: tuple[int, ...]

    def __init__(self, reserve: ArrayLike) -> None:
        values = checks.as_vector(reserve, "reserve")
        if values.ndim == 0:
            raise InputError("reserve must be a list with one entry for each class")
        checked = checks.RESERVE.check(values, lambda k: f"class {k}")
        object.__setattr__(self, "reserve", tuple(checked.tolist()))

    def __str__(self) -> str:
        return "trunk-reservation"
