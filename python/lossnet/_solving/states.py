"""States of a network under complete sharing."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet import _core
from lossnet._solving.request import (
    check_network,
    core_network,
    core_seed,
    named_errors,
    seed_from,
    select_classes,
    thread_count,
)
from lossnet._support.checks import Quantity
from lossnet._support.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lossnet._network import Network

# 2 GB.
_MOST_ENTRIES = 250_000_000


def sample(
    network: Network, size: int, *, rng: Any = None, workers: int | None = None
) -> NDArray[np.int64]:
    """States from the stationary distribution: a row for each, with every class's calls.

    Where at least 1 independent draw in 64 is an allowed state, the rows are exact and
    independent. Otherwise they come from Gibbs chains, so far apart as to be nearly independent.
    `rng` and `workers` are as in `solve`. The array may have up to 250 million entries.

    Examples
    --------
    >>> import lossnet as ln
    >>> network = ln.Network([10, 12], [4, 2], [[1, 2], [0, 3]])
    >>> states = ln.sample(network, 1000, rng=1)
    >>> occupancy = states @ network.bandwidths.T
    >>> states.shape, occupancy.max(axis=0).tolist()
    ((1000, 2), [10, 12])
    """
    check_network(network)
    count = int(Quantity("size", 0, _MOST_ENTRIES // network.n_classes, whole=True).one(size))
    seed, threads = core_seed(seed_from(rng)), thread_count(workers)
    states = np.empty((count, network.n_classes), dtype=np.int64)
    with named_errors(network):
        _core.sample_states(core_network(network), states, seed, threads)
    return states


def most_likely_blocking_state(network: Network, blocked: int | str) -> NDArray[np.float64]:
    """Every class's calls in the most likely state that blocks one class, by name or position.

    The calls are real numbers, which maximise the product form with Stirling's formula for its
    factorials. They are the loads from which "single-twist" draws.

    Examples
    --------
    >>> import lossnet as ln
    >>> network = ln.Network([30], [4, 6], [[1, 1]])
    >>> ln.most_likely_blocking_state(network, 0).round(3).tolist()
    [12.0, 18.0]
    """
    check_network(network)
    chosen = np.flatnonzero(select_classes(network, blocked))
    if len(chosen) != 1:
        raise InputError("blocked must be the name or position of one class")
    with named_errors(network):
        return _core.most_likely_blocking_state(core_network(network), int(chosen[0]))
