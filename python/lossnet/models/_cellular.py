"""Cellular networks: reuse distance, handover and guard channels."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lossnet._layout import CellLayout
from lossnet._moves import Moves
from lossnet._network import AnyPolicy, Hops, Network
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion
from lossnet.models._cells import Cells, as_cells, cliques
from lossnet.models._review import reviewed
from lossnet.models._services import Service, with_services
from lossnet.models._topology import distinct
from lossnet.policies import TrunkReservation

_RADIUS = checks.Quantity("radius", 0, 1000, whole=True)
_HANDOVERS = checks.Quantity("handovers", 0, 1e6)
_GUARD = dataclasses.replace(checks.RESERVE, noun="guard")


def cellular(
    cells: Any,
    channels: int,
    load: ArrayLike | Mapping[Any, float],
    *,
    radius: int = 1,
    handovers: float = 0,
    guard: ArrayLike | Mapping[Any, int] = 0,
    services: Iterable[Service] | None = None,
    policy: AnyPolicy = "complete-sharing",
    sources: ArrayLike | None = None,
    peakedness: ArrayLike | None = None,
) -> Network:
    """Cells in which those that lie near each other cannot use the same channel.

    Each cell is a class. Each largest group of cells that all interfere is a link of `channels`.

    Parameters
    ----------
    cells
        A number of hexagons: cell 0 is the centre and the rest follow ring by ring, so 7, 19, 37,
        ... fill their rings. Or (rows, columns) of a rhombus, numbered row by row. Or a networkx
        graph, whose edges join adjacent cells.
    channels
        In all; or with a `radius` of 0, in each cell.
    load
        Erlangs of whole calls that start in a cell: one number, one for each cell, or a mapping
        by cell.
    radius
        Cells up to so many steps apart cannot share a channel. With 0, each cell has `channels`
        of its own, which is fixed allocation.
    handovers
        The mean number of moves in a call, each to an adjacent cell with equal chance. The classes
        of new calls are then followed by a class for the calls handed over to each cell.
    guard
        The channels that a new call must leave free, in the same forms as `load`.
    services
        Splits each cell's load into a class for each `Service`.
    policy
        As in `Network`.
    sources, peakedness
        As in `Network`, by cell. They cannot go with `handovers`.

    Examples
    --------
    >>> import lossnet as ln
    >>> ln.models.cellular(37, channels=50, load=16)
    <Network: 54 links, 37 classes, 592 Erlangs, complete-sharing>
    >>> ln.models.cellular((2, 3), 20, 3, handovers=0.5, guard=2, policy="first-fit").n_classes
    12
    """
    layout, mean_moves = as_cells(cells), _HANDOVERS.one(handovers)
    capacity = checks.CAPACITY.one(channels, "a cell, in channels,")
    shape = tuple(cells) if isinstance(cells, tuple | list) else ()
    loads = _by_cell(checks.LOAD, load, layout, shape)
    guards = _by_cell(_GUARD, guard, layout, shape)
    groups, count = cliques(layout, int(_RADIUS.one(radius))), len(layout.names)
    members = np.fromiter(chain.from_iterable(groups), np.int64)
    links = np.arange(len(groups)).repeat(list(map(len, groups)))
    names, copies = [f"cell {name}" for name in layout.names], 1 + bool(mean_moves)
    if mean_moves:
        names = list(distinct([*names, *(f"{name} handover" for name in names)]))
        links, members = np.tile(links, 2), np.concatenate([members, members + count])
        sources, peakedness = (
            None if given is None else np.tile(checks.spread(given, count, name, "cells"), 2)
            for name, given in (("sources", sources), ("peakedness", peakedness))
        )
    network = with_services(
        capacity,
        np.pad(loads, (0, count * (copies - 1))),
        Hops((len(groups), count * copies), links, members, np.ones_like(links)),
        services,
        class_names=names,
        link_names=distinct("+".join(layout.names[i] for i in sorted(own)) for own in groups),
        policy=policy,
        sources=sources,
        peakedness=peakedness,
    )
    class_cells = np.tile(np.arange(count).repeat(network.n_classes // count // copies), copies)
    if mean_moves:
        network = _with_handovers(network, layout, class_cells, mean_moves)
    if guards.any():
        is_new = np.arange(network.n_classes) < network.n_classes // copies
        network = _with_guard(network, guards[class_cells] * is_new)
    return reviewed(network._with_layout(CellLayout(layout.centres, class_cells)))


def _by_cell(
    quantity: checks.Quantity, given: Any, cells: Cells, shape: tuple[int, ...]
) -> NDArray[Any]:
    """A cell that a mapping leaves out has 0, or the default of a `defaultdict`."""
    if isinstance(given, Mapping):
        by_name = {str(name): value for name, value in given.items()}
        for name in sorted(by_name.keys() - set(cells.names)):
            hint = suggestion(name, cells.names)
            raise InputError(f"{quantity.noun}: there is no cell {quoted(name)}{hint}")
        usual = given.default_factory if isinstance(given, defaultdict) else None
        given = [by_name.get(name, usual() if usual else 0) for name in cells.names]
    values = checks.as_array(given, quantity.noun)
    values = values.ravel() if shape and values.shape == shape else values
    values = checks.spread(values, len(cells.names), quantity.noun, "cells")
    return quantity.check(values, lambda cell: f"cell {cells.names[cell]}")


def _with_handovers(
    network: Network, cells: Cells, class_cells: NDArray[np.int64], mean_moves: float
) -> Network:
    """A call lasts as long as before, in 1 + `mean_moves` stays; or in 1, with no neighbour."""
    if not len(cells.pairs):
        raise InputError("no two cells are adjacent, so there can be no handovers")
    half = network.n_classes // 2
    services = half // len(cells.names)
    checks.check_size(moves=2 * services * len(cells.pairs))
    neighbours = np.bincount(cells.pairs[:, 0], minlength=len(cells.names))[class_cells]
    origins, destinations = (
        np.add.outer(ends * services, np.arange(services)).ravel() for ends in cells.pairs.T
    )
    origins = np.concatenate([origins, origins + half])
    chances = mean_moves / (1 + mean_moves) / neighbours[origins]
    stays = np.where(neighbours > 0, 1 + mean_moves, 1)
    return network.replace(
        loads=network.loads / stays,
        holding_times=network.holding_times / stays,
        moves=Moves(network.n_classes, origins, np.tile(destinations + half, 2), chances),
    )


def _with_guard(network: Network, reserve: NDArray[np.int64]) -> Network:
    if network._rule:
        raise InputError(
            f"guard cannot go with the {network._rule}: let the rule itself refuse new calls"
        )
    if network._reserve:
        raise InputError("guard and the policy both give a reserve: leave one of them out")
    if network.policy == "complete-sharing":
        return network.replace(policy=TrunkReservation(reserve))
    return network.replace(
        policy=dataclasses.replace(network._policy, reserve=tuple(reserve.tolist()))
    )
