"""The overall figures, worked out from the classes' own."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lossnet._solving.estimates import Overall

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lossnet._network import Network
    from lossnet._solving.estimates import Estimates

    Floats = NDArray[np.float64]


def scaled(weights: Floats, logs: Floats) -> Floats:
    """log(weights * exp(logs)), where a weight of 0 gives -inf even if the log is NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(weights > 0, np.log(weights) + logs, -np.inf)


def log_sum(weights: Floats, logs: Floats) -> float:
    with np.errstate(invalid="ignore"):
        return float(np.logaddexp.reduce(scaled(weights, logs)))


def weighted(network: Network, logs: Floats, by_bandwidth: bool) -> tuple[float, Floats]:
    """The log of an overall figure, and its derivative by each class's blocking.

    For Poisson classes the derivatives are their shares. Otherwise blocking moves the shares too.
    """
    shares = np.exp(network._log_arrival_shares(logs))
    if by_bandwidth:
        shares = shares * network.bit_rates / (shares @ network.bit_rates)
    total = float(np.minimum(log_sum(shares, logs), 0.0))
    excess = network._peakedness() - 1
    overall, each = np.nan_to_num(np.exp(total)), np.nan_to_num(np.exp(logs))
    return total, shares * (1 + excess * overall) / (1 + excess * each)


def from_classes(network: Network, classes: Estimates, by_bandwidth: bool) -> Overall:
    """With the classes' errors added up, which can only overstate its own."""
    total, slopes = weighted(network, classes.log_blocking, by_bandwidth)
    return Overall(total, log_sum(slopes, classes.log_stderr), bool(classes.reliable.all()))


def completed(network: Network, classes: Estimates, overall: Overall) -> tuple[Overall, Overall]:
    """Both overall figures of a result from the first release, which had one and no flag."""
    overall = replace(overall, reliable=bool(classes.reliable.all()))
    if (network.bit_rates == network.bit_rates[0]).all():
        return overall, overall
    return overall, from_classes(network, classes, by_bandwidth=True)
