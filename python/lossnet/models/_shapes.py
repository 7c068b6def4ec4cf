"""The standard shapes: one link and a star."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lossnet._layout import GraphLayout
from lossnet._network import Hops, Network
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet.models._review import reviewed
from lossnet.models._services import CALL_WIDTH, Policy


def single_link(
    capacity: int,
    loads: ArrayLike,
    bandwidths: ArrayLike = 1,
    *,
    class_names: Iterable[str] | None = None,
    holding_times: ArrayLike | None = None,
    policy: Policy = "complete-sharing",
    sources: ArrayLike | None = None,
    peakedness: ArrayLike | None = None,
) -> Network:
    """One link, shared by a class for each load.

    `capacity` is the link's units, and `bandwidths` the units that a call of each class takes.
    `class_names`, `holding_times`, `policy`, `sources` and `peakedness` are as in `Network`.

    >>> import lossnet as ln
    >>> ln.models.single_link(100, loads=[40, 10], bandwidths=[1, 5])
    <Network: 1 link, 2 classes, 50 Erlangs, complete-sharing>
    """
    loads, widths = _paired(loads, bandwidths, "classes")
    network = Network(
        checks.CAPACITY.one(capacity, "the link"),
        loads,
        widths[np.newaxis],
        class_names=class_names,
        holding_times=holding_times,
        policy=policy,
        sources=sources,
        peakedness=peakedness,
    )
    return reviewed(network)


def star(
    capacities: ArrayLike,
    loads: ArrayLike,
    bandwidths: ArrayLike = 1,
    *,
    policy: Policy = "complete-sharing",
    sources: ArrayLike | None = None,
    peakedness: ArrayLike | None = None,
) -> Network:
    """Links that meet at a hub, with calls between every two of them.

    Each pair of links is offered `loads[s]` Erlangs of calls `bandwidths[s]` units wide. The
    classes go through all pairs for the first service, then for the second, and so on. `sources`
    and `peakedness`, as in `Network`, also go by service.

    `capacities` has the units of each link. `policy` is as in `Network`.

    >>> import lossnet as ln
    >>> ln.models.star([90, 100, 110, 120], loads=[10, 2], bandwidths=[1, 5])
    <Network: 4 links, 12 classes, 72 Erlangs, complete-sharing>
    """
    capacities = checks.as_vector(capacities, "capacities")
    n_links = capacities.size
    if n_links < 2:
        raise InputError("a star needs the capacities of at least two links")
    loads, widths = _paired(loads, bandwidths, "services")
    loads = checks.LOAD.check(loads, lambda s: f"service {s}")
    widths = CALL_WIDTH.check(widths, lambda s: f"service {s}")
    n_classes = math.comb(n_links, 2) * len(loads)
    checks.check_size(classes=n_classes)
    pairs = np.column_stack(np.triu_indices(n_links, 1))
    hops = Hops(
        (n_links, n_classes),
        np.tile(pairs.ravel(), len(loads)),
        np.arange(n_classes).repeat(2),
        widths.repeat(pairs.size),
    )
    services = [f" service {s}" for s in range(len(loads))] if len(loads) != 1 else [""]
    names = [f"{a}--{b}{service}" for service in services for a, b in pairs.tolist()]
    angles = np.linspace(0, 2 * np.pi, n_links, endpoint=False)
    layout = GraphLayout(
        (*map(str, range(n_links)), "hub"),
        np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]]),
        np.column_stack([np.arange(n_links), np.full(n_links, n_links)]),
    )
    traffic: dict[str, Any] = {
        name: checks.spread(given, len(loads), name, "services").repeat(len(pairs))
        for name, given in (("sources", sources), ("peakedness", peakedness))
        if given is not None
    }
    network = Network(
        capacities, loads.repeat(len(pairs)), hops, class_names=names, policy=policy, **traffic
    )
    return reviewed(network._with_layout(layout))


def _paired(
    loads: ArrayLike, bandwidths: ArrayLike, things: str
) -> tuple[NDArray[np.generic], ...]:
    """Loads and bandwidths of one length, either of which may have been a single number."""
    loads = checks.as_vector(loads, "loads")
    widths = checks.as_vector(bandwidths, "bandwidths")
    count = loads.size if loads.ndim else widths.size
    return np.broadcast_to(loads, (count,)), checks.spread(widths, count, "bandwidths", things)
