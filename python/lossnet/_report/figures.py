"""Rankings and per-link figures that follow from a result.

With cores or bands, "link" here means a whole fibre.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lossnet._solving import causes

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lossnet._network import Network
    from lossnet._solving.result import Result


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


def bottlenecks(result: Result) -> NDArray[np.int64]:
    """Per class, the link most to blame, or -1 if that is not known."""
    routes = result.network._fibre_routes
    if result._blame is None:
        return np.full(routes.n_classes, -1)
    hops = routes.largest_by_class(blame := routes.merged(result._blame))
    return np.where(blame[hops] > 0, routes.links[hops], -1)


def link_log_blocking(result: Result) -> NDArray[np.float64]:
    """Per link, the most blocking that it causes any class.

    Without blame, it is that of the worst class on the link. NaN if no class on it is known.
    """
    routes = result.network._fibre_routes
    logs = np.full(routes.n_links, np.nan)
    blame = None if result._blame is None else routes.merged(result._blame)
    np.fmax.at(logs, routes.links, _hop_log_blocking(result, blame))
    logs[np.bincount(routes.links, minlength=routes.n_links) == 0] = -np.inf
    return logs


def link_blame(result: Result) -> NDArray[np.float64] | None:
    """Per link, its share of all the lost calls."""
    if result._blame is None:
        return None
    routes = result.network._fibre_routes
    shares = result.network._log_arrival_shares(result.log_blocking)
    logs = _hop_log_blocking(result, result._blame) + shares[routes.classes]
    return routes.by_link(shares_of(logs))


def link_fragmentation(result: Result) -> NDArray[np.float64] | None:
    """Per link, its fragmentation. A fibre has the mean of the spectra in which it has slots."""
    if result.fragmentation is None:
        return None
    network = result.network
    spectra = network._by_fibre(network.capacities > 0)
    return np.asarray(network._by_fibre(result.fragmentation) / np.maximum(spectra, 1))


def mean_fragmentation(result: Result) -> float:
    """Over all spectra that have slots. NaN if the result has no fragmentation."""
    if result.fragmentation is None:
        return np.nan
    return float(result.fragmentation.sum() / max(np.count_nonzero(result.network.capacities), 1))


def tells_causes(result: Result) -> bool:
    """Whether the causes are known and worth showing: capacity is not the only possible one."""
    network = result.network
    has_others = causes.has_several(network) or network._routes.out_of_reach.any()
    return bool(has_others) and result._class_causes is not None


def seen_causes(result: Result) -> dict[str, float]:
    """The causes to show: those that have a share, the largest first."""
    shares = (result.causes if tells_causes(result) else None) or {}
    return {name: shares[name] for name in sorted(shares, key=lambda x: -shares[x]) if shares[name]}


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
    """Per link, the mean units that would be in use if every call took its first path."""
    first = network._fibre_routes.first
    return first.by_link(network._total_loads[first.classes] * first.units)


def _hop_log_blocking(result: Result, blame: NDArray[np.float64] | None) -> NDArray[np.float64]:
    logs = result.log_blocking[result.network._fibre_routes.classes]
    with np.errstate(divide="ignore"):
        return logs if blame is None else logs + np.log(blame)
