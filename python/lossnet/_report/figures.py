"""Rankings and per-link figures that follow from a result."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lossnet._network import Network
    from lossnet._solving.result import Result

Z95 = NormalDist().inv_cdf(0.975)


def half_widths(log_value: Any, log_stderr: Any) -> Any:
    """95% half-widths relative to the values."""
    with np.errstate(invalid="ignore", over="ignore"):
        return Z95 * np.exp(np.subtract(log_stderr, log_value))


def exceeds(result: Result, target: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The classes that are not shown to be within their targets."""
    is_within = result.reliable & (result.confidence_interval().high <= target)
    return np.asarray(~is_within & (target < 1))


def misses(result: Result, target: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The classes that are shown to be above their targets."""
    return np.asarray(result.reliable & (result.confidence_interval().low > target))


def worst_classes(result: Result) -> NDArray[np.intp]:
    """The classes asked for, the most blocked first and the unknown last."""
    asked = np.flatnonzero(result._request.asked)
    return asked[np.argsort(-result.log_blocking[asked], kind="stable")]


def log_arrival_shares(network: Network) -> NDArray[np.float64]:
    rates = network.loads / network.holding_times
    rates = rates if rates.any() else np.ones(network.n_classes)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(rates) - np.log(rates.sum()))


def bottlenecks(result: Result) -> NDArray[np.int64]:
    """Per class, the link most to blame, or -1 if that is not known."""
    network = result.network
    if result._blame is None:
        return np.full(network.n_classes, -1)
    hops = np.lexsort((-result._blame, network._hop_classes()))[network._starts[:-1]]
    return np.where(result._blame[hops] > 0, network._links[hops], -1)


def link_log_blocking(result: Result) -> NDArray[np.float64]:
    """Per link, the most blocking that it causes any class.

    Without blame, it is that of the worst class on the link. NaN if no class on it is known.
    """
    network = result.network
    logs = np.full(network.n_links, np.nan)
    np.fmax.at(logs, network._links, _hop_log_blocking(result))
    logs[np.bincount(network._links, minlength=network.n_links) == 0] = -np.inf
    return logs


def link_blame(result: Result) -> NDArray[np.float64] | None:
    """Per link, its share of all the lost calls."""
    if result._blame is None:
        return None
    network = result.network
    logs = _hop_log_blocking(result) + log_arrival_shares(network)[network._hop_classes()]
    return np.bincount(network._links, shares_of(logs), network.n_links).astype(np.float64)


def shares_of(logs: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each known value's share of their sum."""
    known = np.isfinite(logs)
    if not known.any():
        return np.zeros(len(logs))
    weights = np.exp(np.where(known, logs - logs[known].max(), -np.inf))
    return np.asarray(weights / weights.sum())


def worst_links(result: Result) -> NDArray[np.intp]:
    """Every link, by blame, or else by utilisation."""
    blame = link_blame(result)
    first = result.utilisation if blame is None else blame
    return np.lexsort((-link_log_blocking(result), -first))


def offered_units(network: Network) -> NDArray[np.float64]:
    """Per link, the mean units that would be in use if no call were lost."""
    units = network.loads[network._hop_classes()] * network._units
    return np.asarray(np.bincount(network._links, units, network.n_links), dtype=np.float64)


def _hop_log_blocking(result: Result) -> NDArray[np.float64]:
    logs = result.log_blocking[result.network._hop_classes()]
    with np.errstate(divide="ignore"):
        return logs if result._blame is None else logs + np.log(result._blame)
