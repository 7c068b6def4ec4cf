"""Why calls are lost: each class's causes, and those of the whole network."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from collections.abc import Mapping

    from numpy.typing import NDArray

    from lossnet._network import Network

    Floats = NDArray[np.float64]

# In the order of the tests that a path must pass. A refusal has the cause of the path that got
# furthest.
CAUSES = ("reach", "capacity", "fragmentation", "interference", "policy")
# The names of their figures, and of their columns in tables.
CAUSE_FIGURES = tuple(f"cause_{cause}" for cause in CAUSES)


def has_several(network: Network) -> bool:
    """Whether a call may be refused although every link of one of its paths has the units."""
    holds_back_overflow = network._alternate_reserve and network._routes.has_alternates
    return bool(network._assigns_channels or network._reserve or holds_back_overflow)


def by_class(network: Network, log_blocking: Floats, found: Mapping[str, Floats]) -> Floats | None:
    """Classes x causes: shares of each class's blocking, and NaN if it was not seen blocked.

    None if there may be several causes and they are not among the figures that were `found`.
    """
    if not has_several(network):
        is_lost = network._routes.out_of_reach
        shares = np.zeros((network.n_classes, len(CAUSES)))
        shares[:, CAUSES.index("reach")], shares[:, CAUSES.index("capacity")] = is_lost, ~is_lost
    elif all(name in found for name in CAUSE_FIGURES):
        shares = np.column_stack([found[name] for name in CAUSE_FIGURES])
    else:
        return None
    return np.where(np.isfinite(log_blocking)[:, None], shares, np.nan)


def overall(
    network: Network, log_blocking: Floats, log_times: Floats | None, shares: Floats
) -> dict[str, float]:
    """The classes' `shares`, weighted by their lost new calls. All are 0 if none was seen lost.

    `log_times` has the time congestion, if that may differ from the blocking.
    """
    logs = log_blocking + network._log_arrival_shares(log_blocking)
    if network._is_poisson and log_times is not None:
        # Calls move, and a class's blocking counts the moves too. New calls see time averages.
        with np.errstate(divide="ignore"):
            logs = log_times + np.log(network.loads / network.holding_times)
    is_known = np.isfinite(logs) & np.isfinite(shares).all(axis=1)
    if not is_known.any():
        return dict.fromkeys(CAUSES, 0.0)
    lost = np.exp(logs[is_known] - logs[is_known].max()) @ shares[is_known]
    return dict(zip(CAUSES, (lost / lost.sum()).tolist(), strict=True))
