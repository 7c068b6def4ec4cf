"""The standard shapes: one link, a star and a grid of cells."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lossnet._layout import CellLayout, GraphLayout
from lossnet._network import Hops, Network
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet.models._review import reviewed
from lossnet.models._services import CALL_WIDTH, Policy, Service, with_services

_CELLS = checks.Quantity("cells", 1, checks.MAX_LINKS // 2, whole=True)
# Steps to a cell's neighbours in axial coordinates, in order round it.
_STEPS = np.array([(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)])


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


def cellular(
    cells: int,
    channels: int,
    load: ArrayLike,
    *,
    services: Iterable[Service] | None = None,
    policy: Policy = "complete-sharing",
    sources: ArrayLike | None = None,
    peakedness: ArrayLike | None = None,
) -> Network:
    """A grid of hexagonal cells, in which neighbours cannot use the same channel.

    Each cell is a class, offered `load` Erlangs (one number, or one for each cell). Every three
    mutually adjacent cells are a link of `channels` units. Cell 0 is the centre, and the rest
    follow ring by ring: 7, 19, 37, ... cells fill their rings, and any other number leaves an
    arc of the last one. `sources` and `peakedness`, as in `Network`, go by cell.

    `services` splits each cell's load into a class for each `Service`. `policy` is as in `Network`.

    >>> import lossnet as ln
    >>> ln.models.cellular(37, channels=50, load=16)
    <Network: 54 links, 37 classes, 592 Erlangs, complete-sharing>
    """
    count = int(_CELLS.one(cells))
    loads = checks.spread(load, count, "load", "cells")
    axial = _cell_coordinates(count)
    cliques = _cliques(axial) if count >= 3 else np.arange(count)[np.newaxis]
    links = np.arange(len(cliques)).repeat(cliques.shape[1])
    network = with_services(
        checks.CAPACITY.one(channels, "a cell, in channels,"),
        checks.LOAD.check(loads, lambda cell: f"cell {cell}"),
        Hops((len(cliques), count), links, cliques.ravel(), np.ones_like(links)),
        services,
        class_names=[f"cell {cell}" for cell in range(count)],
        link_names=["+".join(map(str, clique)) for clique in np.sort(cliques).tolist()],
        policy=policy,
        sources=sources,
        peakedness=peakedness,
    )
    centres = axial @ np.array([[1, 0], [0.5, math.sqrt(0.75)]])
    class_cells = np.arange(count).repeat(network.n_classes // count)
    return reviewed(network._with_layout(CellLayout(centres, class_cells)))


def _paired(
    loads: ArrayLike, bandwidths: ArrayLike, things: str
) -> tuple[NDArray[np.generic], ...]:
    """Loads and bandwidths of one length, either of which may have been a single number."""
    loads = checks.as_vector(loads, "loads")
    widths = checks.as_vector(bandwidths, "bandwidths")
    count = loads.size if loads.ndim else widths.size
    return np.broadcast_to(loads, (count,)), checks.spread(widths, count, "bandwidths", things)


def _cell_coordinates(count: int) -> NDArray[np.int64]:
    rings = [np.zeros((1, 2), dtype=np.int64)]
    while (left := count - sum(map(len, rings))) > 0:
        radius = len(rings)
        # Starting just past a corner puts every cell of an unfinished ring in a clique.
        walk = radius * _STEPS[4] + _STEPS.repeat(radius, axis=0).cumsum(axis=0)[:left]
        rings.append(walk[np.lexsort(walk.T[::-1])])
    return np.concatenate(rings)


def _cliques(axial: NDArray[np.int64]) -> NDArray[np.int64]:
    grid = np.full(np.ptp(axial, axis=0) + 1, -1)
    grid[tuple((axial - axial.min(axis=0)).T)] = np.arange(len(axial))
    # Each triangle is found once, from the first of its cells.
    grid = np.pad(grid, 1, constant_values=-1)
    cell, above, right, below = grid[:-1, 1:-1], grid[:-1, 2:], grid[1:, 1:-1], grid[1:, :-2]
    triangles = np.stack([cell, above, right, cell, below, right], axis=-1).reshape(-1, 3)
    return triangles[(triangles >= 0).all(axis=1)]
