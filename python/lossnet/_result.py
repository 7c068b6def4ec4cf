"""The answer of `solve`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lossnet._checks import read_only
from lossnet._errors import InputError
from lossnet._text import quoted

if TYPE_CHECKING:
    from collections.abc import Mapping

    import scipy.sparse
    from numpy.typing import NDArray

    from lossnet._network import Network
    from lossnet._request import Request


class ConfidenceInterval(NamedTuple):
    """Bounds inside [0, 1]. Where no error is known, they are 0 and 1."""

    low: Any
    high: Any


def _interval(log_value: Any, log_stderr: Any, level: float) -> ConfidenceInterval:
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise InputError(f"confidence_level must lie between 0 and 1, not {quoted(level)}")
    value = np.exp(log_value)
    half_width = -NormalDist().inv_cdf((1 - float(level)) / 2) * np.exp(log_stderr)
    # Blocking below the smallest float is still not zero.
    floor = np.where(np.isfinite(log_value), np.finfo(np.float64).smallest_subnormal, 0.0)
    high = np.fmin(np.maximum(value + half_width, floor), 1.0)
    return ConfidenceInterval(np.fmax(value - half_width, 0.0), high)


@dataclass(frozen=True)
class Overall:
    """The share of all calls that are blocked: each class weighted by its arrival rate."""

    log_blocking: float
    log_stderr: float

    @property
    def blocking(self) -> float:
        return float(np.exp(self.log_blocking))

    @property
    def stderr(self) -> float:
        return float(np.exp(self.log_stderr))

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        low, high = _interval(self.log_blocking, self.log_stderr, confidence_level)
        return ConfidenceInterval(float(low), float(high))

    def __float__(self) -> float:
        return self.blocking

    def __repr__(self) -> str:
        return f"Overall(blocking={self.blocking:.6g}, stderr={self.stderr:.3g})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Each class's blocking probability and its error. Arrays have one entry per class.

    Attributes
    ----------
    log_blocking, log_stderr
        Natural logarithms of `blocking` and `stderr`, which stay finite where those underflow.
    reliable
        Whether the class's interval can be trusted. `warnings` says why not.
    converged
        Whether every class asked for is reliable and within the tolerance.
    method, explanation
        The method's name, and a sentence on what it did and why.
    diagnostics
        The method's further figures by name. They may change between releases.
    seed
        Passed as `rng` with the same arguments, it repeats the result bit for bit.
    samples, cpu_time
        The work done, in the method's own samples and in seconds over all threads.
    """

    log_blocking: NDArray[np.float64]
    log_stderr: NDArray[np.float64]
    reliable: NDArray[np.bool_]
    converged: bool
    overall: Overall
    explanation: str
    warnings: tuple[str, ...]
    diagnostics: Mapping[str, Any]
    samples: int
    cpu_time: float
    version: str
    _request: Request
    # Each hop's share of its class's blocking, in the order of the network's routes.
    _blame: NDArray[np.float64] | None

    @property
    def network(self) -> Network:
        """The network that was solved."""
        return self._request.network

    @property
    def method(self) -> str:
        return self._request.method.name

    @property
    def seed(self) -> int:
        return self._request.seed

    @cached_property
    def blocking(self) -> NDArray[np.float64]:
        """The probability that a call is refused. NaN for a class that was not asked for."""
        return read_only(np.exp(self.log_blocking))

    @cached_property
    def stderr(self) -> NDArray[np.float64]:
        """The standard error of `blocking`."""
        return read_only(np.exp(self.log_stderr))

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """The arrays `low` and `high`. They hold for the classes that are `reliable`."""
        return _interval(self.log_blocking, self.log_stderr, confidence_level)

    @property
    def blame(self) -> scipy.sparse.csc_array[np.float64] | None:
        """Links x classes: each link's share of the class's blocking, if the method tells.

        A share is in proportion to the probability that the link lacks room for the class.
        Columns sum to 1, or to 0 for a class that was never seen blocked.
        """
        if self._blame is None:
            return None
        import scipy.sparse

        network = self.network
        parts = (self._blame, network._links, network._starts)
        return scipy.sparse.csc_array(parts, shape=(network.n_links, network.n_classes), copy=True)

    @cached_property
    def utilisation(self) -> NDArray[np.float64]:
        """Per link, the mean share of its capacity in use, by Little's law from `blocking`."""
        network = self.network
        carried = np.where(network.loads > 0, network.loads * -np.expm1(self.log_blocking), 0.0)
        units = carried[network._hop_classes()] * network._units
        busy = np.bincount(network._links, weights=units, minlength=network.n_links)
        return read_only(np.minimum(busy / np.maximum(network.capacities, 1), 1.0))
