"""Estimates with their errors, held as logarithms, and the intervals that follow from them."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lossnet._support.errors import InputError
from lossnet._support.pickling import pickled_in
from lossnet._support.text import quoted

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from numpy.typing import NDArray

_Z95 = NormalDist().inv_cdf(0.975)


def half_widths(log_value: Any, log_stderr: Any) -> Any:
    """95% half-widths relative to the values."""
    with np.errstate(invalid="ignore", over="ignore"):
        return _Z95 * np.exp(np.subtract(log_stderr, log_value))


@pickled_in("lossnet._result")
class ConfidenceInterval(NamedTuple):
    """Bounds inside [0, 1]. Where no error is known, they are 0 and 1."""

    low: Any
    high: Any


def interval(log_value: Any, log_stderr: Any, level: float) -> ConfidenceInterval:
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise InputError(f"confidence_level must lie between 0 and 1, not {quoted(level)}")
    value = np.exp(log_value)
    half_width = -NormalDist().inv_cdf((1 - float(level)) / 2) * np.exp(log_stderr)
    # Blocking or a bound below the smallest float is still not zero.
    is_positive = np.isfinite(log_value) | np.isfinite(log_stderr)
    floor = np.where(is_positive, np.finfo(np.float64).smallest_subnormal, 0.0)
    high = np.fmin(np.maximum(value + half_width, floor), 1.0)
    return ConfidenceInterval(np.fmax(value - half_width, 0.0), high)


@pickled_in("lossnet._result")
@dataclass(frozen=True)
class Overall:
    """The share of all calls that are blocked: each class weighted by its arrival rate.

    `reliable` says whether the interval can be trusted.
    """

    log_blocking: float
    log_stderr: float
    reliable: bool = False

    @property
    def blocking(self) -> float:
        return float(np.exp(self.log_blocking))

    @property
    def stderr(self) -> float:
        return float(np.exp(self.log_stderr))

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        low, high = interval(self.log_blocking, self.log_stderr, confidence_level)
        return ConfidenceInterval(float(low), float(high))

    def __float__(self) -> float:
        return self.blocking

    def __repr__(self) -> str:
        doubt = "" if self.reliable else ", reliable=False"
        return f"Overall(blocking={self.blocking:.6g}, stderr={self.stderr:.3g}{doubt})"


class Estimates(NamedTuple):
    """Several figures of a result side by side: its classes, or its overall figures."""

    names: Sequence[str]
    asked: NDArray[np.bool_]
    log_blocking: NDArray[np.float64]
    log_stderr: NDArray[np.float64]
    reliable: NDArray[np.bool_]

    @classmethod
    def of_overall(cls, by_name: Mapping[str, Overall]) -> Estimates:
        return cls(
            tuple(by_name),
            np.ones(len(by_name), np.bool_),
            np.array([each.log_blocking for each in by_name.values()]),
            np.array([each.log_stderr for each in by_name.values()]),
            np.array([each.reliable for each in by_name.values()]),
        )

    def one(self, name: str) -> Overall:
        i = self.names.index(name)
        return Overall(
            float(self.log_blocking[i]), float(self.log_stderr[i]), bool(self.reliable[i])
        )

    @property
    def half_widths(self) -> NDArray[np.float64]:
        return np.asarray(half_widths(self.log_blocking, self.log_stderr))

    def are_within(self, atol: Any) -> NDArray[np.bool_]:
        """Whether each 95% half-width is at most `atol`."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(_Z95) + self.log_stderr <= np.log(atol))
