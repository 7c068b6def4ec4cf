"""The values of `Result.diagnostics`."""

from typing import Any, SupportsIndex

import numpy as np

from lossnet._support.checks import read_only


class _OneEntry(np.ndarray[Any, np.dtype[np.float64]]):
    """An array for a single class or link that also serves as a number.

    Programs written for earlier releases got a float there, and may format or round it.
    """

    def __float__(self) -> float:
        return float(self.item())

    def __int__(self) -> int:
        return int(self.item())

    def __round__(self, digits: int | None = None) -> Any:
        return round(float(self), digits)

    def __format__(self, spec: str) -> str:
        return format(self.item() if self.size == 1 else np.asarray(self), spec)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)


def diagnostic(value: Any) -> Any:
    """A float as it is, and values per class or per link as a read-only array."""
    if not isinstance(value, np.ndarray):
        return value
    return read_only(value).view(_OneEntry) if value.size == 1 else read_only(value)
