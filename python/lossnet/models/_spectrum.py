"""The classes of an optical network: each pair's requests, grouped by the slots that they take."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet._network import AnyPolicy, Network
from lossnet._support import checks
from lossnet._support.errors import InputError, warn
from lossnet._support.text import and_more, quoted
from lossnet.models._candidates import Candidates
from lossnet.models._links import Links
from lossnet.models._requests import Requests
from lossnet.models._review import reviewed
from lossnet.models._topology import Demand, distinct

TOTAL_LOAD = replace(checks.LOAD, noun="the total load")
# The width of a request that no format can carry. No real link has room for it, so it stays
# blocked when capacities are changed.
_NEVER_FITS = checks.MAX_UNITS


class _Group(NamedTuple):
    """The bit rates that take the same slots on each of a pair's paths."""

    name: str
    share: float
    bit_rate: float
    """The mean by share, with which the class counts in bandwidth blocking as its members do."""
    paths: list[tuple[int, int]]
    """The rank and the slots of each path that a format reaches along."""


def spectrum_network(
    links: Links,
    lengths: NDArray[np.float64],
    demands: Sequence[Demand],
    candidates: Candidates,
    requests: Requests,
    load: float,
    policy: AnyPolicy,
) -> Network:
    """A network that spreads `load` over the demands in proportion to their values."""
    import scipy.sparse

    values = np.array([demand.value for demand in demands], dtype=np.float64)
    if not values.any():
        raise InputError("the traffic between all pairs is 0, so the load cannot be spread")
    n_paths = np.zeros(len(demands), np.int64)
    np.maximum.at(n_paths, candidates.demands, candidates.ranks + 1)
    firsts = n_paths.cumsum() - n_paths
    hop_paths = firsts[candidates.demands] + candidates.ranks
    path_lengths = np.bincount(hop_paths, lengths[candidates.arcs // 2])
    classes = _classes(requests, np.split(path_lengths, firsts[1:]))
    pairs = np.array([pair for pair, _ in classes])
    shares = values[pairs] / values.sum() * [group.share for _, group in classes]
    names = distinct(f"{demands[pair].name} {group.name}" for pair, group in classes)

    # A row for each path of each class: the class, the path's turn in it, its number, its slots.
    owners, turns, paths, slots = np.array(
        [
            (k, turn, firsts[pair] + rank, width)
            for k, (pair, group) in enumerate(classes)
            for turn, (rank, width) in enumerate(group.paths or [(0, _NEVER_FITS)])
        ]
    ).T
    checks.check_size(hops=int(np.bincount(hop_paths)[paths].sum()))
    places = (links.of_arcs(candidates.arcs), hop_paths)
    uses = scipy.sparse.csr_array(
        (np.ones_like(hop_paths), places), (len(links.names), len(path_lengths))
    )
    matrices: list[Any] = []
    for turn in range(turns.max() + 1):
        now = turns == turn
        entries = (slots[now], (paths[now], owners[now]))
        matrices.append(uses @ scipy.sparse.csr_array(entries, (len(path_lengths), len(classes))))
    network = Network(
        links.capacities,
        TOTAL_LOAD.one(load) * shares,
        matrices[0],
        alternates=matrices[1:],
        bit_rates=[group.bit_rate for _, group in classes],
        link_names=links.names,
        class_names=names,
        policy=policy,
    )
    if lost := [k for k, (_, group) in enumerate(classes) if not group.paths and shares[k]]:
        warn(
            f"{100 * shares[lost].sum():.3g}% of all requests are always blocked, as no format "
            f"reaches along any path of class {and_more(quoted(names[lost[0]]), len(lost))}"
        )
    return reviewed(network._with_layout(links.layout))


def _classes(
    requests: Requests, lengths: Sequence[NDArray[np.float64]]
) -> list[tuple[int, _Group]]:
    """Every pair's groups, from the lengths of its paths."""
    # Paths between the same two reaches are alike to every request.
    reaches = np.unique([np.inf, *(reach for kind in requests.kinds for reach, _ in kind.formats)])
    total = sum(kind.share for kind in requests.kinds)

    @cache
    def slots(band: int) -> list[int]:
        return [kind.slots(reaches[band]) for kind in requests.kinds]

    @cache
    def groups(*bands: int) -> list[_Group]:
        members: dict[tuple[int, ...], list[int]] = {}
        for i, widths in enumerate(zip(*map(slots, bands), strict=True)):
            members.setdefault(widths, []).append(i)
        found = []
        for widths, indices in members.items():
            kinds = [requests.kinds[i] for i in indices]
            share = sum(kind.share for kind in kinds)
            mean = sum(kind.share * kind.bit_rate for kind in kinds) / share
            usable = [(rank, width) for rank, width in enumerate(widths) if width]
            found.append(_Group(_name(requests, indices), share / total, mean, usable))
        return found

    classes: list[tuple[int, _Group]] = []
    n_paths = 0
    for pair, own in enumerate(lengths):
        # A reach is inclusive, even if a sum of lengths comes out a last bit over it.
        for group in groups(*reaches.searchsorted(own * (1 - 1e-12)).tolist()):
            classes.append((pair, group))
            n_paths += len(group.paths)
        checks.check_size(classes=len(classes), hops=n_paths)
    return classes


def _name(requests: Requests, indices: list[int]) -> str:
    """Such as "25-37 Gb/s", or "10,100 Gb/s" if a rate between them is in another class."""
    parts = []
    for _, run in groupby(enumerate(indices), lambda item: item[1] - item[0]):
        rates = [f"{requests.kinds[i].bit_rate:.10g}" for _, i in run]
        parts.append(rates[0] if len(rates) == 1 else f"{rates[0]}-{rates[-1]}")
    return f"{','.join(parts)} {requests.unit}"
