"""Checks of numeric arguments, shared by the formulas."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lossnet._support.errors import InputError

Floats = NDArray[np.float64]


def numbers(
    name: str, value: ArrayLike, *, least: float = 0, most: float = np.inf, whole: bool = False
) -> Floats:
    """`value` as an array of finite floats from `least` to `most`."""
    try:
        if value is None or np.asarray(value).dtype.kind not in "iufO":
            raise TypeError
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers, not {value!r:.60}") from None
    good = np.isfinite(array) & (array >= least) & (array <= most)
    if whole:
        good &= array == np.floor(array)
    if not good.all():
        kind = "a whole number" if whole else "a finite number"
        span = (
            f"of at least {least:.10g}" if most == np.inf else f"from {least:.10g} to {most:.10g}"
        )
        raise InputError(f"{name} must be {kind} {span}, not {array[~good][0]:.15g}")
    return array


def number(
    name: str, value: float, *, least: float = 0, most: float = np.inf, whole: bool = False
) -> float:
    """As `numbers`, for an argument that does not broadcast."""
    array = numbers(name, value, least=least, most=most, whole=whole)
    if array.ndim:
        raise InputError(f"{name} must be a single number, not an array")
    return float(array)


def broadcast(**arrays: Floats) -> tuple[Floats, ...]:
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"the shapes do not broadcast together: {shapes}") from None


def choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r:.60}")
